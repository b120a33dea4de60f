"""What every source of neighbours comes down to: labelled areas, and links from one to another."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import DataError, counted, listing, warn
from ..messages import Message
from ..validation import labels

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W


@dataclass(frozen=True)
class Links:
    """Directed links, as pairs of positions among `ids`."""

    ids: pd.Index
    arcs: np.ndarray
    notes: tuple[str, ...] = ()
    numbered: bool = False  # whether the ids are mere positions in a list
    each_once: bool = False  # whether the source means a pair to go both ways

    def noting(self, *notes: str) -> Links:
        """These links with further notes."""
        return replace(self, notes=(*self.notes, *notes))

    def named(self, arcs: np.ndarray) -> str:
        """Such as "A to B, B to C"."""
        return listing((f"{self.ids[a]} to {self.ids[b]}" for a, b in arcs), 5, quote=False)


def as_pairs(pairs: ArrayLike) -> np.ndarray:
    """Positions in two columns, also when there are none."""
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)


def reversed_among(arcs: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which of the arcs are among the others, the other way round."""
    size = max(arcs.max(initial=0), others.max(initial=0)) + 1
    return np.isin(arcs @ (size, 1), others @ (1, size))


def weighed(links: Links, weights: ArrayLike, where: str) -> Links:
    """The links whose weight is not 0, with a note if their weights say more than that."""
    weights, loops = np.asarray(weights, dtype=float), links.arcs[:, 0] == links.arcs[:, 1]
    if (odd := ~np.isfinite(weights) & ~loops).any():
        raise DataError(
            f"There is no usable weight in {where} for {links.named(links.arcs[odd])}. Write 1 "
            "for a link and 0 for none."
        )
    kept = np.nan_to_num(weights) != 0
    arcs, used = links.arcs[kept & ~loops], weights[kept & ~loops]
    if (used < 0).any() and (used > 0).any():  # a precision matrix has only negative ones
        raise DataError(
            f"Some weights in {where} are negative: {links.named(arcs[used < 0])}. Write 1 for a "
            "link and 0 for none."
        )
    links = replace(links, arcs=links.arcs[kept])
    if not len(used) or np.allclose(used, used[0], atol=0):
        return links
    note = (
        f"The weights in {where} ({used.min():.3g} to {used.max():.3g}) are not used: every pair "
        "whose weight is not 0 is one link, and all links count the same."
    )
    areas = len(links.ids)
    if areas > 3 and len(np.unique(np.sort(arcs), axis=0)) == areas * (areas - 1) // 2:
        raise DataError(
            f"{note} That would link every area to every other, and leave no map. Write 1 for "
            "the pairs that are neighbours, and 0 for the rest."
        )
    return links.noting(note)


def both_ways(links: Links) -> tuple[Links, np.ndarray]:
    """The links between different areas, and those of them whose reverse is wanting."""
    arcs = np.unique(links.arcs, axis=0)
    loops = arcs[:, 0] == arcs[:, 1]
    if loops.any():
        links = links.noting(f"Ignored links to itself of {listing(links.ids[arcs[loops, 0]])}.")
    arcs = arcs[~loops]
    one_way = arcs[:0] if links.each_once else arcs[~reversed_among(arcs, arcs)]
    if len(one_way):
        found = (
            f"Found {counted(len(one_way), 'link')} listed one way only ({links.named(one_way)})"
        )
        links = links.noting(warn(f"{found}. Each now goes both ways; see .asymmetric."))
    return replace(links, arcs=arcs), one_way


def relabel(links: Links, ids: pd.Index | None, source: str) -> Links:
    """The links among the user's ids, which the source either names or numbers."""
    if ids is None:
        return links
    own = links.ids
    if len(ids) != len(own):
        raise DataError(f"{source} has {len(own):,} areas, but {len(ids):,} ids were given.")
    found, notes = labels.match(own.to_series(), ids)
    if len(set(found) - {-1}) == len(ids):  # its own labels, perhaps in another order
        if links.numbered and (found != np.arange(len(ids))).any():
            raise DataError(
                Message(
                    "{} is ambiguous: its numbers may be the ids, or their positions in a list "
                    "that is not sorted. If they are the ids, give `ids=sorted(ids)`.",
                    source,
                )
            )
        return replace(links, ids=ids, arcs=found[links.arcs]).noting(*notes)
    if own.dtype.kind == "i" and own.min() in (0, 1) and np.ptp(own) == len(own) - 1:
        note = f"{source} only numbers its areas. They were taken to be in the order of the ids."
        return replace(links, ids=ids, arcs=(own.to_numpy() - own.min())[links.arcs]).noting(note)
    raise DataError(
        f"{source} names unknown areas: {listing(own[found < 0])}. "
        + labels.unmatched_advice(own.to_series(), found, ids)
    )


def from_lists[Area: Hashable](
    lists: Mapping[Area, Sequence[Area]], source: str, *, numbered: bool = False
) -> Links:
    """The links in each area's list of neighbours, in the order of those lists."""
    position = {area: i for i, area in enumerate(lists)}
    arcs = [(position[area], position[other]) for area in lists for other in lists[area]]
    return Links(labels.as_ids(list(lists), source), as_pairs(arcs), numbered=numbered)


def read_libpysal(graph: Graph | W) -> Links:
    """The links of a libpysal `Graph` or `W`."""
    if not hasattr(graph, "neighbors"):
        raise DataError(f"Expected a libpysal Graph or W, not this {type(graph).__name__}.")
    names = list(graph.id_order if hasattr(graph, "id_order") else graph.unique_ids)
    neighbours, weights = graph.neighbors, graph.weights
    links = from_lists({name: neighbours[name] for name in names}, "The graph")
    return weighed(links, [weight for name in names for weight in weights[name]], "the graph")
