"""What the papers derive from a posterior. Each is computed in every draw and summarised last.

Which of them exist depends only on the variables that the posterior holds.
"""

from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from ..data_schemas import AreaCounts, DataError, PointSurvey
from ..fitting import Fit
from ..prediction.areas import predict_areas
from ..prediction.draws import posterior_of, scalars
from ..prediction.summaries import Summariser
from ._summaries import summarise

PROBABILITY_BREAKS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
_EFFECTS = {
    "field": "spatial field",
    "spatial": "spatial effect",
    "structured": "structured effect",
    "unstructured": "unstructured effect",
    "interaction": "space-time interaction",
    "shared": "shared component",
    "specific": "specific component",
    "slope": "local slope",
}


def ratio_name(fit: Fit) -> str:
    """What the exponential of a coefficient is."""
    return "odds ratio" if fit.model._likelihood.link == "logit" else "risk ratio"


def slopes(fit: Fit) -> dict[str, xr.DataArray]:
    """The draws of each covariate's coefficient, by its name."""
    beta = posterior_of(fit).get("beta")
    if beta is None:
        return {}
    return {str(name): beta.sel(covariate=name) for name in beta["covariate"].to_numpy()}


def coefficients(fit: Fit) -> dict[str, xr.DataArray]:
    intercepts = scalars({"intercept": posterior_of(fit)["intercept"]})
    return intercepts | {f"beta[{k}]" if k in intercepts else k: v for k, v in slopes(fit).items()}


def effects(fit: Fit) -> dict[str, tuple[str, xr.DataArray]]:
    """Each effect that can be mapped: its description, and its draws on the link scale."""
    posterior = posterior_of(fit)
    found = {name: (text, posterior[name]) for name, text in _EFFECTS.items() if name in posterior}
    if {"shared", "specific", "delta"} <= set(posterior):
        power = xr.DataArray([1, -1], {"disease": posterior["disease"]})
        total = posterior["shared"] * posterior["delta"] ** power + posterior["specific"]
        found["combined"] = ("combined effect of both components", total)
    return found


def variance_shares(fit: Fit) -> dict[str, xr.DataArray]:
    """How the variation across areas divides among the terms."""
    posterior, shares = posterior_of(fit), {}
    if {"structured", "unstructured"} <= set(posterior):
        # An ICAR's sd is conditional on the neighbours, so its spread is measured instead.
        structured = posterior["structured"].var("area", ddof=1)
        shares["structured"] = structured / (structured + posterior["unstructured_sd"] ** 2)
        shares["unstructured"] = 1 - shares["structured"]
    if (slope := varying_slopes(fit)) is not None:
        spread = slope.var("area", ddof=1)
        shares["slope"] = spread / spread.sum("covariate")
    if "shared_fraction" in posterior:
        shares["shared"] = posterior["shared_fraction"]
    return scalars(shares)


def varying_slopes(fit: Fit) -> xr.DataArray | None:
    """The local slopes of those covariates whose slope differs between areas."""
    slope = posterior_of(fit).get("slope")
    if slope is None:
        return None
    varies = (slope != slope.isel(area=0, drop=True)).any(["chain", "draw", "area"]).to_numpy()
    return slope.isel(covariate=varies) if varies.any() else None


def on_cells(counts: AreaCounts, values: np.ndarray) -> xr.DataArray:
    """Label an (area, time, disease) array, leaving out the dimensions that the data lack."""
    cells = xr.DataArray(values, dims=("area", "time", "disease"))
    cells = cells.assign_coords(area=counts.graph.ids.rename("area"), disease=list(counts.diseases))
    if counts.times is None:
        cells = cells.isel(time=0)
    else:
        cells = cells.assign_coords(time=counts.times.rename("time"))
    return cells.isel(disease=0, drop=True) if len(counts.diseases) == 1 else cells


def area_estimates(fit: Fit, threshold: float | None = None, level: float = 0.95) -> xr.Dataset:
    """`predict`'s summaries and draws, with the probability of exceeding one threshold.

    By default that is 1 for a relative risk, and else the upper quartile of the posterior means,
    pooled over areas and times, for each disease.
    """
    counts = fit.model.data
    if not isinstance(counts, AreaCounts):
        raise DataError("This needs the fit of an area model. For a point model, see dm.predict.")
    if not isinstance(threshold, Real | None):
        raise DataError(f"threshold is one number, not {threshold}. For several, use dm.predict.")
    # Unlike `predict`, this also serves an edited model, whose `risk` includes the edit.
    result = predict_areas(
        fit,
        None,
        Summariser.of(threshold, level),
        draws=None,
        ahead=None,
        joint=True,
        rng=np.random.default_rng(0),
    ).drop_dims("threshold")
    if threshold is None and counts.exposure_kind == "population":
        pooled = [dim for dim in ("area", "time") if dim in result.dims]
        bar = result["mean"].quantile(0.75, pooled).drop_vars("quantile")
    else:
        bar = xr.DataArray(1.0 if threshold is None else float(threshold))
    possible = result["draws"].count("draw")
    result["exceedance"] = (result["draws"] > bar).sum("draw") / possible.where(possible > 1)
    result = result.assign_coords(threshold=bar)
    result.coords["observed"] = on_cells(counts, counts.observed).variable
    return result.assign_attrs(converged=int(fit.converged))


def overall_risk(counts: AreaCounts, risk: xr.DataArray, over: list) -> xr.DataArray:
    """The mean risk, weighted by the population or the expected cases where these are known."""
    weights = on_cells(counts, np.nan_to_num(counts.exposure))
    return risk.reset_coords(drop=True).weighted(weights).mean(over)


def probability_classes(estimates: xr.Dataset) -> pd.DataFrame:
    """The number of areas in each class of exceedance probability, by time or disease."""
    lows, highs = PROBABILITY_BREAKS[:-1], PROBABILITY_BREAKS[1:]
    chance, columns = estimates["exceedance"], {}
    for low, high in zip(lows, highs, strict=True):
        name = f"{low:g} to under {high:g}" if high < 1 else f"{low:g} or more"
        columns[name] = ((chance >= low) & ((chance < high) | (high == 1))).sum("area")
    table = xr.Dataset(columns).reset_coords()
    table = table if table.dims else table.expand_dims(areas=["all"])
    return table.to_dataframe()[["threshold", *columns]]


def site_estimates(fit: Fit, level: float = 0.95) -> xr.Dataset:
    """Each surveyed site's counts, and the fitted prevalence among the people examined there."""
    survey: PointSurvey = fit.model.data
    rows, inverse_link = fit.model._rows, fit.model._likelihood.inverse_link
    sites, site = np.unique(survey.site_index[rows.index], return_inverse=True)
    positive, examined = np.bincount(site, rows.y), np.bincount(site, rows.exposure)
    etas = posterior_of(fit)["linear_predictor"].to_numpy().reshape(-1, len(site))
    infected = np.array([np.bincount(site, inverse_link(eta) * rows.exposure) for eta in etas])
    x, y = survey.sites.xy[sites].T
    data = {"x": x, "y": y, "positive": positive.astype(int), "examined": examined.astype(int)}
    data["crude"] = positive / examined
    result = summarise(xr.DataArray(infected / examined, dims=("draw", "row")), level)
    result = result.assign_coords({name: ("row", values) for name, values in data.items()})
    quantity = "true prevalence" if fit.model._likelihood.inputs else "prevalence"
    return result.assign_attrs(quantity=quantity, crs=survey.crs.to_wkt(), converged=fit.converged)
