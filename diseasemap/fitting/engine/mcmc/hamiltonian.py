"""The No-U-Turn sampler (Hoffman & Gelman 2014; Betancourt 2017), for a nearly standard normal.

The integrator follows a standard normal's circular orbits exactly, and is kicked only by what the
density adds to it (Shahbaba et al. 2014). So its steps can be long in any number of dimensions.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import overload

from ..compiled import kernel
from ..sums import Position, SummedTarget
from ..target import Point, Target, evaluate, force

QUARTER_TURN = math.pi / 2  # reaches an independent point of a standard normal
_DIVERGENT = 1000.0  # gain of energy


class Path(NamedTuple):
    """The statistics of one transition."""

    steps: int
    acceptance: float  # the mean over the steps
    diverged: bool
    left_support: bool


def transition(
    target: Target | SummedTarget,
    point: Position,
    step: float,
    depth: int,
    rng: np.random.Generator,
) -> tuple[Position, Path]:
    """Double the path forwards or backwards, until it turns back or has this depth."""
    momentum, uniforms = rng.standard_normal(len(point.z)), rng.random(2**depth + 2 * depth)
    # A step through thousands of pixels is slow enough for the same code to run uncompiled.
    run = _transition if isinstance(target, Target) else _transition.py_func  # type: ignore[attr-defined]
    return run(target, point, momentum, step, depth, uniforms)  # type: ignore[arg-type, return-value]


def _evaluate(target, z):  # type: ignore[no-untyped-def]
    return target.evaluate(z)


def _force(target, point):  # type: ignore[no-untyped-def]
    return target.force(point)


# What those two mean in compiled code, where the target is a plain one.
overload(_evaluate, inline="always")(lambda target, z: lambda target, z: evaluate(target, z))
overload(_force, inline="always")(lambda target, point: lambda target, point: force(target, point))


@kernel
def _transition(
    target: Target,
    point: Point,
    momentum: np.ndarray,
    step: float,
    depth: int,
    uniforms: np.ndarray,
) -> tuple[Point, Path]:
    # A phase is z, the momentum and the force. `firsts[k]` began the current run of 2^k steps.
    earliest = latest = point.z, momentum, _force(target, point)
    firsts = [latest for _ in range(depth)]
    energy = _kick(momentum, momentum, 0.0) - point.logp
    log_total, steps, acceptance = 0.0, 0, 0.0
    for level in range(depth):
        way = 1.0 if uniforms[-1 - level] < 0.5 else -1.0
        phase, chosen, log_new = latest if way > 0 else earliest, point, -np.inf
        for count in range(2**level):
            # Half a kick, a rotation, and half a kick: reversible, and it keeps volume.
            z, momentum = _kick_and_rotate(*phase, way * step)
            reached = _evaluate(target, z)
            phase = z, momentum, _force(target, reached)
            log_weight = energy + reached.logp - _kick(momentum, phase[2], way * step)
            if not log_weight > -_DIVERGENT:
                return point, Path(
                    steps + 1, acceptance / (steps + 1), True, reached.logp == -np.inf
                )
            log_new = np.logaddexp(log_new, log_weight)
            if uniforms[steps] < np.exp(log_weight - log_new):
                chosen = reached
            steps, acceptance = steps + 1, acceptance + np.exp(min(log_weight, 0.0))
            for k in range(1, level + 1):
                if count % 2**k == 0:
                    firsts[k] = phase
                elif (count + 1) % 2**k == 0 and _has_turned(firsts[k], phase, way):
                    return point, Path(steps, acceptance / steps, False, False)
        if uniforms[-1 - depth - level] < np.exp(log_new - log_total):
            point = chosen
        earliest, latest = (earliest, phase) if way > 0 else (phase, latest)
        log_total = np.logaddexp(log_total, log_new)
        if level < depth - 1 and _has_turned(earliest, latest, 1.0):
            break
    return point, Path(steps, acceptance / steps, False, False)


@kernel
def _has_turned(first: tuple, last: tuple, way: float) -> bool:
    """Whether either end of a run of steps, which went this way in time, heads for the other."""
    start, end, at_start, at_end = first[0], last[0], 0.0, 0.0
    for j in range(len(start)):
        at_start += (end[j] - start[j]) * first[1][j]
        at_end += (end[j] - start[j]) * last[1][j]
    return way * at_start < 0 or way * at_end < 0


@kernel
def _kick_and_rotate(
    z: np.ndarray, momentum: np.ndarray, force: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    cos, sin, new_z, new_momentum = np.cos(step), np.sin(step), np.empty(len(z)), np.empty(len(z))
    for j in range(len(z)):
        kicked = momentum[j] + step / 2 * force[j]
        new_z[j], new_momentum[j] = cos * z[j] + sin * kicked, cos * kicked - sin * z[j]
    return new_z, new_momentum


@kernel
def _kick(momentum: np.ndarray, force: np.ndarray, step: float) -> float:
    """In place. Returns the kinetic energy."""
    total = 0.0
    for j in range(len(force)):
        momentum[j] += step / 2 * force[j]
        total += momentum[j] * momentum[j]
    return total / 2
