"""Gaussian sites: a quadratic in eta that stands in for each row's log likelihood."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ...models.elementary import exp, log
from .compiled import kernel
from .density import Prepared
from .sums import Tangent

_LEAST_WEIGHT = 1e-6
_EITHER_SIDE = np.array([[-1.0], [1.0]])
_NODES, _MASSES = (each[:, None] for each in hermegauss(7))
_LOG_SHARES = np.log(_MASSES / _MASSES.sum()) + _NODES**2 / 2
_MOST_STEPS = 4


class Quadratics(NamedTuple):
    """For each row, level + slope * d - weight * d^2 / 2, in d = eta - centre.

    ``third`` is the third derivative of what it stands for.
    """

    centre: np.ndarray
    level: np.ndarray
    slope: np.ndarray
    weight: np.ndarray
    third: np.ndarray

    def __call__(self, eta: np.ndarray) -> np.ndarray:
        d = eta - self.centre
        return self.level + d * (self.slope - self.weight * d / 2)

    def slope_at(self, eta: np.ndarray) -> np.ndarray:
        return self.slope - self.weight * (eta - self.centre)


@dataclass(frozen=True)
class GaussianSites:
    """Where each row's likelihood is approximated: around ``centre``, give or take ``spread``.

    The two corrections turn that local quadratic into the one that matches moments. They hold only
    near the likelihood's own parameters at which they were found. ``cavities``, which are what
    the prior and the other rows say of each eta, let the moments be matched at any others.
    If the observations are sums, the ``tangent`` says where those are linearised.
    """

    centre: np.ndarray
    spread: np.ndarray
    extra_slope: np.ndarray | float = 0.0
    extra_weight: np.ndarray | float = 0.0
    cavities: Quadratics | None = None
    tangent: Tangent | None = None

    @property
    def plain(self) -> "GaussianSites":
        """Those that the corrections define, as the next round of matching needs."""
        return replace(self, cavities=None)

    def quadratics(self, density: Prepared, concave: bool) -> Quadratics:
        if self.cavities is not None:
            return _matched(self.cavities, self.spread, density, concave)
        mean, slope, curvature, third = secant(density, self.centre, self.spread)
        slope = slope + self.extra_slope
        weight = np.maximum(curvature + self.extra_weight, _least(mean, slope, concave))
        return Quadratics(self.centre, mean + weight * self.spread**2 / 2, slope, weight, third)


def secant(density: Prepared, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The mean log likelihood and its first three derivatives, from both sides of each centre."""
    return _differences(*density(centre + spread * _EITHER_SIDE), spread)


@kernel
def _differences(logp: np.ndarray, slopes: np.ndarray, spread: np.ndarray) -> np.ndarray:
    result = np.empty((4, len(spread)))
    for i, half in enumerate(spread):
        result[0, i] = (logp[0, i] + logp[1, i]) / 2
        result[1, i] = (slopes[0, i] + slopes[1, i]) / 2
        result[2, i] = (slopes[0, i] - slopes[1, i]) / (2 * half)
        result[3, i] = 3 * (result[1, i] - (logp[1, i] - logp[0, i]) / (2 * half)) / (half * half)
    return result


def _least(logp: np.ndarray, slope: np.ndarray, concave: bool) -> np.ndarray | float:
    """Where the likelihood is not concave, keep the quadratic's top below a probability of 1."""
    return _LEAST_WEIGHT + (0 if concave else slope**2 / (1 - np.minimum(logp, 0)))


def _matched(cavities: Quadratics, sd: np.ndarray, density: Prepared, concave: bool) -> Quadratics:
    """Times its cavity, each has the mass, mean and variance that the likelihood would give."""
    centre, widest = cavities.centre, 2 * np.maximum(sd, 0.5)
    for _ in range(_MOST_STEPS):  # of Newton's method, to place the nodes of the quadrature
        logp, slope, curvature, third = secant(density, centre, sd)
        sd = np.minimum(1 / np.sqrt(np.maximum(curvature, _LEAST_WEIGHT) + cavities.weight), widest)
        move = (slope + cavities.slope_at(centre)) * sd
        centre = centre + np.clip(move * sd, -1, 1)
        if not np.abs(move).max() > 1.5:
            break
    nodes = _NODES.repeat(len(sd), axis=1)
    eta = centre + sd * nodes
    log_mass, shift, ratio, _ = moments(density(eta)[0] + _LOG_SHARES, eta, nodes, cavities)
    mean, ratio = centre + sd * shift, np.clip(ratio, 0.25, 4)
    slope = -cavities.slope_at(mean)
    weight = np.maximum(1 / (ratio * sd**2) - cavities.weight, _least(logp, slope, concave))
    level = log_mass + np.log(sd * np.sqrt(weight + cavities.weight)) - cavities(mean)
    return Quadratics(mean, level, slope, weight, third)


@kernel
def moments(
    log_masses: np.ndarray, eta: np.ndarray, nodes: np.ndarray, cavities: Quadratics
) -> tuple:
    """For each row, the log of the total mass, and the nodes' mean, variance and third cumulant.

    The arrays are node by row. The cavities are added to ``log_masses``, in place.
    """
    centre, level, slope, weight, _ = cavities
    count, size = nodes.shape
    top, total, mean = np.full(size, -np.inf), np.zeros(size), np.zeros(size)
    second, third = np.zeros(size), np.zeros(size)
    for k in range(count):
        for i in range(size):
            d = eta[k, i] - centre[i]
            whole = log_masses[k, i] + level[i] + d * (slope[i] - weight[i] * d / 2)
            log_masses[k, i] = -np.inf if np.isnan(whole) else whole
    for k in range(count):
        for i in range(size):
            top[i] = log_masses[k, i] if log_masses[k, i] > top[i] else top[i]
    for k in range(count):
        for i in range(size):
            mass, node = exp(log_masses[k, i] - top[i]), nodes[k, i]
            total[i] += mass
            mean[i] += mass * node
            second[i] += mass * node * node
            third[i] += mass * node * node * node
    for i in range(size):
        mean[i] = m = mean[i] / total[i]
        second[i] = second[i] / total[i] - m * m
        third[i] = third[i] / total[i] - m * (3 * second[i] + m * m)
        top[i] += log(total[i])
    return top, mean, second, third
