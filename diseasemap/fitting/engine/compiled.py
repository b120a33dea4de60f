"""How the engine's inner loops are compiled, and how they call what PyTensor has compiled."""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils, event, typing
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic, is_jitted

from .. import interrupts

inlined = numba.njit(inline="always")
unsigned = np.uint64  # an unsigned index spares Numba the test for a negative one

_ARGUMENTS = types.float64[:, ::1], types.float64[::1], types.int64[::1]
_RESULTS = types.UniTuple(types.float64[:, :], 2)


def kernel[Function: Callable](function: Function) -> Function:
    """Compile a function when it is first called, and keep the result on disk."""
    flags = {"contract", "reassoc", "nsz"}
    # A caller that did not inline would share its own build of a callee, which rounds otherwise,
    # and a seed's draws would depend on what was loaded first.
    compiled = numba.njit(
        function, nogil=True, error_model="numpy", fastmath=flags, forceinline=True
    )
    compiled._cache = _Cache(function)
    return compiled


class _Cache(FunctionCache):
    """Numba watches only a function's own file, and would keep stale copies of its callees."""

    def _index_key(self, *arguments: Any) -> tuple:
        return *super()._index_key(*arguments), _stamps(self._py_func.__module__)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except (AttributeError, ImportError):  # it names a class that an update has moved
            return self.flush()


class _BetweenPasses(event.Listener):
    """The first fit on a machine compiles for a minute, and Ctrl-C should not wait for that."""

    def on_start(self, _: event.Event) -> None:
        interrupts.check()

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:run_pass", _BetweenPasses())


@cache
def _stamps(module: str) -> frozenset:
    """When this module was written, and each one whose kernels it can reach."""
    names = vars(sys.modules[module])
    others = {each.__module__ for each in names.values() if is_jitted(each)} - {module}
    file = Path(names["__file__"]).stat()
    return frozenset({(module, file.st_mtime, file.st_size)}).union(*map(_stamps, others))


def address_of(function: Dispatcher) -> int:
    """Of a Numba function that takes a matrix, a vector and some integers, and gives two matrices.

    A kernel that calls by address is compiled once, for every such function.
    """
    arguments = tuple(function.fold_argument_types(_ARGUMENTS, {})[1])
    function.compile(arguments)
    compiled = function.overloads[arguments]
    results = compiled.signature.return_type
    assert [(each.dtype, each.ndim) for each in results] == [(types.float64, 2)] * 2
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_at(
    _: typing.Context,
    address: types.Type,
    matrix: types.Type,
    vector: types.Type,
    integers: types.Type,
) -> tuple:
    """Call the function that ``address_of`` was given."""

    def generate(
        context: BaseContext, builder: cgutils.ir.IRBuilder, _: typing.Signature, values: list
    ) -> cgutils.ir.Value:
        convention = context.call_conv
        kind = convention.get_function_type(_RESULTS, _ARGUMENTS)
        function = builder.inttoptr(values[0], kind.as_pointer())
        status, results = convention.call_function(
            builder, function, _RESULTS, _ARGUMENTS, values[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return results

    return _RESULTS(types.intp, *_ARGUMENTS), generate
