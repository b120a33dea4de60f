"""How many people each row stands for, and how many of them are cases."""

import numpy as np

from .data import Data
from .quantity import RATE, Quantity
from .words import Words


class Headcount:
    """What a table may show of each row, and what the rules of disclosure judge it by.

    Attributes
    ----------
    cases, size
        At each of the data's rows: the least that its count can be, and what that is out of.
        Each measurement counts as one case.
    examined
        Whether the size is a number of people tested, of whom the cases were positive.
    """

    def __init__(self, data: Data) -> None:
        self._data, seen = data, data.recorded
        self.cases, self.size = seen.spread(seen.lower, 0.0), seen.spread(seen.exposure, 0.0)
        self.examined = seen.exposure_name == "examined"
        of_people = seen.quantity.words.denominator == Words.denominator
        self.size_is_people = seen.exposure_name == "population" or (
            seen.quantity.measure == RATE and of_people
        )
        if sample := data.in_place_of_counts():
            self.cases, self.size = (np.nan_to_num(sample[k] * 1.0) for k in ("cases", "n"))
            self.size_is_people = True
        if not seen.quantity.is_counted:
            self.cases, self.size_is_people = self.size, True

    @property
    def quantity(self) -> Quantity:
        """What the crude values are."""
        quantity = self._data.recorded.quantity
        return quantity.as_prevalence() if self.examined else quantity

    def people(self, group: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """In each group of these rows, which are numbered from 0."""
        cases, size = (np.bincount(group, each[rows]) for each in (self.cases, self.size))
        if self.size_is_people:
            return size
        if self._data.rows.exhaustive:  # whole areas, with their expected cases
            return np.full(len(size), np.inf)
        if self._data.geometry.sites is not None:  # either its cases or its exposure may be people
            return np.maximum(cases, size)
        return np.bincount(group)  # a row of visits and days at risk may be one patient

    def columns(self) -> dict[str, np.ndarray]:
        """Figures by row that add up. A count is NaN if it is blank or suppressed."""
        data, seen = self._data, self._data.recorded
        if sample := data.in_place_of_counts():
            return sample
        exposure = np.ravel(getattr(data, "exposure", self.size))  # known beside blank counts too
        if not seen.quantity.is_counted:
            return {"n": seen.observed.astype(int)}
        general = {"cases": seen.exact, "exposure": exposure}
        if self.examined:
            general["exposure"] = self.size.astype(int)
        return {name: general[each] for name, each in self.synonyms.items()} | general

    @property
    def synonyms(self) -> dict[str, str]:
        """The data's own names for the `columns` "cases" and "exposure", where they differ."""
        if self.examined:
            return {"positive": "cases", "examined": "exposure"}
        name = self._data.recorded.exposure_name
        return {name: "exposure"} if name in ("population", "expected") else {}
