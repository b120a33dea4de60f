"""Evaluates a small PyTensor graph with NumPy, at many points at once.

Each change of a prior makes a new graph, and Numba would take seconds to compile it. Here every
tensor has a further, last axis that runs over the points, so a hundred cost little more than one.
A constant's last axis has length 1.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from operator import itemgetter
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorType
from pytensor.tensor.basic import Alloc, MakeVector, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import Subtensor
from scipy import special

from ...models.tensors import Tensor

_UFUNCS: dict[type, Any] = {
    scalar.Add: np.add,
    scalar.Mul: np.multiply,
    scalar.AND: np.bitwise_and,
    scalar.OR: np.bitwise_or,
}
_OTHERS: dict[type, Callable] = {
    scalar.Softplus: lambda value: np.logaddexp(0, value),
    scalar.Identity: lambda value: value,
    scalar.Second: lambda shaped, value: np.broadcast_arrays(shaped, value)[1],
}


def interpreted(
    inputs: Sequence[Tensor],
    outputs: Sequence[Tensor],
    givens: Mapping[Tensor, Tensor] | None = None,
) -> Callable[..., list]:
    """What does not depend on the inputs is worked out now. A failed check gives minus infinity.

    ``givens`` are expressions that stand in for some variables. Each may use the earlier ones.
    """
    slots = {variable: k for k, variable in enumerate(inputs)}
    known: list[Any] = [None] * len(inputs)
    varying = set(range(len(inputs)))
    steps: list[tuple[Callable, list[int], int]] = []
    seen: dict[tuple, int] = {}

    def slot(variable: Tensor) -> int:
        if variable not in slots:  # a constant, or a shared variable
            value = variable.data if hasattr(variable, "data") else variable.get_value()
            slots[variable] = len(known)
            known.append(np.asarray(value)[..., None] if _is_numeric(variable) else value)
        return slots[variable]

    def add(function: Callable, arguments: list[int]) -> int:
        if varying.isdisjoint(arguments):
            known.append(function(*[known[k] for k in arguments]))
        else:
            steps.append((function, arguments, len(known)))
            varying.add(len(known))
            known.append(None)
        return len(known) - 1

    def trace(expression: Tensor) -> int:
        for node in toposort([expression], blockers=slots):
            arguments = [slot(variable) for variable in node.inputs]
            if (key := (node.op, *arguments)) not in seen:
                seen[key] = add(_function(node), arguments)
            several = len(node.outputs) > 1
            for k, output in enumerate(node.outputs):
                slots[output] = add(itemgetter(k), [seen[key]]) if several else seen[key]
        return slot(expression)

    with np.errstate(all="ignore"):
        for variable, expression in (givens or {}).items():
            slots[variable] = trace(expression)
        wanted = [trace(output) for output in outputs]

    def evaluate(*given: np.ndarray) -> list:
        values = [*given, *known[len(given) :]]
        for function, arguments, result in steps:
            values[result] = function(*[values[k] for k in arguments])
        return [values[k] for k in wanted]

    return evaluate


def _is_numeric(variable: Tensor) -> bool:
    return isinstance(variable.type, TensorType | scalar.ScalarType)


def _function(node: Apply) -> Callable:
    """A direct function for the usual few nodes, or else PyTensor's own at each point in turn."""
    op, output = node.op, node.outputs[0]
    if isinstance(op, CheckParameterValue) and _is_numeric(node.inputs[0]):
        return lambda value, *met: np.where(reduce(np.logical_and, met), value, -np.inf)
    if isinstance(op, ScalarFromTensor | TensorFromScalar | SpecifyShape | ViewOp):
        return lambda value, *_: value
    # Shapes and indices are taken to be the same at every point.
    if isinstance(op, Alloc):
        return lambda value, *sizes: np.broadcast_to(
            value, (*[n[0] for n in sizes], value.shape[-1])
        )
    if isinstance(op, Reshape):
        return lambda value, sizes: value.reshape(*sizes[:, 0], value.shape[-1])
    if isinstance(op, Subtensor):
        return lambda value, *index: _performed(node, [value, *[i[0] for i in index]])[0]
    if isinstance(op, DimShuffle):
        order, new = (*op.shuffle, *op.drop, node.inputs[0].ndim), op.augment
        kept = (*[slice(None)] * len(op.shuffle), *[0] * len(op.drop))
        widened = tuple(None if k in new else slice(None) for k in range(output.ndim))
        return lambda value: value.transpose(order)[kept][widened]
    if isinstance(op, MakeVector) and node.inputs:
        return lambda *values: _stacked(values, output.dtype)
    if isinstance(op, Shape | Shape_i):
        part = op.i if isinstance(op, Shape_i) else slice(-1)
        return lambda value: np.array(value.shape[part], np.int64)[..., None]
    if isinstance(op, CAReduce) and node.inputs[0].dtype == output.dtype:
        axes = tuple(range(node.inputs[0].ndim) if op.axis is None else op.axis)
        if ufunc := _UFUNCS.get(type(op.scalar_op)):
            return partial(_reduced, ufunc, axes)
    if isinstance(op, Elemwise) and (function := _elementwise(node)):
        return function
    return _point_by_point(node)


