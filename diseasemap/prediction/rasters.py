"""Writing a predicted grid for GIS programs."""

from io import BytesIO
from os import PathLike
from pathlib import Path

import numpy as np
import rasterio
import rioxarray  # noqa: F401  (registers .rio)
import xarray as xr

from ..data_schemas import DataError
from ..data_schemas.io.atomic import write_whole
from ..data_schemas.messages import Message


def write_raster(prediction: xr.Dataset | xr.DataArray, path: str | PathLike[str]) -> Path:
    """Write a prediction on a grid as GeoTIFF or NetCDF.

    Parameters
    ----------
    prediction : Dataset or DataArray
        From ``dm.predict(fit, grid)``, or some of its variables.
    path : path
        Ending in ``.tif``: one file with a named band for each summary and threshold, such as
        ``mean`` and ``exceedance_0.1``. Ending in ``.nc``: the Dataset, with CF georeferencing.
        Pixels without a prediction are NaN.

    Returns
    -------
    Path

    Examples
    --------
    >>> dm.write_raster(dm.predict(fit, grid, thresholds=[0.1]), "map.tif")  # doctest: +SKIP
    """
    path = Path(path).expanduser()
    if isinstance(prediction, xr.DataArray):
        prediction = prediction.to_dataset(name=prediction.name or "value")
    if not isinstance(prediction, xr.Dataset) or not {"y", "x"} <= set(prediction.dims):
        raise DataError(
            Message(
                "Only a prediction on a grid is a raster. For places or areas, write the table "
                "`prediction.to_dataframe()`."
            )
        )
    if prediction.rio.crs is None:
        raise DataError(
            Message("This grid has lost its CRS. Restore it with `.rio.write_crs(grid.crs)`.")
        )
    writers = {".tif": _write_geotiff, ".tiff": _write_geotiff, ".nc": _write_netcdf}
    if path.suffix.lower() not in writers:
        raise DataError(f"{path}: end the name with .tif for GeoTIFF or .nc for NetCDF.")
    layers = [name for name, array in prediction.items() if array.size and "x" in array.dims]
    writers[path.suffix.lower()](prediction[layers].transpose(..., "y", "x"), file := BytesIO())
    write_whole(path, file.getvalue(), make_folder=True)
    return path


def _write_netcdf(prediction: xr.Dataset, file: BytesIO) -> None:
    labelled = prediction.rio.write_transform(prediction.rio.transform(recalc=True))
    labelled = labelled.rio.write_crs(prediction.rio.crs).rio.write_coordinate_system()
    for array in labelled.data_vars.values():
        array.encoding["zlib"] = True
    for axis in ("x", "y"):
        labelled[axis].encoding["_FillValue"] = None  # CF allows no missing coordinates
    file.write(labelled.assign_attrs(Conventions="CF-1.8").to_netcdf(engine="h5netcdf"))


def _write_geotiff(prediction: xr.Dataset, file: BytesIO) -> None:
    bands = {}
    for name, array in prediction.items():
        for index in np.ndindex(array.shape[:-2]):
            band = array[index]
            bands["_".join([str(name), *(str(band[d].item()) for d in array.dims[:-2])])] = band
    with rasterio.open(
        file,
        "w",
        driver="GTiff",
        height=prediction.sizes["y"],
        width=prediction.sizes["x"],
        count=len(bands),
        dtype="float32",
        nodata=np.nan,
        crs=prediction.rio.crs,
        transform=prediction.rio.transform(recalc=True),
        compress="deflate",
        interleave="band",
        bigtiff="if_safer",
    ) as raster:
        raster.update_tags(**{k: v for k, v in prediction.attrs.items() if k != "crs"})
        for number, (name, band) in enumerate(bands.items(), start=1):
            raster.write(band.to_numpy().astype("float32"), number)
            raster.set_band_description(number, name)
