"""What must be withheld from results that are handed on. Tables, plots and sentences all ask here.

1. A site, row or group with under five people is left out, with its position and its estimate.
2. A count from 1 to 4 is blank, as is one that leaves 1 to 4 people negative.
3. If a total would give those away, one of the next smallest counts is blank too. If there is
   none, the total is not given.
"""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..data_schemas import Data, DataError, Locations
from ..data_schemas.errors import counted
from ..data_schemas.frozen import description
from ..data_schemas.identifiers import dropped_rows, without_cells
from ..data_schemas.words import Words
from ..models.building.axes import Axis
from ._periods import periods_of

FEWEST = 5
_SAME_PLACE_KM = 0.02  # a place this near to a home stands for it
_SIZES_ONLY = ("rows", "people", "areas", "times", "time", "extent", "crs", "note")
_WITHHOLDING: ContextVar[bool] = ContextVar("withholding", default=False)


class AllWithheldError(DataError):
    """A figure would have nothing left to show."""

    def __init__(self) -> None:
        super().__init__("It would show sites, rows or groups with under five people.")


@contextmanager
def handing_on(*, disclose: bool) -> Iterator[None]:
    """Within this, the rules apply unless ``disclose``. An inner call cannot lift them."""
    if not isinstance(disclose, bool | np.bool_):
        raise DataError(f"disclose= is True or False, not {disclose!r}.")
    token = _WITHHOLDING.set(_WITHHOLDING.get() or not disclose)
    try:
        yield
    finally:
        _WITHHOLDING.reset(token)


def is_withholding() -> bool:
    return _WITHHOLDING.get()


def is_few(people: ArrayLike) -> np.ndarray:
    return (np.asarray(people, float) < FEWEST) & is_withholding()


def is_small(count: ArrayLike) -> np.ndarray:
    return is_few(count) & (np.asarray(count, float) > 0)


def shown_note(note: str, data: Data | None = None) -> str:
    return without_cells(note, data) if is_withholding() else note


def shown_dropped(data: Data) -> pd.DataFrame:
    return dropped_rows(data) if is_withholding() else data.dropped.reset_index(drop=True)


