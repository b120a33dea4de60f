"""What the papers derive from a posterior. Each is computed in every draw and summarised last.

Which of them exist depends only on what the model's terms say that they report.
"""

from collections.abc import Callable, Iterator
from itertools import cycle
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from xarray.ufuncs import exp

from ..data_schemas import Data, DataError
from ..fitting import Fit
from ..fitting.deferred import blocks
from ..fitting.diagnostics.failures import provenance
from ..fitting.draws import SAMPLE
from ..prediction.draws import posterior_of, scalars
from ..prediction.maps import summarised
from ..prediction.row_draws import Stored, fitted
from ..prediction.rows import rows_for
from ..prediction.sharing import shared
from ..prediction.summaries import Summariser
from ._periods import Periods
from ._steps import round_step
from ._summaries import summarise, summary_table
from .effects import effects_of

PROBABILITY_BREAKS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


def ratio_name(fit: Fit) -> str:
    """What the exponential of a coefficient is."""
    return fit.model.likelihood.link.ratio


def slopes(fit: Fit) -> dict[str, xr.DataArray]:
    """The draws of each covariate's coefficient, by its name."""
    return {label: draws for label, draws, _ in _slopes(fit)}


def steps(fit: Fit) -> dict[str, float]:
    """For each of `slopes`, a round step of its covariate."""
    return {label: round_step(values) for label, _, values in _slopes(fit)}


def step_ratios(fit: Fit, level: float) -> pd.DataFrame:
    """Each covariate's step, and summaries of the ratio for it."""
    sizes = steps(fit)
    ratios = {name: exp(draws * sizes[name]) for name, draws in slopes(fit).items()}
    return summary_table(ratios, "term", level).assign(step=list(sizes.values())).astype(float)


def _slopes(fit: Fit) -> Iterator[tuple[str, xr.DataArray, np.ndarray]]:
    posterior = posterior_of(fit)
    for name, each in fit.model.slopes.items():
        label, columns = each.label, cycle(each.covariates.T)  # once for each disease
        for text, draws in scalars({name: posterior[name]}).items():
            inside = text.removeprefix(name)
            yield label + inside if label else inside[1:-1], draws, next(columns)


def coefficients(fit: Fit) -> dict[str, xr.DataArray]:
    intercepts = scalars({"intercept": posterior_of(fit)["intercept"]})
    return intercepts | {f"beta[{k}]" if k in intercepts else k: v for k, v in slopes(fit).items()}


def variance_shares(fit: Fit) -> dict[str, xr.DataArray]:
    """How the variation across areas divides among the terms."""
    posterior = posterior_of(fit)
    shares = {k: share(posterior) for k, share in fit.model.total.shares.items()}
    if (slope := varying_slopes(fit)) is not None and slope.name is not None:
        spread = slope.var("area", ddof=1)
        shares[str(slope.name)] = spread / spread.sum("covariate")
    return scalars(shares)


def varying_slopes(fit: Fit) -> xr.DataArray | None:
    """By area and covariate, the local slopes of the first term that lets several differ."""
    for each in effects_of(fit).values():
        if each.per == "covariate" and set(each.draws.dims) == {*SAMPLE, "area", "covariate"}:
            slope = each.draws
            varies = (slope != slope.isel(area=0, drop=True)).any([*SAMPLE, "area"]).to_numpy()
            return slope.isel(covariate=varies) if varies.any() else None
    return None


def on_cells(data: Data, values: np.ndarray) -> xr.DataArray:
    """Label a value for each row by the data's indices."""
    coords = {name: labels.rename(name) for name, labels in data.coords.items()}
    return xr.DataArray(values.reshape([*map(len, coords.values())]), coords, list(coords))


def by_period(values: xr.DataArray, weights: xr.DataArray, periods: Periods) -> xr.DataArray:
    """The weighted mean over each period's times."""
    means = [
        values.isel(time=times).weighted(weights.isel(time=times)).mean("time")
        for times in periods.values()
    ]
    return xr.concat(means, pd.Index(list(periods), object, name="time")).transpose(*values.dims)


def area_estimates(
    fit: Fit, threshold: float | None = None, level: float = 0.95, periods: Periods | None = None
) -> xr.Dataset:
    """`predict`'s summaries and draws, with the probability of exceeding one threshold.

    By default that is 1 for a relative risk, and else the upper quartile of the posterior means,
    pooled over areas and times, for each disease. Any `periods` take the place of the times.
    """
    data = fit.model.data
    counts = data
    if not data.coords:
        raise DataError("This needs the fit of an area model. For a point model, see dm.predict.")
    if not isinstance(threshold, Real | None):
        raise DataError(f"threshold is one number, not {threshold}. For several, use dm.predict.")
    result = _cell_summaries(fit, Summariser.of(threshold, level))
    result = result.drop_dims("threshold", errors="ignore").drop_vars("observed")
    observed = on_cells(counts, data.recorded.observed)
    if periods:
        sizes = np.nan_to_num(data.weights, nan=1)
        weights = on_cells(counts, sizes)
        draws = _by_blocks(result["draws"], lambda some: by_period(some, weights, periods))
        result = summarise(draws, level).assign(draws=draws).assign_attrs(result.attrs)
        observed = by_period(observed * 1.0, weights, periods) > 0
    if threshold is None and data.outcome.exposure_name != "expected":
        pooled = [dim for dim in ("area", "time") if dim in result.dims]
        bar = result["mean"].quantile(0.75, pooled).drop_vars("quantile")
    else:
        bar = xr.DataArray(1.0 if threshold is None else float(threshold))
    result["exceedance"] = _exceedance(result["draws"], bar)
    result = result.assign_coords(threshold=bar)
    result.coords["observed"] = observed.variable
    return result.assign_attrs(provenance(fit, int))


