"""The intercepts and slopes of a fit, and the step of a covariate for which a slope is stated."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import xarray as xr

from ..fitting import Fit
from ..prediction.draws import posterior_of, scalars


def slopes(fit: Fit) -> dict[str, xr.DataArray]:
    """The draws of each covariate's coefficient, by its name."""
    return {label: draws for label, draws, _ in _slopes(fit)}


def steps(fit: Fit) -> dict[str, float]:
    """For each of `slopes`, a round step of its covariate."""
    return {label: round_step(values) for label, _, values in _slopes(fit)}


def step_of(fit: Fit, covariate: str) -> float:
    """That of its first slope; or 1, if it has none."""
    for each in fit.model.slopes.values():
        for column, values in zip(each.columns, each.covariates.T, strict=False):
            if covariate in (each.label, column):
                return round_step(values)
    return 1.0


def _slopes(fit: Fit) -> Iterator[tuple[str, xr.DataArray, np.ndarray]]:
    posterior = posterior_of(fit)
    for name, each in fit.model.slopes.items():
        label, columns = each.label, cycle(each.covariates.T)  # once for each disease
        for text, draws in scalars({name: posterior[name]}).items():
            inside = text.removeprefix(name)
            yield label + inside if label else inside[1:-1], draws, next(columns)


def coefficients(fit: Fit) -> dict[str, xr.DataArray]:
    intercepts = scalars({"intercept": posterior_of(fit)["intercept"]})
    return intercepts | {f"beta[{k}]" if k in intercepts else k: v for k, v in slopes(fit).items()}


def usual_range(values: np.ndarray) -> tuple[float, float]:
    """The quartiles; or, if half of the values are the same, the nearest ends that differ."""
    for tail in (0.25, 0.05, 0):
        low, high = np.quantile(values, [tail, 1 - tail])
        if high > low:
            break
    return float(low), float(high)


def round_step(values: np.ndarray) -> float:
    """The 1, 2 or 5 times a power of ten that is nearest to the interquartile range.

    A covariate with two values goes from one to the other, and whole numbers in whole steps.
    """
    distinct = np.unique(values)
    if len(distinct) <= 2:
        return float(f"{np.ptp(distinct) or 1:.6g}")
    width = np.diff(usual_range(values))[0]
    options = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(width))
    step = float(f"{options[np.abs(np.log(options / width)).argmin()]:.1g}")
    return step if (distinct % 1).any() else max(step, 1.0)
