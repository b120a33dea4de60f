"""The families of measurements and durations, from their densities to their maps. All simulated."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import diseasemap as dm

t, P = dm.terms, dm.priors
FAMILIES = ["gaussian", "lognormal", "gamma", "weibull"]
SCIPY = {
    "gaussian": lambda eta, sd: stats.norm(eta, sd),
    "lognormal": lambda eta, sd: stats.lognorm(sd, scale=np.exp(eta)),
    "gamma": lambda eta, shape: stats.gamma(shape, scale=np.exp(eta) / shape),
    "weibull": lambda eta, shape: stats.weibull_min(shape, scale=np.exp(-eta / shape)),
}
OWN = dict(zip(FAMILIES, ["noise_sd", "noise_sd", "shape", "shape"], strict=True))
RING = dm.Neighbours.from_edges([(k, (k + 1) % 10) for k in range(10)])
QUICK = {"method": "laplace", "seed": 1, "cores": 1, "progress": False}


def table(family="gaussian"):
    rng, row = np.random.default_rng(0), np.arange(120)
    rows = pd.DataFrame({"w": rng.normal(size=120), "z": rng.normal(size=120), "g": row % 10})
    rows["year"], site = 2001 + row // 20, rng.uniform(0, 5e4, (30, 2))
    rows[["east", "north"]] = site[row % 30]
    eta = 0.5 * rows["w"].to_numpy() + rng.normal(0, 0.5, 10)[rows["g"]]
    return rows.assign(v=SCIPY[family](eta, 0.6 if OWN[family] == "noise_sd" else 2).rvs(None, rng))


def censored(values, below=0.0):
    low, high = np.quantile(values, [below, 0.85])
    return [f"<{low}" if v < low else f">{high}" if v > high else str(v) for v in values]


@cache
def fitted(family, factor=1.0, origin=0.0):
    rows = table(family)
    rows["v"] = censored(factor * rows["v"] + origin, 0.2 if family == "gaussian" else 0)
    data = dm.Observations(rows, value="v")
    return dm.fit(dm.compose(data, t.Linear("w"), t.Group("g"), family=family), **QUICK)


def interpreted(inputs, outputs):
    return pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_density_is_scipys_however_a_row_is_censored(family):
    data = dm.Observations({"v": ["0.7", "2.2", "<0.5", ">3", "1 to 2", "6 to 7"]}, value="v")
    priors = {"intercept": P.Normal(0, sd=1), OWN[family]: P.Exponential(1)}
    graph = dm.compose(data, family=family, priors=priors).pymc
    found = graph.compile_fn(graph.datalogp, inputs=graph.value_vars, mode="FAST_COMPILE")
    y = SCIPY[family](0.3, 1.4)
    chances = [*y.pdf([0.7, 2.2]), y.cdf(0.5), y.sf(3), y.sf(1) - y.sf(2), y.sf(6) - y.sf(7)]
    point = {"intercept": 0.3, f"{OWN[family]}_log__": np.log(1.4)}
    assert found(point) == pytest.approx(np.log(chances).sum())


@pytest.mark.parametrize("family", FAMILIES)
def test_censored_rows_have_finite_densities_and_gradients_far_out(family):
    data = dm.Observations({"v": ["1", "<0.5", ">3", "1 to 2"]}, value="v")
    model, eta = dm.compose(data, family=family), pt.dvector()
    ends = pt.constant(np.stack([model.outcome.lower, model.outcome.y]))
    logp = model.likelihood.density.censored_logp(ends, eta, 1, **{OWN[family]: np.float64(3)})
    function = interpreted([eta], [logp, pt.grad(logp.sum(), eta)])
    for at in (-300, -40, -7, 0, 7, 40, 300):
        with np.errstate(all="ignore"):
            (value, slope), up, down = (function(np.full(4, at + d)) for d in (0, 1e-5, -1e-5))
        assert np.isfinite([value, slope]).all()
        assert_allclose(slope, (up[0] - down[0]) / 2e-5, rtol=1e-3, atol=1e-6)


def test_the_gammas_far_tails_are_those_of_an_integral():
    shape, x = 50.0, np.array([1e-7, 1200.0])
    tails = dm.families.Gamma.log_tails(x / shape, pt.zeros(2), 1, shape=np.float64(shape))
    below, above = interpreted([], list(tails))()
    density = stats.gamma(shape).logpdf
    for found, at, ends in ((below[0], x[0], (0, x[0])), (above[1], x[1], (x[1], x[1] + 60))):
        area = integrate.quad(lambda u, at=at: np.exp(density(u) - density(at)), *ends)[0]
        assert found == pytest.approx(density(at) + np.log(area), abs=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_simulates_its_distribution_and_states_its_mean_and_effect(family):
    likelihood = dm.compose(dm.Observations(table(family), value="v"), family=family).likelihood
    y, inputs = SCIPY[family](0.3, 1.4), {OWN[family]: 1.4}
    drawn = likelihood.simulate(np.full(4000, 0.3), 1, inputs, np.random.default_rng(1))
    assert stats.kstest(drawn, y.cdf).pvalue > 0.001
    assert likelihood.mean(0.3, inputs) == pytest.approx(y.mean())
    name = {"gaussian": "difference", "weibull": "hazard ratio"}.get(family, "ratio")
    assert (likelihood.effect.name, likelihood.effect.is_ratio) == (name, family != "gaussian")
    assert likelihood.quadratic == (OWN[family] == "noise_sd")


IN_AREAS = {"area": "g", "graph": RING, "time": "year"}
AT_POINTS = {"x": "east", "y": "north", "crs": "local", "time": "year"}
COMPOSITIONS = {
    "curves": ({}, [t.Linear("w"), t.Smooth("z"), t.Varying("w", t.Group("g"))]),
    "areas": (IN_AREAS, [t.BYM2(), t.RandomWalk(2), t.Interaction(t.IID(), t.AR1())]),
    "points": (AT_POINTS, [t.GaussianProcess(), t.Nugget(), t.Varying("z", t.AR1())]),
}


@pytest.mark.parametrize(
    ("family", "name", "factor"),
    [
        ("gaussian", "curves", 1e6),
        ("gaussian", "areas", 1e-4),
        ("gaussian", "points", 1e6),
        ("lognormal", "areas", 1e6),
        ("gamma", "curves", 1e-4),
        ("weibull", "points", 1e6),
    ],
)
def test_the_posterior_is_the_same_in_any_unit(family, name, factor):
    """The free variables are standardised, so their densities differ by the data's Jacobian."""
    (place, terms), rows, values = COMPOSITIONS[name], table(family), []
    origin = 50 * factor if family == "gaussian" else 0
    for a, b in ((1, 0), (factor, origin)):
        data = dm.Observations(rows.assign(v=censored(a * rows["v"] + b)), value="v", **place)
        graph = dm.compose(data, *terms, family=family).graph
        rng = np.random.default_rng(1)
        shapes = interpreted([], [each.shape for each in graph.free_RVs])()
        zero_sum = (each.type.shape for each in graph.value_vars)  # has one value fewer
        shapes = [
            own if None not in own else full for own, full in zip(zero_sum, shapes, strict=True)
        ]
        point = [rng.normal(0, 0.3, shape) for shape in shapes]
        density = interpreted(graph.value_vars, graph.logp())(*point)
        values.append(density + (~data.outcome.censored).sum() * np.log(a))
    assert np.isfinite(values[0]) and values[1] == pytest.approx(values[0], abs=1e-5)


