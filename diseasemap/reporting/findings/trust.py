"""How far a fit can be believed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from ...data_schemas.errors import counted
from ...fitting import Fit
from ...fitting.diagnostics.failures import failure_of
from ...prediction.summaries import tails
from ...prediction.trust import doubts
from .._words import reworded
from .covariates import covariates_of
from .places import varies_by_place
from .subject import Subject
from .voice import LEVEL, Voice, joined

# What it means to fail a check, for a reader who is no statistician.
_MEANINGS = {
    "prior": "part of the model rests on its assumptions more than on the data",
    "variance": "part of the model has shrunk to nearly nothing",
    "range": "the data say little about how far the pattern reaches",
    "separation": "a group has no case, or nothing else",
    "boundary": "a prevalence is close to 100%",
    "accuracy": "the data say little about the test's accuracy",
}


@dataclass(frozen=True)
class Verdict:
    """The one line that stands above everything else, and the start of the page's title."""

    kind: Literal["fine", "advice", "failure"]
    headline: str
    detail: str = ""
    flag: str = ""


def verdict(fit: Fit) -> Verdict:
    approximate, failed = fit.method == "laplace", [check.name for check in fit.checks.failed]
    failure = failure_of(fit)
    if not fit.converged:
        headline, flag = "This fit has NOT CONVERGED.", "NOT CONVERGED: "
        if approximate:
            headline, flag = "This fit is approximate, and it FAILED its check.", "CHECK FAILED: "
        return Verdict("failure", f"{headline} Do not rely on its numbers or maps.", flag=flag)
    method = "The fit is approximate, and passed" if approximate else "The fit converged"
    method += " its check of accuracy" * approximate
    if failure or doubts(fit):
        detail = (
            f"{method}, but the model is surer than the data allow. So the findings give no "
            "intervals or probabilities, and those in the maps and tables are not to be relied on."
        )
        headline = "Use these estimates only as a rough guide."
        if failure:
            return Verdict("failure", f"{failure.stamp}. {headline}", detail, f"{failure.stamp}: ")
        return Verdict("advice", headline, detail)
    if failed:
        detail = f"{method}, but {joined([_meaning(name) for name in failed])}. "
        detail += "See “How far to trust it”."
        return Verdict("advice", "Use with care.", detail)
    return Verdict("fine", "The model passed every check against the data.", f"{method}.")


def _meaning(check: str) -> str:
    return _MEANINGS.get(check, f"the model did not pass its {check} check")


def reasons(
    subjects: list[Subject], voice: Voice, prediction: xr.Dataset | None, forecast: bool
) -> list[str]:
    if not (fit := subjects[0].fit).converged:
        return ["No finding is drawn from this fit. The box above says why, and what to do."]
    advice = [check for check in fit.checks.failed if check not in fit._too_narrow]
    lines = [f"Advice from the {c.name} check: {c.message} {c.remedy}" for c in advice]
    lines += map(reworded, doubts(fit))
    if fit.method == "laplace":
        lines.append(
            "Laplace's approximation is quick, not exact. For a final answer, use sampling."
        )
    on_grid = _on_grid(subjects[0], prediction, voice)
    lines += filter(None, [_precision(subjects, voice), on_grid, _gaps(fit)])
    if voice.sure:
        lines.append(
            "Brackets hold 95% intervals, unless stated. They allow for chance, not for missed "
            "cases or a biased sample. “Very likely” is a probability of 0.95 or more."
        )
    if forecast:
        lines.append(
            "A forecast assumes that past patterns go on. Only a backtest shows how well it does."
        )
    if any(covariates_of(subjects[0])):
        lines.append("A link with a covariate need not be a cause.")
    return lines


def _precision(subjects: list[Subject], voice: Voice) -> str:
    data = subjects[0].data
    if not voice.sure or (data.geometry.graph is None and data.geometry.sites is None):
        return ""
    rates = np.hstack([subject.now.rates_by("place")[1] for subject in subjects])
    lower, upper = np.median(np.quantile(rates, tails(LEVEL), axis=0) / rates.mean(axis=0), axis=1)
    return (
        f"For a typical {'site' if data.geometry.graph is None else 'area'} the truth may be from "
        f"{lower:.2f} to {upper:.2f} times the estimate."
    )


def _on_grid(subject: Subject, prediction: xr.Dataset | None, voice: Voice) -> str:
    if prediction is None or not voice.sure or set(prediction["mean"].dims) != {"y", "x"}:
        return ""
    lower, upper = ((prediction[end] / prediction["mean"]).median() for end in ("lower", "upper"))
    return (
        f"For a typical place on the map it may be from {lower:.2f} to {upper:.2f} times the "
        "estimate."
    ) + " The map is least sure far from the surveyed sites." * varies_by_place(subject)


def _gaps(fit: Fit) -> str:
    data, gaps = fit.model.data, []
    if data.geometry.graph is not None and (
        blank := len(data.geometry.graph) - len(data.places_with_data())
    ):
        gaps.append(f"{counted(blank, 'area')} with no data, estimated from the rest")
    if hidden := int(data.outcome.censored.sum()):
        gaps.append(f"{counted(hidden, 'suppressed count')}, known only as a range")
    if dropped := len(fit.model.data.dropped):
        gaps.append(f"{counted(dropped, 'row')} left out")
    return f"Gaps in the data: {'; '.join(gaps)}." if gaps else ""
