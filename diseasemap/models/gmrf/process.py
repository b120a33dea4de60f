"""A unit-scale Gaussian over some levels, in the form in which it is sampled."""

from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ...data_schemas import DataError
from ...data_schemas.messages import Message
from ...data_schemas.sources import Matrix
from ..tensors import Tensor
from .markov import Levels, Markov

MAX_DENSE_LEVELS = 5000
_ZERO = 1e-10  # of the largest eigenvalue or pivot


@dataclass(frozen=True, eq=False)
class Process:
    """``weight * basis @ coefficients``, where the coefficients have the prior ``prior``.

    Attributes
    ----------
    basis
        None stands for the identity.
    free
        As columns, directions about which the prior says nothing, such as a second-order walk's
        slope. They need coefficients of their own.
    suffix
        Tells apart the processes whose sum is one term.
    """

    prior: Markov
    basis: np.ndarray | None = None
    free: np.ndarray | None = None
    weight: Tensor = 1.0
    suffix: str = ""

    @classmethod
    def of_precision(cls, matrix: Matrix, sum_to_zero: bool | None = None) -> "Process":
        """The process with a fixed precision. By default it sums to zero if that is singular."""
        matrix = _checked(matrix)
        off_diagonal = matrix - sparse.diags_array(matrix.diagonal())
        balanced = np.abs(matrix.sum(axis=1)).max() <= _ZERO * matrix.max()
        if balanced and sum_to_zero is False:
            raise DataError(
                Message(
                    "This precision leaves the effect's mean free, and that cannot be told from "
                    "the intercept. Use `sum_to_zero=True`."
                )
            )
        if balanced and off_diagonal.max() <= 0:  # a graph's: flat only in each component's mean
            alone = sparse.diags_array(1.0 * (matrix.diagonal() == 0))
            return cls(Markov((sparse.csr_array(matrix + alone),), connected_components(matrix)[1]))
        if not sum_to_zero and _is_definite(matrix):
            return cls(Markov.free(matrix))
        return cls._diagonalised(matrix, centred=balanced if sum_to_zero is None else sum_to_zero)

    @classmethod
    def _diagonalised(cls, matrix: sparse.csr_array, centred: bool) -> "Process":
        size = matrix.shape[0]
        if size > MAX_DENSE_LEVELS:
            raise DataError(
                f"A precision that is singular or constrained, and not a graph's, can have at most "
                f"{MAX_DENSE_LEVELS:,} levels; this one has {size:,}."
            )
        space = linalg.helmert(size).T if centred else np.eye(size)
        values, vectors = np.linalg.eigh(space.T @ (matrix @ space))
        if values[0] < -_ZERO * abs(values).max() or values[-1] <= 0:
            raise DataError(
                Message(
                    "The precision has a negative eigenvalue, so no normal distribution has it. "
                    "From a matrix W of neighbours, make `diag(W.sum(axis=1)) - W`."
                )
            )
        proper, vectors = values > _ZERO * values[-1], space @ vectors
        basis = _canonical(vectors[:, proper] / np.sqrt(values[proper]))
        free = None if proper.all() else _canonical(vectors[:, ~proper]) * np.sqrt(size)
        if matrix.nnz > size**2 / 4:
            return cls(Markov.independent(basis.shape[1]), basis, free)
        sums = np.vstack([np.ones((int(centred), size)), vectors[:, ~proper].T])
        return cls.in_basis(basis, matrix, sums, free)

    @classmethod
    def in_basis(
        cls,
        basis: np.ndarray,
        precision: sparse.csr_array,
        sums: np.ndarray,
        free: np.ndarray | None,
    ) -> "Process":
        """Standard normal coefficients, whose levels have a sparse precision and zero ``sums``."""
        size = _typical_size(basis)
        levels = Levels(basis / size, sparse.csr_array(precision * size**2), sums)
        return cls(replace(Markov.independent(basis.shape[1]), levels=levels), basis, free)

    def __len__(self) -> int:
        return len(self.prior) if self.basis is None else len(self.basis)

    @property
    def design(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.eye_array(len(self)) if self.basis is None else self.basis)

    @property
    def sparse_design(self) -> sparse.csr_array:
        """From the prior's levels, if it has them. The engine then samples those."""
        if self.prior.levels and self.basis is not None:
            return _typical_size(self.basis) * sparse.eye_array(len(self), format="csr")
        return self.design

    def slopes(self) -> "Process | None":
        """The ``free`` directions under a proper prior, each of mean square 1 over the levels."""
        if self.free is None:
            return None
        basis = self.free / np.sqrt(np.mean(self.free**2, axis=0))
        return Process(Markov.independent(basis.shape[1]), basis)

    def plus_slopes(self, ratio: Tensor) -> "Process":
        """One process for this and its `slopes`, whose sd is ``ratio`` times its own."""
        slopes = self.slopes()
        assert slopes is not None and self.prior.is_standard
        is_slope = np.repeat([0.0, 1.0], [len(self.prior), len(slopes.prior)])
        prior = Markov.free(
            sparse.diags_array(1 - is_slope),
            sparse.diags_array(is_slope),
            weights=(1.0, ratio**-2),
            log_det=-2 * is_slope.sum() * pt.log(ratio),
        )
        return Process(prior, sparse.hstack([self.design, slopes.design]).toarray())

    def unconstrained(self) -> "Process":
        """The same process with its sums to zero built into a basis."""
        if self.prior.groups.max() < 0:
            return self
        members = self.prior.groups[:, None] == np.arange(self.prior.groups.max() + 1)
        space = _canonical(linalg.null_space(members.T.astype(float)))
        matrices = (space.T @ (matrix @ space) for matrix in self.prior.matrices)
        prior = Markov.free(*matrices, weights=self.prior.weights, log_det=self.prior.log_det)
        return Process(prior, self.design @ space, self.free, self.weight, self.suffix)


def _typical_size(basis: np.ndarray) -> float:
    return float(np.sqrt(np.sum(basis**2) / len(basis)))


def _canonical(columns: np.ndarray) -> np.ndarray:
    """The columns, rotated so that every LAPACK gives the same ones, whatever is tied."""
    probes = np.random.RandomState(0).standard_normal(columns.shape)  # its stream never changes
    left, _, right = np.linalg.svd(columns.T @ probes)
    return columns @ (left @ right)


def _checked(matrix: Matrix) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix, dtype=float)
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 1
    if not (square and matrix.nnz and np.isfinite(matrix.data).all()):
        raise DataError("A precision must be a square matrix of finite numbers, not all zero.")
    if abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max():
        raise DataError("A precision must be symmetric. Do not standardise its rows.")
    matrix.eliminate_zeros()
    return matrix


def _is_definite(matrix: sparse.csr_array) -> bool:
    try:
        pivots = Markov.free(matrix).pinned(np.ones(1)).U.diagonal()
    except RuntimeError:  # a pivot of exactly zero
        return False
    return bool(pivots.min() > 1e-8 * abs(pivots).max())
