"""Densities, predictions and tables that a change of design must leave as they are.

The fits are the saved ones of format 2, whose draws are fixed. Each column of a result is frozen
as one weighted sum. A result may gain columns. If a frozen figure is shown to be wrong, write them
all again with ``python -m tests.test_frozen``, and check that no other has moved.
"""

import json
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
import pytest

import diseasemap as dm
from tests import compositions, small

FROZEN = Path(__file__).with_name("frozen.json")
SAVED = Path(__file__).parent / "fitting" / "storage" / "saved" / "format2"
FITS = sorted(file.stem for file in SAVED.glob("*.nc"))
pytestmark = pytest.mark.filterwarnings(
    "ignore::diseasemap.FitWarning", "ignore::diseasemap.DataWarning"
)


def log_densities(name):
    graph, rng = compositions.EVERY[name]().pymc, np.random.default_rng(0)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        start = graph.initial_point()
    logp = graph.compile_logp(mode=small.UNCOMPILED)
    # Slopes are on their covariates' own scales, so the steps are short.
    moved = ({k: v + rng.normal(0, 0.02, v.shape) for k, v in sorted(start.items())} for _ in "ab")
    return [float(logp(point)) for point in moved]


def digest(cells):
    if not pd.api.types.is_numeric_dtype(cells):
        return zlib.crc32(" ".join(map(str, cells)).encode())
    values = np.nan_to_num(cells.to_numpy(float, na_value=np.nan), nan=-7, posinf=7, neginf=-9)
    return float(f"{np.arcsinh(values) @ (2 + np.sin(np.arange(len(values)))):.8g}")


def answers(name):
    fit, seeded = dm.load(SAVED / f"{name}.nc", classes=compositions.OWN_CLASSES), {"seed": 1}
    data, seeded["progress"] = fit.model.data, False
    calls = {
        "predict": lambda: dm.predict(fit, thresholds=0.2, **seeded).to_dataframe(),
        "new rows": lambda: dm.predict(fit, data.table[::3], **seeded).to_dataframe(),
        "forecast": lambda: dm.predict(fit, ahead=2, **seeded).to_dataframe(),
        "total": lambda: dm.aggregate(fit, **seeded),
        "later total": lambda: dm.aggregate(fit, ahead=2, **seeded),
    }
    if isinstance(data, dm.SampleSurvey):  # which keeps no table of people
        del calls["new rows"]
    tables = dm.tables(fit, disclose=True)
    for what, call in calls.items():
        try:
            tables[what] = call()
        except dm.DataError:
            continue  # such as a forecast from data with no time
    # The order of parameters is no promise.
    tables["parameters"] = tables.get("parameters", pd.DataFrame()).sort_index()
    return {
        f"{what}: {column}": digest(cells)
        for what, table in tables.items()
        for column, cells in [("index", table.index.to_series().map(str)), *table.items()]
        if column != "geometry"
    }


@pytest.mark.parametrize("name", compositions.partly_slow(6))
def test_a_log_density_is_as_it_was(name):
    frozen = json.loads(FROZEN.read_text())["densities"][name]
    assert log_densities(name) == pytest.approx(frozen, rel=1e-8)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if k % 4 else n for k, n in enumerate(FITS)]
)
def test_predictions_and_tables_are_as_they_were(name):
    frozen, found = json.loads(FROZEN.read_text())["answers"][name], answers(name)
    assert {key: found.get(key) for key in frozen} == pytest.approx(frozen, rel=1e-5, abs=1e-5)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    every = {
        "densities": {name: log_densities(name) for name in compositions.EVERY},
        "answers": {name: answers(name) for name in FITS},
    }
    FROZEN.write_text(json.dumps(every, indent=0) + "\n")
