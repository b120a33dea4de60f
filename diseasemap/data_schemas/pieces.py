"""The pieces over which an area's count is a sum: its part of each pixel, or its smaller areas."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .data import Data, State
from .errors import counted
from .geometry import Areas
from .locations import Locations
from .nodes import Nodes
from .outcome import Outcome
from .rows import Rows, Split, in_runs, owners, taken
from .state import pack, unpack

if TYPE_CHECKING:
    from .panel import Panel


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each piece's area, people, covariates and place. One with nobody is in no sum.

    Attributes
    ----------
    noun
        What one is called: "pixel" or "smaller area".
    spacing_km
        Of the nodes that carry a field. None if the pieces have no places.
    """

    area: np.ndarray
    people: np.ndarray
    table: pd.DataFrame
    places: Locations | None
    noun: str
    spacing_km: float | None = None

    @cached_property
    def shares(self) -> sparse.csr_array:
        """Area by piece."""
        inhabited = np.flatnonzero(self.people > 0)
        area, totals = self.area[inhabited], np.bincount(self.area, self.people)
        entries = self.people[inhabited] / totals[area], (area, inhabited)
        return sparse.csr_array(entries, (len(totals), len(self.area)))

    @cached_property
    def nodes(self) -> Nodes | None:
        if self.places is None or self.spacing_km is None:
            return None
        return Nodes.around(self.places, self.spacing_km)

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
            tables = (
                own.table(finer).iloc[piece],
                wholes.table([name for name in names if name not in finer]).iloc[whole],
            )
            return pd.concat([each.reset_index(drop=True) for each in tables], axis=1)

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
        }

    @classmethod
    def from_state(cls, state: State) -> "Pieces":
        places = None if state["xy"] is None else Locations(state["xy"], state["crs"])
        table = unpack("table", state).reindex(range(len(state["area"])))
        area, people = np.array(state["area"]), np.array(state["people"])
        return cls(area, people, table, places, state["noun"], state["spacing_km"])


@dataclass(frozen=True, eq=False)
class AreasWithNodes(Areas):
    """Areas, with the sites on which a field over them is carried."""

    sites: Locations | None = field(default=None)


class Support(Data):
    """What the terms see of a panel of sums: a row for each inhabited piece of each of its rows."""

    _panel: "Panel"
    _pieces: Pieces

    def __init__(self, panel: "Panel", pieces: Pieces) -> None:
        sites = None if pieces.nodes is None else pieces.nodes.sites
        self._set(_panel=panel, _pieces=pieces, _columns=panel._columns, _table=panel._table)
        self._set(geometry=AreasWithNodes(panel.graph, panel.geometry.column, sites))
        self._set(time_axis=panel.time_axis)

    @cached_property
    def split(self) -> Split:
        assert self._panel.rows.split is not None
        return self._panel.rows.split()

    @cached_property
    def rows(self) -> Rows:
        return self.split.pieces

    @property
    def outcome_names(self) -> tuple[str, ...]:
        return self._panel.outcome_names

    @property
    def time_variables(self) -> tuple[str, ...]:
        return self._panel.time_variables

    @property
    def teaching(self) -> np.ndarray:
        return self._panel.teaching[owners(self.split.shares)]

    @cached_property
    def recorded(self) -> Outcome:
        """Each piece has its share of the exposure, and the count of its whole row."""
        outcome, shares = self._panel.outcome, self.split.shares
        observed = outcome.observed[owners(shares)]
        whole = np.searchsorted(outcome.index, owners(shares)[observed])
        exposure = outcome.exposure[whole] * shares.data[observed]
        figures = {"y": outcome.y[whole], "lower": outcome.lower[whole], "exposure": exposure}
        return replace(outcome, observed=observed, **figures)

    def interpolation(self, rows: Rows) -> sparse.csr_array:
        assert self._pieces.nodes is not None and rows.places is not None
        return self._pieces.nodes.interpolation(rows.places)

    @cached_property
    def observed_sites(self) -> Locations:
        """The piece nearest to the middle of each area's people."""
        places, area = self._pieces.places, self._pieces.area
        assert places is not None
        middle = self._pieces.shares @ places.cartesian_km
        away = np.linalg.norm(places.cartesian_km - middle[area], axis=1)
        return places[pd.Series(away).groupby(area).idxmin().to_numpy()]

    def name_rows(self, index: np.ndarray) -> str:
        areas = self.geometry.name(np.unique(self.place[index]))
        return f"{counted(len(index), self._pieces.noun)}, in the areas {areas}"
