"""DIC, WAIC and PSIS-LOO, and the differences between fits of the same data."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from ...data_schemas import DataError
from ...data_schemas.errors import warn
from ...data_schemas.messages import Message
from ...models import Model, require_unedited
from ..draws import SAMPLE
from ..result import Fit, FitWarning
from .failures import failure_of

LEAST_DRAWS = 25  # fewer leave no tail for PSIS to smooth
WAIC_VARIANCE_LIMIT = 0.4  # of an observation's log likelihood (Vehtari, Gelman & Gabry 2017)


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Compare fits of the same data by DIC, WAIC and leave-one-out prediction (PSIS-LOO).

    A :class:`FitWarning` says when a fit cannot be trusted, or when LOO is unreliable, as is
    usual with an effect for each observation. Then compare the ``log_score`` of
    ``dm.validate(model, folds=10, seed=1)``, which refits and so needs no approximation.

    Parameters
    ----------
    fits : dict of Fit
        By name. One alone is allowed.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, in the order given.

        - ``dic``, ``waic``: deviances, so lower is better. ``elpd_loo``: the sum of the log
          predictive probabilities, so higher is better.
        - ``p_dic``, ``p_waic``, ``p_loo``: effective numbers of parameters. DIC's is taken at the
          mean of the linear predictor and the median of the likelihood's other parameters.
        - ``dic_diff``, ``waic_diff``, ``elpd_loo_diff``: the difference from the best fit by that
          criterion, each with a standard error (``_se``) over the paired observations.
        - ``high_pareto_k``, ``high_p_waic``: how many observations make LOO, or WAIC, unreliable.
        - ``converged``.

    Examples
    --------
    >>> counts = dm.datasets.north_carolina_sids().data
    >>> fits = {s: dm.fit(dm.areal(counts, spatial=s), seed=1) for s in ("iid", "bym2")}
    >>> dm.compare(fits)[["dic", "dic_diff", "dic_diff_se"]]  # doctest: +SKIP
    """
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise DataError(
            Message('compare takes fits by name, as in `{{"a": dm.fit(a), "b": dm.fit(b)}}`.')
        )
    for name, fit in fits.items():
        require_unedited(fit.model, "compare")
        if "linear_predictor" not in fit.idata["posterior"]:
            raise DataError(f"The draws of {name!r} lack linear_predictor. Keep every variable.")
        if np.prod([fit.idata["posterior"].sizes[dim] for dim in SAMPLE]) < LEAST_DRAWS:
            raise DataError(
                Message("{!r} has too few draws to compare. Fit it again without `draws=`.", name)
            )
    orders = _pair_observations({name: fit.model for name, fit in fits.items()})
    terms = {name: pointwise(fit).iloc[orders[name]] for name, fit in fits.items()}

    totals = pd.DataFrame([each.sum() for each in terms.values()], pd.Index(fits, name="model"))
    table = totals[["dic", "p_dic", "waic", "p_waic", "elpd_loo", "p_loo"]].copy()
    for criterion, best in {"dic": np.argmin, "waic": np.argmin, "elpd_loo": np.argmax}.items():
        values = np.array([each[criterion] for each in terms.values()])
        gaps = values - values[best(values.sum(axis=1))]
        table[f"{criterion}_diff"] = gaps.sum(axis=1)
        table[f"{criterion}_diff_se"] = np.sqrt(gaps.shape[1] * gaps.var(axis=1))
    for count in ("high_pareto_k", "high_p_waic"):
        table[count] = totals[count].astype(int)
    table["converged"] = [fit.converged for fit in fits.values()]
    for message in _cautions(fits, table, observations=gaps.shape[1]):
        warn(message, FitWarning)
    return table


