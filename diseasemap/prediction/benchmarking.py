"""Make a survey's smoothed map agree with its national estimate."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from ..data_schemas import DataError, SampleSurvey
from ..data_schemas.messages import Message
from ..fitting import Fit
from .row_draws import Stored, fitted, weights_by


def benchmarked(fit: Fit, draws: int | None) -> Stored:
    """The areas' prevalences, with all their odds multiplied by one factor.

    Their weighted mean then has the overall direct estimate as its posterior mean. It keeps its
    uncertainty, which it would lose if each draw were made to agree.
    """
    sample = fit.model.data
    if not isinstance(sample, SampleSurvey):
        raise DataError(Message("`benchmark=` is for a model of a `dm.SampleSurvey`."))
    target = sample.direct(overall=True)["estimate"].item()
    if not 1e-12 < target < 1 - 1e-12:
        raise DataError(f"The overall estimate is {target:.0f}, which no smoothed map can match.")
    own = fitted(fit, draws)
    logits, whole_map = logit(own.values), weights_by(np.zeros(len(own), int), sample.weights)

    def shifted(shift: float) -> Stored:
        return replace(own, values=expit(logits + shift))

    return shifted(brentq(lambda by: shifted(by).add_up(whole_map).means.mean() - target, -50, 50))
