"""A likelihood as the engine wants it: of an eta that lies near 0, and spreads by about 1.

The engine's steps and tolerances suit the logit scale, and would not suit grams or seconds.
"""

from dataclasses import dataclass

import numpy as np

from ...data_schemas import Outcome
from ..building.effects import Effect
from ..building.scale import Scale, in_every_row
from ..draws import Draws
from ..tensors import Tensor
from .densities import Density
from .likelihood import Likelihood


def standardised(likelihood: Likelihood, eta: Effect) -> tuple[Likelihood, Effect]:
    """The same model of the data, as a likelihood and its predictor."""
    parts, stretch = list(likelihood.by_outcome(len(eta.offset))), np.ones(len(eta.offset))
    if all(part.scale == Scale() for part, _ in parts):
        return likelihood, eta
    for part, mine in parts:
        eta += in_every_row(-part.scale.zero(part.inputs), len(mine)) * (mine * 1.0)
        stretch[mine] = part.scale.stretch
    return likelihood.with_parts([_standard(part) for part, _ in parts]), eta * (1 / stretch)


def _standard(likelihood: Likelihood) -> Likelihood:
    scale = likelihood.scale
    inputs = {**likelihood.inputs, "eta_origin": scale.origin, "eta_unit": scale.stretch}
    return _Standard(likelihood.family, inputs)


@dataclass(frozen=True)
class _StandardDensity(Density):
    """The origin and the unit are inputs, so that one compilation serves all."""

    own: Density
    times: str | None

    def logp(self, y: Tensor, eta: Tensor, exposure: Tensor, **inputs: Tensor) -> Tensor:
        scale = Scale(inputs.pop("eta_origin"), inputs.pop("eta_unit"), self.times)
        return self.own.logp(y, scale.own(eta, inputs), exposure, **inputs)

    def censored_logp(
        self, candidates: Tensor, eta: Tensor, exposure: Tensor, **inputs: Tensor
    ) -> Tensor:
        scale = Scale(inputs.pop("eta_origin"), inputs.pop("eta_unit"), self.times)
        return self.own.censored_logp(candidates, scale.own(eta, inputs), exposure, **inputs)


class _Standard(Likelihood):
    @property
    def density(self) -> Density:
        return _StandardDensity(self.family.distribution, super().density, self.scale.times)

    def guess(self, rows: Outcome) -> np.ndarray:
        return (super().guess(rows) - self.scale.origin) / self.scale.stretch

    def own_eta(self, eta: np.ndarray, draws: Draws) -> np.ndarray:
        origin = draws[self.scale.zero(self.inputs)].reshape(*eta.shape[:2], 1)
        return np.asarray(origin + self.scale.stretch * eta)
