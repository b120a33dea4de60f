"""Read one disease's counts, suppressed ones included, and check them against their exposure."""

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..messages import Message
from .columns import as_text, numbers, parse_numbers, whole_counts
from .rows import Problems, name_rows, report_merged

_NUMBER = r"([0-9]{1,9})"
_HIDDEN = r"[*^~#†‡]+|[(\[]?(?:[cdsx]|dsu|np)[)\]]?|.*(?:suppr|supr|masked|withheld|confiden).*"


_ROOM, _SLACK = 5, 30  # an open range ends at 5 times the count that is to be expected, plus 30
_MOST_CANDIDATES = 20_000_000  # the likelihood holds the widest range for every row


def count_ranges(
    problems: Problems,
    column: str,
    size: np.ndarray | None = None,
    stratum: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each count can be: "<5" is 0 to 4, and 7 is 7 to 7.

    ">=132" ends far above what the row's `size` and `stratum` make likely.
    """
    values, unreadable = parse_numbers(problems.table[column])
    lower = whole_counts(problems, column, values)
    upper = lower.copy()
    if unreadable.any():
        text = as_text(problems.table[column][unreadable]).str.lower()
        text = text.str.replace(r"^([0-9]+) or (?:fewer|less)$", r"<=\1", regex=True)
        below = _captured(text, rf"(?:<|under|(?:fewer|less) than)\s*{_NUMBER}")[:, 0] - 1
        at_most = _captured(text, rf"(?:<=|=<|≤)\s*{_NUMBER}")[:, 0]
        start, end = _captured(text, rf"{_NUMBER}\s*(?:-|\N{{EN DASH}}|to)\s*{_NUMBER}").T
        text = text.str.replace(r"^([0-9]+) ?(?:\+|(?:or|and) (?:more|over))$", r">=\1", regex=True)
        above = _captured(text, rf"(?:>|over|(?:more|greater) than)\s*{_NUMBER}")[:, 0] + 1
        at_least = np.fmax(above, _captured(text, rf"(?:>=|=>|≥|at least)\s*{_NUMBER}")[:, 0])
        lower[unreadable] = np.nan_to_num(np.fmax(start, at_least))
        upper[unreadable] = np.fmax.reduce([below, at_most, end, at_least + np.inf])
        remedy = 'Write a number, a suppressed count\'s range such as "<5" or "1-4", or nothing.'
        if text.str.fullmatch(_HIDDEN).any():
            remedy = (
                "If these counts are suppressed for being small, replace the mark with the range "
                'that the source states, such as "1-9" or "<5". Blanks would bias the map upwards.'
            )
        problems.add(unreadable & ~(lower <= upper), f"{column!r} is not a count", remedy, column)
    if (unbounded := np.isinf(upper)).any():
        upper[unbounded] = _far_above(lower, upper, size, stratum)[unbounded]
        too_wide = unbounded & ((upper - lower) * len(upper) > _MOST_CANDIDATES)
        remedy = 'Give the most that it can be too, as in "132-500".'
        problems.add(too_wide, f"{column!r} has too wide a range to sum over", remedy, column)
    return lower, upper


def _far_above(
    lower: np.ndarray, upper: np.ndarray, size: np.ndarray | None, stratum: np.ndarray | None
) -> np.ndarray:
    """A count that each row will not reach: the likelihood sums over a range with an end."""
    rows = pd.DataFrame({"cases": lower, "size": 1.0 if size is None else size})
    groups, rates = np.zeros(len(rows)) if stratum is None else stratum, []
    # The bounds alone understate the rate, and so do the exact counts alone: take the greater.
    for used in (lower <= upper, lower == upper):
        sums = rows.mul(used & (rows["size"] > 0), axis=0).groupby(groups).transform("sum")
        rates.append(sums["cases"] / sums["size"])
    expected = np.fmax(*rates) * rows["size"]
    return np.ceil(_ROOM * np.fmax(lower, expected.to_numpy()) + _SLACK)


def _captured(text: pd.Series, pattern: str) -> np.ndarray:
    return text.str.extract(f"^{pattern}$").astype("Float64").to_numpy(float, na_value=np.nan)


def read_cells(
    problems: Problems,
    cases: str,
    exposure: str,
    kind: str,
    stratum: np.ndarray | None = None,
) -> tuple[np.ndarray, list[str]]:
    """Each row's (least count, greatest count, exposure), and notes on anything doubtful."""
    table = problems.table
    lower, upper = count_ranges(problems, cases, parse_numbers(table[exposure])[0], stratum)
    size = numbers(problems, exposure)
    if stratum is not None:
        report_merged(problems, exposure)
        size[np.isnan(size) & (upper == 0)] = 0  # "age not stated" has no population
    problems.add(size < 0, f"{exposure!r} is negative", "Leave it blank if unknown.", exposure)
    blank = np.isnan(size) & ~parse_numbers(table[exposure])[1] & ~np.isnan(upper)
    remedy = "Fill it in, or make the count blank too."
    problems.add(
        blank, f"{exposure!r} is blank beside a count of {cases!r}", remedy, column=exposure
    )
    remedy = "Cases cannot arise from nobody: correct one of the two."
    problems.add(
        (size == 0) & (lower > 0),
        f"{cases!r} has cases but {exposure!r} is 0",
        remedy,
        column=cases,
    )

    notes, fine = list[str](), ~problems.bad
    if kind == "population":
        upper = np.where(lower < upper, np.clip(np.floor(size), lower, upper), upper)
        # Events can outnumber residents, so only a binomial model can call this an error.
        if (excess := fine & (lower > size)).any():
            notes.append(
                Message(
                    "{!r} is greater than {!r} in {}. Unless a person can be a case several times, "
                    "check for swapped columns or other units.",
                    cases,
                    exposure,
                    name_rows(table, excess),
                )
            )
        known = size[fine & (size > 0)]
        thousandths = np.allclose(known, known.round(3), rtol=0, atol=1e-9)
        if thousandths and (known % 1 != 0).any() and known.max() < 1000:
            doubt = (
                f"{exposure!r} holds values such as {known[known % 1 != 0][0]:.3f}. If the point "
                "groups thousands, or these are thousands of people, give whole numbers instead."
            )
            if excess.sum() > len(known) / 2:
                raise DataError(f"{doubt} As it is, most rows have more cases than people.")
            notes.append(doubt)
    zeros = (fine & (upper == 0) & (size > 0)).any()
    if kind == "exposure" and zeros and (fine & (lower == 0) & (upper > 0)).any():
        notes.append(
            f"{cases!r} shows zeros as well as suppressed counts, which are taken to include 0. "
            'If zeros are never suppressed, write the range in full: "1-4" in place of "<5".'
        )
    return np.array([lower, upper, size]), [warn(note) for note in notes]


def above_zero(cells: pd.Series, figures: np.ndarray, zeros_absent: bool) -> list[str]:
    """Where zeros are shown or have no row, "<5" is 1 to 4. Changes `figures`; returns notes."""
    lower, upper, size = figures
    if not (zeros_absent or ((upper == 0) & (size > 0)).any()):
        return []
    rows = np.flatnonzero((lower == 0) & (upper > 0) & (size > 0))
    if not len(rows := rows[~as_text(cells.iloc[rows]).str.startswith("0").to_numpy(dtype=bool)]):
        return []
    lower[rows] = 1
    return [
        f"Zeros are not suppressed in {cells.name!r}, so {cells.iloc[rows[0]]!r} is taken to be 1 "
        'or more. If it may be 0, write its range in full, as in "0-4".'
    ]
