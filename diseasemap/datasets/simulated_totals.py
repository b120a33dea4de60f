"""Simulated totals by district, with the map of pixels that they were summed over."""

import numpy as np
import pandas as pd
import xarray as xr

from ..data_schemas import AreaCounts, Grid, Neighbours
from ..data_schemas.population.residents import residents
from . import landscape
from .dataset import Dataset
from .simulated import TERMS, check_scales, check_sizes

WIDTH_KM = 600
_PEOPLE = 50_000  # in a district, on average
_INTERCEPT = np.log(0.005)


def simulate_district_totals(
    areas: int = 60,
    *,
    pixels: int = 3000,
    months: int = 1,
    slope: float = 0.6,
    field_sd: float = 0.4,
    district_sd: float = 0.2,
    seed: int = 0,
) -> Dataset:
    """Simulate cases that arise in pixels and are reported by district, for `AreaCounts.over`.

    A pixel's log rate is an intercept, plus a slope times ``vegetation``, plus a smooth field and
    an effect of its district. Vegetation and people both vary within districts.

    Parameters
    ----------
    areas, pixels : int
        The number of districts, and about how many pixels they cover.
    months : int
        With more than one, the counts have the time ``month``, and a yearly cycle.
    slope, field_sd, district_sd : float
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Dataset
        With ``polygons`` (id ``district``), ``graph``, ``grid``, ``population`` and ``truth``,
        whose ``rate`` is each pixel's, before any cycle, and whose ``pattern`` is the part of its
        logarithm that the vegetation and the field make.

    Examples
    --------
    >>> example = dm.datasets.simulate_district_totals(seed=1)
    >>> fine = example.data.over(example.grid, population=example.population)
    """
    check_sizes(3, areas=areas)
    check_sizes(4 * areas, pixels=pixels)
    check_sizes(1, months=months)
    check_scales(zero=True, field_sd=field_sd, district_sd=district_sd)
    rng = np.random.default_rng(seed)
    country = landscape.outline(WIDTH_KM, rng)
    polygons, land = landscape.divide(country, areas, rng), landscape.raster(country, pixels)
    graph = Neighbours.from_polygons(polygons, id="district")
    centres = np.stack(np.meshgrid(land.x, land.y), axis=-1).reshape(-1, 2)

    def surface(range_km: float) -> xr.DataArray:
        values = landscape.random_field(centres, range_km, rng, smooth=True)
        return land.copy(data=values.reshape(land.shape))

    vegetation, field, crowding = surface(90), field_sd * surface(300), np.exp(surface(60))
    crowding = np.where(land.notnull(), crowding, np.nan)
    population = land.copy(data=crowding * areas * _PEOPLE / np.nansum(crowding))
    grid = Grid.from_rasters({"vegetation": vegetation}, within=polygons)
    people = residents(grid, graph.polygons, population, False).people.tocsr()

    smooth = np.exp(_INTERCEPT + slope * vegetation + field)
    smooth = smooth.sel(y=grid.y, x=grid.x, method="nearest").to_numpy()[grid.mask]
    own = np.exp(rng.normal(0, district_sd, areas))
    means, rate = own * (people @ smooth), np.full(grid.shape, np.nan)
    with np.errstate(invalid="ignore"):  # where nobody lives
        rate[grid.mask] = smooth * (own @ people) / people.sum(axis=0)

    cycle = np.exp(0.5 * np.sin(2 * np.pi * np.arange(months) / 12))
    table = pd.DataFrame(
        {
            "district": graph.ids.repeat(months),
            "people": people.sum(axis=1).repeat(months),
            "cases": rng.poisson(np.outer(means, cycle).ravel()),
        }
    )
    time = None
    if months > 1:
        time = "month"
        table[time] = np.tile(
            pd.period_range("2021-01", periods=months, freq="M").astype(str), areas
        )
    pattern = np.full(grid.shape, np.nan)
    pattern[grid.mask] = np.log(smooth) - _INTERCEPT
    truth = xr.Dataset(
        {"intercept": _INTERCEPT, "beta": ("covariate", [slope]), "rate": (("y", "x"), rate)},
        {"covariate": ["vegetation"], "y": grid.y, "x": grid.x},
    ).assign(pattern=(("y", "x"), pattern))
    return Dataset(
        title=f"Simulated totals of {areas} districts, over {grid.mask.sum():,} pixels",
        data=AreaCounts(
            table, graph, area="district", cases="cases", population="people", time=time
        ),
        table=table,
        polygons=polygons,
        graph=graph,
        grid=grid,
        population=population,
        truth=truth,
        **TERMS,
    )
