"""Name rows as the user sees them, and gather all of a table's problems into one report."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import DataError, Fault, counted, listing, warn
from ..messages import Cells, Message, joined
from .options import one_of

_OR_DROP = Message('Or pass `invalid="drop"` to leave these rows out and list them in `.dropped`.')

type Marks = dict[str, dict[str, list[int]]]  # for each mark and column, the rows that bear it


def remember_source(
    table: pd.DataFrame, file: str, numbers: np.ndarray, marks: Marks | None = None
) -> None:
    """Record in `table.attrs` each row's number in its file, and the cells that bore a mark.

    The marks are what the values no longer show: that a cell was "merged", held "dashes", or said
    that a value was "undetected".
    """
    offsets = np.asarray(numbers) - np.arange(len(table))
    starts = np.flatnonzero(np.diff(offsets, prepend=-1))
    # Pandas keeps attrs through sorting and renumbering, so a fingerprint of the most varied
    # column tells us later whether the index still points at the same rows.
    plain = [name for name, cells in table.items() if cells.dtype.name != "geometry"]
    if not plain:
        return
    witness = table[plain].head(1000).map(repr).nunique().idxmax()
    table.attrs["source"] = {
        "file": file,
        "starts": " ".join(map(str, starts)),
        "offsets": " ".join(map(str, offsets[starts])),
        "witness": witness,
        "fingerprint": _fingerprint(table[witness]).tobytes().decode(),
    }
    for mark, columns in (marks or {}).items():
        listed = {name: " ".join(map(str, rows)) for name, rows in columns.items() if rows}
        table.attrs["source"][mark] = listed


def _fingerprint(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        column = column.astype(float)
    elif column.dtype == object:
        column = column.map(str)
    hashes = pd.util.hash_pandas_object(column, index=False).to_numpy()
    return (hashes % 26 + ord("a")).astype(np.uint8)


def row_numbers(table: pd.DataFrame) -> tuple[np.ndarray, str | None]:
    """Each row's number in its file, and the file; failing that, its index label and None."""
    source, labels = table.attrs.get("source"), table.index.to_numpy()
    if not isinstance(source, dict) or source.get("witness") not in table.columns:
        return labels, None
    known = np.frombuffer(source["fingerprint"].encode(), np.uint8)
    if labels.dtype.kind != "i" or not len(labels) or labels.min() < 0:
        return labels, None
    if labels.max() >= len(known):
        return labels, None
    if np.mean(known[labels] == _fingerprint(table[source["witness"]])) < 0.9:
        return labels, None
    starts, offsets = (np.array(source[key].split(), dtype=int) for key in ("starts", "offsets"))
    return labels + offsets[np.searchsorted(starts, labels, side="right") - 1], source["file"]


def name_rows(table: pd.DataFrame, mask: ArrayLike) -> str:
    """Such as "rows 4, 9 of survey.csv". Put it in a `Message`: an f-string drops any labels."""
    numbers, file = row_numbers(table)
    chosen = numbers[np.asarray(mask)].tolist()
    if not file and table.index.names[0] == "area":
        cells = [" in ".join(map(str, x)) if isinstance(x, tuple) else x for x in chosen]
        return f"the row of area {listing(cells)}"
    rows = f"row{'' if len(chosen) == 1 else 's'} {listing(chosen)}"
    if file:
        return f"{rows} of {file}"
    rows += " of the table (by its index)"
    return Message("{}", Cells(rows, "some rows of the table")) if is_labelled(table) else rows


def is_labelled(table: pd.DataFrame) -> bool:
    """An index that has a name, or is not whole numbers, may hold names or patients' numbers."""
    return table.index.name is not None or table.index.dtype.kind not in "iu"


@dataclass(frozen=True)
class _Found:
    mask: np.ndarray
    reason: str
    remedy: str
    column: str | None
    quoted: bool  # whether the message shows the column's cells


class Problems:
    """The faults found so far in a table's rows."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self.found: list[_Found] = []
        self.bad = np.zeros(len(table), dtype=bool)

    def add(
        self,
        mask: ArrayLike,
        reason: str,
        remedy: str,
        show: str | None = None,
        *,
        column: str | None = None,
    ) -> None:
        """Record a fault of the masked rows. Name its column as `show` to quote the cells."""
        mask = np.asarray(mask, dtype=bool)
        if mask.any() and not any(reason == earlier.reason for earlier in self.found):
            self.found.append(_Found(mask, reason, remedy, show or column, bool(show)))
            self.bad |= mask

    def refuse(self, ending: str = "") -> None:
        """Raise one error that lists every fault, if there is any."""
        if not self.found:
            return
        lines: list[str] = [self._line(each) for each in self.found]
        if len(lines) > 1:
            lines = [f"The table has {len(lines)} problems:", *("- " + line for line in lines)]
        numbers = row_numbers(self.table)[0]
        faults = [
            Fault(each.reason, each.column, tuple(numbers[each.mask].tolist()), each.remedy)
            for each in self.found
        ]
        raise DataError(joined("\n", [*lines, ending] if ending else lines), faults)

    def _line(self, found: _Found) -> Message:
        cells = ""
        if found.quoted:
            cells = f" (found {listing(self.table[found.column][found.mask].unique(), 5)})"
        rows = name_rows(self.table, found.mask)
        return Message("{} in {}{}. {}", found.reason, rows, Cells(cells), found.remedy)

    def settle(self, invalid: str) -> tuple[np.ndarray, pd.DataFrame, list[str]]:
        """Raise or drop, as asked. Returns the mask of kept rows, the dropped ones, and notes."""
        invalid = one_of("invalid", invalid, ["raise", "drop"])
        if self.bad.all():
            self.refuse("No row is usable.")
        if invalid == "raise":
            self.refuse(_OR_DROP)
        reasons = np.full(self.bad.sum(), "", dtype=object)
        for each in self.found:
            reasons[each.mask[self.bad]] += f"; {each.reason}"
        dropped = self.table[self.bad].rename(
            columns={"row": "row (original)", "reason": "reason (original)"}
        )
        dropped.attrs = {}
        dropped.insert(0, "row", row_numbers(self.table)[0][self.bad] if self.found else [])
        dropped.insert(1, "reason", pd.array([text[2:] for text in reasons], dtype="str"))
        tally = "; ".join(f"{each.reason} ({each.mask.sum():,})" for each in self.found)
        note = f"Left out {counted(len(dropped), 'row')} of {len(self.table):,}: {tally}."
        return ~self.bad, dropped, [warn(note + Message(" See `.dropped`."))] if self.found else []


def marked_rows(table: pd.DataFrame, mark: str, column: str) -> np.ndarray:
    """The mask of the rows whose cell in this column bore a mark in the file."""
    if not (listed := marked_in_file(table, mark, column)):
        return np.zeros(len(table), dtype=bool)
    numbers, file = row_numbers(table)
    return np.isin(numbers, listed) & bool(file)


def marked_in_file(table: pd.DataFrame, mark: str, column: str) -> list[int]:
    """Their numbers in the file, whatever has become of the table's rows since."""
    source = table.attrs.get("source")
    listed = source.get(mark, {}).get(column, "") if isinstance(source, dict) else ""
    return [int(row) for row in listed.split()]


def report_merged(problems: Problems, column: str) -> None:
    """Report the rows that share one cell of a workbook, in a column that gets added up."""
    shared = marked_rows(problems.table, "merged", column)
    remedy = "It would be counted once for each row. Give each row its own number."
    problems.add(shared, f"{column!r} is one merged cell", remedy, column)
