"""The compiled likelihoods against SciPy's, and their exp and log against NumPy's."""

from types import SimpleNamespace

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import diseasemap as dm
from diseasemap.fitting.engine import density
from diseasemap.models import elementary
from diseasemap.models.families.binomial import Binomial, LogBinomial
from diseasemap.models.families.counts import NegativeBinomial, Poisson, ZeroInflatedPoisson
from diseasemap.models.families.likelihood import Likelihood

EDGES = [0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.7e308, 709.7, 709.9, -745, -746]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (elementary.exp, np.exp),
        (elementary.log, np.log),
        (elementary.log1p, np.log1p),
        (elementary.softplus, lambda x: np.logaddexp(0, x)),
        (elementary.sigmoid, special.expit),
    ],
)
def test_an_elementary_function_equals_numpys_over_all_numbers(ours, theirs):
    rng = np.random.default_rng(0)
    near = rng.normal(size=20_000) * 10 ** rng.uniform(-12, 3, 20_000)
    x = np.concatenate([near, 1 + near, 10 ** rng.uniform(-320, 308, 5000), EDGES])
    with np.errstate(all="ignore"):
        values = numba.njit(lambda x: np.array([ours(each) for each in x]))(x)
        np.testing.assert_allclose(values, theirs(x), rtol=1e-15, atol=1e-307)


class Cauchy(dm.families.Family):
    """Its graph has an operation that the plain loop does not know."""

    @staticmethod
    def distribution(eta, exposure):
        return pm.Poisson.dist(exposure * (0.5 + pt.arctan(eta) / np.pi))


class Linear(dm.families.Family):
    @staticmethod
    def distribution(eta, exposure):
        return pm.Poisson.dist(exposure * eta)


def nb(y, eta, n, size):
    return stats.nbinom.logpmf(y, size, size / (size + n * np.exp(eta)))


def inflated(y, eta, n, zero_probability):
    count = np.log1p(-zero_probability) + stats.poisson.logpmf(y, n * np.exp(eta))
    return np.where(y == 0, np.logaddexp(np.log(zero_probability), count), count)


FAMILIES = {
    "poisson": (Poisson, {}, lambda y, eta, n: stats.poisson.logpmf(y, n * np.exp(eta))),
    "binomial": (Binomial, {}, lambda y, eta, n: stats.binom.logpmf(y, n, special.expit(eta))),
    "log": (LogBinomial, {}, lambda y, eta, n: stats.binom.logpmf(y, n, np.exp(eta))),
    "negative": (NegativeBinomial, {"size": 2.5}, nb),
    "inflated": (ZeroInflatedPoisson, {"zero_probability": 0.2}, inflated),
    "own": (Cauchy, {}, lambda y, eta, n: stats.poisson.logpmf(y, n * stats.cauchy.cdf(eta))),
}


def prepared(family, values, y, exposure):
    rows = SimpleNamespace(y=y, exposure=exposure, censored=np.zeros(len(y), bool))
    likelihood = Likelihood(family(), {name: pt.dscalar() for name in values})
    return density.RowDensity(likelihood, rows).given(list(values.values()))


@pytest.mark.parametrize("name", FAMILIES)
def test_each_rows_density_and_slope_equal_scipys(name):
    (family, values, true), rng = FAMILIES[name], np.random.default_rng(0)
    n, eta = rng.integers(1, 30, 37), rng.uniform(-8, -0.01, (3, 37))
    y = np.concatenate([[0], n[1:2], rng.binomial(n[2:], 0.2)])
    logp, slope = prepared(family, values, y, n)(eta)
    ahead, behind = (true(y, eta + step, n, **values) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(logp, true(y, eta, n, **values), rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-6)

    kind = Likelihood(family(), {}).density
    parts = density._compile(kind, (*values,), (False,) * len(values), False)
    assert (parts.rest.__name__ == "density") == (name not in ("log", "inflated", "own"))


def test_a_logit_far_out_keeps_its_density_and_an_impossible_mean_has_none():
    y, n = np.array([1, 1, 2]), np.full(3, 2)
    logp, slope = prepared(Binomial, {}, y, n)(np.array([[-800.0, 800.0, 800.0]]))
    np.testing.assert_allclose([logp[0], slope[0]], [[np.log(2) - 800] * 2 + [0], [1, -1, 0]])
    assert prepared(LogBinomial, {}, y, n)(np.array([[-1.0, -1.0, 0.1]]))[0].sum() == -np.inf
    logp, _ = prepared(Linear, {}, 0 * y, n)(np.array([[1.0, -1.0, 2.0]]))
    assert logp[0].tolist() == [-2, -np.inf, -4]
