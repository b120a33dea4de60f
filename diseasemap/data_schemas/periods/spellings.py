"""Read one time, in a known spelling."""

import re
import unicodedata
from collections.abc import Callable, Hashable
from datetime import date
from difflib import get_close_matches
from functools import cache, lru_cache

from ..validation.labels import label
from .calendars import WEEKDAYS, calendar_of

# A kind of time, and a whole number that counts in that kind's unit.
type Reading = tuple[str, int]
type Rules = list[tuple[list[str], Callable[..., Reading]]]

_MONTHS = (  # English, French, Spanish, Portuguese, and their like in German and Italian
    "january janvier enero janeiro",
    "february fevrier febrero fevereiro febbraio",
    "march mars marzo marco",
    "april avril abril aprile",
    "may mai mayo maio",
    "june juin junio junho",
    "july juillet julio julho",
    "august aout agosto",
    "september septembre septiembre setiembre setembro settembre",
    "october octobre octubre outubro",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dicembre dezember",
)
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_CLOCK = r"(?:[ t]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?:z| ?utc|[+-]\d\d:?\d\d)?)?"
_NAME, _DAY, _GAP = r"(?P<name>[a-z]{3,10})", r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"[-/., _]*"
_PART, _TO = r"(?P<part>\d\d?)", r" ?(?:[-/_]|to) ?"
_WEEK = r"(?:w|wk|ew|se|(?:epi[- ]?)?week|semaine|semana)[ _]?"
_NUMERIC_DATE = r"(?P<a>\d\d?)[-/. ](?P<b>\d\d?)[-/. ](?P<year>\d\d|\d{4})" + _CLOCK
_SPREADSHEET_ZERO = date(1899, 12, 30).toordinal()  # a date without its format is days since then
_REMARK = r" ?(?:[(\[](?:provisional|preliminary|partial|incomplete|p|and|[ ,])+[)\]]|\*+)$"
_LONGEST = 80  # characters
YEAR_AND_NUMBER = rf"{_YEAR}(?P<mark>[-/._ ]?){_PART}"


def simplified(value: Hashable) -> str:
    """A cell as text in lower case with one kind of dash, without accents or "(provisional)"."""
    text = re.sub("[\u2010-\u2015\u2212]", "-", label(value)).casefold()
    text = (re.sub(_REMARK, "", text) if len(text) <= _LONGEST else text) or text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _year(text: str) -> int:
    year = int(text) if len(text) == 4 else int(text) + (2000 if int(text) < 50 else 1900)
    if not 1800 <= year < 2200:
        raise ValueError(text)
    return year


@lru_cache
def _month(name: str) -> int:
    """The one month, from 1, whose name begins so or is a slip of the pen away."""
    months = {full: i for i, names in enumerate(_MONTHS, 1) for full in names.split()}
    found = [full for full in months if full.startswith(name)]
    alike = [full for full in months if (full[:3], full[-1]) == (name[:3], name[-1])]
    (month,) = {months[full] for full in found or get_close_matches(name, alike, cutoff=0.85)}
    return month


def _day(year: str, month: str | int, day: str) -> Reading:
    return "day", date(_year(year), int(month), int(day)).toordinal()


def _part(kind: str, year: str, part: str | int) -> Reading:
    return kind, calendar_of(kind).number(_year(year), int(part))


def _parts(kind: str) -> Callable[..., Reading]:
    return lambda year, part, mark="": _part(kind, year, part)


def _span(year: str, last: str) -> Reading:
    years = (int(last) - int(year)) % 100 if len(last) == 2 else int(last) - int(year)
    if years < 0 or (len(last) == 2 and years > 10):
        raise ValueError(last)
    return f"span:{years}", int(year)


def _months(first: int, size: int) -> Reading:
    """A run of months, the first of which is counted from January of the year 0."""
    if size not in (1, 2, 3, 4, 6, 12):
        raise ValueError(size)
    n, shift = divmod(first, size)
    usual = {} if shift else {1: "month", 3: "quarter", 6: "half", 12: "year"}
    return usual.get(size, f"months:{size}:{shift}"), n


def _between_months(name: str, last: str, year: str, since: str | None = None) -> Reading:
    begin, end = (int(text) if text.isdigit() else _month(text) for text in (name, last))
    stop = _part("month", year, end)[1] + 1
    first = _part("month", since, begin)[1] if since else stop - 1 - (end - begin) % 12
    return _months(first, stop - first)


def _between_days(first: str, last: str, title: str | None) -> Reading:
    begin, end = date.fromisoformat(first), date.fromisoformat(last)
    if (end - begin).days == 6:
        kind = _weeks_from(WEEKDAYS[begin.weekday()])
    elif title and title.startswith("bi"):
        kind = "fortnight"
    elif begin.day == 1 and date.fromordinal(end.toordinal() + 1).day == 1:
        return _between_months(str(begin.month), str(end.month), last[:4], first[:4])
    else:
        raise ValueError(last)
    return kind, calendar_of(kind).holding(begin.toordinal())


def _weeks_from(weekday: str) -> str:
    return "week" if weekday == "mon" else f"week:{weekday}"


def _financial(year: str, name: str, letter: str = "", part: str = "1") -> Reading:
    """Such as 2023July or 2023AprilS1. DHIS2 names a "Nov" period by the year that it ends in."""
    size = {"q": 3, "s": 6, "": 12}[letter]
    if not 1 <= int(part) <= 12 // size:
        raise ValueError(part)
    first = _part("month", year, _month(name))[1]
    if name == "nov":
        first -= 12
    return _months(first + size * (int(part) - 1), size)