@pytest.mark.parametrize(
    ("family", "factor"),
    [
        ("gaussian", 1e6),
        ("gaussian", 1e-4),
        ("weibull", 1e6),
        ("lognormal", 1e6),
        ("gamma", 1e-4),
    ],
)
def test_a_fit_is_the_same_in_any_unit(family, factor):
    unit, origin = (factor, -70 * factor) if family == "gaussian" else (1, 0)
    one, other = fitted(family), fitted(family, factor, origin)
    assert other.converged and not other.checks.failed
    units = {"beta": unit, "g_sd": unit, "g": unit, OWN[family]: unit}
    pairs = [(one.idata.posterior[k], other.idata.posterior[k] / by) for k, by in units.items()]
    first, second = (dm.predict(each, joint=True, seed=1)["draws"] for each in (one, other))
    for a, b in [*pairs, (first, (second - origin) / factor)]:
        sd = a.std("draw").to_numpy()
        assert (abs(a.mean("draw") - b.mean("draw")) < 0.12 * sd).all()
        assert_allclose(b.std("draw"), sd, rtol=0.12)


def test_a_users_priors_are_on_the_outcomes_own_scale():
    rows = table().eval("v = 1000 * v + 5000")
    priors = {"intercept": P.Normal(4000, sd=700), "beta": P.Normal(0, sd=300)}
    priors |= {"noise_sd": P.HalfNormal(sd=900)}
    graph = dm.compose(dm.Observations(rows, value="v"), t.Linear("w"), priors=priors).pymc
    point = {"intercept": 4800.0, "beta": [450.0], "noise_sd_log__": np.log(800)}
    expected = stats.norm(4800 + 450 * rows["w"], 800).logpdf(rows["v"]).sum()
    expected += stats.norm(4000, 700).logpdf(4800) + stats.norm(0, 300).logpdf(450)
    expected += stats.halfnorm(0, 900).logpdf(800) + np.log(800)
    assert graph.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected)


