"""Decide how a whole column of times is spelt, and say so where that is in doubt."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import DataError, listing, warn
from ..messages import Message
from .calendars import calendar_of, is_dated
from .spellings import YEAR_AND_NUMBER, read, simplified

ANY_WEEKS = "week:long:all"  # in which every week from 1 to 53 exists
_ISO, _CDC = "week", "week:cdc"
# "Epidemiological weeks" are the CDC's in the Americas, and in R's and Python's packages.
_CDC_NAME = r"mmwr|cdc|\bepi|\bew(\b|\d)|\bse\b"
EXAMPLES = "2020, 2020-03, 2020Q1, 2020-W09 or 2020-03-31"
WEEK_53 = (
    "A year has 52 weeks or 53, and calendars such as ISO's and the CDC's (MMWR) differ on which. "
    "Check the year of each week 53, or give each week by its first day."
)
# A column takes the first group that reads all of it. Within a group, it may be ambiguous.
_GROUPS = [["compact date"], ["spreadsheet"], ["number"], ["financial year"], ["epiweek"]]
_GROUPS += [["span", "plain"], ["day first", "month first"], ["month name"], ["counter"]]
_UNIT_IN_NAME = {
    "week": r"week|wk|semaine|semana|woche|mmwr|\b(ew|se|kw)\b",
    "quarter": r"quarter|qtr|trimest|quartal|\bq\b",
    "half": r"half|semest",
    "month": r"month|mois|monat|\bmes\b",
}


@dataclass(frozen=True)
class Times:
    """A column's distinct times, as whole numbers in the unit of their `kind`."""

    spelling: str
    kind: str
    numbers: np.ndarray
    doubt: str = ""  # if another reading, as likely, would order or space them otherwise

    @property
    def step(self) -> int:
        distinct = np.unique(self.numbers)
        if len(distinct) == 2 and self.kind == "number":
            return 1  # two years do not show a rhythm, so the years between are a gap
        return max(int(np.gcd.reduce(np.diff(distinct))), 1)

    @property
    def length(self) -> int:
        return int(np.ptp(self.numbers)) // self.step + 1

    @property
    def is_unbroken(self) -> bool:
        return int(np.ptp(self.numbers)) + 1 == len(set(self.numbers))

    @property
    def is_too_sparse(self) -> bool:
        return self.length > max(10 * len(self.numbers), 50)

    def shown(self) -> str:
        first = np.sort(self.numbers)[:2].tolist()
        if self.kind.startswith("span"):
            return listing(f"{n}-{n + int(self.kind[5:])}" for n in first)
        return listing(map(calendar_of(self.kind).label, first) if is_dated(self.kind) else first)


def read_column(name: str, values: list[Hashable]) -> Times:
    """The times of a column's distinct values."""
    texts = [simplified(value) for value in values]
    times = _years_with_numbers(name, texts) or _first_group(name, texts)
    if times is None:
        raise _unreadable(name, values, texts)
    return _in_their_calendar(name, texts, times) if times.kind == ANY_WEEKS else times


def _in_their_calendar(name: str, texts: list[str], times: Times) -> Times:
    weeks = [calendar_of(ANY_WEEKS).year_and_part(n) for n in times.numbers.tolist()]
    kind = _week_calendar(weeks, f"{_words(name)} {texts[0]}")
    last = listing(text for text, (_, week) in zip(texts, weeks, strict=True) if week == 53)
    if kind is None:
        raise DataError(f"{name!r} has the weeks {last}, which fit no calendar. {WEEK_53}")
    if kind.startswith("week:long"):
        warn(
            f"{name!r} has {last}, so its weeks are neither ISO's nor the CDC's. They are taken in "
            "the order of their numbers, as equally long. If a week is cut at the new year, add "
            "its two parts together."
        )
    calendar = calendar_of(kind)
    return Times(times.spelling, kind, np.array([calendar.number(*week) for week in weeks]))


def _week_calendar(weeks: Iterable[tuple[int, int]], words: str) -> str | None:
    """The kind of time of these (year, week) pairs; None if no calendar has them all.

    `words` are the column's name and a value, which may say whose weeks they are.
    """
    seen = set(weeks)
    long = {year for year, week in seen if week == 53}
    short = {year for year, week in seen if week == 52 and (year + 1, 1) in seen} - long
    known = [_CDC, _ISO] if re.search(_CDC_NAME, words) and "iso" not in words else [_ISO, _CDC]
    possible = [kind for kind in known if all(_is_long(kind, year) for year in long)]
    if possible and re.search("iso|mmwr|cdc", words):
        return possible[0]
    if possible:  # the one that leaves the fewest weeks 53 without a row
        return min(possible, key=lambda kind: sum(_is_long(kind, year) for year in short))
    # A week 53 on its own is a slip, such as the first days of January under the wrong year.
    if any((year, 52) not in seen and (year + 1, 1) not in seen for year in long):
        return None
    if any(year + 1 in long for year in long):  # weeks are cut at the new year, as in spreadsheets
        return None if short else ANY_WEEKS
    return "week:long:" + ",".join(map(str, sorted(long)))


