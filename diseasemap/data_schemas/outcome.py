"""What was observed in a data object's rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .quantity import MEASUREMENT, Quantity


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """The observations. A censored one lies between ``lower`` and ``y``; elsewhere they agree.

    For a measurement or a duration, one of those two bounds may be infinite.

    Attributes
    ----------
    observed
        Which of the data's rows have an observation. The other arrays hold only those.
    family
        The name of the one that is used unless another is given.
    quantity
        What ``y`` over the exposure measures.
    individual
        Whether each row is one person's result of a test: a 0 or a 1.
    variance
        Of each observation, if the design gives it.
    notes
        What a model of them must say.
    """

    y: np.ndarray
    lower: np.ndarray
    exposure: np.ndarray
    observed: np.ndarray
    family: str
    exposure_name: str
    quantity: Quantity
    individual: bool = False
    variance: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def index(self) -> np.ndarray:
        """Their positions among the data's rows."""
        return np.flatnonzero(self.observed)

    @property
    def censored(self) -> np.ndarray:
        return self.lower < self.y

    @property
    def continuous(self) -> bool:
        """Whether these are measurements or durations, and not counts."""
        return self.quantity.measure == MEASUREMENT

    @property
    def nominal(self) -> np.ndarray:
        """A rough value for each observation: the middle of its range, or else its one bound."""
        lower = np.where(np.isfinite(self.lower), self.lower, self.y)
        return (lower + np.where(np.isfinite(self.y), self.y, lower)) / 2

    @property
    def exact(self) -> np.ndarray:
        """At each of the data's rows; NaN where there is no observation, or a censored one."""
        return self.spread(np.where(self.censored, np.nan, self.y))

    def spread(self, values: np.ndarray, blank: float = np.nan) -> np.ndarray:
        """From a value for each observation to one for each of the data's rows."""
        every = np.full(len(self.observed), blank)
        every[self.index] = values
        every.flags.writeable = False
        return every
