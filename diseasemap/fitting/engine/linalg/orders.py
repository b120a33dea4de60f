"""Orders of the variables that keep a Cholesky factor sparse."""

from collections import deque

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from .cuts import components, find_cut, steps_from, subgraph

_SMALL = 48  # variables, up to which a piece is not cut again
SLOW_TO_ORDER = 50_000  # variables, by minimum degree


def minimum_degree(pattern: sparse.csr_array) -> np.ndarray:
    """SuperLU's ordering, with the rows that touch nearly everything put last."""
    size, degrees = pattern.shape[0], np.diff(pattern.indptr)
    most = max(200, 10 * np.median(degrees)) if size > SLOW_TO_ORDER else np.inf
    is_crowded = degrees > min(10 * np.sqrt(size), size / 2, most)
    rest, crowded = np.flatnonzero(~is_crowded), np.flatnonzero(is_crowded)
    if len(rest) > 1:
        dominant = pattern[rest][:, rest].astype(float) + size * sparse.eye_array(len(rest))
        options = {"SymmetricMode": True}
        lu = spilu(dominant.tocsc(), 1, 1, permc_spec="MMD_AT_PLUS_A", options=options)
        rest = rest[np.argsort(lu.perm_c)]
    return np.concatenate([rest, crowded[np.argsort(degrees[crowded], kind="stable")]])


def nested_dissection(pattern: sparse.csr_array, most: float = np.inf) -> np.ndarray:
    """Each half and then the cut between them (George 1973), with main effects last of all.

    It suits space by time. It cuts no more once the cuts have ``most`` entries of the factor.
    """
    is_main = _is_main(pattern)
    cuts, pieces, entries = [np.flatnonzero(is_main)], deque([np.flatnonzero(~is_main)]), 0
    graph, local = graph_arrays(pattern), np.full(pattern.shape[0], -1, np.int32)
    while pieces:
        if len(piece := pieces.popleft()) <= _SMALL or entries > most:
            cuts.append(piece)
            continue
        *within, beside = subgraph(*graph, piece, local)
        if (labels := components(*within)).any():
            by_label = piece[np.argsort(labels, kind="stable")]
            pieces += np.split(by_label, np.cumsum(np.bincount(labels))[:-1])
        else:
            cuts.append(piece[cut := find_cut(*within)])
            pieces.append(piece[~cut])
            entries += len(cuts[-1]) * (len(cuts[-1]) // 2 + beside)
    return np.concatenate(cuts[::-1])


def is_mesh(pattern: sparse.csr_array) -> bool:
    """Whether, but for main effects, it is mostly one piece and as wide as a cube of its size."""
    rest = np.flatnonzero(~_is_main(pattern))
    starts, links, _ = subgraph(
        *graph_arrays(pattern), rest, np.full(pattern.shape[0], -1, np.int32)
    )
    labels = components(starts, links)
    steps = steps_from(starts, links, np.argmax(labels == np.bincount(labels).argmax()))
    return bool(np.mean(steps >= 0) > 0.5 and steps.max() ** 3 > len(steps) / 8)


def _is_main(pattern: sparse.csr_array) -> np.ndarray:
    degrees = np.diff(pattern.indptr)
    return degrees > 3 * np.median(degrees)


def graph_arrays(pattern: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    return pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32, copy=False)
