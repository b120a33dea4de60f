"""Read a sheet of an Excel or OpenDocument workbook as the cells that its user sees."""

from __future__ import annotations

import io
import re
import zipfile
from collections import defaultdict
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import limits
from ..errors import DataError, listing, warn
from ..messages import Message

if TYPE_CHECKING:
    from python_calamine import CalamineSheet


class MergedCells:
    """A sheet's merged cells: the (row, column) of each one's first and last corner, from 0."""

    def __init__(self, ranges: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
        self.ranges = ranges
        self._copies: dict[int, set[int]] = defaultdict(set)

    def filled_down(self, text: list[list[str]]) -> list[list[str]]:
        """The sheet with a merged cell's value in each of its rows, unless that row is empty."""
        used = [any(row) for row in text]
        for (top, left), (bottom, _) in self.ranges:
            for row in range(top + 1, min(bottom + 1, len(text))):
                if used[row] and left < len(text[row]):
                    text[row][left] = text[top][left]
                    self._copies[left] |= {top + 1, row + 1}
        return text

    def rows(self, column: int) -> list[int]:
        """The numbers of the rows that share a cell in this column."""
        return sorted(self._copies[column])

    def heading_over(self, row: int, column: int) -> tuple[int, int] | None:
        """The (row number, column) of a cell merged across the top of this one, if any."""
        for (top, left), (bottom, right) in self.ranges:
            if bottom + 2 == row and left <= column <= right and left < right:
                return top + 1, left
        return None


def workbook(content: bytes, name: str, sheet: str | None) -> tuple[pd.DataFrame, MergedCells]:
    """One sheet's cells as text, indexed by row number, and its merged cells."""
    from python_calamine import CalamineWorkbook, MergedCellsNotSupported, SheetVisibleEnum

    if content.startswith(b"PK"):
        _check_workbook_size(content, name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    glance = partial(book.get_sheet_by_name, load_merged_cells=False)
    if sheet is None:
        visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        sheets = map(glance, visible)
        tables = [found.name for found in sheets if min(found.height, found.width) > 1] or visible
        sheet = tables[0]
        headings = [_heading(glance(table)) for table in tables]
        if headings[0] and headings.count(headings[0]) > 1:
            alike = [t for t, names in zip(tables, headings, strict=True) if names == headings[0]]
            raise DataError(
                Message(
                    "The sheets {} of {} have the same columns, so each may hold a part or a "
                    "version of the data. Choose one with `dm.read_table(path, sheet=...)`, or put "
                    "them together in one sheet.",
                    listing(alike),
                    name,
                )
            )
        if len(tables) > 1:
            warn(
                Message(
                    "Read the sheet {!r} of {}, and not {}. Choose with `dm.read_table(path, "
                    "sheet=...)`.",
                    sheet,
                    name,
                    listing(tables[1:]),
                )
            )
    elif sheet not in book.sheet_names:
        raise DataError(f"{name} has no sheet {sheet!r}. Choose from {listing(book.sheet_names)}.")
    try:
        page = book.get_sheet_by_name(sheet, load_merged_cells=True)
        merged = MergedCells(page.merged_cell_ranges or [])
    except MergedCellsNotSupported:  # in an OpenDocument file
        page, merged = glance(sheet), MergedCells([])
    rows = page.to_python(skip_empty_area=False)
    text = [[_cell_text(cell) for cell in row] for row in rows]
    text = merged.filled_down(text)
    return pd.DataFrame(text, index=np.arange(len(rows)) + 1, dtype="string"), merged


def _heading(page: CalamineSheet) -> set[str]:
    """The words of the fullest of a sheet's first rows, which as a rule name its columns."""
    rows = page.to_python(nrows=20)
    words = [{cell.strip().lower() for cell in row if isinstance(cell, str)} - {""} for row in rows]
    return max(words, key=len, default=set())


def _cell_text(cell: float | str | date | time | timedelta) -> str:
    if isinstance(cell, float):
        # The exponent proves that the point is a decimal one, whatever typed cells nearby use.
        plain = str(int(cell)) if cell.is_integer() else repr(cell)
        return plain + "e0" if re.fullmatch(r"-?\d+\.\d{3}", plain) else plain
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    return str(cell)


def _check_workbook_size(content: bytes, name: str) -> None:
    """The reader allocates the whole rectangle, so one stray far-off cell could fill memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(entry.file_size for entry in archive.infolist()), name)
        for entry in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", entry):
                rows, widest = 0, b"A"
                for cell in re.finditer(rb' r="([A-Z]+)(\d+)"[^>/]*>', archive.read(entry)):
                    rows = max(rows, int(cell[2]))
                    widest = max(widest, cell[1], key=lambda letters: (len(letters), letters))
                columns = sum(26**i * (c - ord("@")) for i, c in enumerate(reversed(widest)))
                limits.check_table(rows, columns, name)
