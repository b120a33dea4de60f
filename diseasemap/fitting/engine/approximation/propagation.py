"""Fits the Gaussian sites at one theta: Newton's method, then moment matching.

The second stage is expectation propagation. It gives each row the quadratic under which eta has
the mean and variance that it would have under the row's true likelihood, and so corrects the
Laplace approximation for skewness.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..sites import GaussianSites, Quadratics, moments, secant
from ..system import System
from ..whitening import Whitened, Whitening

_REACH = 6.0  # of the midpoint rule, in sds either way
_DAMPING = 0.8
_PAIRS = 16  # of draws, over which a sum is linearised
_ROW_SD = 0.3  # a tangent's move on the log scale is judged as if against this


class Tilted(NamedTuple):
    """Each row's eta, were its own site replaced by its true likelihood."""

    sd: np.ndarray  # before that
    shift: np.ndarray  # of the mean, in sds
    ratio: np.ndarray  # of the variances
    skewness: np.ndarray
    log_mass: np.ndarray  # what the log marginal density would gain


def first_guess(system: System) -> GaussianSites:
    centre = system.likelihood.guess(system.rows)
    sites = _inside(system, centre, np.full(len(centre), 0.01))
    return sites if system.gaps is None else replace(sites, tangent=system.gaps.flat())


def refine(
    system: System, sites: GaussianSites, theta: np.ndarray, roughly: bool = False
) -> GaussianSites:
    """Sites that suit this theta; or the last usable ones on the way there."""
    if system.likelihood.quadratic:  # any sites are then the likelihood itself
        return sites
    ceiling = system.likelihood.ceiling
    current = Whitening(system, sites).at(theta)
    if current is None:
        return sites
    moved = np.abs(current.mean_eta - current.quadratics.centre).max()
    matching = bool(np.ndim(sites.extra_weight)) and moved < 1  # from afar, it diverges
    for step in range(50):
        mean = current.mean_eta
        if not matching and np.abs(mean - sites.centre).max() > 0.05 and step < 30:
            centre = np.minimum(mean, (sites.centre + ceiling) / 2)
            centre = np.clip(centre, sites.centre - 1, sites.centre + 1)
            proposal, error = _inside(system, centre, sites.spread), np.inf
        else:
            matching = True
            proposal, error = match_moments(current, tilted(current))
        proposal, turned = relinearised(current, proposal)
        error = max(error, turned)
        following = Whitening(system, proposal.plain).at(theta)
        if following is None:
            break
        sites, current = proposal, following
        if error < (0.1 if roughly else 0.01):
            break
    return sites


def relinearised(current: Whitened, sites: GaussianSites) -> tuple[GaussianSites, float]:
    """These sites, with any sums linearised over the current draws; and how far that moved them."""
    gaps, shear, old = current.system.gaps, current.shear, current.sites.tangent
    if gaps is None or shear is None or old is None:
        return sites, 0.0
    # The same deviates every time, so that the iteration has a fixed point.
    deviates = np.random.default_rng(0).standard_normal((current.system.size, _PAIRS))
    noise = current.root.apply(deviates)[0]
    inputs = shear.inputs(current.mean[0][:, None] + np.hstack([noise, -noise]))
    new = gaps.towards(old, inputs, _DAMPING)
    moved = np.sqrt(np.mean((new(inputs) - old(inputs)) ** 2))
    return replace(sites, tangent=new), float(moved / _ROW_SD)


def tilted(given: Whitened) -> Tilted:
    mean, sd = given.mean_eta, np.sqrt(np.maximum(given.root.variances(), 1e-12))
    top = np.minimum(_REACH, (given.system.likelihood.ceiling - mean) / sd)
    bottom = np.minimum(top, 0) - _REACH
    count = 16 if sd.max() < 0.8 and top.min() > 4 else 32
    scores = bottom + (top - bottom) * ((np.arange(count)[:, None] + 0.5) / count)
    eta = mean + sd * scores
    sites = given.quadratics  # which are taken out of each eta's normal density
    rest = Quadratics(mean, -sites(mean), -given.mean_slope, sd**-2 - sites.weight, sites.third)
    log_sum, shift, ratio, third = moments(given.density(eta)[0], eta, scores, rest)
    log_mass = log_sum + np.log((top - bottom) / count / np.sqrt(2 * np.pi))
    ratio = np.maximum(ratio, 1e-4)
    return Tilted(sd, shift, ratio, third / (ratio * np.sqrt(ratio)), log_mass)


def _inside(system: System, centre: np.ndarray, spread: np.ndarray) -> GaussianSites:
    """Sites that evaluate the likelihood only where it is positive."""
    ceiling = system.likelihood.ceiling
    centre = np.minimum(centre, ceiling - spread / 2)
    return GaussianSites(centre, np.minimum(spread, np.minimum(1, (ceiling - centre) / 2)))


def match_moments(current: Whitened, rows: Tilted) -> tuple[GaussianSites, float]:
    """One damped update of every row, and the typical mismatch before it, in sds."""
    system, mean, (sd, shift, ratio, *_) = current.system, current.mean_eta, rows
    ratio = np.clip(ratio, 0.25, 4)
    ratio[np.abs(shift) > 3] = 1  # arrive first: a row that narrows on the way never gets there

    slope, weight = current.mean_slope, current.quadratics.weight
    follows = system.density.random and np.isinf(system.likelihood.ceiling)
    cavities = current.cavities(sd) if follows else None
    change = np.maximum(_DAMPING * (1 / ratio - 1) / sd**2, -0.9 * weight)
    slope, weight = slope + (_DAMPING / sd + change * sd) * shift, weight + change

    moved = _inside(system, mean, sd)
    slope = slope - weight * (moved.centre - mean)
    _, local_slope, local_weight, _ = secant(current.density, moved.centre, moved.spread)
    matched = GaussianSites(
        moved.centre, moved.spread, slope - local_slope, weight - local_weight, cavities
    )
    return matched, float(np.sqrt(np.mean(shift**2 + (change * sd**2) ** 2)))
