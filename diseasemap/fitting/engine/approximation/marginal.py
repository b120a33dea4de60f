"""The approximate log marginal density of theta, and its gradient.

By Fisher's identity, the gradient is that of the expected log density of theta, x and the sites,
while the distribution of x is held. That needs x's covariance only where the precision has
entries, which one selected inverse gives, however many hyperparameters there are.
"""

import numpy as np

from ...parallel import Workers
from ..compiled import kernel, unsigned
from ..sites import GaussianSites, Quadratics
from ..system import System, ThetaValues
from ..whitening import Whitened, Whitening

_NUDGE = 1e-5
_WORTH_INVERSE = 3  # hyperparameters, below which a factorisation for each is as quick
_WORTH_SHARING, _MOST_TASKS = 5, 8  # points; and the tasks that they are cut into


def log_marginals(workers: Workers, sites: GaussianSites, thetas: np.ndarray) -> np.ndarray:
    parts = np.array_split(thetas, int(np.clip(len(thetas) // 16, 2, _MOST_TASKS)))
    return np.concatenate([*workers.map(_log_marginals, [(sites, part) for part in parts])])


def _log_marginals(system: System, task: tuple[GaussianSites, np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        return Whitening(system, task[0]).log_marginals(task[1])


class Marginal:
    """The workers, if there are any, share out the values at several points."""

    def __init__(
        self, system: System, sites: GaussianSites, workers: Workers | None = None
    ) -> None:
        self._system, self._whitening, self._workers = system, Whitening(system, sites), workers
        self._last: Whitened | None = None

    def values(self, thetas: np.ndarray) -> np.ndarray:
        if self._workers is None or len(thetas) < _WORTH_SHARING:
            return self._whitening.log_marginals(thetas)
        return log_marginals(self._workers, self._whitening.sites, thetas)

    def __call__(self, theta: np.ndarray) -> float:
        if self._last is None or not np.array_equal(self._last.theta, theta):
            self._last = self._whitening.at(theta.copy())
        return self._last.guarded_log_marginal() if self._last else -np.inf

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        value, given, system = self(theta), self._last, self._system
        plain = given and given.is_trusted and not system.sparsity.design.projected
        if given and plain and len(theta) >= _WORTH_INVERSE:
            slopes = by_selected_inverse(given)
        else:
            slopes = (self.values(theta + 10 * _NUDGE * np.eye(len(theta))) - value) / (10 * _NUDGE)
        return np.where(np.isfinite(slopes), slopes, 0)


def by_selected_inverse(given: Whitened) -> np.ndarray:
    system, here, sites, (x, eta) = given.system, given.setting, given.quadratics, given.mean
    slope = given.mean_slope
    spread = given.root.spread(x, slope, sites.weight)

    def of_prior(k: int, parameters: np.ndarray) -> float:
        entries, log_det, _ = system.varying[k].precision(*parameters.tolist())
        return (log_det - entries @ squares[k]) / 2

    def of_sites(moved: Quadratics) -> float:
        return moved(eta).sum() - moved.weight @ spread.rows / 2

    def gain(there: ThetaValues) -> float:
        total = there.log_prior - here.log_prior + spread.by_scale @ (there.scales - here.scales)
        if here.coefficients:
            total += slope @ (system.offset(there, given.sites.tangent) - given.offset)
        for k, (new, old) in enumerate(zip(there.of_priors, here.of_priors, strict=True)):
            total += of_prior(k, new) - priors_here[k] if (new != old).any() else 0
        if not all(map(np.array_equal, there.of_likelihood, here.of_likelihood)):
            moved = Whitening(system, given.sites).likelihood(there.of_likelihood)[1]
            total += of_sites(moved) - of_sites(sites)
        return total

    squares = [_squares(each.pattern, each.positions, spread.entries, x) for each in system.varying]
    priors_here = [of_prior(k, parameters) for k, parameters in enumerate(here.of_priors)]
    nudged = system.settings(here.theta + _NUDGE * np.eye(len(here.theta)))
    return np.array([gain(there) for there in nudged]) / _NUDGE


@kernel
def _squares(
    pattern: np.ndarray, positions: np.ndarray, covariance: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """What each entry of one triangle of a precision multiplies in the expected x'Qx."""
    result, i, j = np.empty(len(positions)), pattern[0], pattern[1]
    for k in range(len(i)):
        product = covariance[positions[k]] + mean[unsigned(i[k])] * mean[unsigned(j[k])]
        result[k] = product if i[k] == j[k] else 2 * product
    return result
