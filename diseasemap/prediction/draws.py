"""Taking draws from a fit, and naming their parts."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from ..data_schemas.messages import Message
from ..data_schemas.validation.options import require, whole_number
from ..fitting import Fit
from ..fitting.deferred import LARGE, deferred
from ..fitting.draws import SAMPLE


def select(
    fit: Fit, count: int | None, names: list[str] | None = None, *, at_most: int | None = None
) -> xr.Dataset:
    """Evenly spaced draws from all chains, as one chain. Draws repeat if there are too few."""
    posterior = fit.idata.posterior.to_dataset()
    posterior = posterior if names is None else posterior[names]
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    count = min(total, at_most or total) if count is None else whole_number("draws", count, 2)
    positions = np.arange(count) * total // count
    picks = xr.Dataset(
        {"position": (SAMPLE, positions[None])}, {"chain": [0], "draw": range(count)}
    )

    def picked(draws: xr.Variable) -> tuple:
        """A large quantity is read, or derived, only if it is used."""
        dims, shape = draws.dims, draws.shape[2:]
        rule = partial(_at_positions, draws)
        return dims, deferred(rule, picks, shape) if draws.size > LARGE else rule(picks)

    variables = {k: picked(v.variable.transpose(*SAMPLE, ...)) for k, v in posterior.items()}
    return xr.Dataset(variables, posterior.drop_dims(SAMPLE).coords, posterior.attrs).assign_coords(
        picks.coords
    )


def _at_positions(draws: xr.Variable, picks: xr.Dataset) -> np.ndarray:
    """Positions count through the chains in turn."""
    chain, draw = np.divmod(picks["position"].to_numpy()[0], draws.sizes["draw"])
    values = np.empty((1, len(draw), *draws.shape[2:]), draws.dtype)
    for each in np.unique(chain):
        values[0, chain == each] = draws[each, draw[chain == each]].to_numpy()
    return values


def posterior_of(fit: Fit) -> xr.Dataset:
    require("fit", fit, Fit, Message("Pass the result of `dm.fit(model)`."))
    return fit.idata.posterior.to_dataset()


def parameters_of(fit: Fit) -> dict[str, xr.DataArray]:
    """The draws of everything that is not one value for each place, time or row."""
    posterior = posterior_of(fit)
    return {name: posterior[name] for name in fit.model.parameters(posterior)}


def scalars(variables: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Split vectors into their elements, named like ``beta[elevation]``."""
    result = {}
    for name, draws in variables.items():
        draws = draws.transpose(..., *(dim for dim in SAMPLE if dim in draws.dims))
        dims = [dim for dim in draws.dims if dim not in SAMPLE]
        for at in np.ndindex(draws.shape[: len(dims)]):
            labels = ", ".join(label_of(draws[at][dim]) for dim in dims)
            result[f"{name}[{labels}]" if dims else name] = draws[at]
    return result


def label_of(coordinate: xr.DataArray) -> str:
    """One value of a coordinate, as text."""
    return str(coordinate.item())
