"""Parameters whose prior is for standardised covariates, or for a standardised measurement.

A model is built, and fitted, with ``<name>_raw`` free and ``<name>`` derived from it, which is well
conditioned whatever their origin or unit. ``model.pymc`` is that graph after the change of
variables that makes ``<name>`` the free one, as it is under any other prior.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size, rv_size_is_none
from pymc.logprob.transforms import LogTransform, Transform
from pymc.model.fgraph import fgraph_from_model, model_free_rv, model_from_fgraph
from pymc.model.transform.conditioning import change_value_transforms
from pymc.util import get_transformed_name

from ..tensors import Tensor, value_of


@dataclass(frozen=True, eq=False)
class Rescaling:
    """``own = (raw @ matrix.T) * factor + shift``, where any matrix is triangular."""

    factor: float | np.ndarray = 1.0
    matrix: np.ndarray | None = None
    shift: Tensor | None = None

    def own(self, raw: Tensor) -> Tensor:
        scaled = (raw if self.matrix is None else raw @ self.matrix.T) * self.factor
        return scaled if self.shift is None else scaled + self.shift

    def raw(self, own: Tensor) -> Tensor:
        scaled = (own if self.shift is None else own - self.shift) / self.factor
        return scaled if self.matrix is None else scaled @ np.linalg.inv(self.matrix).T

    @property
    def log_stretch(self) -> np.ndarray:
        """Each element's share of the log Jacobian."""
        return np.log(self.factor * (1 if self.matrix is None else self.matrix.diagonal()))


def on_own_scales(graph: pm.Model, rescalings: Mapping[str, Rescaling]) -> pm.Model:
    """The same joint distribution, with these parameters free. A shift follows its slopes."""
    if not rescalings:
        return graph
    copy, copied = fgraph_from_model(graph, inlined_views=True)
    for name, rescaling in rescalings.items():
        raw, dims = graph[f"{name}_raw"], graph.named_vars_to_dims.get(name, ())
        rescaling = replace(rescaling, shift=copied.get(rescaling.shift, rescaling.shift))
        variable, transform = _variable(name, raw, rescaling, graph.rvs_to_transforms[raw])
        value = variable.type(get_transformed_name(name, transform) if transform else name)
        free = model_free_rv(variable, value, transform, name, *dims)
        copy.replace(copied[graph[name]], free, import_missing=True)
        copy.remove_output(copy.outputs.index(copied[raw]))
        if copied[raw] in copy.variables:
            copy.replace(copied[raw], rescaling.raw(free))
    return model_from_fgraph(copy, mutate_fgraph=True)


def well_conditioned(graph: pm.Model) -> pm.Model:
    """``model.pymc``, edited or not, for a sampler that should move on the standardised scale."""
    transforms = {
        variable: variable.tag.standardising
        for variable in graph.free_RVs
        if hasattr(variable.tag, "standardising") and not graph.rvs_to_transforms[variable]
    }
    return change_value_transforms(graph, transforms) if transforms else graph


def _variable(
    name: str, raw: Tensor, rescaling: Rescaling, inner: Transform | None
) -> tuple[Tensor, Transform | None]:
    """The distribution of ``rescaling.own(raw)``, and a transform that keeps to its support."""
    shape = tuple(value_of(raw.shape))

    def prior(size: Tensor = None) -> Tensor:
        return change_dist_size(raw, shape if rv_size_is_none(size) else size)

    def draw(shift: Tensor, size: Tensor) -> Tensor:
        return replace(rescaling, shift=shift).own(prior(size))

    def logp(value: Tensor, shift: Tensor) -> Tensor:
        standard = replace(rescaling, shift=shift).raw(value)
        return pm.logp(prior(), standard, warn_rvs=False) - rescaling.log_stretch

    def start(_: Tensor, size: Tensor, shift: Tensor) -> Tensor:
        return replace(rescaling, shift=shift).own(support_point(prior()))

    shift = pt.zeros(()) if rescaling.shift is None else pt.as_tensor(rescaling.shift)
    variable = pm.CustomDist.dist(
        shift, dist=draw, logp=logp, support_point=start, size=shape, class_name="Standardised"
    )
    variable.tag.standardising = standardising = _Standardising(rescaling, inner, raw.owner.inputs)
    only_scaled = rescaling.shift is None and rescaling.matrix is None
    is_usual = inner is None or (isinstance(inner, LogTransform) and only_scaled)
    return variable, inner if is_usual else standardising


class _Standardising(Transform):
    """From a parameter to the unconstrained value of its standardised form."""

    name = "standardised"

    def __init__(self, rescaling: Rescaling, inner: Transform | None, inputs: list[Tensor]) -> None:
        self._rescaling, self._inner, self._inputs = replace(rescaling, shift=None), inner, inputs

    def forward(self, value: Tensor, size: Tensor, shift: Tensor, *_: Tensor) -> Tensor:
        raw = self._rescaling.raw(value - shift)
        return self._inner.forward(raw, *self._inputs) if self._inner else raw

    def backward(self, value: Tensor, size: Tensor, shift: Tensor, *_: Tensor) -> Tensor:
        raw = self._inner.backward(value, *self._inputs) if self._inner else value
        return self._rescaling.own(raw) + shift

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        inner = self._inner.log_jac_det(value, *self._inputs) if self._inner else 0 * value
        return inner + self._rescaling.log_stretch
