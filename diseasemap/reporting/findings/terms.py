"""Findings that come from one term: a trend over a column, groups, and correlated diseases."""

from itertools import combinations

import numpy as np

from ...fitting import Fit
from ...fitting.draws import SAMPLE
from ...models.building.axes import Axis
from ...models.building.columns import is_explained
from ...models.building.drift import Drift, slope_of
from ...prediction.draws import posterior_of
from .._numbers import number
from .._steps import round_step
from ..effects import effects_of
from .voice import Voice, by_median

_MOST_PAIRS = 6


def trends(fit: Fit, voice: Voice) -> list[str]:
    """Any drift that terms share; and walks over columns, if the data have no times."""
    drift = drift_of(fit)
    lines = [drift.statement, *_net_drifts(fit, drift, voice)] if drift.effects else []
    if fit.model.data.time_axis is not None:
        return lines
    for axis, draws in _along_a_column(fit):
        if axis.ordered:
            ratios = np.exp(draws[:, -1] - draws[:, 0])
            lines.append(
                f"The {voice.ratio} of {axis.title} {axis.labels[-1]} against {axis.labels[0]} is "
                f"{_change(ratios, voice)}."
            )
    return lines


def drift_of(fit: Fit) -> Drift:
    return fit.model.drift


def _net_drifts(fit: Fit, drift: Drift, voice: Voice) -> list[str]:
    """Holding one of three columns fixed moves the other two together, which the data do show."""
    posterior, observed = posterior_of(fit), fit.model.data.outcome.observed
    axes, lines = list(drift.effects.values()), [axis.line for axis in drift.effects.values()]
    if len(axes) != 3 or any(posterior[name].ndim > len(SAMPLE) + 1 for name in drift.effects):
        return []
    x = np.column_stack([line.rows[observed] for line in lines if line is not None])
    if not is_explained(x[:, 0], x[:, 1:]):  # it is in bands, or a covariate shares the drift
        return []
    weights = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[2][-1]  # of a constant sum
    slopes = [slope_of(posterior[name], axis).to_numpy() for name, axis in drift.effects.items()]
    sentences = []
    for moved, along, held in [(0, 1, 2), (0, 2, 1), (1, 2, 0)]:
        step = round_step(x[:, moved])
        other = -step * weights[moved] / weights[along]
        ratios = np.exp(slopes[moved] * step + slopes[along] * other).ravel()
        way = "more" if other > 0 else "less"
        sentences.append(
            f"At the same {axes[held].title}, the {voice.ratio} for {number(step)} more of "
            f"{axes[moved].title}, and so {number(abs(other))} {way} of "
            f"{axes[along].title}, is on average {_change(ratios, voice)}."
        )
    return sentences


def _change(ratios: np.ndarray, voice: Voice) -> str:
    text = voice.amount(by_median(ratios), null=1)
    return f"{text}, which is no clear change" if voice.sure and voice.is_unclear(ratios) else text


def groups(fit: Fit, voice: Voice) -> list[str]:
    lines = []
    for axis, draws in _along_a_column(fit):
        if not axis.ordered and len(axis) > 1:
            top = draws.mean(axis=0).argmax()
            ratios = np.exp(draws[:, top] - draws.mean(axis=1))
            lines.append(
                f"Of the {len(axis):,} levels of {axis.title}, {axis.labels[top]} is highest, "
                f"with {voice.ratio} {voice.amount(by_median(ratios), null=1)} against the average."
                + voice.that_it_is("the highest", np.mean(draws.argmax(axis=1) == top))
            )
    return lines


def correlations(fit: Fit, voice: Voice) -> list[str]:
    model, lines = fit.model, []
    diseases, draws = model.data.outcome_names, model.draws(posterior_of(fit))
    for name in model.correlations:
        matrices = draws[model.graph[name]]
        for a, b in list(combinations(range(len(diseases)), 2))[:_MOST_PAIRS]:
            values = matrices[:, a, b]
            verdict = "are alike" if np.median(values) > 0 else "are opposed"
            if not voice.sure or voice.is_unclear(values, 0):
                verdict = "may or may not be related"
            lines.append(
                f"The patterns of {diseases[a]} and {diseases[b]} {verdict}: their correlation is "
                f"{voice.amount(by_median(values))}."
            )
    return lines


def _along_a_column(fit: Fit) -> list[tuple[Axis, np.ndarray]]:
    """The effects with one value for each level of a column, as draw by level.

    One that shares a drift is left out, since its levels cannot be compared.
    """
    drifting = drift_of(fit).effects
    return [
        (each.axes[0], each.draws.transpose(*SAMPLE, ...).to_numpy().reshape(-1, len(each.axes[0])))
        for name, each in effects_of(fit).items()
        if name not in drifting
        if each.routine and not each.per and len(each.axes) == 1 and each.axes[0].variables
        if each.place is None and each.draws.ndim == len(SAMPLE) + 1
    ]
