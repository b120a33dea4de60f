"""Read a table from any format that people keep one in."""

import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from .. import limits
from ..errors import DataError
from ..sources import TableSource
from ..validation.columns import tidy
from ..validation.coordinates import coordinate_pairs, has_geometry
from ..validation.options import one_of
from ..validation.rows import Marks, remember_source
from . import binary_tables, delimited, wonder
from .cell_types import typed
from .decoding import decode, unpacked
from .gis_files import is_gis, read_gis
from .shape_columns import as_geodataframe, with_shapes
from .sheets import find_table
from .workbooks import workbook


def read_table(
    path: str | Path,
    *,
    sheet: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table from CSV or TSV, Excel, OpenDocument, Stata, SPSS, Parquet, R or a map.

    The separator and decimal mark are detected, titles and empty rows are skipped, and
    ids keep their leading zeros. The table remembers its rows' numbers in the file, also when
    filtered or sorted, so that later errors can name them. An option is needed only when a
    message asks for it.

    Parameters
    ----------
    path : str or Path
        A file on this computer, which may be compressed.
    sheet : str, optional
        Which sheet of a workbook, data frame of an R file, or layer of a map.
    header : int, optional
        The row that holds the column names, counting from 1; 0 if there is none.
    decimal : {".", ","}, optional
        The decimal mark, where 1,500 could be read either way.
    encoding : str, optional
        The encoding of a text file that is neither Unicode nor Windows-1252, such as "cp1250".

    Returns
    -------
    DataFrame
        A GeoDataFrame if the file is a map, or has a column of shapes.

    Examples
    --------
    >>> table = read_table("survey.xlsx", sheet="2019")  # doctest: +SKIP
    """
    decimal = one_of("decimal", decimal, [".", ",", None])
    file = limits.existing_file(path)
    if is_gis(file):
        return read_gis(file, sheet)
    table = read_stored(file, sheet=sheet, header=header, decimal=decimal, encoding=encoding)
    shapes = table if has_geometry(table) else as_geodataframe(table)
    if shapes is None or (shapes is not table and shapes.crs is None and coordinate_pairs(table)):
        return table  # a survey had better use its columns than shapes in unknown units
    return shapes


def read_stored(
    file: Path,
    *,
    sheet: str | None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    as_map: bool = False,
) -> pd.DataFrame:
    """The table in a file that is not a GIS file, with any column of shapes parsed."""
    content, suffix = unpacked(file)
    cells, merged = None, None
    marks: Marks = {}
    try:
        table = _typed_table(content, suffix, file, sheet, encoding, as_map)
        if table is None and content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            cells, merged = workbook(content, file.name, sheet)
    except (DataError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own kinds, and Rust's are no Exception
        raise DataError(
            f"{file.name} is damaged, locked or of an unknown kind ({error}). Export it as CSV."
        ) from error

    if table is not None:
        table = table.set_axis(_distinct_names(table.columns), axis=1)
        table = table if has_geometry(table) else binary_tables.plain_types(table)
        numbers = np.arange(len(table)) + 1
    else:
        lengths, separator = None, ""
        if cells is None:
            cells, lengths, separator = delimited.split(
                decode(content, file.name, encoding), file.name
            )
        cells, footer = wonder.without_footer(cells)
        body, names = find_table(cells, file.name, lengths, header, merged)
        names = _distinct_names(names)
        if merged:
            marks["merged"] = dict(zip(names, map(merged.rows, body.columns), strict=True))
        body = wonder.data_rows(body.set_axis(names, axis=1), footer, file.name)
        table, blanked = typed(body, file.name, separator, decimal)
        marks |= blanked
        numbers = body.index.to_numpy()
    if table.empty:
        raise DataError(
            f"{file.name} has no rows of data under its column names. If its one row is data, "
            "add a row of names above it."
        )
    remember_source(table, file.name, numbers, marks)
    if (parsed := with_shapes(table)) is not table:
        remember_source(parsed, file.name, numbers, marks)  # the rows may have been known by it
    return parsed


def _typed_table(
    content: bytes, suffix: str, file: Path, sheet: str | None, encoding: str | None, as_map: bool
) -> pd.DataFrame | None:
    """The table of a format that stores its columns' types, known by its first bytes; or None."""
    if content.startswith(b"PAR1"):
        if b'"primary_column"' in content[-1_000_000:]:
            return read_gis(file, None).reset_index(drop=True)
        return binary_tables.parquet(content, file.name)
    if content.startswith(b"<stata_dta>") or suffix == ".dta":
        return binary_tables.stata(content, file.name)
    if content.startswith((b"$FL2", b"$FL3")) or suffix in (".sav", ".zsav"):
        return binary_tables.spss(content, file.name, encoding)
    if re.match(b"RD[AX][23]\n|X\n\0", content) or suffix in (".rds", ".rda", ".rdata"):
        from .r_tables import r_table

        return r_table(content, file.name, sheet, as_map)
    return None


def _distinct_names(names: Iterable[Hashable]) -> list[str]:
    """Repeated names are all numbered, so that asking for one cannot pick the wrong one."""
    tidied = [tidy(name) or f"column {i}" for i, name in enumerate(names, 1)]
    total = Counter(tidied)
    return [f"{name} ({i})" if total[name] > 1 else name for i, name in enumerate(tidied, 1)]


def as_table(table: TableSource) -> pd.DataFrame:
    """A table with distinct text column names, from a DataFrame, a dict of columns or a path."""
    if isinstance(table, str | os.PathLike):
        return read_table(Path(table))
    if isinstance(table, Mapping):
        try:
            table = pd.DataFrame(dict(table))
        except ValueError as error:
            raise DataError(f"The dict is not a table of equally long columns: {error}") from error
    elif hasattr(table, "to_pandas"):  # Polars and Arrow
        table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            f"Expected a DataFrame or the path of a table, not this {type(table).__name__}."
        )
    if not len(table):
        raise DataError("The table has no rows. Check any filter that was applied to it.")
    limits.check_table(len(table), table.shape[1], "the table")
    if table.columns.has_duplicates or not all(isinstance(name, str) for name in table.columns):
        table = table.set_axis(_distinct_names(table.columns), axis=1)
    return with_shapes(table)
