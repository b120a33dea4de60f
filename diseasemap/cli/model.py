"""The model that [model] and [priors] describe."""

import re
from typing import Any

from ..data_schemas import DataError, Observations
from ..data_schemas.validation.options import one_of
from ..models import Exact, Knots, Model, Vecchia, defaults, terms
from ..models.composing import build
from ..models.published.village_logit import site_effects
from .calls import PRIORS, Reader
from .settings import Settings

_FIELD = ("field", "kernel", "knots", "neighbours")


def build_model(settings: Settings, data: Any, reader: Reader) -> Model:
    options = _options(settings, reader, data)
    name, added = options.pop("name"), reader.terms(options.pop("terms", []))
    if name not in ("compose", "points"):
        return build(name, data, options, tuple(added))
    first: list[terms.Term] = []
    if formula := options.pop("covariates", None):
        first.append(terms.Linear(formula))
    if name == "points":
        first += _point_terms(data, options, [*first, *added])
    if "likelihood" in options:
        options["family"] = options.pop("likelihood")
    return build("compose", data, options, (*first, *added))


def _point_terms(
    data: Observations, options: dict[str, Any], stated: list[terms.Term]
) -> list[terms.Term]:
    """Those of `village_logit`, for counts too. Their settings are taken out of ``options``."""
    given = defaults.Given(data, stated, {})
    names = "field", "nugget", "trend", "season", "evolving"
    chosen = {name: options.pop(name, defaults.AUTO) for name in names}
    chosen |= {n: defaults.RULES[n](given) for n in names if defaults.is_auto(chosen[n])}
    return [term for term in site_effects(**chosen) if term is not None]


def _options(settings: Settings, reader: Reader, data: Any) -> dict[str, Any]:
    options = {k: v for k, v in settings["model"].items() if k not in ("areas", "population")}
    for key in ("spatial", "trend", "interaction"):
        if options.get(key, "").lower() == "none":
            options[key] = None
    for key in ("sensitivity", "specificity"):
        call = re.match(r"(\w+)\s*\(", str(options.get(key, "")))
        if call and call[1] in PRIORS:
            options[key] = reader.prior(options[key], key)
    if named := [options.pop(key) for key in ("likelihood", "family") if key in options]:
        if len(named) > 1:
            raise DataError("[model] family and likelihood are one setting. Remove either.")
        options["likelihood"] = reader.family(named[0])
    if settings["priors"]:
        if "priors" in options:
            raise DataError('Give either priors = "pc" in [model] or a [priors] section, not both.')
        options["priors"] = {k: reader.prior(text, k) for k, text in settings["priors"].items()}
    if field := {key: options.pop(key) for key in _FIELD if key in options}:
        options["field"] = _field(_usual_field(data, options, field), **field)
    return options


def _usual_field(data: Observations, options: dict[str, Any], settings: dict[str, Any]) -> str:
    """The kind of field that these settings describe, if they do not name one."""
    if "knots" in settings or (options.get("paper") and options["name"] == "subset_gp"):
        return "knots"
    if "neighbours" in settings:
        return "vecchia"
    usual = Exact() if options.get("paper") else defaults.field(defaults.Given(data, [], {}))
    return type(usual).__name__.lower()


def _field(default: str, field: str | None = None, **given: Any) -> Exact | Knots | Vecchia | None:
    takes = {
        "exact": {"kernel"},
        "knots": {"kernel", "knots"},
        "vecchia": {"kernel", "neighbours"},
        "none": set(),
    }
    kind = one_of("[model] field", default if field in (None, defaults.AUTO) else field, takes)
    if spare := given.keys() - takes[kind]:
        raise DataError(f'[model] {min(spare)} does not apply to field = "{kind}". Change either.')
    if kind == "knots":
        knots = given.pop("knots", 150)
        if isinstance(knots, str) and knots.lower() != "auto":
            raise DataError(f'[model] knots must be a whole number or "auto", not {knots!r}.')
        return Knots(None if isinstance(knots, str) else knots, **given)
    return None if kind == "none" else {"exact": Exact, "vecchia": Vecchia}[kind](**given)
