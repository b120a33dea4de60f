"""Read links from a square matrix, with or without labels on its rows and columns."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import DataError, listing
from ..sources import Matrix
from ..validation import labels
from ..validation.columns import parse_numbers
from .links import Links, as_pairs, relabel, weighed


def read_matrix(matrix: Matrix, ids: pd.Index | None, source: str = "The matrix") -> Links:
    """The links of a DataFrame, an array or a sparse matrix: its entries that are not 0."""
    own = None
    if isinstance(matrix, pd.DataFrame):
        table = _with_labels_aside(matrix)
        _require_square(table.shape, source)
        own, order = _labels(table, source)
        values = _numbers(table.iloc[:, order], source)
    elif isinstance(matrix, sparse.sparray | sparse.spmatrix):
        values = matrix
    else:
        try:
            values = np.asarray(matrix, dtype=float)
        except (TypeError, ValueError) as error:
            raise DataError(f"{source} must be a square table or array of numbers.") from error
    _require_square(values.shape, source)
    size = values.shape[0]
    if own is None:
        own, ids = labels.as_ids(range(size), source) if ids is None else ids, None
        if len(own) != size:
            raise DataError(f"{source} has {size:,} areas, but {len(own):,} ids were given.")
    entries = sparse.coo_array(sparse.csr_array(values, dtype=float))
    links = Links(own, as_pairs(np.column_stack(entries.coords)))
    links = weighed(links, entries.data, source.replace("The", "the", 1))
    rows, columns = links.arcs.T
    triangle = (rows <= columns).all() or (rows >= columns).all()
    return relabel(replace(links, each_once=bool(triangle)), ids, source)


def is_matrix(table: pd.DataFrame) -> bool:
    """Whether a table is a square matrix, and not a short list of pairs."""
    if abs(table.shape[0] - table.shape[1]) > 1 or min(table.shape) < 2:
        return False
    table = _with_labels_aside(table)
    if table.shape[0] != table.shape[1] or len(table) < 2:
        return False
    if not _are_default_names(table.index) and _order(table.index, table.columns) is not None:
        return True
    values, unreadable = parse_numbers(pd.Series(table.to_numpy().ravel()), yes_no=True)
    diagonal = np.nan_to_num(values[:: len(table) + 1])
    linked = np.nan_to_num(values).reshape(table.shape) != 0
    like_one = len(table) > 3 or (len(table) == 3 and (linked == linked.T).all())
    return like_one and not unreadable.any() and len(set(diagonal)) == 1 and diagonal[0] in (0, 1)


def _require_square(shape: tuple[int, ...], source: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise DataError(
            f"{source} has the shape {shape}, but needs a row and a column for each area. "
            "For a list of pairs, use Neighbours.from_edges."
        )


def _with_labels_aside(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose first row or column may hold labels, with these as its axes."""
    if min(table.shape) < 2:
        return table
    if all(re.fullmatch(r"column \d+", str(name)) for name in table.columns):  # no header was found
        top = table.iloc[0]
        body, side = table.iloc[1:], table.iloc[1:, 0]
        if pd.isna(top.iloc[-1]) and _order(side, top.iloc[:-1]) is not None:
            top = top.shift(1)  # R writes no name above its row names
        corner, is_word = (found[0] for found in parse_numbers(top, yes_no=True))
        labelled = np.isnan(corner) and _order(side, top.iloc[1:]) is not None
        if len(table) > len(top) or labelled or (is_word and len(table) == len(top)):
            table = body.set_axis(top.tolist(), axis=1).reset_index(drop=True)
    if table.shape[1] == len(table) + 1:
        return table.iloc[:, 1:].set_axis(table.iloc[:, 0].tolist())
    return table


def _are_default_names(names: pd.Index) -> bool:
    """Whether these are the names that a program gives for want of any: 0, 1, 2 or V1, V2, V3."""
    if all(re.fullmatch(r"column \d+", str(name)) for name in names):
        return True
    texts = [re.sub("^[VX]", "", labels.label(name)) for name in names]
    return any(texts == [str(first + k) for k in range(len(texts))] for first in (0, 1))


def _order(rows: pd.Index | pd.Series, columns: pd.Index | pd.Series) -> np.ndarray | None:
    """The column of each row's area, or None unless both name the same areas."""

    def as_in_r(name: Hashable) -> str:  # whose column for "01 North" is X01.North
        return re.sub(r"\W", ".", labels.loose(re.sub(r"^X(?=\d)", "", labels.label(name))))

    if pd.isna(rows).any():
        return None
    for key in (labels.label, as_in_r):
        wanted, found = (pd.Index([key(name) for name in names]) for names in (rows, columns))
        if found.is_unique and sorted(wanted) == sorted(found):
            return found.get_indexer(wanted)
    return None


def _labels(table: pd.DataFrame, source: str) -> tuple[pd.Index | None, np.ndarray]:
    """The areas of the rows, if the table names them, and the column of each."""
    rows, columns = table.index, table.columns
    order, as_given = _order(rows, columns), np.arange(len(table))
    if order is not None:
        unnamed = rows.equals(pd.RangeIndex(len(rows)))
        return None if unnamed else labels.as_ids(rows, source), order
    if _are_default_names(columns):
        return None if _are_default_names(rows) else labels.as_ids(rows, source), as_given
    if _are_default_names(rows):
        return labels.as_ids(columns, source), as_given
    row_ids, column_ids = (set(map(str, labels.as_ids(names, source))) for names in (rows, columns))
    raise DataError(
        f"{source} has the rows {listing(sorted(row_ids - column_ids))} but the columns "
        f"{listing(sorted(column_ids - row_ids))}. Name the same areas on both sides."
    )


def _numbers(table: pd.DataFrame, source: str) -> np.ndarray:
    """The entries. Blanks are 0 only if they fill one side of the diagonal."""
    cells = pd.Series(table.to_numpy().ravel())
    values, unreadable = parse_numbers(cells, yes_no=True)
    if unreadable.any():
        rows = table.index[unreadable.reshape(table.shape).any(axis=1)]
        raise DataError(
            f"{source} holds {listing(cells[unreadable].unique(), 3)} in the rows of "
            f"{listing(rows)}. Write 1 for a link and 0 for none."
        )
    values = values.reshape(table.shape)
    blank, above = np.isnan(values), ~np.tri(len(table), dtype=bool)
    for side in (above, above.T):
        if blank[side].all():
            values[side] = 0
    return values
