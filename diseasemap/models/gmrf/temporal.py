"""Unit-scale priors on equally spaced times."""

import numpy as np
from pytensor import tensor as pt
from scipy import sparse

from ...data_schemas import DataError
from ...data_schemas.memory import require_memory
from ...data_schemas.messages import Message
from ..tensors import Tensor
from .markov import Markov
from .process import Process


def roughness(length: int, order: int) -> sparse.csr_array:
    """The precision under which differences of this order are standard normal."""
    differences = sparse.eye_array(length, format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    return sparse.csr_array(differences.T @ differences)


def random_walk(length: int, order: int = 1) -> Process:
    """Differences of this order are standard normal.

    The basis leaves out what the differences cannot see: the level, and for order 2 the
    slope. So the walk sums to zero exactly, with no constraint left to impose.
    """
    if length <= order:
        raise DataError(
            Message(
                "A random walk of order {} needs at least {} times, not {}. Give the data a "
                "`time=` column that has them, or use a model without a trend.",
                order,
                order + 1,
                length,
            )
        )
    remedy = "Merge times, or use AR1() in its place."
    require_memory(8 * 6 * order * length**2, f"a random walk over {length:,} steps", remedy)
    singular_values, directions = _decomposed_differences(length, order)
    steps = np.arange(length) - (length - 1) / 2
    free = steps[:, None] if order == 2 else None
    sums = np.array([np.ones(length), steps / length])[:order]
    return Process.in_basis(directions.T / singular_values, roughness(length, order), sums, free)


def _decomposed_differences(length: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Singular values, falling, and right singular vectors, each starting above zero."""
    if order == 1:  # the discrete cosine transform
        frequencies = np.pi * np.arange(length - 1, 0, -1) / length
        waves = np.cos(np.outer(frequencies, np.arange(length) + 0.5))
        return 2 * np.sin(frequencies / 2), waves * np.sqrt(2 / length)
    _, values, directions = np.linalg.svd(np.diff(np.eye(length), order, axis=0), False)
    return values, directions * np.sign(directions[:, :1])


def autoregression(length: int, correlation: Tensor, *, stationary: bool = True) -> Markov:
    """AR(1): of variance 1 throughout, or else started from zero with innovations of variance 1."""
    innovation = 1 - correlation**2 if stationary else 1.0
    has_next = np.arange(length) < length - 1
    squared = has_next & (np.arange(length) > 0) if stationary else has_next
    return Markov.free(
        sparse.eye_array(length),
        sparse.diags_array(squared.astype(float)),
        sparse.eye_array(length, k=1) + sparse.eye_array(length, k=-1),
        weights=(1 / innovation, correlation**2 / innovation, -correlation / innovation),
        log_det=-(length - 1) * pt.log(innovation),
    )
