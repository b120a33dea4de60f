"""The tables and maps in an .rds or .rda file, with each column as R shows it."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import rdata

from ..errors import DataError, listing, warn
from ..messages import Cells, Message
from .r_objects import RValue
from .value_labels import labelled

_DAYS = {"Date", "yearmonth", "yearweek", "yearquarter"}  # the last three are tsibble's


def r_table(content: bytes, name: str, wanted: str | None, as_map: bool = False) -> pd.DataFrame:
    """The one table (or map) in a file, or the `wanted` one, which may be inside a list."""
    workspace = content.startswith(b"RD")
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(content, extension=".rda" if workspace else ".rds")
    root = RValue(parsed.object)
    objects = root.pairs() if workspace else {"": root}
    found = {path or name: x for key, value in objects.items() for path, x in _tables(key, value)}
    if as_map:
        found = {path: value for path, value in found.items() if _is_map(value)}
    if not found:
        what = "sf or sp object" if as_map else "data frame. In R, save as.data.frame(x) instead"
        raise DataError(f"{name} holds no {what}.")
    chosen = [path for path in found if wanted is None or f"${path}".endswith(f"${wanted}")]
    if wanted not in found and len(chosen) != 1:
        problem = f"{name} holds the tables {listing(found, 30)}. Choose one: "
        if as_map:
            raise DataError(problem + Message("`dm.read_map(path, layer=...)`."))
        raise DataError(problem + Message("`dm.read_table(path, sheet=...)`."))
    value = found[wanted if wanted in found else chosen[0]]
    return _frame(value, name) if "data.frame" in value.classes else _spatial(value, name)


def _tables(path: str, value: RValue, depth: int = 0) -> Iterator[tuple[str, RValue]]:
    """Each table in an object, named as in R: "pennLC$data"."""
    if "data.frame" in value.classes or _is_map(value):
        yield path, value
    elif depth < 5 and not {"call", "terms"} & {*value.get("names")}:  # not a fitted model
        for key, member in value.named():
            yield from _tables(f"{path}${key}" if path else key, member, depth + 1)


def _is_map(value: RValue) -> bool:
    if "data.frame" in value.classes:
        return any("sfc" in column.classes for column in value.members())
    slots = value.attributes
    return "sfc" in value.classes or (
        "proj4string" in slots and bool({"polygons", "coords"} & {*slots})
    )


def _spatial(value: RValue, file: str) -> pd.DataFrame:
    from .r_shapes import sf_shapes, sp_shapes

    shapes = sf_shapes(value) if "sfc" in value.classes else sp_shapes(value)
    if "data" in value.attributes:
        table = _frame(value.attributes["data"], file)
    else:
        table = pd.DataFrame(
            {"id": shapes.index + 1 if shapes.index.dtype == int else shapes.index}
        )
    return table.assign(geometry=shapes.array)


def _frame(frame: RValue, file: str) -> pd.DataFrame:
    columns = []
    for name, value in frame.named():
        if "sfc" in value.classes:
            from .r_shapes import sf_shapes

            columns.append(sf_shapes(value).rename(name))
        elif value.is_list or np.prod(value.get("dim")[1:]) > 1:
            warn(
                f"Left out {name!r} of {file}: it is a list, a table or a matrix. In R, make "
                "plain columns of it."
            )
        else:
            columns.append(_vector(pd.Series(value.array(), name=name), value, file).rename(name))
    rows = pd.Series(frame.get("row.names"), name="rownames")
    if rows.notna().all() and not rows.astype(str).str.fullmatch("[1-9][0-9]*").all():
        columns.insert(0, rows)
    return pd.concat(columns, axis=1) if columns else pd.DataFrame()


def _vector(cells: pd.Series, value: RValue, file: str) -> pd.Series:
    classes = set(value.classes)
    if "factor" in classes:
        levels = pd.Series(value.get("levels"), dtype="str")
        kind = pd.CategoricalDtype(levels.dropna().unique(), ordered="ordered" in classes)
        return cells.map(levels.set_axis(levels.index + 1)).astype(kind)
    if "integer64" in classes:
        return _long_integers(value.array())
    if classes & _DAYS:
        return pd.to_datetime(np.floor(cells.where(np.isfinite(cells))), unit="D")
    if "POSIXct" in classes:
        return _times(cells, next(iter(value.get("tzone")), ""), file)
    if classes & {"yearmon", "yearqtr"}:  # zoo's years with a fraction
        raise DataError(
            f"{cells.name!r} in {file} is a yearmon or yearqtr, which is not read. In R, save "
            "zoo::as.Date(x) in its place."
        )
    if "labels" in value.attributes and value.attributes["labels"].get("names"):
        return _with_labels(cells, value, file)
    return cells


def _long_integers(doubles: np.ndarray) -> pd.Series:
    """The package bit64 keeps each integer's bits in a double, and the least one is its NA."""
    whole = pd.Series(doubles.astype("=f8").view(np.int64))
    known = whole != np.iinfo(np.int64).min
    if not known.all() and whole[known].abs().max() > 2**53:
        whole = whole.astype("str")  # a long id would lose digits as a float
    return whole.where(known)


def _with_labels(cells: pd.Series, value: RValue, file: str) -> pd.Series:
    """A column from haven, which may also carry the codes that SPSS declares missing."""
    cells = cells.mask(cells.isin(value.get("na_values")))
    if limits := value.get("na_range"):
        cells = cells.mask(cells.between(*limits))
    names = value.attributes["labels"].get("names")
    return labelled(cells, dict(zip(value.get("labels"), names, strict=True)), file)


def _times(seconds: pd.Series, zone: str | None, file: str) -> pd.Series:
    """Clock times. With no zone in the file, R shows those of the computer that it runs on."""
    instants = pd.to_datetime(seconds.where(np.isfinite(seconds)), unit="s", utc=True)
    times = instants.dt.tz_convert(zone or "tzlocal()").dt.tz_localize(None)
    if not zone and (times != times.dt.normalize())[times.notna()].any():
        warn(
            Message(
                "{!r} in {} has no time zone, and is read in this computer's{}. If the file was "
                "made in another zone, they may fall on the wrong day: in R there, save "
                "as.Date(format(x)) instead.",
                seconds.name,
                file,
                Cells(f", giving times such as {times.dropna().iloc[0]}"),
            )
        )
    return times
