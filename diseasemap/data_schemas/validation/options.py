"""Checks on the arguments of public functions."""

from collections.abc import Collection
from numbers import Integral

from ..errors import DataError
from ..messages import Message


def spells(value: object, option: object) -> bool:
    """Whether a value is this option, whatever its case, hyphens or spaces."""

    def plain(each: object) -> object:
        if not isinstance(each, str):
            return each
        return each.strip().lower().replace("-", "_").replace(" ", "_")

    return type(option) is type(plain(value)) and plain(option) == plain(value)


def one_of[Option](argument: str, value: object, allowed: Collection[Option]) -> Option:
    """The allowed option that ``value`` spells."""
    for option in allowed:
        if spells(value, option):
            return option
    raise DataError(f"{argument} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")


def require(argument: str, value: object, kind: type | tuple[type, ...], remedy: str) -> None:
    if not isinstance(value, kind):
        raise DataError(Message("{} cannot be a {}. {}", argument, type(value).__name__, remedy))


def whole_number(name: str, value: object, least: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) < 2**63
    ):
        raise DataError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    return int(value)
