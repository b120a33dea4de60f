"""Each check fails on a case that has its fault, and passes on one that does not."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

import diseasemap as dm
from diseasemap.fitting.diagnostics.influence import influences
from diseasemap.models.gp.advice import range_check
from diseasemap.prediction.trust import doubts
from tests import small
from tests.models.published.test_densities import km
from tests.offline import skip_downloads

pytestmark = pytest.mark.filterwarnings("ignore:This fit has not converged")


def made_up(intercept, diverging=False, **attrs):
    dims = ("chain", "draw")
    groups = {
        "posterior": xr.Dataset({"intercept": (dims, intercept)}, attrs=attrs),
        "sample_stats": xr.Dataset({"diverging": (dims, np.full(intercept.shape, diverging))}),
    }
    return dm.Fit(
        dm.areal(small.counts(), spatial=None, **small.TIMELESS), xr.DataTree.from_dict(groups)
    )


def failed(fit):
    return {check.name for check in fit.checks.failed}


def blocking(fit):
    return {check.name for check in fit.checks.failed if not check.advice}


def test_checks_on_the_sampler():
    noise = np.random.default_rng(0).normal(size=(4, 500))
    assert made_up(noise).converged
    assert blocking(made_up(noise, diverging=True)) == {"divergences"}
    assert blocking(made_up(noise + np.c_[[0, 0, 0, 5]])) == {"convergence", "modes"}
    assert blocking(made_up(noise.reshape(1, -1))) == {"convergence"}
    assert blocking(made_up(noise * 0 + 1)) == {"convergence"}
    missed = made_up(noise, modes=json.dumps([[0.98, 1.0], [0.02, 0.0]]))
    assert (blocking(missed), missed.converged) == ({"modes"}, False)


def test_the_summary_and_the_check_report_the_same_tail_ess():
    """These chains stick in their far tails, which ArviZ's default quantiles would miss."""
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    draws[:, 500:540] = np.linspace(3, 4, 160).reshape(4, 40)
    fit = made_up(draws)
    stans, default = (float(az.ess(draws, method="tail", prob=p)) for p in (0.95, 0.89))
    assert stans < default / 1.5
    assert fit.summary().loc["intercept", "ess_tail"] == pytest.approx(stans)
    assert fit._diagnostics.loc["intercept", "ess_tail"] == pytest.approx(stans)


def simulated_survey(range_km, sites=120):
    rng = np.random.default_rng(3)
    xy = rng.uniform([0, 8], [4, 12], (sites, 2))
    field = rng.multivariate_normal(np.zeros(sites), np.exp(-3 * km(xy, xy) / range_km))
    y = rng.binomial(60, expit(field))
    return small.survey(pd.DataFrame({"lon": xy[:, 0], "lat": xy[:, 1], "y": y, "n": 60}))


def laplace(model):
    return dm.fit(model, method="laplace", seed=1, draws=400, cores=1, progress=False)


def test_a_range_that_the_prior_decides():
    assert failed(laplace(dm.village_logit(simulated_survey(150), paper=True))) == set()
    unresolved = laplace(dm.village_logit(simulated_survey(0.01), paper=True))
    assert failed(unresolved) == {"range"}
    assert unresolved.converged
    open_range = laplace(dm.village_logit(simulated_survey(0.01))).checks["range"]
    assert open_range.passed and "not pinned down" in open_range.message


def test_too_few_knots_and_the_overdispersion_that_they_leave():
    survey = simulated_survey(60)
    few, every = (laplace(dm.subset_gp(survey, field=dm.Knots(m), paper=True)) for m in (10, 120))
    assert {"knots", "overdispersion"} <= failed(few)
    assert "field=dm.Exact(), nugget=True" in few.checks["knots"].remedy
    assert "100%" in every.checks["knots"].message
    assert every.checks["overdispersion"].passed


def test_a_variance_shrunk_to_nothing():
    priors = {"unstructured_precision": dm.priors.Gamma(0.5, rate=0.0005)}
    flat = small.count_table().assign(cases=30, people=1000)
    for table, shrunk in [(flat, True), (small.count_table(), False)]:
        fit = laplace(dm.areal(small.counts(table), spatial="iid", priors=priors))
        assert ("variance" in failed(fit)) == shrunk


