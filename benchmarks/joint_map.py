"""Whether surveys and clinic counts together make a better map than either alone. All simulated.

python -m benchmarks.joint_map [COUNTRIES]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from rich.progress import track
from scipy.special import logit

import diseasemap as dm

t = dm.terms


def errors(seed):
    """The root mean square errors of each map, on the scale of its link."""
    example = dm.datasets.simulate_surveys_and_clinics(40, districts=40, pixels=1200, seed=seed)
    surveys, clinics = example.data.values()
    slope, field = t.Linear("vegetation"), t.GaussianProcess(dm.Vecchia(kernel="matern32"))
    options = {"method": "laplace", "seed": seed, "cores": 1, "progress": False}
    joint = dm.compose(example.data, slope, t.Shared(field), t.Only("clinics", t.IID()))
    together = dm.fit(joint, **options)

    def error(fit, truth, link):
        found = dm.predict(fit, example.grid, seed=1, cores=1, progress=False)["median"]
        return float(np.sqrt(((link(found) - link(example.truth[truth])) ** 2).mean()))

    alone = dm.compose(surveys, slope, field), dm.compose(clinics, slope, field, t.IID())
    return {
        ("prevalence", "alone"): error(dm.fit(alone[0], **options), "prevalence", logit),
        ("prevalence", "joint"): error(together.of("surveys"), "prevalence", logit),
        ("rate", "alone"): error(dm.fit(alone[1], **options), "rate", np.log),
        ("rate", "joint"): error(together.of("clinics"), "rate", np.log),
    }


def comparison(countries):
    with warnings.catch_warnings(action="ignore"):
        table = pd.DataFrame([errors(seed) for seed in track(range(countries), "Countries")])
    return table.set_axis(pd.MultiIndex.from_tuples(table.columns), axis=1)


if __name__ == "__main__":
    found = comparison(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    gain = found.xs("alone", axis=1, level=1) - found.xs("joint", axis=1, level=1)
    print(found.mean().unstack().assign(gain=gain.mean(), se=gain.sem(), wins=(gain > 0).sum()))
