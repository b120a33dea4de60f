"""The shape of a sparse Cholesky factor, worked out once for each model.

Columns with nearly the same pattern form a supernode, stored as one dense column-major panel.
A dense matrix is the case of a single supernode. Constraints are further rows and columns, which
come after all the variables and make up the last supernode.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....data_schemas.errors import DataError
from ....data_schemas.memory import SMALLER_MODEL, require_memory, spare_bytes
from ..compiled import kernel
from .orders import SLOW_TO_ORDER, graph_arrays, is_mesh, minimum_degree, nested_dissection

_ZEROS = 0.1  # the share of a panel that may be zeros
_TALL, _NARROW = 128, 48  # rows and columns of a panel that gains from joining an unrelated one
_WORTH_ANOTHER_ORDER = 5e8  # operations in a factorisation
_MOST_ENTRIES = 3_800_000_000  # with the zeros, their positions must fit in 32 bits
_BYTES_AN_ENTRY = 3 * 8  # a fit holds three factors
MOST_LISTED = 64  # rows below a panel, up to which the places that it updates may be listed


class Supernodes(NamedTuple):
    """Supernode s has columns ``first[s]:first[s + 1]``; other pointers work likewise."""

    first: np.ndarray
    row_start: np.ndarray
    rows: np.ndarray  # its own columns, then the rows below them
    panel_start: np.ndarray
    variable_rows: np.ndarray  # how many rows are not constraints, in each but theirs
    update_start: np.ndarray
    updates: np.ndarray  # an earlier supernode, and the range of its rows that are our columns
    # A short panel is not among those. It updates the later ones itself, at these listed places:
    target_start: np.ndarray
    targets: np.ndarray  # the lower triangle of the rows below it, column by column

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.first.item(len(self.variable_rows))

    @property
    def constraints(self) -> int:
        return self.first.item(-1) - self.size

    @property
    def cost(self) -> float:
        """Roughly the time of a factorisation, in that of two solves."""
        widths, heights = np.diff(self.first), np.diff(self.row_start)
        return float(1 + widths @ (heights - widths / 2) ** 2 / self.panel_start[-1] / 8)

    def positions(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Where entries (i, j) of the symmetric matrix are stored."""
        return _positions(i.astype(np.int32), j.astype(np.int32), *self[:4])


