"""The base of every family."""

import re
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...data_schemas import Data, Outcome
from ..building.parameters import Parameters
from ..building.scope import Scope
from ..building.specification import Specification
from ..checks import Check, Evidence
from ..draws import Draws
from ..tensors import Tensor
from . import derived
from .links import LINKS


@dataclass(frozen=True, repr=False)
class Family(Specification):
    """How a count depends on the linear predictor ``eta``, which excludes the log exposure.

    A subclass needs only `distribution`, and `parameters` if it has any. That is the one
    statement of the density: the PyMC model, the sampler and the criteria all take theirs from it,
    and predictions are of its mean. If PyMC has no formula for that mean, override `mean`.

    Attributes
    ----------
    link : {"log", "logit"}
    bounded : bool
        Whether the exposure is a number of trials, which the count cannot exceed.
    concave : bool
        Whether the log likelihood is known to be concave in eta, which saves a little time.

    Examples
    --------
    >>> import diseasemap as dm, numpy as np, pymc as pm
    >>> class Geometric(dm.families.Family):
    ...     @staticmethod
    ...     def distribution(eta, exposure):
    ...         return pm.NegativeBinomial.dist(mu=exposure * np.exp(eta), alpha=1)
    >>> model = dm.compose(dm.datasets.north_carolina_sids().data, family=Geometric())
    """

    link: ClassVar[str] = "log"
    bounded: ClassVar[bool] = False
    concave: ClassVar[bool] = False
    _ceiling: ClassVar[float] = np.inf  # eta must stay below this
    _exposures: ClassVar[derived.Exposures] = derived.Exposures()  # `_on` sets the data's

    def __init_subclass__(cls) -> None:
        """The closed forms that a user's family inherits do not hold for another distribution."""
        if "distribution" in vars(cls) and not _is_ours(cls):
            if _is_ours(cls.mean):
                cls.mean = Family._derived_mean  # type: ignore[method-assign]
            if _is_ours(cls.simulate):
                cls.simulate = Family.simulate  # type: ignore[method-assign]

    def parameters(self, scope: Scope) -> dict[str, Any]:
        """The further arguments of `distribution`: numbers, or ``scope.parameter(name, prior)``."""
        return {}

    @staticmethod
    def distribution(eta: Tensor, exposure: Tensor, **parameters: Tensor) -> Tensor:
        """The distribution of the count, as a ``pm.X.dist(...)``."""
        raise NotImplementedError("A family needs a static method, distribution(eta, exposure).")

    def mean(self, eta: Any, **parameters: Any) -> Any:
        """What is predicted: the mean count for one unit of exposure. For arrays and tensors."""
        return LINKS[self.link].inverse(eta)

    def simulate(
        self, eta: Any, exposure: Any, rng: np.random.Generator, **parameters: Any
    ) -> np.ndarray:
        """Counts, for arrays that broadcast."""
        return derived.simulate(self.distribution, eta, exposure, parameters, rng)

    def _derived_mean(self, eta: Any, **parameters: Any) -> Any:
        return self._mean_at(eta, self._exposures.typical, parameters)

    @property
    def _derives_mean(self) -> bool:
        return type(self).mean is Family._derived_mean

    def _mean_at(self, eta: Any, exposure: Any, parameters: Mapping[str, Any]) -> Any:
        """`mean`, in rows of this exposure. That matters if, as with a hurdle, twice the exposure
        does not bring twice the count."""
        if not self._derives_mean:
            return self.mean(eta, **parameters)
        # What is predicted is the truth, which a perfect test would find.
        tested = (k for k in ("sensitivity", "specificity") if getattr(self, k, None) is not None)
        perfect = dict.fromkeys(tested, 1.0)
        try:
            return derived.mean(self.distribution, eta, exposure, {**parameters, **perfect})
        except NotImplementedError:  # `Likelihood.observe` has checked that this is right
            return LINKS[self.link].inverse(eta)

    @property
    def _name(self) -> str:
        return re.sub("(?<!^)(?=[A-Z])", "_", type(self).__name__).lower()

    def _on(self, data: Data) -> tuple["Family", Outcome]:
        """The form of the family that suits these data, and their observations."""
        rows, family = data.as_trials() if self.bounded else data.as_counts(), self
        if self._derives_mean:
            family = copy(self)
            vars(family)["_exposures"] = derived.Exposures.of(data, rows)
        return family, rows

    def _scope(self, data: Data, outcome: Outcome, parameters: Parameters) -> Scope:
        """What the terms are handed, when they are built on the rows of ``data``."""
        return Scope(data, parameters, bounded=self.bounded and self.link == "logit")

    def _is_concave(self, inputs: Mapping[str, Any]) -> bool:
        return self.concave

    def _seen(self, mean: Any, inputs: Mapping[str, Any]) -> Any:
        """The mean of what is counted, which an imperfect test makes another than the true one."""
        return mean

    def _equation(self, exposure: str, rate: str, inputs: Mapping[str, Any]) -> str:
        arguments = [f"{exposure}, {rate}" if self.bounded else f"{exposure} * {rate}", *inputs]
        return f"y ~ {type(self).__name__}({', '.join(arguments)})"

    def _methods(self, inputs: Mapping[str, Any]) -> str:
        return ""

    def _checks(self, inputs: Mapping[str, Any], evidence: Evidence) -> Iterator[Check]:
        yield from ()

    def _doubts(self, inputs: Mapping[str, Any], draws: Draws) -> list[str]:
        """Reasons not to trust a prediction, which come with each one."""
        return []


def _is_ours(definition: Any) -> bool:
    return bool(definition.__module__.startswith("diseasemap."))
