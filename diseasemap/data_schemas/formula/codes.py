"""Refuse codes for "unknown", such as -9999, among a covariate's values."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import product

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from ..messages import Message
from ..validation.rows import name_rows

# Nines, eights or sevens as surveys and instruments write them, and the ends of integer types.
_CODE = re.compile(
    r"-?(9+[5-9]?(\.9+)?|8{2,}|7{2,})|-1|255|-128|-?3276[78]|6553[45]|-?214748364[78]"
)
_HUGE = 1e30  # the end of a floating-point type
_AS_NUMBERS = ContextVar("codes are numbers", default=False)


@contextmanager
def codes_as_numbers() -> Iterator[None]:
    """Refuse no code, so that a saved fit opens with the covariates that it was fitted to."""
    token = _AS_NUMBERS.set(True)
    try:
        yield
    finally:
        _AS_NUMBERS.reset(token)


def refuse_codes(name: str, values: np.ndarray, table: pd.DataFrame) -> None:
    """For the rows that a formula learns from."""
    found, rest = _codes_and_others(np.unique(values))
    if len(found) and not _AS_NUMBERS.get():
        written = name if name.isidentifier() else f"`{name}`"
        raise DataError(
            Message(
                "{}, and from {:.4g} to {:.4g} elsewhere. If that is a code for a missing value, "
                "make those cells blank. If it is a real value, write I({written}) in place of "
                "{written}, which takes it as it is.",
                _where(name, found, values, table),
                rest[0],
                rest[-1],
                written=written,
            )
        )


def refuse_new_codes(
    name: str, values: np.ndarray, table: pd.DataFrame, fitted: tuple[float, float]
) -> None:
    """New rows may be a scenario, such as a coverage of 99, so only plain codes are refused."""
    found = _codes_and_others(np.union1d(values, fitted))[0]
    found = found[(found <= -99) | (found >= 9990)]
    found = found[(found < fitted[0]) | (found > fitted[1])]
    if len(found) and not _AS_NUMBERS.get():
        raise DataError(
            Message(
                "{}, and from {:.4g} to {:.4g} in the data. That is a code for a missing value: "
                "fill it in, or leave those places out.",
                _where(name, found, values, table),
                fitted[0],
                fitted[1],
            )
        )


def _where(name: str, codes: np.ndarray, values: np.ndarray, table: pd.DataFrame) -> str:
    rows = name_rows(table, np.isin(values, codes))
    return Message("The covariate {!r} is {} in {}", name, listing(codes.tolist()), rows)


def _codes_and_others(distinct: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values that look like codes and stand far apart from all the others; and those."""
    below, above = _leading_codes(distinct), _leading_codes(distinct[::-1])
    # Set aside as many as possible from each end, so long as all of them stand apart.
    for low, high in sorted(product(range(below + 1), range(above + 1)), key=sum, reverse=True):
        rest = distinct[low : len(distinct) - high]
        found = np.setdiff1d(distinct, rest)
        if len(found) and len(rest) > 1 and _stand_apart(found, rest):
            return found, rest
    return distinct[:0], distinct


def _leading_codes(values: np.ndarray) -> int:
    is_code = [abs(x) > _HUGE or bool(_CODE.fullmatch(f"{x:.12g}")) for x in values[:4]]
    return [*is_code, False].index(False)


def _stand_apart(codes: np.ndarray, rest: np.ndarray) -> bool:
    gaps = np.maximum(rest[0] - codes, codes - rest[-1]) / np.ptp(rest)
    # The longer a code is, the less likely is it to be a real value. Nor is a sole negative one.
    needed = np.select([abs(codes) >= 9990, abs(codes) >= 77], [0.25, 1], 3)
    return bool(np.all(gaps > np.where((codes <= -9) & (rest[0] >= 0), 0, needed)))
