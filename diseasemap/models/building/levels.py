"""An effect with a value for each level of an axis, and its distribution at further levels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ...data_schemas import DataError, Rows
from ...data_schemas.errors import listing
from ...data_schemas.sources import Matrix
from ..draws import Draws
from ..gmrf.markov import Markov
from ..gmrf.process import Process
from ..tensors import Tensor
from .axes import Axis, Placement
from .component import Component
from .conditionals import Conditional, Lookup, WithBlanks

type Precision = Matrix | Sequence[tuple[Tensor, Matrix]] | Markov
type Noise = Callable[[int], np.ndarray]  # for a count: independent (draw, count, column) values


@dataclass(frozen=True, eq=False)
class Unit:
    """A unit-scale prior on an axis: a sum of processes, and the precision on a longer axis.

    Arrays here are (draw, level, column), where each column is one copy of the effect.
    """

    axis: Axis
    processes: Sequence[Process]
    precision: Callable[[Axis], Markov] | None = None  # None if there can be no other levels

    @property
    def is_independent(self) -> bool:
        first, *others = self.processes
        return not others and first.basis is None and first.prior.is_standard

    @property
    def slopes(self) -> list[Process]:
        """What the prior leaves free, such as a second-order walk's straight line."""
        return [slopes for process in self.processes if (slopes := process.slopes()) is not None]

    def place(self, rows: Rows) -> Placement:
        placement = self.axis.place(rows)
        if len(placement.new) and not (
            self.precision and (self.axis.ordered or self.is_independent)
        ):
            raise DataError(
                f"{self.axis.title!r} has levels that its precision does not cover: "
                f"{listing(placement.names) or 'later ones'}. It knows only "
                f"{listing(self.axis.labels)}."
            )
        return placement

    def extend(self, values: np.ndarray, new: np.ndarray, draws: Draws, noise: Noise) -> np.ndarray:
        """The values, followed by a draw at the new levels given them.

        With Q the precision of old and new together, that is normal with precision Q[new, new]
        and mean ``-solve(Q[new, new], Q[new, old] @ values)``.
        """
        if not len(new):
            return values
        drawn = noise(len(new))
        if not self.is_independent:
            assert self.precision is not None
            markov, before = self.precision(self.axis.longer(len(new))), np.sum(new < 0)
            new, old = new + before, before + np.arange(len(self.axis))
            among = np.array([matrix[new][:, new].toarray() for matrix in markov.matrices])
            across = np.array([matrix[new][:, old].toarray() for matrix in markov.matrices])
            for weights, users in _distinct(_weights(markov, draws)):
                covariance = np.linalg.inv(np.tensordot(weights, among, 1))
                gain = -covariance @ np.tensordot(weights, across, 1)
                drawn[users] = gain @ values[users] + np.linalg.cholesky(covariance) @ drawn[users]
        return np.concatenate([values, drawn], axis=1)

    def simulate(
        self, new: np.ndarray, count: int, draws: Draws, rng: np.random.Generator
    ) -> np.ndarray:
        """``count`` copies from the prior, on the axis and at its new levels."""
        total = np.zeros((len(draws), len(self.axis), count))
        for process in self.processes:
            weight = draws[process.weight][:, None, None]
            for weights, users in _distinct(_weights(process.prior, draws)):
                copies = process.prior.draw(weights, rng, count * len(users))
                copies = copies if process.basis is None else copies @ process.basis.T
                total[users] += weight[users] * copies.reshape(len(users), count, -1).swapaxes(1, 2)
        return self.extend(total, new, draws, lambda n: rng.standard_normal((len(draws), n, count)))

    def simulate_slopes(
        self, new: np.ndarray, count: int, draws: Draws, rng: np.random.Generator
    ) -> np.ndarray:
        """``count`` copies of the `slopes`, which go on to the new levels without noise."""
        basis = sparse.hstack([process.design for process in self.slopes]).toarray()
        lines = basis @ rng.standard_normal((len(draws), basis.shape[1], count))
        return self.extend(lines, new, draws, lambda n: np.zeros((len(draws), n, count)))

    def root(self, new: np.ndarray, draws: Draws) -> np.ndarray:
        """For one process: a matrix R for each draw, or one for all, such that R R' is the prior
        covariance of the axis and its new levels."""
        process = self.processes[0].unconstrained()
        if not any(hasattr(weight, "owner") for weight in process.prior.weights):
            draws = Draws(draws.graph, draws.posterior.isel(chain=[0], draw=[0]))
        matrices = np.array([matrix.toarray() for matrix in process.prior.matrices])
        factor = np.linalg.cholesky(np.tensordot(_weights(process.prior, draws), matrices, 1))
        root = process.design.toarray() @ np.linalg.inv(factor).swapaxes(1, 2)
        own = np.eye(len(new), root.shape[2] + len(new), root.shape[2])
        root = np.pad(root, [(0, 0), (0, 0), (0, len(new))])
        return self.extend(root, new, draws, lambda _: np.tile(own, (len(draws), 1, 1)))


