"""Take a map from a file or from an object, and check its polygons."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .. import limits
from ..errors import DataError, listing
from ..locations import crs_name
from ..messages import Message
from ..sources import MapSource
from ..validation.coordinates import has_geometry
from ..validation.rows import name_rows
from .gis_files import MAP_SUFFIXES, is_gis, read_gis
from .shape_columns import as_geodataframe, with_shapes
from .tables import read_stored

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_OTHER_MAPS = (".kml", ".kmz", ".gml", ".vrt", ".xml", ".tif", ".tiff", ".dbf", ".shx", ".prj")


def read_map(path: str | Path, *, layer: str | None = None) -> GeoDataFrame:
    """Read a GeoPackage, a shapefile (zipped or not), GeoJSON, FlatGeobuf or GeoParquet.

    An R file with an sf or sp object will do too, and so will any table with a column of shapes
    as WKT, WKB or GeoJSON.

    Parameters
    ----------
    path : str or Path
        A file on this computer.
    layer : str, optional
        Which layer of a GeoPackage, or which map in a zip or R file, if there are several.

    Returns
    -------
    GeoDataFrame

    Examples
    --------
    >>> districts = read_map("boundaries.zip", layer="admin2")  # doctest: +SKIP
    """
    file = limits.existing_file(path)
    if is_gis(file):
        return read_gis(file, layer)
    if file.suffix.lower() not in _OTHER_MAPS:
        table = read_stored(file, sheet=layer, as_map=True)
        if (shapes := table if has_geometry(table) else as_geodataframe(table)) is not None:
            return shapes
    raise DataError(
        f"{file.name} is not a map. Use {listing([*MAP_SUFFIXES, '.zip'])}, or a table with a "
        "column of shapes as WKT or plain WKB, which a text file must hold in hexadecimal."
    )


def as_map(shapes: MapSource) -> GeoDataFrame:
    """A GeoDataFrame, from one, from a GeoSeries, from a single shape or from a path."""
    import geopandas as gpd
    from shapely import Geometry

    if isinstance(shapes, Geometry):
        shapes = gpd.GeoSeries([shapes])
    if isinstance(shapes, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=shapes)
    if isinstance(shapes, gpd.GeoDataFrame):
        return shapes
    if isinstance(shapes, str | Path):
        return read_map(shapes)
    found = as_geodataframe(with_shapes(shapes)) if isinstance(shapes, pd.DataFrame) else None
    if found is not None:
        return found
    raise DataError(
        f"Expected a GeoDataFrame or the path of a map, not this {type(shapes).__name__}."
    )


def as_polygons(shapes: MapSource) -> GeoDataFrame:
    """A map in which every row is a valid polygon. Self-crossing outlines are repaired."""
    table = as_map(shapes)
    if not len(table):
        raise DataError("The map holds no areas.")
    geometry = table.geometry
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        broken = geometry.notna() & ~geometry.is_valid
        if broken.any():
            repaired = geometry.make_valid(method="structure", keep_collapsed=False)
            geometry = geometry.where(~broken, repaired)
        flat = ~(geometry.area > 0).to_numpy()
    if flat.any():
        raise DataError(
            Message(
                "There is no polygon in {}, only a line, a point or nothing. Use a map of areas, "
                "or remove these rows.",
                name_rows(table, flat),
            )
        )
    west, south, east, north = geometry.total_bounds
    if table.crs and table.crs.is_geographic and max(-west, east, -4 * south, 4 * north) > 400:
        raise DataError(
            Message(
                "The map claims to be in degrees, {}, but its coordinates reach ({:.0f}, {:.0f}). "
                "Declare its real CRS: `set_crs(..., allow_override=True)`.",
                crs_name(table.crs),
                east,
                north,
            )
        )
    return table.assign(**{geometry.name: geometry})