def _is_long(kind: str, year: int) -> bool:
    calendar = calendar_of(kind)
    return calendar.opening(year + 1) - calendar.opening(year) == 53


def _words(name: str) -> str:
    return simplified(name).replace("_", " ")


def _read_all(texts: list[str], spelling: str, unit: str = "month") -> Times | None:
    kinds, numbers = set(), []
    for text in texts:
        if (reading := read(text, spelling, ANY_WEEKS if unit == "week" else unit)) is None:
            return None
        kinds.add(reading[0])
        numbers.append(reading[1])
    if len(kinds) > 1:
        return None
    return Times(spelling, *_coarsened(kinds.pop(), numbers))


def _coarsened(kind: str, numbers: list[int]) -> tuple[str, np.ndarray]:
    """Dates that stand for whole months or years, as those."""
    if kind == "day":
        months = calendar_of("month")
        held = np.array([months.holding(day) for day in numbers])
        since = {day - months.start(n) for day, n in zip(numbers, held, strict=True)}
        if len(since) == 1 or [months.start(n + 1) - 1 for n in held] == numbers:
            yearly = len(set(held % 12)) == 1 and len(set(held)) > 1
            return ("number", held // 12) if yearly else ("month", held)
    return "number" if kind == "year" else kind, np.array(numbers)


def _first_group(name: str, texts: list[str]) -> Times | None:
    for group in _GROUPS:
        found = [times for spelling in group if (times := _read_all(texts, spelling, "week"))]
        if found:
            return _unambiguous(name, texts, found[0], found[-1])
    return None


def _unambiguous(name: str, texts: list[str], one: Times, other: Times) -> Times:
    """The one reading of a column, where day-first and month-first may both be possible."""
    if one.kind == other.kind and np.array_equal(one.numbers, other.numbers):
        return one if one is other else Times("plain", one.kind, one.numbers)
    if one.kind == "span:1" and len(texts) > 1:
        return one  # 2009/10 and 2010/11 are not months that lie 13 apart
    usable = [times for times in (one, other) if not times.is_too_sparse]
    if len(usable) == 1:
        order = usable[0].spelling
        warn(f"The dates in {name!r} are read {order}: only then are they evenly spaced.")
        return usable[0]
    remedy = (
        "Write a year as 2009/2010, or a month as 2009M10."
        if one.spelling == "span"
        else Message(
            "Write dates as 2020-03-01, or convert them with `pd.to_datetime(column, "
            "dayfirst=True)` or `dayfirst=False`."
        )
    )
    raise DataError(
        Message(
            "{!r} is ambiguous: {} could mean the times {} or {}, and so on. {}",
            name,
            listing(texts, 3),
            one.shown(),
            other.shown(),
            remedy,
        )
    )


def _years_with_numbers(name: str, texts: list[str]) -> Times | None:
    """Such as 202304, 2023.4 or 20234, whose last digits may count months, weeks or quarters."""
    found = [match for text in texts if (match := re.fullmatch(YEAR_AND_NUMBER, text))]
    if len(found) < len(texts) or _read_all(texts, "span"):
        return None
    years, marks, parts = ({match[key] for match in found} for key in ("year", "mark", "part"))
    if marks == {""} and max(map(len, parts)) == 1 and not parts <= set("1234"):
        return None  # five digits, such as a count of days
    named = [unit for unit, pattern in _UNIT_IN_NAME.items() if re.search(pattern, _words(name))]
    stated = named[0] if len(named) == 1 else None
    # One 13 among months is a slip, and no sign of weeks.
    weekly = marks == {""} or sum(int(part) > 12 for part in parts) > 2
    if stated is None and {int(part) for part in parts} <= {1, 2, 3, 4}:
        times = _quarters_or_months(name, texts, len(years) > 1, parts, marks)
        if times is not None:
            return times
    for unit in [*([stated] if stated else []), "month", *(["week"] if weekly else [])]:
        points = marks == {"."} and unit in ("month", "week")
        times = _with_points(name, texts, parts, unit) if points else None
        if times := times or _read_all(texts, "year and number", unit):
            return times
    if weekly and (len(years) > 1 or marks != {""}):
        odd = [text for text in texts if not read(text, "year and number", ANY_WEEKS)]
        raise DataError(
            f"{name!r} looks like years with their months or weeks, but {listing(odd)} cannot be "
            f"read so. Weeks count from 1. {WEEK_53}"
        )
    return None


def _quarters_or_months(
    name: str, texts: list[str], several_years: bool, parts: set[str], marks: set[str]
) -> Times | None:
    """Numbers that never pass 4 may be quarters, halves, or the first months of each year."""
    padded = any(part.startswith("0") for part in parts)
    if len(parts) == 1 and marks != {""}:
        return None
    remedy = "To say which, write them as 2023Q1, 2023H1 or 2023M01."
    if padded or (not several_years and marks != {""}):
        quarters = _read_all(texts, "year and number", "quarter")
        message = f"{name!r} reads as months, but {listing(texts, 3)} may be quarters. {remedy}"
        months = _read_all(texts, "year and number")
        if several_years and months and quarters and quarters.is_unbroken:
            return replace(months, doubt=message)
        if not padded and marks == {"."}:
            warn(message)
        return None
    unit = "half" if several_years and parts == {"1", "2"} else "quarter"
    times = _read_all(texts, "year and number", unit)
    if times is None or (marks != {""} and times.length > 1.25 * len(texts)):
        raise DataError(
            f"{name!r} is ambiguous: {listing(texts, 3)} may be quarters or months. {remedy}"
        )
    plural = "half-years" if unit == "half" else "quarters"
    other = "quarters or months" if unit == "half" else "months"
    warn(f"{name!r} is read as {plural}, though {listing(texts, 3)} may be {other}. {remedy}")
    return times


def _with_points(name: str, texts: list[str], parts: set[str], unit: str) -> Times | None:
    """Once it has been a number, 2022.10 is 2022.1. None if the times show nothing of that."""
    zeros_kept, short = any(part.endswith("0") for part in parts), min(map(len, parts)) == 1
    padded = _read_all(texts, "two decimals", unit)
    if padded and any(part.startswith("0") for part in parts) and not (zeros_kept and short):
        return padded
    as_typed = _read_all(texts, "year.number", unit) if short else None
    doubtful = [
        text for text in texts if re.search(r"\.1$" if unit == "month" else r"\.[1-5]$", text)
    ]
    if as_typed is None or zeros_kept or as_typed.is_unbroken or not doubtful:
        return as_typed
    for times in (padded, _read_all(texts, "lost october", unit)):
        if times and times.is_unbroken:
            return times
    if len(parts) == 1 or max(map(int, parts)) < 9:
        return as_typed
    meanings = "January or October" if unit == "month" else "the week before a lost zero or after"
    raise DataError(
        f"{name!r} is ambiguous: as numbers, 2022.1 and 2022.10 are the same, so "
        f"{listing(doubtful, 3)} may be {meanings}. Write the times as 2022-10 or 2022-W10."
    )


def point_spellings(texts: list[str], kind: str, fitted: str) -> list[str]:
    """The ways in which 2022.1 may be meant among new rows, given the fitted rows' spelling."""
    if fitted in ("year.number", "two decimals", "lost october"):
        return [fitted]
    if kind != "month":
        return ["plain"]
    if any(re.fullmatch(r"\d{4}\.10", text) for text in texts):
        return ["year.number"]
    if any(re.fullmatch(r"\d{4}\.0[1-9]", text) for text in texts):
        return ["two decimals"]
    return ["year.number", "lost october"]


def _unreadable(name: str, values: list[Hashable], texts: list[str]) -> DataError:
    spellings = [spelling for group in _GROUPS for spelling in group]
    read_by = [[bool(read(text, spelling, ANY_WEEKS)) for text in texts] for spelling in spellings]
    odd = [value for value, ok in zip(values, max(read_by, key=sum), strict=True) if not ok]
    return DataError(
        f"{name!r} cannot be put in time order: {listing(odd or values)} "
        f"{'cannot be read' if odd else 'are of different kinds or lengths'}. Use one spelling "
        f"throughout, such as {EXAMPLES}, or number the periods."
    )


def week_53_advice(values: list[Hashable]) -> str:
    """A sentence to add to a message about these unreadable times, if one is a 53rd week."""
    weeks = (re.search(r"(?:[a-z]\W?|^\d{4}\W?)53\b", simplified(value)) for value in values)
    return f" {WEEK_53}" if any(weeks) else ""
