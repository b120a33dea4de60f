"""Choose a table's rows by ``where=``, in a form that a settings file can write too."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
import pandas as pd

from ..errors import DataError, listing, quoted
from ..messages import Message
from .columns import find_column, is_blank, parse_numbers
from .labels import label, loose
from .rows import name_rows

type Where = Mapping[str, object] | None

_FORM = Message(
    '`where={{"species": "mansoni", "test": ["PCR", "RDT"], "year": {{"from": 2010, "to": 2015}}}}`'
)


def select_rows(table: pd.DataFrame, where: Where) -> tuple[pd.DataFrame, list[str]]:
    """The rows that meet every condition, which keep their numbers in the file; and a note."""
    chosen, notes = rows_where(table, where)
    return table if chosen.all() else table[chosen], notes


def rows_where(table: pd.DataFrame, where: Where) -> tuple[np.ndarray, list[str]]:
    """The mask of the rows that meet every condition, and a note. A blank meets none."""
    if not isinstance(where, Mapping | None):
        raise DataError(
            Message("`where=` gives a value, a list or a range for each column, as in {}.", _FORM)
        )
    chosen, conditions = np.ones(len(table), bool), []
    for name, wanted in (where or {}).items():
        column = find_column(table, name)
        if isinstance(wanted, Mapping):
            meets, words = _within(table, column, wanted)
        else:
            meets, words = _among(table[column], wanted)
        conditions.append(f"{column!r} is {words}")
        if not (chosen & meets).any():
            raise DataError(
                f"There is no row where {' and '.join(conditions)}. The rows to choose from have "
                f"{tally(table[column][chosen]) or 'only blanks'} in {column!r}."
            )
        chosen &= meets
    if not conditions:
        return chosen, []
    return chosen, [f"Chose {chosen.sum():,} of {len(table):,} rows: {'; '.join(conditions)}."]


def spelling(value: object) -> str:
    """One spelling for "Kato-Katz" and "kato katz", or for 2010 and "2010"."""
    plain = loose(unicodedata.normalize("NFKC", label(value)).rstrip("."))
    return re.sub(r"(?<=[^\W\d])[\s._-]+(?=[^\W\d])", "", plain)


def spellings(cells: pd.Series) -> pd.Series:
    """Each cell's `spelling`, or NaN if it is blank."""
    codes, distinct = pd.factorize(cells.mask(is_blank(cells)))
    return pd.Series(np.array([*map(spelling, distinct), np.nan], object)[codes], cells.index)


def tally(cells: pd.Series) -> str:
    """Such as "'mansoni' (2,845), 'haematobium' (81)": each value, with its number of rows."""
    found = cells.astype(object).groupby(spellings(cells).to_numpy()).agg(["first", "size"])
    found = found.sort_values("size", ascending=False, kind="stable")
    return listing([f"{quoted(value)} ({n:,})" for value, n in found.to_numpy()], 20, quote=False)


def _among(cells: pd.Series, wanted: object) -> tuple[np.ndarray, str]:
    many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    values = list(wanted) if many else [wanted]  # type: ignore[call-overload]
    if isinstance(wanted, tuple) and len(values) == 2 and all(isinstance(x, Real) for x in values):
        raise DataError(
            Message(
                "`where=` has {} for {!r}, which may be two values or a range. Write {} for the "
                'values, or {{"from": {}, "to": {}}} for the range.',
                wanted,
                cells.name,
                values,
                values[0],
                values[1],
            )
        )
    present = spellings(cells)
    known = set(present)
    # A misspelt word in a list would lose its rows unnoticed.
    if absent := [x for x in values if isinstance(x, str) and spelling(x) not in known]:
        raise DataError(
            Message(
                "`where=` asks for {} in {!r}, which holds only {}.",
                listing(absent),
                cells.name,
                tally(cells) or "blanks",
            )
        )
    meets = present.isin([spelling(value) for value in values]).to_numpy()
    return meets, " or ".join(map(quoted, values)) or "in an empty list"


def _within(table: pd.DataFrame, column: str, ends: Mapping[str, float]) -> tuple[np.ndarray, str]:
    numeric = all(isinstance(end, Real) for end in ends.values())
    if not (ends and numeric and set(ends) <= {"from", "to"}):
        raise DataError(
            Message(
                'A range of {!r} is numbers for "from", "to" or both, as in {}, and not {}.',
                column,
                _FORM,
                dict(ends),
            )
        )
    values, unreadable = parse_numbers(table[column])
    if unreadable.any():
        raise DataError(
            Message(
                "`where=` gives a range of {!r}, which is not a number in {}. Correct those, or "
                "list the values that you want.",
                column,
                name_rows(table, unreadable),
            )
        )
    meets = (values >= ends.get("from", -np.inf)) & (values <= ends.get("to", np.inf))
    words = [f"{end} {label(ends[end])}" for end in ("from", "to") if end in ends]
    return meets, " ".join(words) if "from" in ends else f"up {words[0]}"