@shared
def _cell_summaries(fit: Fit, summariser: Summariser) -> xr.Dataset:
    """Unlike `predict`, this also serves an edited model, whose `risk` includes the edit."""
    rows = rows_for(fit.model, None)
    own = fitted(fit)
    return summarised(fit.model.data, Stored(rows, own.quantity, own.values), summariser, True)


def _exceedance(draws: xr.DataArray, bar: xr.DataArray) -> xr.DataArray:
    areas, chances = draws.sizes["area"], []
    draws = draws.drop_vars("area")  # joining labels would change their type
    for part in blocks(areas, draws.size // areas):
        possible = (some := draws.isel(area=part)).count("draw")
        chances.append((some > bar).sum("draw") / possible.where(possible > 1))
    return xr.concat(chances, "area", coords="minimal", compat="override")


def _by_blocks(draws: xr.DataArray, pool: Callable[[xr.DataArray], xr.DataArray]) -> xr.DataArray:
    """Pool some draws at a time, since xarray's weighted means copy what they are given."""
    count = draws.sizes["draw"]
    parts = blocks(count, draws.size // count)
    return xr.concat([pool(draws.isel(draw=part)) for part in parts], "draw")


def overall_risk(counts: Data, risk: xr.DataArray, over: list) -> xr.DataArray:
    """The mean risk, weighted by the population or the expected cases as `aggregate` does."""
    weights = on_cells(counts, np.nan_to_num(counts.weights))
    risk = risk.reset_coords(drop=True)
    means = xr.dot(risk, weights, dim=over, optimize=False) / weights.sum(over)
    if means.isnull().any():  # some draws were left out, as impossible prevalences
        return _by_blocks(risk, lambda some: some.weighted(weights).mean(over))
    return means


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


def site_estimates(fit: Fit, level: float = 0.95, *, by_time: bool = False) -> xr.Dataset:
    """Each surveyed site's counts, and the fitted mean over the people or the exposure there."""
    model = fit.model
    rows, data = model.outcome, model.data
    groups = (data.visit if by_time else data.place)[rows.index]
    _, first, site = np.unique(groups, return_index=True, return_inverse=True)
    cases = np.bincount(site, np.where(rows.censored, np.nan, rows.y))
    size = np.bincount(site, rows.exposure).astype(rows.exposure.dtype)
    fitted = np.array([np.bincount(site, each * rows.exposure) for each in fitted_means(fit)])
    columns = dict(zip("xy", data.sites.xy[data.place[rows.index[first]]].T, strict=True))
    quantity = "true " * bool(model.likelihood.methods()) + model.quantity.name
    if data.time_axis is not None and by_time:
        columns["time"] = data.times[data.time_of(data.rows)[rows.index[first]]].to_numpy()
    elif data.time_axis is not None:
        quantity += " over all visits"
    outcome = "positive" if data.outcome.exposure_name == "examined" else "cases"
    columns[outcome] = cases if rows.censored.any() else cases.astype(int)
    columns |= {data.outcome.exposure_name: size, "crude": cases / size}
    result = summarise(xr.DataArray(fitted / size, dims=("draw", "row")), level)
    result = result.assign_coords({name: ("row", values) for name, values in columns.items()})
    attrs = {"quantity": quantity, "crs": data.crs.to_wkt(), **provenance(fit)}
    return result.assign_attrs(attrs | data.outcome.quantity.words.attrs)


def row_estimates(fit: Fit, level: float = 0.95) -> pd.DataFrame:
    """Each observed row's count, and its fitted mean for one unit of exposure."""
    model = fit.model
    rows, data = model.outcome, model.data
    cases = np.where(rows.censored, np.nan, rows.y)
    seen = {
        "cases": cases,
        data.outcome.exposure_name: rows.exposure,
        "crude": cases / rows.exposure,
    }
    fitted = summarise(xr.DataArray(fitted_means(fit), dims=("draw", "row")), level).to_dataframe()
    table = pd.DataFrame(seen).astype({"cases": "Int64"}).join(fitted)
    return table.set_axis(data.row_index()[rows.index].to_flat_index().rename("row"))


def fitted_means(fit: Fit) -> np.ndarray:
    """Draw by observed row."""
    likelihood, posterior = fit.model.likelihood, posterior_of(fit)
    means = likelihood.mean(
        posterior["linear_predictor"].to_numpy(), likelihood.parameters(posterior)
    )
    return means.reshape(-1, means.shape[-1])
