"""Notice when new rows' covariates do not look like those that a formula learnt from."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..messages import Message
from ..validation.columns import parse_numbers
from .design import Formula

_MANY = 50  # rows; fewer say little about the spread of a covariate
_A_MAP = 5  # rows, if they are all that there are


def warn_of_other_units(
    formula: Formula, table: pd.DataFrame, *, exhaustive: bool, skip: Collection[str | None] = ()
) -> None:
    enough = len(table) >= (_A_MAP if exhaustive else _MANY)
    for name, (low, high) in formula.ranges.items():
        values = parse_numbers(table[name], yes_no=True)[0]
        width, spread = high - low, np.ptp(values)
        far = (values < low - width) | (values > high + width)
        outside = (values < low) | (values > high)
        if name in skip:
            continue
        if far.any():
            problem = f"{far.sum():,} of {len(values):,} rows are far outside that range"
        elif enough and (outside.all() or (spread > 0 and outside.mean() > 0.5)):
            problem = f"{outside.mean():.0%} of the rows are outside that range"
        elif enough and exhaustive and 0 < spread < width / 50:
            problem = "the whole map spans under 2% of that range"
        else:
            continue
        warn(
            f"The covariate {name!r} runs from {values.min():.4g} to {values.max():.4g} here, "
            f"and from {low:.4g} to {high:.4g} in the data: {problem}. Check its units: "
            "predictions outside the range are extrapolations."
        )


def refuse_class_codes(formula: Formula, classes: Collection[str]) -> None:
    for name in classes:
        # One slope serves two classes as well as a contrast does.
        if name in formula.ranges.keys() - formula.as_is and np.ptp(formula.ranges[name]) > 1:
            raise DataError(
                Message(
                    "The grid says that {name!r} holds classes, but the model gives its codes one "
                    "slope, as if they were amounts. Write C({name}) in the formula, and fit "
                    "again. If the codes are amounts, write I({name}), or make the grid without "
                    "`categorical=`.",
                    name=name,
                )
            )
