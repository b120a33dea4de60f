"""Replicated data, for checking a model against what was observed."""

import numpy as np
import xarray as xr

from ..models import require_unedited
from .result import Fit


def posterior_predictive(fit: Fit, *, seed: int | None = None) -> xr.DataTree:
    """Outcomes simulated from each posterior draw, at the observed rows. None is censored.

    Parameters
    ----------
    fit : Fit
    seed : int, optional

    Returns
    -------
    xarray.DataTree
        The fit's groups and ``posterior_predictive``, with the variable ``y``.

    Examples
    --------
    >>> az.plot_ppc_rootogram(dm.posterior_predictive(fit, seed=1))  # doctest: +SKIP
    """
    require_unedited(fit.model, "posterior_predictive")
    model, tree = fit.model, fit.idata.copy()
    likelihood = model.likelihood
    posterior = tree["posterior"].to_dataset()
    eta, parameters = posterior["linear_predictor"], likelihood.parameters(posterior)
    rng = np.random.default_rng(seed)
    counts = likelihood.simulate(eta.values, model.outcome.exposure, parameters, rng)
    tree["posterior_predictive"] = eta.copy(deep=False, data=counts).to_dataset(name="y")
    return tree
