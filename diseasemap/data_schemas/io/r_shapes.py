"""The shapes of R's sf and sp objects."""

import numpy as np
import shapely
from geopandas import GeoSeries

from .r_objects import RValue


def sf_shapes(column: RValue) -> GeoSeries:
    """The geometry column of an sf object."""
    crs = {name: x.array()[0] for name, x in column.attributes["crs"].named()}
    # Since 2020 sf keeps "input" and "wkt"; before, "epsg" and "proj4string".
    epsg = f"EPSG:{crs['epsg']:.0f}" if crs.get("epsg", 0) > 0 else None
    shapes = [_sf_shape(shape) for shape in column.members()]
    return GeoSeries(
        shapes, crs=crs.get("wkt") or epsg or crs.get("proj4string") or crs.get("input")
    )


def _sf_shape(shape: RValue) -> shapely.Geometry | None:
    match shape.classes[1]:
        case "POINT":
            xy = shape.array()[:2]
            return None if np.isnan(xy).any() else shapely.Point(xy)
        case "MULTIPOINT":
            return shapely.MultiPoint(_xy(shape))
        case "LINESTRING":
            return shapely.LineString(_xy(shape))
        case "MULTILINESTRING":
            return shapely.MultiLineString([_xy(line) for line in shape.members()])
        case "POLYGON":
            return _sf_polygon(shape)
        case "MULTIPOLYGON":
            return shapely.MultiPolygon([_sf_polygon(part) for part in shape.members()])
        case "GEOMETRYCOLLECTION":
            return shapely.GeometryCollection([_sf_shape(part) for part in shape.members()])
    return None


def _sf_polygon(polygon: RValue) -> shapely.Polygon:
    rings = [_xy(ring) for ring in polygon.members()]
    return shapely.Polygon(rings[0], rings[1:]) if rings else shapely.Polygon()


def _xy(matrix: RValue) -> np.ndarray:
    return matrix.matrix()[:, :2] if matrix.array().size else np.empty((0, 2))


def sp_shapes(spatial: RValue) -> GeoSeries:
    """The points of an sp object, or its polygons indexed by their ids."""
    slots = spatial.attributes
    system = slots["proj4string"]
    crs = next(filter(None, system.get("comment") + system.get("projargs")), None)
    if "polygons" not in slots:
        return GeoSeries(shapely.points(_xy(slots["coords"])), crs=crs)
    areas = slots["polygons"].members()
    return GeoSeries([*map(_sp_area, areas)], [area.get("ID")[0] for area in areas], crs=crs)


def _sp_area(area: RValue) -> shapely.MultiPolygon:
    """sp lists an area's rings in any order; a hole belongs to the smallest ring around it."""
    outer: list[shapely.Polygon] = []
    holes: list[shapely.Polygon] = []
    for ring in area.attributes["Polygons"].members():
        (holes if ring.get("hole")[0] else outer).append(
            shapely.Polygon(_xy(ring.attributes["coords"]))
        )
    parts = []
    for ring in sorted(outer, key=shapely.area):
        inside = [x for x in holes if x.area < ring.area and ring.intersects(x.point_on_surface())]
        holes = [hole for hole in holes if hole not in inside]
        parts.append(shapely.Polygon(ring.exterior, [hole.exterior for hole in inside]))
    return shapely.MultiPolygon(parts + holes)  # a hole in nothing is a mislabelled island
