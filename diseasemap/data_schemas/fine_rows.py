"""New rows within the areas of a panel of sums: a map's pixels, or a table of smaller areas."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from .errors import warn
from .grid import Grid
from .history import History
from .periods.parts import time_cells
from .pieces import Pieces
from .rows import Coordinate, Held, Labels, Rows, Split, owners, plain, row_labels
from .sources import RasterSource
from .validation.columns import has_column
from .validation.options import whole_number

if TYPE_CHECKING:
    from geopandas import GeoSeries

    from .panel import Panel


def pixels(data: "Panel", grid: Grid, at: Held, ahead: int | None) -> Rows:
    """Each is the sum of its parts in the areas. One that lies in none is blank."""
    from .population import sharing  # slow to import

    assert data._pieces is not None
    pieces, shares = sharing.of_pixels(data.geometry, grid, data._pieces)
    parts, when = in_areas(data, pieces, at, ahead)
    split = Split(replace(parts, exhaustive=True, classes=grid._classes - set(at)), shares)
    attrs = {"kind": "grid", "crs": grid.crs.to_wkt(), **when}
    labels = Labels(("y", "x"), {"y": grid.y, "x": grid.x}, attrs, grid)
    if np.isfinite(pieces.people).all():
        exposure = pieces.people * _exposure_a_person(data, parts)[pieces.area]
        image = labels.fold(np.bincount(owners(shares), exposure, shares.shape[0]))
        labels = replace(labels, coords={**labels.coords, "exposure": (labels.dims, image)})
    return replace(
        Rows.of(grid.table(), {}, shares.shape[0]),
        labels=labels,
        exhaustive=True,
        split=lambda: split,
    )


def in_regions(
    data: "Panel",
    grid: Grid,
    pixels: Rows,
    regions: "GeoSeries",
    population: RasterSource,
    density: bool | None,
) -> tuple[Rows, sparse.csc_array]:
    """The pieces of a map's pixels, and their people in each region: region by piece.

    The raster that was fitted shares out the counts' own exposures, as it did then. So the total
    of an area's pixels is its fitted total. Any other raster is taken as it is.
    """
    from .population import residents, sharing  # slow to import

    assert pixels.split is not None and data._pieces is not None
    split, shapes = pixels.split(), sharing.outlines(data.geometry)
    people = sharing.by_region(data.geometry, grid, split, regions, population, density)
    ours = np.bincount(data._pieces.area, data._pieces.people)
    if residents.has_totals(population, density, shapes, ours):
        factor = _exposure_a_person(data, split.pieces)[split.pieces.indices["area"]]
        people = people @ sparse.diags_array(factor)
    inhabited = np.unique(people.nonzero()[1])
    return split.pieces.take(inhabited), sparse.csc_array(people[:, inhabited])


def _exposure_a_person(data: "Panel", rows: Rows) -> np.ndarray:
    """By area, at the time of these rows. One whose exposure is unknown takes the usual figure."""
    assert data._pieces is not None
    time = rows.indices.get("time", np.zeros(1, int))[:1]
    ratios = History(data).exposure(time) / np.bincount(data._pieces.area, data._pieces.people)
    return np.where(np.isnan(ratios), np.nanmedian(ratios), ratios)


def smaller_areas(data: "Panel", table: pd.DataFrame, at: Held, ahead: int | None) -> Rows:
    from .population import sharing  # slow to import

    pieces, time = sharing.listed(data.geometry, table, data.named_columns), None
    coords: dict[str, Coordinate] = {"row": row_labels(table)}
    coords["area"] = "row", plain(data.graph.ids)[pieces.area]
    if data.time_axis is not None and has_column(table.columns, str(data.time_column)):
        cells = time_cells(table, str(data.time_column))
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        time = np.array([data.position(str(cells.name), each) for each in distinct])[codes]
        coords["time"] = "row", plain(data.labels_along("time", time))[time]
    rows, when = in_areas(data, pieces, at, ahead, time)
    if when and ahead is None and data.time_column not in at:
        warn(f"The rows have no column {data.time_column!r}, so they are for {when['at']}.")
    return replace(rows, labels=Labels(("row",), coords, {"kind": "rows", **when}))


def in_areas(
    data: "Panel", pieces: Pieces, at: Held, ahead: int | None, time: np.ndarray | None = None
) -> tuple[Rows, dict[str, str]]:
    """New pieces as rows, with their areas' covariates; and the ``attrs`` that name their time.

    That is the one in ``at``, or so many steps ``ahead``, or else the last that has a count.
    """
    assert data._pieces is not None
    cells, when, column = {"area": pieces.area}, {}, str(data.time_column)
    wholes = data.rows
    if data.time_axis is not None or ahead is not None:
        if time is None:
            time = np.full(len(pieces.area), _time(data, at, ahead))
            when = {"at": f"{column} = {data.labels_along('time', time)[-1]}"}
        cells["time"] = time
    whole = data.number(cells)
    if (later := whole < 0).any():
        steps = int(cells["time"].max()) + 1 - data.length
        ahead_of = pieces.area * steps + cells["time"] - data.length
        whole = np.where(later, len(wholes) + ahead_of, whole)
        wholes = wholes.followed_by(data.later(None, steps))
    coarse = [name for name in wholes.columns if name not in data._pieces.table]
    rows = pieces.rows(np.arange(len(whole)), replace(wholes, columns=coarse, own=False), whole)
    return rows.holding({name: level for name, level in at.items() if name != column}), when


def _time(data: "Panel", at: Held, ahead: int | None) -> int:
    if ahead is not None:
        data.later(None, 1)  # which refuses data that have no times
        return data.length - 1 + whole_number("ahead", ahead, 1)
    if data.time_column in at:
        return data.position(str(data.time_column), at[str(data.time_column)])
    return int(data.rows.indices["time"][data.outcome.observed].max())
