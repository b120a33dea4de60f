"""Read a raster as plain values: north up, scaled, and NaN wherever there is no data."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil, floor, prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pyproj import CRS

from .. import limits
from ..errors import DataError, listing, warn
from ..locations import as_crs, crs_name, km_per_unit
from ..messages import Message
from ..sources import CRSLike, RasterSource
from . import raster_arrays

if TYPE_CHECKING:
    from affine import Affine
    from rasterio.io import DatasetReader
    from xarray import DataArray

type Bounds = tuple[float, float, float, float]  # west, south, east, north

# Formats that hold their own pixels. Others can point GDAL at further files or at a network.
_DRIVERS = ["GTiff", "AAIGrid", "HFA", "EHdr", "RRASTER", "RST", "GPKG", "SAGA"]
_USUAL_NODATA = (-999, -9999, -32767, -32768, -99999, -(2**31), 32767, 65535)
_DEGREES = Message('`crs="EPSG:4326"` for degrees.')
IMPORT_IT = "Import read_raster from diseasemap.data_schemas."


@dataclass(frozen=True)
class Georeference:
    """Where a raster's pixels lie."""

    crs: CRS
    transform: Affine
    shape: tuple[int, int]

    @property
    def bounds(self) -> Bounds:
        """The outer edges, whichever way up the raster is."""
        t, (ny, nx) = self.transform, self.shape
        (west, east), (south, north) = sorted([t.c, t.c + t.a * nx]), sorted([t.f, t.f + t.e * ny])
        return west, south, east, north

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """The x of each column and the y of each row."""
        t, (ny, nx) = self.transform, self.shape
        return t.c + t.a * (np.arange(nx) + 0.5), t.f + t.e * (np.arange(ny) + 0.5)

    def window(self, bounds: Bounds | None, margin: int = 0) -> tuple[slice, slice, Georeference]:
        """The rows and columns that cover these bounds, and their layout with north up."""
        from affine import Affine

        t, (ny, nx) = self.transform, self.shape
        west, south, east, north = bounds or self.bounds

        def span(low: float, high: float, origin: float, step: float, n: int) -> slice:
            a, b = sorted([(low - origin) / step, (high - origin) / step])
            start = min(max(floor(a + 1e-9) - margin, 0), n)
            return slice(start, max(min(ceil(b - 1e-9) + margin, n), start))

        rows, columns = span(south, north, t.f, t.e, ny), span(west, east, t.c, t.a, nx)
        left = min(t.c + t.a * columns.start, t.c + t.a * columns.stop)
        top = max(t.f + t.e * rows.start, t.f + t.e * rows.stop)
        shape = rows.stop - rows.start, columns.stop - columns.start
        return (
            rows,
            columns,
            Georeference(self.crs, Affine(abs(t.a), 0, left, 0, -abs(t.e), top), shape),
        )


@dataclass(frozen=True)
class Raster:
    """An open raster, of which only the part that is asked for is read."""

    name: str
    layout: Georeference
    fetch: Callable[[slice, slice], np.ndarray]  # stored values, NaN where declared missing
    scale: float = 1.0
    offset: float = 0.0
    from_file: bool = True

    def read(
        self, bounds: Bounds | None = None, margin: int = 0
    ) -> tuple[np.ndarray, Georeference]:
        """The values within some bounds, and their layout."""
        rows, columns, layout = self.layout.window(bounds, margin)
        limits.check_pixels(layout.shape[0] * layout.shape[1])
        if 0 in layout.shape:
            return np.zeros(layout.shape), layout
        t = self.layout.transform
        values = self.fetch(rows, columns)[:: -1 if t.e > 0 else 1, :: -1 if t.a < 0 else 1]
        return np.ascontiguousarray(self.decoded(values)), layout

    def decoded(self, values: np.ndarray) -> np.ndarray:
        """Stored values as the quantity that they stand for."""
        values[np.isinf(values)] = np.nan
        mask_undeclared(values, self.name)
        if (self.scale, self.offset) == (1, 0) or self._is_scaled_already(values):
            return values
        return values * self.scale + self.offset

    def _is_scaled_already(self, values: np.ndarray) -> bool:
        """Packed values are whole, so fractions beside a scale may have been unpacked before."""
        known = values[~np.isnan(values)]
        if not (known % 1).any():
            return False
        doubt = f"{self.name} has a scale of {self.scale:g} and an offset of {self.offset:g}, but "
        doubt += f"holds fractions ({known.min():.4g} to {known.max():.4g}), not packed integers."
        # Arithmetic in xarray keeps a stale scale_factor. A file's scale is part of its format.
        if not self.from_file and abs(known - self.offset).max() < 2**16 * abs(self.scale):
            warn(
                Message(
                    "{} They are taken as scaled already. To be sure, scale the array yourself if "
                    "it needs it, and pass `array.assign_attrs(scale_factor=1, add_offset=0)`.",
                    doubt,
                )
            )
            return True
        warn(
            Message(
                "{} The scale is applied. If it had been already, pass `(read_raster(raster) - "
                "{:.8g}) / {:.8g}` in the raster's place. ",
                doubt,
                self.offset,
                self.scale,
            )
            + IMPORT_IT
        )
        return False


