"""Corrects the approximation away from the highest mode, which is where its sites were fitted.

The sites are fitted again at a few values of theta that span the posterior. Each such anchor
serves the draws near it, and says by how much the log marginal density there was wrong.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ...parallel import Workers
from ..sites import GaussianSites
from ..system import System
from ..whitening import Whitened, Whitening
from .exploration import Exploration, explore_again
from .propagation import Tilted, match_moments, relinearised, tilted

_MOST_UPDATES, _TOLERANCE = 8, 0.03  # in sds
_MOST_ROUNDS = 2  # of further anchors
_FURTHER = 1.25, 1.5  # than the anchor with the largest correction
_MUCH_REWEIGHTING = 0.3  # beyond it, the posterior may reach where few points were explored
MOST_REWEIGHTING = 1.0  # that passes the check


class Anchor(NamedTuple):
    """``sd`` and ``skewness`` are those of each row's eta."""

    theta: np.ndarray
    sites: GaussianSites
    sd: np.ndarray
    skewness: np.ndarray
    log_mass: float  # the rows' own, summed
    correction: float  # to the log marginal density


class Anchored(NamedTuple):
    """The explored points, each with its anchor and the correction to its log density."""

    anchors: list[Anchor]
    nearest: np.ndarray
    corrections: np.ndarray
    weights: np.ndarray  # corrected
    reweighting: float  # the sd of what the latest anchors changed in the log density


def corrected(
    exploration: Exploration, workers: Workers, rng: np.random.Generator
) -> tuple[Exploration, Anchored]:
    """With the anchors' weights; if those differ much, with more points, anchors and a proposal."""
    anchored = _anchor(exploration, workers, [])
    for much in _MUCH_REWEIGHTING, MOST_REWEIGHTING:  # the second is a last try before failing
        if not much < anchored.reweighting < np.inf:
            break
        more = explore_again(exploration, anchored.weights, workers, rng)
        for _ in range(_MOST_ROUNDS):
            anchored = _anchor(more, workers, anchored.anchors)
            if not _MUCH_REWEIGHTING < anchored.reweighting < np.inf:
                break
        proposal = exploration.proposal.fitted(more.points, anchored.weights).widened(0.05)
        exploration = replace(more, proposal=proposal)
    log_density = exploration.log_density + anchored.corrections
    return replace(exploration, weights=anchored.weights, log_density=log_density), anchored


def uncorrected(exploration: Exploration) -> Anchored:
    """For a quadratic likelihood, whose sites are exact at every theta."""
    sites, zeros = exploration.sites, np.zeros(len(exploration.points))
    rows = np.zeros(len(sites.centre))
    anchor = Anchor(exploration.modes.means[0], sites, rows, rows, 0.0, 0.0)
    return Anchored([anchor], zeros.astype(int), zeros, exploration.weights, 0.0)


def _anchor(exploration: Exploration, workers: Workers, earlier: list[Anchor]) -> Anchored:
    # Distances are between normal scores, so that a short tail counts as much as a long one.
    warp = exploration.proposal.warp
    scores = warp.to_scores(exploration.points)[0]

    def places_of(anchors: list[Anchor]) -> np.ndarray:
        return warp.to_scores(np.array([each.theta for each in anchors]))[0]

    def corrections(anchors: list[Anchor]) -> np.ndarray:
        """At every point. NaN if an anchor failed, or too few points have weight to part them."""
        known = np.array([each.correction for each in anchors])
        with suppress(np.linalg.LinAlgError):
            if np.isfinite(known).all():
                smooth = RBFInterpolator(places_of(anchors), known, kernel="cubic", degree=1)
                return np.clip(smooth(scores), known.min(), known.max())
        return np.full(len(scores), np.nan)

    before = np.nan_to_num(corrections(earlier)) if earlier else np.zeros(len(scores))
    thetas = _spread_out(exploration, before, earlier) if scores.size else scores
    anchors = [*earlier, *workers.map(_fit, [(exploration.sites, theta) for theta in thetas])]
    nearest = np.square(scores[:, None] - places_of(anchors)).sum(axis=2).argmin(axis=1)
    if not scores.size or np.isnan(latest := corrections(anchors)).any():
        unsettled = np.inf if scores.size else 0.0
        return Anchored(anchors, nearest, np.zeros(len(scores)), exploration.weights, unsettled)
    weights, change = softmax(np.log(exploration.weights) + latest), latest - before
    spread = np.sqrt(weights @ (change - weights @ change) ** 2)
    return Anchored(anchors, nearest, latest, weights, float(spread))


