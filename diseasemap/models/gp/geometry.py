"""Distances among Cartesian points, and the regression of each point on its neighbours."""

from dataclasses import dataclass

import numba
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...data_schemas import Locations
from ...data_schemas.locations import EARTH_RADIUS_KM, SAME_SITE_KM
from .kernels import JITTER, Kernel

_UNRELATED = 40.0  # decay * distance at which no correlation is left; more would underflow
ABSENT = -1  # pads a list of neighbours


@dataclass(frozen=True, eq=False)
class FieldGeometry:
    """The sites or knots that carry a field, and the field's kernel.

    Points are Cartesian, in km, so that a k-d tree finds neighbours on the globe too.
    """

    support: np.ndarray
    tree: KDTree
    kernel: Kernel
    great_circle: bool  # or the straight line, in the plane or through the globe

    @classmethod
    def of(cls, places: Locations, kernel: Kernel) -> "FieldGeometry":
        support = np.array(places.cartesian_km)
        return cls(support, KDTree(support), kernel, places.geographic and not kernel.chordal)

    def correlation(self, decay: float, km: np.ndarray) -> np.ndarray:
        scaled = float(decay) * km
        return self.kernel.correlation(np.minimum(scaled, _UNRELATED, out=scaled))

    def to_support(self, points: np.ndarray) -> np.ndarray:
        """Distances in km, a row for each point and a column for each site or knot."""
        return self._bend(cdist(points, self.support))

    def nearest(self, points: np.ndarray, k: int) -> np.ndarray:
        """The positions of the k sites nearest to each point."""
        return self.tree.query(points, np.arange(min(k, len(self.support))) + 1)[1]

    def surveyed(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the points that lie on a site, and of those sites."""
        km, site = self.tree.query(points, distance_upper_bound=SAME_SITE_KM)
        on_site = np.flatnonzero(np.isfinite(km))
        return on_site, site[on_site]

    def among(self, points: np.ndarray, others: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        """A column for each point: the triangle of km among its neighbours and, last, itself."""
        km = self._bend(_triangles(points, others, neighbours))
        if (neighbours == ABSENT).any():
            absent = np.vstack([neighbours.T == ABSENT, np.zeros(len(points), bool)])
            i, j = np.tril_indices(len(absent))
            km[(absent[i] | absent[j]) & (i != j)[:, None]] = np.inf
        return km

    def regress(
        self, decay: float, triangles: np.ndarray, factors: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each point's kriging weights on its neighbours, and the share of variance left over.

        ``factors``, such as correlations in time, multiply the correlations in space.
        """
        correlations = self.correlation(decay, triangles)
        return _regress(correlations if factors is None else correlations * factors, JITTER)

    def _bend(self, straight: np.ndarray) -> np.ndarray:
        """Turn chords into arcs, in place."""
        if self.great_circle:
            straight *= 1 / (2 * EARTH_RADIUS_KM)
            np.arcsin(np.minimum(straight, 1, out=straight), out=straight)
            straight *= 2 * EARTH_RADIUS_KM
        return straight


@numba.njit(cache=True, nogil=True)
def _triangles(points: np.ndarray, others: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    count, k = neighbours.shape
    group = np.zeros((k + 1, 3, count))
    for p in range(count):
        for axis in range(points.shape[1]):
            for i in range(k):
                group[i, axis, p] = others[neighbours[p, i], axis]
            group[k, axis, p] = points[p, axis]
    result = np.zeros(((k + 1) * (k + 2) // 2, count))
    for i in range(k + 1):
        for j in range(i):
            km = result[i * (i + 1) // 2 + j]
            for axis in range(3):
                for p in range(count):
                    km[p] += (group[i, axis, p] - group[j, axis, p]) ** 2
            for p in range(count):
                km[p] = np.sqrt(km[p])
    return result


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _regress(lower: np.ndarray, jitter: float) -> tuple[np.ndarray, np.ndarray]:
    """Factorise many small matrices in place. The last row of each factor is the regression.

    The points are the innermost loop, so that the processor does several at once.
    """
    k, count = int(np.sqrt(2 * len(lower))) - 1, lower.shape[1]
    start = np.cumsum(np.arange(k + 1))  # of each row of a triangle
    for i in range(k + 1):
        for j in range(i + 1):
            entry, pivot = lower[start[i] + j], lower[start[j] + j]
            for column in range(j):
                left, right = lower[start[i] + column], lower[start[j] + column]
                for p in range(count):
                    entry[p] -= left[p] * right[p]
            for p in range(count):
                entry[p] = np.sqrt(max(entry[p], 0) + jitter) if i == j else entry[p] / pivot[p]
    weights = lower[start[k] : start[k] + k]
    for i in range(k - 1, -1, -1):
        for p in range(count):
            weights[i, p] /= lower[start[i] + i, p]
        for j in range(i):
            entry, left, right = weights[j], lower[start[i] + j], weights[i]
            for p in range(count):
                entry[p] -= left[p] * right[p]
    return weights.T.copy(), lower[-1] ** 2