def mask_undeclared(values: np.ndarray, name: str) -> None:
    """Mask, in place, a customary no-data code that lies far outside all the other values."""
    suspect = np.isin(values, _USUAL_NODATA) | (abs(values) > 1e30)
    if not suspect.any():
        return
    others = values[~suspect & ~np.isnan(values)]
    low, high = others.min(initial=0), others.max(initial=0)
    suspect &= (values < 1.5 * low) | (values > 1.5 * high)
    if suspect.any():
        warn(
            f"{name} holds {listing(np.unique(values[suspect]).tolist())} in "
            f"{suspect.sum():,} pixels without declaring it as nodata. It is read as nodata."
        )
        values[suspect] = np.nan


class CRSNeeded(DataError):
    """A raster states no CRS, or an impossible one."""

    def __init__(self, problem: str, remedy: str = _DEGREES) -> None:
        advice = " Declare the true one in a GIS, or give its code, as in "
        super().__init__(problem + advice + remedy)
        self.problem, self.remedy = problem, remedy

    def __reduce__(self) -> tuple[object, ...]:
        return CRSNeeded, (self.problem, self.remedy)

    def without_keyword(self) -> CRSNeeded:
        """The same error, for a function that has no `crs` argument to advise."""
        remedy = Message(
            '`read_raster(raster, crs="EPSG:4326")`, and pass the result in its place. '
        )
        return CRSNeeded(self.problem, remedy + IMPORT_IT)


@contextmanager
def opened(
    source: RasterSource, crs: CRSLike | None = None, band: int | None = None
) -> Iterator[Raster]:
    """Open a raster file or an xarray object. `crs` serves if it states no possible one."""
    import xarray as xr

    if isinstance(source, xr.DataArray | xr.Dataset):
        array = raster_arrays.dataset_layer(source) if isinstance(source, xr.Dataset) else source
        name = f"The array {array.name!r}" if array.name else "The array"
        if origin := array.encoding.get("source"):
            name += f" from {Path(origin).name}"
        yield _from_array(array, name, crs, band, from_file=False)
        return
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    file = limits.existing_file(source)
    if raster_arrays.netcdf_engine(file):
        with raster_arrays.netcdf_layer(file) as array:
            yield _from_array(array, file.name, crs, band, from_file=True)
        return
    try:
        with rasterio.Env():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                dataset = rasterio.io.DatasetReader(str(file.resolve()), driver=_DRIVERS)
            with dataset:
                yield _from_file(dataset, file.name, crs, band)
    except RasterioError as error:
        raise DataError(
            f"{file.name} cannot be read as a raster ({error}). Export it again as a GeoTIFF."
        ) from error


def _chosen_band(name: str, count: int, band: int | None) -> int:
    if band not in range(1, count + 1) and (band is not None or count != 1):
        raise DataError(
            Message(
                "{} has {} bands. Pass one instead, such as `read_raster(raster, band=1)`. ",
                name,
                count,
            )
            + IMPORT_IT
        )
    return int(band or 1)


def _from_file(dataset: DatasetReader, name: str, crs: CRSLike | None, band: int | None) -> Raster:
    if not dataset.count:
        raise DataError(f"{name} holds several rasters. Export one of them as a GeoTIFF.")
    band = _chosen_band(name, dataset.count, band)
    if dataset.transform.is_identity and not dataset.crs:
        raise DataError(f"{name} is a picture with no place on Earth. Georeference it in a GIS.")

    def fetch(rows: slice, columns: slice) -> np.ndarray:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        return dataset.read(band, window=window, masked=True).astype(float).filled(np.nan)

    t = dataset.transform
    if t.b or t.d:
        raise DataError(f"{name} is rotated. Warp it to a north-up grid, as gdalwarp does.")
    y = t.f + t.e * np.array([0.5, dataset.height - 0.5])
    layout = Georeference(_possible_crs(name, [dataset.crs, crs], y), t, dataset.shape)
    return Raster(name, layout, fetch, dataset.scales[band - 1], dataset.offsets[band - 1])


