"""A fit's estimates by place, time and any other index, for every kind of data.

Every table, map and sentence about the data's own rows reads these, so no two can disagree.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..data_schemas import Data, DataError
from ..data_schemas.messages import Message
from ..data_schemas.quantity import RELATIVE_RISK
from ..fitting import Fit
from ..fitting.deferred import blocks
from ..prediction.predictor import Predictor
from ..prediction.row_draws import Stored, fitted, weights_by
from ..prediction.sharing import shared
from ..prediction.summaries import Summariser
from .disclosure import Withheld, is_few
from .periods import Period, period_of, periods_of

LEVEL = 0.95
_SUMMED, _FLAGS = ["weight", "cases", "exposure"], ["observed", "suppressed", "hidden"]
_ENOUGH_PLACES = 20  # for the latest round of a survey to speak for itself


class Recorded(NamedTuple):
    """The sum of some counts. If any is ``suppressed``, it is the least that the sum can be."""

    cases: float
    exposure: float
    suppressed: bool

    @property
    def crude(self) -> float:
        return np.nan if self.suppressed else self.cases / self.exposure


@dataclass(frozen=True, eq=False)
class Cells:
    """The data's rows, or groups of them, with what was recorded in each.

    Attributes
    ----------
    table
        Each cell's position along its indices, of which the geometry's is called ``place``; its
        first ``row``; its ``weight`` in a total; whether it was ``observed`` or ``suppressed``;
        its least ``cases``, their ``exposure`` and the ``crude`` ratio; and from `Withheld`,
        whether its rows are all of too ``few`` people and whether any count is ``hidden``.
        A group of rows also has its number of ``people``.
    time_labels
        If periods stand in for the times, their labels.
    """

    withheld: Withheld
    table: pd.DataFrame
    time_labels: pd.Index | None = field(default=None, kw_only=True)

    @property
    def data(self) -> Data:
        return self.withheld.data

    @property
    def indices(self) -> list[str]:
        """Those of the data, with the place first."""
        return ["place", *(k for k in self.data.rows.indices if k != self.data.geometry.noun)]

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> np.ndarray:
        return self.table[column].to_numpy()

    def where(self, chosen: np.ndarray) -> Self:
        return replace(self, table=self.table[chosen])

    def during(self, times: np.ndarray) -> Self:
        return self.where(np.isin(self["time"], times))

    def in_periods(self, periods: list[Period]) -> Self:
        """The rows of these periods, each of which then counts as one time."""
        number, labels = period_of(self["time"], periods), pd.Index(map(str, periods), object)
        return replace(self.assign(time=number).where(number >= 0), time_labels=labels)

    def assign(self, **columns: np.ndarray) -> Self:
        return replace(self, table=self.table.assign(**columns))

    def groups(self, keys: Sequence[str]) -> np.ndarray:
        """Each cell's position in the result of `by`."""
        if not keys:
            return np.zeros(len(self), int)
        return self.table.groupby(list(keys)).ngroup().to_numpy()

    def by(self, *keys: str) -> Self:
        """The rows pooled into a cell for each combination of these columns."""
        group = self.groups(keys)
        grouped = self.table.groupby(group)
        table = grouped[[*keys, "row"]].first()
        table[_SUMMED] = grouped[_SUMMED].sum(min_count=1)
        table[_FLAGS] = grouped[_FLAGS].any()
        table["few"] = grouped["few"].all()
        table["people"] = self.withheld.headcount.people(group, self["row"])
        table["crude"] = (table["cases"] / table["exposure"]).mask(table["suppressed"])
        return replace(self, table=table)

    def without_few(self) -> Self:
        """The groups that have enough people to be shown. Whole areas always have."""
        return self if self.data.rows.exhaustive else self.where(~is_few(self["people"]))

    def labels(self, index: str) -> pd.Index:
        """Each cell's label along an index."""
        if index == "time" and self.time_labels is not None:
            return self.time_labels[self[index]]
        name = self.data.geometry.noun if index == "place" else index
        return self.data.labels_along(name, self.data.rows.indices[name])[self[index]]

    def recorded(self) -> Recorded | None:
        """The total of these rows, unless they have no count or it must be withheld."""
        seen = self.where(self["observed"])
        if not len(seen) or not self.withheld.allows_total(seen["row"]):
            return None
        return Recorded(seen["cases"].sum(), seen["exposure"].sum(), bool(seen["suppressed"].any()))


def cells_of(data: Data) -> Cells:
    """The rows that have an observation or a weight; or all, if they cover a whole map."""
    seen, withheld = data.recorded, Withheld(data)
    table = pd.DataFrame(dict(data.rows.indices)).rename(columns={data.geometry.noun: "place"})
    table = table.assign(
        row=table.index,
        weight=data.weights,
        observed=seen.observed,
        suppressed=seen.spread(seen.censored, 0.0) > 0,
        cases=seen.spread(seen.lower),
        exposure=seen.spread(seen.exposure),
        crude=seen.exact / seen.spread(seen.exposure),
        few=withheld.rows,
        hidden=withheld.counts,
    )
    return Cells(withheld, table[seen.observed | (data.weights > 0) | data.rows.exhaustive])


