"""Find the table in a sheet of cells: below any titles, and above any footnotes."""

import re
from itertools import compress

import numpy as np
import pandas as pd

from ..errors import DataError, listing, warn
from ..messages import Message
from .workbooks import MergedCells

_NUMBER = r"[+-]?[0-9][0-9.,]*(?:[eE][+-]?[0-9]+)?"
_FOOTNOTE = r"(?i)[#*†(]|(sources?|notes?|fonte|fuente|quelle|generated|exported|printed|end of)\b"
_TOTAL = r"(?i)((grand )?totals?|totaux|total g[eé][nr]\w+|sum|summe|gesamt) ?:?"


class NoHeader(DataError):
    """A sheet's first full row holds data, and not the names of its columns."""


def find_table(
    cells: pd.DataFrame,
    name: str,
    lengths: pd.Series | None = None,
    header: int | None = None,
    merged: MergedCells | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of data, still as text and indexed by their place in the sheet, and their names.

    `lengths` is the number of cells in each row of a text file. `header` is the number of the
    row of names, 0 if there is none, or None to look for it.
    """
    cells = cells.apply(lambda column: column.str.strip().str.strip("\ufeff\u200b"))
    filled = (cells != "").to_numpy(dtype=bool)
    if not filled.any():
        raise DataError(f"{name} is empty. Export it again.")
    cells = cells.iloc[filled.any(axis=1), filled.any(axis=0).argmax() :]
    if header is None:
        header = _header_row(cells.head(300), name)
    elif header != 0 and header not in cells.index:
        raise DataError(
            Message("`header={}` is not a filled row of {}. Rows count from 1.", header, name)
        )
    names = cells.loc[header].tolist() if header else [""] * cells.shape[1]
    if merged and header:
        names = _with_headings(names, cells, header, merged)
    body = _without_extras(cells.loc[header + 1 :], names, name)
    if lengths is not None and header and len(body):
        _check_lengths(body, names, lengths, header, name)
    used = [bool(label) or (body.iloc[:, i] != "").any() for i, label in enumerate(names)]
    return body.loc[:, used], list(compress(names, used))


def _with_headings(
    names: list[str], cells: pd.DataFrame, header: int, merged: MergedCells
) -> list[str]:
    """Names that repeat, such as "Male" under both "Cases" and "People", with those headings."""
    result = []
    for column, name in zip(cells.columns, names, strict=True):
        over = merged.heading_over(header, column) if name and names.count(name) > 1 else None
        known = over and over[0] in cells.index and over[1] in cells.columns
        result.append(f"{cells.at[over]} {name}" if known else name)
    return result


def _header_row(cells: pd.DataFrame, name: str) -> int:
    """The first row that is as full as the data, is not data, and has no better row below it."""
    grid = cells.to_numpy(dtype=object)
    numeric = np.vectorize(lambda cell: re.fullmatch(_NUMBER, cell) is not None)(grid)
    years = np.vectorize(lambda cell: re.fullmatch(r"(19|20)\d\d", cell) is not None)(grid)
    filled = (grid != "").sum(axis=1)
    comment = np.array([re.match(r"#\s+\w.* |##|//", row[0]) is not None for row in grid])
    wide = np.flatnonzero((filled > 1) & ~comment)
    if not len(wide):
        return cells.index[comment.argmin()]
    body = wide[len(wide) // 2 :]
    typical, has_numbers = np.median(filled[body]), numeric[body].any(axis=1).mean() > 0.5
    unnamed_first = grid[:, 0] == ""
    for row in wide[filled[wide] + unnamed_first[wide] >= typical]:
        later = slice(row + 1, row + 10)
        better = (filled[later] > filled[row]) & ~numeric[later].any(axis=1) & ~comment[later]
        if has_numbers and better.any():
            continue
        # A year can name a column, unless that column goes on to hold years.
        data_like = numeric[row] & ~(years[row] & (years[body].mean(axis=0) < 0.5))
        if not data_like.any() or len(grid) == 1:
            return cells.index[row]
        if row > 0 and filled[row - 1] > 1 and not numeric[row - 1].any():
            return cells.index[row - 1]  # the names are there, though some are blank
        raise NoHeader(
            Message(
                "{} has no row of column names: row {} holds numbers ({}). Add one, or if that row "
                "does hold the names, use `dm.read_table(path, header={})`.",
                name,
                cells.index[row],
                listing(grid[row][data_like], 3),
                cells.index[row],
            )
        )
    return cells.index[wide[0]]


def _without_extras(body: pd.DataFrame, names: list[str], name: str) -> pd.DataFrame:
    """Leave out a row of HXL tags, repeats of the header, comments, footnotes and a total."""
    if not len(body) or body.shape[1] < 2:
        return body
    first = body.iloc[:, 0]
    extra = np.zeros(len(body), dtype=bool)
    candidates = (first == names[0]).to_numpy(dtype=bool)
    extra[candidates] = (body[candidates] == names).all(axis=1)
    extra[0] |= all(re.match("#[a-z]|$", cell) for cell in body.iloc[0])
    alone = (body.iloc[:, 1:] == "").all(axis=1).to_numpy(dtype=bool)
    extra |= alone & first.str.startswith("# ").to_numpy(dtype=bool)
    last_full = len(body) if alone.all() else np.flatnonzero(~alone).max()
    for row in range(last_full + 1, len(body)):
        after_gap = body.index[row] > body.index[row - 1] + 1 and " " in first.iloc[row]
        if after_gap or re.match(_FOOTNOTE, first.iloc[row]):
            extra[row:] = True
            break
    for row in np.flatnonzero(~extra)[-1:]:
        # Among other totals, as over the strata of each area, the last is not the table's own.
        words = body.iloc[:, (body.iloc[row] != "").argmax()]
        total = words.str.fullmatch(_TOTAL).to_numpy(dtype=bool)
        extra[row] = total[row] and total.sum() == 1
    if extra.any():
        rows, texts = listing(body.index[extra]), listing(first[extra], 3)
        warn(f"Skipped row {rows} of {name} as notes, headings or totals, not data: {texts}.")
    return body[~extra]


def _check_lengths(
    body: pd.DataFrame, names: list[str], lengths: pd.Series, header: int, name: str
) -> None:
    """Rows with more or fewer cells than the header may have values in the wrong columns."""
    width, found = lengths[header], lengths[body.index]
    beyond = (body.loc[:, width:] != "").any(axis=1)
    if beyond.any():
        raise DataError(
            f"Row {listing(body.index[beyond])} of {name} has more cells than the {width} column "
            "names. Put quotes around any cell that holds the separator, such as a decimal comma, "
            "or name the last column."
        )
    named = body.columns[max(i for i, label in enumerate(names) if label)] + 1
    short = found.index[found < named]
    if short.tolist() == [lengths.index[-1]]:
        raise DataError(
            f"The last row of {name}, row {short[0]}, has {found.iloc[-1]} of {named} cells. "
            "The file may be cut short: copy it again, or complete or remove that row."
        )
    if len(short):
        warn(f"Row {listing(short)} of {name} has too few cells. The last ones are taken as blank.")
