"""An evolving field whose rounds have mostly their own sites.

Only the *cells*, the pairs of a site and a level that have rows, carry a value. So ten rounds of
500 new sites cost 5,000 values and not 50,000. The other pairs are drawn when a map needs them.
"""

from functools import cached_property
from types import ModuleType

import numpy as np
import pytensor.tensor as pt
from scipy.spatial import KDTree

from ..building.conditionals import tiles
from ..tensors import Tensor, take
from .geometry import FieldGeometry
from .placed import PlacedField
from .separable import Layers
from .simulation import earlier_neighbours, sweep
from .vecchia import VecchiaProcess

# To choose neighbours, one level apart counts as this share of the way to a round's fourth nearest
# site. It keeps close to the exact field for correlations between rounds of 0.3 to 0.99.
_LEVEL_APART = 0.2
_NEIGHBOURS = 40  # of a pair that is drawn
_STEP = 0.2  # draws whose parameters are this close, as logarithms, share their means


class ScatteredProcess(VecchiaProcess):
    """Vecchia's approximation to the covariance ``levels x space``, among the cells alone.

    ``cells`` holds the level and the site of each. Linked levels take twice the neighbours.
    """

    def __init__(self, field: PlacedField, decay: Tensor, layers: Layers, cells: np.ndarray):
        self.field, self.layers, self.cells = field, layers, cells
        (level, site), linked = cells.T, bool(len(layers.links[0]))
        places = field.support[site]
        near = _usual_reach(places.cartesian_km, level)
        self._apart = _LEVEL_APART * near if linked else 10 * field.support.extent_km()[1]
        neighbours = field.neighbours * (1 + linked)
        super().__init__(field.kernel, decay, places, neighbours, self._points(level, site))
        self._level_pairs = level[self.pairs[0]] * len(layers) + level[self.pairs[1]]

    def _points(self, level: np.ndarray, site: np.ndarray) -> np.ndarray:
        return np.column_stack([self.field.support.cartesian_km[site], self._apart * level])

    @property
    def parameters(self) -> Tensor:
        return pt.concatenate([super().parameters, self.layers.prior.parameters[:-1]])

    def _covariances(self, parameters: Tensor, xp: ModuleType) -> Tensor:
        among = xp.linalg.inv(self.layers.precision(parameters[1:], xp)).ravel()
        by_level = among[self._level_pairs] if xp is np else take(among, self._level_pairs)
        return super()._covariances(parameters[0], xp) * by_level

    @cached_property
    def _every_pair(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their levels and sites, with the cells first; and each other pair's neighbours."""
        sites = len(self.field.support)
        known = self.cells @ [sites, 1]
        rest = np.setdiff1d(np.arange(len(self.layers) * sites), known)
        order = np.concatenate([known, np.random.default_rng(0).permutation(rest)])
        level, site = np.divmod(order, sites)
        return level, site, earlier_neighbours(self._points(level, site), _NEIGHBOURS)[len(known) :]

    def completed(
        self,
        values: np.ndarray,
        sd: np.ndarray,
        decay: np.ndarray,
        among: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """From (draw, cell) to (draw, site, level): each other pair given its nearest earlier ones.

        ``among`` is the levels' covariance in each draw, or one for all.
        """
        geometry = FieldGeometry.of(self.field.support, self.field.kernel)
        sites = len(self.field.support)
        (level, site, earlier), known = self._every_pair, len(self.cells)
        places, (i, j) = geometry.support[site], np.tril_indices(_NEIGHBOURS + 1)

        among = np.broadcast_to(among, (len(decay), *among.shape[1:]))
        groups = _similar(decay, among)
        means = [(np.exp(np.log(decay[each]).mean()), among[each].mean(axis=0)) for each in groups]
        fields = [rng.standard_normal((len(site), len(each)), np.float32) for each in groups]
        for field, group in zip(fields, groups, strict=True):
            field[:known] = values[group].T / sd[group]
        for tile in tiles(len(earlier)):
            own = np.arange(tile.start, tile.stop) + known
            km = geometry.among(places[own], places, earlier[tile])
            levels = level[np.vstack([earlier[tile].T, own])]
            pairs = levels[i] * len(self.layers) + levels[j]
            for field, (typical, covariance) in zip(fields, means, strict=True):
                weights, left = geometry.regress(typical, km, covariance.take(pairs))
                weights, spread = weights.astype(np.float32), np.sqrt(left, dtype=np.float32)
                sweep(field, earlier[tile], weights, spread, own[0])

        result = np.empty((len(decay), sites, len(self.layers)), np.float32)
        by_site = np.argsort(site * len(self.layers) + level)
        for group in groups:
            result[group] = (fields.pop(0)[by_site] * sd[group]).T.reshape(len(group), sites, -1)
        return result


def _usual_reach(points: np.ndarray, level: np.ndarray) -> float:
    """The median km to the fourth nearest site of the same level, or of any if levels are small."""
    rounds = [points[level == each] for each in np.flatnonzero(np.bincount(level) > 4)] or [points]
    reach = [KDTree(each).query(each, [min(5, len(each))])[0] for each in rounds]
    return float(np.median(np.concatenate(reach)))


def _similar(decay: np.ndarray, among: np.ndarray) -> list[np.ndarray]:
    """Groups of draws with about the same decay, innovations and first correlations."""
    innovations = np.linalg.inv(among).diagonal(0, 1, 2).mean(axis=1)
    keys = np.column_stack([np.log(decay), np.log(innovations), among[:, 0, :2] / 2])
    steps = np.round((keys - np.median(keys, 0)) / _STEP)
    _, labels = np.unique(steps, axis=0, return_inverse=True)
    return [np.flatnonzero(labels == each) for each in range(labels.max() + 1)]