def _from_array(
    array: DataArray, name: str, crs: CRSLike | None, band: int | None, *, from_file: bool
) -> Raster:
    import rioxarray  # noqa: F401  (adds .rio)
    from affine import Affine

    if array.dtype.kind not in "iufb" or not array.size:
        raise DataError(f"{name} holds no numbers. Check any selection that was made from it.")
    array, degrees = raster_arrays.on_axes(array, name)
    others = {dim: n for dim, n in array.sizes.items() if dim not in ("x", "y")}  # such as time
    band = _chosen_band(name, prod(others.values()), band)
    array = array.isel(
        dict(zip(others, np.unravel_index(band - 1, [*others.values()]), strict=True))
    )
    implied = "EPSG:4326" if degrees else None
    crs = _possible_crs(name, [array.rio.crs, crs, implied], array["y"].to_numpy())
    array = raster_arrays.in_even_steps(array, "x", name, turns=crs.is_geographic)
    array = raster_arrays.in_even_steps(array, "y", name)
    unit = 1 / km_per_unit(crs) if raster_arrays.is_in_km(array["x"]) and crs.is_projected else 1
    x, y = array["x"].to_numpy() * unit, array["y"].to_numpy() * unit
    dx, dy = (float(c[-1] - c[0]) / (len(c) - 1) if len(c) > 1 else 0 for c in (x, y))
    if not (dx and dy):
        stored = array.rio.transform()
        if stored.is_identity:
            raise DataError(
                Message(
                    "{} has one row or column, so the size of its pixels is unknown. Select a "
                    "larger part, or state the size with `array.rio.write_transform(...)`.",
                    name,
                )
            )
        dx, dy = dx or stored.a, dy or stored.e

    def fetch(rows: slice, columns: slice) -> np.ndarray:
        return raster_arrays.stored_values(array.isel(y=rows, x=columns), from_file=from_file)

    transform = Affine(dx, 0, float(x[0]) - dx / 2, 0, dy, float(y[0]) - dy / 2)
    scale, offset = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
    layout = Georeference(crs, transform, (len(y), len(x)))
    return Raster(name, layout, fetch, float(scale), float(offset), from_file)


def _possible_crs(name: str, candidates: list[CRSLike | None], y: np.ndarray) -> CRS:
    """The first of these systems that can hold the raster's rows."""
    known = []
    for crs in map(as_crs, filter(None, candidates)):
        if not crs.is_geographic or abs(y).max() <= 91:
            return crs
        known.append(crs)
    if not known:
        raise CRSNeeded(f"{name} has no CRS.")
    raise CRSNeeded(
        f"{name} claims to be in degrees, {crs_name(known[0])}, but reaches beyond the poles, so "
        "its CRS is wrong or its axes are swapped.",
        Message('`crs="EPSG:32631"` for UTM zone 31N.'),
    )


def read_raster(
    source: RasterSource, *, band: int | None = None, crs: CRSLike | None = None
) -> DataArray:
    """Read a raster with north up, scale and offset applied, and NaN for nodata.

    Parameters
    ----------
    source : path or DataArray
        A GeoTIFF, or a NetCDF, ESRI ASCII, BIL, ERDAS, SAGA, Idrisi or R raster file.
    band : int, optional
        Which band or time, counting from 1, if there are several.
    crs : optional
        The raster's CRS, if it states none, or degrees that it cannot be in.

    Returns
    -------
    DataArray
        With the dimensions (y, x), and its CRS and transform under ``.rio``.

    Examples
    --------
    >>> people = read_raster("population.tif")  # doctest: +SKIP
    """
    import rioxarray  # noqa: F401  (adds .rio)
    import xarray as xr

    with opened(source, crs, band) as raster:
        values, layout = raster.read()
    x, y = layout.centres()
    array = xr.DataArray(values, coords={"y": y, "x": x}, dims=("y", "x"))
    if not isinstance(source, xr.DataArray | xr.Dataset):
        array.encoding["source"] = str(source)  # so that messages can still name the file
    array.rio.write_crs(layout.crs, inplace=True)
    array.rio.write_transform(layout.transform, inplace=True)
    array.rio.write_nodata(np.nan, inplace=True)
    return array
