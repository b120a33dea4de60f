"""Read links from a table of pairs."""

import contextlib
import os
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ..errors import DataError, counted, listing
from ..messages import Message
from ..sources import EdgeSource
from ..validation import labels
from ..validation.columns import is_blank, parse_numbers
from ..validation.rows import Problems, name_rows
from .links import Links, reversed_among, weighed
from .matrices import is_matrix, read_matrix
from .sheets import NoHeader
from .tables import as_table, read_table

_USUAL_NAMES = [("area_a", "area_b"), ("from", "to"), ("source", "target"), ("focal", "neighbor")]
_WEIGHT = re.compile(r"(?i)weight|strength|^(w|wt|w_?ij)$")
_FLAG = re.compile(r"(?i)adj|contigu|touch|neighbo|link|connect|border|edge|flag|queen|rook")


def read_edges(edges: EdgeSource, ids: pd.Index | None) -> Links:
    """The links in a table of pairs, or in one that turns out to be a square matrix."""
    table = _as_table(edges, ids)
    if not _usual_pair(table) and is_matrix(table):
        source = Path(edges).name if isinstance(edges, str | os.PathLike) else "The matrix"
        return read_matrix(table, ids, source)
    pair, table = _pair_of_columns(table)
    weights, notes = _weights(table, pair)
    ends = pd.concat([table[name].astype(object) for name in pair], ignore_index=True)
    if ids is None:
        ids = _ids_among(ends[~is_blank(ends)])
    positions, matched = labels.match(ends, ids)
    problems, arcs = Problems(table), positions.reshape(2, -1).T
    linked = np.ones(len(table), dtype=bool)
    for name, values in weights.items():
        remedy = "Write 1 for a link and 0 for none."
        unusable = np.isnan(values) & (arcs[:, 0] != arcs[:, 1])
        problems.add(unusable, f"{name!r} is blank or not a number", remedy, name)
        linked &= np.nan_to_num(values) != 0
    for name, unknown in zip(pair, (arcs.T < 0) & linked, strict=True):
        blank = unknown & is_blank(table[name])
        problems.add(
            blank,
            f"{name!r} is blank",
            Message("Name both ends; list an island in `ids=` only."),
            column=name,
        )
        if (unknown & ~blank).any():
            advice = labels.unmatched_advice(ends, positions, ids)
            problems.add(unknown & ~blank, f"{name!r} is not among the ids", advice, name)
    problems.refuse()
    if not linked.all():
        notes.append(f"No link for {counted(sum(~linked), 'row')} where {listing(weights)} is 0.")
    denied = arcs[~linked & (arcs >= 0).all(axis=1)]
    links = Links(ids, arcs[linked], (*matched, *notes))
    for name, values in weights.items():
        links = weighed(links, values[linked], repr(name))
    return replace(links, each_once=_lists_each_once(links.arcs, denied))


def _lists_each_once(arcs: np.ndarray, denied: np.ndarray) -> bool:
    arcs = np.unique(arcs[arcs[:, 0] != arcs[:, 1]], axis=0)
    twice = reversed_among(arcs, arcs).sum()
    return bool(twice < len(arcs) / 2 and not reversed_among(arcs, denied).any())


def _weights(table: pd.DataFrame, pair: list[str]) -> tuple[dict[str, np.ndarray], list[str]]:
    """The columns of flags or weights, and a note on any other numbers beside the pair."""
    weights, others = {}, {}
    for name in table.columns.drop(pair):
        values, unreadable = parse_numbers(table[name], yes_no=True)
        mostly_numbers = np.isfinite(values).sum() > unreadable.sum()
        if _is_weight(table, name):
            weights[name] = values
        elif mostly_numbers:
            others[name] = values
        elif _WEIGHT.search(name) and unreadable.any():
            weights[name] = values  # to be refused, by its rows
    for name, values in others.items():
        if (values == 0).any() and not weights:
            raise DataError(
                Message(
                    "{!r} is 0 or false in {}, which may mean that these pairs are not linked. If "
                    "so, rename the column 'weight'. If every row is a link, give only the pairs: "
                    "table[{!r}].",
                    name,
                    name_rows(table, values == 0),
                    pair,
                )
            )
    return weights, [f"Not used as weights of the links: {listing(others)}."] if others else []


