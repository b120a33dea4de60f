"""A user's ``pm.X.dist(...)`` as a prior."""

import inspect

import numpy as np
import pymc as pm
from pymc.distributions import continuous
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.variable import TensorVariable

from ...data_schemas import DataError
from ...data_schemas.messages import Message
from ..tensors import Tensor, value_of
from .named import Prior

STANDARD = {
    name: family
    for name in continuous.__all__
    if getattr(family := getattr(pm, name), "rv_type", None) and name != "Interpolated"
}
# PyMC keeps a scale where its users type a rate.
_RATES = {("Gamma", "scale"): "beta", ("Exponential", "mu"): "lam"}


class PyMCPrior(Prior):
    """It prints as it was typed."""

    def __init__(self, distribution: Tensor) -> None:
        super().__init__()
        self._distribution = distribution

    def dist(self) -> Tensor:
        return self._distribution

    def __repr__(self) -> str:
        return _printed(self._distribution)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PyMCPrior) and repr(other) == repr(self)

    __hash__ = Prior.__hash__


def as_prior(name: str, given: Prior | Tensor) -> Prior:
    if isinstance(given, Prior):
        return given
    if not (_is_distribution(given) and given.dtype.startswith("float")):
        raise DataError(
            Message(
                "The prior of {!r} must be one of `dm.priors` or a continuous "
                "`pm.X.dist(...)`, not {!r}.",
                name,
                given,
            )
        )
    if _has_random_parameter(given):
        raise DataError(
            Message(
                "The prior of {!r} has a parameter that is itself random, which would never "
                "be learnt. Give it plain numbers. For a scale that is learnt, use a term "
                "such as `dm.terms.Group` or `dm.terms.Varying`; for heavy tails, "
                "`pm.StudentT.dist`.",
                name,
            )
        )
    return PyMCPrior(given)


def anatomy(dist: Tensor) -> tuple[str, list[Tensor], list[Tensor]]:
    """The family's name, the parameters as PyMC holds them, and the bounds of any truncation."""
    node = dist.owner
    op = getattr(node.op, "base_rv_op", node.op)  # pm.Truncated wraps another distribution
    bounds = [] if op is node.op else node.inputs[-2:]
    names = [name for name, family in STANDARD.items() if type(op) is family.rv_type]
    name = names[0] if names else type(op).__name__.removesuffix("RV")
    return name, [p for p in op.dist_params(node) if p not in bounds], bounds


def _is_distribution(value: object) -> bool:
    node = value.owner if isinstance(value, TensorVariable) else None
    return node is not None and hasattr(node.op, "dist_params")


def _has_random_parameter(dist: Tensor) -> bool:
    """A mixture's components are distributions too, but they are no parameters."""
    name, parameters, bounds = anatomy(dist)
    return any(
        _has_random_parameter(each)
        if name not in STANDARD and "Mixture" in name and _is_distribution(each) and k > 0
        else any(isinstance(v.type, RandomType) for v in ancestors([each]))
        for k, each in enumerate([*parameters, *bounds])
    )


def _printed(dist: Tensor) -> str:
    name, parameters, bounds = anatomy(dist)
    keywords = [""] * len(parameters)
    if name in STANDARD:
        named = list(inspect.signature(STANDARD[name].logp).parameters)[1:]
        keywords = named if len(named) == len(parameters) else keywords
    arguments = []
    for keyword, value in zip(keywords, parameters, strict=True):
        if rate := _RATES.get((name, keyword)):
            keyword, value = rate, 1 / value
        shown = _printed(value) if _is_distribution(value) else _numbers(value)
        arguments.append(f"{keyword}={shown}" if keyword else shown)
    text = f"pm.{name}({', '.join(arguments)})"
    return (
        "pm.Truncated({}, lower={}, upper={})".format(text, *map(_numbers, bounds))
        if bounds
        else text
    )


def _numbers(tensor: Tensor) -> str:
    values = np.squeeze(value_of(tensor)).astype(float)
    return np.array2string(values, 10**6, separator=", ", formatter={"all": "{:.7g}".format})
