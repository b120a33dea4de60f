"""Find a table's columns and read numbers from them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import DataError, listing, nearest, quoted
from ..messages import Message
from .rows import Problems, marked_rows, name_rows, report_merged

# In any column, in any letter case.
MISSING = frozenset(
    {"", "n/a", "#n/a", "#na", "<na>", "null", "(null)", "\\n", "#null!", "(blank)"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?", ".", "..", "...", "-", "--", "?"}
    | {"\N{EN DASH}", "\N{EM DASH}", "\N{HORIZONTAL ELLIPSIS}"}
)
# Among numbers only: as text, "NA" is Namibia, "Nan" a Thai province and "None" a category.
MISSING_NUMBER = MISSING | {"na", "nan", "n.a.", "n.a", "n.d.", "nd", "n/d", "none", "missing"}
MISSING_NUMBER |= {"not applicable", "not available"}
_DECIMAL = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_YES_NO = {"true": 1, "yes": 1, "y": 1, "positive": 1, "pos": 1}
_YES_NO |= {"false": 0, "no": 0, "n": 0, "negative": 0, "neg": 0}
_YES_NO |= {"oui": 1, "non": 0, "sí": 1, "si": 1, "sim": 1, "não": 0}  # as MICS labels them
DASHES = "[-\N{EN DASH}\N{EM DASH}]+"
UNDETECTED = r"n[./]?d\.?|<?\s*(?:b[dq]l|blq|l?lo[dq]|dl)|.*(?:detect|trace).*"  # in lower case


def tidy(text: object) -> str:
    """Text without stray spaces or invisible marks, and with one spelling of each accent."""
    visible = re.sub("[\ufeff\u200b\u200e\u200f]", "", unicodedata.normalize("NFC", str(text)))
    return " ".join(visible.split())


def words_of(name: object) -> str:
    """A column's name in plain words: "survey year" for SurveyYear or survey_year."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(name))
    return " ".join(re.findall(r"[^\W_]+|%", spaced.casefold()))


def has_column(columns: Iterable[str], name: object) -> bool:
    return _column_meant(list(columns), name) is not None