def _both_orders(part: str) -> list[str]:
    return [f"{_YEAR}{_GAP}{part}", f"{part}{_GAP}{_YEAR}"]


_DATES: Rules = [
    ([rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}"], _day),
    (
        [
            rf"{_DAY}{_GAP}(?:de |of )?{_NAME}{_GAP}(?:de )?(?P<year>\d\d|\d{{4}}){_CLOCK}",
            rf"(?:[a-z]+day,? )?{_NAME}{_GAP}{_DAY}[-/., ]+{_YEAR}{_CLOCK}",
            rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}",
        ],
        lambda year, name, day: _day(year, _month(name), day),
    ),
]
_MONTHS_AND_LONGER: Rules = [
    (
        [*_both_orders(_NAME), rf"{_NAME} de {_YEAR}", rf"{_NAME}\.?[- /']+(?P<year>\d\d)"],
        lambda year, name: _part("month", year, _month(name)),
    ),
    ([rf"{_YEAR}(?:[-/._ ]|-?m){_PART}", rf"{_PART}[-/.]{_YEAR}"], _parts("month")),
    (
        _both_orders(r"(?:q|t|qtr ?|quarter ?|trimestre ?)(?P<part>\d)")
        + _both_orders(r"(?P<part>\d)[qt]"),
        _parts("quarter"),
    ),
    (_both_orders(r"[hs](?P<part>\d)"), _parts("half")),
]
_DHIS2: Rules = [
    (
        [rf"{_YEAR}(?P<begins>{'|'.join(WEEKDAYS)})w{_PART}"],
        lambda year, begins, part: _part(_weeks_from(begins), year, part),
    ),
    (_both_orders(rf"bi-?w(?:eek)? ?{_PART}"), _parts("fortnight")),
    ([rf"{_YEAR}{_PART}b"], _parts("months:2:0")),
    ([rf"{_YEAR}{_NAME}(?P<letter>[qs])(?P<part>\d)"], _financial),
    (
        [
            rf"{_NAME}\.?(?: (?P<since>\d{{4}}))?(?: ?[-/] ?| to | a )(?P<last>[a-z]{{3,10}})\.? "
            + _YEAR,
            rf"(?P<since>\d{{4}})-(?P<name>\d\d){_TO}{_YEAR}-(?P<last>\d\d)",
        ],
        _between_months,
    ),
    (
        [
            rf"(?P<title>(?:bi-?)?{_WEEK}\d\d?[-:, (]+)?(?P<first>[12]\d{{3}}-\d\d-\d\d){_TO}"
            r"(?P<last>[12]\d{3}-\d\d-\d\d)\)?"
        ],
        _between_days,
    ),
]


@cache
def _rules(spelling: str, unit: str) -> Rules:
    weeks = _both_orders(_WEEK + _PART) + _both_orders(r"s(?P<part>\d\d)")
    weeks.append(rf"{_YEAR} week {_PART} ending .+")  # as CDC WONDER writes them
    week = _parts(unit if unit.startswith("week") else "week")
    plain = [*_DATES, *_MONTHS_AND_LONGER, (weeks, week), *_DHIS2]
    rules: dict[str, Rules] = {
        "plain": plain,
        "day first": [*plain, ([_NUMERIC_DATE], lambda a, b, year: _day(year, b, a))],
        "month first": [*plain, ([_NUMERIC_DATE], lambda a, b, year: _day(year, a, b))],
        "compact date": [([rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)"], _day)],
        "spreadsheet": [
            ([r"(?P<n>(?:3[3-9]|4\d|5[0-4])\d{3})"], lambda n: ("day", _SPREADSHEET_ZERO + int(n)))
        ],
        "number": [([r"(?P<n>-?\d{1,9})(?:\.0+)?"], lambda n: ("number", int(n)))],
        "span": [([rf"(?:fy ?)?{_YEAR}{_TO}(?P<last>\d\d|\d{{4}})"], _span)],
        "financial year": [([rf"{_YEAR}(?P<name>feb|april|july|aug|sep|oct|nov)"], _financial)],
        "epiweek": [([rf"{_WEEK}(?P<year>(?:19|20)\d\d){_GAP}(?P<part>\d\d)"], week)],
        "year and number": [([YEAR_AND_NUMBER], _parts(unit))],
        "year.number": [([rf"{_YEAR}\.{_PART}"], _parts(unit))],
        "two decimals": [  # as a number, 2022.10 has lost its zero
            ([rf"{_YEAR}\.{_PART}"], lambda year, part: _part(unit, year, part.ljust(2, "0")))
        ],
        "lost october": [
            (
                [rf"{_YEAR}\.{_PART}"],
                lambda year, part: _part(unit, year, 10 if part == "1" else part),
            )
        ],
        "month name": [([rf"{_NAME}\.?"], lambda name: ("month name", _month(name) - 1))],
        "counter": [
            (
                [r"(?P<prefix>[a-z]+[ _]?)(?P<n>\d{1,6})"],
                lambda prefix, n: (f"counter:{prefix}", int(n)),
            )
        ],
    }
    return rules[spelling]


def read(text: str, spelling: str, unit: str = "month") -> Reading | None:
    """The time that a simplified text means in a spelling, or None.

    `unit` is the kind of time where the text leaves that open: what the 4 of 2023.4 counts, or
    whose week 2023-W04 is.
    """
    for patterns, reader in _rules(spelling, unit) if len(text) <= _LONGEST else []:
        for pattern in patterns:
            if found := re.fullmatch(pattern, text):
                try:
                    return reader(**found.groupdict())
                except ValueError:
                    continue
    return None
