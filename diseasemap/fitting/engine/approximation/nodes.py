"""Chooses the values of theta at which x is drawn, since each costs a factorisation.

The nodes are picked from the weighted points so as to match their marginal distributions and their
first two moments (kernel herding). A hundred then do as well as thousands picked at random.
"""

import numpy as np
from scipy.spatial.distance import cdist

from .exploration import Exploration
from .tails import distances

_LEAST_NODES, _DRAWS_A_NODE = 125, 16
_LEAST_IN_A_GROUP = 4
_OWN_GROUP = 4.0  # sds from the mean
_CANDIDATES = 1000
_SWEEPS = 2


def choose_nodes(exploration: Exploration, draws: int, rng: np.random.Generator) -> np.ndarray:
    """How many draws each point gets. Even a small mode gets its share, to within one draw."""
    points, weights = exploration.points, exploration.weights
    # A far tail is a group of its own, or it would be cut off at one node's share of the mass.
    far = distances(points, exploration) > _OWN_GROUP
    groups = np.where(far, len(exploration.modes.weights), 0) + exploration.mode_of(points)
    by_group = _systematic(np.bincount(groups, weights), draws, rng)
    counts, nodes_a_draw = np.zeros(len(weights), int), max(_LEAST_NODES / draws, 1 / _DRAWS_A_NODE)
    for group in np.flatnonzero(by_group):
        members, total = np.flatnonzero(groups == group), by_group[group]
        size = min(max(round(total * nodes_a_draw), _LEAST_IN_A_GROUP), total)
        chosen = members[herd(points[members], weights[members], size, rng)]
        np.add.at(counts, chosen, _systematic(np.ones(size), total, rng))
    return counts


def _systematic(weights: np.ndarray, total: int, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers in proportion to the weights."""
    ticks = (np.arange(total) + rng.random()) / total * weights.sum()
    return np.bincount(np.searchsorted(np.cumsum(weights)[:-1], ticks), minlength=len(weights))


def herd(
    points: np.ndarray, weights: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """The positions of ``size`` points that, with equal weights, stand for all."""
    weights = weights / weights.sum()
    z = points - weights @ points
    z /= np.sqrt(weights @ z**2) + 1e-12
    offered = np.flatnonzero(_systematic(np.sqrt(weights), max(_CANDIDATES, size), rng))
    if len(offered) < 2:
        return offered.repeat(size)
    moments, squares = (z.T * weights) @ z, z[offered] ** 2
    # The distance is the energy distance of each marginal, plus those of the moments.
    inner = z[offered] @ z[offered].T
    kernel = inner + inner**2 / 20 + squares @ squares.T / 5
    kernel -= cdist(z[offered], z[offered], "cityblock")
    target = ((z[offered] @ moments) * z[offered]).sum(1) / 20 + squares.sum(1) / 5
    target -= sum(_mean_distances(x, weights)[offered] for x in z.T)

    chosen, total, own = np.zeros(size, int), np.zeros(len(offered)), kernel.diagonal() / 2
    for step in range((1 + _SWEEPS) * size):  # first add each in turn, and then exchange it
        if step >= size:
            total -= kernel[chosen[step % size]]
        chosen[step % size] = best = np.argmin(total + own - min(step + 1, size) * target)
        total += kernel[best]
    return offered[chosen]


def _mean_distances(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From each value to them all, whose mean is zero."""
    order, result = np.argsort(x), np.empty(len(x))
    x, weights = x[order], weights[order]
    result[order] = x * (2 * np.cumsum(weights) - 1) - 2 * np.cumsum(weights * x)
    return result
