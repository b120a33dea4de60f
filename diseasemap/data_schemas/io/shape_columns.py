"""Shapes that a table holds as text or bytes, as databases and GIS programs export them."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from ..errors import warn
from ..messages import Message
from ..validation.rows import name_rows

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_WKT = re.compile(
    r"(?i)(?:SRID=(\d+);)?\s*((?:MULTI)?(?:POINT|LINESTRING|POLYGON)[ ZM]*[(E].*)", re.S
)
_HEX = re.compile(r"(?:\\x|0x)?(0[01][0-9A-Fa-f]{16,})")


def with_shapes(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose columns of WKT, WKB, hexadecimal WKB or GeoJSON hold shapes instead."""
    for name in [name for name, cells in table.items() if _holds_shapes(cells)]:
        from geopandas import GeoSeries

        codes, distinct = pd.factorize(table[name])
        shapes = np.array([*map(_shape, distinct), None], dtype=object)[codes]
        if (broken := pd.isna(shapes) & (codes >= 0)).any():
            warn(
                Message(
                    "The shape in {!r} cannot be read in {}. A spreadsheet cuts a long cell short: "
                    "export the map as a GeoPackage.",
                    name,
                    name_rows(table, broken),
                )
            )
        systems = set(shapely.get_srid(shapes)) - {0, -1}
        crs = _crs(systems.pop()) if len(systems) == 1 else None
        table = table.assign(**{str(name): GeoSeries(shapes, index=table.index, crs=crs)})
    return table


def as_geodataframe(table: pd.DataFrame) -> GeoDataFrame | None:
    """The table as a map of its shapes, polygons rather than points; None if it has none."""
    columns = [name for name, cells in table.items() if cells.dtype.name == "geometry"]
    if not columns:
        return None
    from geopandas import GeoDataFrame

    def rank(name: Hashable) -> tuple[int, bool]:
        return shapely.get_dimensions(table[name].to_numpy()).max(), name == "geometry"

    shapes = GeoDataFrame(table, geometry=max(columns, key=rank))
    shapes.attrs = table.attrs
    return shapes


def _holds_shapes(cells: pd.Series) -> bool:
    if cells.dtype != object and not isinstance(cells.dtype, pd.StringDtype):
        return False
    sample = cells.head(1000).dropna().head(5)
    return 2 * sum(_shape(cell) is not None for cell in sample) >= max(len(sample), 1)


def _shape(cell: str | bytes | shapely.Geometry) -> shapely.Geometry | None:
    """One cell's shape, or None if it is not one."""
    try:
        if isinstance(cell, bytes):
            return shapely.from_wkb(cell)
        if isinstance(cell, str):
            if wkt := _WKT.match(cell):
                return shapely.set_srid(shapely.from_wkt(wkt[2]), int(wkt[1] or 0))
            if cell.startswith("{") and '"coordinates"' in cell:
                return shapely.set_srid(shapely.from_geojson(cell), 4326)
            if digits := _HEX.fullmatch(cell):
                return shapely.from_wkb(bytes.fromhex(digits[1]))
    except (shapely.errors.ShapelyError, ValueError, OverflowError, NotImplementedError):
        return None
    return cell if isinstance(cell, shapely.Geometry) else None


def _crs(code: int) -> CRS | None:
    try:
        return CRS.from_epsg(code)
    except CRSError:  # a number that only its own database knows
        return None
