"""Penalised-complexity priors (Simpson et al. 2017): the distance from a simpler model is
exponential."""

from collections.abc import Callable
from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import log, logodds
from pymc.logprob.transforms import Transform
from scipy.optimize import brentq
from scipy.special import exprel

from ..tensors import Tensor

_SHIFT = 8


def _digamma_gap(size: Tensor, xp: ModuleType = pt) -> tuple[Tensor, Tensor]:
    """log(size) - digamma(size), and minus its derivative.

    A shifted asymptotic series: the built-in functions cancel for a large size, and their
    derivatives do not compile.
    """
    x = size + _SHIFT
    gap = 1 / (2 * x) + 1 / (12 * x**2) - 1 / (120 * x**4) + 1 / (252 * x**6)
    fall = 1 / (2 * x**2) + 1 / (6 * x**3) - 1 / (30 * x**5) + 1 / (42 * x**7)
    gap += sum(1 / (size + k) for k in range(_SHIFT)) - xp.log1p(_SHIFT / size)
    fall += sum(1 / (size + k) ** 2 for k in range(_SHIFT)) - _SHIFT / (size * x)
    return gap, fall


def trigamma(size: Tensor) -> Tensor:
    """The variance of the logarithm of gamma noise with this shape."""
    return 1 / size + _digamma_gap(size)[1]


def _distribution(
    logp: Callable[[Tensor], Tensor],
    quantile: Callable[[np.ndarray], np.ndarray],
    transform: Transform,
    name: str,
) -> Tensor:
    def random(rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        return quantile(rng.uniform(size=size))

    def support_point(rv: Tensor, size: Tensor) -> Tensor:
        return pt.full_like(rv, quantile(np.array(0.5)))

    prior = pm.CustomDist.dist(
        logp=logp, random=random, support_point=support_point, class_name=name
    )
    prior.tag.default_transform = transform
    return prior


def size_distribution(rate: float) -> Tensor:
    """The prior of a negative binomial's size, whose base model is the Poisson."""

    def logp(size: Tensor) -> Tensor:
        gap, fall = _digamma_gap(size)
        distance = pt.sqrt(2 * gap)
        return pt.switch(size > 0, pt.log(rate * fall / distance) - rate * distance, -np.inf)

    def quantile(p: np.ndarray) -> np.ndarray:
        log_size = np.linspace(-10, 40, 5001)
        distance = np.sqrt(2 * _digamma_gap(np.exp(log_size), np)[0])
        return np.exp(np.interp(p, np.exp(-rate * distance), log_size))

    return _distribution(logp, quantile, log, "PCSize")


def mixing_distribution(variances: np.ndarray, below: float, probability: float) -> Tensor:
    """The prior of BYM2's mixing, given the non-zero eigenvalues of the ICAR's covariance.

    Without the constant directions the distance at mixing = 1 is finite, so the exponential
    is truncated there.
    """
    excess = variances - 1

    def distance(mixing: Tensor, xp: ModuleType = np) -> Tensor:
        t = mixing[..., None] * excess
        # The series avoids cancellation near the base model.
        terms = xp.where(abs(t) < 1e-4, t**2 / 2 - t**3 / 3, t - xp.log1p(t))
        return xp.sqrt(terms.sum(-1))

    def mass(rate: float, up_to: np.ndarray) -> np.ndarray:
        return up_to * exprel(-rate * up_to)

    edge, end = distance(np.array([below, 1.0]))
    rate = brentq(lambda r: mass(r, edge) / mass(r, end) - probability, -500 / end, 500 / edge)

    def logp(mixing: Tensor) -> Tensor:
        t, d = mixing[..., None] * excess, distance(mixing, pt)
        slope = (t * excess / (1 + t)).sum(-1) / (2 * d)
        inside = (mixing > 0) & (mixing <= 1)
        return pt.switch(inside, pt.log(slope / mass(rate, end)) - rate * d, -np.inf)

    grid = np.linspace(0, 1, 1001)
    cumulative = mass(rate, distance(grid)) / mass(rate, end)
    return _distribution(logp, lambda p: np.interp(p, cumulative, grid), logodds, "PCMixing")
