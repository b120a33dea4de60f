"""The exact density of z at one theta, and its gradient, compiled. See ``whitening.py``.

No linear map takes up skewness, and thousands of skewed rows tell z which theta it came from, so
that theta can hardly move. Each private effect's z is therefore bent first, to

    z + bend (sqrt(z^2 + R^2) - sqrt(1 + R^2)),

which is increasing, and near zero is Cornish and Fisher's z + skewness (z^2 - 1) / 6.
"""

from typing import NamedTuple

import numpy as np

from .compiled import inlined, kernel, unsigned
from .density import Prepared, row_density
from .linalg.root import Map, apply, transposed

_RADIUS, _MOST_BEND = 3.0, 0.7
_MEAN_BEND = 0.87 / _RADIUS  # the second derivative of that root, averaged over a standard normal


class Target(NamedTuple):
    root: Map
    density: Prepared
    centre: np.ndarray  # c
    offset: np.ndarray
    weight: np.ndarray  # W
    bends: np.ndarray
    constant: float


class Point(NamedTuple):
    """A value of z, with all that its log posterior density (up to a constant) took.

    ``by_row`` and ``by_constrained`` are the gradients of all but its term in u, in A x and in x.
    """

    z: np.ndarray
    logp: float
    x: np.ndarray
    eta: np.ndarray
    by_row: np.ndarray
    by_constrained: np.ndarray


@kernel
def bends_for(root: Map, third: np.ndarray) -> np.ndarray:
    """From the third derivative of each row's log likelihood."""
    bends = np.empty(len(root.private_rows))
    for k, row in enumerate(root.private_rows):
        bend = third[row] * root.shares[k, 1] ** 3 / 3 / _MEAN_BEND
        bends[k] = min(max(bend, -_MOST_BEND), _MOST_BEND) if np.isfinite(bend) else 0.0
    return bends


@inlined
def _bent(z: float, bend: float) -> tuple[float, float, float]:
    """With its first and second derivatives."""
    radius = np.sqrt(z * z + _RADIUS**2)
    over = 1 / radius
    value = z + bend * (radius - np.sqrt(1 + _RADIUS**2))
    return value, 1 + bend * z * over, bend * _RADIUS**2 * over * over * over


def stretches(bends: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The derivative of each element of the bent z."""
    result, start = np.ones(len(z)), len(z) - len(bends)
    result[start:] += bends * z[start:] / np.hypot(z[start:], _RADIUS)
    return result


@kernel
def evaluate(target: Target, z: np.ndarray) -> Point:
    """It uses x'Qx + |U'z|^2 = u'u - a'Wa - x'(ridge)x, with u = bent z + c, a = A x."""
    root, density, centre, offset, weight, bends, logp = target
    u = z.copy()
    private = u[len(u) - len(bends) :]
    for start in range(0, len(bends), 256):  # as many as a product can hold
        jacobian = 1.0
        for k in range(start, min(start + 256, len(bends))):
            private[unsigned(k)], stretch, _ = _bent(private[unsigned(k)], bends[unsigned(k)])
            jacobian *= stretch
        logp += np.log(jacobian)
    for j in range(len(z)):
        u[j] += centre[j]
        logp -= u[j] * u[j] / 2
    x, a = apply(root, u)
    eta = np.empty((1, len(a)))
    for i in range(len(a)):
        eta[0, i] = a[i] + offset[i]
    row_logp, slope = row_density(density, eta)
    by_row, by_constrained = np.empty(len(a)), np.empty(len(root.ridge))
    for i in range(len(a)):
        by_row[i] = slope[0, i] + weight[i] * a[i]
        logp += row_logp[0, i] + weight[i] * a[i] * a[i] / 2
    for k, j in enumerate(root.constrained):
        by_constrained[k] = root.ridge[k] * x[j]
        logp += by_constrained[k] * x[j] / 2
    return Point(z, logp if np.isfinite(logp) else -np.inf, x, eta[0], by_row, by_constrained)


@kernel
def force(target: Target, point: Point) -> np.ndarray:
    """The gradient of the log density, less that of a standard normal."""
    result, centre = transposed(target.root, point.by_row, point.by_constrained), target.centre
    for j in range(len(result)):
        result[j] -= centre[j]
    bends, start = target.bends, len(result) - len(target.bends)
    private, z = result[start:], point.z[start:]
    for k in range(len(bends)):
        value, stretch, curve = _bent(z[k], bends[k])
        private[k] = stretch * (private[k] - value) + curve / stretch + z[k]
    return result
