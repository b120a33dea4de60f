"""What a paper's results are made from, and the forms that they take."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ...data_schemas import DataError, Grid
from ...data_schemas.errors import warn
from ...data_schemas.population.residents import read_regions, residents
from ...fitting import Fit
from ...models import Model
from ...prediction.rows import rows_for

TRUTH, PRINTED = "simulated truth", "printed in the paper"


@dataclass(frozen=True, eq=False)
class Study:
    """A model, and whatever else its paper needs. `truth` is that of a simulation."""

    model: Model
    fitting: Mapping[str, Any] = field(default_factory=dict)
    grid: Grid | None = None
    at: Mapping[str, Any] | None = None
    regions: Any = None
    id: str | None = None
    population: Any = None
    density: bool | None = None
    expected_signs: Mapping[str, int] | None = None
    title: str = ""
    truth: xr.Dataset | None = None

    def __post_init__(self) -> None:
        """Find any slip now, and not after the fit."""
        model = self.model
        if model.data.geometry.sites is None:
            if any(each is not None for each in (self.grid, self.at, self.population)):
                raise DataError("A grid and a raster of population are for a survey at points.")
            if self.model.data.graph.polygons is None:
                raise DataError(
                    "The paper's figures are maps. Build the graph from polygons, with "
                    "dm.Neighbours.from_polygons."
                )
        elif self.grid is not None:
            model.total.locate(rows_for(self.model, self.grid, self.at))
        if self.population is not None:
            if self.grid is None or self.regions is None or self.id is None:
                raise DataError("Totals from a population need a grid, and regions with their id=.")
            shapes = read_regions(self.regions, self.id).geometry
            residents(self.grid, shapes, self.population, self.density)
        check_signs(self.model, self.expected_signs)

    def true(self, name: str, **labels: Any) -> Any:
        """A true value, or NaN if there is none."""
        try:
            return np.nan if self.truth is None else self.truth[name].sel(labels).to_numpy()[()]
        except KeyError:
            return np.nan

    def recovery(self, name: str, estimates: xr.Dataset, things: str) -> str:
        """For a simulation, a sentence on how often the intervals hold the truth."""
        if self.truth is None:
            return ""
        truth = self.truth[name].reset_coords(drop=True)
        low, high = (estimates[end].reset_coords(drop=True) for end in ("lower", "upper"))
        truth = truth.reindex_like(low, method="nearest" if "x" in low.dims else None)
        known = truth.notnull() & low.notnull()
        share = float(((low <= truth) & (truth <= high)).sum() / known.sum())
        return f" The 95% intervals hold the simulated truth in {share:.0%} of the {things}."


@dataclass(frozen=True, eq=False)
class Item:
    """A table or a figure, under the paper's own label if it has one."""

    label: str
    caption: str
    content: pd.DataFrame | Figure | None
    converged: bool = True  # of any further fit behind it


@dataclass(frozen=True)
class Source:
    """A paper: its model's factory, what its text holds, and its results from a fit."""

    citation: str
    model: str
    remark: str
    results: Callable[[Study, Fit], Iterator[Item]]


def check_signs(model: Model, signs: Mapping[str, int] | None) -> None:
    linear = model.slopes.get("beta")
    names = linear.columns if linear else []
    if signs and (signs.keys() - names or set(signs.values()) - {1, -1}):
        raise DataError(f"expected_signs= takes 1 or -1 for any of the covariates {names}.")


def figure(label: str, caption: str, plot: Callable[..., Any], *args: Any, **options: Any) -> Item:
    """Drawn so that pyplot neither shows nor keeps it."""
    try:
        with plt.ioff():
            drawn = np.ravel(plot(*args, **options))[0].figure
    except DataError as error:
        return Item(label, warn(f"{label} is left out. {error}"), None)
    plt.close(drawn)
    return Item(label, caption, drawn)


def row(summary: Any, centre: str, truth: Any = np.nan, printed: str = "") -> dict[str, Any]:
    """From one number, or from a row of `tables` and the name of its central column."""
    if not isinstance(summary, pd.Series):
        summary = pd.Series({centre: summary})
    values = summary.reindex([centre, "lower", "upper"]).astype(float)
    return {**values.to_dict(), TRUTH: float(truth), PRINTED: printed}


def table(rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """Without the columns of true and printed values, if there are none."""
    made = pd.DataFrame.from_dict(dict(rows), orient="index").rename_axis("quantity")
    blank = [name for name in (TRUTH, PRINTED) if (made[name].isna() | (made[name] == "")).all()]
    return made.drop(columns=blank)
