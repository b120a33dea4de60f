"""The pieces over which an area's count is a sum: its part of each pixel, or its smaller areas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse

from . import limits
from .errors import DataError, counted
from .locations import Locations
from .messages import Message
from .nodes import Nodes, usual_spacing_km
from .rows import Rows, Split, in_runs, owners, taken
from .state import State, pack, unpack

_MOST_NODES = 20_000


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each piece's area, people, covariates and place. One with nobody is in no sum.

    Attributes
    ----------
    noun
        What one is called: "pixel" or "smaller area".
    spacing_km
        Of the nodes that carry a field. None if the pieces have no places.
    column
        That of the people, if the pieces came from a table.
    """

    area: np.ndarray
    people: np.ndarray
    table: pd.DataFrame
    places: Locations | None
    noun: str
    spacing_km: float | None = None
    column: str | None = None

    @cached_property
    def totals(self) -> np.ndarray:
        """The people of each area."""
        return np.bincount(self.area, self.people)

    @cached_property
    def shares(self) -> sparse.csr_array:
        """Area by piece."""
        inhabited = np.flatnonzero(self.people > 0)
        area, totals = self.area[inhabited], self.totals
        entries = self.people[inhabited] / totals[area], (area, inhabited)
        return sparse.csr_array(entries, (len(totals), len(self.area)))

    @cached_property
    def nodes(self) -> Nodes | None:
        if self.places is None or self.spacing_km is None:
            return None
        return Nodes.around(self.places, self.spacing_km)

    def with_nodes(self, spacing_km: float | None) -> "Pieces":
        """At the user's spacing, or else the usual one."""
        if spacing_km is None:
            spacing_km = None if self.places is None else usual_spacing_km(self.places, self.area)
        elif self.places is None:
            raise DataError(
                Message("`spacing_km=` is for a field, which needs smaller areas with shapes.")
            )
        elif not isinstance(spacing_km, Real) or not 1e-3 <= spacing_km < np.inf:
            raise DataError(
                Message("`spacing_km={!r}` must be a positive number of km.", spacing_km)
            )
        pieces = replace(self, spacing_km=spacing_km and float(spacing_km))
        if pieces.nodes is not None:
            remedy = Message("Use a larger `spacing_km=`.")
            limits.check(len(pieces.nodes.steps), _MOST_NODES, "nodes", remedy)
        return pieces

    def within(self, wholes: Rows) -> Rows:
        """Rows of areas, which now say what they are sums of."""

        def split() -> Split:
            shares, piece = in_runs(self.shares[wholes.indices["area"]])
            return Split(self.rows(piece, wholes, owners(shares)), shares)

        return replace(wholes, split=split)

    def rows(self, piece: np.ndarray, wholes: Rows, whole: np.ndarray) -> Rows:
        """Some pieces, each with the indices and the further columns of one of ``wholes``."""
        own = Rows.of(self.table, {}, len(self.area))

        def read(names: Sequence[str]) -> pd.DataFrame:
            # An area's row has the mean of each of our columns, which must never stand in for it.
            finer = [name for name in names if name in self.table or not wholes.has(name)]
            fine = own.table(finer).iloc[piece]
            coarse = wholes.table([name for name in names if name not in finer]).iloc[whole]
            if not finer:
                return coarse
            # A message names these rows as the user's table of pieces does.
            return fine.assign(**{str(name): cells.array for name, cells in coarse.items()})

        return Rows(
            len(piece),
            list(dict.fromkeys([*wholes.columns, *self.table.columns])),
            read,
            taken(wholes.indices, whole),
            places=None if self.places is None else self.places[piece],
            own=wholes.own,
        )

    def summaries(self) -> pd.DataFrame:
        """By area, each column's mean over its people; or the class in which most of them live."""
        columns = {}
        for name, cells in self.table.items():
            if cells.dtype.kind in "iuf":
                columns[name] = self.shares @ cells.to_numpy(float)
            else:
                people = pd.Series(self.people).groupby(
                    [self.area, pd.factorize(cells)[0]], sort=False
                )
                most = people.transform("sum").groupby(self.area).idxmax()
                columns[name] = cells.array[most.to_numpy()]
        return pd.DataFrame(columns, pd.RangeIndex(self.shares.shape[0]))

    def describe(self) -> str:
        nodes = "" if self.nodes is None else f"; a field's nodes are {self.spacing_km:g} km apart"
        return f"{counted(self.shares.nnz, self.noun)} with people, counted in each area{nodes}"

    @property
    def caution(self) -> str:
        return (
            f"Each count is a sum over {self.noun}s. The detail within an area comes from the "
            "covariates and any smooth field, and was not observed."
        )

    def state(self) -> State:
        places = self.places
        return pack("table", self.table) | {
            "area": self.area,
            "people": self.people,
            "xy": None if places is None else np.array(places.xy),
            "crs": None if places is None else places.crs.to_wkt(),
            "noun": self.noun,
            "spacing_km": self.spacing_km,
            "column": self.column,
        }

    @classmethod
    def from_state(cls, state: State) -> "Pieces":
        places = None if state["xy"] is None else Locations(state["xy"], state["crs"])
        table = unpack("table", state).reindex(range(len(state["area"])))
        area, people = np.array(state["area"]), np.array(state["people"])
        return cls(area, people, table, places, state["noun"], state["spacing_km"], state["column"])
