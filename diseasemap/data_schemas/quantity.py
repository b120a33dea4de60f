"""What an estimate measures. Results carry it, so that no table or plot has to guess."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from .words import Words

PREVALENCE, RATE, RELATIVE_RISK, COUNT = "prevalence", "rate", "relative risk", "count"
MEASUREMENT = "measurement"


@dataclass(frozen=True)
class Quantity:
    """A measure, with its unit and what qualifies it.

    Attributes
    ----------
    measure
        A `PREVALENCE`, from 0 to 1; a `RATE`, for one of its denominator; a `RELATIVE_RISK`,
        which is 1 if the cases are as expected; a mean `COUNT`; or the mean of a `MEASUREMENT`.
    noun
        What it is called, such as "cases per person".
    qualifier
        Such as "apparent", "true" or "observed".
    change
        Whether it is the difference between two such quantities.
    """

    measure: str
    noun: str
    words: Words = field(default_factory=Words)
    qualifier: str = ""
    change: bool = False

    @property
    def name(self) -> str:
        """Such as "change in apparent prevalence"."""
        parts = "change in" if self.change else "", self.qualifier, self.noun
        return " ".join(filter(None, parts))

    def as_prevalence(self) -> Self:
        return replace(self, measure=PREVALENCE, noun=PREVALENCE)

    @property
    def attrs(self) -> dict[str, str | int]:
        """As a Dataset or a table carries it: in text and whole numbers, which any file holds."""
        own = {"measure": self.measure, "noun": self.noun, "qualifier": self.qualifier}
        return {"quantity": self.name, **own, "change": int(self.change), **self.words.attrs}

    @classmethod
    def from_attrs(cls, attrs: Mapping[Hashable, object]) -> Self:
        """A result that only names its quantity measures that."""
        name = attrs.get("quantity", "value")
        return cls(
            str(attrs.get("measure", name)),
            str(attrs.get("noun", name)),
            Words.from_attrs(attrs),
            str(attrs.get("qualifier", "")),
            bool(attrs.get("change", False)),
        )
