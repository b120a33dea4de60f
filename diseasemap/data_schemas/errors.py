"""The error and the warning that bad input brings."""

import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from .messages import in_full

_PACKAGE = str(Path(__file__).parents[1])
_GIVEN: ContextVar[list[str]] = ContextVar("warnings given")


@dataclass(frozen=True)
class Fault:
    """What is wrong with some rows. They go by their numbers in the file, or else by the index."""

    reason: str
    column: str | None
    rows: tuple[Hashable, ...]
    remedy: str


class DataError(ValueError):
    """The input cannot be used. The message says where, why, and what to do.

    Attributes
    ----------
    faults : tuple
        If rows of a table are at fault: each fault's ``reason``, ``column``, ``rows`` and
        ``remedy``. Unlike the message, these list every row.
    """

    def __init__(self, message: str = "", faults: Iterable[Fault] = ()) -> None:
        super().__init__(in_full(message))
        self.faults = tuple(faults)

    @property
    def message(self) -> str:
        """The text, with any parts that it has."""
        return self.args[0]


class DataWarning(UserWarning):
    """The input can be used, but looks like a mistake."""


def warn(message: str, category: type[Warning] = DataWarning) -> str:
    """Warn at the user's own line of code, and return the message for keeping as a note."""
    warnings.warn(category(in_full(message)), skip_file_prefixes=(_PACKAGE,))
    _GIVEN.get([]).append(in_full(message))
    return message


@contextmanager
def warnings_given() -> Iterator[list[str]]:
    """Collect the messages that `warn` gives, whether or not they are shown."""
    token = _GIVEN.set(given := list[str]())
    try:
        yield given
    finally:
        _GIVEN.reset(token)


def quoted(value: object) -> str:
    """A value as a message shows it: text in quotes, numbers bare, nothing very long."""
    if isinstance(value, str):
        return repr(str(value) if len(value) <= 60 else value[:57] + "...")
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def listing(values: Iterable[object], most: int = 10, *, quote: bool = True) -> str:
    """The first few values, and how many more there are."""
    values = list(values)
    shown = ", ".join(quoted(value) if quote else str(value) for value in values[:most])
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def nearest(name: object, candidates: Iterable[object]) -> list[str]:
    """The candidates that a misspelt name most resembles."""
    by_key = {str(candidate).casefold(): str(candidate) for candidate in candidates}
    return [by_key[key] for key in get_close_matches(str(name).casefold(), by_key, n=2)]
