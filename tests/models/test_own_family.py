"""A family that gives only its distribution predicts that distribution's mean."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats

import diseasemap as dm
from tests import compositions as made
from tests import small
from tests.small import repeated

pytestmark = pytest.mark.filterwarnings("ignore::diseasemap.FitWarning")
t = dm.terms


class WithShare(dm.families.Family):
    def parameters(self, scope):
        return {"psi": scope.parameter("psi", dm.priors.Uniform(0, 1))}


class ExtraZeros(WithShare):
    @staticmethod
    def distribution(eta, exposure, psi):
        return pm.ZeroInflatedPoisson.dist(psi=psi, mu=exposure * np.exp(eta))


class Hurdle(WithShare):
    @staticmethod
    def distribution(eta, exposure, psi):
        return pm.HurdlePoisson.dist(psi=psi, mu=exposure * np.exp(eta))


class Halved(WithShare, dm.families.Poisson):
    @staticmethod
    def distribution(eta, exposure, psi):
        return pm.Poisson.dist(psi * exposure * np.exp(eta))


MEANS = {
    ExtraZeros: lambda mu, psi: psi * mu,
    Hurdle: lambda mu, psi: psi * mu / -np.expm1(-mu),
    Halved: lambda mu, psi: psi * mu,
}
RARE = {"intercept": dm.priors.Normal(-6, sd=1)}  # a count or so in each cell


@pytest.mark.parametrize("family", MEANS)
def test_risks_predictions_totals_and_checks_are_of_its_own_mean(family):
    model = dm.compose(small.counts(), t.IID(), family=family(), priors=RARE)
    p, fit = repeated(model, 4000)
    people = model.data.exposure[..., 0]
    mu = people * np.exp(p["intercept"] + p["unstructured"])[:, None]
    cases = MEANS[family](mu, p["psi"])
    np.testing.assert_allclose(p["risk"], cases / people)
    np.testing.assert_allclose(dm.predict(fit, seed=1)["mean"], cases / people, rtol=1e-6)

    likelihood, seen = model.likelihood, model.outcome.index
    found = likelihood.seen(p["linear_predictor"], {"psi": p["psi"]})
    np.testing.assert_allclose(found, (cases / people).ravel()[seen])

    regions = pd.Series("all", small.AREAS)
    totals = dm.aggregate(fit, regions=regions, seed=1, progress=False)
    np.testing.assert_allclose(totals["cases"], cases.sum(axis=0), rtol=0.05)


@pytest.mark.parametrize("mu", [1e-4, 3, 800])
def test_a_hurdles_counts_are_drawn_from_it_however_many(mu):
    eta = np.full((200, 500), np.log(mu))
    counts = Hurdle().simulate(eta, 1, np.random.default_rng(1), psi=0.7).ravel()
    y = np.arange(1, 1200)
    cdf = 0.3 + 0.7 * np.r_[0, np.cumsum(stats.poisson.pmf(y, mu)) / -np.expm1(-mu)]
    found = np.cumsum(np.bincount(counts, minlength=len(cdf))) / counts.size
    assert abs(found - cdf).max() < 2 / np.sqrt(counts.size)  # Kolmogorov's bound, at 0.001


@pytest.mark.filterwarnings("ignore:The rows have no column")
def test_new_rows_have_their_own_exposure_and_absent_groups_are_averaged():
    p, fit = repeated(dm.compose(made.counted(), t.Group("g"), family=Hurdle(), priors=RARE), 4)

    def mean(n):
        def at(z):
            mu = n * np.exp(p["intercept"] + p["g_sd"] * z)
            return MEANS[Hurdle](mu, p["psi"]) * stats.norm.pdf(z) / n

        return integrate.quad(at, -8, 8)[0]

    found = dm.predict(fit, pd.DataFrame({"n": [10, 5000]}))["mean"]
    np.testing.assert_allclose(found, [mean(10), mean(5000)], rtol=1e-5)


def thinned(factor):
    def logp(y, mu):
        return pm.logp(pm.Poisson.dist(factor * mu), y)

    class Custom(dm.families.Family):
        @staticmethod
        def distribution(eta, exposure):
            return pm.CustomDist.dist(exposure * np.exp(eta), logp=logp, dtype="int64")

    return Custom


def test_a_mean_with_no_formula_is_the_inverse_link_or_must_be_stated():
    p, fit = repeated(dm.compose(made.counted(), family=thinned(1)()), 4)
    np.testing.assert_allclose(dm.predict(fit)["mean"], np.exp(p["intercept"]))
    with pytest.raises(dm.DataError, match=r"mean\(self, eta"):
        dm.compose(made.counted(), family=thinned(0.5)())

    class Stated(thinned(0.5)):
        def mean(self, eta, **parameters):
            return 0.5 * np.exp(eta)

    p, fit = repeated(dm.compose(made.counted(), family=Stated()), 4)
    np.testing.assert_allclose(dm.predict(fit)["mean"], np.exp(p["intercept"]) / 2)
