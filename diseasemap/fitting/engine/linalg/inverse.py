"""The covariance of x under its constraints, on the factor's pattern (Takahashi's recursion).

For a supernode with columns J and the rows B below them, and Y = L[B, J] L[J, J]^-1,

    S[B, J] = -S[B, B] Y,    S[J, J] = (L[J, J] L[J, J]')^-1 - Y' S[B, J].
"""

import numpy as np
from scipy.linalg import blas, lapack

from ..compiled import kernel, unsigned
from .cholesky import Factor

_WORTH_BLAS = 60_000  # multiplications in a supernode


def selected_inverse(factor: Factor) -> np.ndarray:
    """Stored as the factor is."""
    shape = factor.shape
    widths, heights = np.diff(shape.first), np.diff(shape.row_start)
    node, inverse = np.repeat(np.arange(len(widths)), widths), np.zeros(shape.panel_start[-1])
    by_blas = (widths > 3) & (widths * heights**2 > _WORTH_BLAS)
    by_blas[len(shape.variable_rows) :] = True
    done, arrays = len(widths), (factor.values, inverse, node, *shape[:4], *shape[-2:])
    space = np.empty((heights - widths).max() ** 2)
    for s in np.flatnonzero(by_blas)[::-1]:
        _by_columns(s + 1, done, *arrays)
        done, width, span = s, widths[s], slice(*shape.panel_start[s : s + 2])
        panel, result = (each[span].reshape(width, -1).T for each in (factor.values, inverse))
        root = lapack.dtrtri(panel[:width], lower=True)[0]
        result[:width] = lapack.dlauum(root, lower=True)[0]
        if s == len(shape.variable_rows):  # the constraints' block is negative definite
            result *= -1
        elif (height := heights[s] - width) > 0:
            below = space[: height * height].reshape(height, height)
            _gather(s, below, inverse, node, *shape[:4])
            y = blas.dtrmm(1.0, root, panel[width:], side=1, lower=True)
            result[width:] = beside = blas.dsymm(-1.0, below.T, y, lower=True)
            result[:width] -= y.T @ beside
    _by_columns(0, done, *arrays)
    return inverse


@kernel
def _gather(
    s: int,
    front: np.ndarray,
    inverse: np.ndarray,
    node: np.ndarray,
    first: np.ndarray,
    row_start: np.ndarray,
    rows: np.ndarray,
    panel_start: np.ndarray,
) -> None:
    """Put the upper triangle of S[B, B] in the last rows and columns of ``front``."""
    below = rows[row_start[s] + first[s + 1] - first[s] : row_start[s + 1]]
    local, skip, t = np.empty(len(below), np.int64), len(front) - len(below), -1
    for j, column in enumerate(below):
        if node[column] != t:
            t, at = node[column], row_start[node[column]]
            for i in range(j, len(below)):
                while rows[at] != below[i]:
                    at += 1
                local[i] = at - row_start[t]
        at = panel_start[t] + (column - first[t]) * (row_start[t + 1] - row_start[t])
        for i in range(j, len(below)):
            front[unsigned(skip + j), unsigned(skip + i)] = inverse[unsigned(at + local[i])]


@kernel
def _by_columns(
    start: int,
    stop: int,
    values: np.ndarray,
    inverse: np.ndarray,
    node: np.ndarray,
    first: np.ndarray,
    row_start: np.ndarray,
    rows: np.ndarray,
    panel_start: np.ndarray,
    target_start: np.ndarray,
    targets: np.ndarray,
) -> None:
    """The recursion over a range of supernodes, a column at a time."""
    space = np.empty(0)
    for s in range(stop - 1, start - 1, -1):
        height, width = row_start[s + 1] - row_start[s], first[s + 1] - first[s]
        if len(space) < height * height:
            space = np.empty(2 * height * height)
        listed = target_start[s]
        if listed == target_start[s + 1]:
            front = space[: height * height].reshape(height, height)
            _gather(s, front, inverse, node, first, row_start, rows, panel_start)
            for j in range(width, height):
                for i in range(j, height):
                    space[unsigned(i * height + j)] = space[unsigned(j * height + i)]
        else:
            for j in range(width, height):
                for i in range(j, height):
                    entry = inverse[targets[unsigned(listed + i - j)]]
                    space[unsigned(i * height + j)] = space[unsigned(j * height + i)] = entry
                listed += height - j
        for j in range(width - 1, -1, -1):
            at = panel_start[s] + j * height
            reciprocal = 1 / values[at + j]
            for i in range(height - 1, j - 1, -1):
                total = reciprocal if i == j else 0.0
                for k in range(j + 1, height):
                    total -= space[unsigned(i * height + k)] * values[unsigned(at + k)]
                inverse[unsigned(at + i)] = entry = total * reciprocal
                space[unsigned(i * height + j)] = space[unsigned(j * height + i)] = entry
