"""Evaluating PyTensor expressions, with and without compiling them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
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


def gaussian_variable(
    name: str,
    shape: tuple[int, ...],
    parameters: Tensor,
    logp: Callable[[Tensor, Tensor], Tensor],
    draw: Callable[[np.ndarray, np.random.Generator], np.ndarray],
    **options: object,
) -> Tensor:
    """A PyMC variable of mean zero, from its density and one draw given a vector of parameters."""

    def random(
        _: np.ndarray, parameters: np.ndarray, rng: np.random.Generator, size: Sequence[int] | None
    ) -> np.ndarray:
        batch = parameters.shape[:-1] if size is None else tuple(size)
        rows = np.broadcast_to(parameters, (*batch, parameters.shape[-1]))
        draws = [draw(row, rng) for row in rows.reshape(-1, rows.shape[-1])]
        return np.reshape(draws, (*batch, *shape))

    core = ",".join("ab"[: len(shape)])
    return pm.CustomDist(
        name,
        np.zeros(shape),
        parameters,
        logp=lambda value, _, parameters: logp(value, parameters),
        random=random,
        support_point=lambda rv, size, mean, parameters: mean,
        signature=f"({core}),(p)->({core})",
        **options,
    )


def compiled(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., tuple]:
    """A Numba function, cached on disk. It holds no state and does not check its arguments."""
    function = compile_with_pymc_rewrites(
        list(inputs), list(outputs), mode="NUMBA", on_unused_input="ignore"
    )
    return function.vm.jit_fn
