"""Findings that come from one term: a trend over a column, groups, and correlated diseases."""

from itertools import combinations

import numpy as np

from ....fitting import Fit
from ....fitting.draws import SAMPLE
from ....models.building.axes import Axis
from ....models.building.columns import is_explained
from ....models.building.drift import slope_of
from ....prediction.draws import posterior_of
from ....prediction.trust import outcome_attrs
from ...coefficients import round_step
from ...effects import EffectScale, effects_of
from ...estimates import Estimates
from ...outcomes import common_parts, loadings, outcomes_of
from ...units import Units
from .statements import Interval, Paragraph, Statement, how_likely, if_unclear, say, say_if_sure

_MOST_PAIRS = 6


def trends(fit: Fit) -> list[Paragraph]:
    """Any drift that terms share; and walks over columns, if the data have no times."""
    drift, found = fit.model.drift, []
    if drift.effects:
        found = [[say("{text}", text=drift.statement)], *_net_drifts(fit)]
    if fit.model.data.time_axis is not None:
        return found
    for axis, draws in _along_a_column(fit):
        if axis.ordered:
            statement = say(
                "The {measure} of {title} {last} against {first} is {effect}.",
                title=axis.title,
                first=axis.labels[0],
                last=axis.labels[-1],
                effect=_change(fit, draws[:, -1] - draws[:, 0]),
            )
            found.append([statement])
    return found


def _net_drifts(fit: Fit) -> list[Paragraph]:
    """Holding one of three columns fixed moves the other two together, which the data do show."""
    posterior, effects, data = posterior_of(fit), fit.model.drift.effects, fit.model.data.support
    axes = list(effects.values())
    if len(axes) != 3 or any(posterior[name].ndim > len(SAMPLE) + 1 for name in effects):
        return []
    x = np.column_stack([axis.line.rows[data.outcome.index] for axis in axes if axis.line])
    if not is_explained(x[:, 0], x[:, 1:]):  # it is in bands, or a covariate shares the drift
        return []
    weights = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[2][-1]  # of a constant sum
    slopes = [slope_of(posterior[name], axis).to_numpy() for name, axis in effects.items()]
    found = []
    for moved, along, held in [(0, 1, 2), (0, 2, 1), (1, 2, 0)]:
        step = round_step(x[:, moved])
        other = -step * weights[moved] / weights[along]
        statement = say(
            "At the same {held}, the {measure} for {step:round} more of {moved}, and so "
            "{other:round} {way} of {along}, is on average {effect}.",
            held=axes[held].title,
            moved=axes[moved].title,
            along=axes[along].title,
            step=step,
            other=abs(other),
            way="more" if other > 0 else "less",
            effect=_change(fit, (slopes[moved] * step + slopes[along] * other).ravel()),
        )
        found.append([statement])
    return found


def _change(fit: Fit, draws: np.ndarray) -> Statement:
    measure = EffectScale.of(fit)
    effect = Interval.of_median(measure.stated(draws))
    unclear = if_unclear(effect, measure.null, ", which is no clear change")
    return say("{effect:effect}{unclear}", effect=effect, unclear=unclear)


def groups(estimates: Estimates) -> list[Paragraph]:
    """The highest of some groups is not named if any might be a person or a household."""
    fit, found = estimates.fit, []
    measure, timed = EffectScale.of(fit), Units.of_model(fit.model).timed
    every = effects_of(fit).values()
    if any(len(each.withheld(axis)) for each in every for axis in each.axes if axis.variables):
        return []
    for axis, draws in _along_a_column(fit):
        if not axis.ordered and len(axis) > 1:
            top = draws.mean(axis=0).argmax()
            effects = measure.stated(draws[:, top] - draws.mean(axis=1))
            highest = say(
                "Of the {count:,} levels of {title}, {level} {is_highest}, with {measure} "
                "{effect:effect} against the average.",
                is_highest=f"has the highest {measure.subject}" if timed else "is highest",
                count=len(axis),
                title=axis.title,
                level=axis.labels[top],
                effect=Interval.of_median(effects),
            )
            found.append([highest, how_likely("the highest", np.mean(draws.argmax(axis=1) == top))])
    return found


def in_common(fit: Fit) -> list[Paragraph]:
    """The terms that several outcomes share, and how strongly each of them follows those."""
    outcomes = outcomes_of(fit)
    if not (parts := common_parts(next(iter(outcomes.values())).model)):
        return [[say("Nothing: each has its own terms, so none learns from another.")]]
    found = [[say("{term:first}.", term=part.methods)] for part in parts if part.methods]
    if any(part.is_intercept for part in parts):
        found.append([say("They have one intercept.")])
    predictors = {name: _predictor(own, name) for name, own in outcomes.items()}
    for effect, factors in loadings(fit).items():
        (first, base), *others = factors.items()
        amounts = [
            say(
                "{size} to the {other}", size=Interval.of_median(own / base), other=predictors[name]
            )
            for name, own in others
        ]
        statement = say(
            "Where the {text} adds 1 to the {first}, it adds {amounts}. The model assumes that it "
            "moves them all the same way.",
            text=effects_of(fit)[effect].text,
            first=predictors[first],
            amounts=amounts,
        )
        found.append([statement])
    for name, own in outcomes.items():
        if EffectScale.of(own).subject == "hazard":
            template = "For {name}, a higher effect is a higher hazard, and so a shorter time."
            found.append([say(template, name=name)])
    return found


def _predictor(fit: Fit, outcome: str) -> str:
    scale = EffectScale.of(fit)
    return f"{'log ' if scale.is_ratio else ''}{scale.subject} of {outcome}"


def correlations(fit: Fit) -> list[Paragraph]:
    model, found = fit.model, []
    diseases, draws = model.data.outcome_names, model.draws(posterior_of(fit))
    for name in model.correlations:
        matrices = draws[model.graph[name]]
        for a, b in list(combinations(range(len(diseases)), 2))[:_MOST_PAIRS]:
            correlation, unknown = (
                Interval.of_median(matrices[:, a, b]),
                "may or may not be related",
            )
            verdict = "are alike" if correlation.middle > 0 else "are opposed"
            statement = say(
                "The patterns of {pair} {verdict}: their correlation is {correlation}.",
                pair=[diseases[a], diseases[b]],
                verdict=unknown
                if correlation.holds(0)
                else say_if_sure(verdict, otherwise=unknown),
                correlation=correlation,
            )
            found.append([statement])
    return found


def _along_a_column(fit: Fit) -> list[tuple[Axis, np.ndarray]]:
    """The effects with one value for each level of a column, as draw by level.

    One that shares a drift is left out, since its levels cannot be compared. One that outcomes
    share has this outcome's loading.
    """
    outcome = outcome_attrs(fit, None).get("outcome", "")
    factors = {name: each[outcome][:, None] for name, each in loadings(fit.whole).items()}
    return [
        (each.axes[0], each.draws.stack(sample=SAMPLE).to_numpy().T * factors.get(name, 1))
        for name, each in effects_of(fit).items()
        if name not in fit.model.drift.effects
        if each.routine and not each.per and len(each.axes) == 1 and each.axes[0].variables
        if each.place is None and each.draws.ndim == len(SAMPLE) + 1
    ]
