"""The interpolated density of the hyperparameters, beside computing it at every point."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.special import softmax

import diseasemap as dm
from benchmarks.ordinary_cases import lattice
from diseasemap.fitting.engine.approximation import exploration
from diseasemap.fitting.engine.approximation.emulator import Emulator

PROPOSAL = stats.multivariate_t(np.zeros(3), 1.5 * np.eye(3), df=6)
NEGLIGIBLE = 256**-0.5 / 3  # beside the Monte Carlo error of so many points


def prior(points):
    return -np.abs(points).sum(axis=1) / 2  # with kinks, which must not be interpolated


def skewed(points):
    x, y, z = points.T
    return 4 * (x / 2 - np.exp(x / 2)) - (y - x / 3) ** 2 / 2 - np.sqrt(4 + 4 * z**2)


def emulated(likelihood, seed):
    """The mass misplaced, the worst moment's error in sds, and the share of points computed."""
    rng, computed = np.random.default_rng(seed), []

    def exact(points):
        computed.extend(points)
        return likelihood(points) + prior(points)

    emulator, points = Emulator(exact, prior, 3), PROPOSAL.rvs((4, 64), random_state=rng)
    values = np.concatenate([emulator(batch, PROPOSAL.logpdf(batch)) for batch in points])
    points = points.reshape(-1, 3)
    true = likelihood(points) + prior(points)
    weights = softmax(np.array([true, values]) - PROPOSAL.logpdf(points), axis=1)
    means = weights @ points
    moments = np.array([means, np.sqrt(weights @ points**2 - means**2)])
    error = np.abs(np.diff(moments, axis=1) / moments[1, 0]).max()
    return np.abs(np.diff(weights, axis=0)).sum() / 2, error, len(computed) / len(points)


def test_a_smooth_density_is_right_with_about_half_of_its_points_computed():
    runs = np.array([emulated(skewed, seed) for seed in range(20)])
    assert runs[:, :2].max() < NEGLIGIBLE
    assert runs[:, 2].mean() < 0.55


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "trouble",
    [
        lambda p: 0.5 * np.sin(40 * p.sum(axis=1)),
        lambda p: np.where(p[:, 1] > 1, -np.inf, 0),
        lambda p: np.where(p[:, 1] > 1, -3, 0),
        lambda p: np.where(p[:, 1] > 1, -300, 0),
    ],
    ids=["rough", "a wall", "a step", "a cliff"],
)
def test_a_density_that_is_not_smooth_stays_right(trouble, seed):
    assert max(emulated(lambda points: skewed(points) + trouble(points), seed)[:2]) < NEGLIGIBLE


def test_the_simulated_lattice_does_not_depend_on_the_choice_of_eigenvectors(monkeypatch):
    cases = lattice(6, 6, 4, "I")().data.table["cases"]
    monkeypatch.setattr(np.linalg, "eigh", partial(linalg.eigh, driver="evr"))
    np.testing.assert_array_equal(lattice(6, 6, 4, "I")().data.table["cases"], cases)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(1, 9))
def test_a_fit_is_the_same_with_fewer_factorisations(monkeypatch, seed):
    counts, exact = [], exploration.log_marginals

    def counted(workers, sites, thetas):
        counts[-1] += len(thetas)
        return exact(workers, sites, thetas)

    def summary(least_entries):
        counts.append(0)
        monkeypatch.setattr(exploration, "_WORTH_EMULATING", least_entries)
        return dm.fit(model, method="laplace", seed=1, cores=1, progress=False).summary()

    monkeypatch.setattr(exploration, "log_marginals", counted)
    model = lattice(6, 6, 24, "I", seed)()
    direct, quick = summary(np.inf), summary(0)
    assert counts[1] < 0.7 * counts[0]
    # Each rests on 130 effective points or more, whose Monte Carlo error is 0.09 sd.
    assert (abs(quick["mean"] - direct["mean"]) < 0.1 * direct["sd"]).all()
    np.testing.assert_allclose(quick["sd"], direct["sd"], rtol=0.1)
