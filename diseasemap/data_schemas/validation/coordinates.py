"""Find a table's coordinates, refuse wrong ones, and warn of unlikely ones."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pyproj import CRS, Proj
from pyproj.exceptions import CRSError, ProjError
from scipy.spatial import KDTree

from ..errors import DataError, warn
from ..locations import EARTH_RADIUS_KM, Locations, as_crs, crs_name, km_per_unit
from ..messages import Message
from ..sources import CRSLike
from .columns import find_columns, numbers, tidy
from .rows import Problems, name_rows

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_USUAL_NAMES = [
    ("lon|long|lng|longitude", "lat|latitude"),
    ("x", "y"),
    ("easting", "northing"),
]
_KM = r"(.*[\W_]|[xy])km\W?"
_IN_KM = Message("Give a CRS in km, such as `crs='+proj=utm +zone=9 +datum=WGS84 +units=km'`.")
_OPEN_SEA_KM = 500  # no land is this near to longitude 0, latitude 0


def _is_named(column: str, pattern: str) -> bool:
    return re.fullmatch(pattern, tidy(column), re.IGNORECASE) is not None


def has_geometry(table: pd.DataFrame) -> bool:
    """Whether this is a GeoDataFrame with an active geometry."""
    return getattr(table, "active_geometry_name", None) in table.columns


def geometry_xy(table: GeoDataFrame) -> np.ndarray:
    """The coordinates of a GeoDataFrame's points; NaN for one that is empty."""
    present = ~(table.geometry.isna() | table.geometry.is_empty).to_numpy()
    other = present & (table.geom_type != "Point").to_numpy()
    if other.any():
        raise DataError(
            Message(
                "The geometry is not a point in {}. Name coordinate columns with `x=` and `y=`, or "
                "use `table.representative_point()`.",
                name_rows(table, other),
            )
        )
    xy = np.full((len(table), 2), np.nan)
    xy[present] = table.geometry[present].get_coordinates().to_numpy()
    return xy


def coordinate_pairs(table: pd.DataFrame) -> list[list[str]]:
    """Each pair of columns that is named like coordinates."""
    return [
        [x, y]
        for across, up in _USUAL_NAMES
        for x in table.columns
        for y in table.columns
        if _is_named(x, across) and _is_named(y, up)
    ]


def usual_columns(table: pd.DataFrame) -> list[str]:
    """The only pair of columns that is named like coordinates."""
    if len(pairs := coordinate_pairs(table)) != 1:
        raise DataError(Message('Name the columns of coordinates, such as `x="lon"`, `y="lat"`.'))
    return pairs[0]


def resolve(
    table: pd.DataFrame, x: str | None, y: str | None, crs: CRSLike | None
) -> tuple[pd.DataFrame, str, str, CRS]:
    """A table without geometry, the names of its two coordinate columns, and their CRS."""
    if (x is None) != (y is None):
        raise DataError(Message("Give both `x=` and `y=`, or neither."))
    # The shapes may be those of each site's district.
    if not has_geometry(table) or (x is None and coordinate_pairs(table) and _no_points(table)):
        x, y = usual_columns(table) if x is None else find_columns(table, [x, y])
    elif x is None:
        if crs is not None and table.crs is not None and as_crs(crs) != table.crs:
            raise DataError(
                Message("`crs=` contradicts the table's own, {}. Omit it.", crs_name(table.crs))
            )
        crs = crs if table.crs is None else table.crs
        x, y = "geometry_x", "geometry_y"
        table = table.assign(**dict(zip((x, y), geometry_xy(table).T, strict=True)))
    else:
        x, y = find_columns(table, [x, y])
        if crs is None and table.crs is not None and (table.geom_type == "Point").all():
            stated = table[[x, y]].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
            if np.allclose(stated, geometry_xy(table), equal_nan=True):
                crs = table.crs
    if x == y:
        raise DataError(Message("`x=` and `y=` both name the column {!r}. They must differ.", x))
    assert x is not None and y is not None
    return without_geometry(table), x, y, as_crs("EPSG:4326" if crs is None else crs)


def _no_points(table: GeoDataFrame) -> bool:
    return not (table.geom_type == "Point").any()


def without_geometry(table: pd.DataFrame) -> pd.DataFrame:
    """A plain copy of a table that may be a GeoDataFrame."""
    plain = pd.DataFrame(table.loc[:, [dtype.name != "geometry" for dtype in table.dtypes]]).copy()
    plain.attrs = dict(table.attrs)
    return plain


def read_xy(problems: Problems, x: str, y: str, crs: CRS) -> np.ndarray:
    """Two columns as coordinates, with the impossible ones reported."""
    xy = np.column_stack([numbers(problems, name, required=True) for name in (x, y)])
    km = xy * km_per_unit(crs)
    if crs.is_geographic:
        lon, lat = np.round(np.degrees(km / EARTH_RADIUS_KM), 9).T
        remedy = Message(
            "If these are metres, give their `crs=`, such as 'EPSG:32628', or 'local' for a "
            "grid of your own; else correct them."
        )
        remedy = _IN_KM if _is_named(x, _KM) else remedy
        problems.add(abs(lon) > 360, f"{x!r} is not a longitude (beyond 360)", remedy, x)
        problems.add(abs(lat) > 90, f"{y!r} is not a latitude (beyond 90)", remedy, y)
    else:
        for name, values in zip((x, y), km.T, strict=True):
            problems.add(
                abs(values) > 1e5, f"{name!r} is off the Earth", Message("Check the `crs=`."), name
            )
    return xy


