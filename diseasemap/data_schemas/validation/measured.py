"""Read measurements and durations, which may be known only to lie beyond a limit."""

import re

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from ..formula.codes import _codes_and_others
from ..messages import Message
from .columns import UNDETECTED, as_text, is_blank, parse_numbers, words_of
from .rows import Problems, marked_in_file, marked_rows, name_rows, row_numbers

type Bounds = tuple[np.ndarray, np.ndarray]

_NUMBER = r"([+-]?[.,]?[0-9][0-9.,]*(?:e[+-]?[0-9]+)?)"
_BELOW = rf"(?:<=?|=<|≤|under|below|less than)\s*{_NUMBER}"
_ABOVE = rf"(?:>=?|=>|≥|over|above|(?:more|greater) than|at least)\s*{_NUMBER}"
_BETWEEN = rf"{_NUMBER}\s*(?:-|\N{{EN DASH}}|to)\s*{_NUMBER}"
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}(?:[{}][0-9]{{3}})+"  # as thousands would be, by that mark
_LEAST_CODE = 77  # a -1 or a 9 is more likely to be a value
_MOST_SLIPS = 0.05  # of the rows, beyond which a 2 among the events is a code
_WRITE_LIMIT = 'If it was not detected, write the limit, as in "<0.5"; if not measured, nothing.'


def read_bounds(problems: Problems, column: str) -> Bounds:
    """The least and the most that each value can be: "<0.5" is minus infinity to 0.5."""
    cells = problems.table[column]
    lower, unreadable = parse_numbers(cells)
    if cells.dtype.kind in "iufb":
        problems.add(unreadable, f"{column!r} is infinite", 'Write a limit, as in ">100".', column)
        return lower, lower.copy()

    text = as_text(cells).str.lower().str.replace("\N{MINUS SIGN}", "-")
    text = text.str.replace(rf"^{_NUMBER} ?\+$", r">\1", regex=True)  # as R prints a censored time
    forms = _NUMBER, _BELOW, _ABOVE, _BETWEEN
    pieces = pd.concat([text.str.extract(f"^{form}$") for form in forms], axis=1)
    plain, below, above, start, end = _as_numbers(pieces.to_numpy(object, na_value="")).T
    plain = np.where(unreadable, plain, lower)
    lower = np.fmax.reduce([plain, above, start, below - np.inf])
    upper = np.fmin.reduce([plain, below, end, above + np.inf])

    undetected = text.str.fullmatch(UNDETECTED).to_numpy(bool)
    problems.add(undetected, f"{column!r} has no detection limit", _WRITE_LIMIT, column)
    remedy = 'Write a plain number, a limit such as "<0.5" or ">1500", or a range such as "2 to 4".'
    wrong = unreadable & ~undetected & ~(lower <= upper)
    problems.add(wrong, f"{column!r} is not a number", remedy, column)
    return lower, upper


def report_blanked(problems: Problems, column: str) -> None:
    """Report the cells such as "ND" that a file's reader made blank, with any that it left."""
    cells = problems.table[column]
    if (blanked := is_blank(cells) & marked_rows(problems.table, "undetected", column)).any():
        written = as_text(cells).str.lower().str.fullmatch(UNDETECTED).to_numpy(bool)
        reason = f"{column!r} has no detection limit"
        problems.add(blanked | written, reason, _WRITE_LIMIT, column=column)


def report_untraced(problems: Problems, column: str) -> None:
    """Once a file's rows have been renumbered, any blank may be one of its cells such as "ND"."""
    table = problems.table
    if (rows := marked_in_file(table, "undetected", column)) and row_numbers(table)[1] is None:
        remedy = f'The file has "ND" or the like in its rows {listing(rows)}. {_WRITE_LIMIT}'
        reason = f"{column!r} may have no detection limit"
        problems.add(is_blank(table[column]), reason, remedy, column=column)


def _as_numbers(pieces: np.ndarray) -> np.ndarray:
    """A file's reader leaves the decimal comma in "<0,5". One that may group thousands is NaN."""
    text = pd.Series(pieces.ravel(), dtype="str")
    has_comma = text.str.contains(",")
    if (has_comma & ~text.str.fullmatch(_GROUPED.format(","))).any():
        text = text.mask(text.str.fullmatch(_GROUPED.format(".")), "").str.replace(",", ".")
    return parse_numbers(text)[0].reshape(pieces.shape)


def report_codes(problems: Problems, column: str, values: np.ndarray) -> None:
    """Report values such as -9999 that stand far apart from all the others."""
    codes = _codes_and_others(np.unique(values[np.isfinite(values)]))[0]
    codes = codes[abs(codes) >= _LEAST_CODE]
    remedy = "Make those cells blank. If the value is real, change a last digit, as in 999.01."
    reason = f"{column!r} looks like a code for a missing value"
    problems.add(np.isin(values, codes), reason, remedy, column)


def read_events(problems: Problems, column: str, timed: np.ndarray) -> np.ndarray:
    """1 where a duration ended in the event, and 0 where follow-up ended first."""
    events, unreadable = parse_numbers(problems.table[column], yes_no=True)
    twos = events == 2
    if twos.any() and (twos.mean() > _MOST_SLIPS or not (events == 0).any()):
        raise DataError(
            Message(
                "{!r} is 2 in {}. In R's survival package a 2 is the event, but in many "
                "questionnaires it is no event. Recode the column, with 1 for the event and 0 "
                "for a row that was censored.",
                column,
                name_rows(problems.table, twos),
            )
        )
    other = unreadable | ~(np.isnan(events) | np.isin(events, (0, 1)))
    remedy = "Write 1 or yes for the event, and 0 or no for a row that was censored."
    problems.add(other, f"{column!r} is neither 0 nor 1", remedy, column)
    problems.add(np.isnan(events) & ~unreadable & timed, f"{column!r} is blank", remedy)
    return events


def refuse_reversed_events(column: str) -> None:
    if re.search(r"\b(censor\w*|alive|survived)\b", words_of(column)):
        raise DataError(
            f"A 1 in {column!r} may mark the rows that were censored, and then every effect is "
            "reversed. Give a column with 1 for the event and a name that says so, such as 'died'."
        )
