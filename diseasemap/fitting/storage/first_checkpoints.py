"""The draws in a checkpoint of format 1, whose chains today's sampler cannot continue.

Such a file names no variable. A draw is one vector: the hyperparameters in the order in which
they were then declared, the Gaussian variables, the linear predictor and the log likelihoods.
"""

import re
from typing import Any

import numpy as np
import xarray as xr

from ...data_schemas import DataError
from ...models import Model
from ..draws import SAMPLE, labelled

FIRST_STATISTICS = (
    "diverging",
    "at_boundary",
    "n_steps",
    "acceptance_rate",
    "jump_rate",
    "step_size",
    "lp",
)
_USUAL = """intercept beta delta spatial structured unstructured decay range_km nugget sensitivity
specificity mixing spatial_correlation time_correlation time time_slope interaction size"""
_ORDERS = {
    "varying_coefficients": "intercept beta unstructured structured time size interaction slope"
}


def as_first_released(model: Model) -> Model:
    """Every prior then applied to the covariates as typed."""
    if not model.rescalings:
        return model
    return model.with_priors({k: getattr(each, "prior", each) for k, each in model.priors.items()})


def first_record(model: Model, second: list[Any]) -> list[Any]:
    """What was fingerprinted then, from what format 2 fingerprints."""
    name, options, state = second
    if options.get("season") is None:
        options.pop("season", None)
    options["priors"]["items"].sort(key=lambda item: _rank(model, item[0]))
    if state.get("axis"):
        state["axis"]["items"] = [item for item in state["axis"]["items"] if item[0] != "spelling"]
    return [name, options, state]


def first_posterior(model: Model, records: np.ndarray) -> xr.Dataset:
    graph, parts = model.graph, model.predictor.parts
    gaussian = [part.latent.variable.name for part in parts if part.latent.prior is not None]
    latents = list(dict.fromkeys(gaussian))
    if model.name in _ORDERS:  # its noise came before its ICAR
        at = latents.index("structured_raw")
        latents[at : at + 2] = "unstructured_raw", "structured_raw"
    others = [variable.name for variable in graph.free_RVs if variable.name not in latents]
    names = [*sorted(others, key=lambda name: _rank(model, name)), *latents]

    found, start, named = dict[str, Any](), 0, graph.named_vars_to_dims
    for name in [*names, "linear_predictor"]:
        shape = [len(graph.coords[dim]) for dim in named.get(name, ())]
        end = start + int(np.prod(shape))
        found[name], start = records[..., start:end].reshape(*records.shape[:2], *shape), end
    coords = dict(zip(SAMPLE, map(np.arange, records.shape), strict=False))
    posterior = xr.Dataset(labelled(model, found), coords)
    first = model.draws(posterior[names].isel(draw=[0]))
    if not np.allclose(first[model.predictor.value], found["linear_predictor"][:, 0]):
        raise DataError("The model does not agree with this checkpoint's draws. Fit it again.")
    return posterior


def _rank(model: Model, name: str) -> int:
    order = _ORDERS.get(model.name, _USUAL).split()
    stem = re.sub(r"^log_|_(sd|variance|precision)(_tied)?$", "", name)
    return order.index(stem) if stem in order else len(order)
