"""Find the layer and the axes of a NetCDF file or an xarray object, however it is laid out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError, listing
from ..messages import Message

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# What a coordinate may be called, in its name or in its CF attributes.
_LONGITUDE = {"lon", "long", "lng", "longitude", "degrees_east", "degree_east", "degrees_e"}
_LATITUDE = {"lat", "latitude", "degrees_north", "degree_north", "degrees_n"}
_AXES = {
    "x": _LONGITUDE | {"x", "easting", "projection_x_coordinate"},
    "y": _LATITUDE | {"y", "northing", "projection_y_coordinate"},
}
_KM = {"km", "kilometer", "kilometers", "kilometre", "kilometres"}
_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}


def netcdf_engine(file: Path) -> str | None:
    """The xarray engine that reads this file, if it is NetCDF."""
    with file.open("rb") as stream:
        start = stream.read(4)
    if start == b"CDF\x05":
        raise DataError(
            f"{file.name} is NetCDF in the 64-bit data format (CDF-5), which cannot be read here. "
            "Convert it with: nccopy -k nc4 old.nc new.nc"
        )
    return _ENGINES.get(start)


@contextmanager
def netcdf_layer(file: Path) -> Iterator[DataArray]:
    """The one variable of a NetCDF file that lies on a map, lazily and as it is stored.

    GDAL would take the last two dimensions for y and x, whatever they are.
    """
    import xarray as xr

    engine = netcdf_engine(file)
    try:
        dataset = xr.open_dataset(
            file,
            engine=engine,
            mask_and_scale=False,
            decode_coords="all",
            decode_times=False,
            decode_timedelta=False,
        )
    except Exception as error:  # each engine has its own kinds
        raise DataError(
            f"{file.name} cannot be read as NetCDF ({error}). Download or export it again."
        ) from error
    try:
        yield dataset_layer(
            dataset, file.name, Message('`xarray.open_dataset(path, decode_coords="all")`')
        )
    except OSError as error:
        raise DataError(f"{file.name} is damaged ({error}). Download it again.") from error
    finally:
        dataset.close()


def dataset_layer(
    dataset: Dataset, name: str = "The Dataset", opening: str = "dataset"
) -> DataArray:
    """The one variable with both axes; failing that, the one that should have them."""
    flat = [array for array in dataset.data_vars.values() if array.ndim >= 2]
    layers = [array for array in flat if len(_axes(array, name)) == 2] or flat
    if not layers:
        raise DataError(
            Message(
                "{} holds no variable with two dimensions, so it is no raster. If that is in a "
                'group, pass `xarray.open_dataset(path, decode_coords="all", group=...)`.',
                name,
            )
        )
    if len(layers) > 1:
        raise DataError(
            f"{name} has {len(layers)} variables: {listing(layer.name for layer in layers)}. "
            + Message("Pass one in its place, such as `{}[{!r}]`.", opening, layers[-1].name)
        )
    return layers[0]


def _words(coordinate: DataArray) -> set[str]:
    stated = (coordinate.attrs.get(key, "") for key in ("standard_name", "units", "axis"))
    return {str(word).lower() for word in (coordinate.name, *stated)}


def _axes(array: DataArray, name: str) -> dict[str, DataArray]:
    """The coordinate that is x and the one that is y, as far as they are found."""
    found: dict[str, DataArray] = {}
    for key, coordinate in array.coords.items():
        if coordinate.ndim != 1 or coordinate.dtype.kind not in "iuf":
            continue
        axes = [axis for axis, words in _AXES.items() if words & _words(coordinate)]
        if len(axes) > 1:
            raise DataError(
                f"In {name}, the name and the attributes of {key!r} disagree on whether it is x "
                "or y, so the axes may be swapped. Correct the one that is wrong."
            )
        for axis in axes:
            if axis in found:
                raise DataError(
                    Message(
                        "In {}, both {!r} and {!r} could be {}. Pass it as a DataArray, without "
                        "the wrong one: `array.drop_vars(...)`.",
                        name,
                        found[axis].name,
                        key,
                        axis,
                    )
                )
            found[axis] = coordinate
    return found


def on_axes(array: DataArray, name: str) -> tuple[DataArray, bool]:
    """The array with its axes called x and y, and whether those are named as degrees."""
    axes = _axes(array, name)
    if len({coordinate.dims for coordinate in axes.values()}) != 2:
        raise DataError(
            Message(
                "{} has the dimensions {}, but no coordinates x and y, nor longitude and latitude, "
                "along two of them. Pass a DataArray that has: rename its coordinates, or give "
                "them with `.assign_coords(x=..., y=...)`. If it is rotated or curved, warp it to "
                "a north-up grid first.",
                name,
                listing(array.dims),
            )
        )
    degrees = bool(_words(axes["x"]) & _LONGITUDE and _words(axes["y"]) & _LATITUDE)
    array = array.drop_vars([key for key, values in array.coords.items() if values.ndim])
    array = array.rename({found.dims[0]: axis for axis, found in axes.items()})
    coords = {
        axis: (axis, found.to_numpy().astype(float), found.attrs) for axis, found in axes.items()
    }
    return array.assign_coords(coords), degrees


def is_in_km(coordinate: DataArray) -> bool:
    """Whether a coordinate says that its unit is the kilometre."""
    return bool(_words(coordinate) & _KM)


def in_even_steps(array: DataArray, axis: str, name: str, *, turns: bool = False) -> DataArray:
    """The array in order along an axis. With `turns`, longitudes may jump by 360 degrees."""
    stated = array[axis].to_numpy()
    for values in [stated, (stated + 180) % 360 - 180, stated % 360] if turns else [stated]:
        order = np.argsort(values)
        even = np.linspace(values.min(), values.max(), len(values))
        step = np.ptp(values) / max(len(values) - 1, 1)
        if (abs(values[order] - even) <= 0.1 * step).all() and (step or len(values) == 1):
            array = array.assign_coords({axis: (axis, values, array[axis].attrs)})
            return array if (abs(np.diff(order)) == 1).all() else array.isel({axis: order})
    raise DataError(f"{name} is not evenly spaced in {axis}. Interpolate it to a regular grid.")


def stored_values(array: DataArray, *, from_file: bool) -> np.ndarray:
    """An array's numbers by y and x, unscaled, and NaN where its attributes declare no value."""
    values, attrs = array.compute().transpose("y", "x").to_numpy(), array.attrs
    kept = values.dtype
    unsigned = kept.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    meant = np.dtype(f"u{kept.itemsize}") if unsigned else kept

    def numbers(*keys: str) -> np.ndarray:
        found = np.array([x for key in keys for x in np.ravel(attrs.get(key, [])) if x is not None])
        found = found.astype(float)
        if unsigned:
            return found % 2 ** (8 * kept.itemsize)
        with np.errstate(over="ignore"):  # -3.4e38 must be rounded as the values were
            return found.astype(kept).astype(float) if kept.kind == "f" else found

    values = values.astype(meant).astype(float)
    codes = numbers("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
    values[np.isin(values, codes)] = np.nan
    # Arithmetic keeps an array's attributes, which then are stale, but forgets its source.
    if not (from_file or "source" in array.encoding):
        return values
    keys = ["valid_range"] if "valid_range" in attrs else ["valid_min", "valid_max"]
    stated = [np.asarray(attrs[key]).dtype.kind for key in keys if key in attrs]
    packed = not {"scale_factor", "add_offset"}.isdisjoint([*attrs, *array.encoding])
    stored = np.dtype(array.encoding.get("dtype", kept)).kind
    if packed and any((kind == "f") != (stored == "f") for kind in stated):
        return values  # a limit of another type than the packed values may be in either unit
    low, high = numbers("valid_min"), numbers("valid_max")
    if "valid_range" in attrs:
        low, high = numbers("valid_range")[:1], numbers("valid_range")[1:]
    as_stored = values
    if packed and stored != "f":  # the limits are of packed values, which xarray may have unpacked
        offset, scale = array.encoding.get("add_offset", 0), array.encoding.get("scale_factor", 1)
        as_stored = np.round((values - offset) / scale)
    values[(as_stored < low.max(initial=-np.inf)) | (as_stored > high.min(initial=np.inf))] = np.nan
    return values
