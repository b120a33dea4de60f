"""Large quantities that are worked out from the stored draws only when they are asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

LARGE = 2_000_000  # numbers, in all the draws of one quantity
_BLOCK = 4_000_000

type Rule = Callable[[xr.Dataset], np.ndarray]  # from some draws to a (chain, draw, ...) array


def deferred(rule: Rule, posterior: xr.Dataset, shape: tuple[int, ...]) -> Any:
    """Data for a DataArray. A selection works out only itself; the whole, once read, is kept."""
    return indexing.MemoryCachedArray(indexing.LazilyIndexedArray(_Derived(rule, posterior, shape)))


class _Derived(BackendArray):
    def __init__(self, rule: Rule, posterior: xr.Dataset, shape: tuple[int, ...]) -> None:
        self._rule, self._posterior, self.dtype = rule, posterior, np.dtype(float)
        self.shape = posterior.sizes["chain"], posterior.sizes["draw"], *shape

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple) -> np.ndarray:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        chains, draws, *within = map(np.atleast_1d, chosen)
        result = np.empty([np.size(each) for each in chosen])
        step = max(_BLOCK // int(np.prod(self.shape[2:])), 1)
        for k, chain in enumerate(chains):
            for at in range(0, len(draws), step):
                some = {"chain": slice(chain, chain + 1), "draw": _as_view(draws[at : at + step])}
                values = self._rule(self._posterior.isel(some))
                for axis, places in enumerate(within, 2):
                    values = values[*[slice(None)] * axis, _as_view(places)]
                result[k, at : at + step] = values[0]
        return result.reshape([len(each) for each in chosen if each.ndim])

    def __deepcopy__(self, memo: dict) -> "_Derived":
        return self

    def __reduce__(self) -> tuple:
        """The rule holds a model's graph, so a pickle takes the values."""
        return indexing.NumpyIndexingAdapter, (self._select((slice(None),) * len(self.shape)),)


def _as_view(places: np.ndarray) -> slice | np.ndarray:
    """A slice if that can stand for them, since it copies nothing."""
    in_a_run = len(places) and (np.diff(places) == 1).all()
    return slice(places[0], places[-1] + 1) if in_a_run else places
