"""What the findings are about: one disease, as it was most recently."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas import Data
from ...fitting import Fit
from .._burden import Burden, burdens_of
from .._periods import Periods, periods_of
from .._words import area_names
from ..disclosure import Withheld

_ENOUGH_PLACES = 20  # for the latest round of a survey to speak for itself


@dataclass(frozen=True, eq=False)
class ShownBurden(Burden):
    """A withheld count is suppressed in ``cells``, so that no sum of them can give it away."""

    _to_add_up: Callable[[pd.Index], pd.DataFrame]

    def during(self, times: Any) -> Burden:
        """With their true counts, which are only for adding up; or none, if the sum would tell."""
        return Burden(self.disease, self.draws, self._to_add_up(super().during(times).cells.index))


@dataclass(frozen=True, eq=False)
class Subject:
    """``now`` is the part of ``burden`` in the latest period, which ``when`` names."""

    fit: Fit
    withheld: Withheld
    periods: Periods
    when: str
    _whole: Burden
    _latest: np.ndarray | None  # the times of ``when``, unless it is all of them

    @cached_property
    def burden(self) -> ShownBurden:
        cells = self._whole.cells
        hidden = self.withheld.counts[self._rows(cells)] & cells["count"].notna()
        shown = cells.assign(
            count=cells["count"].mask(hidden, 0), suppressed=cells["suppressed"] | hidden
        )
        # A copy's method, since a cycle of references would keep the draws in memory.
        return ShownBurden(self.disease, self._whole.draws, shown, replace(self)._to_add_up)

    @cached_property
    def now(self) -> Burden:
        """The latest period."""
        times = self._whole.cells["time"] if self._latest is None else self._latest
        return self.burden.during(times)

    def people_by(self, group: np.ndarray) -> np.ndarray:
        """For groups of the latest period's cells, which are numbered from 0."""
        return self.withheld.people(group, self._rows(self.now.cells))

    def _to_add_up(self, index: pd.Index) -> pd.DataFrame:
        cells = self._whole.cells.loc[index]
        allowed = self.withheld.allows_total(self._rows(cells.dropna(subset="count")))
        return cells if allowed else cells.assign(count=np.nan)

    def _rows(self, cells: pd.DataFrame) -> np.ndarray:
        """Their positions in the data's frame."""
        columns = cells.index.to_numpy()
        return columns if self.data.coords else self.data.outcome.index[columns]

    @property
    def data(self) -> Data:
        return self.fit.model.data

    @property
    def disease(self) -> str:
        return self._whole.disease

    @cached_property
    def area_names(self) -> pd.Series:
        return area_names(self.data)

    def area_name(self, area: Any) -> str:
        """As a sentence has it."""
        name = self.area_names[area]
        return f"area {name}" if name.isdigit() else name

    def has_data(self, places: np.ndarray) -> np.ndarray:
        """Whether each of these has an observation in the latest period."""
        cells = self.now.cells
        return np.isin(places, cells["place"][cells["observed"]])

    @property
    def in_period(self) -> str:
        """Such as " in 2019" or " from 2018-10 to 2019-09"; nothing without time."""
        return self.when and f" {'from' if ' to ' in self.when else 'in'} {self.when}"


def subjects_of(fit: Fit) -> list[Subject]:
    data = fit.model.data
    every, subjects = periods_of(data), []
    withheld = Withheld(fit.model.data)
    for burden in burdens_of(fit):
        # One disease's records may stop before another's.
        counted = burden.cells["time"][burden.cells["observed"]]
        periods = {label: times for label, times in every.items() if counted.isin(times).any()}
        when = next(reversed(periods), "")
        latest = periods.get(when)
        now = burden if latest is None else burden.during(latest)
        places = burden.cells["place"].nunique()
        if now.cells["place"].nunique() < min(_ENOUGH_PLACES, places / 2):
            assert data.time_axis is not None
            latest, when = None, "{} to {}".format(*data.time_axis.labels()[[0, -1]])
        subjects.append(Subject(fit, withheld, periods, when, burden, latest))
    return subjects
