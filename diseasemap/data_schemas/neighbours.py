"""Which areas are next to which."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_list_like
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .errors import DataError, listing
from .frozen import Frozen
from .io import graph_files
from .io.edge_tables import read_edges, read_file
from .io.links import Links, as_pairs, both_ways, read_libpysal
from .io.maps import as_polygons
from .io.matrices import read_matrix
from .messages import Message
from .sources import EdgeSource, FilePath, MapSource, Matrix
from .validation import labels
from .validation.columns import find_column
from .validation.options import one_of

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from libpysal.graph import Graph
    from libpysal.weights import W


class Neighbours(Frozen):
    """An undirected graph of labelled areas.

    Build one with `from_polygons`, `from_edges`, `from_matrix`, `from_libpysal` or `read`. No
    link is ever added unless you ask for it with `link`. Links have no weights: a weight of 0 is
    no link, and a note says if other weights were set aside.

    Attributes
    ----------
    ids : Index
        The areas' labels, in the order given.
    pairs : array of int, shape (links, 2)
        Each link once, as positions in `ids`, the smaller first.
    components : array of int
        For each area, the number from 0 of its connected component. An island has its own.
    rule : str
        Where the links came from: "queen", "rook", "edges", "matrix", "libpysal" or "file".

    Examples
    --------
    >>> graph = Neighbours.from_edges([("A", "B"), ("B", "C")], ids=["A", "B", "C", "D"])
    >>> graph.islands.tolist()
    ['D']
    >>> graph.link([("C", "D")]).islands.tolist()
    []
    """

    ids: pd.Index
    pairs: np.ndarray
    components: np.ndarray
    rule: str
    _polygons: GeoSeries | None
    _near: np.ndarray
    _gaps: np.ndarray
    _one_way: np.ndarray

    def __init__(
        self, ids: pd.Index, pairs: ArrayLike, rule: str, polygons: GeoSeries | None = None
    ) -> None:
        pairs = np.unique(np.sort(as_pairs(pairs), axis=1), axis=0)
        self._set(ids=ids, pairs=pairs[pairs[:, 0] != pairs[:, 1]], rule=rule, _polygons=polygons)
        self._set(components=connected_components(self.adjacency, directed=False)[1].astype(int))
        self._set(_near=as_pairs([]), _gaps=np.zeros(0), _one_way=as_pairs([]))

    @classmethod
    def from_polygons(
        cls,
        polygons: MapSource,
        id: str | None = None,
        *,
        rule: str = "queen",
        tolerance_m: float | None = None,
    ) -> Neighbours:
        """Link the polygons that touch or overlap.

        Parameters
        ----------
        polygons : GeoDataFrame or path
            One row for each area.
        id : str, optional
            The column of labels. By default the index.
        rule : {"queen", "rook"}
            Whether a shared corner is enough, or a shared edge is needed.
        tolerance_m : float, optional
            The widest gap, in metres, that counts as touching. By default 1, or less among
            areas under 10 km wide. Somewhat wider gaps are listed in `near_misses`.
        """
        from .contiguity import contacts, warn_of_stacked

        rule = one_of("rule", rule, ["queen", "rook"])
        shapes = _labelled(polygons, id)
        if tolerance_m is not None and not 0 <= tolerance_m < np.inf:
            raise DataError(Message("`tolerance_m={}` must be 0 or more metres.", tolerance_m))
        if tolerance_m and shapes.crs is None:
            raise DataError(
                Message("`tolerance_m=` needs a map with a CRS. Declare one with `set_crs(...)`.")
            )
        pairs, near, gaps = contacts(shapes, rule, tolerance_m)
        graph = cls(shapes.index, pairs, rule, shapes)
        return graph._with(_near=near, _gaps=gaps, notes=tuple(warn_of_stacked(shapes, pairs)))

    @classmethod
    def from_edges(
        cls,
        edges: EdgeSource,
        ids: Iterable[Hashable] | None = None,
        *,
        polygons: MapSource | None = None,
        id: str | None = None,
    ) -> Neighbours:
        """Link the pairs in a table.

        Parameters
        ----------
        edges : DataFrame, path or list of pairs
            Two columns of labels. A pair may be listed once, or in both directions. A row whose
            `weight` is 0 or false is no link.
        ids : list, optional
            Every area, islands included. By default those of `polygons`, or else of `edges`.
        polygons, id : optional
            A map and its column of labels, kept for drawing.
        """
        ids, shapes = _areas(ids, polygons, id)
        return cls._from_links(read_edges(edges, ids), "edges", shapes)

    @classmethod
    def from_matrix(
        cls,
        matrix: Matrix | FilePath,
        ids: Iterable[Hashable] | None = None,
        *,
        polygons: MapSource | None = None,
        id: str | None = None,
    ) -> Neighbours:
        """Link the areas whose entry in a square matrix is not 0. The diagonal is ignored.

        Parameters
        ----------
        matrix : DataFrame, array, sparse matrix or path
            A row and a column for each area, or one triangle of that. Labelled columns may be in
            another order than the rows.
        ids : list, optional
            The areas, in the order of the rows unless those have labels. By default the rows of
            `polygons`, or else the matrix's labels, or else 0, 1, 2 and so on.
        polygons, id : optional
            A map and its column of labels, kept for drawing.

        Examples
        --------
        >>> Neighbours.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, 0]], list("ABC")).islands.tolist()
        ['C']
        """
        ids, shapes = _areas(ids, polygons, id)
        if isinstance(matrix, str | os.PathLike):
            file = Path(matrix)
            links = graph_files.read(file, ids) or read_matrix(read_file(file), ids, file.name)
        else:
            links = read_matrix(matrix, ids)
        return cls._from_links(links, "matrix", shapes)

    @classmethod
    def from_libpysal(
        cls, graph: Graph | W, *, polygons: MapSource | None = None, id: str | None = None
    ) -> Neighbours:
        """Take the links of a libpysal `Graph` or `W`, without their weights.

        `polygons` and `id` are a map and its column of labels, kept for drawing.
        """
        return cls._from_links(read_libpysal(graph), "libpysal", _areas(None, polygons, id)[1])

    @classmethod
    def read(
        cls,
        path: str | Path,
        ids: Iterable[Hashable] | None = None,
        *,
        polygons: MapSource | None = None,
        id: str | None = None,
    ) -> Neighbours:
        """Read a GAL, GWT, INLA or GeoBUGS file, a table of edges or a square matrix.

        Parameters
        ----------
        path : str or Path
            The file. Its content decides the format.
        ids : list, optional
            INLA and GeoBUGS files only number their areas: these are the labels, in the order
            of those numbers. By default the rows of `polygons`, or else the numbers themselves.
        polygons, id : optional
            A map and its column of labels, kept for drawing.
        """
        ids, shapes = _areas(ids, polygons, id)
        if (links := graph_files.read(path, ids)) is None:
            return cls._from_links(read_edges(path, ids), "edges", shapes)
        return cls._from_links(links, "file", shapes)

    @classmethod
    def _from_links(cls, links: Links, rule: str, shapes: GeoSeries | None) -> Neighbours:
        links, one_way = both_ways(links)
        ids = links.ids
        if shapes is not None:
            shapes = shapes.iloc[labels.positions_of(ids, shapes.index, "The graph")].set_axis(ids)
        return cls(ids, links.arcs, rule, shapes)._with(_one_way=one_way, notes=links.notes)

    def write(self, path: str | Path, *, format: str | None = None) -> None:
        """Write the graph as "gal", "inla", "geobugs" or "csv".

        By default the suffix decides: .gal; .graph or .adj; .txt or .dat; .csv. INLA and
        GeoBUGS files number the areas from 1 in the order of `ids`.
        """
        graph_files.write(Path(path), format, self.ids, self.adjacency)

    def to_libpysal(self) -> Graph:
        """The graph as a `libpysal.graph.Graph`, for esda and the rest of PySAL.

        Its ids are the areas' labels, in the order of `ids`, and islands are kept. Each link has
        a weight of 1. PySAL matches values to areas by position, so put them in that order too.

        Examples
        --------
        >>> graph = Neighbours.from_edges([("B", "A")], ids=["B", "A", "C"]).to_libpysal()
        >>> graph.unique_ids.tolist(), graph.isolates.tolist()
        (['B', 'A', 'C'], ['C'])
        """
        from libpysal.graph import Graph  # slow to import

        return Graph.from_sparse(self.adjacency, ids=self.ids.tolist())

    def link(self, pairs: Iterable[Sequence[Hashable]]) -> Neighbours:
        """A new graph with these pairs of labels linked, such as an island and its port."""
        added = self._positions(pairs)
        return self._edited(np.concatenate([self.pairs, added]), "Linked", added)

    def unlink(self, pairs: Iterable[Sequence[Hashable]]) -> Neighbours:
        """A new graph without the links between these pairs of labels."""
        removed, key = self._positions(pairs), (len(self), 1)
        absent = removed[~np.isin(removed @ key, self.pairs @ key)]
        if len(absent):
            raise DataError(f"There is no link to remove between {self._names(absent)}.")
        return self._edited(self.pairs[~np.isin(self.pairs @ key, removed @ key)], "Cut", removed)

    def _positions(self, pairs: Iterable[Sequence[Hashable]]) -> np.ndarray:
        pairs = pairs.iloc[:, :2].to_numpy() if isinstance(pairs, pd.DataFrame) else list(pairs)
        if any(not is_list_like(pair) or len(pair) != 2 for pair in pairs):
            raise DataError('Give a list of pairs of areas, such as [("A", "B")].')
        names = (name for pair in pairs for name in pair)
        positions = np.sort(as_pairs(labels.positions_of(names, self.ids, "The list")), axis=1)
        if (positions[:, 0] == positions[:, 1]).any():
            raise DataError("An area cannot be its own neighbour. Name two different areas.")
        return positions

    def _names(self, pairs: np.ndarray) -> str:
        return listing((f"{self.ids[a]} and {self.ids[b]}" for a, b in pairs), 5, quote=False)

    def _edited(self, pairs: np.ndarray, verb: str, changed: np.ndarray) -> Neighbours:
        graph = Neighbours(self.ids, pairs, self.rule, self._polygons)
        note = [f"{verb} on request: {self._names(changed)}."] if len(changed) else []
        return self._with(
            pairs=graph.pairs, components=graph.components, notes=(*self.notes, *note)
        )

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def adjacency(self) -> csr_array:
        """The symmetric sparse matrix of zeros and ones, in the order of `ids`."""
        i, j = np.concatenate([self.pairs, self.pairs[:, ::-1]]).T.astype(np.int32)
        return csr_array((np.ones(len(i)), (i, j)), shape=(len(self), len(self)))

    @property
    def edges(self) -> pd.DataFrame:
        """Each link once, as the labels `area_a` and `area_b`."""
        return self._table(self.pairs)

    @property
    def islands(self) -> pd.Index:
        """The labels of the areas that have no neighbour."""
        return self.ids.delete(np.unique(self.pairs))

    @property
    def near_misses(self) -> pd.DataFrame:
        """Unlinked polygons `area_a` and `area_b` that are only `gap_m` metres apart."""
        apart = ~np.isin(self._near @ (len(self), 1), self.pairs @ (len(self), 1))
        table = self._table(self._near[apart]).assign(gap_m=self._gaps[apart])
        return table.sort_values("gap_m", ignore_index=True)

    @property
    def asymmetric(self) -> pd.DataFrame:
        """Links that the source listed from `area_a` to `area_b` but not back."""
        return self._table(self._one_way)

    @property
    def polygons(self) -> GeoSeries | None:
        """The areas' shapes as a GeoSeries indexed by `ids`, or None if there is no map."""
        return None if self._polygons is None else self._polygons.copy()

    def _table(self, pairs: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"area_a": self.ids[pairs[:, 0]], "area_b": self.ids[pairs[:, 1]]})

    def _facts(self) -> dict[str, str]:
        degree = np.bincount(self.pairs.ravel(), minlength=len(self))
        sizes = np.sort(np.bincount(self.components))[::-1]
        facts = {
            "areas": f"{len(self):,}",
            "links": f"{len(self.pairs):,} ({self.rule}); {degree.min()} to {degree.max()} an area",
            "components": f"{len(sizes):,}, of size {listing(sizes)}",
            "islands": listing(self.islands) or "none",
        }
        if len(near := self.near_misses):
            gaps = (f"{a} and {b} ({gap:.3g} m)" for a, b, gap in near.itertuples(index=False))
            facts["near misses"] = listing(gaps, 3, quote=False)
        return facts

    def _state(self) -> dict[str, Any]:
        shapes = self._polygons
        return {
            "ids": self.ids.tolist(),
            "pairs": np.array(self.pairs),
            "rule": self.rule,
            "notes": list(self.notes),
            "near": self._near.tolist(),
            "gaps": self._gaps.tolist(),
            "one_way": self._one_way.tolist(),
            "polygons": None if shapes is None else shapes.to_wkb(hex=True).tolist(),
            "crs": None if shapes is None or shapes.crs is None else shapes.crs.to_wkt(),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Neighbours:
        ids, shapes = labels.as_ids(state["ids"], "The saved graph"), None
        if state["polygons"] is not None:
            from geopandas import GeoSeries

            shapes = GeoSeries.from_wkb(list(state["polygons"]), index=ids, crs=state["crs"])
            shapes = shapes.rename("geometry")
        return cls(ids, state["pairs"], state["rule"], shapes)._with(
            notes=tuple(state["notes"]),
            _near=as_pairs(state["near"]),
            _gaps=np.array(state["gaps"], dtype=float),
            _one_way=as_pairs(state["one_way"]),
        )


def _areas(
    ids: Iterable[Hashable] | None, polygons: MapSource | None, id: str | None
) -> tuple[pd.Index | None, GeoSeries | None]:
    """The ids that were given, or else those of the map; and the map's shapes."""
    shapes = None if polygons is None else _labelled(polygons, id)
    if ids is not None:
        return labels.as_ids(ids, Message("`ids=`")), shapes
    return None if shapes is None else shapes.index, shapes


def _labelled(polygons: MapSource, id: str | None) -> GeoSeries:
    """A map's shapes, indexed by their labels."""
    table = as_polygons(polygons)
    if id is None or (id == table.index.name and id not in table.columns):
        ids = labels.as_ids(table.index, "The map's index")
    else:
        column = find_column(table, id)
        ids = labels.as_ids(table[column], f"The map's column {column!r}")
    shapes = table.geometry.set_axis(ids).rename("geometry").copy()
    shapes.attrs = {}
    return shapes
