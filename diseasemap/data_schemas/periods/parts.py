"""Times that a table gives in several columns, such as a year and a month."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import pandas as pd

from ..errors import DataError, listing
from ..messages import Message
from ..validation.columns import find_column, find_columns, is_blank
from ..validation.labels import label
from .spellings import simplified


def with_time(table: pd.DataFrame, time: str | Sequence[str]) -> tuple[pd.DataFrame, str]:
    """The table and its column of times, which is new if `time` names a year and its parts.

    The new column is named after them all, as in "year_month". That name tells the reader of
    times whether a 3 is a month or a week, and tells `time_cells` where to look in new rows.
    """
    several = isinstance(time, Sequence) and not isinstance(time, str)
    names = find_columns(table, time if several else [time])
    if len(names) == 1:
        return table, names[0]
    name = "_".join(names)
    return table.assign(**{name: _joined(table, names)}), name


def time_cells(table: pd.DataFrame, name: str) -> pd.Series:
    """The times of new rows: the column of this name, or the columns that it was joined from."""
    words = name.split("_")
    for count in range(3):
        for cuts in combinations(range(1, len(words)), count):
            parts = ["_".join(words[a:b]) for a, b in pairwise([0, *cuts, len(words)])]
            try:
                names = find_columns(table, parts)
            except DataError:
                continue
            return _joined(table, names).rename(name) if cuts else table[names[0]]
    return table[find_column(table, name)]  # which says what is lacking


def _joined(table: pd.DataFrame, names: list[str]) -> pd.Series:
    """Such as "2020 3", "March 2020" or "2020-3-31"; blank if any part is."""
    years = [name for name in names if _holds_years(table[name])]
    if len(names) not in (2, 3) or len(years) != 1 or (len(names) == 3 and years[0] != names[0]):
        raise DataError(
            Message(
                "`time=` cannot join {}. Name one column; or a year of four digits and its "
                'quarter, month or week, as in ["year", "month"]; or ["year", "month", "day"].',
                listing(names),
            )
        )
    cells = table[[*years, *(name for name in names if name not in years)]].astype(object)
    rows = list(cells.itertuples(index=False, name=None))
    texts = {row: _text(simplified(row[0]), *map(label, row[1:])) for row in set(rows)}
    joined = pd.Series([texts[row] for row in rows], table.index, dtype=object)
    return joined.mask(sum(is_blank(table[name]) for name in names) > 0)


def _holds_years(column: pd.Series) -> bool:
    """Mostly, since a row of totals may stand among them."""
    distinct = pd.Series(column[~is_blank(column)].unique(), dtype=object).map(simplified)
    return bool(len(distinct) and distinct.str.fullmatch(r"\d{4}").mean() >= 0.5)


def _text(year: str, part: str, day: str | None = None) -> str:
    if day is not None:
        return f"{year}-{part}-{day}"
    if year in part:
        return part
    return f"{year} {int(part)}" if part.isdecimal() else f"{part} {year}"
