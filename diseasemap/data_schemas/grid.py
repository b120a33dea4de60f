"""The pixels to predict at, with their covariates."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from math import ceil, cos, radians
from numbers import Real
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pyproj import CRS

from . import limits
from .errors import DataError, counted, warn
from .frozen import Frozen
from .io.maps import as_polygons
from .io.rasters import Bounds, Georeference, opened
from .io.tables import as_table
from .lattice import coded, pixels_of
from .layers import Categorical, class_labels, declared_classes, resampled
from .locations import Locations, crs_name, km_per_unit
from .messages import Message
from .sources import CRSLike, MapSource, RasterSource, TableSource
from .validation import coordinates
from .validation.columns import listed_columns
from .validation.rows import Problems

if TYPE_CHECKING:
    from affine import Affine
    from geopandas import GeoSeries


class Grid(Frozen):
    """A regular grid, north up. Build one with `from_rasters`, `from_table` or `over`.

    Attributes
    ----------
    crs, transform, shape
        Where the pixels lie; `shape` is (rows, columns).
    x, y : array
        The centres of the columns and of the rows.
    mask : array of bool
        True where there is a prediction to make.

    Examples
    --------
    >>> import geopandas, shapely
    >>> square = geopandas.GeoSeries([shapely.box(0, 0, 20_000, 10_000)], crs="EPSG:32631")
    >>> Grid.over(square, resolution_km=5).shape
    (2, 4)
    """

    crs: CRS
    transform: Affine
    shape: tuple[int, int]
    x: np.ndarray
    y: np.ndarray
    mask: np.ndarray
    _layout: Georeference
    _layers: dict[str, np.ndarray]
    _categories: dict[str, dict[float, Hashable]]

    def __init__(
        self, layout: Georeference, mask: np.ndarray, layers: dict[str, np.ndarray]
    ) -> None:
        x, y = layout.centres()
        self._set(crs=layout.crs, transform=layout.transform, shape=layout.shape, x=x, y=y)
        self._set(mask=mask, _layout=layout, _layers=layers, _categories={})

    @classmethod
    def from_rasters(
        cls,
        rasters: Mapping[str, RasterSource],
        *,
        within: MapSource | None = None,
        resolution_km: float | None = None,
        categorical: Categorical = (),
        crs: CRSLike | None = None,
    ) -> Grid:
        """The grid of the first raster, with the others brought onto it.

        Finer rasters are averaged and coarser ones interpolated. A pixel is predicted only if
        every raster has a value there.

        Parameters
        ----------
        rasters : dict
            From each covariate's name to its raster: a path, or an xarray DataArray.
        within : GeoDataFrame or path, optional
            Keep only the pixels that these polygons touch. Only that part of each file is read.
        resolution_km : float, optional
            A pixel's side, in place of the first raster's.
        categorical : list or dict, optional
            The layers that hold class codes, which take the commonest code and not the mean.
            A dict also names the codes: ``{"cover": {1: "forest", 2: "crops"}}``.
        crs : optional
            The CRS of any raster that states none.
        """
        from affine import Affine

        classes = declared_classes(rasters, categorical)
        with opened(next(iter(rasters.values())), crs) as first:
            shapes = None if within is None else _shapes(within, first.layout)
            layout = first.layout.window(None)[2]
        if shapes is not None:
            if layout.crs.is_geographic and np.isclose(layout.shape[1] * layout.transform.a, 360):
                # The polygons may run over a global raster's edge, into the turn before or after.
                shapes, t, (ny, nx) = _side_by_side(shapes), layout.transform, layout.shape
                earlier = Affine(t.a, 0, t.c - 360, 0, t.e, t.f)
                layout = Georeference(layout.crs, earlier, (ny, 3 * nx))
            layout = layout.window(tuple(shapes.total_bounds))[2]
        if 0 in layout.shape:
            raise DataError(f"The polygons lie outside {first.name}. Check the CRS of both.")
        remedy = Message("Keep only the study area with `within=`, or coarsen the raster in a GIS.")
        limits.check_pixels(layout.shape[0] * layout.shape[1], remedy)
        if resolution_km is not None:
            layout = _covering(layout.bounds, layout.crs, resolution_km)

        mask = np.ones(layout.shape, dtype=bool) if shapes is None else _touched(shapes, layout)
        layers, notes = {}, []
        for name, source in rasters.items():
            with opened(source, crs) as raster:
                layers[name] = resampled(raster, layout, name in classes)
            lost = mask & np.isnan(layers[name])
            if lost.sum() == mask.sum():
                raise DataError(
                    f"{name!r} ({raster.name}) has no value anywhere on the grid. Check that all "
                    "the rasters and polygons cover the same place, and the CRS of each."
                )
            if lost.any() and (len(layers) > 1 or shapes is not None):
                notes.append(_loss(name, lost, mask))
            mask &= ~lost
        categories = {k: class_labels(k, layers[k][mask], names) for k, names in classes.items()}
        return cls(layout, mask, layers)._with(_categories=categories, notes=tuple(notes))

    @classmethod
    def from_table(
        cls,
        table: TableSource,
        *,
        x: str | None = None,
        y: str | None = None,
        crs: CRSLike | None = None,
        covariates: Iterable[str] | None = None,
        categorical: Iterable[str] = (),
    ) -> Grid:
        """The grid of a table with a row for each pixel's centre, as R's packages use.

        The rows may come in any order, with holes and with rounded coordinates. A pixel is
        predicted only if it has a row with a value of every covariate.

        Parameters
        ----------
        table : DataFrame, GeoDataFrame or path
        x, y, crs : optional
            As in `PointSurvey`. They must be the coordinates in which the points are regular.
        covariates : list of str, optional
            The columns to keep; by default, all but the coordinates.
        categorical : list of str, optional
            The columns of numbers that are class codes. Text is always taken as classes.

        Examples
        --------
        >>> table = {"lon": [2.0, 2.1, 2.0], "lat": [9.0, 9.0, 9.1], "rain": [810, 790, 760]}
        >>> Grid.from_table(table).mask.tolist()
        [[True, False], [True, True]]
        """
        table, x, y, crs = coordinates.resolve(as_table(table), x, y, crs)
        problems = Problems(table)
        xy = coordinates.read_xy(problems, x, y, crs)
        problems.refuse()
        layout, pixels = pixels_of(table, xy, crs)
        coordinates.refuse_wrong_system(x, y, Locations(xy, crs))

        classes, layers, categories, notes = listed_columns(table, categorical), {}, {}, []
        wanted = table.columns.drop([x, y]) if covariates is None else covariates
        for name in listed_columns(table, wanted):
            values, labels = coded(table[name], name in classes)
            if np.isnan(values).all():
                notes.append(f"{name!r} is blank in every row, and is left out.")
                continue
            layers[name] = np.full(layout.shape, np.nan)
            layers[name][pixels] = values
            if labels is not None:
                categories[name] = labels
        mask = np.zeros(layout.shape, dtype=bool)
        mask[pixels] = True
        if layers:  # a row with no value at all is a hole, such as the sea
            mask &= ~np.isnan(list(layers.values())).all(axis=0)
        remedy = Message(
            " If the model does not need it, name those that it does in `covariates=`."
        )
        for name, values in layers.items():
            lost = mask & np.isnan(values)
            if lost.sum() == mask.sum():
                raise DataError(f"{name!r} is blank wherever the other columns are not.{remedy}")
            if lost.any():
                notes.append(_loss(name, lost, mask, remedy))
            mask &= ~lost
        return cls(layout, mask, layers)._with(_categories=categories, notes=tuple(notes))

    @classmethod
    def over(cls, polygons: MapSource, resolution_km: float = 5.0) -> Grid:
        """A grid, in the polygons' CRS, of every pixel that they touch. It has no covariates.

        Parameters
        ----------
        polygons : GeoDataFrame or path
            The study area. If it lies across 180 degrees, longitudes go on past 180.
        resolution_km : float
            A pixel's side; in degrees, true at the middle latitude.
        """
        shapes = _side_by_side(_shapes(polygons, None))
        layout = _covering(tuple(shapes.total_bounds), shapes.crs, resolution_km)
        return cls(layout, _touched(shapes, layout), {})

    @property
    def layers(self) -> Mapping[str, np.ndarray]:
        """Each covariate's values on the whole grid, NaN where it has none."""
        for values in self._layers.values():
            values.flags.writeable = False
        return MappingProxyType(self._layers)

    @property
    def _classes(self) -> frozenset[str]:
        """The layers that were declared categorical."""
        return frozenset(self._categories)

    def _locations(self) -> Locations:
        """The centres of the pixels in `mask`, row by row."""
        rows, columns = np.nonzero(self.mask)
        return Locations(np.column_stack([self.x[columns], self.y[rows]]), self.crs)

    def table(self) -> pd.DataFrame:
        """The covariates of the pixels in `mask`, row by row."""
        columns: dict[str, np.ndarray | pd.Series] = {
            name: x[self.mask] for name, x in self._layers.items()
        }
        for name, classes in self._categories.items():
            columns[name] = pd.Series(columns[name]).map(classes).astype("category")
        return pd.DataFrame(columns, index=pd.RangeIndex(self.mask.sum()))

    def _facts(self) -> dict[str, str]:
        across = self.transform.a * km_per_unit(self.crs) * _narrowing(self.crs, self.y.mean())
        up = -self.transform.e * km_per_unit(self.crs)
        facts = {
            "pixels": f"{self.mask.sum():,} of {self.shape[0]:,} by {self.shape[1]:,}",
            "resolution": f"{across:.3g} by {up:.3g} km",
            "crs": crs_name(self.crs),
        }
        for name, values in self._layers.items():
            facts[f"layer {name}"] = (
                counted(len(self._categories[name]), "class code")
                if name in self._categories
                else f"{values[self.mask].min():.4g} to {values[self.mask].max():.4g}"
            )
        return facts


