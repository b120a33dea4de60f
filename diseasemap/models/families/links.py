"""The functions that take a rate, a prevalence or a mean to the linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy.special import logit

from ..tensors import Tensor
from .averaging import IdentityAverage, LogAverage, LogitAverage


@dataclass(frozen=True)
class Link:
    """``average(sd)`` shifts eta so that its inverse is the mean over normal noise of that sd."""

    apply: Callable[[Tensor], Tensor]
    inverse: Callable[[Tensor], Tensor]  # for arrays and tensors alike
    average: Callable[[np.ndarray], Callable[[np.ndarray, slice], np.ndarray]]
    ratio: str  # what the exponential of an effect is


def _expit(eta: Tensor) -> Tensor:
    if hasattr(eta, "owner"):
        return pt.sigmoid(eta)
    with np.errstate(over="ignore"):  # NumPy's exp is vectorised, unlike SciPy's expit
        return 1 / (1 + np.exp(-eta))


def _exp(eta: Tensor) -> Tensor:
    return pt.exp(eta) if hasattr(eta, "owner") else np.exp(eta)


def _same(eta: Tensor) -> Tensor:
    return eta


LINKS = {
    "identity": Link(_same, _same, IdentityAverage, "difference"),
    "log": Link(np.log, _exp, LogAverage, "risk ratio"),
    "logit": Link(logit, _expit, LogitAverage, "odds ratio"),
}
