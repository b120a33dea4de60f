"""The record that every example returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from html import escape
from pathlib import Path

import geopandas as gpd
import pandas as pd
import xarray as xr

from ..data_schemas import AreaCounts, Grid, Neighbours, Observations, SampleSurvey


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dataset:
    """An example data set, with whatever is needed to map it. Parts it lacks are None.

    Attributes
    ----------
    title : str
        What the data are. It starts with "Simulated" if they are.
    data : PointSurvey, PointCounts, Observations, AreaCounts or SampleSurvey
        Ready to be given to a model. For several outcomes, a dict of them.
    table : pandas.DataFrame
        The table that ``data`` was made from.
    polygons : geopandas.GeoDataFrame
        The areas, or the districts of a point survey. The first column holds their ids.
    graph : Neighbours
        Which areas are neighbours.
    grid : Grid
        Covariates at the pixels where a point model can predict.
    population : xarray.DataArray
        People per pixel.
    truth : xarray.Dataset
        What a simulation was drawn from, under the names that the posterior uses.
    files : mapping of str to pathlib.Path
        The downloaded files, untouched, by name.
    source, licence, credit : str
        Where the data come from, on what terms, and whom to cite.
    """

    title: str
    data: Observations | AreaCounts | SampleSurvey
    table: pd.DataFrame
    polygons: gpd.GeoDataFrame | None = None
    graph: Neighbours | None = None
    grid: Grid | None = None
    population: xr.DataArray | None = None
    truth: xr.Dataset | None = None
    files: Mapping[str, Path] = field(default_factory=dict)
    source: str
    licence: str
    credit: str

    def _facts(self) -> dict[str, str]:
        values = {part.name: getattr(self, part.name) for part in fields(self)}
        parts = [
            f".{name}"
            for name, value in values.items()
            if not isinstance(value, str | None) and (name != "files" or value)
        ]
        return {
            "Table": f"{len(self.table):,} rows of {', '.join(self.table.columns)}",
            "Holds": ", ".join(parts),
            "Source": self.source,
            "Licence": self.licence,
            "Credit": self.credit,
        }

    def __repr__(self) -> str:
        return "\n".join([self.title, *(f"  {k}: {v}" for k, v in self._facts().items())])

    def _repr_html_(self) -> str:
        items = "".join(f"<li><b>{k}:</b> {escape(v)}</li>" for k, v in self._facts().items())
        return f"<p><b>{escape(self.title)}</b></p><ul>{items}</ul>"
