"""The change of variables from z, which is nearly standard normal, to the latent vector x.

Gaussian sites with weights W and linear term b stand in for the likelihood. With
P = Q + A'WA = L L', c = L^-1 A'b, and U an orthonormal basis of L^-1 C' for constraints C x = 0,

    u = (I - U U')(z + c),    x = L^-T u,    and U'z is a spare standard normal.

The map is linear and one to one for any W and b, so the density of (theta, z) is exact. The
sites decide only how close it is to a product with a standard normal. For the sampler, z is
first bent to the skewness of the private effects: see ``target.py``.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .. import interrupts
from .compiled import kernel
from .density import Prepared
from .linalg.root import Root
from .sites import GaussianSites, Quadratics, secant
from .sums import Position, Shear, SummedTarget
from .system import System, ThetaValues
from .target import Target, bends_for, evaluate

_MOST_MOVES = 2
_TRUSTED_MOVE = 3.0  # of eta from a site's centre


class Whitening:
    """The maps for every theta, given the sites."""

    def __init__(self, system: System, sites: GaussianSites) -> None:
        self.system, self.sites, self._concave = system, sites, system.likelihood.concave
        self.sparsity = system.sparsity
        if sites.tangent is not None:
            self.sparsity = self.sparsity.with_values(sites.tangent.values)

    @cached_property
    def _fixed(self) -> tuple[Prepared, Quadratics]:
        density = self.system.density.given(())
        return density, self.sites.quadratics(density, self._concave)

    def likelihood(self, parameters: Sequence) -> tuple[Prepared, Quadratics]:
        if not parameters:
            return self._fixed
        density = self.system.density.given(parameters)
        return density, self.sites.quadratics(density, self._concave)

    def under(self, setting: ThetaValues) -> "Whitened | None":
        """None where the prior is zero or the algebra overflows."""
        interrupts.check()  # every stage of a fit comes here often
        if not math.isfinite(setting.log_prior):
            return None
        try:
            whitened = Whitened(self, setting)
            for _ in range(0 if self.sites.cavities is None else _MOST_MOVES):
                if (moved := whitened.better_sites()) is None:
                    break
                whitened = Whitened(Whitening(self.system, moved), setting)
        except np.linalg.LinAlgError:
            return None
        return whitened if math.isfinite(whitened.log_marginal) else None

    def each(self, thetas: np.ndarray) -> Iterator["Whitened | None"]:
        return map(self.under, self.system.settings(thetas))

    def at(self, theta: np.ndarray) -> "Whitened | None":
        return next(self.each(theta[None]))

    def log_marginals(self, thetas: np.ndarray) -> np.ndarray:
        return np.array([c.guarded_log_marginal() if c else -np.inf for c in self.each(thetas)])

    def given(self, theta: np.ndarray) -> "Whitened":
        """The map at a theta that is known to have one."""
        whitened = self.at(theta)
        assert whitened is not None
        return whitened


class Whitened:
    """The map at one theta.

    Attributes
    ----------
    log_marginal
        The log posterior density of theta if the sites were the likelihood.
    """

    def __init__(self, whitening: Whitening, setting: ThetaValues) -> None:
        self.system = system = whitening.system
        self.setting, self.theta, self.sites = setting, setting.theta, whitening.sites
        self.offset = system.offset(setting, self.sites.tangent)
        scales, log_prior = setting.scales, setting.log_prior
        values, log_det_q, projection = system.precision(setting.of_priors)
        self.density, self.quadratics = whitening.likelihood(setting.of_likelihood)
        self._level_prior = values[:0] if system.levels is None else values[system.levels.positions]
        self.root = Root(whitening.sparsity, values, scales, projection, self.quadratics.weight)
        linear, at_zero = _about_zero(*self.quadratics[:4], self.offset)
        self._centre = self.root.transposed(linear)
        self._constant = log_prior + log_det_q / 2 - self.root.log_det
        self.log_marginal = self._constant + self._centre @ self._centre / 2 + at_zero

    @cached_property
    def shear(self) -> Shear | None:
        """None unless the observations are sums."""
        system, setting, tangent = self.system, self.setting, self.sites.tangent
        if system.gaps is None or tangent is None:
            return None
        return Shear(
            system.gaps,
            tangent,
            system.sparsity.place,
            setting.scales,
            setting.coefficients,
            self.quadratics.weight,
            system.levels,
            self._level_prior,
        )

    @cached_property
    def target(self) -> Target | SummedTarget:
        root, (*_, weight, third) = self.root.map, self.quadratics
        likelihood = self.system.likelihood
        is_bent = math.isinf(likelihood.ceiling) and not likelihood.quadratic
        bends = bends_for(root, third if is_bent else np.zeros(len(third)))
        linear = Target(
            root, self.density, self._centre, self.offset, weight, bends, self._constant
        )
        return linear if self.shear is None else SummedTarget(linear, self.root, self.shear)

    def latent(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and eta, if z is not bent, and any sums are their tangents."""
        x, a = self.root.apply(z + self._centre)
        return x, a + self.offset

    @cached_property
    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """The means of x and eta if the sites were the likelihood."""
        return self.latent(np.zeros(self.system.size))

    @property
    def mean_eta(self) -> np.ndarray:
        return self.mean[1]

    @cached_property
    def mean_slope(self) -> np.ndarray:
        """The sites' slopes at the mean of eta."""
        return self.quadratics.slope_at(self.mean_eta)

    @cached_property
    def towards_total(self) -> np.ndarray:
        """The direction of z in which the weighted total of eta grows."""
        return self.root.transposed(self.quadratics.weight)

    def evaluate(self, z: np.ndarray) -> Position:
        target = self.target
        return evaluate(target, z) if isinstance(target, Target) else target.evaluate(z)

    def below_ceiling(self, z: np.ndarray) -> np.ndarray:
        """A point near z at which no row's eta is above what the likelihood allows."""
        ceiling = self.system.likelihood.ceiling
        for _ in range(10 * len(self.offset)):
            excess = self.latent(z)[1] - ceiling
            if excess.max() < 0:
                break
            uphill = self.root.transposed((excess == excess.max()).astype(float))
            z = z - uphill * (excess.max() / (uphill @ uphill) + 0.3 / np.linalg.norm(uphill))
        return z

    def cavities(self, sd: np.ndarray) -> Quadratics:
        """What is left of each eta's log density, which has this sd, without its own site."""
        mean, weight = self.mean_eta, np.maximum(sd**-2 - self.quadratics.weight, 0)
        return Quadratics(mean, 0 * mean, -self.mean_slope, weight, 0 * mean)

    def better_sites(self) -> GaussianSites | None:
        """Sites with new cavities, if the cubic error of ours at the mean of eta is worth the cost.

        As a negative binomial's size grows, a term that was shrunk away can take over its job.
        """
        move = np.clip(self.mean_eta - self.quadratics.centre, -1, 1)
        if (self.quadratics.weight * move) @ (move * np.abs(move)) < 2:
            return None
        sd = np.sqrt(np.maximum(self.root.variances(), 1e-12))
        cavities, tangent = self.cavities(sd), self.sites.tangent
        return GaussianSites(self.mean_eta, np.minimum(sd, 1), cavities=cavities, tangent=tangent)

    def guarded_log_marginal(self) -> float:
        """``log_marginal``, with the true likelihood in place of sites that cannot be trusted."""
        return self.log_marginal + (0 if self.is_trusted else self._shortfall())

    @property
    def is_trusted(self) -> bool:
        return self.system.likelihood.concave and not self._has_strayed()

    def _has_strayed(self) -> bool:
        """Whether a likelihood's own parameters have let eta run far from the sites.

        A tiny negative binomial size flattens them, and their tops would then make a false mode.
        """
        if not self.system.density.random or self.system.likelihood.quadratic:
            return False
        return bool(np.abs(self.mean_eta - self.quadratics.centre).max() > _TRUSTED_MOVE)

    def _shortfall(self) -> float:
        """How far the likelihood at the mean of eta falls short of what the sites promise.

        A test's accuracy can move eta far from where they were fitted.
        """
        (centre, _, _, weight, _), spread = self.quadratics, self.sites.spread
        there, d = secant(self.density, self.mean_eta, spread)[0], self.mean_eta - centre
        here, slope, *_ = secant(self.density, centre, spread)
        return np.nan_to_num(np.sum(there - here - d * (slope - weight * d / 2)), nan=-np.inf)


@kernel
def _about_zero(
    centre: np.ndarray, level: np.ndarray, slope: np.ndarray, weight: np.ndarray, offset: np.ndarray
) -> tuple[np.ndarray, float]:
    """The quadratics' slopes, and their sum, where x is zero."""
    linear, total = np.empty(len(centre)), 0.0
    for i in range(len(centre)):
        gap = centre[i] - offset[i]
        linear[i] = slope[i] + weight[i] * gap
        total += level[i] - gap * (slope[i] + weight[i] * gap / 2)
    return linear, total
