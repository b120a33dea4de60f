"""Correlation matrices from canonical partial correlations, each free between -1 and 1.

Lewandowski, Kurowicka and Joe's (2009) prior on the matrix makes these independent betas.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from ..tensors import Tensor


def labels(names: Sequence[str]) -> list[str]:
    """Each pair, and the variables that are held fixed for it."""
    return [
        f"{names[j]}, {names[k]}" + (f" | {', '.join(names[:j])}" if j else "")
        for j, k in combinations(range(len(names)), 2)
    ]


def partial_correlations(eta: float, size: int) -> Tensor:
    """Their prior, in the order of `labels`."""
    shapes = np.array([eta + (size - 2 - j) / 2 for j, _ in combinations(range(size), 2)])

    def logp(value: Tensor, shape: Tensor) -> Tensor:
        return pm.logp(pm.Beta.dist(shape, shape), (value + 1) / 2) - np.log(2)

    def random(
        shape: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None
    ) -> np.ndarray:
        return 2 * rng.beta(shape, shape, size) - 1

    def support_point(rv: Tensor, size: Tensor, shape: Tensor) -> Tensor:
        return pt.zeros_like(rv)

    prior = pm.CustomDist.dist(
        shapes, logp=logp, random=random, support_point=support_point, class_name="LKJ"
    )
    prior.tag.default_transform = Interval(-1, 1)
    return prior


def root(partial: Tensor, size: int) -> list[list[Tensor]]:
    """The rows of the matrix's Cholesky factor, each as far as the diagonal."""
    rows: list[list[Tensor]] = [[] for _ in range(size)]
    left: list[Tensor] = [1.0] * size  # of each row's length
    for position, (_, k) in enumerate(combinations(range(size), 2)):
        rows[k].append(partial[position] * left[k])
        left[k] = left[k] * pt.sqrt(1 - partial[position] ** 2)
    return [[*row, rest] for row, rest in zip(rows, left, strict=True)]


def matrix(rows: list[list[Tensor]]) -> Tensor:
    """The correlations, with a diagonal of exactly 1."""

    def entry(a: list[Tensor], b: list[Tensor]) -> Tensor:
        return 1.0 if a is b else sum(x * y for x, y in zip(a, b, strict=False))

    return pt.stack([pt.stack([entry(a, b) for b in rows]) for a in rows])
