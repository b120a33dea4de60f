"""Totals over pixels: their speed on Madagascar, and their calibration on simulated counts.

speed        Processor time, as a ratio to the Laplace fit of West Africa's surveys in the same run.
calibration  Parameters are drawn from the prior, and counts from the sums, written here in NumPy.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import diseasemap as dm

from .published import madagascar_model
from .west_africa import best_model, read_survey

QUIET = {"seed": 1, "cores": 1, "progress": False}


def timed_fit(build, method):
    start = time.process_time()
    return dm.fit(build(), method=method, **QUIET), time.process_time() - start


def speed(options):
    example, survey = dm.datasets.madagascar(), read_survey(options.west_africa, 1)
    fine = example.data.over(example.grid, population=example.population)
    dm.fit(best_model(survey.take(np.arange(0, len(survey), 20))), method="laplace", **QUIET)
    yardstick = timed_fit(lambda: best_model(survey), "laplace")[1]
    print(f"West Africa, Laplace: {yardstick:.1f} s")
    published = pd.read_csv(Path(__file__).with_name("published.csv"), index_col="quantity")
    published = published[published["analysis"] == "madagascar"].drop("intercept")
    for method in options.methods:
        fit, seconds = timed_fit(lambda: madagascar_model(fine), method)
        slopes = fit.idata["posterior"]["beta"].mean(["chain", "draw"]).to_series()
        gaps = (slopes - published["published"].astype(float)) / published["sd"]
        print(f"Madagascar, {method}: {seconds:.1f} s, {seconds / yardstick:.1f} times as long")
        print(f"  converged: {fit.converged}; the slopes' gaps in sds: {gaps.round(2).to_dict()}")


def calibration(options):
    made = dm.datasets.simulate_district_totals(30, pixels=600, seed=0)
    fine = made.data.over(made.grid, population=made.population)
    pieces, rng = fine.support.rows, np.random.default_rng(0)
    x, area = pieces.table(["vegetation"]).to_numpy()[:, 0], pieces.indices["area"]
    to_pieces, km = fine.support.interpolation(pieces), fine.support.geometry.sites.distances()
    priors = {
        "intercept": dm.priors.Normal(-5, sd=0.5),
        "beta": dm.priors.Normal(0, sd=0.5),
        "spatial_sd": dm.priors.Uniform(0.1, 0.8),
        "range_km": dm.priors.Uniform(200, 600),
        "unstructured_sd": dm.priors.Uniform(0.05, 0.4),
    }
    terms = dm.terms.Linear("vegetation"), dm.terms.GaussianProcess(dm.Exact()), dm.terms.IID()
    ranks = []
    for run in range(options.runs):
        true = {"intercept": rng.normal(-5, 0.5), "beta": rng.normal(0, 0.5)}
        true |= {"spatial_sd": rng.uniform(0.1, 0.8), "range_km": rng.uniform(200, 600)}
        true["unstructured_sd"] = rng.uniform(0.05, 0.4)
        root = np.linalg.cholesky(np.exp(-3 * km / true["range_km"]))
        field = true["spatial_sd"] * root @ rng.standard_normal(len(km))
        own = rng.normal(0, true["unstructured_sd"], len(fine.graph))
        eta = true["intercept"] + true["beta"] * x + to_pieces @ field + own[area]
        true |= {"risk": fine.shares @ np.exp(eta), "field": field}
        table = made.table.assign(cases=rng.poisson(fine.weights * true["risk"]))
        counts = dm.AreaCounts(
            table, made.graph, area="district", cases="cases", population="people"
        )
        model = dm.compose(
            counts.over(made.grid, population=made.population), *terms, priors=priors
        )
        for method in options.methods:
            draws = 500 if method == "laplace" else 100
            fit = dm.fit(model, method=method, draws=draws, **QUIET | {"seed": run})
            posterior = fit.idata["posterior"]
            for name, value in true.items():
                below = (posterior[name].to_numpy() < value).mean(axis=(0, 1))
                covers = {f"{p:.0%}": np.mean(abs(below - 0.5) < p / 2) for p in (0.5, 0.9)}
                row = {"mean rank": below.mean(), **covers, "converged": fit.converged}
                ranks.append({"method": method, "quantity": name, **row})
    print(pd.DataFrame(ranks).groupby(["method", "quantity"]).mean().round(2))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["speed", "calibration"])
    parser.add_argument("--west-africa", type=Path, help="the folder with haematobium.csv")
    parser.add_argument("--methods", nargs="+", default=["laplace", "nuts"])
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    if options.part == "speed" and options.west_africa is None:
        parser.error("speed needs --west-africa.")
    warnings.simplefilter("ignore", dm.FitWarning)
    {"speed": speed, "calibration": calibration}[options.part](options)


if __name__ == "__main__":
    main()
