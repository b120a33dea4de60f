"""Writes a likelihood's graph out as one plain loop over the rows, and compiles that.

PyTensor's own loops call the C library for each exp and log. This one does several rows at once.
"""

from collections.abc import Callable, Sequence
from hashlib import sha256
from pathlib import Path

import numba
import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import toposort
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.tensor.basic import Alloc, TensorFromScalar
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import SpecifyShape

from ...models import elementary
from ...models.tensors import Tensor

_BETWEEN = {"Add": "+", "Sub": "-", "Mul": "*", "TrueDiv": "/", "AND": "&", "OR": "|"}
_BETWEEN |= {"EQ": "==", "NEQ": "!=", "LT": "<", "GT": ">", "LE": "<=", "GE": ">="}
_TEMPLATES = {
    "Exp": "exp({0})",
    "Log": "log({0})",
    "Log1p": "log1p({0})",
    "Softplus": "softplus({0})",
    "Sigmoid": "sigmoid({0})",
    "Neg": "-{0}",
    "Sqr": "{0} * {0}",
    "Reciprocal": "1 / {0}",
    "Second": "{1}",
    "Switch": "{1} if {0} else {2}",
}
_SOURCE = """
def density(eta, values, shapes):
    logp, slope, end = np.empty(eta.shape), np.empty(eta.shape), 0
    {unpack}
    for k in range(len(eta)):
        for i in range(eta.shape[1]):
            {body}
            logp[k, i], slope[k, i] = {results}
    return logp, slope
"""


class _UnsuitableError(Exception):
    """The graph has more than arithmetic on single rows."""


def row_loop(eta: Tensor, arrays: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable | None:
    """A function of eta and of the arrays end to end, as in ``Prepared``; None if it cannot be."""
    names, unpack, body = {eta: "eta[k, i]"}, [], list[str]()
    for k, array in enumerate(arrays):
        by_row = not all(getattr(array.type, "broadcastable", ()))
        piece = f"values[end : end + shapes[{k}]]" if by_row else "values[end]"
        unpack.append(f"a{k}, end = {piece}, end + shapes[{k}]")
        element = f"a{k}[i]" if by_row else f"a{k}"
        names[array] = f"({element} != 0)" if array.dtype == "bool" else f"({element})"

    def name(variable: Tensor) -> str:
        if variable in names:
            return names[variable]
        if (value := np.asarray(getattr(variable, "data", ()))).size != 1:
            raise _UnsuitableError
        return f"({bool(value) if variable.dtype == 'bool' else float(value.item())})"

    for node in toposort(outputs, blockers=names):
        try:
            line = f"t{len(body)} = {_expression(node, name)}"
        except _UnsuitableError:
            continue  # which matters only if more than its shape is used
        names[node.outputs[0]] = f"t{len(body)}"
        body.append(line)
    try:
        results = ", ".join(f"1.0 * {name(output)}" for output in outputs)
    except _UnsuitableError:
        return None
    lines = {"unpack": "\n    ".join(unpack), "body": "\n            ".join(body)}
    source = _SOURCE.format(**lines, results=results)
    key = sha256(source.encode() + Path(elementary.__file__).read_bytes()).hexdigest()
    scope = {**vars(elementary), "inf": np.inf, "nan": np.nan}
    function = compile_numba_function_src(source, "density", scope, cache_key=key)
    return numba.njit(function, cache=True, error_model="numpy", fastmath={"contract"})


def _expression(node: Apply, name: Callable[[Tensor], str]) -> str:
    op, dtype = node.op, getattr(node.outputs[0], "dtype", None)
    if isinstance(op, Alloc | SpecifyShape | TensorFromScalar | ViewOp) or (
        isinstance(op, DimShuffle) and op.is_left_expand_dims
    ):
        return name(node.inputs[0])
    kind = type(op.scalar_op).__name__ if isinstance(op, Elemwise) else None
    if kind == "Cast" and dtype in ("bool", "float64"):
        return f"{name(node.inputs[0])} {'!= 0' if dtype == 'bool' else '* 1.0'}"
    if kind in _BETWEEN and (dtype == "bool" or kind not in ("AND", "OR")):
        return f" {_BETWEEN[kind]} ".join(map(name, node.inputs))
    if kind in _TEMPLATES:
        return _TEMPLATES[kind].format(*map(name, node.inputs))
    raise _UnsuitableError
