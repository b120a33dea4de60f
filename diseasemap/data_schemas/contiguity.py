"""Which polygons touch, allowing for the gaps and overlaps of real boundaries."""

import numpy as np
import shapely
from geopandas import GeoSeries

from .errors import warn
from .locations import km_per_unit

NEAR_MISS_METRES = 100.0


def metres_per_unit(polygons: GeoSeries) -> float:
    """The length of a map's unit. Without a CRS, a typical area is taken as 10 km wide."""
    if polygons.crs is not None and (polygons.crs.is_geographic or polygons.crs.is_projected):
        return 1000 * km_per_unit(polygons.crs)
    return 10_000 / _typical_width(polygons.to_numpy())


def _typical_width(shapes: np.ndarray) -> float:
    return float(np.sqrt(np.median(shapely.area(shapes))))


def contacts(polygons: GeoSeries, rule: str, tolerance_m: float | None) -> tuple[np.ndarray, ...]:
    """The pairs of polygons that touch, the pairs that nearly do, and their gaps in metres."""
    shapes, metres = np.array(polygons.to_numpy()), metres_per_unit(polygons)
    width = _typical_width(shapes)
    tolerance = min(1 / metres, width / 10_000) if tolerance_m is None else tolerance_m / metres
    reach = max(min(NEAR_MISS_METRES / metres, width / 50), 2 * tolerance)

    owner = np.arange(len(shapes))
    if polygons.crs is not None and polygons.crs.is_geographic:
        # The map's two edges are one meridian: repeat the western edge beyond the eastern.
        bounds = shapely.bounds(shapes)
        seam = np.flatnonzero(bounds[:, 0] + 360 <= bounds[:, 2].max() + reach)
        moved = shapely.transform(shapes[seam], lambda xy: xy + np.array([360, 0]))
        shapes, owner = np.concatenate([shapes, moved]), np.concatenate([owner, seam])

    i, j = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=reach)
    i, j = i[owner[i] < owner[j]], j[owner[i] < owner[j]]
    shapely.prepare(shapes)
    touching = shapely.intersects(shapes[i], shapes[j])
    gaps = np.zeros(len(i))
    gaps[~touching] = shapely.distance(shapes[i[~touching]], shapes[j[~touching]])
    linked = gaps <= tolerance
    missed = ~linked
    if rule == "rook":
        linked[linked] = _share_an_edge(shapes, i[linked], j[linked], max(tolerance, width * 1e-9))
    pairs = np.column_stack([owner[i], owner[j]])
    return pairs[linked], pairs[missed], gaps[missed] * metres


def _share_an_edge(shapes: np.ndarray, i: np.ndarray, j: np.ndarray, slack: float) -> np.ndarray:
    """Whether some stretch of contact is much longer than the slack, as a corner's is not."""
    grown = shapely.buffer(shapes, 1.01 * slack, quad_segs=2)
    parts, pair = shapely.get_parts(shapely.intersection(grown[i], shapes[j]), return_index=True)
    west, south, east, north = shapely.bounds(parts).T
    long = np.hypot(east - west, north - south) > 10 * slack
    return np.isin(np.arange(len(i)), pair[long])


def warn_of_stacked(polygons: GeoSeries, pairs: np.ndarray) -> list[str]:
    """Warn of areas that lie on top of each other, as when two levels are in one map."""
    shapes = polygons.to_numpy()
    inner = shapely.point_on_surface(shapes)
    i, j = pairs.T
    stacked = shapely.contains(shapes[i], inner[j]) | shapely.contains(shapes[j], inner[i])
    if not stacked.any():
        return []
    a, b = polygons.index[pairs[stacked][0]].tolist()
    return [
        warn(
            f"Some areas lie on top of each other: {a!r} and {b!r} (1 of {stacked.sum():,} pairs). "
            "They count as neighbours. Check that the map holds one administrative level."
        )
    ]