def _loss(name: str, lost: np.ndarray, mask: np.ndarray, remedy: str = "") -> str:
    """A note of the pixels that a layer costs, with a warning if they are many."""
    note = f"{name!r} has no value in {lost.sum():,} of {mask.sum():,} pixels"
    note += f", which will not be predicted.{remedy}"
    return warn(note) if lost.sum() > 0.1 * mask.sum() else note


def _narrowing(crs: CRS, y: float) -> float:
    """How much shorter a unit of x is than a unit of y."""
    return cos(radians(y)) if crs.is_geographic else 1.0


def _shapes(polygons: MapSource, layout: Georeference | None) -> GeoSeries:
    """Polygons, in a raster's CRS and its convention for longitudes if one is given."""
    shapes = as_polygons(polygons).geometry
    if shapes.crs is None:
        raise DataError(
            Message("The polygons have no CRS. Pass `polygons.set_crs(...)` in their place.")
        )
    if layout is None:
        return shapes
    shapes = shapes.to_crs(layout.crs)
    if not np.isfinite(shapes.total_bounds).all():
        raise DataError(f"The polygons lie outside {crs_name(layout.crs)}. Check the CRS of both.")
    if layout.crs.is_geographic and layout.bounds[2] > 181:  # longitudes from 0 to 360
        shapes = shapes.explode(ignore_index=True)
        western = shapes.bounds["minx"] < layout.bounds[0]
        shapes = pd.concat(
            [shapes[shapes.bounds["maxx"] > layout.bounds[0]], shapes[western].translate(360)]
        )
    return shapes


