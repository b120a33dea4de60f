"""New rows within the areas of a panel of sums: a map's pixels, or a table of smaller areas."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .errors import warn
from .grid import Grid
from .history import History
from .periods.parts import time_cells
from .pieces import Pieces
from .quantity import RELATIVE_RISK
from .rows import Coordinate, Held, Labels, Rows, Split, owners, plain, row_labels
from .sources import RasterSource
from .validation.columns import has_column, read_people
from .validation.coordinates import has_geometry
from .validation.options import whole_number

if TYPE_CHECKING:
    from geopandas import GeoSeries

    from .panel import Panel


@dataclass(frozen=True, eq=False)
class FineRows:
    data: "Panel"
    fitted: Pieces

    def asked_for(self, where: Grid | pd.DataFrame, at: Held, ahead: int | None) -> Rows | None:
        """None if the rows of a table are whole areas."""
        if isinstance(where, Grid):
            return self._pixels(where, at, ahead)
        if ahead is not None and has_column(where.columns, str(self.data.time_column)):
            return None  # it has the areas' later covariates
        finer = (has_column(where.columns, name) for name in self.fitted.table)
        return self._smaller_areas(where, at, ahead) if has_geometry(where) or any(finer) else None

    def _pixels(self, grid: Grid, at: Held, ahead: int | None) -> Rows:
        """Each is the sum of its parts in the areas. One that lies in none is blank."""
        from .population import sharing  # slow to import

        pieces, shares = sharing.of_pixels(self.data.geometry, grid, self.fitted)
        parts, when = self._in_areas(pieces, at, ahead)
        attrs = {"kind": "grid", "crs": grid.crs.to_wkt(), **when}
        labels = Labels(("y", "x"), {"y": grid.y, "x": grid.x}, attrs, grid)
        if np.isfinite(pieces.people).all():
            exposure, pixel = pieces.people * self._exposure_a_person(parts), owners(shares)
            totals = np.bincount(pixel, exposure, shares.shape[0])
            shares.data = exposure / totals[pixel]
            coords = {**labels.coords, "exposure": (labels.dims, labels.fold(totals))}
            labels = replace(labels, coords=coords)
        split = Split(replace(parts, exhaustive=True, classes=grid._classes - set(at)), shares)
        return replace(
            Rows.of(grid.table(), {}, shares.shape[0]),
            labels=labels,
            exhaustive=True,
            split=lambda: split,
        )

    def in_regions(
        self,
        grid: Grid,
        pixels: Rows,
        regions: "GeoSeries",
        population: RasterSource,
        density: bool | None,
    ) -> tuple[Rows, sparse.csc_array, np.ndarray]:
        """The pieces of a map's pixels; their exposures, region by piece; each region's people.

        The raster that was fitted shares out the counts' own exposures, as it did then. So the
        total of an area's pixels is its fitted total. Any other raster is taken as it is, but that
        its people still have their area's expected cases a head.
        """
        from .population import residents, sharing  # slow to import

        assert pixels.split is not None
        split, shapes = pixels.split(), sharing.outlines(self.data.geometry)
        people = sharing.by_region(self.data.geometry, grid, split, regions, population, density)
        exposures, are_expected = people, self.data.outcome.quantity.measure == RELATIVE_RISK
        if are_expected or residents.has_totals(population, density, shapes, self.fitted.totals):
            exposures = people @ sparse.diags_array(self._exposure_a_person(split.pieces))
        inhabited = np.unique(exposures.nonzero()[1])
        totals = (people if are_expected else exposures).sum(axis=1)
        return split.pieces.take(inhabited), sparse.csc_array(exposures[:, inhabited]), totals

    def _exposure_a_person(self, rows: Rows) -> np.ndarray:
        """In each row's area, at its time. An unknown exposure takes the usual figure."""
        area = rows.indices["area"]
        times, step = np.unique(rows.indices.get("time", 0 * area), return_inverse=True)
        exposure = History(self.data).exposure(times).reshape(-1, len(times))
        ratios = exposure / self.fitted.totals[:, None]
        return np.where(np.isnan(ratios), np.nanmedian(ratios), ratios)[area, step]

    def _smaller_areas(self, table: pd.DataFrame, at: Held, ahead: int | None) -> Rows:
        from .population import sharing  # slow to import

        data, column = self.data, str(self.data.time_column)
        pieces, time = sharing.listed(data.geometry, table, data.named_columns), None
        coords: dict[str, Coordinate] = {"row": row_labels(table)}
        coords["area"] = "row", plain(data.graph.ids)[pieces.area]
        if data.time_axis is not None and has_column(table.columns, column):
            cells = time_cells(table, column)
            codes, distinct = pd.factorize(cells, use_na_sentinel=False)
            time = np.array([data.position(str(cells.name), each) for each in distinct])[codes]
            coords["time"] = "row", plain(data.labels_along("time", time))[time]
        rows, when = self._in_areas(pieces, at, ahead, time)
        if when and ahead is None and column not in at:
            warn(f"The rows have no column {column!r}, so they are for {when['at']}.")

        def exposure() -> np.ndarray:
            """Their part of their areas', which no column that they share with those can give."""
            assert self.fitted.column is not None
            return read_people(table, self.fitted.column) * self._exposure_a_person(rows)

        labels = Labels(("row",), coords, {"kind": "rows", **when})
        known = self.fitted.column is not None and has_column(table.columns, self.fitted.column)
        return replace(rows, labels=labels, exposure=exposure if known else None)

    def _in_areas(
        self, pieces: Pieces, at: Held, ahead: int | None, time: np.ndarray | None = None
    ) -> tuple[Rows, dict[str, str]]:
        """New pieces as rows, with their areas' covariates; and the ``attrs`` that name their time.

        That is the one in ``at``, or so many steps ``ahead``, or else the last that has a count.
        """
        cells, when, column = {"area": pieces.area}, {}, str(self.data.time_column)
        wholes = self.data.rows
        if self.data.time_axis is not None or ahead is not None:
            if time is None:
                time = np.full(len(pieces.area), self._time(at, ahead))
                when = {"at": f"{column} = {self.data.labels_along('time', time)[-1]}"}
            cells["time"] = time
        whole = self.data.number(cells)
        if (later := whole < 0).any():
            steps = int(cells["time"].max()) + 1 - self.data.length
            ahead_of = pieces.area * steps + cells["time"] - self.data.length
            whole = np.where(later, len(wholes) + ahead_of, whole)
            wholes = wholes.followed_by(self.data.later(None, steps))
        coarse = [name for name in wholes.columns if name not in self.fitted.table]
        rows = pieces.rows(np.arange(len(whole)), replace(wholes, columns=coarse, own=False), whole)
        return rows.holding({name: level for name, level in at.items() if name != column}), when

    def _time(self, at: Held, ahead: int | None) -> int:
        if ahead is not None:
            self.data.later(None, 1)  # which refuses data that have no times
            return self.data.length - 1 + whole_number("ahead", ahead, 1)
        if (column := str(self.data.time_column)) in at:
            return self.data.position(column, at[column])
        return int(self.data.rows.indices["time"][self.data.outcome.observed].max())
