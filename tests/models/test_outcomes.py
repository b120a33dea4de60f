"""Several outcomes in one model, on simulated data."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit

import diseasemap as dm
from benchmarks import joint_map
from diseasemap.fitting.engine.system import System
from tests import compositions, small

t = dm.terms
QUICK = {"method": "laplace", "seed": 1, "cores": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::diseasemap.FitWarning")


def sites(seed, count=14):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"lon": rng.uniform(0, 2, count), "lat": rng.uniform(9, 11, count)})
    table["x"], table["n"] = rng.normal(size=count), rng.integers(10, 40, count)
    table["year"] = 2000 + seed + rng.integers(0, 3, count)
    table["grams"], table["days"] = rng.normal(3000, 500, count), rng.gamma(2, 200, count)
    return table.assign(y=rng.binomial(table.n, 0.3), died=rng.random(count) < 0.7)


def survey(seed, **more):
    return dm.PointSurvey(sites(seed), positive="y", examined="n", x="lon", y="lat", **more)


def measured(seed, **outcome):
    return dm.Observations(sites(seed), x="lon", y="lat", **outcome)


def beside_clinics():
    made = dm.datasets.simulate_surveys_and_clinics(30, districts=9, pixels=200, seed=1)
    return dm.compose(
        made.data, t.Linear("vegetation"), t.Shared(t.GaussianProcess()), t.Only("clinics", t.IID())
    )


JOINT = {
    "species": lambda: dm.compose(
        {"a": survey(1), "b": survey(2)}, t.Linear("x"), t.Shared(t.GaussianProcess()), t.Nugget()
    ),
    "tests": lambda: dm.compose(
        {"smear": survey(1), "dipstick": survey(1)},
        t.Shared(t.Intercept(), loadings=False),
        t.Shared(t.Linear("x"), loadings=False),
        t.Shared(t.GaussianProcess(dm.Vecchia(4)), loadings=False),
        t.Shared(t.Nugget(), loadings=False),
        family={
            "smear": dm.families.Binomial(sensitivity=dm.priors.Beta(30, 20)),
            "dipstick": dm.families.Binomial(sensitivity=dm.priors.Beta(45, 5), specificity=0.9),
        },
    ),
    "mixed": lambda: dm.compose(
        {
            "ill": survey(1, time="year"),
            "weight": measured(2, value="grams", time="year"),
            "life": measured(3, duration="days", event="died", time="year"),
        },
        t.Shared(t.RandomWalk()),
        t.Correlated(t.GaussianProcess()),
        t.Only("life", t.Linear("x")),
    ),
    "areas": lambda: dm.compose(
        {"hidden": small.suppressed_counts(), "plain": small.counts()},
        t.Shared(t.BYM2()),
        t.RandomWalk(),
        family={"hidden": "poisson", "plain": "binomial"},
    ),
    "clinics": beside_clinics,
}


def at_random(name, count=6):
    model = JOINT[name]()
    return small.fit_of(model, small.random_values(model, count))


def test_the_density_is_that_of_the_equation():
    model = dm.compose(
        {"ill": survey(1), "weight": measured(2, value="grams")},
        t.Linear("x"),
        t.Shared(t.Group("year")),
        family={"ill": "binomial"},
    )
    fit = small.fit_of(model, small.random_values(model, 2))
    draw = fit.idata["posterior"].to_dataset().isel(chain=0, draw=1)

    def eta(name, table, loading):
        shared = draw["shared"].sel(shared_level=table.year.to_numpy()).to_numpy()
        return (
            draw[f"{name}_intercept"].item()
            + draw[f"{name}_beta"].item() * table.x
            + loading * shared
        )

    ill, weight, delta = sites(1), sites(2), draw["delta"].item()
    mean = eta("weight", weight, weight.grams.std(ddof=0) / delta)
    expected = np.r_[
        stats.binom.logpmf(ill.y, ill.n, expit(eta("ill", ill, delta))),
        stats.norm.logpdf(weight.grams, mean, draw["weight_noise_sd"].item()),
    ]
    np.testing.assert_allclose(fit.idata["log_likelihood"]["y"][0, 1], expected)
    np.testing.assert_allclose(fit.of("weight").idata["log_likelihood"]["y"][0, 1], expected[14:])
    in_pymc = small.random_values(model, 2, seen=model.graph.observedlogp)[1]["seen"]
    assert in_pymc == pytest.approx(expected.sum())


def test_a_dict_of_diseases_has_the_density_of_one_table_of_them():
    counts, terms = small.two_diseases(), (t.Shared(t.BYM2()), t.IID())
    together = dm.compose(counts, *terms, family="poisson")
    apart = dm.compose(counts, *terms, family=dict.fromkeys(counts.diseases, "poisson"))
    (point,) = small.random_values(together, 1)
    values = {each.name: point.get(each.name) for each in apart.graph.free_RVs}
    for k, name in enumerate(counts.diseases):
        values |= {f"{name}_{own}": point[own][k] for own in ("intercept", "unstructured_sd")}
        values[f"{name}_unstructured_raw"] = point[f"unstructured_{k + 1}_raw"]
    one, other = small.fit_of(together, [point] * 2), small.fit_of(apart, [values] * 2)
    for name in counts.diseases:
        expected = dm.predict(one)["mean"].sel(disease=name)
        np.testing.assert_allclose(dm.predict(other, outcome=name)["mean"], expected)


def test_a_term_for_one_disease_leaves_the_others_alone():
    model = dm.compose(
        compositions.three_diseases(), t.Only("two", t.Linear("x")), t.Only("one", t.IID())
    )
    risk = dm.predict(small.repeated(model, 2)[1])["mean"]
    assert (risk.std("area") > 1e-12).to_numpy().tolist() == [True, True, False]


@pytest.mark.parametrize("name", JOINT)
def test_each_outcome_is_predicted_as_it_was_fitted_and_after_saving(name, tmp_path):
    fit = at_random(name)
    fit.save(tmp_path / "fit.nc")
    again = pickle.loads(pickle.dumps(dm.load(tmp_path / "fit.nc")))
    assert again.model.with_priors(fit.model.priors).priors == fit.model.priors
    for outcome, model in fit.model.outcomes.items():
        own = fit.of(outcome).idata["posterior"].to_dataset()
        means = model.likelihood.mean(
            own["linear_predictor"].values, model.likelihood.parameters(own)
        )
        weights = model.data.weights[model.outcome.index]
        expected = np.average(means[0].mean(axis=0), weights=weights)
        if model.data.outcome.observed.all():
            total = dm.aggregate(again, regions="all", outcome=outcome, seed=1)
            assert total["mean"].item() == pytest.approx(expected, rel=2e-3)
            assert total.attrs["outcome"] == outcome
    assert len(fit.summary()) >= len(fit.model.priors)
    with pytest.raises(dm.DataError, match="Name one"):
        dm.predict(fit)


@pytest.mark.parametrize("name", JOINT)
def test_the_engine_has_the_likelihood_of_the_graph(name):
    fit = at_random(name, 2)
    model, draws = fit.model, fit.model.draws(fit.idata["posterior"].to_dataset())
    system, eta = System(model), fit.idata["posterior"]["linear_predictor"].to_numpy()
    zero = system.likelihood.own_eta(0 * eta, draws)
    standard = (eta - zero) / (system.likelihood.own_eta(0 * eta + 1, draws) - zero)
    density = system.density.given([draws[each][0] for each in system.density.random])
    logp, slope = density(standard[0, :1])
    np.testing.assert_allclose(logp[0], fit.idata["log_likelihood"]["y"][0, 0], rtol=1e-7)
    change = density(standard[0, :1] + 1e-5)[0] - density(standard[0, :1] - 1e-5)[0]
    np.testing.assert_allclose(slope, change / 2e-5, rtol=1e-4, atol=1e-5)


def test_either_is_from_draws_that_share_the_field():
    model = dm.compose(
        {"a": survey(1), "b": survey(2)}, t.Shared(t.GaussianProcess(), loadings=False), t.Nugget()
    )
    point, fit = small.repeated(model, 200)
    places, options = sites(5, 4), {"joint": True, "nugget": "omit", "seed": 1}
    a, b, either = (
        dm.predict(fit, places, outcome=o, **options)["draws"] for o in ("a", "b", ["a", "b"])
    )
    gap = np.log(a / (1 - a)) - np.log(b / (1 - b))
    assert a.std("draw").min() > 1e-3
    np.testing.assert_allclose(gap, point["a_intercept"] - point["b_intercept"], atol=1e-3)
    np.testing.assert_allclose(either, a + b - a * b, rtol=1e-5)


@pytest.mark.parametrize(
    ("data", "term", "message"),
    [
        (small.counts, t.Shared(t.GaussianProcess()), "cannot share GaussianProcess"),
        (compositions.counted, t.Shared(t.BYM2()), "cannot share BYM2.*in common the columns"),
        (compositions.counted, t.Linear("lon"), "For the outcome 'b'.*Only"),
        (compositions.counted, t.Only("c", t.IID()), "outcomes are 'a', 'b'"),
        (compositions.counted, t.Shared(t.Intercept(), loadings=False), "same link"),
        (small.two_diseases, t.Linear("x"), "one outcome"),
        (lambda: survey(2), t.GaussianProcess(dm.Knots(4)), "no knots"),
    ],
)
def test_what_the_outcomes_cannot_have_is_refused(data, term, message):
    with pytest.raises(dm.DataError, match=message):
        dm.compose({"a": survey(1), "b": data()}, term)


def test_a_prior_is_for_one_outcome_or_for_all():
    narrow, wide = dm.priors.Normal(0, sd=1), dm.priors.Normal(0, sd=3)
    data = {"a": survey(1), "b": survey(2), "c": survey(3)}
    model = dm.compose(data, t.Linear("x"), priors={"beta": narrow, "b_beta": wide})
    assert [model.priors[f"{name}_beta"] for name in data] == [narrow, wide, narrow]
    with pytest.raises(dm.DataError, match="no parameter 'd_beta'"):
        model.with_priors({"d_beta": wide})


def test_validation_holds_out_one_outcome_and_keeps_the_other():
    scores = dm.validate(
        JOINT["species"](), outcome="b", holdout=0.3, method="laplace", seed=1, progress=False
    )
    held = scores.predictions
    assert held["cases"].tolist() == sites(2).y[held.index].tolist() and len(held) == 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tests", "mixed", "areas"])
def test_the_posterior_is_that_of_pymc(name):
    model = JOINT[name]()
    ours = dm.fit(model, seed=1, cores=1, progress=False)
    with model.pymc:
        idata = pm.sample(
            1000, chains=2, cores=1, target_accept=0.95, random_seed=1, progressbar=False
        )
    a, b = ours.summary(), dm.Fit(model, idata).summary()
    error = np.hypot(a["mcse_mean"], b["mcse_mean"])
    assert ours.converged and ((a["mean"] - b["mean"]).abs() / error).max() < 4.5


@pytest.mark.slow
def test_the_joint_map_beats_each_data_set_alone():
    found = joint_map.comparison(12)
    gain = found.xs("alone", axis=1, level=1) - found.xs("joint", axis=1, level=1)
    assert (gain.mean() > 2 * gain.sem()).all()


def test_one_disease_of_a_table_can_be_named_as_the_outcome():
    model = dm.compose(compositions.three_diseases(), t.Linear("x"), t.Shared(t.IID()))
    fit = small.fit_of(model, small.random_values(model, 6))
    one = dm.predict(fit, outcome="two")["mean"]
    np.testing.assert_allclose(one, dm.predict(fit)["mean"].sel(disease="two"))
    total = dm.aggregate(fit, regions="area", outcome="two")
    np.testing.assert_allclose(total["mean"], one.to_series()[total.index])
    what_if = {"before": {}, "after": {"x": 0}, "regions": "all"}
    found, every = dm.change(fit, outcome="two", **what_if), dm.change(fit, **what_if)
    assert found["cases"].item() == pytest.approx(every["cases"]["all", "two"])


def test_either_does_not_depend_on_the_order_of_the_outcomes():
    data = {"a": survey(1, time="year"), "b": survey(4, time="year")}
    model = dm.compose(data, t.Shared(t.RandomWalk()), t.Only("a", t.Linear("x")))
    fit, places = small.fit_of(model, small.random_values(model, 4)), sites(5, 3)[["lon", "lat"]]
    with pytest.warns(dm.DataWarning, match="predicted for 2006"):
        one, other = (dm.predict(fit, places, outcome=list(o), at={"x": 1}) for o in ("ab", "ba"))
    np.testing.assert_allclose(one["mean"], other["mean"])


def test_surveys_share_an_effect_with_the_areas_that_hold_them():
    made = dm.datasets.simulate_surveys_and_clinics(30, districts=16, pixels=300, seed=1)
    counts = dm.datasets.simulate_district_totals(16, pixels=300, field_sd=0.7, seed=1).data
    inside = made.data["surveys"].take(np.arange(12))
    model = dm.compose({"surveys": inside, "clinics": counts}, t.Shared(t.BYM2()))
    point, fit = small.repeated(model, 2)
    found = dm.predict(fit, made.grid, outcome="surveys")["mean"].to_numpy()[made.grid.mask]
    levels = expit(point["surveys_intercept"] + point["delta"] * point["shared"])
    assert np.abs(found[:, None] - levels).min(axis=1).max() < 1e-6
    table = inside.table.assign(x=lambda rows: rows.x + 9 * (rows.index == 3))
    astray = dm.PointSurvey(table, positive="positive", examined="examined", crs=inside.crs)
    with pytest.raises(dm.DataError, match="In 'surveys', these lie in none of the areas: row 3"):
        dm.compose({"surveys": astray, "clinics": counts}, t.Shared(t.BYM2()))


def test_an_outcome_can_be_given_other_priors_while_the_rest_keep_theirs():
    narrow, wide = dm.priors.Normal(0, sd=1), dm.priors.HalfNormal(sd=3)
    model = JOINT["species"]().with_priors({"beta": narrow})
    changed = model.outcomes["b"].with_priors({"shared_sd": wide, "nugget_sd": wide}).whole.priors
    assert (changed["a_beta"], changed["shared_sd"], changed["b_nugget_sd"]) == (narrow, wide, wide)
    assert changed["b_beta"] != narrow
    assert dm.prior_sensitivity(dm.fit(model, **QUICK).of("b"), seed=1, progress=False)
