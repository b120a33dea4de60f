"""Sharpens a proposal towards the density that was measured at the explored points.

A mixture follows a curved ridge only roughly, and each offer that is turned down has cost a
factorisation. So what the mixture misses of the log density is fitted by least squares, and offers
are thinned to suit before any is tried. The fit is a sum of cubic splines of one to three
coordinates each, since a term trades off against few others.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..compiled import kernel
from .exploration import Exploration
from .proposal import Proposal

# The tilt is bounded, so that the tails stay as heavy as the mixture's.
_LEAST, _MOST = -2.0, 2.0
_MOST_SPLINES, _MOST_COORDINATES = 1000, 3
_PENALTY = 1e-4


@dataclass(frozen=True)
class TiltedProposal:
    """The density of ``base`` times exp(tilt), up to a constant."""

    base: Proposal
    coordinates: np.ndarray  # three for each spline, with repeats
    centres: np.ndarray
    coefficients: np.ndarray
    most: float  # that the tilt may be

    @classmethod
    def fitted(cls, found: Exploration, rng: np.random.Generator) -> "TiltedProposal":
        base, kept = found.proposal, found.weights > 1e-4 * found.weights.mean()
        points, weights = found.points[kept], found.weights[kept]
        plain = base.logpdf(points)
        missed = found.log_density[kept] - plain
        missed -= np.average(missed, weights=weights)
        worth = np.minimum(weights / weights.mean(), 1) ** 0.75

        count, size = min(len(points) // 2, _MOST_SPLINES), points.shape[1]
        at = rng.choice(len(points), count, replace=False, p=worth / worth.sum())
        distinct = rng.integers(1, np.clip(size, 1, _MOST_COORDINATES) + 1, (count, 1))
        orders = rng.random((count, size)).argsort(axis=1)
        coordinates = np.take_along_axis(orders, np.arange(_MOST_COORDINATES) % distinct, 1)
        centres = np.take_along_axis(base.warp.to_scores(points[at])[0], coordinates, 1)
        unfitted = cls(base, coordinates, centres, np.empty(0), np.clip(missed.max(), 0.5, _MOST))

        features = unfitted._features(points, plain) * np.sqrt(worth)
        gram = features @ features.T
        gram[np.diag_indices_from(gram)] += _PENALTY + 1e-12 * gram.diagonal().max()
        right = features @ (np.sqrt(worth) * missed)
        return replace(unfitted, coefficients=linalg.cho_solve(linalg.cho_factor(gram), right))

    def draw(self, rng: np.random.Generator, tries: int) -> tuple[np.ndarray, np.ndarray]:
        """Independent draws, by rejection, and their log densities. There may be none."""
        points = self.base.draw(rng, tries)
        plain = self.base.logpdf(points)
        tilt = self._tilt(points, plain)
        kept = rng.exponential(size=tries) > self.most - tilt
        return points[kept], (plain + tilt)[kept]

    def logpdf(self, points: np.ndarray) -> np.ndarray:
        plain = self.base.logpdf(points)
        return plain + self._tilt(points, plain)

    def _tilt(self, points: np.ndarray, plain: np.ndarray) -> np.ndarray:
        return np.clip(self.coefficients @ self._features(points, plain), _LEAST, self.most)

    def _features(self, points: np.ndarray, plain: np.ndarray) -> np.ndarray:
        """Feature by point. The mixture's own log density is one, so its bumps can be undone."""
        scores, log_jacobians = self.base.warp.to_scores(points)
        columns, (i, j) = scores.T.copy(), np.tril_indices(points.shape[1])
        others = columns, columns[i] * columns[j], points.T, plain, log_jacobians, plain**0
        return _splines(columns, self.coordinates, self.centres, np.vstack(others))


@kernel
def _splines(
    columns: np.ndarray, coordinates: np.ndarray, centres: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """The cubed distance from each centre, and then the other features."""
    result = np.empty((len(centres) + len(others), columns.shape[1]))
    for k in range(len(centres)):
        x, y, z = columns[coordinates[k, 0]], columns[coordinates[k, 1]], columns[coordinates[k, 2]]
        a, b, c = centres[k, 0], centres[k, 1], centres[k, 2]
        for n in range(len(x)):
            square = ((x[n] - a) ** 2 + (y[n] - b) ** 2 + (z[n] - c) ** 2) / 3
            result[k, n] = square * np.sqrt(square)
    for k in range(len(others)):
        for n in range(columns.shape[1]):
            result[len(centres) + k, n] = others[k, n]
    return result
