"""Estimates pooled over squares, for data whose sites cannot all be shown."""

from itertools import count

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

from ...fitting import Fit
from ...fitting.diagnostics.failures import failure_of
from .._burden import Burden
from ..disclosure import AllWithheldError, Withheld, is_few
from ._draw import Layer
from ._frame import Frame
from ._layers import points_of
from ._scales import Scale

CAPTION = "The estimate over the surveyed sites in each square that has five or more people"
_MOST_ACROSS, _SHOWN = 20, 0.9  # squares; and the share of the people that they should hold


def squares(fit: Fit, burden: Burden) -> Layer:
    """The smallest squares of a round size in which nearly everybody has enough company."""
    model, withheld = fit.model, Withheld(fit.model.data)
    assert model.data.geometry.sites is not None
    sites = points_of(model.data.geometry.sites)
    xy = shapely.get_coordinates(Frame.around(sites).place(sites).to_numpy())
    xy, rows = xy[burden.cells["place"]], model.outcome.index[burden.cells.index]
    extent = np.ptp(xy, axis=0).max() or 1.0
    powers = count(int(np.floor(np.log10(extent / _MOST_ACROSS))))
    for side in (step * 10.0**power for power in powers for step in (1, 2, 5)):
        corners, square = np.unique(np.floor(xy / side), axis=0, return_inverse=True)
        people = withheld.people(square, rows)
        shown = ~is_few(people)
        enough = side * _MOST_ACROSS >= extent and people[shown].sum() >= _SHOWN * people.sum()
        if enough or side > extent:
            break
    if not shown.any():
        raise AllWithheldError
    means = burden.rates_by(square)[1].mean(axis=0)[shown]
    boxes = shapely.box(*(side * corners[shown]).T, *(side * (corners[shown] + 1)).T)
    shapes, scale = gpd.GeoSeries(boxes, crs=sites.crs), Scale.of_model(fit.model, means)
    return Layer(xr.DataArray(means, dims="square"), shapes, sites.crs, scale, failure_of(fit))