def _reduced(ufunc: np.ufunc, axes: tuple[int, ...], value: np.ndarray) -> np.ndarray:
    """In an order, and so with a rounding, that does not depend on the number of points."""
    if not axes:
        return value
    others = [axis for axis in range(value.ndim) if axis not in axes]
    moved = np.ascontiguousarray(value.transpose(*others, *axes))
    return ufunc.reduce(moved, tuple(range(len(others), value.ndim)))


def _stacked(values: Sequence[np.ndarray], dtype: str) -> np.ndarray:
    result = np.empty((len(values), max(map(len, values))), dtype)
    for k, value in enumerate(values):
        result[k] = value
    return result


def _elementwise(node: Apply) -> Callable | None:
    op, count, output = node.op.scalar_op, len(node.inputs), node.outputs[0]
    if isinstance(op, scalar.Cast):
        return lambda value: value.astype(output.dtype)
    same_type = output.dtype == "float64" and any(v.dtype == "float64" for v in node.inputs)
    if not (same_type or output.dtype == "bool"):  # elsewhere NumPy's rules for types differ
        return None
    if ufunc := _UFUNCS.get(type(op)):
        return ufunc if count == 2 else lambda *values: reduce(ufunc, values)
    name, arguments, _ = getattr(op, "nfunc_spec", None) or ("", 0, 0)
    module = special if name.startswith("scipy.special.") else np
    function = getattr(module, name.rpartition(".")[2], None) if arguments == count else None
    return _OTHERS.get(type(op), function)


def _performed(node: Apply, values: list) -> list:
    storage: list[list] = [[None] for _ in node.outputs]
    node.op.perform(node, values, storage)
    return [cell[0] for cell in storage]


def _point_by_point(node: Apply) -> Callable:
    batched = [j for j, variable in enumerate(node.inputs) if _is_numeric(variable)]

    def at(k: int, values: Sequence) -> list:
        given = list(values)
        for j in batched:
            given[j] = np.array(values[j][..., k % values[j].shape[-1]])
            if isinstance(node.inputs[j].type, scalar.ScalarType):
                given[j] = given[j][()]
        return _performed(node, given)

    def perform(*values: Any) -> Any:
        count = max((values[j].shape[-1] for j in batched), default=1)
        by_output = zip(*(at(k, values) for k in range(count)), strict=True)
        results = [
            np.stack(each, -1) if _is_numeric(output) else each[0]
            for output, each in zip(node.outputs, by_output, strict=True)
        ]
        return results if len(results) > 1 else results[0]

    return perform