def _spread_out(
    exploration: Exploration, corrections: np.ndarray, earlier: list[Anchor]
) -> np.ndarray:
    """New anchors: the modes at first, then each time the point that those so far serve worst.

    A point is also far from an anchor if their corrections differ.
    """
    points, warp = exploration.points, exploration.proposal.warp
    weights = softmax(np.log(exploration.weights) + corrections)
    places = np.column_stack([warp.to_scores(points)[0], corrections])
    if earlier:
        beyond = _beyond(exploration, earlier)
        thetas, old = list(points[beyond]), np.array([each.theta for each in earlier])
        known = np.column_stack([warp.to_scores(old)[0], [each.correction for each in earlier]])
        known = np.vstack([known, places[beyond]])
    else:
        modes = exploration.modes.means[exploration.mode_shares(points, weights) > 1e-3]
        thetas, known = list(modes), np.pad(warp.to_scores(modes)[0], [(0, 0), (0, 1)])
    gaps, worth = cdist(places, known).min(axis=1), np.minimum(weights, weights.mean()) ** 0.2
    for _ in range(2 * points.shape[1] + 3):
        worst = np.argmax(gaps * worth)
        thetas.append(points[worst])
        gaps = np.minimum(gaps, np.linalg.norm(places - places[worst], axis=1))
    return np.array(thetas)


def _beyond(exploration: Exploration, earlier: list[Anchor]) -> np.ndarray:
    """Points past the largest correction, where a tail may be far heavier than it first seemed."""
    points, weights = exploration.points, exploration.weights
    centre, top = weights @ points, max(earlier, key=lambda anchor: anchor.correction).theta
    sd = np.sqrt(weights @ (points - centre) ** 2) + 1e-9
    further = centre + np.outer(_FURTHER, top - centre)
    gaps = cdist(further / sd, points / sd) + np.where(weights > 1e-12, 0, np.inf)
    nearest = np.unique(gaps.argmin(axis=1))
    taken = np.array([anchor.theta for anchor in earlier])
    return nearest[cdist(points[nearest] / sd, taken / sd).min(axis=1) > 0.01]


def _shift_of_total(given: Whitened, rows: Tilted) -> float:
    """In its sds. Errors that are too small to see in any row can add up there."""
    direction = given.towards_total
    pull = given.root.transposed(rows.shift / rows.sd)
    return float(abs(direction @ pull) / np.linalg.norm(direction))


def _fit(system: System, task: tuple[GaussianSites, np.ndarray]) -> Anchor:
    sites, theta = task
    with np.errstate(all="ignore"):
        given = Whitening(system, sites).given(theta)
        before, rows = given.guarded_log_marginal(), tilted(given)
        for _ in range(_MOST_UPDATES):
            updated, mismatch = match_moments(given, rows)
            updated, turned = relinearised(given, updated)
            if max(mismatch, turned) < _TOLERANCE and _shift_of_total(given, rows) < _TOLERANCE:
                break
            if not (moved := Whitening(system, updated.plain).at(theta)):
                break
            sites, given, rows = updated, moved, tilted(moved)
    log_mass = rows.log_mass.sum()
    correction = given.log_marginal + log_mass - before
    return Anchor(theta, sites, rows.sd, rows.skewness, log_mass, correction)
