"""Correlation as a function of u = decay * distance. Each is under 5% at u = 3, the range."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..elementary import exp_of_minus
from ..tensors import Tensor

JITTER = 1e-9
"""Added to the diagonal of a correlation matrix, so that it can always be factorised."""


@dataclass(frozen=True)
class Kernel:
    """``correlation`` takes NumPy arrays and PyTensor variables alike.

    On a sphere only the exponential is valid with great-circle distance; smoother kernels
    need the chord.
    """

    name: str
    correlation: Callable[[Tensor], Tensor]
    chordal: bool


def exponential(u: Tensor) -> Tensor:
    quick = isinstance(u, np.ndarray) and u.dtype == float and u.flags.c_contiguous and u.ndim
    return exp_of_minus(u) if quick else np.exp(-u)


def matern32(u: Tensor) -> Tensor:
    v = np.sqrt(3) * u
    return (1 + v) * exponential(v)


def matern52(u: Tensor) -> Tensor:
    v = np.sqrt(5) * u
    return (1 + v + v**2 / 3) * exponential(v)


KERNELS = {
    "exponential": Kernel("exponential", exponential, chordal=False),
    "matern32": Kernel("matern32", matern32, chordal=True),
    "matern52": Kernel("matern52", matern52, chordal=True),
}
