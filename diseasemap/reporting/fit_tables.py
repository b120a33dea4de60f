"""The tables that a paper reports, from any fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from xarray.ufuncs import exp

from ..data_schemas import DataError
from ..data_schemas.errors import listing, warn
from ..fitting import Fit, FitWarning
from ..fitting.deferred import blocks
from ..fitting.diagnostics.criteria import log_p_at_estimate
from ..fitting.diagnostics.failures import provenance
from ..fitting.draws import SAMPLE, log_likelihood
from ..prediction.draws import parameters_of, posterior_of, scalars
from ..prediction.trust import doubts
from . import _quantities as quantities
from ._summaries import summarise, summary_table, transformed
from .disclosure import Withheld, blanked, handing_on, is_small, is_withholding
from .effects import effects_of

_PER_STEP = {"median": "step_ratio", "lower": "step_lower", "upper": "step_upper"}
_OUTCOMES = ("cases", "positive", "crude", "direct", "effective_n")


def tables(
    fit: Fit,
    *,
    level: float = 0.95,
    threshold: float | None = None,
    expected_signs: Mapping[str, int] | None = None,
    disclose: bool = True,
) -> dict[str, pd.DataFrame]:
    """Every table that this fit supports, by name.

    A derived quantity is computed in each draw, then summarised by its ``mean``, ``median``,
    ``sd``, and the interval from ``lower`` to ``upper``.

    Parameters
    ----------
    fit : Fit
    level : float
        The probability inside each equal-tailed interval.
    threshold : float, optional
        For an area model, the risk whose exceedance is reported, in the units of ``risk``. By
        default 1 with expected counts, and else the upper quartile of the posterior means.
    expected_signs : dict, optional
        For slopes that vary, the sign (1 or -1) that you expect of each covariate's effect.
        By default, the sign of its mean coefficient.
    disclose : bool
        False withholds small counts and sites, as `report` does, for tables that you hand on.

    Returns
    -------
    dict of str to DataFrame
        ``coefficients``, ``ratios`` (odds or risk ratios), ``parameters`` and ``dic``; ``sites``
        for a point model, ``rows`` for one with no map, or ``overall_risk``,
        ``probability_classes`` and ``areas``; and where the model has the terms,
        ``variance_shares``, ``contrasting_areas``, ``effects`` by area, and the ratios of each
        other effect under its name, such as ``trend``. A fit that cannot be trusted brings
        a warning.

        ``ratios`` are for one unit of each covariate. Beside them stand a round ``step`` near its
        interquartile range, and the ratio for that: ``step_ratio`` (the median), ``step_lower``
        and ``step_upper``.

    Examples
    --------
    >>> dm.tables(fit)["ratios"]  # doctest: +SKIP
    """
    with handing_on(disclose=disclose):
        return tables_of(fit, level, threshold, expected_signs or {}, effects_by_area=True)


def tables_of(
    fit: Fit,
    level: float,
    threshold: float | None,
    expected_signs: Mapping[str, int],
    *,
    effects_by_area: bool,
) -> dict[str, pd.DataFrame]:
    """The effects by area are as much work as the risks, and a report maps them instead."""
    coefficients = quantities.coefficients(fit)
    found = {
        "coefficients": summary_table(coefficients, "term", level),
        "ratios": _ratios(coefficients, level),
        "parameters": _parameters(fit, level),
        "variance_shares": summary_table(quantities.variance_shares(fit), "term", level),
        "contrasting_areas": _contrasting_areas(fit, expected_signs, level),
    }
    found["coefficients"]["above_zero"] = [float((v > 0).mean()) for v in coefficients.values()]
    covariates = len(quantities.slopes(fit))
    measures = ["exp(intercept)"] * (len(coefficients) - covariates)
    found["ratios"].insert(0, "measure", measures + [quantities.ratio_name(fit)] * covariates)
    per_step = quantities.step_ratios(fit, level).set_axis(found["ratios"].index[len(measures) :])
    found["ratios"] = found["ratios"].join(per_step[["step", *_PER_STEP]].rename(columns=_PER_STEP))
    if not fit.model.edited:
        found["dic"] = _dic(fit)
    data, withheld = fit.model.data, Withheld(fit.model.data)
    if data.geometry.graph is not None:
        found |= _area_tables(fit, threshold, level, withheld)
        if effects_by_area:
            found["effects"] = _effects_by_area(fit, level)
    elif threshold is not None:
        raise DataError("threshold= is for area models. Use dm.predict(fit, thresholds=...).")
    elif data.geometry.sites is None:
        found["rows"] = _row_table(fit, level, withheld)
    else:
        found["sites"] = _site_table(fit, level, withheld)
    for name, each in effects_of(fit).items():
        if each.routine and each.place is None:
            table = withheld.without_level_rows(each.table(exp(each.draws), level), each.axes)
            found[f"{name}_effect" if name in found else name] = table
    for doubt in doubts(fit):
        warn(doubt, FitWarning)
    for table in found.values():
        table.attrs.update(level=level, **provenance(fit))
    return {name: table for name, table in found.items() if len(table)}


def _ratios(coefficients: Mapping[str, xr.DataArray], level: float) -> pd.DataFrame:
    # At the year zero, or for a whole unit of something tiny, a ratio can pass what a float holds.
    with np.errstate(over="ignore", invalid="ignore"):
        return summary_table({k: exp(v) for k, v in coefficients.items()}, "term", level)


def _parameters(fit: Fit, level: float) -> pd.DataFrame:
    model, posterior = fit.model, posterior_of(fit)
    draws = {k: v for k, v in parameters_of(fit).items() if k not in model.coefficients}
    draws |= {name: derive(posterior) for name, derive in model.total.summaries.items()}
    table = summary_table(scalars(draws), "parameter", level)
    table.loc[table.index.isin(model.without_mean), ["mean", "sd"]] = np.nan
    return table


def _dic(fit: Fit) -> pd.DataFrame:
    """As in `compare`, without the cost of its leave-one-out."""
    posterior, likelihood = posterior_of(fit), fit.model.likelihood
    others = [each.name for each in likelihood.inputs.values() if hasattr(each, "owner")]
    posterior = posterior[["linear_predictor", *others]]
    chains, draws, rows = posterior["linear_predictor"].shape
    mean, eta = 0.0, np.zeros(rows)
    for part in blocks(draws, chains * rows):
        some = posterior.isel(draw=part).compute()
        mean -= 2 * log_likelihood(fit.model, some).sum() / (chains * draws)
        eta += some["linear_predictor"].to_numpy().sum(axis=(0, 1)) / (chains * draws)
    centre = posterior.drop_vars(["linear_predictor", *SAMPLE], errors="ignore")
    centre = centre.median(SAMPLE) if others else centre
    centre = centre.assign(linear_predictor=("row", eta)).expand_dims(SAMPLE)  # as a single draw
    effective = mean + 2 * log_p_at_estimate(fit.model, centre).sum()
    row = {"mean_deviance": mean, "p_dic": effective, "dic": mean + effective}
    return pd.DataFrame(row, pd.Index([likelihood.name], name="likelihood"))


def _contrasting_areas(fit: Fit, expected: Mapping[str, int], level: float) -> pd.DataFrame:
    """How many areas have a local slope whose sign is not the expected one."""
    slope = quantities.varying_slopes(fit)
    names = [] if slope is None else slope["covariate"].to_numpy().tolist()
    if set(expected) - set(names) or any(sign not in (1, -1) for sign in expected.values()):
        raise DataError(
            f"expected_signs={dict(expected)} must give 1 or -1 for covariates whose slopes vary. "
            f"Those are: {listing(names) or 'none'}."
        )
    if slope is None:
        return pd.DataFrame()
    overall = quantities.slopes(fit)
    signs = [int(expected.get(k, 1 if overall[k].mean() >= 0 else -1)) for k in names]
    aligned = slope * xr.DataArray(signs, dims="covariate")
    table = summarise((aligned < 0).sum("area"), level).to_dataframe()
    table.insert(0, "expected_sign", signs)
    table.insert(1, "areas", slope.sizes["area"])
    table.insert(2, "contrasting", (aligned.mean(SAMPLE) < 0).sum("area").to_numpy())
    return table


def _row_table(fit: Fit, level: float, withheld: Withheld) -> pd.DataFrame:
    table, rows = quantities.row_estimates(fit, level), fit.model.outcome.index
    if is_withholding():  # the table's own index may hold names
        table = table.set_axis(pd.Index(rows, name="row"))
    return blanked(table, withheld.counts[rows], _OUTCOMES)[~withheld.rows[rows]]


def _site_table(fit: Fit, level: float, withheld: Withheld) -> pd.DataFrame:
    model, sites = (
        fit.model,
        quantities.site_estimates(fit, level, by_time=True),
    )
    table = sites.to_dataframe()[[*sites.coords, *sites]].rename_axis("site")
    rows = model.outcome.index
    first = rows[np.unique(model.data.visit[rows], return_index=True)[1]]
    return blanked(table, withheld.counts[first], _OUTCOMES)[~withheld.rows[first]]


def _area_tables(
    fit: Fit, threshold: float | None, level: float, withheld: Withheld
) -> dict[str, pd.DataFrame]:
    data = fit.model.data
    counts, estimates = data, quantities.area_estimates(fit, threshold, level)
    risk = estimates["draws"]
    pooled = [dim for dim in ("area", "time") if dim in risk.dims]
    overall = {"all": quantities.overall_risk(counts, risk, pooled)}
    if "time" in pooled:
        overall["time"] = quantities.overall_risk(counts, risk, ["area"])

    seen = data.in_place_of_counts()
    if not seen:
        exact, exposure = counts.recorded.exact, counts.exposure.ravel()
        seen = {"cases": exact, counts.exposure_kind: exposure, "crude": exact / exposure}
        if counts.censored.any():
            seen["suppressed"] = counts.censored
    for name, values in seen.items():
        estimates[name] = quantities.on_cells(counts, values).variable
    columns = [*seen, "mean", "median", "sd", "lower", "upper", "threshold", "exceedance"]
    areas = estimates.reset_coords()[columns].to_dataframe(estimates["mean"].dims)
    areas = blanked(areas.astype({"cases": "Int64"}), withheld.counts, _OUTCOMES)
    for size in areas.columns.intersection(["population", "n"]):
        areas[size] = areas[size].mask(is_small(areas[size]))

    return {
        "overall_risk": summary_table(scalars(overall), "over", level),
        "probability_classes": quantities.probability_classes(estimates),
        "areas": areas,
    }


def _effects_by_area(fit: Fit, level: float) -> pd.DataFrame:
    effects = {
        name: summarise(transformed(each.draws, exp), level).to_dataframe(_area_first(each.draws))
        for name, each in effects_of(fit).items()
        if each.routine and each.place is not None
    }
    return _stacked(effects)


def _area_first(draws: xr.DataArray) -> list:
    return ["area", *(dim for dim in draws.dims if dim not in ("area", *SAMPLE))]


def _stacked(effects: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One long table, in which each time, disease or covariate of an effect is named apart."""
    parts = {}
    for name, table in effects.items():
        if table.index.nlevels == 1:
            parts[name] = table
            continue
        others = table.index.droplevel(0).to_frame().astype(str).to_numpy()
        for label, part in table.groupby(np.array([*map(", ".join, others)], object), sort=False):
            parts[f"{name}[{label}]"] = part.set_axis(part.index.get_level_values(0))
    return pd.concat(parts, names=["effect", "area"]) if parts else pd.DataFrame()
