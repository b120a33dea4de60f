"""The stretches of time that are compared: the data's own steps, or whole years of short ones."""

from dataclasses import dataclass

import numpy as np

from ..data_schemas import Data
from ..data_schemas.times import TimeAxis

MOST_TIMES = 24  # that are shown one by one
_MOST_PERIODS = 8


@dataclass(frozen=True, eq=False)
class Period:
    """Positions in time. ``first`` and ``last`` are the same if one label names them all."""

    times: np.ndarray
    first: str
    last: str

    @classmethod
    def of(cls, axis: TimeAxis, times: np.ndarray) -> "Period":
        first, last = map(str, axis.labels(times[0], times[-1] + 1)[[0, -1]])
        year = first[:4]
        if len(times) > 1 and year.isdigit() and last.startswith(year):
            before, after = map(str, axis.labels(times[0] - 1, times[-1] + 2)[[0, -1]])
            if not before.startswith(year) and not after.startswith(year):
                return cls(times, year, year)
        return cls(times, first, last)

    def __str__(self) -> str:
        return self.first if self.first == self.last else f"{self.first} to {self.last}"

    @property
    def bracketed(self) -> str:
        return str(self) if self.first == self.last else f"({self})"

    @property
    def phrase(self) -> str:
        return f"in {self}" if self.first == self.last else f"from {self}"


def periods_of(data: Data) -> list[Period]:
    """Those with data, in order. Years are counted back from the last observation.

    A series of months or weeks that is shorter than two years is cut into about four parts.
    """
    if (axis := data.time_axis) is None or not len(data.outcome.index):
        return []
    seen = np.unique(data.rows.indices["time"][data.outcome.index])
    span, length = seen[-1] + 1 - seen[0], axis.steps_a_year or 1
    if span < 2 * length:
        length = max(span // 4, 1)
    starts = np.arange(seen[-1] + 1 - length, seen[0] - 1, -length)[::-1]
    blocks = (start + np.arange(length) for start in starts)
    return [Period.of(axis, block) for block in blocks if np.isin(block, seen).any()]


def periods_to_map(data: Data) -> list[Period]:
    """The latest few; or none, if every time can have a map of its own."""
    if data.time_axis is None or data.time_axis.length <= MOST_TIMES:
        return []
    return periods_of(data)[-_MOST_PERIODS:]


def period_of(times: np.ndarray, periods: list[Period]) -> np.ndarray:
    """For each position in time, that of its period; -1 if it is in none."""
    found = np.full(len(times), -1)
    for number, period in enumerate(periods):
        found[np.isin(times, period.times)] = number
    return found
