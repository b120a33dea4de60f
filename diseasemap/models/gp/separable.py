"""A field at each of several levels, such as years, with covariance ``levels x space``."""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..gmrf.markov import Markov
from ..gmrf.process import Process
from ..tensors import Tensor, gaussian_variable
from .dense import DenseProcess
from .vecchia import VecchiaProcess


@dataclass(frozen=True, eq=False)
class Layers:
    """A process at only the levels that have rows. The others are integrated out.

    So three surveys over twenty years cost three copies of the field, and not twenty.

    Attributes
    ----------
    prior, kept
        The prior of some coefficients, and the positions of those that remain.
    basis
        Takes the remaining coefficients to the levels that have rows.
    """

    prior: Markov
    kept: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, process: Process, levels: np.ndarray) -> "Layers":
        process = process.unconstrained()
        if process.basis is None:
            return cls(process.prior, levels, np.eye(len(levels)))
        prior, basis = process.prior, process.basis[levels]
        if prior.is_standard and len(levels) < len(prior):
            prior, basis = Markov.independent(len(levels)), np.linalg.cholesky(basis @ basis.T)
        return cls(prior, np.arange(len(prior)), basis)

    def __len__(self) -> int:
        return len(self.kept)

    @cached_property
    def _matrices(self) -> np.ndarray:
        return np.array([matrix.toarray() for matrix in self.prior.matrices])

    def precision(self, weights: Tensor, xp: ModuleType = np) -> Tensor:
        return self._marginal(xp.tensordot(weights, self._matrices, 1), xp)

    @cached_property
    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the precision is not zero, below its diagonal."""
        linked = 1.0 * (self._matrices != 0).any(axis=0)
        # No two terms can cancel in the marginal of a matrix with these signs.
        marginal = self._marginal(np.diag(linked.sum(axis=1) + 1e-6) - linked, np)
        rows, columns = np.nonzero(np.tril(marginal, -1))
        return rows, columns

    def _marginal(self, whole: Tensor, xp: ModuleType) -> Tensor:
        kept, gaps = self.kept, np.setdiff1d(np.arange(len(self.prior)), self.kept)
        if not len(gaps):
            return whole
        across = whole[gaps][:, kept]
        return whole[kept][:, kept] - across.T @ xp.linalg.solve(whole[gaps][:, gaps], across)


@dataclass(frozen=True, eq=False)
class SeparableProcess:
    """A row of ``size`` values for each layer. Its precision is a Kronecker product.

    ``cells`` holds the level and the site of each row of the projection, if there are knots.
    """

    space: DenseProcess | VecchiaProcess
    layers: Layers
    cells: np.ndarray

    @property
    def size(self) -> int:
        return len(self.space.groups)

    @property
    def parameters(self) -> Tensor:
        return pt.concatenate([self.space.parameters, self.layers.prior.parameters[:-1]])

    @property
    def groups(self) -> np.ndarray:
        return np.full(len(self.layers) * self.size, -1)

    @property
    def entries(self) -> int:
        """How many numbers one triangle of the precision holds."""
        return len(self._triangle[0]) * (len(self.layers) + 2 * len(self.layers.links[0]))

    def variable(self, name: str, dims: tuple[str, str]) -> Tensor:
        shape = count, size = len(self.layers), self.size

        def logp(value: Tensor, parameters: Tensor) -> Tensor:
            white, log_det = self.space.whiten(value.T, parameters[0])
            root = pt.linalg.cholesky(self.layers.precision(parameters[1:], pt))
            log_det = count * log_det + 2 * size * pt.log(pt.diagonal(root)).sum()
            return pm.logp(pm.Normal.dist(), white @ root).sum() + log_det / 2

        return gaussian_variable(name, shape, self.parameters, logp, self._draw, dims=dims)

    def _draw(self, parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        root = np.linalg.cholesky(self.layers.precision(parameters[1:]))
        return np.linalg.solve(root.T, self.space.copies(parameters[0], len(root), rng).T)

    @cached_property
    def _triangle(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct rows and columns of the spatial pattern, and where each entry adds up."""
        first, second = self.space.pattern()
        keys = np.maximum(first, second) * self.size + np.minimum(first, second)
        distinct, position = np.unique(keys, return_inverse=True)
        return distinct // self.size, distinct % self.size, position

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """A triangle within each layer, and then both triangles for each pair of linked layers."""
        (i, j, _), (a, b), own = self._triangle, self.layers.links, np.arange(len(self.layers))
        blocks = [(own, own, i, j), (a, b, i, j), (a, b, j[i != j], i[i != j])]
        rows = [np.add.outer(layer * self.size, site).ravel() for layer, _, site, _ in blocks]
        columns = [np.add.outer(layer * self.size, site).ravel() for _, layer, _, site in blocks]
        return np.concatenate(rows), np.concatenate(columns)

    def precision(self, parameters: np.ndarray) -> tuple[np.ndarray, float, np.ndarray | None]:
        (i, j, position), among = self._triangle, self.layers.precision(parameters[1:])
        entries, log_det, projection = self.space.precision(parameters[:1])
        entries, links = np.bincount(position, entries), among[self.layers.links]
        blocks = [(among.diagonal(), entries), (links, entries), (links, entries[i != j])]
        root = np.linalg.cholesky(among)
        log_det = len(among) * log_det + 2 * self.size * np.log(root.diagonal()).sum()
        if projection is not None:
            level, site = self.cells.T
            projection = self.layers.basis[level][:, :, None] * projection[site][:, None]
            projection = projection.reshape(len(site), -1)
        return np.concatenate([np.outer(*block).ravel() for block in blocks]), log_det, projection
