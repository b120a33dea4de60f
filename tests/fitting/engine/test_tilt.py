"""The tilted proposal and the closer look at tails, on a density whose moments are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from diseasemap.fitting.engine.approximation import tails
from diseasemap.fitting.engine.approximation.exploration import Exploration, effective_size
from diseasemap.fitting.engine.approximation.mixture import Mixture
from diseasemap.fitting.engine.approximation.nodes import choose_nodes
from diseasemap.fitting.engine.approximation.proposal import Proposal, Warp
from diseasemap.fitting.engine.approximation.tilt import TiltedProposal
from diseasemap.fitting.engine.mcmc.offers import Offers

FAR_SHARE, FAR_MEAN = 0.005, 10.0
VARIANCE = 1 + FAR_SHARE * (1 - FAR_SHARE) * FAR_MEAN**2


def log_density(points):
    """A curved ridge, with a small mode far out along the first coordinate."""
    x, y, z = points.T
    first = (1 - FAR_SHARE) * stats.norm.pdf(x) + FAR_SHARE * stats.norm.pdf(x - FAR_MEAN)
    return np.log(first + 1e-300) + stats.norm.logpdf(y) + stats.norm.logpdf(z, y**2 / 3, 0.6)


def explored(seed):
    means = np.array([[0.0, 0, 0], [FAR_MEAN, 0, 0]])
    mixture = Mixture(np.array([0.997, 0.003]), means, np.array([1.5 * np.eye(3)] * 2))
    proposal = Proposal(Warp.identity(3), mixture)
    points = proposal.draw(np.random.default_rng(seed), 1500)
    weights = softmax(log_density(points) - proposal.logpdf(points))
    return Exploration(None, mixture, proposal, points, weights, log_density(points), 0.0)


def test_tilted_offers_have_their_stated_density_and_are_closer_to_the_posterior():
    rng, found = np.random.default_rng(0), explored(0)
    tilted = TiltedProposal.fitted(found, rng)
    points, stated = tilted.draw(rng, 30_000)
    np.testing.assert_allclose(stated, tilted.logpdf(points))
    weights = softmax(log_density(points) - stated)
    worth = effective_size(weights)
    assert worth / len(points) > 0.8 > 0.6 > found.effective_size / len(found.points)
    _, y, z = points.T
    assert abs(weights @ (y**2 - 1)) < 4 * (2 / worth) ** 0.5
    assert abs(weights @ ((z - y**2 / 3) ** 2 / 0.36 - 1)) < 4 * (2 / worth) ** 0.5


def test_jumps_to_paired_offers_keep_the_posterior_and_cross_it():
    rng, count = np.random.default_rng(0), 6000
    tilted = TiltedProposal.fitted(explored(0), rng)
    crude = replace(tilted, coefficients=0 * tilted.coefficients)  # so that many are turned down
    offers = Offers(SimpleNamespace(settings=list), crude, seed=1, used=0)
    start = rng.normal(size=(count, 3))
    start[:, 0] += FAR_MEAN * (rng.random(count) < FAR_SHARE)
    start[:, 2] = 0.6 * start[:, 2] + start[:, 1] ** 2 / 3
    here = [offers.place_of(theta) for theta in start]
    offered, there = zip(*map(offers.to, here), strict=True)
    hastings = [a.log_density - b.log_density for a, b in zip(here, there, strict=True)]
    moves = log_density(np.array(offered)) - log_density(start) + hastings
    _, y, z = np.where((moves > -rng.exponential(size=count))[:, None], offered, start).T
    assert stats.kstest(y, "norm").pvalue > 0.001
    assert stats.kstest((z - y**2 / 3) / 0.6, "norm").pvalue > 0.001
    assert np.corrcoef(start[:, 1], np.array(offered)[:, 1])[0, 1] < -0.2


def test_a_closer_look_finds_a_small_modes_mass_and_the_nodes_keep_it(monkeypatch):
    monkeypatch.setattr(tails, "log_marginals", lambda _, __, points: log_density(points))
    before, after = [], []
    for seed in range(4):
        rng, found = np.random.default_rng(seed), explored(seed)
        closer = tails.with_closer_tails(found, None, rng)
        before.append(found.weights @ (found.points[:, 0] > 5) / FAR_SHARE - 1)
        after.append(closer.weights @ (closer.points[:, 0] > 5) / FAR_SHARE - 1)
        drawn = closer.points[:, 0].repeat(choose_nodes(closer, 2000, rng))
        assert drawn.var() == pytest.approx(VARIANCE, rel=0.2)
    # About 250 points there have a standard error of 7%, and the first five or so one of 60%.
    assert np.abs(after).max() < 0.25 < np.abs(before).max()
