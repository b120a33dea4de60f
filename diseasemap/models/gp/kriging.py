"""The mean and sd of a field at new places, for all posterior draws at once.

Every draw has its own decay, so plain kriging would solve a new system for each. But the answer
changes smoothly with the decay. We solve at a few decays, the nodes, where all draws share one
matrix product, and interpolate by cubics in the log of the decay.
"""

from dataclasses import dataclass

import numpy as np

from .placed import PlacedField
from .solvers import Solver

_TOLERANCE = 1e-3  # on the logit scale, so a quarter of that in prevalence
_SPACINGS = 0.6 * 0.75 ** np.arange(14)  # of the nodes in log decay, tried in turn
_ORDER = 4  # nodes to a cubic

type Node = tuple[float, slice, np.ndarray]  # a decay, the draws that use it, and their weights


@dataclass(frozen=True, eq=False)
class FieldDraws:
    """Draws of a fitted field, in order of rising decay."""

    field: PlacedField
    values: np.ndarray  # site or knot by draw
    variance: np.ndarray
    decay: np.ndarray

    @property
    def has_residual(self) -> bool:
        """Knots fix the whole surface. Between sites, a field is still uncertain."""
        return not self.field.projected

    def take(self, draws: np.ndarray) -> "FieldDraws":
        return FieldDraws(
            self.field, self.values[:, draws], self.variance[draws], self.decay[draws]
        )


class Kriging:
    """Conditional moments of ``draws``. The nodes depend on the draws, never on the places."""

    def __init__(self, draws: FieldDraws, nodes: list[Node] | None = None) -> None:
        self._draws = draws
        self._solver = draws.field.solver(with_variance=draws.has_residual)
        if nodes is None:
            nodes = _accurate_nodes(draws, self._solver)
        self._nodes = [
            (users, weights, self._solver.prepare(decay, draws.values[:, users] * weights))
            for decay, users, weights in nodes
        ]

    def moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The mean and variance, place by draw. Knots leave no variance, which gives None."""
        draws = self._draws
        located = self._solver.locate(points)
        mean = np.zeros((len(points), len(draws.decay)), np.float32)
        variance = np.zeros_like(mean) if draws.has_residual else None
        for users, weights, prepared in self._nodes:
            part, left = self._solver.solve(prepared, located)
            mean[:, users] += part
            if variance is not None and left is not None:
                variance[:, users] += np.outer(
                    left.astype(np.float32), (weights * draws.variance[users]).astype(np.float32)
                )
        if variance is not None:
            np.maximum(variance, 0, out=variance)
            on_site, site = self._solver.geometry.surveyed(points)
            mean[on_site], variance[on_site] = draws.values[site], 0
        return mean, variance


def _accurate_nodes(draws: FieldDraws, solver: Solver) -> list[Node]:
    """The widest spacing that reproduces plain kriging, for trial draws at trial places."""
    log_decay = np.log(draws.decay)
    distinct = len(np.unique(log_decay))
    if distinct <= _ORDER:
        return _own_nodes(draws.decay)

    across = np.linspace(log_decay[0], log_decay[-1], 24)
    trial = draws.take(np.unique(np.searchsorted(log_decay, across).clip(max=len(log_decay) - 1)))
    points = _trial_points(solver.geometry.support)

    def mean_and_sd(some: FieldDraws, nodes: list[Node]) -> np.ndarray:
        mean, variance = Kriging(some, nodes).moments(points)
        return np.stack([mean] if variance is None else [mean, np.sqrt(variance)])

    singles = (trial.take(np.array([k])) for k in range(len(trial.decay)))
    plain = np.concatenate([mean_and_sd(one, _own_nodes(one.decay)) for one in singles], axis=-1)
    for spacing in _SPACINGS:
        count = max(_ORDER, int(np.ptp(log_decay) / spacing) + 2)
        if count >= distinct:
            return _own_nodes(draws.decay)
        grid = np.linspace(log_decay[0], log_decay[-1], count)
        if np.abs(mean_and_sd(trial, _grid_nodes(trial.decay, grid)) - plain).max() < _TOLERANCE:
            break
    return _grid_nodes(draws.decay, grid)


def _own_nodes(decay: np.ndarray) -> list[Node]:
    """A node at every distinct decay, which is plain kriging."""
    distinct = zip(*np.unique(decay, return_index=True, return_counts=True), strict=True)
    return [(value, slice(first, first + n), np.ones(n)) for value, first, n in distinct]


def _grid_nodes(decay: np.ndarray, grid: np.ndarray) -> list[Node]:
    """Lagrange weights on the four nodes of an even grid that lie around each draw."""
    position = (np.log(decay) - grid[0]) / (grid[-1] - grid[0]) * (len(grid) - 1)
    first = np.clip(np.floor(position) - 1, 0, len(grid) - _ORDER)
    nodes = []
    for node, log_decay in enumerate(grid):
        start, stop = np.searchsorted(first, [node - _ORDER + 1, node + 1])
        weights = np.ones(stop - start)
        for other in first[start:stop] + np.arange(_ORDER)[:, None]:
            gap = node - other
            weights *= np.divide(
                position[start:stop] - other, gap, out=np.ones(len(gap)), where=gap != 0
            )
        if stop > start:
            nodes.append((np.exp(log_decay), slice(start, stop), weights))
    return nodes


def _trial_points(support: np.ndarray) -> np.ndarray:
    """Places beside, between and beyond the sites."""
    rng = np.random.default_rng(0)
    start, end = rng.choice(support, (2, 300))
    points = start + (end - start) * rng.uniform(-0.9, 0.9, (len(start), 1)) ** 3
    if support.shape[1] == 3:  # back onto the globe
        points *= np.linalg.norm(support[0]) / np.linalg.norm(points, axis=1, keepdims=True)
    return points
