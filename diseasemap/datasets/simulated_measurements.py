"""Simulated measurements and survival times, with what they were drawn from."""

import numpy as np
import pandas as pd
import xarray as xr

from ..data_schemas import Grid, Neighbours, Observations
from . import landscape
from .dataset import Dataset
from .simulated import TERMS, check_scales, check_sizes

_WIDTH_KM, _DISTRICTS, _PIXELS = 400, 12, 1500
_FOLLOW_UP_DAYS = 1826


def simulate_wells(wells: int = 120, *, limit: float = 2.0, seed: int = 0) -> Dataset:
    """Simulate the arsenic in the wells of a made-up country, with a detection limit.

    ``log arsenic = 3 - 0.02 depth + field + noise``, in micrograms per litre and metres. The field
    has a variance of 0.8 and a range of 150 km, and the noise has an sd of 0.5.

    Parameters
    ----------
    wells : int
    limit : float
        A value below it is written as "<2".
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Dataset
        With ``polygons`` (id ``district``), a ``grid`` with no covariate, ``population`` and
        ``truth``.

    Examples
    --------
    >>> terms = dm.terms.Linear("depth"), dm.terms.GaussianProcess()
    >>> model = dm.compose(dm.datasets.simulate_wells(seed=1).data, *terms, family="lognormal")
    """
    check_sizes(3, wells=wells)
    check_scales(limit=limit)
    rng = np.random.default_rng(seed)
    intercept, slope, variance, range_km, noise_sd = 3.0, -0.02, 0.8, 150.0, 0.5
    country = landscape.outline(_WIDTH_KM, rng)
    polygons = landscape.divide(country, _DISTRICTS, rng)
    places = landscape.scatter(country, wells, rng)
    table = pd.DataFrame(places, columns=["lon", "lat"]).assign(depth=rng.integers(10, 100, wells))
    field = np.sqrt(variance) * landscape.random_field(places, range_km, rng)
    eta = intercept + slope * table["depth"].to_numpy() + field
    arsenic = np.exp(rng.normal(eta, noise_sd))
    table["arsenic"] = [f"<{limit:g}" if each < limit else f"{each:.4g}" for each in arsenic]

    blank = landscape.raster(country, _PIXELS)
    truth = {
        "intercept": intercept,
        "beta": pd.Series({"depth": slope}).rename_axis("covariate"),
        "spatial_variance": variance,
        "range_km": range_km,
        "noise_sd": noise_sd,
        "mean": ("row", np.exp(eta + noise_sd**2 / 2)),
    }
    return Dataset(
        title=f"Simulated arsenic in {wells:,} wells",
        data=Observations(table, value="arsenic", x="lon", y="lat"),
        table=table,
        polygons=polygons,
        grid=Grid.over(polygons, 8),
        population=blank.copy(data=blank.data + 1000).rename("population"),
        truth=xr.Dataset(truth),
        **TERMS,
    )


def simulate_survival(patients: int = 600, *, areas: int = 20, seed: int = 0) -> Dataset:
    """Simulate the survival of patients within districts, each followed for up to five years.

    The hazard is ``shape t^(shape - 1) exp(-7.5 + 0.03 age + structured[district])``, with t in
    days, a shape of 0.8, and an ICAR whose sd is 0.5.

    Parameters
    ----------
    patients, areas : int
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Dataset
        With ``polygons`` (id ``district``), ``graph`` and ``truth``.

    Examples
    --------
    >>> patients = dm.datasets.simulate_survival(seed=1).data
    >>> model = dm.compose(patients, dm.terms.Linear("age"), dm.terms.ICAR())
    """
    check_sizes(3, patients=patients, areas=areas)
    rng = np.random.default_rng(seed)
    intercept, slope, shape, sd = -7.5, 0.03, 0.8, 0.5
    polygons = landscape.divide(landscape.outline(_WIDTH_KM, rng), areas, rng)
    graph = Neighbours.from_polygons(polygons, id="district")
    structured, home = landscape.icar(graph, sd, rng), rng.integers(areas, size=patients)
    age = rng.integers(30, 90, patients)
    eta = intercept + slope * age + structured[home]
    death = (rng.exponential(size=patients) * np.exp(-eta)) ** (1 / shape)
    last_seen = rng.uniform(365, _FOLLOW_UP_DAYS, patients)
    table = pd.DataFrame({"district": graph.ids[home], "age": age})
    table["days"] = np.ceil(np.minimum(death, last_seen)).astype(int)
    table["died"] = (death <= last_seen).astype(int)

    truth = {
        "intercept": intercept,
        "beta": pd.Series({"age": slope}).rename_axis("covariate"),
        "shape": shape,
        "structured_sd": sd,
        "structured": pd.Series(structured, graph.ids.rename("area")),
    }
    return Dataset(
        title=f"Simulated survival of {patients:,} patients in {areas:,} districts",
        data=Observations(table, duration="days", event="died", area="district", graph=graph),
        table=table,
        polygons=polygons,
        graph=graph,
        truth=xr.Dataset(truth),
        **TERMS,
    )
