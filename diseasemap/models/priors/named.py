"""The priors that are a distribution and its numbers."""

from numbers import Real

import numpy as np
import pymc as pm

from ...data_schemas import DataError
from ...data_schemas.messages import Message
from ..tensors import Tensor
from . import complexity, lkj

_POWER_OF_SD = {"sd": 1, "variance": 2, "precision": -2}


class Prior:
    """A distribution for one parameter; ``type(prior)(**prior.parameters)`` rebuilds it."""

    _support = (0.0, np.inf)
    _has_mean = True  # or else the mean of a posterior's draws never settles

    def __init__(self, **parameters: float) -> None:
        for name, value in parameters.items():
            signed = name in ("mean", "lower", "upper")
            if not isinstance(value, Real) or not np.isfinite(value) or not (signed or value > 0):
                raise DataError(
                    Message(
                        "{}: {} must be a {} number, not {!r}. For anything else, pass a "
                        "`pm.X.dist(...)`.",
                        type(self).__name__,
                        name,
                        "finite" if signed else "positive",
                        value,
                    )
                )
        self._parameters = {name: float(value) for name, value in parameters.items()}

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that define the prior, by the keywords that they were given under."""
        return dict(self._parameters)

    def dist(self) -> Tensor:
        """The same prior as an unnamed PyMC distribution."""
        raise NotImplementedError

    def __repr__(self) -> str:
        numbers = ", ".join(f"{name}={value:.6g}" for name, value in self._parameters.items())
        return f"{type(self).__name__}({numbers})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other._parameters == self._parameters

    def __hash__(self) -> int:
        return hash(repr(self))

    def _one_of(self, unnamed: tuple[float, ...], **options: float | None) -> dict[str, float]:
        given = {name: value for name, value in options.items() if value is not None}
        if unnamed or len(given) != 1:
            raise DataError(
                f"{type(self).__name__} needs exactly one of {', '.join(f'{n}=' for n in options)}"
                ", by name: a bare number means one thing in BUGS and another in R."
            )
        return given

    def _sd(self) -> float:
        (form,) = self._parameters.keys() & _POWER_OF_SD.keys()
        return self._parameters[form] ** (1 / _POWER_OF_SD[form])


class Normal(Prior):
    """A normal prior, such as ``Normal(0, sd=10)``; or give ``variance=`` or ``precision=``."""

    _support = (-np.inf, np.inf)

    def __init__(
        self,
        mean: float = 0,
        *unnamed: float,
        sd: float | None = None,
        variance: float | None = None,
        precision: float | None = None,
    ) -> None:
        spread = self._one_of(unnamed, sd=sd, variance=variance, precision=precision)
        super().__init__(mean=mean, **spread)

    def dist(self) -> Tensor:
        return pm.Normal.dist(self._parameters["mean"], self._sd())


class LogNormal(Normal):
    """A prior whose natural logarithm is normal, such as ``LogNormal(-3, sd=1)``."""

    _support = (0.0, np.inf)

    def dist(self) -> Tensor:
        return pm.LogNormal.dist(self._parameters["mean"], self._sd())


class HalfNormal(Prior):
    """The positive half of a normal centred on zero, such as ``HalfNormal(sd=1)``."""

    def __init__(
        self,
        *unnamed: float,
        sd: float | None = None,
        variance: float | None = None,
        precision: float | None = None,
    ) -> None:
        super().__init__(**self._one_of(unnamed, sd=sd, variance=variance, precision=precision))

    def dist(self) -> Tensor:
        return pm.HalfNormal.dist(self._sd())


class Gamma(Prior):
    """A gamma prior with mean shape / rate, such as ``Gamma(0.5, rate=0.0005)``."""

    def __init__(
        self, shape: float, *unnamed: float, rate: float | None = None, scale: float | None = None
    ) -> None:
        super().__init__(shape=shape, **self._one_of(unnamed, rate=rate, scale=scale))

    def dist(self) -> Tensor:
        given = self._parameters
        return pm.Gamma.dist(given["shape"], given.get("rate") or 1 / given["scale"])


class InverseGamma(Prior):
    """The inverse of ``Gamma(shape, rate=scale)``, such as ``InverseGamma(2.01, scale=1.01)``."""

    def __init__(self, shape: float, scale: float) -> None:
        super().__init__(shape=shape, scale=scale)

    def dist(self) -> Tensor:
        return pm.InverseGamma.dist(self._parameters["shape"], self._parameters["scale"])


class Exponential(Prior):
    """An exponential prior with mean 1 / rate, such as ``Exponential(rate=4.6)``."""

    def __init__(self, rate: float) -> None:
        super().__init__(rate=rate)

    def dist(self) -> Tensor:
        return pm.Exponential.dist(self._parameters["rate"])


class Beta(Prior):
    """A prior on (0, 1) with mean alpha / (alpha + beta), such as ``Beta(80, 20)``."""

    _support = (0.0, 1.0)

    def __init__(self, alpha: float, beta: float) -> None:
        super().__init__(alpha=alpha, beta=beta)

    def dist(self) -> Tensor:
        return pm.Beta.dist(**self._parameters)


class Uniform(Prior):
    """A uniform prior, such as ``Uniform(0, 1)``."""

    def __init__(self, lower: float, upper: float) -> None:
        super().__init__(lower=lower, upper=upper)
        self._support = (lower, upper)
        if lower >= upper:
            raise DataError(f"Uniform: lower ({lower}) must be less than upper ({upper}).")

    def dist(self) -> Tensor:
        return pm.Uniform.dist(**self._parameters)


class Flat(Prior):
    """The improper flat prior, ``Flat()``, for intercepts and slopes. It cannot be drawn from."""

    _support = (-np.inf, np.inf)

    def __init__(self) -> None:
        super().__init__()

    def dist(self) -> Tensor:
        return pm.Flat.dist()


class PCSize(Prior):
    """The penalised-complexity prior for a negative binomial's size, such as ``PCSize(rate=7)``.

    The distance from the Poisson, sqrt(2 (log size - digamma size)), is exponential.
    """

    _has_mean = False

    def __init__(self, rate: float = 7) -> None:
        super().__init__(rate=rate)

    def dist(self) -> Tensor:
        return complexity.size_distribution(self._parameters["rate"])


class PCMixing(Prior):
    """The penalised-complexity prior for BYM2's mixing, with P(mixing < below) = probability.

    It depends on the graph, so it serves only as ``priors={"mixing": PCMixing(0.5, 2 / 3)}``.

    It is not INLA's ``"pc"`` prior. Here the stated probability holds exactly. INLA renormalises
    after setting the rate, so on North Carolina 2/3 becomes 0.765; its default is (0.5, 0.5).
    """

    def __init__(self, below: float = 0.5, probability: float = 2 / 3) -> None:
        super().__init__(below=below, probability=probability)
        if max(below, probability) >= 1:
            raise DataError("PCMixing: below and probability must lie between 0 and 1.")

    def dist(self, variances: np.ndarray | None = None) -> Tensor:
        if variances is None:
            raise DataError(
                Message('PCMixing is a prior for the "mixing" of `spatial="bym2"` only.')
            )
        return complexity.mixing_distribution(variances, **self._parameters)


class LKJ(Prior):
    """Lewandowski, Kurowicka and Joe's prior for the ``correlation`` of `terms.Correlated`.

    ``LKJ(1)`` is uniform over correlation matrices, and a larger eta favours weak correlations.
    """

    _support = (-1.0, 1.0)

    def __init__(self, eta: float = 1) -> None:
        super().__init__(eta=eta)

    def dist(self, variables: int | None = None) -> Tensor:
        if variables is None:
            raise DataError(
                Message("LKJ is a prior for the correlations of `dm.terms.Correlated` only.")
            )
        return lkj.partial_correlations(self._parameters["eta"], variables)
