"""Kriging a continent: speed, error and memory, against a plain NumPy loop over draws.

    python benchmarks/kriging.py              # the whole table
    python benchmarks/kriging.py --pixels 20000 --draws 200

The survey and the posterior draws are simulated. Each case runs in a process of its own on one
thread, so that its peak memory is its own.
"""

import argparse
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import linalg
from scipy.special import expit
from threadpoolctl import threadpool_limits

import diseasemap as dm

WEST, SOUTH, EAST, NORTH = -16, 4, 14, 20
THRESHOLDS = [0.1, 0.5]


def support_of(model):
    return model.total.parts[-1].field.support


def simulated_fit(field, draws):
    """Draws that scatter around one field, with ranges from about 250 to 1,400 km."""
    rng = np.random.default_rng(0)
    xy = rng.uniform([WEST, SOUTH], [EAST, NORTH], (1500, 2))
    table = pd.DataFrame({"lon": xy[:, 0], "lat": xy[:, 1], "z": rng.normal(size=1500), "n": 50})
    table["pos"] = rng.binomial(50, rng.beta(1, 3, 1500))
    survey = dm.PointSurvey(table, positive="pos", examined="n", x="lon", y="lat")
    model = dm.subset_gp(survey, covariates="z", field=field, paper=True)
    support = support_of(model)
    truth = np.linalg.cholesky(3 * np.exp(-support.distances() / 200)) @ rng.normal(
        size=len(support)
    )
    shape, both = (2, draws // 2), ("chain", "draw")
    posterior = {
        "intercept": (both, rng.normal(-1.5, 0.2, shape)),
        "beta": ((*both, "covariate"), rng.normal(0.4, 0.05, (*shape, 1))),
        "spatial_variance": (both, rng.lognormal(np.log(3), 0.2, shape)),
        "decay": (both, rng.lognormal(np.log(1 / 200), 0.25, shape)),
        "field": ((*both, "knot"), rng.normal(truth, 0.3, (*shape, len(support)))),
    }
    return dm.Fit(model, xr.DataTree.from_dict({"posterior": xr.Dataset(posterior)}))


def simulated_raster(pixels):
    height = round(np.sqrt(pixels * (NORTH - SOUTH) / (EAST - WEST)))
    lon, lat = np.linspace(WEST, EAST, round(pixels / height)), np.linspace(NORTH, SOUTH, height)
    return xr.DataArray(np.sin(lat)[:, None] * np.cos(lon), {"lat": lat, "lon": lon})


def loop_over_draws(fit, grid, tile_size=50_000):
    """The baseline. Distances are computed only once, and tiles keep it within memory."""
    posterior = fit.idata.posterior.to_dataset().stack(sample=("chain", "draw"))
    knots, places = support_of(fit.model), grid._locations()
    decays, z = posterior["decay"].values, grid.table()["z"].to_numpy()
    among = knots.distances()
    coefficients = [
        linalg.solve(np.exp(-decay * among), field, assume_a="pos")
        for decay, field in zip(decays, posterior["field"].values.T, strict=True)
    ]
    summaries = []
    for start in range(0, len(places), tile_size):
        tile = slice(start, start + tile_size)
        km = places[tile].distances(knots)
        eta = (posterior["intercept"].values + z[tile, None] * posterior["beta"].values[0]).T.copy()
        for draw, decay in enumerate(decays):
            eta[draw] += np.exp(-decay * km) @ coefficients[draw]
        p = expit(eta).T
        rows = [p.mean(axis=1), p.std(axis=1, ddof=1), *np.quantile(p, [0.5, 0.025, 0.975], axis=1)]
        summaries.append([*rows, *((p > value).mean(axis=1) for value in THRESHOLDS)])
    return np.hstack(summaries)[:5]


def tuned_loop(fit, grid):
    """The same loop, in tiles small enough to stay in the processor's cache."""
    return loop_over_draws(fit, grid, tile_size=500)


def predict(fit, grid):
    found = dm.predict(fit, grid, thresholds=THRESHOLDS, seed=1, cores=1, progress=False)
    return np.array(
        [found[name].values.ravel() for name in ("mean", "sd", "median", "lower", "upper")]
    )


def aggregate(fit, grid):
    boxes = [shapely.box(x, SOUTH, x + 2, NORTH) for x in range(WEST, EAST, 2)]
    regions = gpd.GeoDataFrame({"id": range(len(boxes))}, geometry=boxes, crs=4326)
    people = xr.DataArray(np.ones(grid.shape), {"lat": grid.y, "lon": grid.x})
    dm.aggregate(fit, grid, regions, id="id", population=people, seed=1, progress=False)


def measure(task, field, pixels, draws):
    warnings.simplefilter("ignore", dm.FitWarning)
    fit = simulated_fit(field, draws)
    grid = dm.Grid.from_rasters({"z": simulated_raster(pixels)})
    with threadpool_limits(1):
        task(fit, dm.Grid.from_rasters({"z": simulated_raster(100)}))  # compiles, and imports
        start = time.perf_counter()
        result = task(fit, grid)
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pixels", type=int, default=220_000)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    n, knots, vecchia = options.pixels, dm.Knots(150), dm.Vecchia()

    def run(label, task, field, pixels):
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            seconds, gb, result = pool.submit(measure, task, field, pixels, options.draws).result()
        print(f"| {label} | {pixels:,} | {seconds:.1f} | {gb:.2f} |", flush=True)
        return seconds, gb, result

    print(f"| {options.draws:,} draws | pixels | seconds | peak GB |\n|---|---|---|---|")
    loop, _, exact = run("NumPy loop over draws, 150 knots", loop_over_draws, knots, n)
    tuned = run("the same in cache-sized tiles", tuned_loop, knots, n)[0]
    ours, memory, found = run("`predict`, 150 knots", predict, knots, n)
    large, large_memory, _ = run("`predict`, 150 knots", predict, knots, 10 * n)
    run("`aggregate`, 150 knots", aggregate, knots, n)
    run("`predict`, Vecchia on 1,500 sites", predict, vecchia, n)
    small_joint = run("`aggregate`, Vecchia on 1,500 sites", aggregate, vecchia, n // 10)[0]
    joint = run("`aggregate`, Vecchia on 1,500 sites", aggregate, vecchia, n)[0]

    print("\n| measure | target | found |\n|---|---|---|")
    print(f"| speed over the loop | 10 times or more | {loop / ours:.1f} |")
    print(f"| speed over the loop in cache-sized tiles | | {tuned / ours:.1f} |")
    print(f"| largest error in prevalence | at most 0.001 | {np.abs(found - exact).max():.1g} |")
    print(f"| peak memory | under 2 GB | {memory:.2f} |")
    print(f"| time for 10 times the pixels | at most 12 times | {large / ours:.1f} |")
    print(
        f"| memory for 10 times the pixels | about the same | {large_memory / memory:.2f} times |"
    )
    print(f"| joint draws of 10 times the pixels | about 10 times | {joint / small_joint:.1f} |")


if __name__ == "__main__":
    main()
