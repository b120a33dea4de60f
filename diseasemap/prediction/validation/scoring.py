"""The one scorer, of held-out places and of forecasts alike. Arrays are observation by draw."""

from dataclasses import dataclass
from html import escape
from typing import TypedDict

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ...fitting.diagnostics.failures import UNCONVERGED, Failure
from ...models import Model
from ..cases import QUANTILES
from ..summaries import tails
from .refits import FitOptions, worst


@dataclass(frozen=True, eq=False)
class Scoring:
    """What all the refits share. ``model`` holds all the data."""

    model: Model
    fit_options: FitOptions
    levels: tuple[float, ...]
    strict: bool

    def __call__(
        self, observed: np.ndarray, replicates: np.ndarray, log_probability: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Each observation's predictive interval and scores, and whether each level covers it.

        One that is NaN, as a censored measurement is, has only its log score.
        """
        ordered, count = np.sort(replicates, axis=1), replicates.shape[1]

        def quantiles(probabilities: list[float] | np.ndarray) -> np.ndarray:
            # Counts are discrete, so a quantile is a value that occurs.
            return ordered[:, np.ceil(np.multiply(probabilities, count)).astype(int) - 1].T

        scores = dict(
            zip(("median", "lower", "upper"), quantiles([0.5, *tails(0.95)]), strict=True)
        )
        # CRPS = E|X - y| - E|X - X'| / 2, where the second term is linear in the sorted draws.
        spread = ordered @ (2 * np.arange(count) + 1 - count) / (count * (count - 1))
        scores["crps"] = np.abs(ordered - observed[:, None]).mean(axis=1) - spread
        # The weighted interval score is twice the mean of its quantiles' pinball losses.
        errors = quantiles(QUANTILES) - observed
        scores["wis"] = 2 * np.mean(((errors > 0) - QUANTILES[:, None]) * errors, axis=0)
        scores["log_score"] = logsumexp(log_probability, axis=1) - np.log(log_probability.shape[1])
        before = np.less if self.strict else np.less_equal
        for level in {*self.levels, 0.95}:
            lower, upper = quantiles(tails(level))
            inside = before(lower, observed) & before(observed, upper)
            scores[f"inside_{level}"] = np.where(np.isnan(observed), np.nan, inside)
        return scores

    def overall(
        self, scores: pd.DataFrame, observed: str, failures: list[Failure | None]
    ) -> "OverallScores":
        """From the scores of every observation, whose values are in the column ``observed``."""
        error = scores[observed] - scores["median"]
        coverage = [scores[f"inside_{level}"].mean() for level in self.levels]
        return {
            "me": float(error.mean()),
            "mae": float(error.abs().mean()),
            "crps": float(scores["crps"].mean()),
            "wis": float(scores["wis"].mean()),
            "log_score": float(scores["log_score"].mean()),
            "coverage": pd.Series(coverage, pd.Index(self.levels, name="level"), name="coverage"),
            "predictions": scores.drop(columns=scores.filter(like="inside_").columns),
            "converged": UNCONVERGED not in failures,
            "_failure": worst(failures),
        }


class OverallScores(TypedDict):
    me: float
    mae: float
    crps: float
    wis: float
    log_score: float
    coverage: pd.Series
    predictions: pd.DataFrame
    converged: bool
    _failure: Failure | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scores:
    """What a `Validation` and a `Backtest` have in common."""

    me: float
    mae: float
    crps: float
    wis: float
    log_score: float
    coverage: pd.Series
    predictions: pd.DataFrame
    converged: bool
    _failure: Failure | None = None

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(repr(self))}</pre>'