@pytest.mark.parametrize("family", ["gaussian", "weibull"])
def test_the_pymc_model_has_the_intercept_itself(family):
    y = 300 * table("weibull")["v"]
    graph = dm.compose(dm.Observations({"v": y}, value="v"), family=family).pymc
    own, eta = (150, 280) if family == "gaussian" else (1.5, -8.5)
    if family == "gaussian":
        priors = stats.norm(y.mean(), 10 * y.std(ddof=0)), stats.expon(0, y.std(ddof=0))
    else:
        priors = stats.norm(-own * np.log(y.mean()), 10), stats.lognorm(1)
    expected = SCIPY[family](eta, own).logpdf(y).sum() + priors[0].logpdf(eta)
    expected += priors[1].logpdf(own) + np.log(own)
    point = {"intercept": float(eta), f"{OWN[family]}_log__": np.log(own)}
    assert graph.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(expected)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_prediction_is_the_mean_over_any_noise_that_has_no_level(family):
    fit = fitted(family)
    p = {k: v.to_numpy().ravel() for k, v in fit.idata.posterior.data_vars.items()}
    eta, variance = p["intercept"] + 0.7 * p["beta"], p["g_sd"] ** 2
    own = p[OWN[family]]
    expected = {
        "gaussian": lambda: eta,
        "lognormal": lambda: np.exp(eta + (variance + own**2) / 2),
        "gamma": lambda: np.exp(eta + variance / 2),
        "weibull": lambda: special.gamma(1 + 1 / own) * np.exp(variance / own**2 / 2 - eta / own),
    }[family]()
    with pytest.warns(dm.DataWarning, match="averaged over"):
        found = dm.predict(fit, pd.DataFrame({"w": [0.7]}), thresholds=[-0.1, 1], seed=1)
    assert found["mean"].item() == pytest.approx(expected.mean(), rel=1e-5)
    assert_allclose(found["exceedance"][:, 0], [np.mean(expected > at) for at in (-0.1, 1)])
    assert found.attrs["quantity"] == "mean v"


