"""Simulated people, with names, as each kind of `Observations`."""

import geopandas as gpd
import numpy as np
import pandas as pd
from shapely import box

import diseasemap as dm

t = dm.terms
AREAS = list("abcdef")
LONE = 123.456  # the measurement of the one person in area e, who also lives alone


def graph():
    x, y = np.divmod(np.arange(6), 2)
    squares = box(x * 1e4, y * 1e4, (x + 1) * 1e4, (y + 1) * 1e4)
    return dm.Neighbours.from_polygons(gpd.GeoDataFrame(index=AREAS, geometry=squares, crs=32631))


def people():
    """Thirty in each of four areas, at two sites each; one in the fifth; none in the last."""
    rng, site = np.random.default_rng(2), np.r_[np.arange(120) % 8, 8]
    rows = pd.DataFrame({"area": np.array(AREAS)[site // 2], "age": rng.uniform(5, 60, 121)})
    rows[["x", "y"]] = rng.uniform(5e5, 5.3e5, (9, 2)).round()[site]
    rows["year"], rows["days"] = 2001 + np.arange(121) // 8 % 3, rng.weibull(1.5, 121) * 90
    rows["ill"], rows["visits"] = rng.binomial(1, 0.45, 121), rng.poisson(3, 121)
    rows["level"] = np.r_[rng.normal(-2 + 0.05 * rows.age[:120] + 0.3 * site[:120]), LONE]
    rows["lead"] = ["<0.5" if z < 0.5 else z for z in np.exp(rows.level[:120])] + [LONE]
    rows.loc[3, "level"] = np.nan
    rows["name"] = rows.index = [f"Invented Person {k}" for k in range(121)]
    return rows


def in_areas(**columns):
    return dm.Observations(people(), area="area", graph=graph(), **columns)


def at_points(**columns):
    return dm.Observations(people(), x="x", y="y", crs=32631, **columns)


MODELS = {
    "people in areas": lambda: dm.compose(in_areas(positive="ill"), t.Linear("age"), t.BYM2()),
    "people in areas and years": lambda: dm.compose(
        in_areas(positive="ill", time="year"), t.IID(), t.RandomWalk()
    ),
    "visits in years": lambda: dm.compose(
        dm.Observations(people(), cases="visits", exposure="days", time="year"), t.RandomWalk()
    ),
    "levels at points": lambda: dm.compose(
        at_points(value="level", time="year"), t.Linear("age"), t.GaussianProcess(), t.RandomWalk()
    ),
    "lead in areas": lambda: dm.compose(
        in_areas(value="lead"), t.Linear("age"), t.IID(), family="lognormal"
    ),
    "survival at points": lambda: dm.compose(
        at_points(duration="days", event="ill"), t.Linear("age"), t.GaussianProcess()
    ),
}
