"""Summaries of labelled draws."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..data_schemas.rows import Labels
from ..fitting.deferred import blocks
from ..fitting.draws import SAMPLE
from ..prediction.summaries import Summariser


def summarise(draws: xr.DataArray, level: float = 0.95) -> xr.Dataset:
    """The mean, median, sd and equal-tailed interval of each element."""
    over = [dim for dim in SAMPLE if dim in draws.dims]
    cells = draws.isel(dict.fromkeys(over, 0), drop=True)
    summariser = Summariser.of(None, level)
    count = int(np.prod([draws.sizes[dim] for dim in over]))
    values = draws.transpose(..., *over).to_numpy().reshape(cells.size, count)
    values = summariser(values.astype(np.result_type(values, 1.0), copy=False))
    dims = cells.dims
    labels = Labels(dims, {dim: cells[dim] for dim in dims}, {})
    return summariser.painted(values, labels, None).drop_vars(dims).assign_coords(cells.coords)


def transformed(draws: xr.DataArray, rule: Callable[[xr.DataArray], xr.DataArray]) -> xr.DataArray:
    """A function of each draw, with no second copy of them all while it is worked out."""
    draws, count = draws.transpose(*SAMPLE, ...), draws.sizes["draw"]
    values = np.empty(draws.shape)
    for part in blocks(count, draws.size // count):
        values[:, part] = rule(draws.isel(draw=part).compute()).to_numpy()
    return draws.copy(deep=False, data=values)


def summary_table(draws: Mapping[str, xr.DataArray], index: str, level: float) -> pd.DataFrame:
    """One row of summaries for each named scalar."""
    rows = {name: summarise(each, level).to_dataarray().to_pandas() for name, each in draws.items()}
    columns = ["mean", "median", "sd", "lower", "upper"]
    return pd.DataFrame(rows, index=columns).T.rename_axis(index)