@pytest.mark.filterwarnings("ignore:LOO is unreliable", "ignore:invalid value")
@pytest.mark.parametrize("family", ["gaussian", "weibull"])
def test_criteria_saving_totals_and_changes(family, tmp_path):
    fit, rows = fitted(family), table(family)
    p, outcome = fit.idata.posterior.to_dataset().isel(chain=0, draw=3), fit.model.outcome
    eta = p["intercept"].item() + p["beta"].item() * rows["w"] + p["g"].to_numpy()[rows["g"]]
    assert_allclose(p["linear_predictor"], eta)
    y = SCIPY[family](eta, p[OWN[family]].item())
    chances = np.where(outcome.censored, y.cdf(outcome.y) - y.cdf(outcome.lower), y.pdf(outcome.y))
    assert_allclose(fit.idata.log_likelihood["y"][0, 3], np.log(chances), atol=1e-7)
    criteria = dm.compare({"only": fit}).iloc[0]
    assert 6 < criteria["p_dic"] < 14 and abs(criteria["dic"] + 2 * criteria["elpd_loo"]) < 4
    assert "overdispersion" not in fit.checks and not fit.model.likelihood.quadratic

    fit.save(tmp_path / "fit.nc")
    means = dm.predict(dm.load(tmp_path / "fit.nc"), seed=1)["mean"].to_numpy()
    totals = dm.aggregate(fit, regions="year", seed=1)
    assert_allclose(totals["mean"], pd.Series(means).groupby(rows["year"]).mean())
    assert totals.attrs["together"]["total"] == pytest.approx(means.mean())
    assert list(totals) == ["mean", "median", "sd", "lower", "upper", "observed"]
    change = dm.change(fit, before={"w": 0}, after={"w": 1}, seed=1)
    assert "cases" not in change and ("ratio" in change) == (family == "weibull")
    if family == "gaussian":
        assert_allclose(change["mean"], fit.idata.posterior["beta"].mean())
    with pytest.raises(dm.DataError, match="among counts"):
        dm.outbreaks(fit)


def test_validation_scores_censored_rows_by_their_probability_alone():
    fit = fitted("gaussian")
    result = dm.validate(fit.model, folds=2, method="laplace", seed=1, progress=False)
    scores, outcome = result.predictions, fit.model.outcome
    assert (scores["crps"].isna() == outcome.censored).all() and "42 that are censored" in repr(
        result
    )
    y = stats.norm(scores["mean"], (scores["upper"] - scores["lower"]) / 3.92)
    chances = np.where(outcome.censored, y.cdf(outcome.y) - y.cdf(outcome.lower), y.pdf(outcome.y))
    assert np.median(abs(scores["log_score"] - np.log(chances))) < 0.04
    assert result.coverage[0.95] > 0.88


def test_wells_are_mapped_and_averaged_by_district():
    example = dm.datasets.simulate_wells(80, seed=1)
    model = dm.compose(example.data, t.Linear("depth"), t.GaussianProcess(), family="lognormal")
    fit = dm.fit(model, **QUICK)
    found = dm.predict(fit, level=0.99, seed=1)
    true = example.truth["mean"].to_numpy()
    assert np.mean((found["lower"] < true) & (true < found["upper"])) > 0.9
    options = {"population": example.population, "at": {"depth": 50}, "draws": 50, "seed": 1}
    totals = dm.aggregate(fit, example.grid, example.polygons, id="district", **options)
    assert totals["mean"].between(1, 200).all() and totals.filter(regex="cases|rate").empty


def test_a_variogram_and_knots_follow_the_outcomes_unit():
    rows = table()
    one, other = (
        dm.Observations(rows.assign(v=a * rows["v"] + b), value="v", **AT_POINTS)
        for a, b in ((1, 0), (1000, -9e4))
    )
    assert dm.variogram(other).sill == pytest.approx(1e6 * dm.variogram(one).sill)
    knots = [dm.compose(each, t.GaussianProcess(dm.Knots(10, seed=1))) for each in (one, other)]
    assert_allclose(*(each.total.settled[0][1].knots for each in knots))


