"""The stretches of time that are compared: the data's own steps, or whole years of short ones."""

import numpy as np

from ..data_schemas import Data
from ..data_schemas.times import TimeAxis

type Periods = dict[str, np.ndarray]  # positions in time, by label

MOST_TIMES = 24  # that are shown one by one
_MOST_PERIODS = 8


def periods_of(data: Data) -> Periods:
    """Those with data, in order. Years are counted back from the last observation.

    A series of months or weeks that is shorter than two years is cut into about four parts.
    """
    if (times := data.time_axis) is None:
        return {}
    seen = np.unique(data.time_of(data.rows)[data.outcome.index])
    span, length = seen[-1] + 1 - seen[0], times.steps_a_year or 1
    if span < 2 * length:
        length = max(span // 4, 1)
    starts = np.arange(seen[-1] + 1 - length, seen[0] - 1, -length)[::-1]
    blocks = (start + np.arange(length) for start in starts)
    return {_label(times, block): block for block in blocks if np.isin(block, seen).any()}


def periods_to_map(data: Data) -> Periods:
    """The latest few; or none, if every time can have a map of its own."""
    if data.time_axis is None or data.time_axis.length <= MOST_TIMES:
        return {}
    return dict(list(periods_of(data).items())[-_MOST_PERIODS:])


def _label(times: TimeAxis, block: np.ndarray) -> str:
    first, *_, last = map(str, times.labels(block[0], block[-1] + 1)[[0, -1]])
    if len(block) == 1:
        return first
    year = first[:4]
    if year.isdigit() and last.startswith(year):
        around = times.labels(block[0] - 1, block[-1] + 2)[[0, -1]]
        if not any(str(label).startswith(year) for label in around):
            return year
    return f"{first} to {last}"
