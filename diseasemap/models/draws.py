"""The value, in each posterior draw, of any expression in a model's variables."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from ..data_schemas import DataError
from ..data_schemas.messages import Message
from .tensors import UNCOMPILED, Tensor


class Draws:
    """``draws[tensor]`` is an array with a row for each draw, chain after chain."""

    def __init__(self, graph: pm.Model, posterior: xr.Dataset) -> None:
        self.graph, self.posterior = graph, posterior

    def __len__(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def __contains__(self, tensor: Tensor) -> bool:
        return not hasattr(tensor, "owner") or not self._inputs([tensor])[1]

    def __getitem__(self, tensor: Tensor) -> np.ndarray:
        name = getattr(tensor, "name", None)
        if not hasattr(tensor, "owner"):
            return np.broadcast_to(tensor, (len(self), *np.shape(tensor)))
        if name in self.posterior and self.graph.named_vars.get(name) is tensor:
            values = self.posterior[name].transpose("chain", "draw", ...).to_numpy()
        else:
            (values,) = self.evaluate([tensor])
        if not np.isfinite(values).all():
            raise DataError(
                Message(
                    "Some draws of {!r} are not finite. See `fit.checks`, and refit.",
                    name or "a term",
                )
            )
        return values.reshape(len(self), *values.shape[2:]).astype(float, copy=False)

    def take(self, draws: np.ndarray | slice | list[int]) -> "Draws":
        """Some of the draws of each chain."""
        return Draws(self.graph, self.posterior.isel(draw=draws))

    def from_prior(self, variable: Tensor) -> np.ndarray:
        """Draws of a scalar under the priors alone."""
        free = [each for each in ancestors([variable]) if each in self.graph.free_RVs]
        many = {
            each: pm.distributions.shape_utils.change_dist_size(each, 2000, True) for each in free
        }
        return pm.draw(vectorize_graph(variable, many), random_seed=0, mode=UNCOMPILED)

    def evaluate(self, tensors: Sequence[Tensor]) -> list[np.ndarray]:
        """Several expressions at once, as (chain, draw, ...) arrays."""
        inputs, missing = self._inputs(tensors)
        if missing:
            raise DataError(
                f"The fit's draws lack {missing}. Sample again, keeping every variable."
            )
        batched = {v: pytensor.tensor.tensor(shape=(None, *v.type.shape)) for v in inputs}
        outputs = vectorize_graph(list(tensors), batched)
        function = pytensor.function(list(batched.values()), outputs, mode=UNCOMPILED)
        shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        results: list[np.ndarray] = []
        for chain in range(shape[0]):
            for start in range(0, shape[1], 250):  # in blocks, to bound the temporaries
                block = chain, slice(start, start + 250)
                values = function(*(self.posterior[v.name].values[block] for v in inputs))
                results = results or [
                    np.empty(shape + value.shape[value.ndim - tensor.ndim :])
                    for value, tensor in zip(values, tensors, strict=True)
                ]
                for result, value in zip(results, values, strict=True):
                    result[block] = value
        return results

    def _inputs(self, tensors: Sequence[Tensor]) -> tuple[list[Tensor], list[str]]:
        """The recorded variables that the expressions need, and the names of absent ones."""
        known = {v for name, v in self.graph.named_vars.items() if name in self.posterior}
        needed, free = list(ancestors(tensors, blockers=known)), set(self.graph.free_RVs) - known
        return [v for v in needed if v in known], sorted(v.name for v in needed if v in free)
