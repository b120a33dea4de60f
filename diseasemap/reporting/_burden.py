"""Joint draws of the rate wherever there are data, in one form for every kind of data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..fitting import Fit
from ..prediction.row_draws import fitted
from ..prediction.sharing import shared
from ._quantities import fitted_means


@dataclass(frozen=True, eq=False)
class Burden:
    """One disease's rates. Whatever is pooled is pooled in each draw.

    Attributes
    ----------
    draws
        Draw by cell, in Fortran's order: a sparse product would copy the whole of any other.
    cells
        For each area and time, or each observed row: its ``place`` and ``time`` as positions, its
        ``size`` (the denominator, if known), whether it was ``observed``, and any ``count`` (the
        least that it can be, if it is ``suppressed``). The index gives its column of ``draws``.
    """

    disease: str
    draws: np.ndarray
    cells: pd.DataFrame

    def where(self, chosen: Any) -> "Burden":
        return replace(self, cells=self.cells[chosen])

    def during(self, times: Any) -> "Burden":
        return self.where(self.cells["time"].isin(times))

    @property
    def size(self) -> float:
        return float(self.cells["size"].sum())

    @property
    def rate(self) -> np.ndarray:
        """Draws of the rate over all the cells whose size is known."""
        known = self.where(self.cells["size"].notna())
        return known.rates_by(np.zeros(len(known.cells)))[1][:, 0]

    @property
    def crude(self) -> float:
        """The rate in the cells that have a count; NaN if any is suppressed."""
        seen = self.cells.dropna(subset="count")
        if seen["suppressed"].any() or not len(seen):
            return np.nan
        return float(seen["count"].sum() / seen["size"].sum())

    def rates_by(self, groups: Any) -> tuple[np.ndarray, np.ndarray]:
        """The groups, from a column's name or a label for each cell; and rates, draw by group."""
        labels = self.cells[groups] if isinstance(groups, str) else groups
        names, group = np.unique(labels, return_inverse=True)
        sizes = self.cells["size"].fillna(1).to_numpy(float)  # an area has all its sizes, or none
        shares = sizes / np.bincount(group, sizes)[group]
        shape = self.draws.shape[1], len(names)
        return names, self.draws @ sparse.csc_array((shares, (self.cells.index, group)), shape)


@shared
def burdens_of(fit: Fit) -> list[Burden]:
    model = fit.model
    data, rows, frame = model.data, model.outcome, model.data.rows
    time = 0 if data.time_axis is None else data.time_of(frame)
    cells = pd.DataFrame({"place": data.place, "time": time, "suppressed": False})
    cells["observed"] = data.outcome.observed
    cells["count"] = pd.Series(rows.lower, rows.index, float)
    cells.loc[rows.index, "suppressed"] = rows.censored
    if not data.coords:
        cells = cells.iloc[rows.index].reset_index(drop=True).assign(size=rows.exposure)
        return [Burden("", np.asfortranarray(fitted_means(fit)), cells)]

    draws = fitted(fit).values.T
    if np.isnan(draws.sum()):
        draws = np.nan_to_num(draws, nan=1)
    if frame.exposure is None:  # a weighted sample: its sizes stand for the population
        cells = cells.assign(size=data.weights, count=np.nan)
    else:
        cells["size"] = frame.exposure()
    cells = cells[cells["size"] != 0]
    names = data.outcome_names or ("",)
    return [
        Burden(name, draws, cells[cells.index % len(names) == k]) for k, name in enumerate(names)
    ]
