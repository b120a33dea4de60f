"""Each covariate's effect: what the model's terms give when it alone is changed.

Changing the column itself, and not a coefficient, is right for squares, splines, interactions and
lags alike. The change in the linear predictor is averaged over the cases, so that a ratio is not
swayed by rows that have hardly any, such as children's in a disease of old age.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas import DataError, DataWarning, Rows
from ...data_schemas.formula.design import levels_of
from ...data_schemas.formula.lags import lags_in
from ...data_schemas.validation.columns import parse_numbers
from ...data_schemas.validation.labels import label
from ...models.building.component import Component, Sum, Wrapper
from ...models.building.conditionals import Total
from ...models.draws import Draws
from ...models.terms.linear import Regression
from ...prediction.draws import posterior_of
from .._numbers import number, per_unit
from .._steps import round_step, usual_range
from .amount import step_name
from .subject import Subject
from .terms import drift_of
from .voice import Voice, by_median

_MOST_ROWS, _MOST_LEVELS = 2000, 4


@dataclass(frozen=True, eq=False)
class Covariate:
    """``columns`` are its own, or its lags; ``parts`` are the terms that read them.

    ``weights`` are the ``rows``' shares of the cases.
    """

    name: str
    columns: list[str]
    values: pd.Series
    parts: Sequence[Component]
    rows: Rows
    weights: np.ndarray
    draws: Draws

    def at(self, level: Any) -> np.ndarray:
        """Draws of those terms' average, with the covariate at this level in every row."""
        return self.weights @ self._by_row(level, self.draws)

    def varies(self, first: Any, second: Any) -> bool:
        """Whether the contrast of two levels differs from row to row."""
        one = self.draws.take([0])
        contrast = (self._by_row(second, one) - self._by_row(first, one))[:, 0]
        return bool(np.ptp(contrast) > 1e-6 * np.abs(contrast).max())

    def _by_row(self, level: Any, draws: Draws) -> np.ndarray:
        def read(names: Sequence[str]) -> pd.DataFrame:
            return self.rows.table(names).assign(**{n: level for n in names if n in self.columns})

        rows, rng = replace(self.rows, table=read), np.random.default_rng(0)
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # on rows' ranges
            found = [part.conditional(part.locate(rows), draws, rng) for part in self.parts]
            return Total(found).moments(slice(None))[0]


def effects(subject: Subject, voice: Voice) -> list[str]:
    fit = subject.fit
    if fit.model.edited:
        return []
    if any(check.name == "separation" for check in fit.checks.failed):  # the prior sets a size
        voice = replace(voice, sure=False)
    return [_effect(each, subject, voice) for each in covariates_of(subject)]


def covariates_of(subject: Subject) -> Iterator[Covariate]:
    model, data = subject.fit.model, subject.data
    seen, parts = data.outcome.index, model.total.parts
    cases = (data.outcome.y + data.outcome.lower) / 2
    if subject.disease:
        mine = seen % len(data.outcome_names) == data.outcome_names.index(subject.disease)
        seen, cases = seen[mine], cases[mine]
    chosen, weights = _by_cases(cases)
    rows, drifting = data.rows.take(seen[chosen]), " ".join(drift_of(subject.fit).columns)
    draws, grouped = model.draws(posterior_of(subject.fit)), dict[str, list[str]]()
    for column in dict.fromkeys(name for part in parts for name in _regressors(part)):
        lags = lags_in(column)
        grouped.setdefault(lags[0].column if lags else column, []).append(column)
    grouped.pop(data.time_column or "", None)  # the trend tells of it
    for name, columns in grouped.items():
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", drifting):  # no data can show its slope
            continue
        values = data.rows.table(columns[:1])[columns[0]].iloc[data.outcome.index]
        reading = [part for part in parts if set(columns) & set(_regressors(part))]
        yield Covariate(name, columns, values, reading, rows, weights, draws)


