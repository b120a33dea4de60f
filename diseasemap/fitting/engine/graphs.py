"""The prior of theta, and all that depends on theta, from the model's own PyTensor graph."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from ...models import Model
from ...models.tensors import Tensor
from .interpreter import interpreted


def shape_of(model: Model, variable: Tensor) -> tuple[int, ...]:
    graph = model.graph
    dims = graph.named_vars_to_dims.get(variable.name, ())
    return tuple(len(graph.coords[dim]) for dim in dims)


def slices(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum(sizes, dtype=int).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


class Hyperparameters:
    """Functions of theta: the model's non-Gaussian variables on PyMC's unconstrained scale."""

    def __init__(self, model: Model, variables: list[Tensor], wanted: list[Tensor]) -> None:
        graph = model.graph
        shapes = [shape_of(model, variable) for variable in variables]
        self.variables, self.shapes = variables, shapes
        self.slices = slices([int(np.prod(shape)) for shape in shapes])
        self.size = self.slices[-1].stop if variables else 0

        inputs, givens, terms = [], {}, [pt.zeros(())]
        for variable in variables:
            value, transform = graph.rvs_to_values[variable], graph.rvs_to_transforms[variable]
            inputs.append(value)
            givens[variable] = value
            if transform:
                givens[variable] = transform.backward(value, *variable.owner.inputs)
                terms.append(transform.log_jac_det(value, *variable.owner.inputs).sum())
            terms.append(pm.logp(variable, givens[variable], warn_rvs=False).sum())
        outputs = [pt.add(*terms), *map(pt.as_tensor, wanted), *variables]
        self._function = interpreted(inputs, outputs, givens)
        self._graph, self._wanted = graph, len(wanted)

    def __call__(self, thetas: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """For each row: the log prior, the wanted values, and the variables on their own scales."""
        count, pieces = len(thetas), zip(self.slices, self.shapes, strict=True)
        columns = np.ascontiguousarray(thetas.T)
        log_prior, *values = self._function(*(columns[s].reshape(*n, count) for s, n in pieces))
        wanted = [_by_point(value, count) for value in values[: self._wanted]]
        own = [np.empty((0, count)), *(v.reshape(-1, count) for v in values[self._wanted :])]
        return _by_point(log_prior, count), wanted, np.concatenate(own).T

    def centre(self) -> np.ndarray:
        """PyMC's own starting point."""
        points, givens = [], {variable: support_point(variable) for variable in self.variables}
        for variable, point in givens.items():
            transform = self._graph.rvs_to_transforms[variable]
            points.append(transform.forward(point, *variable.owner.inputs) if transform else point)
        return np.concatenate([np.empty(0), *map(np.ravel, interpreted([], points, givens)())])


def _by_point(value: np.ndarray, count: int) -> np.ndarray:
    """With the points along its first axis."""
    result = np.empty((count, *value.shape[:-1]))
    result[...] = value.transpose(-1, *range(value.ndim - 1))
    return result
