"""``cc(month)``: a cyclic spline, and the length of the cycle that its values go round."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError
from ..messages import Message

if TYPE_CHECKING:
    from formulaic import FactorValues

# Quarters, days of the week, months, hours, fortnights, ten-day periods, weeks, degrees and days.
_COUNTED = (4, 7, 12, 24, 26, 36, 52, 53, 360, 365, 366)
_MEASURED = (1, 2 * np.pi, *_COUNTED)
_UNSEEN = 0.05  # the share of a cycle that may lie between the last value and the first


def cyclic_spline(
    x: ArrayLike,
    *arguments: int,
    period: float | None = None,
    _state: dict[str, ArrayLike],
    **options: ArrayLike,
) -> FactorValues:
    """Formulaic's spline, which left to itself takes the greatest value for the least."""
    from formulaic.transforms import TRANSFORMS

    if options.keys() & {"lower_bound", "upper_bound"}:
        if period is not None:
            raise DataError(Message("give cc() its `period=` or its bounds, not both."))
    elif not _state:  # afterwards, the state holds the bounds
        values = np.unique(np.asarray(x, float))
        period = period_of(values) if period is None else period
        if not period > 0:
            raise DataError("the period of cc() must be above zero.")
        # The ends meet halfway between the last value and the first.
        start = values[0] - max(period - np.ptp(values), 0) / 2
        options |= {"lower_bound": start, "upper_bound": start + period}
    return TRANSFORMS["cc"](x, *arguments, _state=_state, **{"constraints": "center"} | options)


def period_of(values: np.ndarray) -> float:
    """The cycle that these sorted, distinct values go all the way round."""
    span, gaps = np.ptp(values), np.diff(values)
    if len(values) > 2:
        whole, widest = (values % 1 == 0).all(), gaps.max()
        # Months 4 to 10 are seven numbers, but no week: counting starts at 0 or 1.
        reach = max(values[-1], span) if whole else span
        usual = _COUNTED if whole else _MEASURED
        fitting = [each for each in usual if reach <= each <= span + max(widest, _UNSEEN * each)]
        if fitting:  # the one whose step from the last value to the first is most like the others
            return min(fitting, key=lambda period: abs(period - span - gaps.mean()))
        if not whole and values[0] <= 0.15 * span:  # measured from zero, in some other unit
            return span + gaps.mean()
    raise DataError(
        Message(
            "the values of cc() run from {:g} to {:g}, which does not show how long their cycle "
            "is. Give its length, as in `cc(month, df=4, period=12)`.",
            values[0],
            values[-1],
        )
    )
