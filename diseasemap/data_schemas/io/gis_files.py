"""Read polygons or points from a GIS file."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import DataError, listing
from ..messages import Message
from ..validation.rows import remember_source
from .decoding import decode

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_FIRST_BYTES = {".gpkg": b"SQLite", ".shp": b"\0\0'\n", ".fgb": b"fgb"}
MAP_SUFFIXES = (*_FIRST_BYTES, ".geojson", ".json")


def is_gis(file: Path) -> bool:
    """Whether this is named like a map, or is a zip file that holds one."""
    if file.suffix.lower() == ".zip" and zipfile.is_zipfile(file):
        try:
            with zipfile.ZipFile(file) as archive:
                return any(name.lower().endswith(MAP_SUFFIXES) for name in archive.namelist())
        except zipfile.BadZipFile:
            return False
    return file.suffix.lower() in MAP_SUFFIXES


def read_gis(file: Path, layer: str | None) -> GeoDataFrame:
    """The features of a file that `is_gis`, or of a GeoParquet file."""
    import geopandas as gpd

    limits.check_bytes(file.stat().st_size, file.name)
    suffix = file.suffix.lower()
    try:
        if suffix not in (*MAP_SUFFIXES, ".zip"):
            table = gpd.read_parquet(file)
        elif suffix == ".zip":
            table = _read_zip(file, layer)
        elif suffix.endswith("json"):
            table = _read_geojson(file.read_bytes(), file.name)
        else:
            with file.open("rb") as stream:
                _check_kind(file.name, stream.read(8), [x.name for x in file.parent.iterdir()])
            table = _read_layer(str(file.resolve()), file.name, layer)
    except (DataError, Warning):
        raise
    except Exception as error:  # GDAL and its wrappers raise many kinds
        raise DataError(
            f"{file.name} cannot be read as a map ({error}). Export it again."
        ) from error
    if not isinstance(table, gpd.GeoDataFrame) or not len(table):
        raise DataError(f"{file.name} holds no shapes. Export it again with its geometry.")
    remember_source(table, file.name, np.arange(len(table)) + 1)
    return table


def _check_kind(name: str, start: bytes, siblings: list[str]) -> None:
    """GDAL goes by content, and some formats send it to other files or to a network."""
    file = PurePosixPath(name)
    if not start.startswith(_FIRST_BYTES[file.suffix.lower()]):
        raise DataError(f"{name} is not really a {file.suffix} file. Download or export it again.")
    for part in (".shx", ".dbf") if file.suffix.lower() == ".shp" else ():
        if str(file.with_suffix(part)).lower() not in map(str.lower, siblings):
            raise DataError(
                f"{name} needs {file.stem}{part} beside it. A shapefile is several files: copy "
                "all of them."
            )


def _read_zip(file: Path, layer: str | None) -> GeoDataFrame:
    with zipfile.ZipFile(file) as archive:
        limits.check_bytes(sum(entry.file_size for entry in archive.infolist()), file.name)
        names = [name for name in archive.namelist() if "__MACOSX" not in name]
        maps = [name for name in names if name.lower().endswith(MAP_SUFFIXES)]
        maps = [name for name in maps if not name.lower().endswith(".json")] or maps
        chosen = [name for name in maps if layer in (None, name, Path(name).stem)]
        if len(chosen) != 1:
            advice = Message(" Choose with `dm.read_map(path, layer=...)` from {}.", listing(maps))
            raise DataError(f"{file.name} holds {len(maps)} maps." + (advice if maps else ""))
        with archive.open(chosen[0]) as stream:
            if chosen[0].lower().endswith("json"):
                return _read_geojson(stream.read(), file.name)
            _check_kind(chosen[0], stream.read(8), names)
    return _read_layer(f"/vsizip/{file.resolve()}/{chosen[0]}", file.name, None)


def _read_geojson(content: bytes, name: str) -> GeoDataFrame:
    """Not through GDAL, which skips a malformed feature without a word."""
    import geopandas as gpd

    data = json.loads(decode(content, name))
    features = data.get("features", [data])
    if data["type"] not in ("FeatureCollection", "Feature"):
        features = [{"geometry": data}]
    rows = [{"geometry": x["geometry"], "properties": x.get("properties")} for x in features]
    crs = data["crs"]["properties"]["name"] if data.get("crs") else "CRS84"
    table = gpd.GeoDataFrame.from_features(rows, crs="EPSG:4326" if "CRS84" in crs else crs)
    if "id" not in table and all("id" in feature for feature in features):
        table["id"] = [feature["id"] for feature in features]
    return table[[*table.columns.drop("geometry"), "geometry"]]


def _read_layer(source: str, name: str, layer: str | None) -> GeoDataFrame:
    import geopandas as gpd

    layers = gpd.list_layers(source).dropna()["name"].tolist()
    if layer not in layers and (layer is not None or len(layers) > 1):
        raise DataError(
            Message(
                "{} has the layers {}. Choose one: `dm.read_map(path, layer=...)`.",
                name,
                listing(layers),
            )
        )
    return gpd.read_file(source, layer=layer or (layers[0] if layers else None))
