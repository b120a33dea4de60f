"""How far the conclusions of a fit depend on its priors."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import fitting
from ..data_schemas import DataError, Grid
from ..data_schemas.errors import warn
from ..data_schemas.messages import Message
from ..data_schemas.printing import printable
from ..data_schemas.rows import Held
from ..data_schemas.sources import MapSource
from ..fitting import Fit, FitWarning
from ..fitting.diagnostics.failures import failure_of, provenance
from ..models import Model
from ..models.building.parameters import PriorChoices
from ..models.priors import HalfNormal, Standardised
from .decisions.treatment import TreatmentPlan, treatment_plan
from .draws import parameters_of, scalars
from .maps import predict
from .trust import require_fit

_FITTED = "fitted"


@dataclass(frozen=True, eq=False)
class PriorSensitivity:
    """The same analysis under several priors. The original is called "fitted".

    Attributes
    ----------
    summary : DataFrame
        By prior: ``converged``; ``coefficient_shift``, the largest ``shift`` of an intercept or
        slope; ``map_shift``, the largest change of a mapped mean in posterior sds; and with a
        plan, ``districts_changed`` and ``treatments`` a year.
    parameters : DataFrame
        By parameter and prior: ``median``, ``lower`` and ``upper`` (95%), and ``shift``: the
        change of the median in posterior sds (half the original's central 68% interval).
    maps : xarray.Dataset
        The predictions, with the further dimension ``prior``.
    classes : DataFrame or None
        The category of each district (rows) under each prior (columns).
    fits : dict of str to Fit
    """

    summary: pd.DataFrame
    parameters: pd.DataFrame
    maps: xr.Dataset
    classes: pd.DataFrame | None
    fits: dict[str, Fit]

    def __repr__(self) -> str:
        title = "Prior sensitivity (shifts are in posterior sds)"
        return printable(f"{title}\n{self.summary.round(2)}")

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def prior_sensitivity(
    fit: Fit,
    grid: Grid | None = None,
    regions: MapSource | None = None,
    *,
    priors: Mapping[str, PriorChoices] | None = None,
    method: str | None = None,
    at: Held | None = None,
    seed: int | None = None,
    progress: bool = True,
    **plan: Any,
) -> PriorSensitivity:
    """Refit under other reasonable priors, and show how coefficients, map and plan move.

    Parameters
    ----------
    fit : Fit
    grid : Grid, optional
        Where to compare a point model's maps; by default at the surveyed places.
    regions : GeoDataFrame or path, optional
        Also compare treatment plans for these districts.
    priors : dict, optional
        By a label of your choice, anything that the model's ``priors=`` takes. By default "wide", a
        half-normal on every sd (scale 3 in a point model, 1 in an area model); and "pc" and
        "default", where the model's priors are other than those.
    method : str, optional
        As in `fit`. By default "laplace" if ``fit`` used it, and otherwise "nuts".
    at, seed, progress
        As in `predict`.
    **plan
        With ``regions``, the arguments of `treatment_plan`: ``id``, ``population``,
        ``guideline``, ``eligible`` and any others.

    Returns
    -------
    PriorSensitivity
        ``summary``, ``parameters``, ``maps``, ``classes`` and ``fits``.

    Examples
    --------
    >>> dm.prior_sensitivity(fit, seed=1).summary  # doctest: +SKIP
    """
    require_fit(fit, "prior_sensitivity")
    if regions is None and plan:
        raise DataError(f"{', '.join(plan)}: these are for a plan, which needs grid and regions.")
    priors = _alternatives(fit.model) if priors is None else priors
    if not isinstance(priors, Mapping) or not priors or _FITTED in priors:
        raise DataError(
            Message(
                '`priors=` takes alternatives by any label but "{}", such as `{{"pc": "pc", '
                '"tight": {{"beta": dm.priors.Normal(0, sd=1)}}}}`.',
                _FITTED,
            )
        )
    models = {label: fit.model.with_priors(choice) for label, choice in priors.items()}
    # One seed for all, so that the maps differ by their priors and as little as possible by chance.
    seed = int(np.random.default_rng(seed).integers(2**31))
    common: dict[str, Any] = {"at": at, "seed": seed, "progress": progress}
    fits, maps, plans = {}, {}, {}

    def examine(label: str, fitted: Fit, **overrides: Any) -> None:
        fits[label], maps[label] = fitted, predict(fitted, grid, **common)
        if regions is not None:
            plans[label] = treatment_plan(fitted, grid, regions, **common, **plan | overrides)  # type: ignore[arg-type]

    examine(_FITTED, fit)  # first, so that a wrong argument fails before any refit
    method = method or ("laplace" if fit.method == "laplace" else "nuts")
    for label, model in models.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            examine(
                label, fitting.fit(model, seed=seed, method=method, progress=progress), force=True
            )
        if failure := failure_of(fits[label]):
            doubt = f"The fit under the priors {label!r} {failure.state}; its shifts are in doubt."
            warn(doubt, FitWarning)
    return _compare(fits, maps, plans)


def _alternatives(model: Model) -> dict[str, PriorChoices]:
    given = model.options.get("priors")
    wide = {name: each.prior for name, each in model.declared.items() if each.given}
    for name, parameter in model.declared.items():
        if parameter.power:
            wide.pop(name, None)
            prior = HalfNormal(sd=1 if model.data.geometry.sites is None else 3)
            per_sd = isinstance(parameter.prior, Standardised) or model.likelihood.scale.unit
            wide[f"{name.rpartition('_')[0]}_sd"] = Standardised(prior) if per_sd else prior
    choices: dict[str, PriorChoices] = {"default": None} if given else {}
    if model.with_priors("pc").priors != model.priors:
        choices["pc"] = "pc"
    return choices | {"wide": wide}


def _compare(
    fits: dict[str, Fit], maps: dict[str, xr.Dataset], plans: dict[str, TreatmentPlan]
) -> PriorSensitivity:
    labels = pd.Index(list(fits), name="prior")
    tables = {label: _quantiles(fit) for label, fit in fits.items()}
    base = tables[_FITTED]
    shared = [name for name in base.index if all(name in t.index for t in tables.values())]
    for table in tables.values():
        table["shift"] = (table["median"] - base["median"]) / base["sd"].where(base["sd"] > 0)
    parameters = pd.concat(tables, names=["prior", "parameter"]).drop(columns="sd").swaplevel()
    parameters = parameters.loc[shared]
    fitted = fits[_FITTED]
    slopes = {k: v for k, v in parameters_of(fitted).items() if k in fitted.model.coefficients}
    is_coefficient = parameters.index.isin(list(scalars(slopes)), level=0)

    stacked = xr.concat(
        list(maps.values()), labels, data_vars="all", coords="minimal", compat="override"
    )
    stacked.attrs.update(provenance(min(fits.values(), key=lambda fit: fit.converged), int))
    moved = abs(stacked["mean"] - maps[_FITTED]["mean"]) / maps[_FITTED]["sd"]
    summary = pd.DataFrame({"converged": [fit.converged for fit in fits.values()]}, labels)
    summary["coefficient_shift"] = parameters["shift"][is_coefficient].abs().groupby("prior").max()
    summary["map_shift"] = moved.max([dim for dim in moved.dims if dim != "prior"]).to_numpy()
    classes = None
    if plans:
        classes, decisions = (
            pd.DataFrame({label: plan.districts[column] for label, plan in plans.items()})
            for column in ("category", "decision")
        )
        decided = decisions.dropna()
        summary["districts_changed"] = decided.ne(decided[_FITTED], axis=0).sum()
        summary["treatments"] = [p.totals.loc["treatments", "planned"] for p in plans.values()]
    return PriorSensitivity(summary, parameters, stacked, classes, fits)


def _quantiles(fit: Fit) -> pd.DataFrame:
    """Quantiles, since under some priors a parameter has no finite mean or sd."""
    # A precision, and the free variable behind tied scales, say again what their sds do.
    declared = fit.model.declared
    repeats = {name for name, each in declared.items() if each.power < 0}
    repeats |= {each.variable.name for each in declared.values()} - declared.keys()
    reported = {name: draws for name, draws in parameters_of(fit).items() if name not in repeats}
    rows = {}
    for name, draws in scalars(reported).items():
        *ends, low, high = np.quantile(draws, [0.5, 0.025, 0.975, 0.159, 0.841])
        rows[name] = [*ends, (high - low) / 2]
    return pd.DataFrame(rows, ["median", "lower", "upper", "sd"]).T
