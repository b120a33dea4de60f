"""Summaries of labelled draws."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..fitting.deferred import blocks
from ..fitting.draws import SAMPLE
from ..prediction.summaries import Summariser

SUMMARIES = ["mean", "median", "sd", "lower", "upper"]


def summarise(draws: xr.DataArray, level: float = 0.95) -> xr.Dataset:
    """The mean, median, sd and equal-tailed interval of each element."""
    over = [dim for dim in SAMPLE if dim in draws.dims]
    cells = draws.isel(dict.fromkeys(over, 0), drop=True)
    count = int(np.prod([draws.sizes[dim] for dim in over]))
    values = draws.transpose(..., *over).to_numpy().reshape(cells.size, count)
    found = Summariser.of(None, level).columns(
        values.astype(np.result_type(values, 1.0), copy=False)
    )
    variables = {name: (cells.dims, each.reshape(cells.shape)) for name, each in found.items()}
    return xr.Dataset(variables, cells.coords, {"level": level})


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
    return pd.DataFrame(rows, index=SUMMARIES).T.rename_axis(index)
