"""A finding is a template and the numbers that go in it. `Wording` puts it into words, last."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from string import Formatter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....fitting import Fit
from ....prediction.summaries import tails
from ...effects import EffectScale
from ...estimates import LEVEL
from ...formatting import capitalised, chance, decimals, estimate, joined, number, rounded
from ...units import Units, words_of

VERY_LIKELY = 0.95


class Interval(NamedTuple):
    middle: float
    lower: float
    upper: float
    level: float = LEVEL

    @classmethod
    def of_median(cls, draws: np.ndarray) -> "Interval":
        return cls(*np.nanquantile(draws, [0.5, *tails(LEVEL)]).tolist())

    @classmethod
    def of_mean(cls, draws: np.ndarray) -> "Interval":
        return cls.of_median(draws)._replace(middle=float(np.nanmean(draws)))

    @classmethod
    def of_row(cls, summaries: pd.Series, level: float) -> "Interval":
        return cls(summaries["mean"], summaries["lower"], summaries["upper"], level)

    def times(self, factor: float) -> "Interval":
        return Interval(self.middle * factor, self.lower * factor, self.upper * factor, self.level)

    def holds(self, value: float) -> bool:
        return self.lower <= value <= self.upper


@dataclass(frozen=True)
class Statement:
    """A sentence or a clause. If intervals are not trusted, any ``unsure`` text stands for it."""

    template: str
    values: Mapping[str, object] = field(default_factory=dict)
    unsure: str | None = None


type Paragraph = list[Statement]


def say(template: str, **values: object) -> Statement:
    return Statement(template, values)


def say_if_sure(template: str, otherwise: str = "", **values: object) -> Statement:
    return Statement(template, values, otherwise)


def if_unclear(effect: Interval, null: float, clause: str) -> Statement:
    """The clause, if the interval holds the value that means no difference."""
    return say_if_sure(clause if effect.holds(null) else "")


def how_likely(claim: str, probability: float, it: str = "it") -> Statement:
    if probability >= VERY_LIKELY:
        template = "{it:first} is very likely {claim} (probability {probability:chance})."
    elif probability >= 0.8:
        template = "{it:first} is probably {claim} (probability {probability:chance})."
    elif 0.01 <= probability < 0.5:
        template = "The probability that {it} is truly {claim} is only {probability:chance}."
    else:
        template = "The probability that {it} is truly {claim} is {probability:chance}."
    return say_if_sure(template, claim=claim, probability=probability, it=it)


class Wording(Formatter):
    """Fills in templates. Unless it is ``sure`` of the fit's spread, it gives no interval.

    Any template may use ``{noun}``, such as "rate"; ``{cases}``, such as "deaths"; and
    ``{measure}``, such as "odds ratio". A field's format says what its value is:

    - an `Interval`: ``rate``, ``in_full`` (with its units), ``count`` and then a noun,
      ``effect``, ``middle`` (of an effect), ``change``, or none;
    - a number: ``rate``, ``threshold``, ``chance``, ``round``, ``are``, or any of Python's.
    """

    def __init__(self, fit: Fit, sure: bool) -> None:
        self.units, self.measure, self.sure = Units.of_model(fit.model), EffectScale.of(fit), sure
        cases = words_of(fit).cases
        self._shared = {"noun": self.units.noun, "cases": cases, "measure": self.measure.name}

    def paragraph(self, statements: Sequence[Statement]) -> str:
        return " ".join(filter(None, map(self._worded, statements)))

    def _worded(self, statement: Statement) -> str:
        if statement.unsure is not None and not self.sure:
            return statement.unsure
        return self.vformat(statement.template, (), {**self._shared, **statement.values})

    def format_field(self, value: object, format_spec: str) -> str:
        match value, format_spec:
            case Statement() as statement, _:
                return self._worded(statement)
            case Interval() as interval, _:
                return self._interval(interval, *format_spec.partition(" ")[::2])
            case list() as parts, "":
                return joined([self.format_field(part, "") for part in parts])
            case list() as parts, separator:
                return separator.join(self.format_field(part, "") for part in parts)
            case str() as text, "first":
                return capitalised(text)
            case float() | int() as figure, "rate" | "threshold" | "chance" | "round" | "are":
                return self._number(figure, format_spec)
        return format(value, format_spec)

    def _number(self, value: float, kind: str) -> str:
        shown = value * self.units.factor
        if kind == "rate":  # to two or three digits
            places = 1 - int(np.floor(np.log10(abs(shown) / 4))) if shown else 0
            return rounded(shown, places) + self.units.sign
        if kind == "threshold":
            return number(shown) + self.units.in_full
        if kind == "are":
            return {0: "none is", 1: "one is"}.get(int(value), f"{value:,} are")
        return chance(value) if kind == "chance" else number(value)

    def _interval(self, interval: Interval, kind: str, noun: str) -> str:
        units, ends = self.units, interval[:3]
        if kind in ("rate", "in_full"):
            middle, lower, upper = estimate(*interval.times(units.factor)[:3])
            span = f"{lower}{units.sign} to {upper}{units.sign}"
            if kind == "rate":
                return self._hedged(middle + units.sign, span)
            return self._hedged(
                middle + units.in_full, f"{100 * interval.level:g}% interval {span}"
            )
        if kind == "count":
            places = min(decimals(*ends), 0)
            middle, lower, upper = (f"{round(each, places):,.0f}" for each in ends)
            return self._hedged(f"{middle} {noun}", f"{lower} to {upper}")
        if kind == "change":
            return self._change(interval)
        middle, lower, upper = estimate(*ends, self.measure.null if kind else 0)
        return middle if kind == "middle" else self._hedged(middle, f"{lower} to {upper}")

    def _change(self, effect: Interval) -> str:
        """Such as "12% lower (4% to 19%)", "3.0 times as high (2.1 to 4.4)" or "4 kg higher"."""
        ends, sign, floor = np.array(effect[:3]), "", 0
        if self.measure.is_ratio and effect.middle >= 2:
            size, low, high = estimate(*effect[:3], 1)
            return self._hedged(f"{size} times as high", f"{low} to {high}")
        if self.measure.is_ratio:
            ends, sign, floor = 100 * (ends - 1), "%", -100
        size, low, high = (
            text.lstrip("-") + sign for text in estimate(ends[0], ends[1], ends[2], floor)
        )
        ways = ["higher" if each > 0 else "lower" for each in ends]
        span = f"{low} lower to {high} higher"
        if ways[1] == ways[2]:
            span = f"{low} to {high}" if ends[1] > 0 else f"{high} to {low}"
        if not self.measure.is_ratio:
            size += f" {self.units.unit or 'units'}"
        return self._hedged(f"{size} {ways[0]}", span)

    def _hedged(self, text: str, interval: str) -> str:
        return f"{text} ({interval})" if self.sure else f"about {text}"
