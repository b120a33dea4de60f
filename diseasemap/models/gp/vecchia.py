"""Vecchia's approximation: each site is conditioned on its nearest earlier neighbours only."""

from types import ModuleType

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ...data_schemas import Locations
from ..tensors import Tensor, gaussian_variable, take
from .kernels import JITTER, Kernel


def conditioning_sets(points: np.ndarray, neighbours: int) -> tuple[np.ndarray, np.ndarray]:
    """A maximin order, and for each site its nearest earlier sites (-1 for none) and itself.

    Taking next the site farthest from all earlier ones lets early sites carry the long range.
    """
    size = len(points)
    axes = np.ascontiguousarray(points.T)
    order = np.empty(size, int)
    sets = np.full((size, neighbours + 1), -1)
    gap = np.full(size, np.inf)
    site = np.argmin(((points - points.mean(0)) ** 2).sum(1))
    for k in range(size):
        squared = ((axes - axes[:, [site]]) ** 2).sum(0)
        earlier = order[:k]
        if k > neighbours:
            earlier = earlier[np.argpartition(squared[earlier], neighbours)[:neighbours]]
        order[k], sets[site, : len(earlier)], sets[site, -1] = site, np.sort(earlier), site
        gap = np.minimum(gap, squared)
        site = gap.argmax()
    return order, sets


class VecchiaProcess:
    """A process of variance 1 with the sparse precision B'B; row i of B whitens site i.

    Neighbours are the nearest in km, or in the space of ``points``.
    """

    def __init__(
        self,
        kernel: Kernel,
        decay: Tensor,
        sites: Locations,
        neighbours: int,
        points: np.ndarray | None = None,
    ) -> None:
        self.kernel, self.decay, size = kernel, decay, len(sites)
        points = sites.cartesian_km if points is None else points
        self.order, sets = conditioning_sets(points, min(neighbours, size - 1))
        self.sets = np.where(sets < 0, sets[:, -1:], sets)
        self.groups = np.full(size, -1)
        # Neighbourhoods overlap, so each pair's correlation is computed once and looked up.
        # Entries 0 and 1 of that table are for padding, off and on the diagonal.
        low = np.minimum(sets[:, :, None], sets[:, None])
        high = np.maximum(sets[:, :, None], sets[:, None])
        real = low >= 0
        pairs, position = np.unique((low * size + high)[real], return_inverse=True)
        self.pairs = np.divmod(pairs, size)
        self.distances = sites.pair_distances(*self.pairs, chordal=kernel.chordal)
        self._jitter = JITTER * np.equal(*self.pairs)
        self.lookup = np.tile(np.eye(sets.shape[1], dtype=np.int32), (size, 1, 1))
        self.lookup[real] = position + 2

    def _covariances(self, decay: Tensor, xp: ModuleType) -> Tensor:
        return self.kernel.correlation(decay * self.distances)

    def _table(self, parameters: Tensor, xp: ModuleType = np) -> Tensor:
        covariances = self._covariances(parameters, xp) + self._jitter
        return xp.concatenate([np.array([0.0, 1.0]), covariances])

    def whiten(self, values: Tensor, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """Each column as independent standard normals, and the precision's log determinant."""
        roots = pt.linalg.cholesky(take(self._table(parameters, pt), self.lookup))
        white = pt.linalg.solve_triangular(roots, take(values, self.sets), lower=True, b_ndim=2)
        return white[:, -1], -2 * pt.log(roots[:, -1, -1]).sum()

    def variable(self, name: str, dim: str) -> Tensor:
        def logp(value: Tensor, parameters: Tensor) -> Tensor:
            white, log_det = self.whiten(value[:, None], parameters)
            return pm.logp(pm.Normal.dist(), white).sum() + log_det / 2

        def draw(parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return self.copies(parameters, 1, rng)

        return gaussian_variable(name, (len(self.sets),), self.parameters, logp, draw, dims=dim)

    def at_sites(self, values: Tensor) -> Tensor:
        return values

    def copies(
        self, parameters: np.ndarray | float, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Independent draws, one a column."""
        size, width = self.sets.shape
        weights = _whitening_rows(self._table(parameters), self.lookup)
        rows = np.repeat(np.arange(size), width)
        whiten = sparse.csr_array((weights.ravel(), (rows, self.sets.ravel())))
        noise = rng.standard_normal((size, count))
        ordered = spsolve_triangular(whiten[self.order][:, self.order], noise)
        return ordered[np.argsort(self.order)]

    @property
    def parameters(self) -> Tensor:
        return pt.atleast_1d(self.decay)

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.tril_indices(self.sets.shape[1])
        return self.sets[:, first].ravel(), self.sets[:, second].ravel()

    def precision(self, parameters: np.ndarray) -> tuple[np.ndarray, float, None]:
        weights = _whitening_rows(self._table(parameters), self.lookup)
        return _outer_triangles(weights), 2 * np.log(weights[:, -1]).sum(), None


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _whitening_rows(table: np.ndarray, lookup: np.ndarray) -> np.ndarray:
    """The last row of the inverse Cholesky factor of each matrix ``table[lookup[i]]``.

    The matrices are tiny, so 64 are factorised side by side, which vectorises.
    """
    size, width, lanes = lookup.shape[0], lookup.shape[1], 64
    weights = np.empty((size, width))
    root, row, total = np.empty((width, width, lanes)), np.empty((width, lanes)), np.empty(lanes)
    for start in range(0, size, lanes):
        count = min(lanes, size - start)
        for s in range(count):
            for i in range(width):
                for j in range(i + 1):
                    root[i, j, s] = table[lookup[start + s, i, j]]
        for i in range(width):
            for j in range(i + 1):
                for s in range(count):
                    total[s] = root[i, j, s]
                for k in range(j):
                    for s in range(count):
                        total[s] -= root[i, k, s] * root[j, k, s]
                for s in range(count):  # the diagonal holds reciprocals
                    root[i, j, s] = total[s] * root[j, j, s] if j < i else 1 / np.sqrt(total[s])
        for i in range(width - 1, -1, -1):
            total[:] = i == width - 1
            for k in range(i + 1, width):
                for s in range(count):
                    total[s] -= root[k, i, s] * row[k, s]
            for s in range(count):
                row[i, s] = weights[start + s, i] = total[s] * root[i, i, s]
    return weights


@numba.njit(cache=True, nogil=True)
def _outer_triangles(rows: np.ndarray) -> np.ndarray:
    size, width = rows.shape
    products, k = np.empty(size * width * (width + 1) // 2), 0
    for row in rows:
        for i in range(width):
            for j in range(i + 1):
                products[k] = row[i] * row[j]
                k += 1
    return products
