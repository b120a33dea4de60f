"""Gaussian priors with a sparse precision, and the PyMC distribution that they define."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...data_schemas.sources import Matrix
from ..tensors import Tensor, gaussian_variable, take


class Levels(NamedTuple):
    """``basis @ coefficients``, with this precision, where ``sums @ levels`` is zero."""

    basis: np.ndarray
    precision: sparse.csr_array
    sums: np.ndarray


@dataclass(frozen=True, eq=False)
class Markov:
    """A normal vector with precision ``sum(weights[j] * matrices[j])`` and mean zero.

    Elements that share a non-negative label in ``groups`` sum to zero. ``log_det`` is the
    precision's log determinant on that subspace, up to a constant.

    If the vector has ``levels``, or a Kronecker product's ``factors`` do, then a design may apply
    to those instead of the vector. See ``forms.py``.
    """

    matrices: tuple[sparse.csr_array, ...]
    groups: np.ndarray
    weights: tuple[Tensor, ...] = (1.0,)
    log_det: Tensor = 0.0
    levels: Levels | None = None
    factors: "tuple[Markov, Markov] | None" = None

    @classmethod
    def free(
        cls, *matrices: Matrix, weights: tuple[Tensor, ...] = (1.0,), log_det: Tensor = 0.0
    ) -> "Markov":
        """One with no constraint."""
        parts = tuple(map(sparse.csr_array, matrices))
        return cls(parts, np.full(parts[0].shape[0], -1), weights, log_det)

    @classmethod
    def independent(cls, size: int) -> "Markov":
        return cls.free(sparse.eye_array(size))

    def __len__(self) -> int:
        return len(self.groups)

    def times(self, inner: "Markov") -> "Markov":
        """The Kronecker product: a row of ``inner`` for each of our unconstrained elements."""
        count = inner.groups.max() + 1
        shifted = inner.groups + count * np.arange(len(self))[:, None]
        rank = len(inner) - count
        return Markov(
            tuple(sparse.kron(a, b, "csr") for a in self.matrices for b in inner.matrices),
            np.where(inner.groups < 0, -1, shifted).ravel(),
            tuple(a * b for a in self.weights for b in inner.weights),
            rank * self.log_det + len(self) * inner.log_det,
            factors=(self, inner),
        )

    @property
    def parameters(self) -> Tensor:
        return pt.stack([pt.cast(number, "float64") for number in (*self.weights, self.log_det)])

    @cached_property
    def _triangles(self) -> list[sparse.coo_array]:
        return [sparse.tril(matrix, format="coo") for matrix in self.matrices]

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.hstack([triangle.coords for triangle in self._triangles])
        return rows, columns

    def precision(self, parameters: np.ndarray) -> tuple[np.ndarray, float, None]:
        entries = [weight * t.data for weight, t in zip(parameters, self._triangles, strict=False)]
        return np.concatenate(entries), parameters[-1], None

    def logp(self, value: Tensor, parameters: Tensor) -> Tensor:
        """The log density, up to a constant, of a flat vector that meets the constraints."""
        square = 0
        for j, t in enumerate(self._triangles):
            both_halves = np.where(t.row == t.col, 1, 2) * t.data
            square += parameters[j] * pt.sum(both_halves * take(value, t.row) * take(value, t.col))
        return (parameters[-1] - square) / 2

    def pinned(self, parameters: np.ndarray) -> SuperLU:
        """Factorise the precision with one element of each group tied to zero by a spring.

        That makes an intrinsic prior proper, and leaves its contrasts as they were.
        """
        labels, first = np.unique(self.groups, return_index=True)
        springs = np.bincount(first[labels >= 0], minlength=len(self)).astype(float)
        precision = sum(w * matrix for w, matrix in zip(parameters, self.matrices, strict=False))
        return splu(
            sparse.csc_array(precision + sparse.diags_array(springs)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def centre(self, values: np.ndarray) -> np.ndarray:
        """Subtract each group's mean, along the last axis."""
        members = self.groups[:, None] == np.arange(self.groups.max() + 1)
        return values - values @ members / members.sum(0) @ members.T

    def draw(self, parameters: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
        """Exact draws, one a row."""
        lu = self.pinned(parameters)
        noise = np.sqrt(lu.U.diagonal())[:, None] * rng.standard_normal((len(self), count))
        return self.centre(lu.solve((lu.L @ noise)[lu.perm_r]).T)

    def variable(self, name: str, shape: tuple[int, ...], dims: tuple[str, ...]) -> Tensor:
        """A PyMC variable with this prior. Constraints run along the last axis."""
        if self.is_standard:
            return pm.Normal(name, dims=dims)
        groups = self.groups[: shape[-1]]
        return gaussian_variable(
            name,
            shape,
            self.parameters,
            lambda value, parameters: self.logp(value.ravel(), parameters),
            lambda parameters, rng: self.draw(parameters, rng, 1),
            default_transform=SumToZero(groups, len(shape)) if groups.max() >= 0 else None,
            dims=dims,
        )

    @property
    def is_standard(self) -> bool:
        """Whether the elements are independent standard normals."""
        fixed = len(self.weights) == 1 and isinstance(self.weights[0], float)
        return (
            fixed
            and self.groups.max() < 0
            and (self.weights[0] * self.matrices[0] != sparse.eye_array(len(self))).nnz == 0
        )


class SumToZero(Transform):
    """An isometry from free numbers onto vectors that sum to zero in each group.

    It is a Householder reflection in each group, which gives up its last element.
    """

    name = "zerosum"

    def __init__(self, groups: np.ndarray, ndim_supp: int) -> None:
        self.ndim_supp = ndim_supp
        members = groups[:, None] == np.arange(groups.max() + 1)
        self._last = len(groups) - 1 - members[::-1].argmax(0)
        self._free = np.setdiff1d(np.arange(len(groups)), self._last)
        self._members = members[self._free].astype(float)
        self._root = np.sqrt(members.sum(0))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        last = -(value @ self._members) / self._root
        rest = value + (last / (self._root + 1)) @ self._members.T
        order = np.argsort(np.concatenate([self._free, self._last]))
        return pt.concatenate([rest, last], axis=-1)[..., pt.constant(order)]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        value = pt.as_tensor(value)
        shift = value[..., pt.constant(self._last)] / (self._root + 1)
        return value[..., pt.constant(self._free)] - shift @ self._members.T

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros(value.shape[: value.ndim - self.ndim_supp])
