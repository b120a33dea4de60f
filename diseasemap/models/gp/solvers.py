"""Kriging at one decay: from every site or knot, or from the nearest sites.

A solver works in three steps, so that nothing is computed twice: ``prepare`` once for a decay,
``locate`` once for a tile of places, and ``solve`` for the two together. ``solve`` returns the
conditional mean (place by draw) and the share of the field's variance that is left at each place.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from .geometry import FieldGeometry
from .kernels import JITTER

_SINGLE_PRECISION_NORM = 1000  # coefficients up to this norm lose about 1e-4 on the logit scale

type Solution = tuple[np.ndarray, np.ndarray | None]
type Factored = tuple[float, np.ndarray, np.ndarray | None]  # decay, C^-1 w and Cholesky factor
type Values = tuple[float, np.ndarray]  # decay and w
type Neighbourhoods = tuple[np.ndarray, np.ndarray]  # the nearest sites, and the km among them


class Solver[Prepared, Located](Protocol):
    @property
    def geometry(self) -> FieldGeometry: ...

    def prepare(self, decay: float, values: np.ndarray) -> Prepared: ...

    def locate(self, points: np.ndarray) -> Located: ...

    def solve(self, prepared: Prepared, located: Located, /) -> Solution: ...


@dataclass(frozen=True, eq=False)
class Dense:
    """Mean ``c' C^-1 w``, and if asked for the variance ``1 - c' C^-1 c``."""

    geometry: FieldGeometry
    with_variance: bool

    def prepare(self, decay: float, values: np.ndarray) -> Factored:
        among = self.geometry.correlation(decay, self.geometry.to_support(self.geometry.support))
        factor = linalg.cholesky(among + JITTER * np.eye(len(among)), lower=True)
        coefficients = linalg.cho_solve((factor, True), values)
        # Close sites give huge coefficients of both signs, whose sum needs double precision.
        if np.linalg.norm(coefficients, axis=0).max() < _SINGLE_PRECISION_NORM:
            coefficients = coefficients.astype(np.float32)
        return decay, coefficients, factor if self.with_variance else None

    def locate(self, points: np.ndarray) -> np.ndarray:
        return self.geometry.to_support(points)

    def solve(self, prepared: Factored, km: np.ndarray) -> Solution:
        decay, coefficients, factor = prepared
        if factor is None:
            cross = self.geometry.correlation(decay, km.astype(coefficients.dtype, copy=False))
            return cross @ coefficients, None
        cross = self.geometry.correlation(decay, km)
        whitened = linalg.solve_triangular(factor, cross.T, lower=True, check_finite=False)
        left = 1 + JITTER - np.einsum("ij,ij->j", whitened, whitened)
        return cross.astype(coefficients.dtype, copy=False) @ coefficients, left


@dataclass(frozen=True, eq=False)
class Nearest:
    """The same conditional normal, given only each place's nearest sites."""

    geometry: FieldGeometry
    neighbours: int

    def prepare(self, decay: float, values: np.ndarray) -> Values:
        return decay, np.ascontiguousarray(values, np.float32)

    def locate(self, points: np.ndarray) -> Neighbourhoods:
        nearest = self.geometry.nearest(points, self.neighbours)
        return nearest, self.geometry.among(points, self.geometry.support, nearest)

    def solve(self, prepared: Values, located: Neighbourhoods) -> Solution:
        (decay, values), (nearest, triangles) = prepared, located
        weights, left = self.geometry.regress(decay, triangles)
        starts = np.arange(len(nearest) + 1) * nearest.shape[1]
        matrix = sparse.csr_array(
            (weights.astype(np.float32).ravel(), nearest.ravel(), starts),
            shape=(len(nearest), len(values)),
        )
        return matrix @ values, left
