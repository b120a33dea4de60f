"""Users' files, turned into validated, labelled, immutable data."""

from . import limits
from .counts import AreaCounts
from .data import Data
from .errors import DataError, DataWarning
from .formula.design import Formula
from .grid import Grid
from .io.maps import as_map, as_polygons, read_map
from .io.rasters import read_raster
from .io.tables import as_table, read_table
from .joint import DATA_CLASSES
from .limits import check_dense_sites, check_pixels
from .locations import Locations
from .neighbours import Neighbours
from .observations import Observations
from .outcome import Outcome
from .points import PointCounts, PointSurvey
from .rows import Rows
from .samples.sample import SampleSurvey
from .standardise import expected_counts
from .validation.columns import find_column

__all__ = [
    "DATA_CLASSES",
    "AreaCounts",
    "Data",
    "DataError",
    "DataWarning",
    "Formula",
    "Grid",
    "Locations",
    "Neighbours",
    "Observations",
    "Outcome",
    "PointCounts",
    "PointSurvey",
    "Rows",
    "SampleSurvey",
    "as_map",
    "as_polygons",
    "as_table",
    "check_dense_sites",
    "check_pixels",
    "expected_counts",
    "find_column",
    "limits",
    "read_map",
    "read_raster",
    "read_table",
]