def _by_cases(cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and their shares of the cases. Of very many rows, those of a sample of the cases."""
    shares = cases / cases.sum() if cases.any() else np.full(len(cases), 1 / len(cases))
    if np.count_nonzero(shares) > _MOST_ROWS:
        shares = np.random.default_rng(0).multinomial(_MOST_ROWS, shares) / _MOST_ROWS
    return np.flatnonzero(shares), shares[shares > 0]


def _regressors(part: Component) -> Iterator[str]:
    """The columns that have coefficients; an offset has none."""
    if isinstance(part, Sum):
        for each in part.parts:
            yield from _regressors(each)
    elif isinstance(part, Wrapper):
        yield from _regressors(part.inner)
    elif isinstance(part, Regression) and hasattr(part.coefficients, "owner"):
        yield from part.variables


def _effect(covariate: Covariate, subject: Subject, voice: Voice) -> str:
    name = covariate.name
    if lags := [lag.steps for column in covariate.columns for lag in lags_in(column)]:
        first, last = 0 if name in covariate.columns else min(lags), max(lags)
        span = f"throughout {first} to {last}" if first < last else str(last)
        name += f", {span} {step_name(subject)}{'' if span == '1' else 's'} earlier"
    numbers, unreadable = parse_numbers(covariate.values)
    if not unreadable.any() and len(np.unique(numbers)) > 2:
        try:
            return f"{name}: {_of_amount(covariate, numbers, voice)}"
        except DataError:  # the formula takes its numbers for the codes of categories
            pass
    return f"{name}: {_of_levels(covariate, voice)}"


def _of_amount(covariate: Covariate, numbers: np.ndarray, voice: Voice) -> str:
    least, most, step = numbers.min(), numbers.max(), round_step(numbers)
    probes = least + (most - least) * np.array([0, 0.1372, 0.382, 0.7316, 1])
    slopes = np.diff([covariate.at(x) for x in probes], axis=0) / np.diff(probes)[:, None]
    if np.ptp(slopes, axis=0).max() <= 1e-6 * np.abs(slopes).max():
        slope = slopes.mean(axis=0)
        text = _ratio(np.exp(slope * step), f"for each {number(step)} more", voice)
        if step != 1:
            text += f". The {voice.ratio} for one unit is {per_unit(np.array(by_median(slope)))}"
        return f"{text}.{_if_averaged(covariate, least, most)}"
    tidy = 1 - int(np.floor(np.log10(step)))
    low, high = np.clip(np.round(usual_range(numbers), tidy), least, most)
    if not np.any(difference := covariate.at(high) - covariate.at(low)):  # as with a threshold
        low, high, difference = least, most, covariate.at(most) - covariate.at(least)
    text = _ratio(np.exp(difference), f"at {number(high)}, compared with {number(low)}", voice)
    text += ". Its effect is not a straight line, so other values may compare differently."
    return text + _if_averaged(covariate, low, high)


def _of_levels(covariate: Covariate, voice: Voice) -> str:
    reference, *others = levels_of(covariate.values)
    base = covariate.at(reference)
    parts = [
        _ratio(np.exp(covariate.at(level) - base), f"for {label(level)}", voice)
        for level in others[:_MOST_LEVELS]
    ]
    text = f"compared with {label(reference)}, {'; '.join(parts)}."
    if len(others) > len(parts):
        text += f" The table has {len(others) - len(parts)} more."
    return text + _if_averaged(covariate, reference, others[0])


def _if_averaged(covariate: Covariate, first: Any, second: Any) -> str:
    if not covariate.varies(first, second):
        return ""
    return " The effect is not the same for everyone, so this is its average, weighted by cases."


def _ratio(ratios: np.ndarray, contrast: str, voice: Voice) -> str:
    what = "the odds are" if "odds" in voice.ratio else f"the {voice.noun} is"
    unclear = ", which is no clear difference" if voice.sure and voice.is_unclear(ratios) else ""
    return f"{what} {voice.change(ratios)} {contrast}{unclear}"