def analyse(
    size: int, i: np.ndarray, j: np.ndarray, constraints: int = 0
) -> tuple[np.ndarray, Supernodes]:
    """Each index's place in a fill-reducing order, and the factor's shape in that order.

    Indices from ``size`` onwards are the constraints, which keep their places.
    """
    total = size + constraints
    pattern = sparse.csr_array((np.ones(len(i), bool), (i, j)), (total, total))
    pattern = sparse.csr_array(pattern + pattern.T)
    graph = graph_arrays(pattern)
    among, trials = pattern[:size, :size], []
    most = min(spare_bytes() // _BYTES_AN_ENTRY * 5 // 4, _MOST_ENTRIES)
    orderings: list[Callable] = [minimum_degree, partial(nested_dissection, most=most)]
    if size > SLOW_TO_ORDER and is_mesh(among):  # on which minimum degree takes minutes, and loses
        del orderings[0]
    for ordering in orderings:
        order = np.append(ordering(among), np.arange(size, total))
        parents, counts = _elimination_tree(*graph, order, np.argsort(order), most)
        work = np.square(counts, dtype=float).sum() if counts.sum() <= most else np.inf
        trials.append((work, order, parents, counts))
        # Dissection cannot shrink a dense block of main effects beside short columns.
        if work < _WORTH_ANOTHER_ORDER or (work < np.inf and np.quantile(counts, 0.9) < 30):
            break
        most = min(most, 2 * counts.sum())
    _, order, parents, counts = min(trials, key=lambda trial: trial[0])
    require_memory(_BYTES_AN_ENTRY * counts.sum(), "this model's factorisations")
    if counts.sum() > _MOST_ENTRIES:
        raise DataError(f"This model's factor has over {_MOST_ENTRIES:,} entries. {SMALLER_MODEL}")
    order[:size] = order[_postorder(parents[:size], np.argsort(counts[:size], kind="stable"))]
    place = np.argsort(order)
    first, row_start, rows = _panels(*graph, order, place, size)
    return place, _supernodes(first, row_start, rows, size)


@kernel
def _elimination_tree(
    starts: np.ndarray, neighbours: np.ndarray, order: np.ndarray, place: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's parent and its number of entries. It gives up past ``most`` entries."""
    size, total = len(order), 0
    parents, counts, seen = np.full(size, size), np.ones(size, np.int64), np.full(size, -1)
    for row in range(size):
        seen[row] = row
        for neighbour in neighbours[starts[order[row]] : starts[order[row] + 1]]:
            column = place[neighbour]
            while column < row and seen[column] != row:
                seen[column], parents[column] = row, min(parents[column], row)
                counts[column] += 1
                column, total = parents[column], total + 1
        if total > most:
            break
    return parents, counts


@kernel
def _postorder(parents: np.ndarray, shortest_first: np.ndarray) -> np.ndarray:
    """An equivalent order in which each column directly follows its longest child."""
    size = len(parents)
    spans = np.ones(size + 1, np.int64)
    for j in range(size):
        spans[min(parents[j], size)] += spans[j]
    offsets, filled = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for j in shortest_first:
        offsets[j] = filled[min(parents[j], size)]
        filled[min(parents[j], size)] += spans[j]
    order = np.empty(size, np.int64)
    for j in range(size - 1, -1, -1):
        offsets[j] += offsets[min(parents[j], size)]
        order[offsets[j] + spans[j] - 1] = j
    return order


@kernel
def _panels(
    starts: np.ndarray, neighbours: np.ndarray, order: np.ndarray, place: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each supernode's first column, where its rows start, and the rows, in no order.

    A column joins the open supernode if that stores few more zeros.
    """
    total = len(order)
    first, row_start = np.zeros(total + 2, np.int64), np.zeros(total + 2, np.int64)
    rows, own = np.zeros(4 * total, np.int64), np.zeros(total, np.int64)
    in_column, in_panel = np.full(total, -1), np.full(total, -1)
    child, sibling = np.full(total + 1, -1), np.full(total, -1)
    s, end, zeros = 0, 0, 0
    for j in range(size):
        own[0], is_parent = j, in_panel[j] == s
        adjacent = place[neighbours[starts[order[j]] : starts[order[j] + 1]]]
        length, d = _extend(own, 1, adjacent, in_column), child[j]
        while d >= 0:
            length = _extend(own, length, rows[row_start[d] : row_start[d + 1]], in_column)
            d = sibling[d]
        if is_parent:
            length = _extend(own, length, rows[row_start[s] : end], in_column)

        width, new = j - first[s], 0
        for row in own[:length]:
            new += in_panel[row] != s
        below = end - row_start[s] - width + new
        zeros += width * new + below - length
        related = is_parent or (length >= _TALL and width < _NARROW)
        if j and not (related and zeros <= _ZEROS * (width + 1) * (below + width / 2)):
            if not is_parent:  # or else its rows have just been handed on
                parent = total
                for row in rows[row_start[s] : end]:
                    parent = min(parent, row) if row > j else parent
                sibling[s], child[parent] = child[parent], s
            s, zeros = s + 1, 0
            first[s], row_start[s] = j, end
        if end + 2 * total > len(rows):
            rows = np.concatenate((rows, rows))
        for row in own[:length]:
            if in_panel[row] != s:
                rows[end], in_panel[row], end = row, s, end + 1
    first[s + 1], row_start[s + 1] = size, end
    for row in range(size, total):
        rows[end], end = row, end + 1
    first[s + 2], row_start[s + 2], count = total, end, s + 2 + (total > size)
    return first[:count].copy(), row_start[:count].copy(), rows[:end]


@kernel
def _extend(own: np.ndarray, length: int, rows: np.ndarray, in_column: np.ndarray) -> int:
    """Add the rows that are below column ``own[0]`` and new to it. Returns its new length."""
    for row in rows:
        if row > own[0] and in_column[row] != own[0]:
            own[length], in_column[row], length = row, own[0], length + 1
    return length


def _supernodes(
    first: np.ndarray, row_start: np.ndarray, unsorted: np.ndarray, size: int
) -> Supernodes:
    widths, heights = np.diff(first), np.diff(row_start)
    nodes = np.arange(len(widths))
    source = np.repeat(nodes, heights)
    rows = (np.sort(source * first[-1] + unsorted) % first[-1]).astype(np.uint32)
    variable_rows = np.bincount(source[rows < size])

    target = np.repeat(nodes, widths)[rows]
    begin = np.flatnonzero(np.diff(source * len(nodes) + target, prepend=-1))
    end, source, target = np.append(begin[1:], len(rows)), source[begin], target[begin]
    updates = np.column_stack([source, begin - row_start[source], end - row_start[source]])
    below = heights - widths
    listed = below * (below <= np.minimum(MOST_LISTED, 36 * np.sqrt(widths)))
    pulled = (source != target) & (listed[source] == 0)
    updates, target = updates[pulled], target[pulled]
    panel_start, target_start = _starts(widths * heights), _starts(listed * (listed + 1) // 2)
    require_memory(4 * target_start[-1], "the factor of this model's precision")
    return Supernodes(
        first,
        row_start,
        rows,
        panel_start,
        variable_rows,
        _starts(np.bincount(target, minlength=len(nodes))),
        updates[np.argsort(target, kind="stable")],
        target_start,
        _targets(first, row_start, rows, panel_start, np.repeat(nodes, widths), target_start),
    )


@kernel
def _targets(
    first: np.ndarray,
    row_start: np.ndarray,
    rows: np.ndarray,
    panel_start: np.ndarray,
    node: np.ndarray,
    target_start: np.ndarray,
) -> np.ndarray:
    targets = np.empty(target_start[-1], np.uint32)
    for s in np.flatnonzero(target_start[1:] > target_start[:-1]):
        below, k = rows[row_start[s] + first[s + 1] - first[s] : row_start[s + 1]], target_start[s]
        for j, column in enumerate(below):
            t = node[column]
            own, at = rows[row_start[t] : row_start[t + 1]], column - first[t]
            top = panel_start[t] + at * len(own)
            for row in below[j:]:
                at += own[at] != row
                if own[at] != row:
                    at += np.searchsorted(own[at:], row)
                targets[k], k = top + at, k + 1
    return targets


def _starts(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


@kernel
def _positions(
    i: np.ndarray,
    j: np.ndarray,
    first: np.ndarray,
    row_start: np.ndarray,
    rows: np.ndarray,
    panel_start: np.ndarray,
) -> np.ndarray:
    node = np.empty(first[-1], np.int64)
    for s in range(len(first) - 1):
        node[first[s] : first[s + 1]] = s
    positions = np.empty(len(i), np.uint32)
    for k in range(len(i)):
        row, column = max(i[k], j[k]), min(i[k], j[k])
        s = node[column]
        low, high = row_start[s], row_start[s + 1]
        height = high - low
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if rows[middle] <= row else (low, middle)
        positions[k] = panel_start[s] + (column - first[s]) * height + low - row_start[s]
    return positions
