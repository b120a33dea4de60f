"""The log likelihood of each row and its derivative, compiled from the family's own graph."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, reduce
from typing import NamedTuple, cast

import numpy as np
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import GraphRewriter, in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import MakeVector, ScalarFromTensor
from pytensor.tensor.math import All
from pytensor.tensor.rewriting.shape import ShapeFeature

from ...data_schemas import Outcome
from ...models.families.densities import Density
from ...models.families.likelihood import Likelihood
from ...models.tensors import Tensor, compiled
from .compiled import address_of, call_at, kernel
from .interpreter import interpreted
from .row_loop import row_loop


class Prepared(NamedTuple):
    """A compiled likelihood, and what it needs beside eta: many arrays, end to end."""

    address: int
    values: np.ndarray
    shapes: np.ndarray

    def __call__(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return row_density(self, np.ascontiguousarray(eta))


@kernel
def row_density(prepared: Prepared, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log likelihood and its derivative, for a matrix with a value of eta a row."""
    return call_at(prepared.address, eta, prepared.values, prepared.shapes)


class RowDensity:
    """A model's likelihood, for any values of its own parameters."""

    def __init__(self, likelihood: Likelihood, rows: Outcome) -> None:
        inputs = likelihood.inputs
        censored = bool(rows.censored.any())
        self.random = [value for value in inputs.values() if hasattr(value, "owner")]
        known = [
            None if hasattr(value, "owner") else np.array(value, float, ndmin=1)
            for value in inputs.values()
        ]
        by_row = tuple(value is not None and len(value) > 1 for value in known)
        parts = _compile(likelihood.density, tuple(inputs), by_row, censored)
        values = [likelihood.candidates(rows) if censored else rows.y, rows.exposure, *known]
        givens = {
            variable: pt.constant(np.array(value, float))
            for variable, value in zip(parts.data, values, strict=True)
            if value is not None
        }
        unknown = [variable for variable in parts.data if variable not in givens]
        self._prepare, self._address = interpreted(unknown, parts.arrays, givens), parts.address

    def given(self, random: Sequence[np.ndarray]) -> Prepared:
        arrays = self._prepare(*(np.reshape(value, (1, 1)) for value in random))
        shapes = [each.size for each in arrays] + [n for each in arrays for n in each.shape[:-1]]
        packed = np.concatenate(arrays, axis=None, dtype=float)
        return Prepared(self._address, packed, np.array(shapes, np.int64))


class _Parts(NamedTuple):
    """A likelihood cut in two: what is free of eta, such as log factorials, and the rest."""

    data: list[Tensor]
    arrays: list[Tensor]  # the first part, as expressions of the data
    rest: Callable
    address: int  # of the rest, for as long as that is kept


@cache
def _compile(
    kind: Density, names: tuple[str, ...], by_row: tuple[bool, ...], censored: bool
) -> _Parts:
    """The data are arguments, so one compilation serves every data set."""
    eta, exposure = pt.dmatrix("eta"), pt.dvector("exposure")
    y = pt.dmatrix("candidates") if censored else pt.dvector("y")
    inputs = [pt.tensor(shape=(None if varies else 1,)) for varies in by_row]
    density = kind.censored_logp if censored else kind.logp
    logp = density(y, eta, exposure, **dict(zip(names, inputs, strict=True)))
    outputs, data = [logp, pt.grad(logp.sum(), eta)], [y, exposure, *inputs]

    of_eta, of_data = {eta}, set(data)
    frontier: dict[Tensor, Tensor] = {}
    for node in toposort(outputs):
        if of_eta.intersection(node.inputs):
            of_eta.update(node.outputs)
            frontier |= {v: v.type() for v in node.inputs if v in of_data}
        elif of_data.intersection(node.inputs):
            of_data.update(node.outputs)
    by_rows = _stable(graph_replace(outputs, frontier), in2out(_check_each_row))
    rest = row_loop(eta, list(frontier.values()), by_rows)
    if rest is None:
        values, shapes = pt.dvector("values"), pt.lvector("shapes")
        outputs = graph_replace(outputs, _unpacked(list(frontier), values, shapes))
        rest = compiled([eta, values, shapes], outputs)
    return _Parts(
        data, _stable([*map(pt.as_tensor, frontier)]), rest, address_of(cast(Dispatcher, rest))
    )


def _stable(outputs: list[Tensor], first: GraphRewriter | None = None) -> list[Tensor]:
    """In the forms that do not overflow, such as softplus for the logarithm of a sigmoid."""
    copy = FunctionGraph(outputs=outputs, copy_inputs=False, features=[ShapeFeature()])
    rewrite_graph(copy, (), first)
    stages = "canonicalize", "stabilize", "specialize"
    return rewrite_graph(copy, stages, exclude=["cxx_only"]).outputs  # which would look for g++


@node_rewriter([CheckParameterValue])
def _check_each_row(_: FunctionGraph, node: Apply) -> list[Tensor]:
    """PyMC would test all rows together, which takes another pass over them."""
    logp, *tests = node.inputs
    met = [each if each.ndim <= logp.ndim else each.all() for t in tests for each in _conditions(t)]
    return [pt.switch(reduce(pt.and_, met), logp, -np.inf)]


def _conditions(test: Tensor) -> Iterator[Tensor]:
    if test.owner and isinstance(test.owner.op, All | MakeVector | ScalarFromTensor):
        for part in test.owner.inputs:
            yield from _conditions(part)
    else:
        yield pt.as_tensor(test)


def _unpacked(arrays: list[Tensor], values: Tensor, shapes: Tensor) -> dict[Tensor, Tensor]:
    """Each array as a piece of ``values``. ``shapes`` has their sizes, and then their shapes."""
    pieces, found = pt.split(values, shapes[: len(arrays)], n_splits=len(arrays)), {}
    at = len(arrays)
    for array, piece in zip(arrays, pieces if len(arrays) > 1 else [pieces], strict=True):
        known = array.type.shape
        lone = known.count(None) == 1  # which is quicker to compile
        shape = [n or (-1 if lone else shapes[at + k]) for k, n in enumerate(known)]
        value, at = piece.reshape(shape).astype(array.dtype), at + len(known)
        found[array] = (
            value if isinstance(array, pt.TensorVariable) else pt.scalar_from_tensor(value)
        )
    return found
