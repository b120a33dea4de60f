"""Join areas on their labels, however a spreadsheet has rewritten them."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sized

import numpy as np
import pandas as pd

from .. import limits
from ..errors import DataError, counted, listing, nearest, quoted
from ..messages import Message
from .columns import is_blank, tidy


def label(value: Hashable) -> str:
    """A label as text: 1001.0 is "1001"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return tidy(value)


def loose(value: Hashable) -> str:
    """A label without its letter case, curly punctuation or leading zeros."""
    text = re.sub("[\u2010-\u2015]", "-", label(value).casefold().replace("\u2019", "'"))
    number = re.fullmatch(r"([0-9]+)(?:\.0+)?", text)
    return number[1].lstrip("0") or "0" if number else text


def loose_codes(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A number for each row's `loose` label (-1 if it is blank), and the labels."""
    codes, distinct = pd.factorize(column.where(~is_blank(column)))
    merged, names = pd.factorize(np.array([loose(value) for value in distinct], dtype=object))
    return np.append(merged, -1)[codes], list(names)


def combinations(codes: pd.DataFrame) -> np.ndarray:
    """A number for each different row of a table, from 0, in order of first appearance."""
    if not codes.shape[1]:
        return np.zeros(len(codes), dtype=int)
    return codes.groupby(list(codes.columns), sort=False).ngroup().to_numpy()


def natural_order(value: Hashable) -> tuple[list[int | str], str]:
    """A sort key that puts "area 2" before "area 10"."""
    parts = re.split(r"([0-9]{1,18})", label(value))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label(value)


def as_ids(values: Iterable[Hashable], where: str) -> pd.Index:
    """Distinct area labels, all integers or all text."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise DataError(where + f" must be a list of the areas' ids, not {quoted(values)}.")
    if isinstance(values, Sized):
        limits.check(len(values), limits.MAX_AREAS, "areas", "Merge them into larger ones.")
    given = pd.Series(list(values), dtype=object)
    text = given.map(label)
    blank = (given.isna() | (text == "")).to_numpy()
    if not len(given):
        raise DataError(where + " holds no areas.")
    if blank.any():
        raise DataError(
            Message(
                "{} is blank for entry {}, counting from 1. Give every area an id. (Pandas reads "
                'the id "NA" as blank; `dm.read_table` keeps it.)',
                where,
                listing(np.flatnonzero(blank) + 1),
            )
        )
    if text.duplicated().any():
        raise DataError(
            Message(
                "{} repeats {}. Each area needs an id of its own. If these are parts of one area, "
                "join them with `polygons.dissolve(id)`.",
                where,
                listing(text[text.duplicated()].unique()),
            )
        )
    numeric = not any(isinstance(value, str) for value in given)
    whole = numeric and text.str.fullmatch(r"-?[0-9]{1,18}").all()
    return pd.Index(text.astype("int64" if whole else "str"), name="area")


def match(values: pd.Series, ids: pd.Index) -> tuple[np.ndarray, list[str]]:
    """Each value's position among the ids (-1 if it has none), and a note on inexact matches."""
    codes, distinct = pd.factorize(values)
    names = ids.tolist()
    exact = {str(name): i for i, name in enumerate(names)}
    alike: dict[str, list[int]] = defaultdict(list)
    positions, inexact = [], []
    for value in distinct.tolist():
        position = exact.get(str(value), exact.get(label(value), -1))
        if not alike and (position < 0 or not isinstance(value, str)):
            for i, name in enumerate(names):
                alike[loose(name)].append(i)
        if position < 0 or not isinstance(value, str):
            # A number has lost its zeros, so 1 may be "1" or "01": only a sole candidate will do.
            candidates = alike.get(loose(value), [])
            position = candidates[0] if len(candidates) == 1 else -1
        if position >= 0 and value != names[position]:
            inexact.append(f"{quoted(value)} as {quoted(names[position])}")
        positions.append(position)
    note = f"Matched {counted(len(inexact), 'id')} written differently: "
    notes = [note + listing(inexact, 3, quote=False) + "."] if inexact else []
    return np.array([*positions, -1], dtype=int)[codes], notes


def unmatched_advice(values: pd.Series, positions: np.ndarray, ids: pd.Index) -> str:
    """What to do about values that match no id: near matches, and the ids left over."""
    unused = ids.delete(np.unique(positions[positions >= 0])).tolist()
    guesses = []
    for value in values[positions < 0].dropna().unique()[:5].tolist():
        same = [name for name in ids if loose(name) == loose(value)]
        if close := same or nearest(label(value), unused[:5000] or ids[:5000]):
            guesses.append(f"{quoted(value)} may be {' or '.join(map(quoted, close))}")
    return (
        "Use the same ids on both sides."
        + (f" Near matches: {'; '.join(guesses)}." if guesses else "")
        + (f" Areas that nothing matched: {listing(unused)}." if unused else "")
    )


def positions_of(values: Iterable[Hashable], ids: pd.Index, where: str) -> np.ndarray:
    """Each value's position among the ids, all of which must be found."""
    column = pd.Series(list(values), dtype=object)
    positions, _ = match(column, ids)
    if (positions < 0).any():
        raise DataError(
            f"{where} names unknown areas: {listing(column[positions < 0].unique())}. "
            + unmatched_advice(column, positions, ids)
        )
    return positions
