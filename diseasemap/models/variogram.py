"""The empirical semivariogram of a survey, and its exponential fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from ..data_schemas import DataError, Formula, Locations, Observations
from ..data_schemas.messages import Message

_MAX_SITES = 10_000  # 50 million pairs fix every bin; more sites are thinned at random
_MIN_BINS = 3  # the fit has three parameters


@dataclass(frozen=True, eq=False)
class Variogram:
    """A binned semivariogram and its fit, ``nugget + partial_sill * (1 - exp(-3 d / range_km))``.

    Attributes
    ----------
    table : DataFrame
        A row for each bin that holds a pair: ``distance_km``, ``semivariance`` and ``pairs``.
    nugget, partial_sill : float
        Variances on the logit scale; for counts and durations the log; and for measurements their
        own. The nugget includes sampling noise.
    range_km : float
        The distance at which the fitted correlation falls to 5%.
    """

    table: pd.DataFrame
    nugget: float
    partial_sill: float
    range_km: float

    @property
    def sill(self) -> float:
        """The semivariance of sites that are far apart."""
        return self.nugget + self.partial_sill

    def curve(self, distance_km: ArrayLike) -> np.ndarray:
        """The fitted semivariance at these distances."""
        return self.nugget - self.partial_sill * np.expm1(
            -3 * np.asarray(distance_km) / self.range_km
        )

    def __repr__(self) -> str:
        return (
            f"Variogram(nugget={self.nugget:.3g}, sill={self.sill:.3g}, "
            f"range_km={self.range_km:.3g}, bins={len(self.table)})"
        )


@dataclass(frozen=True, eq=False)
class SiteSummary:
    """A survey reduced to one row for each site where somebody was examined."""

    locations: Locations
    means: np.ndarray  # the prevalence, rate or mean measurement
    linear: np.ndarray  # the same on the scale of a linear predictor
    covariates: np.ndarray  # site means, standardised

    @classmethod
    def of(cls, survey: Observations, design: np.ndarray) -> "SiteSummary":
        rows = survey.outcome

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(survey.site_index[rows.index], values, minlength=len(survey.sites))

        examined = total(rows.exposure)
        seen = np.flatnonzero(examined > 0)
        means = np.empty((len(seen), design.shape[1]))
        for k, column in enumerate(design[rows.index].T):
            means[:, k] = total(column * rows.exposure)[seen] / examined[seen]
        means = means[:, means.std(axis=0) > 1e-12 * np.abs(means).max(axis=0, initial=0)]
        # Rounding removes the last trace of the order in which the rows were added up.
        covariates = np.round((means - means.mean(axis=0)) / means.std(axis=0), 6) + 0.0
        values = np.log(rows.nominal) if rows.family == "weibull" else rows.nominal
        found, size = total(values)[seen], examined[seen]
        linear = found / size
        if not rows.continuous:
            against = size - found + 0.5 if rows.exposure_name == "examined" else size
            linear = np.log((found + 0.5) / against)
        return cls(survey.sites[seen], found / size, linear, covariates)

    def residuals(self) -> np.ndarray:
        """Empirical logits, log rates or means, less their least-squares fit on the covariates."""
        design = np.column_stack([np.ones(len(self.linear)), self.covariates])
        return self.linear - design @ np.linalg.lstsq(design, self.linear)[0]


def variogram(
    survey: Observations,
    *,
    covariates: str | None = None,
    bins: int = 15,
    max_km: float | None = None,
) -> Variogram:
    """Show how the likeness of two sites' prevalences fades with distance, before any model.

    Parameters
    ----------
    survey : PointSurvey, PointCounts or Observations at points
        Rows at one site are pooled into one empirical logit, log rate, mean value or mean log
        duration. A censored value stands at its limit. Of more than 10,000 sites, a fixed random
        10,000 are used.
    covariates : str, optional
        A formula whose least-squares fit is removed first.
    bins : int
        The number of equally wide classes of distance.
    max_km : float, optional
        The longest distance. By default a third of the distance across the survey.

    Returns
    -------
    Variogram
        ``table``, and the exponential fit: ``nugget``, ``sill``, ``range_km``, ``curve(km)``.

    Examples
    --------
    >>> dm.variogram(survey, covariates="elevation").range_km  # doctest: +SKIP
    """
    sites = SiteSummary.of(survey, design_of(survey, covariates))
    return semivariogram(sites.locations, sites.residuals(), bins=bins, max_km=max_km)


def design_of(survey: Observations, covariates: str | None) -> np.ndarray:
    if not isinstance(survey, Observations) or survey.geometry.sites is None:
        raise DataError(
            Message(
                "Expected a `dm.PointSurvey` or `dm.PointCounts`, not a {}.", type(survey).__name__
            )
        )
    return Formula(covariates, survey.table).matrix(survey.table)


def default_reach_km(locations: Locations) -> float:
    """Longer distances join only opposite edges of the map, so they say little."""
    return locations.extent_km()[1] / 3 if len(locations) > 1 else 1.0


def semivariogram(
    locations: Locations, values: np.ndarray, *, bins: int = 15, max_km: float | None = None
) -> Variogram:
    """The semivariogram of any values, one for each location."""
    max_km = default_reach_km(locations) if max_km is None else max_km
    if bins < _MIN_BINS or not 0 < max_km < np.inf:
        raise DataError(
            f"A variogram needs bins >= {_MIN_BINS} and max_km > 0, not {bins} and {max_km}."
        )
    if len(values) > _MAX_SITES:
        kept = np.random.default_rng(0).choice(len(values), _MAX_SITES, replace=False)
        locations, values = locations[kept], values[kept]

    pairs, distance, squares = np.zeros((3, bins))
    for block in np.array_split(np.arange(len(values)), len(values) // 256 + 1):
        later = np.arange(block[0], len(values))
        km = locations[block].distances(locations[later])
        i, j = np.nonzero((km < max_km) & (block[:, None] < later))
        which = np.minimum((km[i, j] * bins / max_km).astype(int), bins - 1)
        pairs += np.bincount(which, minlength=bins)
        distance += np.bincount(which, km[i, j], bins)
        squares += np.bincount(which, (values[block[i]] - values[later[j]]) ** 2, bins)

    used = pairs > 0
    if used.sum() < _MIN_BINS:
        raise DataError(
            f"Only {used.sum()} of {bins} classes of distance up to {max_km:.3g} km hold a pair "
            f"of the {len(values)} sites; a variogram needs {_MIN_BINS}. Raise max_km, or use "
            "more sites."
        )
    table = pd.DataFrame(
        {
            "distance_km": distance[used] / pairs[used],
            "semivariance": squares[used] / (2 * pairs[used]),
            "pairs": pairs[used].astype(int),
        }
    )
    return _fit_exponential(table, max_km)


def _fit_exponential(table: pd.DataFrame, max_km: float) -> Variogram:
    """Least squares with weights pairs / distance², which favour the short distances.

    Given the range the curve is linear in its two variances, so a search over ranges alone
    finds the global optimum.
    """
    km, observed, pairs = table.to_numpy(float).T
    root_weight = np.sqrt(pairs) / np.maximum(km, max_km / 100)
    fits = []
    for range_km in np.geomspace(max(km[0], max_km / 100), 3 * max_km, 400):
        design = np.column_stack([np.ones(len(km)), -np.expm1(-3 * km / range_km)])
        variances, misfit = nnls(design * root_weight[:, None], observed * root_weight)
        fits.append((misfit, *variances, range_km))
    return Variogram(table, *map(float, min(fits)[1:]))