def _is_weight(table: pd.DataFrame, name: str) -> bool:
    """Whether a column holds weights or flags. One called "neighbour" may hold areas instead."""
    values, unreadable = parse_numbers(table[name], yes_no=True)
    numbers = values[np.isfinite(values)]
    if len(numbers) <= unreadable.sum():
        return False
    third = name in ("column 3", "x", "value", "Freq") and table.columns[2:].tolist() == [name]
    return bool(third or _WEIGHT.search(name) or (_FLAG.search(name) and set(numbers) <= {0, 1}))


def _ids_among(ends: pd.Series) -> pd.Index:
    """One column may have kept its leading zeros and the other had none to keep."""
    distinct = {labels.label(value): value for value in ends.unique().tolist()}
    ids = labels.as_ids(sorted(distinct.values(), key=labels.natural_order), "The table of edges")
    if len(twins := ids[ids.map(_bare).duplicated(keep=False)]):
        raise DataError(
            Message(
                "The edges name {}, which may be one area spelt two ways. Spell each area one way, "
                "or list the areas with `ids=`.",
                listing(twins),
            )
        )
    return ids


def _bare(area: Hashable) -> str:
    return labels.loose(unicodedata.normalize("NFKC", str(area)).rstrip(".,;"))


def _as_table(edges: EdgeSource, ids: pd.Index | None) -> pd.DataFrame:
    if isinstance(edges, str | os.PathLike):
        return read_file(Path(edges), ids)
    if isinstance(edges, pd.DataFrame | Mapping) or not isinstance(edges, Iterable):
        empty = isinstance(edges, pd.DataFrame) and not len(edges)
        return pd.DataFrame(columns=["area_a", "area_b"]) if empty else as_table(edges)
    pairs = list(edges)
    if any(not is_list_like(pair) or len(pair) != 2 for pair in pairs):
        raise DataError('Give the edges as pairs of areas, such as [("A", "B"), ("B", "C")].')
    return pd.DataFrame([tuple(pair) for pair in pairs], columns=["area_a", "area_b"], dtype=object)


def read_file(file: Path, ids: pd.Index | None = None) -> pd.DataFrame:
    """A file of edges often has no header, and its first link must not be taken for one."""
    try:
        table = read_table(file)
    except NoHeader:
        return read_table(file, header=0)
    except DataError:
        with contextlib.suppress(DataError):  # R writes a matrix with a short row of names
            if is_matrix(table := read_table(file, header=0)):
                return table
        raise
    if _usual_pair(table) or is_matrix(table):
        return table
    names, cells = table.columns[:2], set(map(labels.label, table.stack().dropna().unique()))
    if ids is None:
        forms = set(map(_form, [*names, *cells]))
        is_a_link = len(forms) == 1 or not cells.isdisjoint(names)
    else:
        is_a_link = not cells.union(map(str, ids)).isdisjoint(names)
    if is_a_link:
        return read_table(file, header=0)
    return table


def _form(text: str) -> str:
    """The pattern of a code: "S0201" is "A9999"."""
    return "".join("9" if c.isdigit() else "A" if c.isupper() else "a" for c in text)


def _usual_pair(table: pd.DataFrame) -> list[str]:
    names = {name.lower(): name for name in table.columns}
    usual = [[names[a], names[b]] for a, b in _USUAL_NAMES if a in names and b in names]
    return usual[0] if len(usual) == 1 else []


def _pair_of_columns(table: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """The two columns of areas, and the table without any column of row numbers."""
    names = table.columns.tolist()
    numbered = len(names) > 2 and names[0] in ("column 1", "Unnamed: 0") and names[1] != "column 2"
    if numbered and (_usual_pair(table) or (np.diff(parse_numbers(table[names[0]])[0]) > 0).all()):
        table, names = table.iloc[:, 1:], names[1:]
    if usual := _usual_pair(table):
        return usual, table
    if names == ["column 1", "column 2", "column 3"]:
        first, third = (parse_numbers(table[name]) for name in names[::2])
        # Three whole numbers may as well be a row's number and a pair.
        if not third[1].any() and (first[1].any() or (third[0] <= 1).all()):
            names = names[:2]
    elif len(names) > 2:
        names = [name for name in names if name.lower() != "weight"]
        names = names[:2] + [name for name in names[2:] if not _is_weight(table, name)]
    if len(names) != 2 or "weight" in map(str.lower, names):
        raise DataError(
            f"A table of edges needs two columns of areas, but this has {listing(table.columns)}. "
            "Name them 'from' and 'to', and any flag or weight 'weight'. For a square matrix, use "
            "Neighbours.from_matrix."
        )
    return names, table