def test_a_prevalence_pressed_against_one_stays_below_it():
    table = pd.DataFrame({"area": small.AREAS, "n": 20, "a": [20, 19, 12, 9, 3, 5, 4, 8], "b": 3})
    names = {"cases": {"a": "a", "b": "b"}, "population": {"a": "n", "b": "n"}}
    model = dm.shared_component(dm.AreaCounts(table, small.graph(), area="area", **names))
    fit = dm.fit(model, seed=1, draws=100, chains=2, cores=1, progress=False)
    assert fit.idata.posterior["risk"].max() < 1
    assert "'a'" in fit.checks["boundary"].message
    assert laplace(small.MODELS["shared"]()).checks["boundary"].passed


def test_an_accuracy_that_only_the_prior_identifies():
    model = dm.village_logit(small.survey(), field=None, specificity=dm.priors.Beta(90, 10))
    assert "accuracy" in failed(laplace(model))
    table = small.site_table().assign(n=500, x=np.linspace(-4, 4, 16))
    table["y"] = np.round(500 * (0.1 + 0.9 * expit(3 * table.x)))
    model = dm.village_logit(small.survey(table), "x", field=None, specificity=dm.priors.Beta(9, 1))
    assert laplace(model).checks["accuracy"].passed


def test_vague_priors_on_both_accuracies_allow_a_reversed_map():
    """With symmetric priors, (1 - p, 1 - specificity, 1 - sensitivity) is as likely as its twin."""
    vague = dm.priors.Beta(1, 1)
    accuracies = {"sensitivity": vague, "specificity": vague}
    model = dm.village_logit(small.survey(), "x", field=None, nugget=False, **accuracies)
    rng, dims = np.random.default_rng(0), ("chain", "draw")

    def fit_with(reversed_draws):
        accuracy = np.where(np.arange(400) < reversed_draws, 0.2, 0.8)[None]
        values = {"intercept": rng.normal(size=(1, 400)), "sensitivity": accuracy}
        posterior = xr.Dataset({name: (dims, each) for name, each in values.items()})
        posterior["specificity"] = posterior["sensitivity"]
        posterior["beta"] = (*dims, "covariate"), np.zeros((1, 400, 1))
        return dm.Fit(model, xr.DataTree.from_dict({"posterior": posterior}))

    assert fit_with(0).checks["accuracy"].passed
    assert "In 10% of the draws" in fit_with(40).checks["accuracy"].message
    with pytest.warns(dm.FitWarning) as caught:
        dm.predict(fit_with(40))
    assert any("reverses the map" in str(each.message) for each in caught)


def zones(cases):
    table = pd.DataFrame({"n": 10_000, "zone": ["coast"] * 5 + ["upland"] * 3, "k": cases})
    return dm.Observations(table.assign(x=np.linspace(0, 1, 8)), cases="k", exposure="n")


ORDINARY = [21, 18, 25, 19, 22, 41, 35, 44]


@pytest.mark.parametrize(
    ("cases", "level"), [([21, 18, 25, 19, 22, 0, 0, 0], "upland"), ([0] * 5 + [9, 7, 8], "coast")]
)
def test_a_level_with_no_case_is_named_even_if_it_is_the_reference(cases, level):
    checks = laplace(dm.compose(zones(cases), dm.terms.Linear("zone"))).checks
    assert f"no case where zone is '{level}'" in checks["separation"].message
    assert "beta[zone[T.upland]]" in checks["prior"].message and not checks["prior"].passed


def test_a_prior_on_the_wrong_scale_is_named_and_a_sensible_one_is_not():
    def check(term, **priors):
        return laplace(dm.compose(zones(ORDINARY), term, family="poisson", priors=priors)).checks[
            "prior"
        ]

    slope, group, P = dm.terms.Linear("x"), dm.terms.Group("zone"), dm.priors
    assert check(slope).passed and check(slope, beta=P.Normal(0, sd=1)).passed
    assert "pulls beta[x]" in check(slope, beta=P.Normal(0, sd=0.05)).message
    assert "intercept" in check(slope, intercept=P.Normal(0, sd=0.3)).message
    assert "about zone_sd" in check(group, zone_sd=P.HalfNormal(sd=0.001)).message


@pytest.mark.parametrize("sd", [0.1, 0.5, 2.0])
def test_a_priors_share_and_pull_equal_those_of_a_conjugate_normal(sd):
    """Prior N(1, sd^2) and likelihood N(3, 0.5^2). The pull is the derivative in the power."""

    def posterior(power):
        precision = power / sd**2 + 4
        return stats.norm((power / sd**2 + 12) / precision, precision**-0.5)

    model = dm.compose(
        zones(ORDINARY), family="poisson", priors={"intercept": dm.priors.Normal(1, sd=sd)}
    )
    draws = posterior(1).ppf((np.arange(2000) + 0.5) / 2000)
    (found,) = influences(model, xr.Dataset({"intercept": (("chain", "draw"), [draws])}))
    assert found.share == pytest.approx(posterior(1).var() / sd**2, rel=0.01)
    moved = (posterior(0.999).mean() - posterior(1.001).mean()) / 0.002
    assert found.pull == pytest.approx(moved / posterior(1).std(), rel=0.01)


