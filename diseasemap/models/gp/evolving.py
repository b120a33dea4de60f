"""A fitted separable field at new places and at any levels, such as years.

At each place, a wanted level is a regression on the fitted levels plus an innovation. The first
part is kriged as any field is. The innovation is a new field, about which the data say nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..building.conditionals import Conditional, Moments, tiles
from .conditional import Kriged
from .kriging import FieldDraws
from .placed import AtSites, PlacedField
from .simulation import similar_decays

_NONE = 1e-9  # of a level's variance: rounding, where the fitted levels determine it


@dataclass(frozen=True, eq=False)
class Evolved(Conditional):
    """Arrays have the draws first; ``covariance`` and ``left`` may have one for all.

    Attributes
    ----------
    expected
        By draw, site or knot, and wanted level: the mean given the fitted levels.
    covariance, left
        Among the wanted levels when the sd is 1: before, and after, the fitted ones are known.
    points, level
        Each row's place, and its position among the wanted levels.
    """

    field: PlacedField
    expected: np.ndarray
    variance: np.ndarray
    decay: np.ndarray
    covariance: np.ndarray
    left: np.ndarray
    points: np.ndarray
    level: np.ndarray

    @cached_property
    def _innovation(self) -> np.ndarray:
        """Its variance, by level and draw."""
        left, whole = (np.einsum("dkk->kd", each) for each in (self.left, self.covariance))
        return np.where(left > _NONE * whole, left, 0)

    @cached_property
    def _kriged(self) -> list[Kriged]:
        # An innovation has the variance that the knots carry, which kriging from them tells.
        field = self.field
        if field.projected and self._innovation.any():
            field = AtSites(field.support, field.kernel)
        return [self._field(field, values, 1.0) for values in self.expected.T]

    def _field(self, field: PlacedField, values: np.ndarray, scale: np.ndarray | float) -> Kriged:
        return Kriged(FieldDraws(field, values, self.variance * scale, self.decay), self.points)

    def moments(self, rows: slice) -> Moments:
        index = np.arange(*rows.indices(len(self.level)))
        mean, variance = np.zeros((2, len(index), len(self.decay)), np.float32)
        for k in np.unique(self.level[rows]):
            here, new = self.level[rows] == k, self._innovation[k]
            mean[here], between = self._kriged[k].moments(index[here])
            if between is not None and self.field.projected:
                variance[here] = new * (self.variance - between)
            elif between is not None:
                variance[here] = new * self.variance + (self.covariance[:, k, k] - new) * between
        return mean, np.maximum(variance, 0)

    def joint(self, rng: np.random.Generator) -> Callable[[slice], np.ndarray]:
        values = self.expected + self._innovations(rng)
        # The levels' principal components are independent fields, each drawn as usual.
        scales, directions = np.linalg.eigh(self.covariance)
        components = (values @ directions).T
        total = np.zeros((len(self.level), len(self.decay)), np.float32)
        for k, component in enumerate(components):
            drawn = self._field(self.field, component, scales[:, k].clip(0)).joint(rng)
            for rows in tiles(len(total)):
                total[rows] += directions[:, self.level[rows], k].T * drawn(rows)
        return lambda rows: total[rows]

    def _innovations(self, rng: np.random.Generator) -> np.ndarray:
        """One draw of them at the sites or knots, shaped like ``expected``."""
        fields = np.zeros(self.expected.shape)
        if not self._innovation.any():
            return fields
        process, order = self.field.process(self.field.support, None), np.argsort(self.decay)
        _, size, count = fields.shape
        for group in (order[each] for each in similar_decays(self.decay[order])):
            decay = np.exp(np.log(self.decay[group]).mean())
            copies = process.copies(decay, len(group) * count, rng)
            fields[group] = copies.reshape(size, len(group), count).swapaxes(0, 1)
        scales, directions = np.linalg.eigh(self.left)
        root = directions * np.sqrt(scales.clip(0))[:, None]
        return np.sqrt(self.variance)[:, None, None] * fields @ root.swapaxes(1, 2)
