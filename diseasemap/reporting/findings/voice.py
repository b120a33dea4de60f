"""How estimates are put into words, and with how much confidence."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data_schemas.words import Words
from ...fitting import Fit
from ...prediction.summaries import tails
from ...prediction.trust import doubts
from .._numbers import chance, decimals, estimate, rounded
from .._words import words_of
from ..plot._scales import Scale
from ..plot._style import capitalised, uncapitalised

LEVEL = 0.95
VERY_LIKELY = 0.95

type Summary = tuple[float, float, float]  # a middle, and the ends of an interval


def by_mean(draws: np.ndarray) -> Summary:
    return float(draws.mean()), *by_median(draws)[1:]


def by_median(draws: np.ndarray) -> Summary:
    middle, lower, upper = np.quantile(draws, [0.5, *tails(LEVEL)]).tolist()
    return middle, lower, upper


@dataclass(frozen=True)
class Voice:
    """Unless it is ``sure`` of the fit's spread, it gives no interval, probability or verdict.

    Attributes
    ----------
    noun, unit
        Such as "rate" and " deaths per 1,000 births", or "prevalence" and "%".
    """

    words: Words
    noun: str
    unit: str
    factor: float
    ratio: str
    sure: bool

    @classmethod
    def of(cls, fit: Fit) -> "Voice":
        model, scale = fit.model, Scale.of_model(fit.model)
        likelihood, noun, unit = model.likelihood, model.quantity.name, ""
        if likelihood.bounded:
            noun, unit = "true " * bool(likelihood.methods()) + noun, "%"
        elif " per " in noun:
            noun, unit = "rate", f" {uncapitalised(scale.label)}"
        sure = not doubts(fit)
        return cls(words_of(fit), noun, unit, scale.factor, likelihood.link.ratio, sure)

    def noun_of(self, result: Any) -> str:
        """A prediction or a total may be of what an imperfect test would find."""
        quantity = result.attrs.get("quantity", "")
        return quantity if quantity.startswith("apparent") else self.noun

    def rate(self, summary: Summary, *, units: bool = False) -> str:
        """With ``units``, in full, for the first time that a reader meets one."""
        brief = self.unit if self.unit == "%" else ""
        middle, lower, upper = estimate(*(self.factor * each for each in summary))
        text = middle + (self.unit if units else brief)
        return self._hedged(text, f"{'95% interval ' * units}{lower}{brief} to {upper}{brief}")

    def value(self, rate: float) -> str:
        """A rate that has no interval, to two or three digits."""
        shown = rate * self.factor
        places = 1 - int(np.floor(np.log10(shown / 4))) if shown > 0 else 0
        return rounded(shown, places) + "%" * (self.unit == "%")

    def amount(self, summary: Summary, noun: str = "", null: float = 0) -> str:
        middle, lower, upper = estimate(*summary, null)
        return self._hedged(f"{middle} {noun}".strip(), f"{lower} to {upper}")

    def count(self, summary: Summary, noun: str) -> str:
        places = min(decimals(*summary), 0)
        middle, lower, upper = (f"{round(each, places):,.0f}" for each in summary)
        return self._hedged(f"{middle} {noun}", f"{lower} to {upper}")

    def change(self, ratios: np.ndarray) -> str:
        """Such as "12% lower (4% to 19%)", or "3.0 times as high (2.1 to 4.4)"."""
        middle, lower, _ = summary = by_median(ratios)
        if middle >= 2:
            return self.amount(summary, "times as high", 1)
        ends = [100 * (each - 1) for each in summary]
        size, low, high = (
            text.lstrip("-") + "%" for text in estimate(ends[0], ends[1], ends[2], -100)
        )
        ways = ["higher" if each > 0 else "lower" for each in ends]
        interval = f"{low} lower to {high} higher"
        if ways[1] == ways[2]:
            interval = f"{low} to {high}" if lower > 1 else f"{high} to {low}"
        return self._hedged(f"{size} {ways[0]}", interval)

    def is_unclear(self, draws: np.ndarray, null: float = 1) -> bool:
        """Whether the interval holds the value that means no difference."""
        _, lower, upper = by_median(draws)
        return lower <= null <= upper

    def that_it_is(self, claim: str, probability: float, it: str = "it") -> str:
        """A sentence on how sure a claim is, with a space before it."""
        if not self.sure:
            return ""
        if probability < 0.8:
            odds = "only " * bool(0.01 <= probability < 0.5) + chance(probability)
            return f" The probability that {it} is truly {claim} is {odds}."
        verdict = "very likely" if probability >= VERY_LIKELY else "probably"
        return f" {capitalised(it)} is {verdict} {claim} (probability {chance(probability)})."

    def _hedged(self, text: str, interval: str) -> str:
        return f"{text} ({interval})" if self.sure else f"about {text}"


def joined(parts: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
