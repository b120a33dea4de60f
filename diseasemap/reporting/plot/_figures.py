"""All the figures of a fit, in one call."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...data_schemas import DataError, as_map
from ...data_schemas.errors import warn
from ...data_schemas.validation.options import require
from ...data_schemas.words import Words
from ...fitting import Fit
from ...prediction.sharing import forget, sharing
from .. import _quantities as quantities
from .._burden import burdens_of
from .._periods import MOST_TIMES, periods_to_map
from ..disclosure import AllWithheldError, Withheld, handing_on, is_small
from ..effects import effects_of
from . import (
    _checks,
    _correlations,
    _data,
    _effects,
    _maps,
    _parameters,
    _samples,
    _series,
    _squares,
)
from ._draw import draw
from ._fonts import in_any_script
from ._layers import shown_places
from ._scales import Scale
from ._style import uncapitalised

_FOR_HEATMAP, _FOR_SERIES, _LONGEST_SERIES, _BEFORE_FORECAST = 4, 8, 104, 36  # times
_SCALES = " Each has its own scale, which is logarithmic if its counts vary widely."


@dataclass(frozen=True)
class Entry:
    """A figure that has not been drawn yet."""

    name: str
    section: str  # "data", "maps", "forecast", "time", "terms" or "checks"
    caption: str
    plot: Callable[[], Any]
    afresh: bool = False  # it needs much memory, and none of the draws that earlier ones shared

    def draw(self) -> Figure:
        """The figure, which pyplot neither shows nor keeps."""
        if self.afresh:
            forget()
        before = set(plt.get_fignums())
        try:
            with plt.ioff():
                return np.ravel(in_any_script(self.plot)())[0].figure
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)


def figures(
    fit: Fit,
    prediction: xr.Dataset | None = None,
    *,
    boundaries: Any = None,
    threshold: float | None = None,
    disclose: bool = True,
) -> dict[str, Figure]:
    """Every figure that this fit supports, by name: its data, maps, terms and checks.

    Parameters
    ----------
    fit : Fit
    prediction : Dataset, optional
        From `predict`, to map instead of the fitted areas or sites.
    boundaries : GeoDataFrame or path, optional
        Borders to draw on the maps.
    threshold : float, optional
        As in `tables`.
    disclose : bool
        False withholds small counts and sites, as `report` does, for figures that you hand on.

    Returns
    -------
    dict of str to Figure
        Save one with ``.savefig(path)``; a notebook shows one that ends a cell. A figure that
        cannot be drawn for these data is left out, with a warning.

    Examples
    --------
    >>> for name, figure in dm.plot.figures(fit).items():  # doctest: +SKIP
    ...     figure.savefig(f"{name}.png", dpi=200)
    """
    drawn = {}
    with handing_on(disclose=disclose), sharing():
        for entry in catalogue(fit, prediction, boundaries, threshold):
            try:
                drawn[entry.name] = entry.draw()
            except AllWithheldError:
                continue
            except DataError as error:
                warn(f"The figure {entry.name!r} is left out. {error}")
    return drawn


def catalogue(
    fit: Fit, prediction: xr.Dataset | None, boundaries: Any, threshold: float | None
) -> Iterator[Entry]:
    effects, model = effects_of(fit), fit.model
    data = model.data
    areal = bool(data.coords)
    if prediction is not None:
        require("prediction", prediction, xr.Dataset, "Pass the result of dm.predict.")
    if boundaries is not None:
        boundaries = as_map(boundaries)
    if areal:
        caption = "The areas, and the links along which they borrow strength."
        yield Entry("neighbours", "data", caption, partial(_data.neighbours, data.graph))
    if data.geometry.sites is not None or (areal and data.graph.polygons is not None):
        yield from _maps_of(fit, prediction, boundaries, threshold)
    times = 1 if data.time_axis is None else data.time_axis.length
    if len(data.coords) > 1 and times <= MOST_TIMES:
        caption = "How many areas are likely, and how many unlikely, to exceed the threshold."
        plot = partial(_parameters.probability_classes, fit, threshold=threshold)
        yield Entry("probability_classes", "maps", caption, plot)
    if areal and times > 1:
        caption = "All the areas together: the estimate, and the crude value where it is known."
        yield Entry("overall", "time", caption, partial(_series.overall, fit))
    if list(data.coords) == ["area", "time"] and times >= _FOR_HEATMAP:
        caption = "The estimate in each area at each time (posterior mean), highest areas first."
        yield Entry("heatmap", "time", caption, partial(_series.heatmap, fit))
    if list(data.coords) == ["area", "time"] and times >= _FOR_SERIES:
        caption = "The areas with the largest counts, and the model's 95% intervals for a count."
        caption += _SCALES
        caption += f" The latest {_LONGEST_SERIES} times." * (times > _LONGEST_SERIES)
        plot = partial(_series.series, fit, last=_LONGEST_SERIES)
        yield Entry("series", "time", caption, plot, afresh=True)
    if data.outcome.variance is not None:
        caption = "Each area's direct estimate, and what smoothing made of it."
        yield Entry("direct", "maps", caption, partial(_samples.direct, fit))
    if model.slopes:
        caption = "The effect of a typical step in each covariate: median and 95% interval."
        yield Entry("forest", "terms", caption, partial(_parameters.forest, fit))
    for name in model.correlations:
        caption = "How alike the patterns of each two diseases are: median and 95% interval."
        yield Entry(name, "terms", caption, partial(_correlations.correlations, fit, name))
    for name, each in effects.items():
        if each.routine and (each.place is None or _effects.shapes_of(each) is not None):
            summary = "mean" if each.place is None else "median"
            caption = f"The {each.text}: posterior {summary} of its {quantities.ratio_name(fit)}."
            plot = partial(_effects.effect, fit, name, boundaries=boundaries)
            yield Entry(name, "terms", caption, plot, afresh=True)

    checks: dict[str, tuple[Callable[[Fit], Any], str]] = {
        "posterior_predictive": (
            _checks.posterior_predictive,
            "The data (black) should look like data simulated from the fit (blue).",
        ),
        "residuals": (
            _checks.residuals,
            "A rising line with a small p means that the model misses a spatial pattern."
            if areal
            else "Residuals should scatter evenly around zero."
            if data.geometry.sites is None
            else "Points below the band at short distances mean that the model misses a pattern.",
        ),
        "prior_posterior": (
            _parameters.prior_posterior,
            "Where a posterior follows its prior, the data say little about that parameter.",
        ),
        "trace": (_parameters.trace, "The chains should overlap, and their running means agree."),
    }
    if fit.method == "laplace":  # its draws are independent: there is no chain to judge
        del checks["trace"]
    for name, (function, caption) in checks.items():
        yield Entry(name, "checks", caption, partial(function, fit))


def central(fit: Fit) -> str:
    """The summary to map. Far from every site, a rate's mean is high only for being uncertain."""
    model = fit.model
    skewed = model.data.geometry.sites is not None and not model.likelihood.bounded
    return "median" if skewed else "mean"


