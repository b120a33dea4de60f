"""Log probabilities below and above a value, which stay finite, with their gradients, far out.

Each branch of a switch is given an argument at which it is harmless: the gradient passes through
the branch that is not taken too, and zero times infinity is NaN.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from ..tensors import Tensor

_TINY = 1e-280  # a probability below which its leading term stands for it


class Tails(NamedTuple):
    below: Tensor
    above: Tensor


def normal(z: Tensor) -> Tails:
    """Of a standard normal."""
    distance = pt.where(z < 0, -z, z)
    less = pt.log(pt.erfcx(distance / np.sqrt(2)) / 2) - distance**2 / 2
    more = pt.log1p(-pt.exp(less))
    return Tails(pt.where(z < 0, less, more), pt.where(z < 0, more, less))


def exponential(log_x: Tensor) -> Tails:
    """Of an exponential with mean 1."""
    x = pt.exp(log_x)
    small = log_x < -30
    return Tails(pt.where(small, log_x, pt.log(-pt.expm1(-pt.where(small, 1, x)))), -x)


def gamma(log_x: Tensor, shape: Tensor) -> Tails:
    """Of a gamma with rate 1. Far out, the terms of each tail's series fall geometrically."""
    x = pt.exp(log_x)
    leading = shape * log_x - x - pt.gammaln(shape)
    inside = pt.clip(x, _TINY, 1 / _TINY)
    below, above = pt.gammainc(shape, inside), pt.gammaincc(shape, inside)
    low, high = (below < _TINY) | (x < _TINY), above < _TINY
    far_below = leading - pt.log(shape) - pt.log1p(-pt.where(low, x, 0) / (shape + 1))
    far_above = leading - pt.log(pt.where(high, x - shape + 1, 1))
    return Tails(
        pt.where(low, far_below, pt.log(pt.where(low, 1, below))),
        pt.where(high, far_above, pt.log(pt.where(high, 1, above))),
    )


def between(lower: Tails, upper: Tails, wanted: Tensor) -> Tensor:
    """The log probability between two values, where it is wanted, from the nearer tail."""
    left = lower.below < upper.above
    outer, inner = (
        pt.where(left, upper.below, lower.above),
        pt.where(left, lower.below, upper.above),
    )
    return outer + pt.log(-pt.expm1(pt.where(wanted, inner - outer, -1)))
