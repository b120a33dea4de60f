"""What to change in this model when a check fails. No remedy is something that it already has."""

from collections.abc import Collection, Sequence

from ...data_schemas.messages import Message, joined
from ...models import Model
from ...models.building.noise import has_noise_by_row
from ...models.composing import departures
from ...models.defaults import Given
from ...models.families.likelihood import Likelihood
from ...models.families.names import noisier
from ...models.terms import AR1, Interaction, Nugget
from .independence import OVER_TIME

_LOOK = "Look for errors in the counts, and for a covariate or a change of reporting that it lacks."
_SHOCKS, _SHOCKS_RENAMED = Message("`dm.terms.AR1()`"), Message('`dm.terms.AR1(name="shocks")`')
_LOCAL = Message("`dm.terms.Interaction(dm.terms.IID(), dm.terms.AR1())`")
_LOCAL_RENAMED = Message('`dm.terms.Interaction(dm.terms.IID(), dm.terms.AR1(), name="local")`')


def wider_family(likelihood: Likelihood) -> str:
    """The family that adds noise to each count of this one, if there is any."""
    wider = noisier(likelihood.family)
    return wider._name.replace("beta_", "beta-").replace("_", " ") if wider else ""


def for_sampler(model: Model, verb: str = "Drop") -> str:
    declared = model.declared.values()
    if any(each.power and (each.given or each.published) for each in declared):
        return Message('{} a term, or use firmer priors, such as `priors="pc"`.', verb)
    return f"{verb} a term, or give it a prior from what you know."


def for_knots(model: Model) -> str:
    return _restore(model, ["field", "nugget"]) or Message(
        "Use `dm.terms.GaussianProcess(dm.Vecchia())`."
    )


def for_overdispersion(model: Model) -> str:
    data = model.data
    if restored := _restore(model, ["field", "nugget", "trend", "season", "interaction"]):
        return restored
    if data.pooled and not any(isinstance(term, Nugget) for term in model.terms):
        return Message("Add `dm.terms.Nugget()`.")
    wider = wider_family(model.likelihood)
    if wider and not has_noise_by_row(model.total, data.outcome.observed):
        return f"Choose a {wider} likelihood."
    return _LOOK


def for_dependence(model: Model, faults: Collection[str]) -> str:
    options, terms, given = [], [], Given(model.data, model.terms, model.settled)
    if set(faults) - {OVER_TIME}:
        options += ["trend", "season"]
        if not any(isinstance(term, AR1) and term.over is None for term in model.terms):
            terms.append(_SHOCKS_RENAMED if given.has("time") else _SHOCKS)
    if OVER_TIME in faults:
        options.append("interaction")
        if not any(isinstance(t, Interaction) and isinstance(t.b, AR1) for t in model.terms):
            terms.append(_LOCAL_RENAMED if given.has("interaction") else _LOCAL)
    return _restore(model, options) or ("Add " + joined(" and ", terms) + "." if terms else _LOOK)


def _restore(model: Model, options: Sequence[str]) -> str:
    """Those of these options in which the model is not the default one, at their defaults."""
    ours = departures(model)
    changes = [_as_typed(name, ours[name]) for name in options if name in ours]
    return "Use " + joined(", ", changes) + "." if changes else ""


def _as_typed(name: str, option: object) -> str:
    if isinstance(option, str):
        return Message('`{}="{}"`', name, option)
    if isinstance(option, int):
        return Message("`{}={}`", name, option)
    return Message("`{}=dm.{}()`", name, type(option).__name__)
