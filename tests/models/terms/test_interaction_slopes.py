"""In an interaction with a second-order walk, each level has a straight line of its own."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import diseasemap as dm
from tests import compositions as made
from tests import small
from tests.models.published.test_densities import ICAR, km
from tests.models.terms.test_conditionals import DRAWS, conditional, eta
from tests.small import assert_normal, repeated

pytestmark = pytest.mark.filterwarnings("ignore::diseasemap.FitWarning")
t = dm.terms


def bends_and_line(fitted, length):
    """The covariances of a walk that goes on past its fitted steps, and of its unit line."""
    root = np.zeros((length, length - 2))
    root[:fitted, : fitted - 2] = np.linalg.pinv(np.diff(np.eye(fitted), 2, axis=0))
    for k in range(fitted, length):
        root[k] = 2 * root[k - 1] - root[k - 2] + np.eye(length - 2)[k - 2]
    line = (np.arange(length) - (fitted - 1) / 2) / np.arange(fitted).std()
    return root @ root.T, np.outer(line, line)


def in_time(p, fitted, length):
    bends, line = bends_and_line(fitted, length)
    return p["interaction_sd"] ** 2 * bends + p["interaction_slope_sd"] ** 2 * line


def composed(data, term):
    return dm.compose(data, term, family="poisson")


def assert_prior(model, covariance):
    """The log density of the unit-scale variables is that normal's quadratic form."""
    graph, gaps = model.graph, []
    raws = [each for each in graph.free_RVs if re.fullmatch("interaction.*_raw", each.name)]
    logp = graph.logp(raws, jacobian=False)
    for p in small.random_values(model, 4, logp=logp):
        values = p["interaction"].ravel()
        gaps.append(p["logp"] + values @ np.linalg.pinv(covariance(p), 1e-11) @ values / 2)
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


@pytest.mark.parametrize(("term", "in_space"), [(t.IID(), np.eye(8)), (t.ICAR(), ICAR)])
def test_the_prior_and_the_forecast_of_types_two_and_four(term, in_space):
    model = composed(small.counts(), t.Interaction(term, t.RandomWalk(2)))
    assert_prior(model, lambda p: np.kron(in_space, in_time(p, 4, 4)))
    p, fit = repeated(model, DRAWS)
    old = np.flatnonzero(np.arange(48) % 6 < 4)
    mean, left = conditional(np.kron(in_space, in_time(p, 4, 6)), old, p["interaction"].ravel())
    assert_normal(eta(fit, ahead=2).reshape(DRAWS, -1), p["intercept"] + mean, left)


def test_a_new_level_draws_a_slope_of_its_own():
    term = t.Interaction(t.Group("h"), t.RandomWalk(2, over="year"))
    p, fit = repeated(composed(made.counted(), term), DRAWS)
    rows = pd.DataFrame({"h": "new", "year": range(2001, 2011)})
    assert_normal(eta(fit, rows), p["intercept"], in_time(p, 8, 10))


def test_two_walks_each_have_slopes_along_the_other():
    rows = made.table().assign(age=np.resize(range(5), 40))
    term = t.Interaction(t.RandomWalk(2, over="age", name="a"), t.RandomWalk(2, over="year"))

    def covariance(p, ages=5, years=8):
        first, second = bends_and_line(5, ages), bends_and_line(8, years)
        bends = np.kron(first[0], second[0])
        slopes = np.kron(sum(first), sum(second)) - bends
        return p["interaction_sd"] ** 2 * bends + p["interaction_slope_sd"] ** 2 * slopes

    model = composed(made.counted(rows), term)
    assert_prior(model, covariance)
    p, fit = repeated(model, DRAWS)
    cells = pd.MultiIndex.from_product([range(6), range(2001, 2010)], names=["age", "year"])
    cells = cells.to_frame(index=False)
    old = np.flatnonzero((cells.age < 5) & (cells.year < 2009))
    mean, left = conditional(covariance(p, 6, 9), old, p["interaction"].ravel())
    assert_normal(eta(fit, cells.drop(old)), p["intercept"] + mean, left)


def test_what_a_users_precision_leaves_free_varies_too():
    term = t.Interaction(t.Group("h"), t.Structured("g", made.BENDS))
    assert_prior(composed(made.counted(), term), lambda p: np.kron(np.eye(3), in_time(p, 5, 5)))


def test_a_field_has_a_field_of_slopes():
    rows = small.site_table().assign(year=np.resize([2001, 2002, 2003, 2004], 16))
    term = t.Interaction(t.GaussianProcess(dm.Exact()), t.RandomWalk(2, over="year"))
    model = dm.compose(small.survey(rows), term, family="binomial")
    p, fit = repeated(model, DRAWS)
    places = pd.DataFrame({"lon": 1.0, "lat": 10.0, "year": range(2001, 2006)})
    (decay,) = (value for name, value in p.items() if name.endswith("decay"))
    xy = np.vstack([model.data.sites.xy, [[1, 10]]])
    whole = np.kron(np.exp(-decay * km(xy, xy)), in_time(p, 4, 5))
    old = np.flatnonzero((np.arange(75) % 5 < 4) & (np.arange(75) < 70))
    mean, left = conditional(whole, old, p["interaction"].ravel())
    assert_normal(eta(fit, places), p["intercept"] + mean[-5:], left[-5:, -5:])


def test_without_slopes_every_level_has_the_same():
    term = t.Interaction(t.IID(), t.RandomWalk(2), slopes=False)
    (p,) = small.random_values(composed(small.counts(), term), 1)
    assert "interaction_slope_sd" not in p
    np.testing.assert_allclose(p["interaction"] @ [-3, -1, 1, 3], 0, atol=1e-9)


def test_a_fit_recovers_local_slopes_and_their_scale():
    rng, step = np.random.default_rng(1), np.arange(-7, 8)
    slopes = rng.normal(0, 0.03, 40)
    rate = 50 * np.exp(slopes[:, None] * step)
    rows = pd.DataFrame({"g": np.repeat(range(40), 15), "year": np.tile(step + 2010, 40)})
    data = dm.Observations(rows.assign(y=rng.poisson(rate).ravel()), cases="y")
    model = composed(data, t.Interaction(t.Group("g"), t.RandomWalk(2, over="year")))
    fit = dm.fit(model, method="laplace", seed=1, cores=1, progress=False)
    scale = float(fit.idata.posterior["interaction_slope_sd"].median())
    assert scale == pytest.approx(np.sqrt(np.mean(slopes**2)) * step.std(), rel=0.2)
    found = dm.predict(fit, pd.DataFrame({"g": range(40), "year": 2019}), seed=1)
    truth = 50 * np.exp(9 * slopes)
    covered = (found["lower"] < truth) & (truth < found["upper"])
    assert covered.sum() >= stats.binom(40, 0.95).ppf(0.001)


def test_a_slope_in_time_goes_on_at_new_points():
    rows = small.site_table().assign(year=np.resize([2010, 2012, 2014], 16), g=["a", "b"] * 8)
    survey = dm.PointSurvey(rows, positive="y", examined="n", x="lon", y="lat", time="year")
    model = dm.compose(survey, t.Varying("year", t.Group("g")), family="binomial")
    p, fit = repeated(model, 4)
    places = pd.DataFrame({"lon": 1, "lat": 10, "g": "b", "year": [2010, 2014, 2020]})
    found = eta(fit, places)[0]
    np.testing.assert_allclose(np.diff(found), p["slope"][1] * np.array([4, 6]), rtol=1e-3)
    held = eta(fit, places.drop(columns="year"), at={"year": 2014})
    np.testing.assert_allclose(held, found[1], rtol=1e-5)
