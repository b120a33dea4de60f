"""Rates and areas in the user's own words."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import replace

import pandas as pd

from ..data_schemas import Data
from ..data_schemas.panel import Panel
from ..data_schemas.words import Words, crude_rate, multiplier
from ..fitting import Fit

_CHOSEN: ContextVar[Words | None] = ContextVar("words", default=None)
_REWORD: ContextVar[Callable[[str], str]] = ContextVar("reword", default=str)


@contextmanager
def _setting[T](variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def speaking(words: Words) -> AbstractContextManager[None]:
    """Within this, every label and sentence uses these words."""
    return _setting(_CHOSEN, words)


def rewording(reword: Callable[[str], str]) -> AbstractContextManager[None]:
    """Within this, a page's notes pass through this function, for a reader without Python."""
    return _setting(_REWORD, reword)


def reworded(note: str) -> str:
    return _REWORD.get()(note)


def spoken(words: Words) -> Words:
    """These, unless others have been chosen."""
    return _CHOSEN.get() or words


def words_of(fit: Fit) -> Words:
    """With a multiplier, even if the data are usually modelled as a prevalence."""
    data = fit.model.data
    words, crude = (
        spoken(data.outcome.quantity.words),
        crude_rate(data.outcome.y, data.outcome.exposure),
    )
    return replace(words, per=words.per or multiplier(crude))


def area_names(data: Data) -> pd.Series:
    """By id. Ids that are numbers give way to a column of names, if the data have one."""
    assert isinstance(data, Panel)
    names = pd.Series(data.geometry.graph.ids.astype(str), data.geometry.graph.ids)
    if names.str.isdigit().all():
        for column in data.table:
            if re.search(r"(^|[\W_])name$", str(column), re.IGNORECASE):
                found = data.first_in_each_area(column)
                if found.nunique() == len(names):
                    return found.astype(str).set_axis(names.index)
    return names


def per_phrase(per: int, denominator: str) -> str:
    """Such as "per 1,000 births" or "per night"."""
    if per > 1:
        return f"per {per:,} {denominator}"
    first, *rest = denominator.split(" of ")
    if first == "people":
        return "per person"
    if first.endswith("s") and not first.endswith(("ss", "us", "is", "ies", "hes", "xes")):
        return "per " + " of ".join([first[:-1], *rest])
    return f"per unit of {denominator}"
