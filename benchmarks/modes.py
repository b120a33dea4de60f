"""Whether the search finds the same modes, with the same masses, whatever the seed.

    python -m benchmarks.modes [CASE ...]

A mode counts as lost if it has 0.1% of the mass in some run, and under a tenth of that in another.
"""

import sys

import numpy as np
from rich.progress import track

from diseasemap.fitting.engine.approximation.exploration import explore
from diseasemap.fitting.engine.system import System
from diseasemap.fitting.parallel import Workers

from . import cases

SEEDS = 20


def masses(case):
    """Seed by mode, for the modes of the run that found most."""
    system = System(cases.CASES[case]())
    with Workers(system) as workers, np.errstate(all="ignore"):
        runs = [
            explore(system, workers, np.random.default_rng([seed, 0]), lambda _: None)
            for seed in track(range(SEEDS), case)
        ]
    fullest = max(runs, key=lambda run: len(run.modes.weights))
    return np.array([fullest.mode_shares(run.points, run.weights) for run in runs])


def main(names):
    cases.require_data()
    lost = 0
    for case in names or cases.CASES:
        table = masses(case)
        low, high = (each[table.max(0) >= 0.001] for each in (table.min(0), table.max(0)))
        lost += np.sum(low < high / 10)
        print(case, *(f"{a:.1%}-{b:.1%}" for a, b in zip(low, high, strict=True)), flush=True)
    print(f"Modes lost: {lost}")
    return int(lost > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
