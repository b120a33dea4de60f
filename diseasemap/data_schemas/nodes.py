"""A lattice of points that carries a smooth field, from which any place nearby is interpolated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from .locations import Locations, km_per_unit

_CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
_NEGLIGIBLE = 1e-9
_MOST_SQUARES, _LEAST_ACROSS = 4000, 10  # of the lattice, by default


@dataclass(frozen=True, eq=False)
class Nodes:
    """The corners of those squares, of side ``spacing_km``, that hold one of some places.

    ``steps`` are their whole numbers of ``sides`` from the ``origin``, in its coordinates.
    """

    origin: Locations
    spacing_km: float
    steps: np.ndarray

    @classmethod
    def around(cls, places: Locations, spacing_km: float) -> "Nodes":
        offsets = _offsets(places, places[0])
        middle = places.xy[:1] + (offsets.min(axis=0) + offsets.max(axis=0)) / 2
        empty = cls(Locations(middle, places.crs), spacing_km, np.empty((0, 2), int))
        squares = np.unique(np.floor(empty._in_steps(places)).astype(int), axis=0)
        corners = np.unique((squares[:, None] + _CORNERS).reshape(-1, 2), axis=0)
        return cls(empty.origin, spacing_km, corners)

    @property
    def sides(self) -> np.ndarray:
        """In degrees, they are true at the middle latitude."""
        narrowing = np.cos(np.radians(self.origin.xy[0, 1])) if self.origin.geographic else 1
        return self.spacing_km / km_per_unit(self.origin.crs) / np.array([narrowing, 1])

    @cached_property
    def sites(self) -> Locations:
        return Locations(self.origin.xy + self.steps * self.sides, self.origin.crs)

    def interpolation(self, places: Locations) -> sparse.csr_array:
        """Place by node, with rows that add up to 1: bilinear, or beyond the nodes the nearest."""
        position, tree = self._in_steps(places), KDTree(self.steps)
        corners = np.floor(position)[:, None] + _CORNERS
        away, node = tree.query(corners)
        weights = np.prod(1 - np.abs(position[:, None] - corners), axis=2) * (away == 0)
        beyond = weights.sum(axis=1) < _NEGLIGIBLE
        weights[beyond] = 1
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.arange(len(places)).repeat(len(_CORNERS))
        shape = len(places), len(self.steps)
        return sparse.csr_array((weights.ravel(), (rows, node.ravel())), shape)

    def _in_steps(self, places: Locations) -> np.ndarray:
        return _offsets(places.to_crs(self.origin.crs), self.origin) / self.sides


def usual_spacing_km(places: Locations, area: np.ndarray) -> float | None:
    """Half the width of an area: totals say little of a field that is any finer."""
    km = places.cartesian_km
    # The coordinates of a square have variances that add up to a sixth of its area.
    width = np.sqrt(6 * pd.DataFrame(km).groupby(area).var(ddof=0).sum(axis=1).mean())
    centred = km - km.mean(axis=0)
    *_, short, long = np.sort(np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1], axis=0))
    least = max(np.sqrt(short * long / _MOST_SQUARES), long / _MOST_SQUARES)
    return float(f"{np.clip(width / 2, least, long / _LEAST_ACROSS):.2g}") or None


def _offsets(places: Locations, origin: Locations) -> np.ndarray:
    """From one point, the short way round the globe."""
    offsets = places.xy - origin.xy
    if origin.geographic:
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    return offsets
