"""A prior that holds whatever a covariate's origin and unit."""

from ..tensors import Tensor
from .from_pymc import as_prior
from .named import Prior


class Standardised(Prior):
    """A prior for standardised covariates, such as ``Standardised(Normal(0, sd=1))``.

    On a slope it is per sd of the covariate, or per step if that has only two values. On the
    intercept it is at the covariates' means. Every default prior on these is of this kind, so
    that no covariate's origin or unit matters. Results are still on the covariates' own scales.

    Under the Gaussian and lognormal families it is also in sds of the outcome, or of its logarithm,
    and so it applies to every sd too. An intercept's is then measured from the outcome's mean.
    """

    def __init__(self, prior: Prior | Tensor) -> None:
        self.prior = as_prior("Standardised", prior)
        self._parameters = self.prior._parameters

    def dist(self) -> Tensor:
        return self.prior.dist()

    def __repr__(self) -> str:
        return f"Standardised({self.prior})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Standardised) and other.prior == self.prior

    __hash__ = Prior.__hash__
