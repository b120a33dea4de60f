import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import diseasemap as dm
from tests import small
from tests.models.published.test_densities import ICAR, leroux
from tests.small import assert_normal, random_points, repeated

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dm.areal(small.survey()), "AreaCounts"),
        (lambda: dm.village_logit(small.site_table()), "PointSurvey"),
        (lambda: dm.areal(small.counts(), spatial="car"), "'bym2'"),
        (lambda: dm.areal(small.two_diseases()), "shared_component"),
        (lambda: dm.shared_component(small.counts()), "2 disease"),
        (lambda: dm.shared_component(small.two_diseases(), overall={"one": 3}), "overall"),
        (lambda: dm.varying_coefficients(small.counts(), "x", varying="w"), "'w'"),
        (lambda: dm.varying_coefficients(small.counts(small.count_table()[::4])), "two times"),
        (
            lambda: dm.varying_coefficients(
                small.counts(small.count_table().assign(cases=0)), paper=True
            ),
            "no case",
        ),
        (lambda: dm.areal(small.counts(small.count_table().eval("w = 2 * x")), "x + w"), "'w'"),
        (lambda: dm.village_logit(small.survey(small.site_table().assign(x=1)), "x"), "'x'"),
        (lambda: dm.village_logit(small.survey(), sensitivity=80), "at most 1"),
        (lambda: dm.village_logit(small.survey(), sensitivity="n"), "Column 'n'"),
        (lambda: dm.village_logit(small.survey(), sensitivity=0.8, specificity=0.1), "exceed 1"),
        (lambda: dm.village_logit(small.survey(small.site_table()[:2])), "3 distinct sites"),
    ],
)
def test_mistakes_are_explained_when_the_model_is_built(build, message):
    with pytest.raises(dm.DataError, match=message):
        build()


def test_a_binomial_refuses_more_cases_than_people():
    table = small.count_table()
    table.loc[9, "cases"] = 5000
    with pytest.warns(dm.DataWarning), pytest.raises(dm.DataError, match=r"\['c'\]"):
        dm.areal(small.counts(table), likelihood="binomial")


def test_sites_a_millimetre_apart_do_not_set_the_decays_bound():
    table = small.site_table()
    table.loc[15, "lon"] += 1e-8
    assert dm.village_logit(small.survey(table)).priors == dm.village_logit(small.survey()).priors


def test_the_log_link_has_no_density_above_a_prevalence_of_one():
    graph = small.MODELS["shared"]().pymc
    point = graph.initial_point() | {"intercept": np.array([0.0, 4.0])}
    assert graph.compile_logp(mode="FAST_COMPILE")(point) == -np.inf


def test_only_the_named_slopes_vary():
    model = dm.varying_coefficients(small.counts(), "x + w", varying=["w"])
    (values,) = small.random_values(model, 1)
    assert (values["slope"][:, 0] == values["beta"][0]).all()
    assert values["slope"][:, 1].std() > 0


def test_slopes_are_recorded_by_area_however_few_vary():
    def varying(formula, chosen=None):
        return dm.varying_coefficients(small.counts(), formula, varying=chosen)

    (values,) = small.random_values(model := varying("x + w", []), 1)
    assert values["slope"].tolist() == [values["beta"].tolist()] * 8
    assert model.equation == varying("x + w", "").equation
    assert "slope" not in model.equation
    assert varying("x + w", "w + x").equation == varying("x + w").equation
    assert "No slope varies" in " ".join(varying("offset(x)").notes)


def test_a_model_is_built_apart_from_any_open_one_and_survives_pickling():
    with pm.Model() as outer:
        model = small.MODELS["knots"]()
    assert not outer.named_vars
    copy = pickle.loads(pickle.dumps(model))
    assert next(random_points(copy, 1))[0] == next(random_points(model, 1))[0]


@pytest.mark.parametrize(
    "edit",
    [
        lambda graph: pm.Potential("pull", -(graph["intercept"] ** 2)),
        lambda graph: pm.Normal("extra", graph["intercept"], observed=1.0),
        lambda graph: graph.rvs_to_values[graph["y"]].data.fill(0),
    ],
)
def test_edits_are_noticed(edit):
    model = small.MODELS["village"]()
    model.pymc.initial_point()
    assert not model.edited
    with model.pymc:
        edit(model.pymc)
    assert model.edited


@pytest.mark.parametrize("name", ["varying", "shared", "shared_tied", "vecchia"])
def test_replicates_follow_the_likelihood(name):
    likelihood, rng = small.MODELS[name]().likelihood, np.random.default_rng(0)
    inputs = {"size": 3.0, "sensitivity": 0.8, "specificity": 0.9}
    inputs = {key: inputs[key] for key in likelihood.inputs}
    draws = likelihood.simulate(np.full(5000, -1.0), 12, inputs, rng)
    expected = 5000 * np.exp(likelihood.log_probability(np.arange(7), -1.0, 12, inputs))
    observed = np.bincount(np.minimum(draws, 7), minlength=8)
    assert stats.chisquare(observed, [*expected, 5000 - expected.sum()]).pvalue > 0.001


def test_a_forecast_continues_a_second_order_walk_and_its_interaction():
    model = dm.areal(small.counts(), spatial="icar", trend="rw2", interaction="IV")
    p, fit = repeated(model, 3000)
    ahead = np.log(dm.predict(fit, ahead=2, joint=True, seed=0)["draws"])
    last, before = np.log(p["risk"][:, -1]), np.log(p["risk"][:, -2])
    step = p["time_sd"] ** 2 + p["interaction_sd"] ** 2 * ICAR
    assert ahead["time"].values.tolist() == [2005, 2006]
    assert_normal(ahead.values[..., 1], last + 2 * (last - before), 5 * step)


def test_a_forecast_of_an_autoregressive_field_uses_new_covariates():
    model = dm.areal(small.counts(), "x", spatial="leroux_ar1")
    p, fit = repeated(model, 3000)
    later = pd.DataFrame({"area": small.AREAS, "year": 2005, "x": np.linspace(-1, 1, 8)})
    ahead = np.log(dm.predict(fit, later, ahead=1, joint=True, seed=0)["draws"])
    mean = p["intercept"] + p["beta"] * later.x + p["time_correlation"] * p["spatial"][:, -1]
    assert_normal(
        ahead.values[..., 0], mean, p["spatial_sd"] ** 2 * leroux(p["spatial_correlation"])
    )
    with pytest.raises(dm.DataError, match="'x'"):
        dm.predict(fit, ahead=1)
