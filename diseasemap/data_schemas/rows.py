"""Rows at which a predictor is wanted, fitted or new, and how a value for each is labelled."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .errors import DataError
from .grid import Grid
from .locations import Locations
from .messages import Message
from .validation.columns import find_column, has_column

type Positions = Mapping[str, np.ndarray]  # of each row, along some named indices
type Coordinate = np.ndarray | tuple[str | tuple[str, ...], np.ndarray]  # as xarray takes one
type Held = Mapping[str, object]  # for some columns, one level or a function of a table of rows


@dataclass(frozen=True, eq=False)
class Labels:
    """The dimensions, coordinates and attributes of a Dataset that has a value for each row."""

    dims: tuple[str, ...]
    coords: Mapping[str, Coordinate]
    attrs: Mapping[str, str | int]
    grid: Grid | None = None  # if the rows are the pixels in its mask

    def fold(self, values: np.ndarray) -> np.ndarray:
        """Spread the last axis over ``dims``."""
        shape = (*values.shape[:-1], *(len(self.coords[dim]) for dim in self.dims))
        if self.grid is None:
            return values.reshape(shape)
        images = np.full(shape, np.nan, values.dtype)
        images[..., self.grid.mask] = values
        return images


class Split(NamedTuple):
    """The pieces of some rows that are sums, and their shares: row by piece, as `in_runs`."""

    pieces: "Rows"
    shares: sparse.csr_array

    def take(self, chosen: np.ndarray) -> "Split":
        shares, used = in_runs(self.shares[chosen])
        return Split(self.pieces.take(used), shares)

    def followed_by(self, other: "Split") -> "Split":
        shares = sparse.block_diag([self.shares, other.shares], "csr")
        return Split(self.pieces.followed_by(other.pieces), shares)

    def holding(self, at: Held) -> "Split":
        return Split(self.pieces.holding(at), self.shares)


@dataclass(frozen=True, eq=False)
class Rows:
    """All that a term may ask about some rows.

    Attributes
    ----------
    table
        Takes names from ``columns``, and gives their values at every row.
    indices
        Each row's position among the data's areas, times, diseases and so on. A time may lie
        beyond the data's. A site is known only for the data's own rows.
    places
        Where each row is, if it is at a point.
    own
        Whether these are the data's own rows, unchanged.
    exhaustive
        Whether the rows cover a whole map, so that their covariates should vary as the data's do.
    exposure
        Gives each row's population or expected cases, if counts can be predicted there.
    classes
        The columns that hold the codes of classes.
    split
        If each row's rate is the mean of its pieces' rates, gives those. Terms are asked of them.
    """

    size: int
    columns: Collection[str]
    table: Callable[[Sequence[str]], pd.DataFrame]
    indices: Positions = field(default_factory=dict)
    places: Locations | None = None
    labels: Labels | None = None
    own: bool = False
    exhaustive: bool = False
    exposure: Callable[[], np.ndarray] | None = None
    classes: frozenset[str] = frozenset()
    split: Callable[[], Split] | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, at: Held, size: int) -> "Rows":
        """The rows of a table, which may have no column."""

        def read(names: Sequence[str]) -> pd.DataFrame:
            result = pd.DataFrame(index=table.index if len(table) == size else range(size))
            result.attrs = table.attrs  # the file's name and row numbers, for messages
            for name in names:
                try:
                    result[name] = at[name] if name in at else table[find_column(table, name)].array
                except DataError as error:
                    raise DataError(
                        Message(
                            "The model needs the covariate {!r} at every place. Add it to the "
                            "table or grid, "
                            "or hold it at one level with `at={{{!r}: ...}}`. {}",
                            name,
                            name,
                            error,
                        )
                    ) from None
            return result

        if not size:
            raise DataError("There is no place to predict at: the table or the grid is empty.")
        return cls(size, list(dict.fromkeys([*table.columns, *at])), read)

    def __len__(self) -> int:
        return self.size

    def has(self, column: str) -> bool:
        return has_column(self.columns, column)

    def take(self, chosen: np.ndarray) -> "Rows":
        """Some of the rows, by position."""
        exposure, split = self.exposure, self.split
        return replace(
            self,
            size=len(chosen),
            table=lambda names: self.table(names).iloc[chosen],
            indices=taken(self.indices, chosen),
            places=None if self.places is None else self.places[chosen],
            labels=None,
            own=False,
            exposure=exposure and (lambda: exposure()[chosen]),
            split=split and (lambda: split().take(chosen)),
        )

    def along(self, index: str, position: int) -> "Rows":
        """Those at one position of an index, which is then no dimension of their labels."""
        rows, labels = self.take(np.flatnonzero(self.indices[index] == position)), self.labels
        if labels is None or index not in labels.dims:
            return rows
        dims = tuple(dim for dim in labels.dims if dim != index)
        coords = {name: values for name, values in labels.coords.items() if name != index}
        return replace(rows, labels=replace(labels, dims=dims, coords=coords))

    def followed_by(self, other: "Rows") -> "Rows":
        """Both sets of rows, so that one draw covers them."""
        places, ours, theirs = self.places, self.split, other.split
        if places is not None and other.places is not None:
            places = Locations(np.vstack([places.xy, other.places.xy]), places.crs)
        return replace(
            self,
            size=self.size + other.size,
            table=lambda names: pd.concat([self.table(names), other.table(names)]),
            indices={name: np.r_[at, other.indices[name]] for name, at in self.indices.items()},
            places=places,
            labels=None,
            own=False,
            exposure=None,
            split=ours and theirs and (lambda: ours().followed_by(theirs())),
        )

    def holding(self, at: Held) -> "Rows":
        """The same rows, with other values in these columns: one level, or a function's."""
        if not at:
            return self
        split = self.split

        @cache
        def values() -> Held:
            return {k: self._given_by(k, v) if callable(v) else v for k, v in at.items()}

        if split is None:  # a function is for the pieces, which may have more columns than a sum
            values()

        def read(names: Sequence[str]) -> pd.DataFrame:
            table = self.table([name for name in names if name not in at])
            return table.assign(**{name: values()[name] for name in names if name in at})

        return replace(
            self,
            table=read,
            columns=[*dict.fromkeys([*self.columns, *at])],
            own=False,
            split=split and (lambda: split().holding(at)),
        )

    def _given_by(self, name: str, rule: Callable[[pd.DataFrame], object]) -> np.ndarray:
        known = {}
        for column in self.columns:
            with suppress(DataError):  # a column that the model does not read may have gaps
                known[column] = self.table([column])[column].array
        values = np.asarray(rule(pd.DataFrame(known)))
        if values.shape not in ((), (self.size,)) or pd.isna(values).any():
            raise DataError(f"The function for {name!r} must give a value for each of the rows.")
        return np.broadcast_to(values, self.size)


def in_runs(shares: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """The shares with a column for each entry, row after row; and the column that each was."""
    entries = shares.data, np.arange(shares.nnz), shares.indptr
    return sparse.csr_array(entries, (shares.shape[0], shares.nnz)), shares.indices


def owners(matrix: sparse.csr_array) -> np.ndarray:
    """The row of each entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def taken(positions: Positions, chosen: np.ndarray) -> dict[str, np.ndarray]:
    return {name: along[chosen] for name, along in positions.items()}


def row_labels(table: pd.DataFrame) -> np.ndarray:
    return np.arange(len(table)) if table.index.nlevels > 1 else table.index.to_numpy()


def plain(labels: Sequence[object] | pd.Index) -> np.ndarray:
    """Labels as xarray and NetCDF like them."""
    return np.array(labels, object if len(labels) and isinstance(labels[0], str) else None)