def _column_meant(columns: list[str], name: object) -> str | None:
    for key in (str, lambda text: tidy(text).casefold(), _letters):
        matches = [column for column in columns if key(column) == key(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(f"{quoted(name)} could mean {listing(matches)}. Rename one of them.")
    return None


def find_column(table: pd.DataFrame | Iterable[str], name: object) -> str:
    """The column that `name` means, despite letter case, spaces or underscores."""
    columns = list(table.columns if isinstance(table, pd.DataFrame) else table)
    if not isinstance(name, str | int):
        raise DataError(f"Expected the name of a column, not this {type(name).__name__}.")
    if (found := _column_meant(columns, name)) is not None:
        return found
    raise DataError(_absent(table, columns, [name]))


def _absent(table: object, columns: list[str], names: Iterable[object]) -> str:
    source = getattr(table, "attrs", {}).get("source")
    where, lines = source.get("file") if isinstance(source, dict) else "The table", []
    for name in names:
        close = " or ".join(map(repr, nearest(name, columns)))
        guess = f" Did you mean {close}?" if close else ""
        lines.append(f"{where} has no column {quoted(name)}.{guess}")
    return "\n".join(lines) + f" Its columns are {listing(columns, 30)}."


def _letters(text: object) -> str:
    return re.sub(r"[\s_]", "", tidy(text).casefold())


def find_columns(table: pd.DataFrame, names: Iterable[object]) -> list[str]:
    """Several columns, with one error for all that are absent."""
    names, columns = list(names), list(table.columns)
    named = [name for name in names if isinstance(name, str | int)]
    if absent := [name for name in named if _column_meant(columns, name) is None]:
        raise DataError(_absent(table, columns, absent))
    return [find_column(table, name) for name in names]


def listed_columns(table: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """The columns of an argument that takes one name or several."""
    if not isinstance(names, Iterable):
        raise DataError(f"Expected a list of the names of columns, not {names!r}.")
    return find_columns(table, [names] if isinstance(names, str) else names)


def as_text(column: pd.Series) -> pd.Series:
    """A column's cells as stripped text, empty where missing."""
    return column.astype("string").fillna("").str.strip()


def is_blank(column: pd.Series) -> np.ndarray:
    """Where a column of any type has no value."""
    if column.dtype.kind in "iufbM":
        return column.isna().to_numpy()
    return as_text(column).str.lower().isin(MISSING).to_numpy(dtype=bool)


def parse_numbers(column: pd.Series, *, yes_no: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Floats, NaN where there is none, and the mask of cells that hold something else."""
    if column.dtype.kind in "iufb":
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        unreadable = np.isinf(values)
    else:
        text = as_text(column).str.lower().str.replace("\N{MINUS SIGN}", "-")
        if yes_no:
            text = text.replace({word: str(value) for word, value in _YES_NO.items()})
        values = np.full(len(column), np.nan)
        numeric = text.str.fullmatch(_DECIMAL).to_numpy(dtype=bool)
        values[numeric] = text[numeric].to_numpy(dtype=object).astype(float)
        unreadable = ~np.isfinite(values) & ~text.isin(MISSING_NUMBER).to_numpy(dtype=bool)
    values[unreadable] = np.nan
    return values, unreadable


def numbers(problems: Problems, column: str, *, required: bool = False) -> np.ndarray:
    """A column as floats, with its unreadable cells (and blank ones, if required) reported."""
    values, unreadable = parse_numbers(problems.table[column])
    remedy = "Write plain numbers, such as 12.5."
    problems.add(unreadable, f"{column!r} is not a number", remedy, column)
    if required:
        problems.add(
            np.isnan(values) & ~unreadable, f"{column!r} is blank", "Fill it in.", column=column
        )
    return values


def whole_counts(problems: Problems, column: str, values: np.ndarray) -> np.ndarray:
    """Round values that should be counts, and report those that are not."""
    rounded = np.round(values)
    report_merged(problems, column)
    remedy = "Leave a cell blank if its count is unknown."
    problems.add(values < 0, f"{column!r} is negative", remedy, column)
    remedy = "Give numbers of people, not percentages or rates."
    problems.add(abs(values - rounded) > 1e-6, f"{column!r} is not a whole number", remedy, column)
    problems.add(values > 1e12, f"{column!r} is too large for a count", remedy, column)
    return rounded


def refuse_dashes(table: pd.DataFrame, column: str, exposed: np.ndarray) -> None:
    """Refuse dashes for the counts of ``exposed`` rows, unless zeros are written as 0 elsewhere."""
    values = parse_numbers(table[column], yes_no=True)[0]
    unknown = np.isnan(values) & exposed
    if not unknown.any() or (values == 0).any():
        return
    written = as_text(table[column]).str.fullmatch(DASHES).to_numpy(dtype=bool)
    if (dashes := unknown & (written | marked_rows(table, "dashes", column))).any():
        raise DataError(
            Message(
                "{!r} is a dash in {}, and is never 0. If a dash means none, leaving those rows "
                "out would make the map too high. Write 0 for none, and leave the cell blank if "
                "the count is unknown.",
                column,
                name_rows(table, dashes),
            )
        )


def stray_text(column: pd.Series) -> np.ndarray:
    """The cells that are not numbers, in a column that is mostly numbers."""
    if column.dtype.kind in "iufb":
        return parse_numbers(column)[1]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.zeros(len(column), dtype=bool)
    values, unreadable = parse_numbers(column)
    dressed = as_text(column).str.fullmatch(r"[<>+-]?[0-9][0-9., ]*%?").to_numpy(dtype=bool)
    numeric = np.isfinite(values) | dressed
    return unreadable & (numeric.sum() > (unreadable & ~numeric).sum())


def fill_or_drop(column: str) -> str:
    """The remedy for a missing covariate."""
    return Message("Fill it in, or build the data with `require=[{!r}]`, `invalid='drop'`.", column)


def require_values(problems: Problems, columns: Iterable[str] | str) -> None:
    """Report the rows that lack a usable value in any of these columns."""
    for column in listed_columns(problems.table, columns):
        cells = problems.table[column]
        values, unreadable = parse_numbers(cells)
        stray = stray_text(cells)
        numeric = np.isfinite(values).any() and not (unreadable & ~stray).any()
        blank = np.isnan(values) & ~unreadable if numeric else is_blank(cells)
        problems.add(blank, f"{column!r} is blank", "Fill it in.", column=column)
        problems.add(stray, f"{column!r} is not a number", "Write plain numbers.", column)


def read_people(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column that has a number of people in every row."""
    column, problems = find_column(table, name), Problems(table)
    people = numbers(problems, column, required=True)
    problems.add(people < 0, f"{column!r} is negative", "Give numbers of people.", column)
    problems.refuse()
    return people
