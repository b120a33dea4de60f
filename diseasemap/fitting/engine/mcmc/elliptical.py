"""Elliptical slice sampling (Murray, Adams & MacKay 2010), for a posterior that meets a wall.

A Hamiltonian path ends at the wall, so when the density rises towards it NUTS only crawls. A
slice move has no path and no step size.
"""

from collections.abc import Callable

import numpy as np

from ..sums import Position


def slice_move(
    evaluate: Callable[[np.ndarray], Position], point: Position, rng: np.random.Generator
) -> Position:
    """A transition that keeps the density, and goes far if it is nearly standard normal."""
    z, other = point.z, rng.standard_normal(len(point.z))
    level = point.logp + z @ z / 2 - rng.exponential()
    angle = rng.uniform(0, 2 * np.pi)
    low, high = angle - 2 * np.pi, angle
    while high - low > 1e-9:
        candidate = evaluate(z * np.cos(angle) + other * np.sin(angle))
        if candidate.logp + candidate.z @ candidate.z / 2 > level:
            return candidate
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = rng.uniform(low, high)
    return point
