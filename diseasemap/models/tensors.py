"""Evaluating PyTensor expressions, with and without compiling them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
from pymc.logprob.utils import ParameterValueError
from pymc.pytensorf import compile as compile_with_pymc_rewrites
from pytensor.compile.mode import Mode

type Tensor = Any
"""A PyTensor variable, or a number that stands for one."""

UNCOMPILED = Mode(linker="py", optimizer=None)


def value_of(tensor: Tensor) -> np.ndarray:
    """The value of an expression that has no inputs; minus infinity if PyMC rejects it."""
    try:
        with np.errstate(all="ignore"):
            return np.asarray(pytensor.function([], tensor, mode=UNCOMPILED)())
    except ParameterValueError:
        return np.asarray(-np.inf)


def take(tensor: Tensor, positions: np.ndarray) -> Tensor:
    """``tensor[positions]``. PyTensor would inspect a NumPy index element by element."""
    return tensor[pytensor.tensor.constant(positions)]


def compiled(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., tuple]:
    """A Numba function, cached on disk. It holds no state and does not check its arguments."""
    function = compile_with_pymc_rewrites(
        list(inputs), list(outputs), mode="NUMBA", on_unused_input="ignore"
    )
    return function.vm.jit_fn
