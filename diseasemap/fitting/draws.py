"""Puts draws into the ArviZ layout that every later step expects, whichever sampler made them."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.graph.traversal import ancestors

from ..data_schemas import DataError
from ..data_schemas.messages import Message
from ..models import Model
from ..models.tensors import Tensor
from .deferred import LARGE, deferred
from .engine.graphs import shape_of
from .engine.system import System

SAMPLE = ("chain", "draw")


def build_idata(
    system: System,
    records: np.ndarray,
    statistics: Mapping[str, np.ndarray],
    attrs: Mapping[str, object],
) -> xr.DataTree:
    variables = system.unpack(records)
    coords = dict(zip(SAMPLE, map(np.arange, records.shape), strict=False))
    posterior = xr.Dataset(labelled(system.model, variables), coords, attrs)
    if (eta := posterior.get("linear_predictor")) is not None:
        own = system.likelihood.own_eta(eta.to_numpy(), system.model.draws(posterior))
        posterior["linear_predictor"] = eta.copy(deep=False, data=own)
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({k: (SAMPLE, v) for k, v in statistics.items()}, coords),
    }
    return xr.DataTree.from_dict(groups)


def complete(model: Model, idata: xr.DataTree) -> xr.DataTree:
    """A copy, sharing memory, with the derived quantities, log likelihood and data filled in."""
    if not (isinstance(idata, xr.DataTree) and "posterior" in idata.children):
        raise DataError(
            Message("The draws must be a DataTree with a posterior, as `pm.sample` returns.")
        )
    tree, posterior = idata.copy(), idata["posterior"].to_dataset()
    _check_belongs(model, tree)
    if model.edited:
        return tree
    graph = model.graph
    posterior = model.standardised(posterior)
    known = [variable for name, variable in graph.named_vars.items() if name in posterior]
    lacking = set(graph.free_RVs) - set(known)
    wanted = [
        variable
        for variable in graph.deterministics
        if variable.name not in posterior and lacking.isdisjoint(ancestors([variable], known))
    ]
    if wanted:
        posterior = _with_derived(model, wanted, posterior)
    if posterior.sizes.get("covariate") == 0:  # older files' empty beta, which ArviZ cannot read
        posterior = posterior.drop_dims("covariate")
    tree["posterior"] = posterior
    return with_observations(model, tree)


def with_observations(model: Model, tree: xr.DataTree) -> xr.DataTree:
    """Add the groups of the observed data and of their log likelihood, if they are lacking."""
    posterior, rows = tree["posterior"].to_dataset(), model.outcome

    def has_rows(group: str) -> bool:
        return group in tree.children and "y" in tree[group] and "row" in tree[group]["y"].dims

    if not has_rows("observed_data"):
        y = np.where(rows.censored, np.nan, rows.y) if rows.censored.any() else rows.y
        tree["observed_data"] = xr.Dataset({"y": ("row", y)}, {"row": rows.index})
    if not has_rows("log_likelihood") and "linear_predictor" in posterior:
        eta = posterior["linear_predictor"]
        values = deferred(partial(log_likelihood, model), posterior, eta.shape[2:])
        tree["log_likelihood"] = eta.copy(deep=False, data=values).to_dataset(name="y")
    return tree


def _with_derived(model: Model, wanted: list[Tensor], posterior: xr.Dataset) -> xr.Dataset:
    """Small quantities now, and large ones when they are asked for."""

    def evaluate(variables: list[Tensor], draws: xr.Dataset) -> list[np.ndarray]:
        return model.draws(draws).evaluate(variables) if variables else []

    def later(variable: Tensor) -> np.ndarray:
        shape = shape_of(model, variable)
        return deferred(lambda draws: evaluate([variable], draws)[0], posterior, shape)

    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    small = [v for v in wanted if not v.ndim or count * np.prod(shape_of(model, v)) <= LARGE]
    now = {v.name: values for v, values in zip(small, evaluate(small, posterior), strict=True)}
    # The large ones start from the small ones, as they do in a fit that is loaded from its file.
    posterior = posterior.assign(labelled(model, now))
    return posterior.assign(labelled(model, {v.name: later(v) for v in wanted if v not in small}))


def labelled(model: Model, values: Mapping[str, np.ndarray]) -> dict[str, xr.DataArray]:
    arrays, graph = {}, model.graph
    for name, value in values.items():
        dims = graph.named_vars_to_dims.get(name, ())
        coords = {dim: _labels(graph.coords[dim]) for dim in dims}
        arrays[name] = xr.DataArray(xr.Variable((*SAMPLE, *dims), value), coords)
    return arrays


def _labels(labels: tuple) -> np.ndarray | pd.Index:
    return np.array(labels, object) if isinstance(labels[0], str) else pd.Index(labels)


def log_likelihood(model: Model, posterior: xr.Dataset) -> np.ndarray:
    """Chain by draw by row."""
    rows, likelihood = model.outcome, model.likelihood
    result = np.empty(posterior["linear_predictor"].shape)
    for chain in range(len(result)):
        draws = posterior.isel(chain=chain)
        eta, parameters = draws["linear_predictor"].values, likelihood.parameters(draws)
        result[chain] = likelihood.log_likelihood(rows, eta, parameters)
    return result


def _check_belongs(model: Model, tree: xr.DataTree) -> None:
    posterior, problem = tree["posterior"], None
    name = model.coefficients[0]
    intercept = model.declared[name].variable.name
    if not set(SAMPLE) <= set(posterior.dims) or {name, intercept}.isdisjoint(posterior):
        problem = "they have no `intercept` by chain and draw"
    for dim, labels in model.graph.coords.items():
        theirs = posterior.indexes.get(dim) if labels is not None else None
        if theirs is not None and not pd.Index(labels).astype(str).equals(theirs.astype(str)):
            problem = f"their {dim!r} labels differ from the model's"
    if "observed_data" in tree.children and "y" in tree["observed_data"] and not model.edited:
        y, rows = np.asarray(tree["observed_data"]["y"]), model.outcome
        if not np.array_equal(y[~np.isnan(y)], rows.y[~rows.censored]):
            problem = "they were fitted to other counts"
    if problem:
        raise DataError(
            Message("These draws are not of this model: {}. Sample `model.pymc` itself.", problem)
        )
