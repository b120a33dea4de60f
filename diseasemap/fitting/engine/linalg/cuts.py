"""Searches of a graph, which is given as where each variable's neighbours start, and those."""

import numpy as np

from ..compiled import kernel, unsigned


@kernel
def subgraph(
    starts: np.ndarray, neighbours: np.ndarray, piece: np.ndarray, local: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """And how many variables lie beside it. ``local`` is -1 throughout, before and after."""
    room = 0
    for k, j in enumerate(piece):
        local[j], room = k, room + starts[j + 1] - starts[j]
    own_starts, own = np.zeros(len(piece) + 1, np.int64), np.empty(room, np.int32)
    end, beside = 0, 0
    for k, j in enumerate(piece):
        for at in range(starts[j], starts[j + 1]):
            other = local[neighbours[at]]
            if other >= 0:
                own[end], end = other, end + 1
            elif other == -1:  # they are listed from the far end
                beside += 1
                local[neighbours[at]], own[-beside] = -2, neighbours[at]
        own_starts[k + 1] = end
    for j in piece:
        local[j] = -1
    for j in own[room - beside :]:
        local[j] = -1
    return own_starts, own[:end], beside


@kernel
def _spread(
    starts: np.ndarray, neighbours: np.ndarray, marks: np.ndarray, queue: np.ndarray, rise: int
) -> None:
    """Breadth first from ``queue[0]``, to those marked -1. The mark rises by so much a step."""
    done, end = 0, 1
    while done < end:
        j, done = queue[done], done + 1
        for at in range(starts[j], starts[j + 1]):
            other = unsigned(neighbours[unsigned(at)])
            if marks[other] < 0:
                marks[other], queue[end], end = marks[j] + rise, other, end + 1


@kernel
def components(starts: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    labels, count = np.full(len(starts) - 1, -1, np.int32), 0
    queue = np.empty_like(labels)
    for j in range(len(labels)):
        if labels[j] < 0:
            labels[j], queue[0], count = count, j, count + 1
            _spread(starts, neighbours, labels, queue, 0)
    return labels


@kernel
def steps_from(starts: np.ndarray, neighbours: np.ndarray, source: int | np.integer) -> np.ndarray:
    steps = np.full(len(starts) - 1, -1, np.int32)
    queue = np.empty_like(steps)
    steps[source], queue[0] = 0, source
    _spread(starts, neighbours, steps, queue, 1)
    return steps


@kernel
def find_cut(starts: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """A mask of few variables that part a connected graph, across the way between two far ends."""
    size = len(starts) - 1
    first = steps_from(starts, neighbours, steps_from(starts, neighbours, size - 1).argmax())
    second = steps_from(starts, neighbours, first.argmax())
    best, least = np.ones(size, np.bool_), np.inf
    for along in (first, second, first - second + np.int32(second.max())):
        farthest, (at_level, in_cut) = along.copy(), np.zeros((2, along.max() + 1))
        for j in range(size):
            for at in range(starts[j], starts[j + 1]):
                farthest[j] = max(farthest[j], along[unsigned(neighbours[unsigned(at)])])
            at_level[along[j]] += 1
            in_cut[along[j] : farthest[j]] += 1
        before, chosen = 0.0, -1
        for level, count in enumerate(at_level):
            before += count
            sides = (before - in_cut[level]) * (size - before)
            if before >= 0.3 * size > before - count - 0.4 * size and in_cut[level] < least * sides:
                chosen, least = level, in_cut[level] / sides
        if chosen >= 0:
            best = (along <= chosen) & (farthest > chosen)
    return best
