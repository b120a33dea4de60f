"""The mean and the draws that follow from a family's ``distribution`` alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import DiracDeltaRV
from pymc.distributions.mixture import MixtureRV, _HurdleRV
from pymc.distributions.moments.means import mean as mean_in_pymc
from pymc.distributions.truncated import TruncatedRV
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from ...data_schemas import Data, Outcome, Rows
from ...data_schemas.validation.columns import parse_numbers
from ..tensors import UNCOMPILED, Tensor, compiled, value_of

type Distribution = Callable[..., Tensor]

_MOST_SUMMED = 200_000  # counts
_MOST_CUT = 20  # the counts that a truncation may leave out
_MOST_DOUBLINGS = 45  # in the search for a count


@dataclass(frozen=True, eq=False)
class Exposures:
    """Those of the data's ``observed`` rows, of ``every`` row, and their median."""

    observed: np.ndarray | float = 1.0
    every: np.ndarray | float = 1.0
    typical: float = 1.0

    @classmethod
    def of(cls, data: Data, rows: Outcome) -> "Exposures":
        if not len(rows.y):
            return cls()
        typical = float(np.quantile(rows.exposure, 0.5, method="lower"))
        every = cls(typical=typical).at(data, data.rows)
        every[rows.index] = rows.exposure
        return cls(rows.exposure, every, typical)

    def at(self, data: Data, rows: Rows) -> np.ndarray:
        """Those of any rows. The median stands in where they have none, as on a grid."""
        column = data._columns.get(data.outcome.exposure_name)
        given = np.zeros(len(rows))
        if rows.exposure is not None:
            given = rows.exposure()
        elif isinstance(column, str) and rows.has(column):
            given = parse_numbers(rows.table([column])[column])[0]
        return np.where(given > 0, given, self.typical)


def mean(
    distribution: Distribution, eta: Tensor, exposure: Tensor, parameters: Mapping[str, Tensor]
) -> Tensor:
    """The mean count over the exposure, for arrays that broadcast or for tensors.

    Raises NotImplementedError if there is no formula for it.
    """
    if hasattr(eta, "owner"):
        return _expectation(distribution(eta, exposure, **parameters)) / exposure
    shape, flat = _flat(eta, exposure, *parameters.values())
    return _compiled_mean(distribution, tuple(parameters))(*flat)[0].reshape(shape)


def mean_by_summing(
    distribution: Distribution, eta: float, exposure: float, parameters: Mapping[str, Tensor]
) -> float | None:
    """The sum of y p(y); or None, if the counts that are summed do not hold all the probability."""
    y = np.arange(int(min(1000 + 100 * exposure * np.exp(eta), _MOST_SUMMED)))
    inputs = {name: pt.as_tensor(np.float64(value)) for name, value in parameters.items()}
    counts = distribution(pt.as_tensor(np.full(len(y), eta)), np.full(len(y), exposure), **inputs)
    chances = np.exp(value_of(pm.logp(counts, y)))
    return float(y @ chances) if abs(chances.sum() - 1) < 1e-6 else None


def has_formula(outcome: Tensor) -> bool:
    """Whether the mean of a distribution can be derived."""
    try:
        _expectation(outcome)
    except NotImplementedError:
        return False
    return True


def simulate(
    distribution: Distribution,
    eta: Tensor,
    exposure: Tensor,
    parameters: Mapping[str, Tensor],
    rng: np.random.Generator,
) -> np.ndarray:
    """Counts, for arrays that broadcast."""
    names = tuple(parameters)
    if _is_truncated_count(distribution, names):  # PyMC would keep 10,000 tries of each
        shape, flat = _flat(eta, exposure, *parameters.values())
        return _by_inversion(_compiled_logcdf(distribution, names), flat, rng).reshape(shape)
    eta, exposure, *values = np.broadcast_arrays(eta, exposure, *parameters.values())
    counts = distribution(eta, exposure, **dict(zip(names, values, strict=True)))
    return pm.draw(counts, random_seed=rng, mode=UNCOMPILED)