def with_complements(
    hidden: np.ndarray, cases: np.ndarray, negatives: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Hide further low counts until a total tells little; and whether that succeeded."""
    hidden = hidden.copy()
    spare = np.flatnonzero(~hidden & (cases > 0))
    # Were it always the very smallest, a reader could tell its size from those that are shown.
    jitter = np.random.default_rng(zlib.crc32(cases.tobytes())).uniform(0, FEWEST - 1, len(spare))
    for cell in spare[np.argsort(cases[spare] + jitter)]:
        if not _total_tells(cases[hidden], negatives[hidden]):
            break
        hidden[cell] = True
    return hidden, not _total_tells(cases[hidden], negatives[hidden])


def _total_tells(cases: np.ndarray, negatives: np.ndarray) -> bool:
    """Whether the sum of these hidden counts is small itself, or leaves each only one value."""
    if len(cases) < 2:
        return len(cases) == 1
    return any(
        each.sum() < FEWEST or (each == 1).all() or (each == FEWEST - 1).all()
        for each in (cases, negatives)
    )


class Withheld:
    """What the rules hide of some data: nothing, outside `handing_on`.

    Attributes
    ----------
    rows, counts
        For each row of the data's frame: whether it belongs to under five people, and whether
        its count is hidden. The rows of one site at one time are judged together.
    sites
        Whether each site's position is hidden.
    """

    def __init__(self, data: Data) -> None:
        self.data = data
        rows, length = data.recorded, len(data.rows)
        self._cases, self._size = (
            np.bincount(rows.index, each, length) for each in (rows.lower, rows.exposure)
        )
        self._size_is_people = data.outcome.exposure_name in ("examined", "population") or (
            data.outcome.exposure_name == "exposure"
            and data.outcome.quantity.words.denominator == Words.denominator
        )
        if sample := data.in_place_of_counts():
            self._cases, self._size = (np.nan_to_num(sample[k] * 1.0) for k in ("cases", "n"))
            self._size_is_people = True
        exact = np.bincount(rows.index, rows.censored, length) == 0

        cells = np.arange(length) if data.geometry.sites is None else data.visit
        _, first, cell = np.unique(cells, return_index=True, return_inverse=True)
        cases, size = np.bincount(cell, self._cases * exact), np.bincount(cell, self._size * exact)
        few = is_few(self.people(cell))
        if data.geometry.graph is not None:  # an area is on the map whoever lives there
            few &= rows.observed
        hidden = few | self.is_telling(cases, size)

        self._block, self._open_blocks = self._blocks(), list[int]()
        for block in np.unique(self._block[hidden[cell]]):
            own = (self._block[first] == block) & (size > 0)
            negatives = self.negatives(cases[own], size[own])
            hidden[own], safe = with_complements(hidden[own], cases[own], negatives)
            if not safe:
                self._open_blocks.append(block)

        self.rows, self.counts, self.sites = few[cell], hidden[cell], np.zeros(0, bool)
        if data.geometry.sites is not None:
            self.sites = np.bincount(data.place, ~self.rows, len(data.geometry.sites)) == 0

    def _blocks(self) -> np.ndarray:
        """For each row, its period and disease: the finest totals that a report gives."""
        data, period = self.data, np.zeros(len(self.data.rows), int)
        if data.time_axis is not None and len(data.outcome.index):
            of_time = np.zeros(data.time_axis.length, int)
            for number, times in enumerate(periods_of(data).values(), 1):
                of_time[times] = number
            period = of_time[data.time_of(data.rows)]
        disease = data.rows.indices.get("disease")
        return period if disease is None else period * len(data.outcome_names) + disease

    def people(self, group: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """In each group of these rows, which are numbered from 0."""
        cases, size = (np.bincount(group, each[rows]) for each in (self._cases, self._size))
        if self._size_is_people:
            return size
        if self.data.geometry.graph is not None:  # with expected cases
            return np.full(len(size), np.inf)
        if self.data.geometry.sites is not None:  # either its cases or its exposure may be people
            return np.maximum(cases, size)
        return np.bincount(group)  # a row of visits and days at risk may be one patient

    def negatives(self, cases: np.ndarray, size: np.ndarray) -> np.ndarray:
        known = self._size_is_people & (cases <= size)  # events can outnumber people
        return np.where(known, size - cases, np.inf)

    def is_telling(self, cases: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Whether each count is from 1 to 4, or leaves so few people negative."""
        return is_small(cases) | is_small(self.negatives(cases, size))

    def blurred(self, cases: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The counts, with each telling one at the middle of its range."""
        middle, few_negative = FEWEST / 2, is_small(self.negatives(cases, size))
        return np.where(is_small(cases), middle, np.where(few_negative, size - middle, cases))

    def one_by_one(self) -> tuple[np.ndarray, np.ndarray]:
        """``rows`` and ``counts``, for a table that does not pool the rows of a site."""
        if self.data.geometry.sites is None:
            return self.rows, self.counts
        few, visit = is_few(self.people(np.arange(len(self.rows)))), self.data.visit
        telling = (few & self.data.recorded.observed) | self.is_telling(self._cases, self._size)
        return few, self.counts | np.isin(visit, visit[telling])  # the site's total is known

    def allows_total(self, rows: ArrayLike) -> bool:
        """Whether the sum of the counts at these positions in the frame may be given."""
        rows = np.asarray(rows, int)
        cases, size = (each[rows].sum(keepdims=True) for each in (self._cases, self._size))
        if self.is_telling(cases, size).item():
            return False
        if not len(blocks := self._block[rows[self.counts[rows]]]):
            return True
        whole = np.isin(self._block[self.counts], blocks).sum() == len(blocks)
        return bool(whole and not np.isin(blocks, self._open_blocks).any())

    def allows_drawing_total(self, rows: ArrayLike) -> bool:
        """A dot is too coarse to be subtracted from other totals, so only its own cells matter."""
        cases, size = self._cases[rows := np.asarray(rows, int)], self._size[rows]
        hidden = self.counts[rows]
        return not _total_tells(cases[hidden], self.negatives(cases, size)[hidden])

    def levels(self, axis: Axis) -> pd.Index:
        """The labels of an effect's sites or groups that are left out."""
        if axis.sites is not None:
            return axis.labels[self.covers(axis.sites)]
        if axis.ordered or not axis.variables or not is_withholding():
            return axis.labels[:0]
        people = self.people(axis.place(self.data.rows).index)
        return axis.labels[np.flatnonzero(is_few(people))]

    def without_levels[T: (xr.DataArray, xr.Dataset)](self, values: T, axes: Iterable[Axis]) -> T:
        hidden = {axis.dim: self.levels(axis) for axis in axes if axis.dim in values.dims}
        values = values.drop_sel({k: v for k, v in hidden.items() if len(v)}, errors="ignore")
        if 0 in values.sizes.values():
            raise AllWithheldError
        return values

    def without_level_rows(self, table: pd.DataFrame, axes: Iterable[Axis]) -> pd.DataFrame:
        for axis in axes:
            if len(hidden := self.levels(axis)):
                table = table[~table.index.get_level_values(axis.title).isin(hidden)]
        return table

    def without_places(self, prediction: xr.Dataset) -> xr.Dataset:
        """A prediction at places, without those that are a hidden site."""
        if self.data.geometry.sites is None or not self.sites.any() or "row" not in prediction.dims:
            return prediction
        xy = np.column_stack([prediction["x"], prediction["y"]])
        return prediction.isel(row=~self.covers(Locations(xy, self.data.geometry.sites.crs)))

    def covers(self, places: Locations) -> np.ndarray:
        """Whether each place, such as a knot, is a hidden site."""
        if (sites := self.data.geometry.sites) is None or not self.sites.any():
            return np.zeros(len(places), bool)
        km, site = KDTree(sites.cartesian_km).query(places.to_crs(sites.crs).cartesian_km)
        return self.sites[site] & (km < _SAME_PLACE_KM)

    def facts(self) -> list[tuple[str, str]]:
        """The data's description, without a total or an extent that would tell too much."""
        disease = self.data.rows.indices.get("disease")
        every = pd.Series(np.arange(len(self.rows)))
        parts = [every] if disease is None else [rows for _, rows in every.groupby(disease)]
        totals = all(map(self.allows_total, parts))
        return [
            (name, shown_note(text, self.data))
            for name, text in description(self.data)
            if (totals or name in _SIZES_ONLY) and not (name == "extent" and self.sites.any())
        ]

    @property
    def note(self) -> str:
        """What is withheld from these data, and why; empty if nothing is."""
        parts = []
        if self.rows.any() and self.data.geometry.graph is None:
            what = "Rows that may be of" if self.data.geometry.sites is None else "Sites with"
            parts.append(f"{what} under five people are left out of tables and figures")
            if self.sites.any():
                parts[0] += f" ({self.sites.sum():,} of {counted(len(self.sites), 'site')})"
        if self.counts.any():
            parts.append(
                "Counts from 1 to 4 are blank, with any figure that would give one away, which "
                "may be a larger count"
            )
        if not parts:
            return ""
        return (
            f"Some values are withheld, so that nobody can be identified. {'. '.join(parts)}. The "
            "model used all the data. For a copy that is not handed on, use disclose=True."
        )


def blanked(table: pd.DataFrame, hidden: np.ndarray, columns: Iterable[str]) -> pd.DataFrame:
    """These columns made blank in the hidden rows, which a column ``withheld`` marks."""
    if not hidden.any():
        return table
    cells = {name: table[name] for name in columns if name in table}
    nullable = {k: v if v.dtype.kind == "f" else v.convert_dtypes() for k, v in cells.items()}
    return table.assign(**{k: v.mask(hidden) for k, v in nullable.items()}, withheld=hidden)
