"""Gaussian processes with a dense covariance: at every site, or carried by knots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import lapack

from ..building.conditionals import tiles
from ..tensors import Tensor
from .kernels import JITTER, Kernel


@dataclass(frozen=True, eq=False)
class DenseProcess:
    """A process of variance 1 at some locations.

    With ``to_sites``, those locations are knots, and the sites get the predictive process
    ``C(sites, knots) C(knots, knots)^-1 w``.
    """

    kernel: Kernel
    decay: Tensor
    distances: np.ndarray
    to_sites: np.ndarray | None = None

    def _correlation(self, decay: Tensor) -> Tensor:
        nudge = JITTER * np.eye(len(self.distances))
        return self.kernel.correlation(decay * self.distances) + nudge

    def variable(self, name: str, dim: str) -> Tensor:
        root = pt.linalg.cholesky(self._correlation(self.decay))
        return pm.MvNormal(name, np.zeros(len(self.distances)), chol=root, dims=dim)

    def whiten(self, values: Tensor, decay: Tensor) -> tuple[Tensor, Tensor]:
        """Each column as independent standard normals, and the precision's log determinant."""
        root = pt.linalg.cholesky(self._correlation(decay))
        white = pt.linalg.solve_triangular(root, values, lower=True)
        return white, -2 * pt.log(pt.diagonal(root)).sum()

    def copies(self, decay: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, one a column."""
        root = np.linalg.cholesky(self._correlation(decay))
        return root @ rng.standard_normal((len(root), count))

    def at_sites(self, values: Tensor) -> Tensor:
        if self.to_sites is None:
            return values
        root = pt.linalg.cholesky(self._correlation(self.decay))
        weights = pt.linalg.cho_solve((root, True), values)
        return self.kernel.correlation(self.decay * self.to_sites) @ weights

    @property
    def parameters(self) -> Tensor:
        return pt.atleast_1d(self.decay)

    @property
    def groups(self) -> np.ndarray:
        return np.full(len(self.distances), -1)

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.triu_indices(len(self.distances))
        return rows, columns

    @cached_property
    def _triangle(self) -> tuple[np.ndarray, np.ndarray]:
        """The flat positions of the pattern, and the distances there."""
        positions = np.ravel_multi_index(self.pattern(), self.distances.shape)
        return positions, self.distances.take(positions)

    def precision(self, parameters: np.ndarray) -> tuple[np.ndarray, float, np.ndarray | None]:
        (decay,), (positions, distances), size = parameters, self._triangle, len(self.distances)
        flat = np.zeros(size * size)
        flat[positions] = self.kernel.correlation(decay * distances)
        flat[:: size + 1] += JITTER
        root, failed = lapack.dpotrf(flat.reshape(size, size).T, 1, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the correlation matrix is singular")
        log_det = -2 * np.log(root.diagonal()).sum()
        upper = lapack.dpotri(root, lower=True, overwrite_c=True)[0].T
        projection = None
        if self.to_sites is not None:
            inverse, projection = upper + np.triu(upper, 1).T, np.empty(self.to_sites.shape)
            for rows in tiles(len(projection)):
                across = self.kernel.correlation(decay * self.to_sites[rows])
                np.matmul(across, inverse, out=projection[rows])
        return upper.take(positions), log_det, projection
