"""exp and log as plain arithmetic, which a compiled loop can do for several numbers at once.

The C library's take one number a call, and were most of a likelihood's time. These are as accurate,
to two units in the last place.
"""

import math

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

# Not PyTensor's flags, which would let the compiler cancel the terms that hold rounding errors.
_inlined = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)

_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # a whole multiple of it is exact
_LN2_LOW = 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(2, 14))
_ATANH_SERIES = tuple(2 / n for n in range(3, 27, 2))
_WHOLE, _BIAS = 2.0**52, 1023  # added to a whole number, the first leaves it in the lowest bits
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))


@intrinsic
def _bits(_: Context, x: types.Float) -> tuple:
    return types.int64(types.float64), _reinterpret


@intrinsic
def _number(_: Context, bits: types.Integer) -> tuple:
    return types.float64(types.int64), _reinterpret


def _reinterpret(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
) -> ir.Value:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@_inlined
def _two_to(power: float) -> float:
    return _number(_bits(power + (_WHOLE + _BIAS)) << 52)


@_inlined
def _polynomial(x: float, c: tuple) -> float:
    """Of degree 11, by Estrin's scheme, whose products need not wait for each other."""
    x2, x4 = x * x, x * x * (x * x)
    low = c[0] + c[1] * x + (c[2] + c[3] * x) * x2
    middle = c[4] + c[5] * x + (c[6] + c[7] * x) * x2
    high = c[8] + c[9] * x + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@_inlined
def exp(x: float) -> float:
    """2^k exp(r), for a whole k and a small r."""
    x = 710.0 if x > 710 else -746.0 if x < -746 else x
    k = np.rint(x * (1 / math.log(2)))
    half = np.floor(k / 2)  # 2^k itself may be out of range
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return (1 + (r + r * r * _polynomial(r, _EXP_SERIES))) * _two_to(half) * _two_to(k - half)


@_inlined
def log(x: float) -> float:
    """k log 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^k m and m is near 1."""
    tiny = x < 2.0**-1022
    bits = _bits(x * 2.0**54 if tiny else x)
    biased = (bits - _ROOT_HALF + (_BIAS << 52)) >> 52 & 2047
    k = _number(_bits(_WHOLE) | biased) - (_WHOLE + _BIAS + (54 if tiny else 0))
    f = _number(bits - ((biased - _BIAS) << 52)) - 1
    s = f / (2 + f)
    value = k * _LN2_HIGH + (f - s * (f - s * s * _polynomial(s * s, _ATANH_SERIES)) + k * _LN2_LOW)
    return value if (x > 0) & (x < np.inf) else -np.inf if x == 0 else x if x > 0 else np.nan


@_inlined
def log1p(x: float) -> float:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return log(rounded) + (lost if abs(lost) < 1 else 0.0)


@_inlined
def softplus(x: float) -> float:
    return (x if x > 0 else 0.0) + log1p(exp(-abs(x)))


@_inlined
def sigmoid(x: float) -> float:
    small = exp(-abs(x))
    return (1.0 if x > 0 else small) / (1 + small)


@numba.njit(cache=True, nogil=True)
def exp_of_minus(values: np.ndarray) -> np.ndarray:
    """For a contiguous array. NumPy does several at once only on a few processors."""
    flat, result = values.reshape(-1), np.empty(values.size)
    for k in range(len(flat)):
        result[k] = exp(-flat[k])
    return result.reshape(values.shape)
