"""Where a measurement's linear predictor lies, and how far it spreads."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy import sparse

from ..tensors import Tensor
from .effects import Effect, Latent


@dataclass(frozen=True)
class Scale:
    """``eta = origin + unit * standardised eta``. Default priors are for the standardised one.

    Attributes
    ----------
    unit
        None if effects have a size of their own, as the logarithms of ratios do.
    times
        A parameter of the family that multiplies the origin, such as a Weibull's shape.
    has_noise
        Whether the family adds normal noise to eta in each row, as an effect by row would.
    """

    origin: float = 0.0
    unit: float | None = None
    times: str | None = None
    has_noise: bool = False

    @property
    def stretch(self) -> float:
        return 1.0 if self.unit is None else self.unit

    def zero(self, parameters: Mapping[str, Tensor]) -> Tensor:
        """The eta that is 0 once it is standardised."""
        return self.origin if self.times is None else self.origin * parameters[self.times]

    def own(self, standardised: Tensor, parameters: Mapping[str, Tensor]) -> Tensor:
        return self.zero(parameters) + self.stretch * standardised


def in_every_row(value: Tensor, rows: int) -> Effect:
    """A number, or a scalar function of the hyperparameters, as an effect."""
    if not hasattr(value, "owner"):
        return Effect.known(np.full(rows, value))
    return Effect.of(
        value + pt.zeros(rows), Latent(value, None), sparse.csr_array(np.ones((rows, 1)))
    )
