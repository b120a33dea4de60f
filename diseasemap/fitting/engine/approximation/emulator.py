"""Spares factorisations around a lone mode, where the marginal likelihood of theta is smooth.

A Gaussian process interpolates the values so far. Of each batch of points, those that it is least
sure of are computed, until it is sure of the rest. Its errors on them show how far to trust it, so
a rough density is computed everywhere.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

type LogDensity = Callable[[np.ndarray], np.ndarray]

_TOLERANCE = 0.05  # of the log density, at a point with a full weight
_AT_ONCE = 8  # points, at the least
_DEPTH = 20.0  # below the highest value, beyond which none is interpolated
_LENGTHS, _INTERACTIONS = (1.5, 3.0, 5.0, 10.0), (0.01, 0.1, 1.0)  # the lengths are in sds
_PATIENCE = 3  # batches computed whole, after which the density counts as rough
_JITTER = 1e-11


class Emulator:
    """Stands in for ``exact``, of which ``prior`` is a part that costs nothing."""

    def __init__(self, exact: LogDensity, prior: LogDensity, size: int) -> None:
        self._exact, self._prior = exact, prior
        self._points, self._values = np.empty((0, size)), np.empty(0)
        self._whole_batches = 0

    def __call__(self, points: np.ndarray, log_proposal: np.ndarray) -> np.ndarray:
        """The log density, most closely where a draw from this proposal has a large weight."""
        values, left, errors = np.empty(len(points)), np.arange(len(points)), np.empty(0)
        if not len(self._values):
            first, left = np.split(left, [_AT_ONCE * points.shape[1]])
            values[first] = self._learn(points[first])
        while len(left) and self._is_usable:
            mean, sd = self._predict(points[left], points.std(axis=0))
            values[left] = mean
            doubt = sd * (np.maximum(np.sqrt(np.mean(errors**2)), 1) if len(errors) else 1)
            log_weights = values - log_proposal
            below = log_weights[left] + 2 * doubt - np.quantile(log_weights, 0.75)
            doubt *= np.exp(np.minimum(below, 0) / 2)  # halved, as anchors may favour a tail
            if len(errors) and doubt.max() < _TOLERANCE:
                return values
            worst = np.argsort(-doubt)[: max(_AT_ONCE, len(errors) // 2)]
            chosen, left = left[worst], np.delete(left, worst)
            values[chosen] = self._learn(points[chosen])
            errors = np.append(errors, (values[chosen] - mean[worst]) / sd[worst])
        self._whole_batches += 1
        if len(left):
            values[left] = self._learn(points[left])
        return values

    def _learn(self, points: np.ndarray) -> np.ndarray:
        values = self._exact(points)
        self._points = np.vstack([self._points, points])
        self._values = np.append(self._values, values)
        return values

    @property
    def _is_usable(self) -> bool:
        """Not with a rough density, nor with a wall that it might reach across."""
        is_smooth = self._whole_batches < _PATIENCE and np.isfinite(self._values).all()
        return bool(is_smooth and self._high.sum() >= _AT_ONCE)

    @property
    def _high(self) -> np.ndarray:
        return self._values > self._values.max() - _DEPTH

    def _predict(self, points: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        known = self._points[self._high]
        likelihood = self._values[self._high] - self._prior(known)
        mean, sd = _krige(known / units, likelihood, points / units)
        return mean + self._prior(points), sd


def _krige(known: np.ndarray, values: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd at new points, by the likeliest of some kernels.

    Each is a product over the coordinates. A small share makes the function nearly additive.
    """
    count, level, trials = len(known), values.mean(), []
    squares = (np.vstack([known, new]).T[:, :, None] - known.T[:, None]) ** 2
    for length in _LENGTHS:
        each = np.exp(-squares / (2 * length**2))
        for share in _INTERACTIONS:
            kernel = np.prod((1 + share * each) / (1 + share), axis=0)
            root = linalg.cholesky(kernel[:count] + _JITTER * np.eye(count), lower=True)
            white = linalg.solve_triangular(root, values - level, lower=True)
            scale = np.sqrt(np.mean(white**2)) + 1e-9
            trials.append((np.log(scale * root.diagonal()).sum(), scale, root, white, kernel))
    _, scale, root, white, kernel = min(trials, key=lambda trial: trial[0])
    across = linalg.solve_triangular(root, kernel[count:].T, lower=True)
    return level + white @ across, scale * np.sqrt(np.maximum(1 - (across**2).sum(0), _JITTER))
