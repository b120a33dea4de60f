"""Names for the forms in which users give tables, maps, rasters and graphs."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyproj import CRS
from scipy.sparse import sparray, spmatrix

if TYPE_CHECKING:  # these are slow to import
    from geopandas import GeoDataFrame, GeoSeries
    from shapely import Geometry
    from xarray import DataArray, Dataset

type FilePath = str | PathLike[str]
type CRSLike = CRS | str | int
type TableSource = pd.DataFrame | Mapping[str, ArrayLike] | FilePath
type MapSource = GeoDataFrame | GeoSeries | Geometry | pd.DataFrame | FilePath
type RasterSource = DataArray | Dataset | FilePath
type EdgeSource = TableSource | Iterable[Sequence[Hashable]]
type Matrix = pd.DataFrame | np.ndarray | sparray | spmatrix | Sequence[Sequence[float]]
