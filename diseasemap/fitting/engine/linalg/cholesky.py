"""A supernodal Cholesky factorisation P = L L', in place, and its solves.

A short panel updates the later ones as soon as it is done. A tall one is called on by each of them.

Constraints C x = 0 are factorised as further rows of P. That leaves V' = C L^-T beneath L, as
sparse as it can be, and in the last supernode the factor R of V'V.
"""

import math

import numpy as np

from ..compiled import inlined, kernel, unsigned
from . import solves
from .blas import address, factor_panel, new_scratch, outer
from .symbolic import MOST_LISTED, Supernodes

_WORTH_BLAS = 250  # multiplications, below which a loop beats a call
_WORTH_LAPACK = 3000  # likewise, for a panel
_FEW = 12  # constraints, up to which V is quicker to use as a dense matrix
_BLOCK = MOST_LISTED  # columns updated at once, which bounds the work space


class Factor:
    """Takes over ``values``, which hold P and C at ``Supernodes.positions``.

    The solves leave alone whatever follows the variables in their argument.

    Attributes
    ----------
    log_det
        log det L + log det R.
    """

    def __init__(self, shape: Supernodes, values: np.ndarray) -> None:
        self.shape, self.values, self.panels = shape, values, solves.Panels(values, *shape[:5])
        work = np.empty(_BLOCK * shape.first[-1])
        self.log_det = _factorise(values, *shape, work, new_scratch())
        if not math.isfinite(self.log_det):
            raise np.linalg.LinAlgError("the precision is not positive definite")
        few = shape.constraints <= _FEW
        self.basis = solves.orthonormal_basis(self.panels) if few else np.empty((0, 0))

    def forward(self, b: np.ndarray) -> np.ndarray:
        """L^-1 b in place. Here and below, b may be a vector or have one in each column."""
        return (solves.forward if b.ndim == 1 else solves.forward_many)(b, self.panels)

    def backward(self, b: np.ndarray) -> np.ndarray:
        """L^-T b in place."""
        return (solves.backward if b.ndim == 1 else solves.backward_many)(b, self.panels)

    def project(self, b: np.ndarray) -> np.ndarray:
        """Remove in place the part of b in the span of V, so that C L^-T b = 0."""
        basis, size = self.basis, self.shape.size
        if b.ndim == 1:
            return solves.project(b, self.panels, basis)
        if len(basis):
            b[:size] -= basis.T @ (basis @ b[:size])
        elif self.shape.constraints:
            b[:size] = np.transpose([self.project(each) for each in b[:size].T.copy()])
        return b


@kernel
def _factorise(
    values: np.ndarray,
    first: np.ndarray,
    row_start: np.ndarray,
    rows: np.ndarray,
    panel_start: np.ndarray,
    variable_rows: np.ndarray,
    update_start: np.ndarray,
    updates: np.ndarray,
    target_start: np.ndarray,
    targets: np.ndarray,
    work: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Returns log det L, or NaN."""
    local, places = np.empty(first[-1], np.uint32), np.empty(first[-1], np.uint32)
    log_det, product = 0.0, 1.0
    for s in range(len(first) - 1):
        height, width = row_start[s + 1] - row_start[s], first[s + 1] - first[s]
        for i in range(height * (update_start[s] < update_start[s + 1])):
            local[rows[row_start[s] + i]] = i

        for u in range(update_start[s], update_start[s + 1]):
            d, begin, end = updates[u, 0], updates[u, 1], updates[u, 2]
            top, at = row_start[d], panel_start[d]
            stride, depth = row_start[d + 1] - top, first[d + 1] - first[d]
            for i in range(begin, stride):
                places[unsigned(i)] = local[rows[unsigned(top + i)]]
            for a in range(begin, end, _BLOCK):
                m, n = stride - a, min(_BLOCK, end - a)
                by_blas = depth > 1 and m * n * depth > _WORTH_BLAS
                if by_blas:
                    outer(m, n, depth, address(values, at + a), stride, address(work, 0), scratch)
                for j in range(a, a + n):
                    column = panel_start[s] + np.int64(places[j]) * height
                    if by_blas:
                        _subtract(values, column, places, j, stride, work, (j - a) * m - a, 1.0)
                        continue
                    for source in range(at, at + depth * stride, stride):
                        times = values[source + j]
                        _subtract(values, column, places, j, stride, values, source, times)

        at = panel_start[s]
        if s == len(variable_rows):  # the updates have left -V'V
            for i in range(at, panel_start[s + 1]):
                values[i] = -values[i]
        if height * width * width < _WORTH_LAPACK or width == 1:
            _factor_small_panel(values, at, height, width)
        elif not factor_panel(height, width, address(values, at), scratch):
            return np.nan
        for j in range(width):  # a logarithm is slow, so it is taken of many pivots at once
            product *= values[at + j * (height + 1)]
            if not 1e-100 < product < 1e100:
                log_det, product = log_det + np.log(product), 1.0

        start, m = target_start[s], height - width
        if start == target_start[s + 1]:
            continue
        if width > 2 and m * m * width > 2 * _WORTH_BLAS:
            outer(m, m, width, address(values, at + width), height, address(work, 0), scratch)
            for j in range(m):
                for i in range(j, m):
                    values[targets[unsigned(start + i - j)]] -= work[unsigned(j * m + i)]
                start += m - j
            continue
        for source in range(at + width, at + width * height, height):
            k = unsigned(start)
            for j in range(source, source + m):
                times = values[unsigned(j)]
                for i in range(j, source + m):
                    values[targets[k]] -= times * values[unsigned(i)]
                    k += unsigned(1)
    return log_det + np.log(product)


@kernel
def _factor_small_panel(values: np.ndarray, at: int, height: int, width: int) -> None:
    for j in range(width):
        own = at + j * height
        for earlier in range(at, own, height):
            times = values[unsigned(earlier + j)]
            for i in range(j, height):
                values[unsigned(own + i)] -= times * values[unsigned(earlier + i)]
        inverse = 1 / np.sqrt(values[unsigned(own + j)])
        for i in range(j, height):
            values[unsigned(own + i)] *= inverse


@inlined
def _subtract(
    values: np.ndarray,
    column: int,
    places: np.ndarray,
    start: int,
    stop: int,
    update: np.ndarray,
    source: int,
    times: float,
) -> None:
    for i in range(start, stop):
        values[unsigned(column) + places[unsigned(i)]] -= times * update[unsigned(source + i)]
