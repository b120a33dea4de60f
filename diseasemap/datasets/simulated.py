"""What all the simulators share: their labels and the checks on their arguments."""

from numbers import Integral, Real
from typing import TypedDict

from ..data_schemas import DataError
from ..data_schemas.messages import Message


class Provenance(TypedDict):
    source: str
    licence: str
    credit: str


TERMS: Provenance = {
    "source": "Simulated by diseasemap. It describes no real place or people.",
    "licence": "MIT, as the library.",
    "credit": "Simulated by diseasemap.",
}


def check_sizes(least: int, **sizes: int) -> None:
    for name, value in sizes.items():
        if not isinstance(value, Integral) or value < least:
            raise DataError(
                Message(
                    "`{}=` must be a whole number of at least {}, not {!r}.", name, least, value
                )
            )


def check_scales(*, zero: bool = False, **scales: float) -> None:
    for name, value in scales.items():
        finite = isinstance(value, Real) and value < float("inf")
        if not (finite and (value > 0 or (zero and value == 0))):
            bound = "0 or more" if zero else "above 0"
            raise DataError(
                Message("`{}=` must be a finite number, {}, not {!r}.", name, bound, value)
            )