@dataclass(frozen=True, eq=False)
class Estimates(Cells):
    """Cells with joint draws of their mean. The table's index gives their rows of ``draws``.

    ``disease`` and ``period`` say what they were narrowed to, if anything.
    """

    fit: Fit
    draws: Stored
    disease: str = ""
    period: Period | None = None

    def by(self, *keys: str) -> Self:
        """Weighted in each draw as `aggregate` does. A group with no weights has equal ones."""
        pooled, group = super().by(*keys), self.groups(keys)
        if len(pooled) == len(self):  # the draws serve as they are, and may be too large to copy
            return replace(pooled, table=pooled.table.set_axis(self.table.index[group.argsort()]))
        weights, groups = np.zeros(len(self.draws)), np.full(len(self.draws), -1)
        groups[self.table.index] = group
        weights[self.table.index] = np.where(pooled["weight"][group] > 0, self["weight"], 1)
        means = self.draws.add_up(weights_by(groups, weights)).means
        rows = self.data.rows.take(pooled["row"])
        return replace(pooled, draws=Stored(rows, self.draws.quantity, means))

    @property
    def values(self) -> np.ndarray:
        """Cell by draw."""
        values, index = self.draws.values, self.table.index.to_numpy()
        return values if np.array_equal(index, np.arange(len(values))) else values[index]

    @cached_property
    def overall(self) -> np.ndarray:
        """Draws of the mean over all the cells."""
        return self.by().values[0]

    @cached_property
    def by_place(self) -> Self:
        return self.by("place").summarised()

    def summarised(self, level: float = LEVEL) -> Self:
        """Groups, with the columns ``mean``, ``median``, ``sd``, ``lower`` and ``upper``."""
        columns = Summariser.of(None, level).columns(self.values)
        blank = is_few(self["people"]) & self.withheld.blanks_estimates
        return self.assign(**{name: np.where(blank, np.nan, x) for name, x in columns.items()})

    def with_exceedance(self, threshold: float | None) -> Self:
        """With each summarised cell's ``threshold``, and its probability of ``exceedance``.

        By default that is 1 for a relative risk, and else each disease's upper quartile of means.
        """
        quantity, values = self.draws.quantity, self.values
        if not isinstance(threshold, Real | None):
            raise DataError(
                Message(
                    "threshold is one number, not {}. For several, use `dm.predict`.", threshold
                )
            )
        if threshold is not None:
            least = 0 if quantity.is_counted else -np.finfo(float).max
            if not least <= threshold < np.inf:
                raise DataError(f"threshold is a possible {quantity.measure}, not {threshold}.")
            bar = np.full(len(self), float(threshold))
        elif quantity.measure == RELATIVE_RISK:
            bar = np.ones(len(self))
        else:
            disease = self.groups([key for key in ["disease"] if key in self.table])
            bar = self.table["mean"].groupby(disease).transform("quantile", 0.75).to_numpy()
        chance = np.empty(len(self))
        for part in blocks(*values.shape):
            above = np.count_nonzero(values[part] > bar[part, None], axis=1)
            possible = np.count_nonzero(~np.isnan(values[part]), axis=1)
            chance[part] = above / np.where(possible > 1, possible, np.nan)
        return self.assign(
            threshold=bar, exceedance=np.where(np.isnan(self["mean"]), np.nan, chance)
        )

    def by_disease(self) -> list[Self]:
        """Without the cells that have nobody in them."""
        inhabited = self.where(self["weight"] != 0)
        return [
            replace(inhabited.where(inhabited["disease"] == k), disease=name)
            for k, name in enumerate(self.data.outcome_names)
        ] or [inhabited]

    @cached_property
    def periods(self) -> list[Period]:
        """One disease's records may stop before another's."""
        return [each for each in periods_of(self.data) if self.during(each.times)["observed"].any()]

    @cached_property
    def latest(self) -> Self:
        """The last period; or all the times, if that has too few of the places."""
        if not self.periods or self.data.time_axis is None:
            return replace(self)
        now = self.during(self.periods[-1].times)
        places, every = (len(np.unique(each["place"])) for each in (now, self))
        if places >= min(_ENOUGH_PLACES, every / 2):
            return replace(now, period=self.periods[-1])
        axis = self.data.time_axis
        return replace(self, period=Period.of(axis, np.arange(axis.length)))

    @property
    def when(self) -> str:
        """Such as " in 2019" or " from 2018-10 to 2019-09"; nothing without a period."""
        return f" {self.period.phrase}" if self.period else ""


@shared
def estimates_of(fit: Fit) -> Estimates:
    """At the data's own rows."""
    cells, draws = cells_of(fit.model.of(None).data), fitted(fit)
    if not (cells["observed"].all() or cells.data.rows.exhaustive or fit.model.edited):
        every = Predictor(fit, draws.rows, rng=np.random.default_rng(0))  # a fit records no blanks
        draws = replace(draws, values=every.whole())
    return Estimates(cells.withheld, cells.table, fit, draws)


@shared
def cell_estimates(fit: Fit, level: float, threshold: float | None) -> Estimates:
    """Summaries at each combination of the data's indices."""
    rows = estimates_of(fit)
    return rows.by(*rows.indices).summarised(level).with_exceedance(threshold)
