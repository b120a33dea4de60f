"""Files that commit b0a559c wrote, from simulated data. They are never made again.

They hold each model of tests/compositions.py as it then was, and others with bare defaults. Their
draws are arbitrary points. ``as_written.json`` has what that release made of each file.
"""

import json
import shutil
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr

import diseasemap as dm
from diseasemap.fitting.storage.values import decode
from tests import compositions, small

SAVED = Path(__file__).parent / "saved" / "format2"
AS_WRITTEN = json.loads((SAVED / "as_written.json").read_text())
pytestmark = [
    pytest.mark.filterwarnings("ignore::diseasemap.FitWarning"),
    pytest.mark.filterwarnings("ignore::diseasemap.DataWarning"),
]


@pytest.mark.parametrize("name", AS_WRITTEN)
def test_a_fit_opens_as_the_model_that_it_was(name):
    file, then = SAVED / f"{name}.nc", AS_WRITTEN[name]
    fit, saved = dm.load(file, classes=compositions.OWN_CLASSES), az.from_netcdf(file)
    assert fit.model.equation == then["equation"]
    priors = json.loads(saved["diseasemap"]["model"].item())["resolved"]["priors"]
    assert dict(fit.model.priors) == decode(priors)
    for variable, draws in saved["posterior"].data_vars.items():
        if draws.size:
            xr.testing.assert_equal(fit.idata["posterior"][variable], draws)
    densities = [logp for logp, _ in small.random_points(fit.model, 3)]
    np.testing.assert_allclose(densities, then["log_density"], rtol=1e-9)
    means = dm.predict(fit, seed=1, cores=1, progress=False)["mean"].to_numpy().ravel()[:6]
    np.testing.assert_allclose(means, then["mean"], rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("name", ["bare_areal_by_month", "bare_village_logit_in_time", "bym2"])
def test_it_stays_that_model_when_it_is_rebuilt_or_saved_again(name, tmp_path):
    fit = dm.load(SAVED / f"{name}.nc")
    fit.save(tmp_path / "again.nc")
    for model in (fit.model.with_data(fit.model.data), dm.load(tmp_path / "again.nc").model):
        assert (model.equation, model.priors) == (fit.model.equation, fit.model.priors)
        assert list(model.graph.named_vars) == list(fit.model.graph.named_vars)


t = dm.terms
FIRST_DRAWS = json.loads((SAVED / "first_draws.json").read_text())
CALLS = {
    "areal": lambda: dm.areal(small.counts()),
    "village_logit": lambda: dm.village_logit(small.survey(), "x"),
    "compose": lambda: dm.compose(compositions.counted(), t.Linear("x"), t.Group("g")),
    "shared_component": lambda: dm.shared_component(small.two_diseases()),
    "shared_with_slope": lambda: dm.shared_component(small.two_diseases()).add(
        t.Linear("x"), priors={"beta": dm.priors.HalfNormal(sd=1)}
    ),
    "fields": lambda: dm.compose(
        compositions.villages(), t.GaussianProcess(), t.Varying("x", t.GaussianProcess())
    ),
    "penalised": lambda: dm.subset_gp(
        small.survey(), "x", field=dm.Vecchia(3), nugget=True, priors="pc"
    ),
    "second_order": lambda: dm.areal(small.counts(), "s(x)", trend="rw2", interaction="II").add(
        t.Smooth("w")
    ),
    "one_year": lambda: dm.areal(small.counts(small.count_table().query("year == 2001"))),
}


@pytest.mark.parametrize("name", FIRST_DRAWS)
def test_a_checkpoint_opens_with_the_call_that_made_it(name):
    fit = dm.load(SAVED / f"{name}.checkpoint", model=CALLS[name]())
    first = fit.idata["posterior"].to_dataset().isel(chain=[0], draw=[0])
    for variable, values in FIRST_DRAWS[name].items():
        np.testing.assert_allclose(np.ravel(first[variable])[:3], values)
    model = fit.model
    free = model.draws(first[[variable.name for variable in model.graph.free_RVs]])
    np.testing.assert_allclose(free[model.predictor.value], first["linear_predictor"][0])


@pytest.mark.parametrize(("name", "resumed"), [("one_year", True), ("areal", False)])
def test_a_checkpoint_is_resumed_only_if_its_call_builds_the_same_model(name, resumed, tmp_path):
    path = shutil.copy(SAVED / f"{name}.checkpoint", tmp_path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = dm.fit(CALLS[name](), draws=8, chains=2, cores=1, progress=False, checkpoint=path)
    assert any("older diseasemap" in str(each.message) for each in caught) != resumed
    first = float(fit.idata["posterior"]["intercept"][0, 0])
    assert (first == pytest.approx(FIRST_DRAWS[name]["intercept"][0])) == resumed
