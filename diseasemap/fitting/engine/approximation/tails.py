"""Explores the far parts of the hyperparameters' posterior again, more closely.

A long tail or a small mode can hold 1% of the mass and half of a variance, and gets few of the
explored points. Here the tilt weighs very many points there for nothing, and so chooses those
that are worth a factorisation. Each then counts for its true density over its chance of being
chosen, so a poor tilt mainly adds noise.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ...parallel import Workers
from .exploration import Exploration
from .marginal import log_marginals
from .tilt import TiltedProposal

FAR = 3.0  # sds from the mean, in any coordinate
_CANDIDATES, _CHOSEN = 2**16, 512
_LEAST_EXPLORED = 1000  # points; fewer means that the posterior was easy


def distances(points: np.ndarray, exploration: Exploration) -> np.ndarray:
    """From the posterior mean, in sds, along the coordinate in which each is furthest."""
    mean = exploration.weights @ exploration.points
    sd = np.sqrt(exploration.weights @ (exploration.points - mean) ** 2) + 1e-12
    return np.abs((points - mean) / sd).max(axis=1, initial=0)


def with_closer_tails(
    found: Exploration, workers: Workers, rng: np.random.Generator
) -> Exploration:
    if len(found.points) < _LEAST_EXPLORED:
        return found
    tilted, wide = TiltedProposal.fitted(found, rng), found.proposal.widened(0.1)
    points = wide.draw(rng, _CANDIDATES, evenly=True)
    reach = distances(points, found)
    points, reach = points[reach > FAR], reach[reach > FAR]
    if not len(points):
        return found
    offered = wide.logpdf(points)
    guess = np.concatenate([*map(tilted.logpdf, np.array_split(points, 16))])
    promise = softmax(guess - offered + np.log(reach))
    chances = np.minimum(_CHOSEN * promise, 1)
    chosen = rng.random(len(points)) < chances
    points, values = points[chosen], log_marginals(workers, found.sites, points[chosen])
    weights = np.exp(values - offered[chosen] - found.log_mass) / chances[chosen] / _CANDIDATES
    weights = np.minimum(weights, weights.sum() / np.sqrt(len(weights)))  # lest one point rule

    near = distances(found.points, found) <= FAR
    weights = np.append(found.weights[near], weights)
    return replace(
        found,
        points=np.vstack([found.points[near], points]),
        weights=weights / weights.sum(),
        log_density=np.append(found.log_density[near], values),
    )
