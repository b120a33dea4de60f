"""Which sites carry the field of the subset model, and how many (Schur et al. 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data_schemas import DataError, Locations, Observations
from ..data_schemas.errors import warn
from ..data_schemas.messages import Message
from .cube import cube_sample, inclusion_probabilities
from .variogram import (
    SiteSummary,
    Variogram,
    default_reach_km,
    design_of,
    semivariogram,
)

_SIZES = (50, 100, 150, 200, 250, 300)
_TOLERANCE = 0.25
_WEIGHT_FLOOR = 0.1  # so that a tile with one site, or with no variance, can still get a knot


@dataclass(frozen=True, eq=False)
class SubsetComparison:
    """The variograms of subsets of the sites, beside that of all of them.

    Attributes
    ----------
    table : DataFrame
        By size: ``nugget``, ``sill``, ``range_km``, the last two as ratios to those of all
        sites (``sill_ratio``, ``range_ratio``), and ``adequate``.
    full : Variogram
        Of all sites.
    subsets : dict of int to Variogram
        Of each subset.
    chosen : int
        The smallest adequate size, or the largest size if none is adequate.
    """

    table: pd.DataFrame
    full: Variogram
    subsets: dict[int, Variogram]
    chosen: int

    def __repr__(self) -> str:
        return f"All sites: {self.full}\n{self.table.round(2)}\nChosen size: {self.chosen}"


def compare_subsets(
    survey: Observations,
    *,
    covariates: str | None = None,
    sizes: Sequence[int] = _SIZES,
    tolerance: float = _TOLERANCE,
    seed: int = 0,
) -> SubsetComparison:
    """Find the fewest knots whose variogram keeps the sill and range of all the sites.

    Parameters
    ----------
    survey : PointSurvey or PointCounts
    covariates : str, optional
        The model's formula. Subsets are balanced on it, and variograms are of its residuals.
    sizes : sequence of int
        Numbers of knots to try. A size above the number of sites means all sites.
    tolerance : float
        A subset is adequate if its sill and range are within this fraction of the full ones.
    seed : int
        Each subset is the one that ``dm.Knots(size, seed=seed)`` draws.

    Returns
    -------
    SubsetComparison

    Examples
    --------
    >>> m = dm.compare_subsets(survey, covariates="elevation").chosen  # doctest: +SKIP
    """
    if len(sizes) == 0 or any(size != int(size) or size < 10 for size in sizes):
        raise DataError(f"sizes must be whole numbers of 10 or more, not {list(sizes)}.")
    if not tolerance > 0:
        raise DataError(f"tolerance must be a positive fraction such as 0.25, not {tolerance}.")
    return _compare(SiteSummary.of(survey, design_of(survey, covariates)), sizes, tolerance, seed)


def choose_knots(
    survey: Observations, design: np.ndarray, m: int | None, seed: int | None
) -> Locations:
    """Draw ``m`` sites, balanced on the design and favouring places where prevalence varies.

    ``m=None`` takes the size from the comparison of variograms.
    """
    if m is not None and m < 2:
        raise DataError(f"A field needs at least 2 knots, not {m}.")
    if m is not None and m >= len(survey.sites):
        return survey.sites
    sites = SiteSummary.of(survey, design)
    if m is None and len(sites.locations) <= _SIZES[0]:
        return sites.locations
    if m is None:
        comparison = _compare(sites, _SIZES, _TOLERANCE, seed)
        m = comparison.chosen
        if not comparison.table["adequate"].any():
            warn(
                Message(
                    "No subset of up to {} sites keeps the variogram's sill and range; {} "
                    "knots are used. See `dm.compare_subsets`, or use `field=dm.Vecchia()`.",
                    m,
                    m,
                ),
            )
    return sites.locations[_draw(sites, m, seed)]


def _draw(sites: SiteSummary, m: int, seed: int | None) -> np.ndarray:
    probabilities = inclusion_probabilities(_site_weights(sites), m)
    return cube_sample(probabilities, sites.covariates, np.random.default_rng(seed))


def _site_weights(sites: SiteSummary) -> np.ndarray:
    """The variance of prevalence in each site's tile, over the variance among all sites."""
    prevalence = pd.Series(sites.means)
    ratio = prevalence.groupby(_tiles(sites.locations)).transform("var") / prevalence.var()
    return ratio.fillna(0).clip(lower=_WEIGHT_FLOOR).to_numpy()


def _tiles(locations: Locations) -> np.ndarray:
    """Number 15 equal tiles over the sites: five along the longer side, by three."""
    x, y = locations.xy.T
    if locations.geographic:
        # Longitudes are measured from the middle of the survey, which may cross the date line.
        turns = np.exp(1j * np.radians(x))
        x = np.degrees(np.angle(turns * turns.mean().conj())) * np.cos(np.radians(y.mean()))

    def cut(values: np.ndarray, parts: int) -> np.ndarray:
        return np.digitize(values, np.linspace(values.min(), values.max(), parts + 1)[1:-1])

    long, short = (x, y) if np.ptp(x) >= np.ptp(y) else (y, x)
    return 3 * cut(long, 5) + cut(short, 3)


def _compare(
    sites: SiteSummary, sizes: Sequence[int], tolerance: float, seed: int | None
) -> SubsetComparison:
    residuals, reach = sites.residuals(), default_reach_km(sites.locations)
    full = semivariogram(sites.locations, residuals, max_km=reach)
    subsets = {}
    for size in sorted({min(int(size), len(residuals)) for size in sizes}):
        drawn = _draw(sites, size, seed)
        subsets[size] = semivariogram(sites.locations[drawn], residuals[drawn], max_km=reach)

    table = pd.DataFrame(
        [(fit.nugget, fit.sill, fit.range_km) for fit in subsets.values()],
        index=pd.Index(list(subsets), name="size"),
        columns=["nugget", "sill", "range_km"],
    )
    table["sill_ratio"] = table["sill"] / full.sill
    table["range_ratio"] = table["range_km"] / full.range_km
    table["adequate"] = ((table[["sill_ratio", "range_ratio"]] - 1).abs() <= tolerance).all(axis=1)
    chosen = table["adequate"].idxmax() if table["adequate"].any() else table.index[-1]
    return SubsetComparison(table, full, subsets, int(chosen))
