"""The contrast between two times, two groups or two scenarios, from draws that cover both."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..data_schemas import DataError, Rows
from ..data_schemas.messages import Message
from ..data_schemas.rows import Held
from ..data_schemas.sources import RasterSource
from ..data_schemas.validation.options import require
from ..fitting import Fit
from ..fitting.diagnostics.failures import provenance
from ..models import Model
from ..models.building.conditionals import tiles
from .either import draws_at
from .predictor import Apparent
from .regions.groups import Groups, Regions, groups_for, of_rows
from .rows import Where, described, held_at, of_disease, rows_for
from .summaries import Summariser
from .trust import (
    Outcomes,
    disease_of,
    fit_of,
    outcome_attrs,
    require_sound_approximation,
    warned_doubts,
)

_CAUSAL = "This is what would happen only if the covariate's effect in the model is causal."


def change(
    fit: Fit,
    where: Where = None,
    *,
    before: Held,
    after: Held,
    regions: Regions = None,
    id: str | None = None,
    population: RasterSource | None = None,
    density: bool | None = None,
    force: bool = False,
    level: float = 0.95,
    draws: int | None = None,
    at: Held | None = None,
    apparent: Apparent = False,
    outcome: Outcomes = None,
    seed: int | None = None,
    progress: bool = True,
) -> xr.Dataset | pd.DataFrame:
    """Estimate the difference between two times, two groups, or the world and a what-if.

    Both come from the same draws. Their errors are largely shared, so the intervals of two
    separate maps say little about the change. A what-if is causal only if the covariate's effect
    in the model is.

    Parameters
    ----------
    fit : Fit
    where : Grid, table or path, optional
        As in `predict`.
    before, after : dict
        What differs between the two, such as ``{"year": 2010}`` and ``{"year": 2020}``. A
        covariate's value may be a function of the table of rows. One that a dict does not name
        stays as it was observed.
    regions, id, population, density, force : optional
        As in `aggregate`, for the change in each region; ``regions="all"`` gives one total. On a
        grid, one population weights both times.
    level, draws, at, apparent, outcome, seed, progress
        As in `predict`.

    Returns
    -------
    xarray.Dataset, or with ``regions`` a DataFrame
        ``mean``, ``median``, ``sd``, ``lower`` and ``upper`` of after minus before; the means
        ``before`` and ``after``; the median ``ratio`` of after to before, with ``ratio_lower``
        and ``ratio_upper``; and ``decrease``, the probability of a fall. Where the population is
        known, ``cases``, ``cases_lower`` and ``cases_upper`` are the change in expected cases.
        A measurement has no cases, and under the identity link no ratio.

    Examples
    --------
    >>> fall = dm.change(fit, grid, before={"year": 2010}, after={"year": 2020})  # doctest: +SKIP
    >>> fewer = {"smoking": lambda rows: rows.smoking - 0.05}
    >>> dm.change(fit, before={}, after=fewer, regions="all")  # doctest: +SKIP
    """
    fit = fit_of(fit, outcome, "change")
    model, summarise, rng = fit.model, Summariser.of(None, level), np.random.default_rng(seed)
    settings, disease = _settings(before, after, at), disease_of(fit, outcome)
    # On the identity link a mean may be negative, and its ratio depends on where the zero is.
    has_ratio, has_cases = model.likelihood.effect.is_ratio, not model.outcome.continuous
    by_region = regions is not None or id is not None or population is not None

    result: xr.Dataset | pd.DataFrame
    if by_region:
        require_sound_approximation(fit, force)
        first, second = (
            _groups(model, where, regions, id, population, density, each).of_disease(disease)
            for each in settings
        )
        _require_paired(first.index.equals(second.index))
        rows, weights = first.rows.followed_by(second.rows), [first.weights, second.weights]
        predictor = draws_at(fit, outcome, rows, draws=draws, apparent=apparent, rng=rng)
        total = predictor.add_up(sparse.block_diag(weights, "csc"), progress)
        sizes = total.sizes if model.data.weights_are_exposures and first.gives_cases else None
        result = first.table(_contrasts(total.means, sizes, summarise, has_ratio))
        result.attrs.update(level=summarise.level, **provenance(fit) | outcome_attrs(fit, outcome))
        notes, held = list(first.notes), [each.attrs.get("at") for each in (first, second)]
    else:
        one, other = (of_disease(_rows(model, where, each), disease) for each in settings)
        _require_paired(len(one) == len(other))
        predictor = draws_at(
            fit, outcome, one.followed_by(other), draws=draws, apparent=apparent, rng=rng
        )
        sizes = None
        if has_cases and one.exposure and other.exposure:
            sizes = np.r_[one.exposure(), other.exposure()]
        found = _contrasts(predictor.whole(progress), sizes, summarise, has_ratio)
        labels = one.labels
        assert labels is not None
        result = summarise.labelled(found, labels)
        result.attrs.update(
            draws=predictor.count, **provenance(fit, int) | outcome_attrs(fit, outcome)
        )
        notes, held = [], [held_at(each).get("at") for each in (one, other)]

    notes = [*warned_doubts(fit), *notes]
    if {*before, *after} - {*model.data.index_columns}:
        result.attrs["caution"] = _CAUSAL
        notes.append(_CAUSAL)
    if by_region:
        result.attrs["notes"] = notes
    result.attrs.update(replace(predictor.quantity, change=True).attrs)
    result.attrs["at"] = " to ".join(each or "as observed" for each in held)
    return result


def _settings(before: Held, after: Held, at: Held | None) -> list[Held]:
    at = {} if at is None else at
    for name, given in {"before": before, "after": after, "at": at}.items():
        require(
            name, given, Mapping, Message('Name the column, as in `{}={{"year": 2020}}`.', name)
        )
    one_adds = before.keys() <= after.keys() or after.keys() <= before.keys()
    same = before.keys() == after.keys() and all(np.all(before[k] == after[k]) for k in before)
    if same or not one_adds:
        raise DataError(
            Message(
                "`before={}` and `after={}` must give different values of the same columns.",
                before,
                after,
            )
        )
    if twice := sorted((before.keys() | after.keys()) & at.keys()):
        raise DataError(
            Message("`at=` holds {} at one level, but `before=` and `after=` change that.", twice)
        )
    return [{**at, **before}, {**at, **after}]


def _require_paired(paired: bool) -> None:
    if not paired:
        raise DataError(
            Message(
                "If `before=` or `after=` names a time or a group, the other must name one too."
            )
        )


def _rows(model: Model, where: Where, setting: Held) -> Rows:
    """In a panel, a time or a group picks some of its rows. Any other value replaces a column."""
    data = model.data
    picked = {name: value for name, value in setting.items() if name in data.index_columns}
    if where is not None or not data.coords or not picked:
        return rows_for(model, where, setting)
    positions = {data.index_columns[name]: data.position(name, at) for name, at in picked.items()}
    beyond = positions.get("time", 0) + 1 - len(data.coords.get("time", [0]))
    others = {name: value for name, value in setting.items() if name not in picked}
    rows = rows_for(model, None, others, beyond if beyond > 0 else None)
    for index, position in positions.items():
        rows = rows.along(index, position)
    assert rows.labels is not None
    attrs = {**rows.labels.attrs, "at": described(setting)}
    return replace(rows, labels=replace(rows.labels, attrs=attrs))


def _groups(
    model: Model,
    where: Where,
    regions: Regions,
    id: str | None,
    population: RasterSource | None,
    density: bool | None,
    setting: Held,
) -> Groups:
    picks = where is None and model.data.coords and setting.keys() & model.data.index_columns
    if not picks or id or population is not None:
        return groups_for(model, where, regions, id, population, density, setting)
    rows = _rows(model, None, setting)
    return replace(of_rows(model.data, rows, regions), attrs=held_at(rows))


def _contrasts(
    stacked: np.ndarray, sizes: np.ndarray | None, summarise: Summariser, has_ratio: bool
) -> dict[str, np.ndarray]:
    """From row by draw, and each row's exposure, with all the earlier rows first."""
    (earlier, later), parts = np.split(stacked, 2), []
    for tile in tiles(len(earlier)):
        before, after = earlier[tile], later[tile]
        part = summarise.columns(after - before)
        part |= {"before": summarise(before)[0], "after": summarise(after)[0]}
        if has_ratio:
            ratio = summarise.columns(after / before)
            part["ratio"] = ratio["median"]
            part |= {"ratio_lower": ratio["lower"], "ratio_upper": ratio["upper"]}
        part["decrease"] = np.mean(after < before, axis=1)
        part["decrease"][np.isnan(part["mean"])] = np.nan
        if sizes is not None:
            then, now = (each[tile, None] for each in np.split(sizes, 2))
            cases = summarise.columns(after * now - before * then)
            part |= {"cases": cases["mean"], "cases_lower": cases["lower"]}
            part["cases_upper"] = cases["upper"]
        parts.append(part)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
