"""The mean among all the villages at a place, when each has its own normal noise."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

_STEP, _STEPS = 0.1, 300  # the table covers logits from 0 to -30; beyond, the shift is constant
_NODES = 24  # of Gauss-Hermite quadrature: exp() is then right to 0.1% up to an sd of 5


def average(
    mean: Callable[[np.ndarray], np.ndarray], eta: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """``E[mean(eta + noise)]`` for any function and variances. The classes below are quicker."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    sd, total = np.sqrt(variance, dtype=float), np.zeros(eta.shape)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        total += weight * mean(eta + node * sd)
    return total


class LogitAverage:
    """``logit E[expit(eta + sd * z)]`` for a standard normal z, with one sd for each draw.

    A map needs this integral for every pixel and draw. It depends on the pixel only through eta,
    so it is tabulated once for each draw, as a shift of eta towards zero.
    """

    def __init__(self, sd: np.ndarray) -> None:
        eta = -_STEP * np.arange(_STEPS + 2)
        # The trapezoid rule converges geometrically here, once its step resolves the logistic.
        z = np.linspace(-8, 8, 2 * int(8 * np.clip(sd.max(), 2, 50)) + 1)
        weights = np.exp(-(z**2) / 2)
        average = np.zeros((len(sd), len(eta)))
        for node, weight in zip(z, weights / weights.sum(), strict=True):
            average += weight * expit(eta + node * sd[:, None])
        self._shift = (logit(average) - eta).astype(np.float32).ravel()
        self._starts = np.arange(len(sd)) * len(eta)

    def __call__(self, eta: np.ndarray, draws: slice) -> np.ndarray:
        """The logit of the average prevalence, for logits of place by draw."""
        position = np.minimum(np.abs(eta) / _STEP, _STEPS)
        below = np.floor(position)
        index = below.astype(np.intp) + self._starts[draws]
        low, high = self._shift.take(index), self._shift.take(index + 1)
        return eta - np.sign(eta) * (low + (position - below) * (high - low))


class IdentityAverage:
    """``E[eta + sd * z]``, which is eta."""

    def __init__(self, sd: np.ndarray) -> None:
        pass

    def __call__(self, eta: np.ndarray, draws: slice) -> np.ndarray:
        return eta


class LogAverage:
    """``log E[exp(eta + sd * z)]``, likewise."""

    def __init__(self, sd: np.ndarray) -> None:
        self._shift = (sd**2 / 2).astype(np.float32)

    def __call__(self, eta: np.ndarray, draws: slice) -> np.ndarray:
        return eta + self._shift[draws]
