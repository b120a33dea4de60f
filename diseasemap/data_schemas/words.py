"""What the user calls the cases and their denominator, as the columns' names show it."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

_EVENTS = (
    "cases|deaths|admissions|infections|births|stillbirths|visits|consultations|notifications|"
    "diagnoses|episodes|injuries|hospitali[sz]ations|events"
)
_ANY_COUNT = r"(y|k|n|o|obs|observed|case|counts?|number|total|pos|positives?)? ?\d*"
_ANY_PEOPLE = r"(.* )?(n|pop|popn|population|people|persons|inhabitants|total|size) ?\d*"


@dataclass(frozen=True)
class Words:
    """The parts of "deaths per 1,000 births". For a measurement, ``cases`` is its column."""

    cases: str = "cases"
    denominator: str = "people"
    per: int = 0  # if 0, it is chosen from the values shown
    unit: str = ""  # of a measurement
    timed: bool = False  # whether that is a time to an event, so that less is worse

    @classmethod
    def of(
        cls, cases: Iterable[str], denominators: Iterable[str | None], rate: float, bare: str
    ) -> "Words":
        """From each disease's columns. ``bare`` words a name that is no noun for events."""
        nouns = [_cases(_spaced(name), bare) for name in cases]
        # "lung deaths" and "bowel deaths" are both deaths.
        events = _agreed((noun.rpartition(" ")[2] for noun in nouns), "")
        return cls(
            _agreed(nouns, events if re.fullmatch(_EVENTS, events) else cls.cases),
            _agreed((_people(_spaced(name or "rows")) for name in denominators), cls.denominator),
            multiplier(rate),
        )

    def of_durations(self) -> "Words":
        """The column's name may say their unit."""
        named = re.search(r"\b(hours|days|weeks|months|years)\b", _spaced(self.cases).lower())
        return replace(self, unit=self.unit or (named[0] if named else ""), timed=True)

    @property
    def attrs(self) -> dict[str, str | int]:
        """As a prediction carries them."""
        counted = {"cases_are": self.cases, "denominator": self.denominator}
        return {**counted, "per": self.per, "unit": self.unit, "timed": int(self.timed)}

    @classmethod
    def from_attrs(cls, attrs: Mapping[Hashable, object]) -> "Words":
        found = (str(attrs.get(key, usual)) for key, usual in cls().attrs.items())
        cases, denominator, per, unit, timed = found
        return cls(cases, denominator, int(per), unit, bool(int(timed)))


def multiplier(rate: float) -> int:
    """The customary number of people, or of nights, among which such a rate is easy to read."""
    least = {1: 0.5, 100: 0.1, 1000: 1e-3, 100_000: 5e-6}
    return next((per for per, low in least.items() if rate >= low), 1_000_000 if rate > 0 else 1000)


def crude_rate(cases: np.ndarray, exposure: np.ndarray) -> float:
    return float(cases.sum() / exposure.sum()) if exposure.sum() else 0.0


def _spaced(column: str) -> str:
    words = re.split(r"[\s_.]+", str(column).strip())
    return " ".join(word if word.isupper() and len(word) < 5 else word.lower() for word in words)


def _cases(name: str, bare: str) -> str:
    name = re.sub(r"^(n|no|num|number|total)( of)? ", "", name, flags=re.IGNORECASE)
    if re.fullmatch(_ANY_COUNT, name, re.IGNORECASE):
        return Words.cases
    return name if re.search(rf"\b({_EVENTS})\b", name) else bare.format(name)


def _people(name: str) -> str:
    if re.fullmatch(_ANY_PEOPLE, name, re.IGNORECASE):
        return Words.denominator
    return "units of exposure" if name == "exposure" else name


def _agreed(words: Iterable[str], otherwise: str) -> str:
    distinct = set(words)
    return distinct.pop() if len(distinct) == 1 else otherwise