def test_draws_from_any_prior_have_its_whole_share():
    model = small.MODELS["varying"]().with_priors({"intercept": dm.priors.Normal(0, sd=1)})
    variables = [each.variable for each in model.declared.values()]
    values = pm.draw(variables, 1000, random_seed=1, mode="FAST_COMPILE")
    dims = model.graph.named_vars_to_dims
    draws = {
        v.name: (("chain", "draw", *dims.get(v.name, ())), [x])
        for v, x in zip(variables, values, strict=True)
    }
    shares = [each.share for each in influences(model, xr.Dataset(draws))]
    np.testing.assert_allclose(shares, np.ones(10), atol=4.5 * (2 / 1000) ** 0.5)


def test_a_range_that_the_data_leave_wide_open():
    sites, rng = simulated_survey(150, 300).sites, np.random.default_rng(0)
    prior = 3 / rng.uniform(3 / 600, 3, 2000)
    for spread, passes in [(0.3, True), (0.9, False)]:
        assert (
            range_check("range_km", sites, rng.lognormal(5, spread, 2000), prior).passed == passes
        )


def test_a_remedy_fits_the_model_that_it_is_for():
    group, scattered = dm.terms.Group("zone"), zones([2, 90, 5, 60, 1, 200, 9, 44])
    tight = {"zone_precision": dm.priors.Gamma(1e4, rate=0.01)}
    checks = laplace(dm.compose(scattered, group, family="poisson", priors=tight)).checks
    assert not checks["prior"].passed and "covariate" not in checks["prior"].remedy
    assert "negative binomial" in checks["overdispersion"].remedy
    wide = laplace(dm.compose(scattered, family="negative_binomial")).checks
    assert "negative binomial" not in wide["overdispersion"].remedy


def epidemics(local, everywhere, level):
    """8 areas by 60 years, with an AR(1) in each area and a shock to all in each year."""
    rng, logs = np.random.default_rng(1), np.zeros((8, 60))
    for k in range(1, 60):
        logs[:, k] = 0.9 * logs[:, k - 1] + local * rng.normal(size=8)
    logs += everywhere * rng.normal(size=60)
    return rng.poisson(level * np.exp(logs) / np.exp(logs).mean()).ravel()


@pytest.mark.parametrize(
    ("local", "everywhere", "level", "faults"),
    [
        (0, 0, 30, []),
        (0, 0, 0.1, []),  # zeros agree with each other, but not by straying
        (0.2, 0, 30, ["over time"]),
        (0, 0.5, 30, ["across areas"]),
    ],
)
def test_counts_that_stray_together(local, everywhere, level, faults):
    rows = pd.DataFrame({"area": np.repeat(small.AREAS, 60), "year": np.tile(range(1951, 2011), 8)})
    rows = rows.assign(cases=epidemics(local, everywhere, level), people=1000)
    columns = {"area": "area", "time": "year", "cases": "cases", "population": "people"}
    counts = dm.AreaCounts(rows, small.graph(), **columns)
    fit = laplace(dm.compose(counts, family="negative_binomial"))
    check = fit.checks["independence"]
    assert [
        way for way in ("over time", "across areas") if way in check.message and not check.passed
    ] == faults
    assert fit.checks["overdispersion"].passed
    assert any("independence" in note for note in doubts(fit)) == bool(faults)


@pytest.mark.slow
def test_on_dengue_the_remedy_brings_each_years_total_into_its_interval():
    with skip_downloads():
        counts = dm.datasets.dengue().data
    options = {"season": True, "trend": "ar1", "likelihood": "negative_binomial"}
    model = dm.areal(counts, interaction=None, **options)
    assert 'interaction="ar1"' in laplace(model).checks["independence"].remedy
    fit = laplace(dm.areal(counts, interaction="ar1", **options))
    assert fit.checks["independence"].passed
    cases = (fit.idata.posterior["risk"].values * counts.exposure[..., 0]).sum(axis=2)
    lower, upper = np.quantile(
        cases.reshape(400, -1, 12).sum(axis=2)[:, 1:], [0.025, 0.975], axis=0
    )
    seen = counts.cases.sum(axis=(0, 2)).reshape(-1, 12).sum(axis=1)[1:]
    assert np.mean((lower < seen) & (seen < upper)) > 0.9
