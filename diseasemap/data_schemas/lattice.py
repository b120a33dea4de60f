"""Recognise the pixels of a regular grid in a table of their centres."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy.spatial import KDTree

from . import limits
from .errors import DataError
from .io.rasters import Georeference, mask_undeclared
from .messages import Message
from .validation.columns import as_text, is_blank, parse_numbers
from .validation.rows import name_rows

_ROUNDING = 0.2  # of a pixel's side: how far a stated centre may lie from the true one
_REMEDY = Message(
    "Give the `x=`, `y=` and `crs=` in which the grid was laid out, with all their decimals. "
    "For scattered places, pass the table itself to `dm.predict`."
)


def pixels_of(
    table: pd.DataFrame, xy: np.ndarray, crs: CRS
) -> tuple[Georeference, tuple[np.ndarray, np.ndarray]]:
    """The grid that the points lie on, and the (rows, columns) of their pixels."""
    from affine import Affine

    distinct = np.unique(xy, axis=0)
    if len(distinct) < 2:
        raise DataError(Message("A single point does not show a pixel's size. {}", _REMEDY))
    spacing = float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))
    (column, west, dx), (row, north, dy) = _steps(xy[:, 0], spacing), _steps(-xy[:, 1], spacing)
    fitted = np.column_stack([west + dx * column, -(north + dy * row)])
    astray = (abs(xy - fitted) > _ROUNDING * np.array([dx, dy])).any(axis=1)
    cells = np.column_stack([row, column])
    pixels = np.unique(cells, axis=0)
    # Any rounded coordinates lie on some fine grid, but then few of their pixels touch.
    touching = KDTree(pixels).query(pixels, k=2)[0][:, 1] == 1
    if astray.mean() > 0.2 or touching.mean() < 0.25:
        raise DataError(Message("The points do not lie on a regular grid. {}", _REMEDY))
    if astray.any():
        raise DataError(
            Message(
                "The points lie on a regular grid of {:.4g} by {:.4g}, but for {}. Correct their "
                "coordinates, or remove them.",
                dx,
                dy,
                name_rows(table, astray),
            )
        )
    if len(pixels) < len(cells):
        repeated = pd.DataFrame(cells).duplicated()
        raise DataError(
            Message(
                "An earlier row has the same pixel as {}. Keep one row for each pixel, such as "
                "those of one year.",
                name_rows(table, repeated),
            )
        )
    shape = int(row.max()) + 1, int(column.max()) + 1
    limits.check_pixels(shape[0] * shape[1], "Make a grid for each group of nearby points.")
    return Georeference(crs, Affine(dx, 0, west - dx / 2, 0, -dy, dy / 2 - north), shape), (
        row,
        column,
    )


def _steps(values: np.ndarray, spacing: float) -> tuple[np.ndarray, float, float]:
    """Each value's number of steps along an axis, the first position, and a step's length."""
    distinct, which = np.unique(values, return_inverse=True)
    line = np.cumsum(np.diff(distinct, prepend=distinct[0]) > spacing / 4)[which]
    if not line.any():  # a single row or column, whose pixels are taken to be square
        return line, float(values.mean()), spacing
    positions = pd.Series(values).groupby(line).median().to_numpy()
    gaps = np.diff(positions)
    usual = np.quantile(gaps, 0.25, method="lower")
    step = gaps[(gaps > usual / 2) & (gaps < 1.6 * usual)].mean()
    # Counting gap by gap keeps the rounding of the step from adding up along the axis.
    count = np.concatenate([[0], np.cumsum(np.round(gaps / step))]).astype(int)[line]
    step, first = np.polyfit(count, values - positions[0], 1)
    return count, float(positions[0] + first), float(step)


def coded(cells: pd.Series, categorical: bool) -> tuple[np.ndarray, dict[float, Hashable] | None]:
    """A column as numbers, NaN where blank; and if it holds classes, the label of each code."""
    values, unreadable = parse_numbers(cells)
    is_text = cells.dtype.kind not in "iuf" and (
        unreadable.any() or as_text(cells).str.fullmatch("0[0-9]+").any()
    )
    if not (categorical or is_text or cells.dtype.kind == "b" or cells.dtype == "category"):
        mask_undeclared(values, f"The column {cells.name!r}")
        return values, None
    codes, labels = pd.factorize(cells.mask(is_blank(cells)))
    return np.where(codes < 0, np.nan, codes), dict(enumerate(labels.tolist()))
