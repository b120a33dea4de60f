"""Covariates from rasters: on the pixels of a grid, or at sites."""

from collections.abc import Hashable, Iterable, Mapping
from math import ceil

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from . import limits
from .errors import DataError, listing
from .io.rasters import Bounds, Georeference, Raster
from .locations import Locations, km_per_unit, transformer
from .messages import Message
from .sources import RasterSource
from .validation.rows import Problems

type Categorical = Iterable[str] | Mapping[str, Mapping[int, Hashable]]

_SLIVER = 1e-3  # of a pixel: so small an overlap is rounding
_TILE = 1024  # pixels a side, read at once around sites


def declared_classes(
    rasters: Mapping[str, RasterSource], categorical: Categorical
) -> dict[str, Mapping[int, Hashable] | None]:
    """For each categorical raster, the names of its codes, or None if they have none."""
    if not isinstance(rasters, Mapping) or not rasters:
        raise DataError('Name each raster\'s covariate: {"elevation": "elevation.tif"}.')
    listed = [categorical] if isinstance(categorical, str) else list(categorical)
    if unknown := [name for name in listed if name not in rasters]:
        raise DataError(
            Message("`categorical=` names {}, not among {}.", listing(unknown), listing(rasters))
        )
    return dict(categorical) if isinstance(categorical, Mapping) else dict.fromkeys(listed)


def class_labels(
    name: str, values: np.ndarray, names: Mapping[int, Hashable] | None
) -> dict[float, Hashable]:
    """The label of each code in a categorical layer."""
    codes = np.unique(values)
    if (codes % 1).any():
        raise DataError(f"{name!r} is named as categorical, but holds fractions, not class codes.")
    known = {int(code): int(code) for code in codes} if names is None else dict(names)
    if unnamed := [int(code) for code in codes if code not in known]:
        raise DataError(
            Message("{!r} holds the codes {}. Name them in `categorical=`.", name, listing(unnamed))
        )
    return {float(code): known[code] for code in codes}


def as_classes(
    name: str, values: np.ndarray, names: Mapping[int, Hashable] | None
) -> ExtensionArray:
    labels = class_labels(name, values[~np.isnan(values)], names)
    return pd.Series(labels, dtype="category").reindex(values).array


def at_rows(
    problems: Problems, name: str, raster: Raster, sites: Locations, site: np.ndarray
) -> np.ndarray:
    """The value at each row's ``site``. Rows that have none are added to the problems."""
    values, outside = (found[site] for found in at_sites(raster, sites))
    layer = f"{name!r} ({raster.name})"
    remedy = "Check the coordinates and each CRS, or use a raster that covers them."
    problems.add(outside, f"The site is outside the raster {layer}", remedy)
    remedy = "Check the coordinates, or fill the raster's gaps."
    problems.add(np.isnan(values) & ~outside, f"The site is on nodata of {layer}", remedy)
    return values


