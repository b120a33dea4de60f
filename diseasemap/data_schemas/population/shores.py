"""Tell a shore from a land border, in the population cells that the regions only partly cover.

At a land border a cell's people live on both sides, and are shared by area. On a shore they all
live inside. The raster shows which it is: beyond a shore, the cells hold nobody.
"""

import geopandas as gpd
import numpy as np
from scipy import ndimage

from ..io.rasters import Georeference
from .zonal import cells_under

FURTHEST = 4  # cells beyond the border that are looked at
_ROUNDING = 1e-4  # of a cell's area


def with_shores_inside(
    counts: np.ndarray, layout: Georeference, regions: gpd.GeoSeries
) -> tuple[np.ndarray, float]:
    """Counts whose shares by area give the regions all of each shore cell; and the gain."""
    land = gpd.GeoSeries([regions.union_all()], crs=regions.crs).explode()
    covered = np.zeros(counts.shape, np.float32)
    for cells, share in cells_under(land, layout):
        covered.ravel()[cells] += share
    shore = _shore_cells(counts > 0, covered)
    raised = counts.copy()
    raised[shore] /= covered[shore]
    return raised, float(counts[shore] @ (1 - covered[shore]))


def _shore_cells(inhabited: np.ndarray, covered: np.ndarray) -> np.ndarray:
    outside = covered < _ROUNDING
    partly = ~outside & (covered < 1 - _ROUNDING)
    # Where much of the land is empty too, it takes more empty cells to show that there is a sea.
    settled = np.mean(inhabited[~outside]) if inhabited[~outside].any() else 1
    reach = min(round(1 / settled), FURTHEST)
    border = partly & _near(outside & inhabited, reach)
    shore = partly & ~border & _near(outside, 1)

    # Nothing shows what lies past the raster's edge, so a stretch along it goes by its two ends.
    along_edge = partly & ~border & ~shore
    along_edge[1:-1, 1:-1] = False
    stretch = ndimage.label(along_edge, np.ones((3, 3)))[0]
    by_the_sea = np.setdiff1d(stretch[_near(shore, 1)], stretch[_near(border, 1)])
    return shore | (along_edge & np.isin(stretch, by_the_sea))


def _near(cells: np.ndarray, reach: int) -> np.ndarray:
    return ndimage.maximum_filter(cells, 2 * reach + 1, mode="constant")