def _expectation(counts: Tensor) -> Tensor:
    """PyMC's formula, extended to hurdles and to counts that start above zero."""
    node = counts.owner
    if isinstance(node.op, MixtureRV | _HurdleRV):
        _, weights, *parts = node.inputs
        if len(parts) == 1:  # its last axis runs over the components
            return pt.sum(weights * _expectation(parts[0]), axis=-1)
        return sum(weights[..., k] * _expectation(part) for k, part in enumerate(parts))
    if isinstance(node.op, TruncatedRV):
        *inputs, lower, upper = node.inputs
        return _above(node.op.base_rv_op.make_node(*inputs).default_output(), lower, upper)
    if isinstance(node.op, DiracDeltaRV):
        return node.op.dist_params(node)[0]
    return mean_in_pymc(_without_size(counts))


def _above(whole: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """The mean of the counts that are at least ``lower``."""
    first, last = (getattr(each, "data", np.nan) for each in (lower, upper))
    if np.size(first) > 1 or not (np.all(last == np.inf) and 1 <= first <= _MOST_CUT):
        raise NotImplementedError
    whole = _without_size(whole)
    logs = [pm.logp(whole, y) for y in range(int(first))]
    below = sum(y * pt.exp(each) for y, each in enumerate(logs))
    kept = -pt.expm1(logs[0]) - sum(map(pt.exp, logs[1:]))
    return pt.where(kept > 1e-12, (_expectation(whole) - below) / kept, first)


def _without_size(counts: Tensor) -> Tensor:
    """A mixture sizes its parts by their shapes, and to find those would draw from them."""
    node = counts.owner
    if not isinstance(node.op, RandomVariable):
        return counts
    return node.op.make_node(node.inputs[0], None, *node.op.dist_params(node)).default_output()


def _by_inversion(
    logcdf: Callable[..., tuple], inputs: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """The least count whose distribution function reaches a uniform number, by bisection."""
    target = np.log(rng.random(len(inputs[0])))

    def is_short(y: np.ndarray, some: np.ndarray) -> np.ndarray:
        return logcdf(y, *(each[some] for each in inputs))[0] < target[some]

    short, enough, some = np.full(len(target), -1.0), np.zeros(len(target)), np.arange(len(target))
    for _ in range(_MOST_DOUBLINGS):
        some = some[is_short(enough[some], some)]
        short[some], enough[some] = enough[some], 2 * enough[some] + 1
    while len(some := np.flatnonzero(enough - short > 1)):
        middle = (short[some] + enough[some]) // 2
        low = is_short(middle, some)
        short[some[low]], enough[some[~low]] = middle[low], middle[~low]
    return enough.astype(int)


def _flat(*arrays: Tensor) -> tuple[tuple[int, ...], list[np.ndarray]]:
    wide = np.broadcast_arrays(*arrays)
    return wide[0].shape, [np.array(array, float).ravel() for array in wide]


def _symbolic(distribution: Distribution, names: tuple[str, ...]) -> tuple[list[Tensor], Tensor]:
    eta, exposure, *rest = inputs = [pt.dvector() for _ in range(2 + len(names))]
    return inputs, distribution(eta, exposure, **dict(zip(names, rest, strict=True)))


@cache
def _is_truncated_count(distribution: Distribution, names: tuple[str, ...]) -> bool:
    nodes = (each.owner for each in ancestors([_symbolic(distribution, names)[1]]))
    return any(
        node and isinstance(node.op, TruncatedRV) and node.default_output().dtype.startswith("int")
        for node in nodes
    )


@cache
def _compiled_mean(distribution: Distribution, names: tuple[str, ...]) -> Callable[..., tuple]:
    inputs, counts = _symbolic(distribution, names)
    return compiled(inputs, [_expectation(counts) / inputs[1]])


@cache
def _compiled_logcdf(distribution: Distribution, names: tuple[str, ...]) -> Callable[..., tuple]:
    (inputs, counts), y = _symbolic(distribution, names), pt.dvector()
    return compiled([y, *inputs], [pm.logcdf(counts, y)])
