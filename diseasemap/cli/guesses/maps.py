"""Which map goes with a table, and on which columns they join."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from geopandas import GeoDataFrame

from ...data_schemas import DataError, Neighbours, as_polygons, read_map
from ...data_schemas.validation.labels import loose
from .columns import Columns

_MAPS = (".gpkg", ".shp", ".geojson", ".zip")
_GRAPHS = r".*\.(gal|adj|graph)|.*(edges|neighbou?r|adjacen).*\.csv"
_MOST_FILES, _MOST_BYTES = 8, 200e6


@dataclass(frozen=True)
class Join:
    """`column` of the table holds the areas of `file`: in its column `id`, if it is a map."""

    file: Path
    id: str | None
    column: str
    found: int
    labels: int
    areas: int

    @property
    def rank(self) -> tuple[float, bool, bool]:
        overlap = self.found / (self.labels + self.areas - self.found)
        return round(overlap, 2), self.id is not None, loose(self.id) == loose(self.column)


def maps_beside(table: Path, given: Path | None) -> dict[Path, GeoDataFrame]:
    """The polygons of the given map, or else of each that lies in the table's folder."""
    if given is not None:
        return {given: as_polygons(read_map(given))}
    found = {}
    for file in _beside(table, lambda file: file.suffix.lower() in _MAPS):
        with suppress(DataError), warnings.catch_warnings(action="ignore"):
            found[file] = as_polygons(read_map(file))
    return found


def best_join(columns: Columns, maps: dict[Path, GeoDataFrame], table: Path) -> Join | None:
    """The pair of columns with the most labels in common, if that is over half of the table's."""
    ours = {name: _labels(columns.table[name]) for name in columns.free}
    joins = [
        Join(file, id, name, len(labels & theirs), len(labels), len(theirs))
        for file, id, theirs in _ids(maps, table)
        for name, labels in ours.items()
        if len(labels) > 2 and not _is_measured(columns, name)
    ]
    good = [join for join in joins if join.found > max(join.labels / 2, join.areas / 4)]
    named = columns.named("area")
    return max(good, key=lambda join: (join.rank, join.column in named), default=None)


def _is_measured(columns: Columns, name: str) -> bool:
    """Counts from 1 to 50 would match the areas 1 to 56, and a map may repeat any column."""
    roles = ("cases", "positive", "examined", "population", "expected", "year", "part")
    fractions = (columns.values(name) % 1).any()
    return bool(fractions) or any(name in columns.named(role) for role in roles)


def _ids(
    maps: dict[Path, GeoDataFrame], table: Path
) -> Iterator[tuple[Path, str | None, set[str]]]:
    for file, polygons in maps.items():
        for name in polygons.columns.drop(polygons.geometry.name):
            if len(labels := _labels(polygons[name])) == len(polygons):
                yield file, name, labels
    for file in _beside(table, lambda file: file != table and re.fullmatch(_GRAPHS, file.name)):
        with suppress(DataError), warnings.catch_warnings(action="ignore"):
            ids = _labels(Neighbours.read(file).ids.to_series())
            yield file, None, ids


def _labels(column: pd.Series) -> set[str]:
    return {loose(value) for value in column.dropna().astype(str).unique()}


def _beside(table: Path, wanted: Callable[[Path], object]) -> list[Path]:
    files = [file for file in sorted(table.parent.iterdir()) if wanted(file) and file.is_file()]
    return [file for file in files if file.stat().st_size <= _MOST_BYTES][:_MOST_FILES]
