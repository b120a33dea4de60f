"""The intercepts and slopes of a fit, and the step of a covariate for which a slope is stated."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
import xarray as xr

from ..fitting import Fit
from ..fitting.draws import SAMPLE
from ..prediction.draws import label_of, posterior_of, scalars


@dataclass(frozen=True, eq=False)
class Slope:
    """A coefficient, and a round ``step`` of its covariate; which may only mark a level."""

    draws: xr.DataArray
    step: float
    is_level: bool


def slopes(fit: Fit) -> dict[str, Slope]:
    """By the name of the covariate, and of any disease."""
    posterior, found = posterior_of(fit), {}
    for name, each in fit.model.of(None).slopes.items():
        dims = [dim for dim in posterior[name].dims if dim not in SAMPLE]
        elements = scalars({name: posterior[name]}).values()
        for draws, values in zip(elements, cycle(each.covariates.T)):  # once for each disease
            label = ", ".join(label_of(draws[dim]) for dim in dims)
            if each.label:
                label = f"{each.label}[{label}]" if dims else each.label
            found[label] = Slope(draws, round_step(values), bool(np.isin(values, (0, 1)).all()))
    return found


def step_of(fit: Fit, covariate: str) -> float:
    """That of its first slope; or 1, if it has none."""
    for each in fit.model.slopes.values():
        for column, values in zip(each.columns, each.covariates.T, strict=False):
            if covariate in (each.label, column):
                return round_step(values)
    return 1.0


def coefficients(fit: Fit) -> tuple[dict[str, xr.DataArray], dict[str, float]]:
    """The draws of the intercepts and the slopes; and the slopes' steps."""
    draws, steps = scalars({"intercept": posterior_of(fit)["intercept"]}), {}
    for label, slope in slopes(fit).items():
        name = f"beta[{label}]" if label in draws else label
        draws[name], steps[name] = slope.draws, slope.step
    return draws, steps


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
