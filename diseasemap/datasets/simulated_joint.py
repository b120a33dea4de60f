"""Simulated surveys and clinic counts of one disease, for a model of several outcomes."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from ..data_schemas import AreaCounts, PointSurvey
from .dataset import Dataset
from .simulated import TERMS, check_sizes
from .simulated_totals import simulate_district_totals

_LOGIT = -1.0  # of the prevalence where the clinics' rate is that of their intercept
_EXAMINED = 40


def simulate_surveys_and_clinics(
    villages: int = 60, *, districts: int = 40, pixels: int = 2000, seed: int = 0
) -> Dataset:
    """Simulate village surveys, and district totals from clinics, over one map of risk.

    Both follow ``vegetation`` and one smooth field. The clinics also report more of their cases in
    some districts than in others.

    Parameters
    ----------
    villages, districts, pixels : int
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Dataset
        Its ``data`` is a dict of ``surveys`` and ``clinics``, whose counts are sums over ``grid``.
        ``table`` has the surveys, and ``truth`` each pixel's ``prevalence``.

    Examples
    --------
    >>> example, t = dm.datasets.simulate_surveys_and_clinics(seed=1), dm.terms
    >>> model = dm.compose(example.data, t.Linear("vegetation"), t.Shared(t.GaussianProcess()))
    """
    check_sizes(3, villages=villages)
    totals = simulate_district_totals(districts, pixels=pixels, field_sd=0.7, seed=seed)
    grid, truth, rng = totals.grid, totals.truth, np.random.default_rng([seed, 1])
    assert grid is not None and truth is not None and totals.population is not None
    assert isinstance(totals.data, AreaCounts)
    prevalence = expit(_LOGIT + truth["pattern"])
    row, column = np.nonzero(grid.mask)
    chosen = rng.choice(len(row), villages, replace=villages > len(row))
    table = pd.DataFrame({"x": grid.x[column[chosen]], "y": grid.y[row[chosen]]})
    table["vegetation"] = grid.table()["vegetation"].to_numpy()[chosen]
    table["examined"] = _EXAMINED
    table["positive"] = rng.binomial(_EXAMINED, prevalence.to_numpy()[grid.mask][chosen])
    survey = PointSurvey(table, positive="positive", examined="examined", crs=grid.crs)
    return Dataset(
        title=f"Simulated surveys of {villages} villages, and totals of {districts} districts",
        data={  # type: ignore[arg-type]
            "surveys": survey,
            "clinics": totals.data.over(grid, population=totals.population),
        },
        table=table,
        polygons=totals.polygons,
        graph=totals.graph,
        grid=grid,
        population=totals.population,
        truth=xr.Dataset({"prevalence": prevalence, "rate": truth["rate"]}),
        **TERMS,
    )
