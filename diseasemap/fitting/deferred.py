"""Large quantities that are worked out from the stored draws only when they are asked for."""

from collections.abc import Callable
from typing import cast

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

LARGE = 2_000_000  # numbers, in all the draws of one quantity
_BLOCK = 1_000_000  # numbers at once: so few that the allocator reuses their memory
TO_DERIVE = 2  # such blocks at once, since a rule builds its graph anew each time

type Rule = Callable[[xr.Dataset], np.ndarray]  # from some draws to a (chain, draw, ...) array


def deferred(rule: Rule, posterior: xr.Dataset, shape: tuple[int, ...]) -> np.ndarray:
    """Data for a DataArray. A selection works out only itself; the whole, once read, is kept."""
    lazy = indexing.LazilyIndexedArray(_Derived(rule, posterior, shape))
    return cast(np.ndarray, indexing.MemoryCachedArray(lazy))  # which xarray takes for one


def source_of(variable: xr.Variable) -> xr.Dataset | None:
    """The draws that a whole deferred quantity will come from; None once it has been read."""
    lazy = getattr(variable._data, "array", None)
    derived = getattr(lazy, "array", None)
    if lazy is None or not isinstance(derived, _Derived):
        return None
    axes = zip(lazy.key.tuple, derived.shape, strict=True)
    whole = all(np.array_equal(np.arange(size)[part], np.arange(size)) for part, size in axes)
    return derived._posterior if whole else None


def blocks(count: int, width: int, times: int = 1) -> list[slice]:
    """Slices of ``count`` things of ``width`` numbers each, small enough to be worked on whole."""
    step = max(times * _BLOCK // max(width, 1), 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


class _Derived(BackendArray):
    def __init__(self, rule: Rule, posterior: xr.Dataset, shape: tuple[int, ...]) -> None:
        self._rule, self._posterior, self.dtype = rule, posterior, np.dtype(float)
        self.shape = posterior.sizes["chain"], posterior.sizes["draw"], *shape

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._select)

    def _select(self, key: tuple) -> np.ndarray:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        chains, draws, *within = map(np.atleast_1d, chosen)
        result = np.empty([np.size(each) for each in chosen])
        for k, chain in enumerate(chains):
            for part in blocks(len(draws), int(np.prod(self.shape[2:])), TO_DERIVE):
                some = {"chain": slice(chain, chain + 1), "draw": _as_view(draws[part])}
                values = self._rule(self._posterior.isel(some))
                for axis, places in enumerate(within, 2):
                    values = values[*[slice(None)] * axis, _as_view(places)]
                result[k, part] = values[0]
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