def pointwise(fit: Fit) -> pd.DataFrame:
    """Each observation's share of every criterion."""
    import arviz as az  # slow to import

    draws = fit.idata["log_likelihood"]["y"].transpose(*SAMPLE, "row")
    log_p = draws.to_numpy().reshape(-1, draws.sizes["row"])
    mean_deviance = -2 * log_p.mean(axis=0)
    p_dic = mean_deviance + 2 * log_p_at_estimate(fit.model, fit.idata["posterior"].to_dataset())
    fitted, p_waic = logsumexp(log_p, axis=0) - np.log(len(log_p)), log_p.var(axis=0, ddof=1)

    # Laplace's draws are independent. For chains, what counts is how well the likelihood mixes.
    efficiency = 1.0
    if fit.method != "laplace":
        efficiency = float(az.ess(np.exp(draws), method="mean").mean().fillna(1)) / len(log_p)
    with warnings.catch_warnings(action="ignore"):  # compare says it once, with a remedy
        loo = az.loo(fit.idata, var_name="y", pointwise=True, reff=efficiency)
    return pd.DataFrame(
        {
            "dic": mean_deviance + p_dic,
            "p_dic": p_dic,
            "waic": -2 * (fitted - p_waic),
            "p_waic": p_waic,
            "elpd_loo": loo.elpd_i.to_numpy(),
            "p_loo": fitted - loo.elpd_i.to_numpy(),
            "high_pareto_k": loo.pareto_k.to_numpy() > loo.good_k,
            "high_p_waic": p_waic > WAIC_VARIANCE_LIMIT,
        }
    )


def log_p_at_estimate(model: Model, posterior: xr.Dataset) -> np.ndarray:
    likelihood, rows = model.likelihood, model.outcome
    eta = posterior["linear_predictor"].mean(SAMPLE).to_numpy()
    others = posterior[[v.name for v in likelihood.inputs.values() if hasattr(v, "owner")]]
    parameters = likelihood.parameters(others.median(SAMPLE) if others else others)
    return likelihood.log_likelihood(rows, eta, parameters)


def _pair_observations(models: Mapping[str, Model]) -> dict[str, np.ndarray]:
    """For each model, the positions of its observations in an order that is common to all."""
    tables = {name: model.data.identities() for name, model in models.items()}
    tables = {name: table.sort_values(list(table)) for name, table in tables.items()}
    orders = {name: table.index.to_numpy() for name, table in tables.items()}
    first, *others = models
    for name in others:
        a, b = tables[first], tables[name]
        if a.shape != b.shape or (a.to_numpy() != b.to_numpy()).any():
            problem = f"they have {len(a):,} and {len(b):,} observations"
            if len(a) == len(b):
                problem = "their counts, places or times differ"
            raise DataError(
                f"{first!r} and {name!r} are fits of different data: {problem}. Criteria compare "
                "models of the same observations only, so build both from one data object."
            )
        if a.duplicated().any() and not np.array_equal(orders[first], orders[name]):
            raise DataError(
                f"{first!r} and {name!r} have their rows in different orders, and some rows look "
                "alike, so they cannot be paired. Build both from one data object."
            )
        kinds = {models[key].outcome.exposure_name for key in (first, name)}
        exposures = [models[key].data.outcome.exposure[orders[key]] for key in (first, name)]
        if len(kinds) == 1 and not np.allclose(*exposures):
            warn(f"{first!r} and {name!r} have the same cases, but different {kinds.pop()} values.")
    return orders


def _cautions(fits: Mapping[str, Fit], table: pd.DataFrame, observations: int) -> list[str]:
    messages: list[str] = [
        Message(
            "The fit {!r} {}. Read `fit.checks` before trusting these criteria.",
            name,
            failure.state,
        )
        for name, fit in fits.items()
        if (failure := failure_of(fit))
    ]
    high = table["high_pareto_k"]
    if high.any():
        counts = ", ".join(f"{count:,} in {name!r}" for name, count in high[high > 0].items())
        messages.append(
            Message(
                "LOO is unreliable: Pareto k is too high for some of the {:,} observations "
                "({}), as is usual when each has an effect of its own. WAIC is no safer "
                "there. Use k-fold cross-validation: compare the log_score of "
                "`dm.validate(model, folds=10, seed=1)` for each model.",
                observations,
                counts,
            )
        )
    return messages