def test_a_detection_limit_is_not_taken_for_dependence_in_time():
    rows = table()
    data = dm.Observations(rows.assign(v=censored(rows["v"], 0.6)), value="v", **IN_AREAS)
    fit = dm.fit(dm.compose(data, t.Linear("w"), t.IID()), **QUICK)
    assert fit.checks["independence"].passed


def test_a_total_of_rows_in_areas_follows_the_time_that_is_held():
    data = dm.Observations(table().eval("v = v + year - 2001"), value="v", **IN_AREAS)
    fit = dm.fit(dm.compose(data, t.Linear("w"), t.IID(), t.RandomWalk()), **QUICK)
    change = dm.change(fit, before={"year": 2001}, after={"year": 2005}, regions="all", seed=1)
    trend = dm.effect(fit, "trend")["mean"]
    assert change["mean"].item() == pytest.approx(trend[2005] - trend[2001])
    assert change["lower"].item() < 4 < change["upper"].item()


class Logistic(dm.families.Family):
    link = "identity"

    def parameters(self, scope):
        return {"noise_sd": scope.noise_sd(P.Exponential(1))}

    @staticmethod
    def distribution(eta, exposure, noise_sd):
        return pm.Logistic.dist(eta, noise_sd * np.sqrt(3) / np.pi)


def test_a_users_family_may_have_the_identity_link_and_be_censored():
    rows = table()
    data = dm.Observations(rows.assign(v=censored(rows["v"] - 5, 0.2)), value="v")
    fit = dm.fit(dm.compose(data, t.Linear("w"), t.Group("g"), family=Logistic()), **QUICK)
    ours = dm.predict(fitted("gaussian"), seed=1)
    assert (abs(dm.predict(fit, seed=1)["mean"] + 5 - ours["mean"]) < ours["sd"]).all()
    assert fit.model.likelihood.effect.name == "difference"


@pytest.mark.parametrize(
    ("cells", "family", "message"),
    [
        ([1.5, 0, 2], "gamma", "above 0. That fails in row 1 "),
        ([1.5, 2, -1], "lognormal", "above 0. That fails in row 2 "),
        (["<1", ">2", "<3"], "gaussian", r"Every row is censored \(rows 0, 1, 2 "),
        ([2, 2, 2], "gaussian", "no variation"),
        ([1, 2, 3], "poisson", "is for counts"),
        ([1, 0, 1], "beta_binomial", "is for counts"),
    ],
)
def test_a_family_refuses_what_it_cannot_fit(cells, family, message):
    with pytest.raises(dm.DataError, match=message):
        dm.compose(dm.Observations({"v": cells}, value="v"), family=family)


def test_counts_are_not_measurements():
    with pytest.raises(dm.DataError, match="value="):
        dm.compose(dm.Observations({"k": [1, 5, 2]}, cases="k"), family="gaussian")


@pytest.mark.parametrize(
    ("place", "term"), [(AT_POINTS, t.Nugget()), (IN_AREAS, t.IID()), (IN_AREAS, t.BYM2())]
)
def test_a_second_noise_by_row_is_refused_unless_the_first_is_known(place, term):
    data = dm.Observations(table()[:10], value="v", **place | {"time": None})
    with pytest.raises(dm.DataError, match="cannot be told from the family's own noise_sd"):
        dm.compose(data, term)
    assert dm.compose(data, term, priors={"noise_sd": P.LogNormal(-1, sd=0.05)})


def test_a_level_with_no_event_is_pointed_out():
    rows = dm.datasets.simulate_survival(150, areas=4, seed=1).table
    rows["arm"] = np.where((rows["died"] == 0) & (rows.index % 3 == 0), "new", "old")
    data = dm.Observations(rows, duration="days", event="died")
    fit = dm.fit(dm.compose(data, t.Linear("arm")), **QUICK)
    assert "only a lower bound where arm is 'new'" in fit.checks["separation"].message
