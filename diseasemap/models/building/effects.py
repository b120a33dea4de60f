"""Effects: tensors that remember that they are linear in Gaussian variables.

A model's equation is written with ``+``, ``*`` and indexing on effects. That builds the PyMC
expression and, beside it, the same sum as ``offset + sum(scale * design @ latent)``, which is
all that the sampler needs to know about the model.
"""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from ...data_schemas import DataError
from ..gmrf.forms import GaussianPrior
from ..tensors import Tensor, take
from .parameters import derived


@dataclass(frozen=True, eq=False)
class Latent:
    """A free variable of the PyMC model on which the linear predictor depends linearly."""

    variable: Tensor
    prior: GaussianPrior | None  # None for a coefficient whose prior is not Gaussian
    mean: Tensor | None = None
    projected: bool = False  # whether its prior supplies a projection
    label: str = ""  # what a message calls it, if it is a random effect
    columns: tuple[str, ...] = ()  # the names of its elements, if they are coefficients

    def __eq__(self, other: object) -> bool:
        """The copies of a term each describe the variable that they share."""
        return isinstance(other, Latent) and other.variable is self.variable

    def __hash__(self) -> int:
        return hash(self.variable)

    @property
    def is_centred(self) -> bool:
        return self.prior is not None and (self.mean is None or not self.mean.any())


@dataclass(frozen=True, eq=False)
class Part:
    """``scale * design @ latent``, where the scale is a scalar function of hyperparameters."""

    latent: Latent
    design: sparse.csr_array
    scale: Tensor = 1.0


@dataclass(frozen=True, eq=False)
class Effect:
    """A vector equal to ``offset`` plus the sum of its parts."""

    value: Tensor
    parts: tuple[Part, ...]
    offset: np.ndarray

    __array_ufunc__ = None  # so that ``array * effect`` comes here

    @classmethod
    def of(cls, value: Tensor, latent: Latent, design: np.ndarray | sparse.sparray) -> "Effect":
        design = sparse.csr_array(design)
        return cls(value, (Part(latent, design),), np.zeros(design.shape[0]))

    @classmethod
    def known(cls, offset: np.ndarray) -> "Effect":
        return cls(pt.constant(offset), (), offset)

    def __getitem__(self, index: np.ndarray) -> "Effect":
        parts = tuple(replace(part, design=part.design[index]) for part in self.parts)
        return Effect(take(self.value, index), parts, self.offset[index])

    def through(self, matrix: sparse.csr_array) -> "Effect":
        """``matrix @ self``, for a matrix with few entries in a row."""
        counts = np.diff(matrix.indptr)
        if (counts == 1).all() and (matrix.data == 1).all():
            return self[matrix.indices.astype(int)]
        slots = np.arange(counts.max())
        entry = np.minimum(matrix.indptr[:-1, None] + slots, matrix.nnz - 1)
        weights = np.where(slots < counts[:, None], matrix.data[entry], 0)
        value = (weights * take(self.value, matrix.indices[entry])).sum(axis=1)
        parts = tuple(replace(part, design=matrix @ part.design) for part in self.parts)
        return Effect(value, parts, matrix @ self.offset)

    def __add__(self, other: "Effect | float") -> "Effect":
        if isinstance(other, Effect):
            parts = self.parts + other.parts
            return Effect(self.value + other.value, parts, self.offset + other.offset)
        return Effect(self.value + other, self.parts, self.offset + other) if other else self

    def __mul__(self, factor: Tensor) -> "Effect":
        """Multiply by a scalar, or element by element by an array of data."""
        if isinstance(factor, np.ndarray) and factor.ndim:
            rows = sparse.diags_array(factor.astype(float))
            parts = tuple(replace(part, design=(rows @ part.design).tocsr()) for part in self.parts)
            return Effect(self.value * factor, parts, self.offset * factor)
        if self.offset.any() or not all(part.latent.is_centred for part in self.parts):
            raise DataError(
                "A term that is multiplied by a parameter can have no offset, and only normal "
                "priors with mean 0 on its coefficients."
            )
        parts = tuple(replace(part, scale=part.scale * factor) for part in self.parts)
        return Effect(self.value * factor, parts, self.offset)

    __radd__, __rmul__ = __add__, __mul__

    def named(self, name: str, *dims: str) -> "Effect":
        """Record the effect in the draws, folded to these dimensions."""
        return replace(self, value=record(name, self.value, *dims))


def record(name: str, vector: Tensor, *dims: str) -> Tensor:
    """Record a vector in the draws, folded to these dimensions, and return it flat."""
    return derived(name, folded(vector, dims), dims).ravel()


def folded(vector: Tensor, dims: tuple[str, ...]) -> Tensor:
    shape = [len(pm.modelcontext(None).coords[dim]) for dim in dims]
    return vector if len(dims) == 1 else vector.reshape(shape)
