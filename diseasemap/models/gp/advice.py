"""Whether the data decide a field's range, and whether its knots are enough."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.stats import ks_2samp

from ...data_schemas import DataError, Locations, Observations
from ...data_schemas.messages import Message
from ..checks import Check
from ..variogram import SiteSummary, semivariogram
from .kernels import JITTER
from .placed import PlacedField

LEAST_SHARE_KEPT = 0.8
_WIDEST_INTERVAL = 15  # as the ratio of its ends


def range_check(
    name: str, sites: Locations, km: np.ndarray, prior: np.ndarray, penalised: bool = False
) -> Check:
    """A ``penalised`` prior spans every plausible range, so one that is left open is no fault."""
    spacing = np.median(KDTree(sites.cartesian_km).query(sites.cartesian_km, 2)[0][:, 1])
    extent, (low, middle, high) = sites.extent_km()[1], np.quantile(km, [0.025, 0.5, 0.975])
    problem = ""
    if np.mean(km < spacing) > 0.25:
        problem = f"it may be shorter than the usual gap between sites, {spacing:.3g} km"
    elif np.mean(km > 0.75 * extent) > 0.4:
        problem = f"it may be as long as the whole survey, {extent:,.0f} km"
    elif high > _WIDEST_INTERVAL * low:
        problem = f"the data leave it open by a factor of {high / low:,.0f}"
    elif (
        ks_2samp(km, prior, method="asymp").statistic < 0.15
        and np.log(km).std() > 0.8 * np.log(prior).std()
    ):
        problem = "its posterior looks like its prior"
    message = f"The range, {name}, is {middle:,.4g} km (95% interval {low:,.4g} to {high:,.4g})."
    if problem and penalised:
        message += f" It is not pinned down, which the intervals allow for: {problem}."
    elif problem:
        message += f" The prior decides it more than the data do: {problem}."
    remedy = Message('Refit with `priors="pc"`, and compare.')
    return Check("range", penalised or not problem, message, remedy, advice=True)


def share_kept(
    field: PlacedField, interpolation: sparse.csr_array, decay: np.ndarray
) -> np.ndarray:
    """Between nodes, an interpolated field has this share of its variance, for each decay."""
    pairs = sparse.coo_array(interpolation.T @ interpolation / interpolation.shape[0])
    apart = field.support.pair_distances(pairs.row, pairs.col, chordal=field.kernel.chordal)
    return np.array([pairs.data @ field.kernel.correlation(each * apart) for each in decay])


def spacing_check(field: PlacedField, interpolation: sparse.csr_array, km: np.ndarray) -> Check:
    range_km = float(np.median(km))
    (kept,) = share_kept(field, interpolation, np.array([3 / range_km]))
    return Check(
        "spacing",
        bool(kept >= LEAST_SHARE_KEPT),
        f"At the fitted range of {range_km:,.4g} km, interpolation from {len(field.support):,} "
        f"nodes keeps {kept:.0%} of the field's variance.",
        Message(
            "Under {:.0%}, the range is too short for their spacing, so the map is smoother "
            "than the field. The pixels' intervals allow for that. For more detail, give "
            "`counts.over` a smaller `spacing_km=`.",
            LEAST_SHARE_KEPT,
        ),
        advice=True,
    )


def knots_check(
    field: PlacedField,
    survey: Observations,
    design: np.ndarray,
    km: np.ndarray,
    overdispersed: bool,
) -> Check:
    """Too few knots stretch the fitted range, which flatters them. So where the counts are not
    explained, the range of the data's own variogram is tried too."""
    knots, kernel = field.support, field.kernel
    among, across = (knots.distances(to, chordal=kernel.chordal) for to in (None, survey.sites))

    def share(range_km: float) -> float:
        inner, cross = (kernel.correlation(3 / range_km * each) for each in (among, across))
        solved = np.linalg.solve(inner + JITTER * np.eye(len(knots)), cross)
        return float(np.sum(cross * solved, axis=0).mean())

    kept = share(float(np.median(km)))
    message = f"The {len(knots)} knots keep {kept:.0%} of the field's variance at the sites"
    if overdispersed and (reach := _variogram_range_km(survey, design)) < np.median(km):
        kept = share(reach)
        message += f" given the fitted range, but {kept:.0%} given the variogram's {reach:,.4g} km"
    return Check(
        "knots",
        kept >= LEAST_SHARE_KEPT,
        f"{message}.",
        f"Under {LEAST_SHARE_KEPT:.0%}, maps are too smooth and too sure.",
        advice=True,
    )


def _variogram_range_km(survey: Observations, design: np.ndarray) -> float:
    sites = SiteSummary.of(survey, design)
    try:
        return semivariogram(sites.locations, sites.residuals()).range_km
    except DataError:  # too few pairs of sites
        return np.inf