def _side_by_side(shapes: GeoSeries) -> GeoSeries:
    """Polygons at both ends of the longitudes, as Fiji's are, brought together."""
    if not shapes.crs.is_geographic:
        return shapes
    parts = shapes.explode(ignore_index=True)
    edges = parts.bounds.sort_values("minx")
    west, east = edges["minx"].to_numpy(), edges["maxx"].cummax().to_numpy()
    # Begin after the widest stretch of longitude that has no polygon.
    gaps = west - np.append(east[-1] - 360, east[:-1])
    moved = parts.bounds["minx"] < west[gaps.argmax()]
    if not moved.any():
        return shapes
    joined: GeoSeries = pd.concat([parts[~moved], parts[moved].translate(360)])
    return joined.translate(-360) if joined.total_bounds[2] > 360 else joined


def _covering(bounds: Bounds, crs: CRS, resolution_km: float) -> Georeference:
    from affine import Affine

    if not isinstance(resolution_km, Real) or not 1e-6 < resolution_km < np.inf:
        raise DataError(
            Message("`resolution_km={!r}` must be a positive number of km.", resolution_km)
        )
    west, south, east, north = bounds
    dy = resolution_km / km_per_unit(crs)
    dx = dy / _narrowing(crs, (south + north) / 2)
    ny, nx = (max(ceil(n - 1e-9), 1) for n in ((north - south) / dy, (east - west) / dx))
    limits.check_pixels(ny * nx, Message("Use a larger `resolution_km=`."))
    return Georeference(crs, Affine(dx, 0, west, 0, -dy, north), (ny, nx))


def _touched(shapes: GeoSeries, layout: Georeference) -> np.ndarray:
    """Every pixel that a polygon touches, so that the smallest district still has one."""
    from rasterio.features import geometry_mask

    return geometry_mask(shapes, layout.shape, layout.transform, all_touched=True, invert=True)
