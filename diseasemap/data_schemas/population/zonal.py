"""Polygons laid over a raster's cells, by exact area."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from affine import Affine
from exactextract import exact_extract
from exactextract.feature import JSONFeature, JSONFeatureSource
from exactextract.raster import NumPyRasterSource
from rasterio.transform import array_bounds

from ..io.rasters import Georeference


def sums(values: np.ndarray, transform: Affine, shapes: np.ndarray) -> np.ndarray:
    """The sum of the cells under each shape, weighted by the fractions that it covers."""
    # Where borders touch, an intersection also holds lines and points, which cover nothing.
    parts, owner = shapely.get_parts(shapes, return_index=True)
    solid = shapely.area(parts) > 0
    found = _extract(values, transform, parts[solid], ["sum"])["sum"] if solid.any() else []
    return np.bincount(owner[solid], found, minlength=len(shapes)).astype(float)


def cells_under(
    regions: gpd.GeoSeries, layout: Georeference
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each region, the flat positions of the cells that it covers, and the fraction of each."""
    blank, shapes = np.zeros(layout.shape, np.uint8), moved(regions, layout).to_numpy()
    for k in range(len(shapes)):  # one at a time, since the raster may be large
        found = _extract(blank, layout.transform, shapes[[k]], ["cell_id", "coverage"])
        cells, share = found["cell_id"][0], found["coverage"][0]
        yield np.asarray(cells, int), np.asarray(share, float)


def cell_areas_km2(layout: Georeference) -> np.ndarray:
    """Areas on the ground, which a projection such as Mercator distorts."""
    crs, transform, (height, width) = layout.crs, layout.transform, layout.shape
    if crs.is_geographic:
        edges = np.clip(transform.f + transform.e * np.arange(height + 1), -90, 90)
        to_equal_area = pyproj.Proj(proj="cea", ellps="WGS84")
        across = to_equal_area(abs(transform.a), 0)[0]
        return np.abs(np.diff(to_equal_area(0 * edges, edges)[1]))[:, None] * across / 1e6
    if crs.is_engineering:  # a local grid, in metres
        return np.full((height, 1), abs(transform.a * transform.e) / 1e6)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    geod, (x, rows) = crs.get_geod(), layout.centres()
    assert geod is not None
    areas = np.empty((height, width))
    for row, y in enumerate(rows):
        centre = np.full(width, y)
        west, east, north, south = (
            to_degrees.transform(x + dx * transform.a, centre + dy * transform.e)
            for dx, dy in [(-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5)]
        )
        middle = to_degrees.transform(x, centre)
        angle = geod.inv(*middle, *east)[0] - geod.inv(*middle, *north)[0]
        sides = geod.inv(*west, *east)[2] * geod.inv(*north, *south)[2]
        areas[row] = sides * np.abs(np.sin(np.radians(angle))) / 1e6
    return areas


def moved(regions: gpd.GeoSeries, layout: Georeference) -> gpd.GeoSeries:
    """Regions in a raster's coordinates. Long edges get vertices first, since they will bend."""
    if regions.crs != layout.crs:
        west, south, east, north = regions.total_bounds
        regions = regions.segmentize(max(east - west, north - south) / 500).to_crs(layout.crs)
        regions = regions.make_valid(method="structure", keep_collapsed=False)
    if not layout.crs.is_geographic:
        return regions
    # Longitudes may start at -180 or at 0: bring everything within half a turn of the raster.
    west, east = middle(layout) - 180, middle(layout) + 180
    outside = (regions.bounds["minx"] < west) | (regions.bounds["maxx"] > east)
    if not outside.any():
        return regions
    copies = regions.union(regions.translate(-360)).union(regions.translate(360))
    wrapped = copies.intersection(shapely.box(west, -90, east, 90))
    return regions.mask(outside, wrapped.make_valid(method="structure", keep_collapsed=False))


def middle(layout: Georeference) -> float:
    return (layout.bounds[0] + layout.bounds[2]) / 2


def _extract(
    values: np.ndarray, transform: Affine, shapes: np.ndarray, what: list[str]
) -> pd.DataFrame:
    raster = NumPyRasterSource(values, *array_bounds(*values.shape, transform))
    return exact_extract(raster, _Shapes(shapely.to_wkb(shapes)), what, output="pandas")


class _Shape(JSONFeature):
    """Hands exactextract WKB, which it reads many times faster than the GeoJSON of GeoPandas."""

    def geometry(self) -> bytes:
        return self.feature["wkb"]


class _Shapes(JSONFeatureSource):
    def __iter__(self) -> Iterator[_Shape]:
        return (_Shape({"wkb": wkb}) for wkb in self.src)