def report_origin(problems: Problems, x: str, y: str, xy: np.ndarray, crs: CRS) -> None:
    """Report the rows at (0, 0), which stands for an unknown place, unless it is among the rest."""
    origin = (abs(xy) < 1e-6).all(axis=1)
    others = xy[~origin & ~problems.bad]
    if not origin.any() or not len(others):
        return
    points = Locations(np.unique(others, axis=0), crs).cartesian_km
    tree = KDTree(points)
    gap = tree.query(Locations([[0, 0]], crs).cartesian_km[0])[0]
    apart = gap > _OPEN_SEA_KM
    if len(points) >= 3:
        width = float(np.linalg.norm(np.ptp(points, axis=0)))
        spacing = np.median(tree.query(points, k=2)[0][:, 1])
        apart |= gap > max(min(width, 100), 2 * spacing)
    reason = f"{x!r} and {y!r} are (0, 0), far from every other site,"
    problems.add(origin & apart, reason, "That stands for an unknown place: give the true one.")


def refuse_wrong_system(x: str, y: str, points: Locations) -> None:
    """Refuse columns that are swapped, or are not in the CRS that they are said to be in."""
    names, crs = f"{x!r} and {y!r}", points.crs
    small = (abs(points.xy) <= (360, 90)).all()
    if _is_named(x, r"lat(itude)?(\W.*|_.*)?|northing") or _is_named(y, "lon|long|lng|longitude"):
        raise DataError(
            Message(
                "`x={x!r}` and `y={y!r}` look swapped: x is the longitude or easting. Give "
                "`x={y!r}`, `y={x!r}`; or if it is the names that are wrong, rename the columns.",
                x=x,
                y=y,
            )
        )
    if _is_named(x, _KM) and not np.isclose(km_per_unit(crs), 1):
        raise DataError(
            Message(
                "{} are named as km, unlike {}. {} Or give columns in the unit of the CRS, under "
                "other names.",
                names,
                crs_name(crs),
                _IN_KM,
            )
        )
    if crs.is_engineering and small and _is_named(x, _USUAL_NAMES[0][0]):
        raise DataError(
            Message(
                "{} look like degrees, but a local grid is in metres. Omit `crs=`; or if they are "
                "metres, rename them.",
                names,
            )
        )
    if crs.is_projected and small and km_per_unit(crs) < 0.01:
        raise DataError(
            Message(
                "{} look like degrees, but {} is projected. Use `crs='EPSG:4326'`; or "
                "`crs='local'`, if they are metres within one small plot.",
                names,
                crs_name(crs),
            )
        )
    if np.isinf(_distortion(points)):
        raise DataError(
            Message("{} lie outside the region that {} covers. Check `crs=`.", names, crs_name(crs))
        )


def doubts(table: pd.DataFrame, x: str, y: str, sites: Locations, site: np.ndarray) -> list[str]:
    """Warn of coordinates that may well be right, and return the warnings."""
    notes = []
    if 0.1 <= (error := _distortion(sites)) < np.inf:
        notes.append(
            f"{crs_name(sites.crs)} distorts distances here by {error:.0%}, and the fitted range "
            "with them. Give longitude and latitude, or a local projection."
        )
    if (far := _far_from_the_rest(sites)).any():
        notes.append(
            Message(
                "{!r} and {!r} are far from all the other sites in {}. Look for a wrong sign, a "
                "misplaced decimal mark or swapped coordinates.",
                x,
                y,
                name_rows(table, far[site]),
            )
        )
    return [warn(note) for note in notes]


def _far_from_the_rest(sites: Locations) -> np.ndarray:
    """Sites, alone or in a tiny group, further from the rest than the rest is wide."""
    points = sites.cartesian_km
    if len(points) < 5:
        return np.zeros(len(points), dtype=bool)
    radius = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    reach = np.quantile(radius, 0.9, method="lower")
    far = radius > 2 * reach
    gap = reach * (2 if len(points) >= 30 else 5)  # a few sites say little about their spread
    far[far] = KDTree(points[radius <= 2 * reach]).query(points[far])[0] > max(gap, 10)
    return far


def _distortion(sites: Locations) -> float:
    """The share by which a projection stretches distances there; infinite if off its map."""
    if not sites.crs.is_projected:
        return 0
    try:
        projection = Proj(sites.crs)
    except CRSError:  # a projection that PROJ has no formula for
        return 0
    try:
        x, y = np.median(sites.xy, axis=0)
        lon, lat = projection(x, y, inverse=True, errcheck=True)
        factors = projection.get_factors(lon, lat, errcheck=True)
    except ProjError:
        return np.inf
    return max(abs(factors.tissot_semimajor - 1), abs(factors.tissot_semiminor - 1))