def _weights(markov: Markov, draws: Draws) -> np.ndarray:
    return np.column_stack([draws[weight] for weight in markov.weights])


def _distinct(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row, and the positions that have it."""
    distinct, which, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
    return zip(
        distinct, np.split(np.argsort(which, kind="stable"), np.cumsum(counts)[:-1]), strict=True
    )


def spread_deviates(count: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal values, spread more evenly than chance would, in a random order."""
    return ndtri((rng.permutation(count) + rng.random(count)) / count)


@dataclass(frozen=True, eq=False, kw_only=True)
class Indexed(Component):
    """``values[level]``, where the values are ``sd`` times a draw of ``unit``."""

    unit: Unit
    values: Tensor
    sd: Tensor

    def locate(self, rows: Rows) -> Placement | None:
        axis = self.unit.axis
        if self.noise is not None and not axis.is_known(rows):
            axis.refuse_misnamed(rows)
            return None
        if self.noise is None or not (blank := axis.blank(rows)).any():
            return self.unit.place(rows)
        index, named = np.full(len(rows), -1), np.flatnonzero(~blank)
        if not len(named):
            return Placement(index)
        placement = self.unit.place(rows.take(named))
        index[named] = placement.index
        return replace(placement, index=index)

    def conditional(
        self, located: Placement, draws: Draws, rng: np.random.Generator
    ) -> Conditional:
        def noise(count: int) -> np.ndarray:
            # Seeded by level, so that a row's result does not depend on the other rows.
            seed = int(rng.integers(2**62))
            streams = (np.random.default_rng([seed, level % 2**32]) for level in located.new)
            deviates = np.column_stack([spread_deviates(len(draws), each) for each in streams])
            return (draws[self.sd][:, None] * deviates)[..., None]

        values = self.unit.extend(draws[self.values][..., None], located.new, draws, noise)
        lookup = Lookup(located.index, np.ascontiguousarray(values[..., 0].T))
        return WithBlanks(lookup, draws[self.sd] ** 2) if (located.index < 0).any() else lookup


def as_markov(precision: Precision, log_det: Callable[[], Tensor]) -> Markov:
    """What a term's ``precision`` returned: a Markov, a matrix, or (weight, matrix) pairs."""
    if isinstance(precision, Markov):
        return precision
    if sparse.issparse(precision) or isinstance(precision, np.ndarray):
        return Markov.free(sparse.csr_array(precision, dtype=float))
    weights = tuple(w if hasattr(w, "owner") else float(w) for w, _ in precision)
    matrices = [sparse.csr_array(matrix, dtype=float) for _, matrix in precision]
    if any(abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max() for matrix in matrices):
        raise DataError("Each matrix of a precision must be symmetric.")
    return Markov.free(*matrices, weights=weights, log_det=log_det())
