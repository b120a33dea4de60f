"""A family's log density. It does not depend on any model, so one compilation serves all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data_schemas import Outcome
from ..tensors import Tensor
from .tails import Tails, between


def candidates(rows: Outcome) -> np.ndarray:
    """For each row, a column that says what it may be.

    For a count those are its possible values, padded with negative numbers. For a measurement
    they are its two bounds.
    """
    if rows.continuous:
        return np.stack([rows.lower, rows.y])
    counts = rows.lower + np.arange((rows.y - rows.lower).max() + 1)[:, None]
    return np.where(counts <= rows.y, counts, -1.0)


@dataclass(frozen=True)
class Density:
    """That of counts."""

    distribution: Callable[..., Tensor]

    def logp(self, y: Tensor, eta: Tensor, exposure: Tensor, **inputs: Tensor) -> Tensor:
        return pm.logp(self.distribution(eta, exposure, **inputs), y)

    def censored_logp(
        self, candidates: Tensor, eta: Tensor, exposure: Tensor, **inputs: Tensor
    ) -> Tensor:
        """The log probability that each count is among its column of ``candidates``."""
        # A mixture's density does not broadcast its parameters to its value.
        wide = eta[..., None, :] + pt.zeros_like(candidates)
        each = self.logp(pt.abs(candidates), wide, exposure, **inputs)
        return pt.logsumexp(each + pt.where(candidates < 0, -1e300, 0), axis=-2)


@dataclass(frozen=True)
class ContinuousDensity(Density):
    """That of measurements. ``capped`` says whether any censored row has an upper bound."""

    log_tails: Callable[..., Tails]
    capped: bool

    def censored_logp(
        self, candidates: Tensor, eta: Tensor, exposure: Tensor, **inputs: Tensor
    ) -> Tensor:
        """The log probability between each row's bounds; or the log density, where they agree."""
        lower, upper = candidates[0], candidates[1]
        has_lower, has_upper = lower > -np.inf, upper < np.inf
        low, high = pt.where(has_lower, lower, upper), pt.where(has_upper, upper, lower)
        at_low = self.log_tails(low, eta, exposure, **inputs)
        censored = at_low.above
        if self.capped:  # which survival data seldom are, and their density is then much quicker
            at_high = self.log_tails(high, eta, exposure, **inputs)
            inside = pt.where(has_lower, between(at_low, at_high, low < high), at_high.below)
            censored = pt.where(has_upper, inside, censored)
        return pt.where(lower < upper, censored, self.logp(low, eta, exposure, **inputs))
