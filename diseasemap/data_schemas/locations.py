"""Points in any coordinate reference system (CRS), with distances in kilometres."""

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .errors import DataError, quoted
from .frozen import Frozen
from .messages import Message
from .sources import CRSLike

EARTH_RADIUS_KM = 6371.0088
SAME_SITE_KM = 0.001
# Metres on a plane that lies nowhere in particular, so that no other CRS converts to it.
LOCAL = CRS(
    'LOCAL_CS["Local grid in metres",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
)


def as_crs(crs: CRSLike) -> CRS:
    """A CRS in which distance has a meaning."""
    if isinstance(crs, str) and crs.strip().lower() == "local":
        return LOCAL
    try:
        parsed = CRS.from_user_input(crs)
    except CRSError as error:
        raise DataError(
            Message(
                '`crs={}` is not known. Give a code, such as "EPSG:4326" for degrees.', quoted(crs)
            )
        ) from error
    if parsed.name == LOCAL.name:  # files word it in several ways
        return LOCAL
    if not (parsed.is_geographic or parsed.is_projected):
        raise DataError(f"The CRS {parsed.name!r} is neither geographic nor projected.")
    return parsed


def crs_name(crs: CRS) -> str:
    """Such as "WGS 84 (EPSG:4326)"."""
    authority = crs.to_authority(min_confidence=100)
    name = crs.srs if crs.name == "unknown" and crs.srs.startswith("+") else crs.name
    return name + (f" ({':'.join(authority)})" if authority else "")


def transformer(source: CRS, target: CRS) -> Transformer:
    """From (x, y) in one CRS to (x, y) in another, or in the same."""
    if source == target:  # an older PROJ refuses even this for a local grid
        return Transformer.from_pipeline("+proj=noop")
    return Transformer.from_crs(source, target, always_xy=True)


def km_per_unit(crs: CRS) -> float:
    """The length of one unit of a CRS: of a metre, a foot, or a degree of latitude."""
    factor = crs.axis_info[0].unit_conversion_factor  # to radians or to metres
    return factor * EARTH_RADIUS_KM if crs.is_geographic else factor / 1000


class Locations(Frozen):
    """Points, as rows of (x, y), that is (longitude, latitude) in a geographic CRS."""

    xy: np.ndarray
    crs: CRS
    geographic: bool
    cartesian_km: np.ndarray  # (n, 3) on the sphere if geographic, else (n, 2) in the plane

    def __init__(self, xy: ArrayLike, crs: CRSLike = "EPSG:4326") -> None:
        xy, crs = np.array(xy, dtype=float), as_crs(crs)
        if xy.ndim != 2 or xy.shape[1] != 2 or not np.isfinite(xy).all():
            raise DataError("Locations need two finite coordinates, x and y, in every row.")
        cartesian = xy * km_per_unit(crs)
        if crs.is_geographic:
            lon, lat = cartesian.T / EARTH_RADIUS_KM
            unit = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
            cartesian = EARTH_RADIUS_KM * np.column_stack(unit)
        self._set(xy=xy, crs=crs, geographic=crs.is_geographic, cartesian_km=cartesian)

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, index: int | slice | list[int] | np.ndarray) -> "Locations":
        xy, cartesian = np.atleast_2d(self.xy[index], self.cartesian_km[index])
        return self._with(xy=xy, cartesian_km=cartesian)

    def to_crs(self, crs: CRSLike) -> "Locations":
        """The same points in another CRS."""
        if crs is self.crs:
            return self
        crs = as_crs(crs)
        if crs == self.crs:
            return self
        try:
            x, y = transformer(self.crs, crs).transform(self.xy[:, 0], self.xy[:, 1], errcheck=True)
        except ProjError as error:
            raise DataError(
                f"Some places cannot be converted from {crs_name(self.crs)} to {crs_name(crs)}. "
                "Check that each CRS is the one that its coordinates are really in."
            ) from error
        return Locations(np.column_stack([x, y]), crs)

    def distances(self, other: "Locations | None" = None, *, chordal: bool = False) -> np.ndarray:
        """The matrix of km to `other`: planar, great-circle, or (chordal) through the Earth."""
        other = self if other is None else other.to_crs(self.crs)
        straight = cdist(self.cartesian_km, other.cartesian_km)
        return straight if chordal else self._along_surface(straight)

    def pair_distances(
        self, first: np.ndarray, second: np.ndarray, *, chordal: bool = False
    ) -> np.ndarray:
        """The km between the points at these positions, pair by pair."""
        straight = np.linalg.norm(self.cartesian_km[first] - self.cartesian_km[second], axis=-1)
        return straight if chordal else self._along_surface(straight)

    def _along_surface(self, km: np.ndarray) -> np.ndarray:
        if self.geographic:  # in place, since the matrix may be large
            km /= 2 * EARTH_RADIUS_KM
            np.arcsin(np.minimum(km, 1, out=km), out=km)
            km *= 2 * EARTH_RADIUS_KM
        return km

    def extent_km(self) -> tuple[float, float]:
        """The smallest and the largest distance between distinct points."""
        points = np.unique(self.cartesian_km, axis=0)
        if len(points) < 2:
            raise DataError("All the rows are at one place. A spatial field needs several sites.")
        smallest = KDTree(points).query(points, k=2)[0][:, 1].min()
        # By the triangle inequality, only points far from the centre can beat a good first guess.
        radius = np.linalg.norm(points - (points.min(axis=0) + points.max(axis=0)) / 2, axis=1)
        largest = cdist(points[[radius.argmax()]], points).max()
        rim = points[radius + radius.max() >= largest]
        for start in range(0, len(rim), 256):
            largest = max(largest, cdist(rim[start : start + 256], rim[start:]).max())
        d_min, d_max = self._along_surface(np.array([smallest, largest]))
        return float(d_min), float(d_max)

    def distinct(self) -> tuple["Locations", np.ndarray]:
        """The sites, sorted by x and y, and each point's site. Points a metre apart are one."""
        xy, first, inverse = np.unique(self.xy, axis=0, return_index=True, return_inverse=True)
        # Snapping to a tenth of the tolerance bounds the number of pairs, however dense the points.
        snapped = np.round(self.cartesian_km[first] / SAME_SITE_KM, 1)
        cells, cell = np.unique(snapped, axis=0, return_inverse=True)
        i, j = KDTree(cells).query_pairs(1, output_type="ndarray").T
        links = coo_array((np.ones(len(i)), (i, j)), shape=(len(cells), len(cells)))
        group = connected_components(links, directed=False)[1][cell.ravel()]
        leaders, site = np.unique(
            np.unique(group, return_index=True)[1][group], return_inverse=True
        )
        return Locations(xy[leaders], self.crs), site[inverse.ravel()]

    def _facts(self) -> dict[str, str]:
        return {"points": f"{len(self):,}", "crs": crs_name(self.crs)}
