"""The quantities that a large fit's file leaves out, since they follow from its other draws."""

import math

import numpy as np
import xarray as xr

from ...data_schemas import DataError
from ...models import Model
from ..deferred import LARGE, blocks, source_of
from ..draws import SAMPLE, complete

MOST_SAVED = 50_000_000  # derived numbers, or 400 MB. Up to this ArviZ alone can read them all.
_LOG_LIKELIHOOD = "log_likelihood/y"
_FIRST = dict.fromkeys(SAMPLE, 0)


def derivable(model: Model, idata: xr.DataTree) -> list[str]:
    """The paths of the large quantities that `complete` would give again, to the last digit.

    One that the user has changed is not among them.
    """
    posterior, graph = idata["posterior"], model.graph
    names = [each.name for each in graph.deterministics if each.name in posterior]
    paths = [f"posterior/{name}" for name in names if posterior[name].size > LARGE]
    if "log_likelihood" in idata.children and list(idata["log_likelihood"].data_vars) == ["y"]:
        paths.append(_LOG_LIKELIHOOD)
    if sum(idata[path].size for path in paths) <= MOST_SAVED:
        return []
    while True:  # since whatever is kept may change what is derived from it
        kept = without(idata, paths)
        again = complete(model, kept)
        inputs = {k: v for k, v in kept["posterior"].variables.items() if k in graph.named_vars}
        same = [path for path in paths if _is_same(idata, again, path, inputs)]
        if same == paths:
            return paths
        paths = same


def without(idata: xr.DataTree, paths: list[str]) -> xr.DataTree:
    """A copy, sharing memory."""
    tree = idata.copy()
    for path in paths:
        group, name = path.split("/")
        del tree[group][name]
    return tree


def first_draws(idata: xr.DataTree, paths: list[str]) -> dict[str, tuple[str, np.ndarray]]:
    """Variables for the file's record, by which `require_as_saved` knows what to expect."""
    names = {path.replace("/", "."): path for path in paths}
    return {k: (f"{k}.cell", _first_draw(idata, path)) for k, path in names.items()}


def require_as_saved(idata: xr.DataTree, record: xr.Dataset) -> None:
    for name in (str(name) for name in record.data_vars if "." in str(name)):
        then, now = record[name].to_numpy(), _first_draw(idata, name.replace(".", "/", 1))
        if then.shape != now.shape or not np.allclose(then, now, 1e-8, 1e-12, equal_nan=True):
            raise DataError(f"the model that is rebuilt from it gives another {name}.")


def _first_draw(idata: xr.DataTree, path: str) -> np.ndarray:
    return idata[path].isel(_FIRST).to_numpy().ravel()


def _is_same(idata: xr.DataTree, again: xr.DataTree, path: str, inputs: dict) -> bool:
    group, name = path.split("/")
    if name not in again[group]:  # the user dropped what it follows from
        return False
    ours, theirs = idata[group].to_dataset()[name], again[group].to_dataset()[name]
    if ours.shape != theirs.shape or not ours.isel(_FIRST).identical(theirs.isel(_FIRST)):
        return False
    if _is_still_to_come_from(ours.variable, inputs):
        return True
    parts = blocks(ours.sizes["draw"], math.prod(ours.shape) // ours.sizes["draw"])
    return all(ours.variable[:, part].equals(theirs.variable[:, part]) for part in parts)


def _is_still_to_come_from(variable: xr.Variable, inputs: dict) -> bool:
    """Whether it would be derived from these very arrays, so that no more need be compared."""
    source = source_of(variable)
    return source is not None and all(
        name in source and source.variables[name]._data is each._data
        for name, each in inputs.items()
        if each.ndim >= len(SAMPLE)
    )
