"""The folds of a validation: which places each holds out, and how well it then predicts them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...data_schemas import Data, DataError, Locations
from ...data_schemas.validation.options import whole_number
from ...fitting import Fit
from ...fitting.diagnostics.failures import Failure, failure_of
from ...fitting.engine.approximation.exploration import Start
from ..predictor import Predictor
from .refits import as_a_refit, refit
from .scoring import Scoring

_REPLICATES = 8000  # of each count, from the posterior draws in turn: a log score needs the tails
_ROWS = 512  # scored at once, give or take a visit


def held_out(
    data: Data,
    holdout: float,
    folds: int | None,
    block_km: float | None,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """For each fold, the positions of its sites, areas or rows. Only those with data are drawn."""
    units = data.places_with_data()
    block = np.arange(len(units))
    if block_km is not None:
        if not 0 < block_km < np.inf:
            raise DataError(f"block_km is the side of a square in km, not {block_km}.")
        block = _squares(data.geometry.locations()[units], block_km)

    sizes = np.bincount(block)
    needed = 2 if folds is None else whole_number("folds", folds, 2)
    if len(sizes) < needed:
        raise DataError(
            f"There are only {len(sizes)} {'locations' if block_km is None else 'blocks'} with "
            f"data, and this split needs {needed}. Use fewer folds, or a smaller block_km."
        )
    shuffled = rng.permutation(len(sizes))
    if folds is None:
        if not 0 < holdout < 1:
            raise DataError(f"holdout is a share between 0 and 1, such as 0.2, not {holdout}.")
        taken = np.abs(np.cumsum(sizes[shuffled])[:-1] - holdout * len(units)).argmin() + 1
        return [units[np.isin(block, shuffled[:taken])]]
    fold, filled = np.empty(len(sizes), int), np.zeros(folds)
    for one in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
        fold[one] = filled.argmin()
        filled[fold[one]] += sizes[one]
    return [units[fold[block] == k] for k in range(folds)]


def _squares(locations: Locations, side_km: float) -> np.ndarray:
    """Number the occupied squares of a grid, from 0."""
    km = locations.cartesian_km
    if locations.geographic:  # on the plane that touches the globe in the middle of the data
        x, y, z = km.mean(axis=0)
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = [-np.sin(lon), np.cos(lon), 0]
        north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
        km = km @ np.transpose([east, north])
    return np.unique((km - km.min(axis=0)) // side_km, axis=0, return_inverse=True)[1]


def score_fold(
    scoring: Scoring, task: tuple[tuple[np.ndarray, int], Start | None]
) -> tuple[tuple[pd.DataFrame, Failure | None], Start | None]:
    """Scores of the observations at the held-out places, and how the fit failed, if it did."""
    ((places, seed), start), data = task, scoring.model.data
    held = np.isin(data.place, places)
    with as_a_refit(f"With {len(places)} locations held out"):
        model = scoring.model.with_data(data.without(held))
        fitted, start = refit(start, model, seed, scoring.fit_options)
        tables = _scores(scoring, fitted, held, np.random.default_rng(seed))
        return (pd.concat(tables), failure_of(fitted)), start


def _scores(
    scoring: Scoring, fitted: Fit, held: np.ndarray, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    data, outcome, likelihood = scoring.model.data, scoring.model.outcome, scoring.model.likelihood
    # A suppressed count has no error to score. A censored measurement has its log score.
    scored = np.flatnonzero(held[outcome.index] & (outcome.continuous | ~outcome.censored))
    if not len(scored):
        raise DataError("Every count there is suppressed. Use fewer folds.")
    scored = scored[np.argsort(data.visit[outcome.index[scored]], kind="stable")]
    index, labels = outcome.index[scored], data.row_index()
    rows, visit = data.rows.take(index), data.visit[index]
    # The refit numbers its sites anew.
    rows = replace(rows, indices={name: at for name, at in rows.indices.items() if name != "site"})
    predictor = Predictor(fitted, rows, nugget="draw", rng=rng)
    repeats = -(-_REPLICATES // predictor.count)
    # Rows of one site share these deviates, and so share that site's field and nugget.
    count = predictor.count * repeats
    deviates = ndtri((rng.permutation(count) + 0.5) / count)
    # Whatever is known by row, such as a test's accuracy, comes from the whole of the data.
    known = {k: v[:, None] for k, v in likelihood.inputs.items() if isinstance(v, np.ndarray)}
    drawn = {k: np.tile(v, repeats) for k, v in predictor.parameters.items() if k not in known}
    cuts = np.unique(np.searchsorted(visit, visit[::_ROWS]))
    for part in map(slice, cuts, [*cuts[1:], len(visit)]):
        eta, at = _below(likelihood.ceiling, predictor.etas(part, deviates), rng), scored[part]
        own = drawn | {name: values[at] for name, values in known.items()}
        cases, exposure = outcome.y[at, None], outcome.exposure[at, None]
        replicates = likelihood.simulate(eta, exposure, own, rng)
        names = labels[index[part]]
        if outcome.continuous:
            logp = likelihood.log_between(outcome.lower[at, None], cases, eta, own)
            observed = outcome.exact[index[part]]
            table = {"observed": observed, "censored": outcome.censored[at]}
            table["mean"] = likelihood.mean(eta, own).mean(axis=1)
            yield pd.DataFrame(table | scoring(observed, replicates, logp), names)
            continue
        logp = likelihood.log_probability(cases, eta, exposure, own)
        if data.pooled:  # a village's prevalence is scored, not each person's 0 or 1
            cases, exposure, replicates, logp = (
                pd.DataFrame(each).groupby(visit[part]).sum().to_numpy()
                for each in (cases, exposure, replicates, logp)
            )
            names = data.visit_index(np.unique(visit[part]))
        observed, predicted = (cases / exposure)[:, 0], replicates / exposure
        table = {"cases": cases[:, 0], "exposure": exposure[:, 0], "observed": observed}
        table["mean"] = predicted.mean(axis=1)
        yield pd.DataFrame(table | scoring(observed, predicted, logp), names)


def _below(ceiling: float, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Condition on a possible prevalence, by redrawing among each row's possible draws."""
    for row in np.flatnonzero(eta.max(axis=1) >= ceiling):
        impossible = eta[row] >= ceiling
        if impossible.all():
            raise DataError("Every draw of a held-out area's prevalence is above 1.")
        eta[row, impossible] = rng.choice(eta[row, ~impossible], impossible.sum())
    return eta
