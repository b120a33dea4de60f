"""How much the Laplace approximation misses of sums, by putting tangents in their place."""

import numpy as np
from scipy.special import softmax

from ..sums import SummedTarget
from ..system import System
from ..whitening import Whitened

_SCORES = np.linspace(-8, 8, 33)


def of_rows(system: System, misfit: np.ndarray) -> float:
    """In its sds, the remainder that 95% of the sums stay under, given their mean squares."""
    assert system.gaps is not None
    is_sum = np.diff(system.gaps.shares.indptr)[system.gaps.which] > 1
    return float(np.sqrt(np.quantile(misfit[is_sum].clip(0), 0.95))) if is_sum.any() else 0.0


def of_slopes(given: Whitened) -> float:
    """In its sds, the largest error in the mean or the sd of a slope on the pieces' covariates.

    A spread of rates raises a total whichever way the slope goes. So its density may have a long
    tail or a second mode, where no draw goes. It is followed far out, along its own regression.
    """
    system, target, worst = given.system, given.target, 0.0
    assert isinstance(target, SummedTarget)
    for column in system.slopes_within:
        unit = np.zeros(system.size)
        unit[system.sparsity.place[column]] = 1
        direction = given.root.transposed_latents(unit)
        direction /= np.linalg.norm(direction)
        points = [target.evaluate(score * direction) for score in _SCORES]
        missed = np.nan_to_num([each.logp - each.linear.logp for each in points], nan=-np.inf)
        weights = softmax(missed - _SCORES**2 / 2)
        mean = weights @ _SCORES
        worst = max(worst, abs(mean), abs(np.sqrt(weights @ (_SCORES - mean) ** 2) - 1))
    return float(worst)