def is_forecast(prediction: Any, fit: Fit) -> bool:
    """Whether it is of an area model's areas, at none of the fitted times."""
    fitted = fit.model.data.coords.get("time")
    if fitted is None or not isinstance(prediction, xr.Dataset) or "area" not in prediction.dims:
        return False
    return "time" in prediction.coords and not fitted.isin(prediction["time"].values.ravel()).any()


def of_forecast(fit: Fit, forecast: xr.Dataset, boundaries: Any) -> Iterator[Entry]:
    data = fit.model.data
    whole = forecast.sizes["area"] == len(data.coords["area"]) and "time" in forecast.dims
    if whole and "cases" in forecast and not data.outcome_names:
        caption = "The areas with the largest counts: the latest times, and then the forecast."
        caption += _SCALES
        plot = partial(_series.series, fit, forecast, last=_BEFORE_FORECAST)
        yield Entry("forecast", "forecast", caption, plot)
    if data.graph.polygons is not None:
        for entry in _maps_of(fit, forecast, boundaries, None):
            if entry.name in ("estimate", "exceedance"):
                yield replace(entry, section="forecast")


def shown_forecast(forecast: xr.Dataset) -> xr.Dataset:
    """An endemic channel is made of earlier counts, so a low one is withheld as they are."""
    if "channel" not in forecast.attrs:
        return forecast
    limits = forecast["case_threshold"]
    return forecast.assign(case_threshold=limits.where(~is_small(limits)))


def _in_squares(fit: Fit, boundaries: Any) -> Any:
    return draw([_squares.squares(fit, burdens_of(fit)[0])], boundaries=boundaries)


def _maps_of(
    fit: Fit, prediction: xr.Dataset | None, boundaries: Any, threshold: float | None
) -> Iterator[Entry]:
    def entry(name: str, section: str, caption: str, plot: Callable, *arguments: Any) -> Entry:
        return Entry(name, section, caption, partial(plot, *arguments, boundaries=boundaries))

    model = fit.model
    data, pooled, bar = model.data, "", ""
    made = "Estimated"
    if data.geometry.graph is not None:
        periods = periods_to_map(data)
        if is_forecast(prediction, fit):
            made = "Forecast"
        caption = "The data, unsmoothed. Small areas give the most extreme values by chance."
        yield entry("observed", "data", caption, _data.crude_map, fit.model.data, periods)
        if prediction is None:
            estimates = quantities.area_estimates(fit, threshold, periods=periods)
            prediction = estimates.drop_vars("draws")
            if threshold is None and data.outcome.exposure_name != "expected":
                bar = ": the level that a quarter of the estimates pass"
            if periods:
                pooled = " The latest periods only, each averaged over its times."
    else:
        yield entry("observed", "data", "The surveyed sites.", _data.survey, data)
        withheld = Withheld(data)
        if withheld.sites.any() and (prediction is None or "row" in prediction.dims):
            yield entry("squares", "maps", f"{_squares.CAPTION}.", _in_squares, fit)
        prediction = quantities.site_estimates(fit) if prediction is None else prediction
        prediction = shown_places(prediction, withheld)
    if "beta" in model.slopes:
        yield entry("covariates", "data", "The covariates.", _data.covariates, fit.model)

    if not prediction["mean"].size:
        return
    summary, attrs = central(fit), prediction.attrs
    scale = Scale.of(attrs.get("quantity", "value"), prediction["mean"], Words.from_attrs(attrs))
    held = f", at {attrs['at']}" if "at" in attrs else ""
    caption = f"{made} {uncapitalised(scale.label)}{held}: posterior {summary}.{pooled}"
    yield entry("estimate", "maps", caption, _maps.map, prediction, summary)
    caption = "How uncertain that estimate is: posterior standard deviation."
    yield entry("sd", "maps", caption, _maps.map, prediction, "sd")
    if "exceedance" in prediction:
        caption = f"The probability that the true value exceeds the threshold{bar}."
        yield entry("exceedance", "maps", caption, _maps.map, prediction, "exceedance")
