"""A mixture of multivariate t distributions, from which hyperparameters are proposed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri
from scipy.stats import qmc

from ..compiled import kernel

_DEGREES = 10.0


@dataclass(frozen=True)
class Mixture:
    weights: np.ndarray
    means: np.ndarray
    scales: np.ndarray  # a matrix for each component

    @cached_property
    def roots(self) -> np.ndarray:
        return np.linalg.cholesky(self.scales)

    @cached_property
    def _whiten(self) -> np.ndarray:
        return np.linalg.inv(self.roots)

    @cached_property
    def _log_constants(self) -> np.ndarray:
        d = self.means.shape[1]
        constant = gammaln((_DEGREES + d) / 2) - gammaln(_DEGREES / 2)
        constant -= d / 2 * np.log(_DEGREES * np.pi)
        return np.log(self.weights) + constant - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Squared Mahalanobis distances, component by point."""
        return _distances(points.T.copy(), np.ascontiguousarray(self.means), self._whiten)

    def log_components(self, points: np.ndarray) -> np.ndarray:
        power = (_DEGREES + self.means.shape[1]) / 2
        return self._log_constants[:, None] - power * np.log1p(self.distances(points) / _DEGREES)

    def logpdf(self, points: np.ndarray) -> np.ndarray:
        return _logpdf(self.distances(points), self._log_constants, self.means.shape[1])

    def component_at(self, uniform: np.ndarray | float) -> np.ndarray:
        return np.searchsorted(np.cumsum(self.weights)[:-1], uniform)

    def draw(self, rng: np.random.Generator, count: int, evenly: bool = False) -> np.ndarray:
        """Independent draws, or ``evenly`` spread ones from a scrambled Sobol sequence."""
        width = self.means.shape[1] + 2
        uniform = qmc.Sobol(width, rng=rng).random(count) if evenly else rng.random((count, width))
        uniform = np.clip(uniform, 1e-15, 1 - 1e-15)
        k = self.component_at(uniform[:, 0])
        stretch = (gammaincinv(_DEGREES / 2, uniform[:, [1]]) * 2 / _DEGREES) ** -0.5
        return self.means[k] + stretch * (self.roots[k] @ ndtri(uniform[:, 2:, None]))[..., 0]

    def widened(self, share: float) -> "Mixture":
        """With this share moved to copies of the components that are twice as wide."""
        return Mixture(
            np.concatenate([(1 - share) * self.weights, share * self.weights]),
            np.concatenate([self.means, self.means]),
            np.concatenate([self.scales, 4 * self.scales]),
        )

    def with_components_at(self, points: np.ndarray) -> "Mixture":
        """With new components, each shaped like the one that is nearest to it."""
        nearest = self.log_components(points).argmax(axis=0)
        weights = np.concatenate([self.weights, np.full(len(points), 0.5 / len(self.weights))])
        scales = np.concatenate([self.scales, self.scales[nearest]])
        return Mixture(weights / weights.sum(), np.concatenate([self.means, points]), scales)

    def fitted(self, points: np.ndarray, weights: np.ndarray, steps: int = 6) -> "Mixture":
        """Weighted EM. A component with few effective points stays close to what it was."""
        mixture, d = self, points.shape[1]
        for _ in range(steps):
            log_shares = mixture.log_components(points)
            shares = np.exp(log_shares - log_shares.max(axis=0))
            shares *= weights / shares.sum(axis=0)
            mass = shares.sum(axis=1) + 1e-100
            shares /= mass[:, None]
            effective = shares.sum(axis=1) ** 2 / ((shares**2).sum(axis=1) + 1e-100)
            shares *= (_DEGREES + d) / (_DEGREES + mixture.distances(points))
            means = shares @ points / (shares.sum(axis=1, keepdims=True) + 1e-100)
            means = self.means + (effective / (effective + 1))[:, None] * (means - self.means)
            centred = points - means[:, None]
            scales = (shares[..., None] * centred).mT @ centred
            trust = (effective / (effective + d + 2))[:, None, None]
            mass = np.maximum(mass / mass.sum(), 0.002)  # so that no mode is forgotten
            mixture = Mixture(
                mass / mass.sum(), means, self.scales + trust * (scales - self.scales)
            )
        return mixture


@kernel
def _distances(columns: np.ndarray, means: np.ndarray, whiten: np.ndarray) -> np.ndarray:
    size, count = columns.shape
    distances, white = np.zeros((len(means), count)), np.empty(count)
    for k in range(len(means)):
        for i in range(size):
            white[:] = 0
            for j in range(i + 1):
                entry, mean = whiten[k, i, j], means[k, j]
                for n in range(count):
                    white[n] += entry * (columns[j, n] - mean)
            for n in range(count):
                distances[k, n] += white[n] * white[n]
    return distances


@kernel
def _logpdf(distances: np.ndarray, log_constants: np.ndarray, size: int) -> np.ndarray:
    result, each = np.empty(distances.shape[1]), np.empty(len(distances))
    for n in range(len(result)):
        top, total = -np.inf, 0.0
        for k in range(len(each)):
            falls = (_DEGREES + size) / 2 * np.log(1 + distances[k, n] / _DEGREES)
            each[k] = log_constants[k] - falls
            top = max(top, each[k])
        for k in range(len(each)):
            total += np.exp(each[k] - top)
        result[n] = top + np.log(total)
    return result