def at_sites(raster: Raster, sites: Locations) -> tuple[np.ndarray, np.ndarray]:
    """The value of the pixel that holds each site, and the mask of sites off the raster."""
    layout, t = raster.layout, raster.layout.transform
    x, y = transformer(sites.crs, layout.crs).transform(*sites.xy.T)
    west, _, _, north = layout.bounds
    with np.errstate(invalid="ignore"):  # a site that the CRS cannot hold is infinite
        across, down = (x - west) / abs(t.a) + 1e-7, (north - y) / abs(t.e) + 1e-7
        if layout.crs.is_geographic:
            across %= 360 / abs(t.a)
    ny, nx = layout.shape
    inside = (across >= 0) & (across <= nx + 1e-6) & (down >= 0) & (down <= ny + 1e-6)
    # A site on a border goes to the pixel east or south of it, whichever way the file is stored.
    row = np.minimum(down[inside].astype(int), ny - 1)
    column = np.minimum(across[inside].astype(int), nx - 1)
    row, column = row if t.e < 0 else ny - 1 - row, column if t.a > 0 else nx - 1 - column

    stored, tiles = np.empty(len(row)), (row // _TILE) * nx + column // _TILE
    for tile in np.unique(tiles):  # so that a raster of any size will do
        here = tiles == tile
        r, c = row[here], column[here]
        part = raster.fetch(slice(r.min(), r.max() + 1), slice(c.min(), c.max() + 1))
        stored[here] = part[r - r.min(), c - c.min()]
    values = np.full(len(sites), np.nan)
    values[inside] = raster.decoded(stored)
    return values, ~inside


def resampled(raster: Raster, target: Georeference, categorical: bool) -> np.ndarray:
    """A raster's values on the target's pixels."""
    own = raster.layout
    to_own = transformer(target.crs, own.crs)
    bounds = to_own.transform_bounds(*target.bounds)
    west, south, east, north = bounds if np.isfinite(bounds).all() else own.bounds
    window = own.window((west, south, east, north))[2]
    aligned = np.allclose(window.bounds, target.bounds, rtol=0, atol=1e-6 * target.transform.a)
    if aligned and (window.crs, window.shape) == (target.crs, target.shape):
        return raster.read(window.bounds)[0]

    result = np.full(target.shape, np.nan)
    if east < west:
        east += 360
    # The two may count longitude from different meridians, so look a turn to either side too.
    for turn in (0, 360, -360) if own.crs.is_geographic else (0,):
        if west + turn >= own.bounds[2] or east + turn <= own.bounds[0]:
            continue
        wanted = (west + turn, south, east + turn, north)
        values, layout = raster.read(wanted, margin=2)
        if values.size:
            part = _onto(values, layout, target, wanted, categorical)
            np.copyto(result, part, where=np.isnan(result))
    return result


def _onto(
    values: np.ndarray,
    layout: Georeference,
    target: Georeference,
    wanted: Bounds,
    categorical: bool,
) -> np.ndarray:
    """Average finer pixels and interpolate coarser ones, right up to the raster's edge."""
    from affine import Affine

    # GDAL drops or misweights a pixel that reaches over the edge, so add a border of nodata.
    t, (west, south, east, north) = layout.transform, layout.bounds
    pixel = max(
        (wanted[2] - wanted[0]) / target.shape[1], (wanted[3] - wanted[1]) / target.shape[0]
    )
    beyond = [wanted[3] - north, south - wanted[1], west - wanted[0], wanted[2] - east]
    top, bottom, left, right = (
        ceil(min(reach, 2 * pixel) / step) + 1 if reach > 0 else 0
        for reach, step in zip(beyond, [-t.e, -t.e, t.a, t.a], strict=True)
    )
    shape = len(values) + top + bottom, values.shape[1] + left + right
    limits.check_pixels(
        shape[0] * shape[1], Message("Use a smaller `resolution_km=`, or a coarser raster.")
    )
    border = (top, bottom), (left, right)
    wider = Georeference(
        layout.crs, Affine(t.a, 0, west - left * t.a, 0, t.e, north - top * t.e), shape
    )

    bordered = np.pad(values, border, constant_values=np.nan)
    result = _warped(bordered, wider, target, "mode" if categorical else "average")
    covered = np.ones(target.shape)
    if shape != values.shape:
        covered = _warped(np.pad(np.ones(values.shape, "f4"), border), wider, target, "average")
    result[~(covered > _SLIVER)] = np.nan
    own_km, target_km = (abs(x.transform.e) * km_per_unit(x.crs) for x in (layout, target))
    if own_km < target_km:
        return result
    smooth = _warped(values, layout, target, "nearest" if categorical else "bilinear")
    return np.where(np.isnan(smooth) & (covered < 1 - _SLIVER), result, smooth)


def _warped(
    values: np.ndarray, layout: Georeference, target: Georeference, method: str
) -> np.ndarray:
    from rasterio.warp import Resampling, reproject

    result = np.full(target.shape, np.nan)
    reproject(
        values,
        result,
        src_transform=layout.transform,
        src_crs=layout.crs,
        src_nodata=np.nan,
        dst_transform=target.transform,
        dst_crs=target.crs,
        dst_nodata=np.nan,
        resampling=Resampling[method],
        XSCALE=1,  # or GDAL widens the bilinear kernel by its own guess at the scale
        YSCALE=1,
    )
    return result
