"""Counts through time: series and their forecasts, a heat map, and a backtest."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from ...data_schemas import DataError
from ...data_schemas.validation.labels import positions_of
from ...data_schemas.validation.options import require, whole_number
from ...fitting import Fit
from ...fitting.diagnostics.failures import failure_of
from ...prediction import Backtest
from ...prediction.cases import count_quantiles
from ...prediction.predictor import Predictor
from ...prediction.row_draws import fitted
from ...prediction.summaries import tails
from ...prediction.trust import require_fit
from .._burden import burdens_of
from .._numbers import number
from .._words import area_names, words_of
from ..disclosure import Withheld
from ._fonts import in_any_script
from ._scales import Scale
from ._style import BLUE, GREY, ORANGE, RED, capitalised, many_axes, one_axes, plain, stamp

_PANELS, _MOST_NAMES, _DRAWS = 12, 60, 1000


@in_any_script
def series(
    fit: Fit,
    forecast: xr.Dataset | None = None,
    *,
    areas: Any = None,
    last: int | None = None,
    seed: int | None = 0,
    ax: Any = None,
) -> Any:
    """Plot each area's counts, their predictive median and band, and a forecast.

    Parameters
    ----------
    fit : Fit
        Of one disease, by area and time.
    forecast : Dataset, optional
        From ``dm.predict(fit, ahead=...)``. Any threshold of cases is drawn too.
    areas : list, optional
        By default, the 12 with the most cases.
    last : int, optional
        Show only this many of the fitted times.
    seed, ax
        As in `prior_predictive`, with a panel for each area.

    Examples
    --------
    >>> dm.plot.series(fit, dm.predict(fit, ahead=3, channel=0.75), last=36)  # doctest: +SKIP
    """
    data = _in_time(fit, "series")
    data, ids, length = data, data.geometry.graph.ids, data.time_axis.length
    chosen = np.argsort(-np.nansum(data.cases, axis=(1, 2)), kind="stable")[:_PANELS]
    if areas is not None:
        chosen = positions_of(pd.Series(np.atleast_1d(areas)), ids, "areas=")
    shown = np.arange(length)[-whole_number("last", length if last is None else last, 1) :]
    labels, level = list(data.times[shown]), 0.95
    if forecast is not None:
        require("forecast", forecast, xr.Dataset, "Pass the result of dm.predict(fit, ahead=3).")
        following = data.time_axis.labels(length, length + 1)[0]
        if "cases" not in forecast or forecast["time"][0] != following:
            raise DataError("forecast must come from dm.predict(fit, ahead=...), for this fit.")
        labels, level = [*labels, *forecast["time"].values], forecast.attrs["level"]

    cells = (chosen[:, None] * length + shown).ravel()
    rng = np.random.default_rng(seed)
    predictor = Predictor(fit, data.rows.take(cells), draws=_DRAWS, rng=rng)
    counts = predictor.cases(data.rows.exposure()[cells])[1]
    bands = count_quantiles(counts, [0.5, *tails(level)]).reshape(3, len(chosen), -1)
    hidden = Withheld(fit.model.data).counts.reshape(data.cases.shape)
    exact = np.where(data.censored | hidden, np.nan, data.cases)[..., 0]
    observed = "Observed, unless withheld" if hidden.any() else "Observed"
    axes, x = many_axes(ax, len(chosen), (4.2, 2.3), columns=3), np.arange(len(labels))
    past, later, names = x[: len(shown)], x[len(shown) :], area_names(data)
    for panel, area, (median, lower, upper) in zip(axes, chosen, bands.swapaxes(0, 1), strict=True):
        band = f"Fitted, with {100 * level:g}% interval"
        panel.fill_between(past, lower, upper, color=BLUE, alpha=0.2, lw=0)
        panel.plot(past, median, color=BLUE, linewidth=1, label=band)
        panel.plot(past, exact[area, shown], ".", color="black", markersize=3, label=observed)
        top = upper.max()
        if forecast is not None:
            own = forecast.sel(area=ids[area])
            top = max(top, float(own["cases_upper"].max()))
            panel.vlines(later, own["cases_lower"], own["cases_upper"], color=ORANGE, alpha=0.6)
            panel.plot(later, own["cases_median"], "o", color=ORANGE, ms=3, label="Forecast")
            if "case_threshold" in own:
                panel.plot(later, own["case_threshold"], "_", color=RED, label="Threshold")
        least = 0.0
        if top > 20 * max(np.median(median), 1):  # so that outbreaks and zeros both show
            panel.set_yscale("symlog", linthresh=1, linscale=0.3)
            least = np.nanmin([*lower, *exact[area, shown]]) / 2
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        panel.set(ylim=(least - 0.3, None), ylabel=plain(capitalised(words_of(fit).cases), 24))
        panel.set_title(plain(names.iloc[area], 40), fontsize=10)
        _label_times(panel, labels, 4)
    axes[0].legend(frameon=False, fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1.12))
    stamp(axes, failure_of(fit))
    return axes if len(axes) > 1 else axes[0]


def overall(fit: Fit) -> Any:
    """The whole map's rate at each time, beside the crude one; a panel for each disease."""
    burdens, labels = burdens_of(fit), list(fit.model.data.times)
    axes, scale = many_axes(None, len(burdens), (7.6, 2.8), columns=1), Scale.of_model(fit.model)
    withheld = Withheld(fit.model.data)
    for panel, burden in zip(axes, burdens, strict=True):
        known = burden.where(burden.cells["size"].notna())
        times, rates = known.rates_by("time")
        lower, upper = np.quantile(rates, tails(0.95), axis=0)
        panel.fill_between(times, lower, upper, color=BLUE, alpha=0.25, lw=0)
        panel.plot(times, rates.mean(axis=0), color=BLUE, lw=1.2, label="Estimate, 95% interval")
        steps = {time: known.during([time]) for time in times}
        shown = [withheld.allows_drawing_total(each.cells.index) for each in steps.values()]
        crude = pd.Series({time: each.crude for time, each in steps.items()}).where(shown)
        label = "Crude" if all(shown) else "Crude, unless withheld"
        panel.plot(crude, "o", color="black", ms=4 if len(times) < 40 else 1.8, label=label)
        if upper.max() > 50 * lower.min() > 0:
            panel.set_yscale("log")
        else:
            panel.set_ylim(0, 1.1 * max(upper.max(), crude.max()))
        panel.yaxis.set_major_formatter(FuncFormatter(lambda v, _: number(v * scale.factor)))
        panel.set(xlabel="Time", ylabel=plain(scale.label, 26), title=plain(burden.disease))
        _label_times(panel, labels, 10)
    axes[0].legend(frameon=False, fontsize=8, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    stamp(axes, failure_of(fit))
    return axes


@in_any_script
def heatmap(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the posterior mean risk by area and time, with the highest areas at the top.

    Examples
    --------
    >>> dm.plot.heatmap(fit)  # doctest: +SKIP
    """
    data = _in_time(fit, "heatmap")
    risk = fitted(fit).values.mean(axis=1).reshape(len(data.geometry.graph), -1)
    order, named = np.argsort(-risk.mean(axis=1), kind="stable"), len(risk) <= _MOST_NAMES
    ax = one_axes(ax, (8, 1.8 + 0.125 * len(risk) if named else 6))
    scale = Scale.of_model(fit.model, risk)
    colours = scale.colours(risk)
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm}
    ax.imshow(risk[order], aspect="auto", interpolation="nearest", **style)
    scale.add_bar(colours, risk, np.array([ax]))
    names = [plain(name, 32) for name in area_names(data).iloc[order] if named]
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set(xlabel="Time", ylabel="Area")
    _label_times(ax, list(data.times), 8)
    stamp(ax, failure_of(fit))
    return ax


@in_any_script
def backtest(result: Backtest, *, ax: Any = None) -> np.ndarray:
    """Plot a backtest's skill, and the coverage of its 95% intervals, by horizon.

    Examples
    --------
    >>> dm.plot.backtest(dm.validate(model, ahead=3, origins=8))  # doctest: +SKIP
    """
    require("result", result, Backtest, "Pass the result of dm.validate(model, ahead=3).")
    axes, table = many_axes(ax, 2, (4, 3)), result.by_horizon
    titles = {"skill": ("Skill against last year's count", 0), "coverage": ("Coverage", 0.95)}
    for panel, (column, (title, mark)) in zip(axes, titles.items(), strict=True):
        panel.plot(table.index, table[column], "o-", color=BLUE)
        panel.axhline(mark, color=GREY, linewidth=0.8, linestyle="--")
        panel.set(xlabel="Steps ahead", ylabel=title)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes[1].set(ylim=(min(0.5, table["coverage"].min() - 0.05), 1.01))
    axes[1].yaxis.set_major_formatter(PercentFormatter(1))
    stamp(axes, result._failure)
    return axes


def _in_time(fit: Fit, plot: str) -> Any:
    require_fit(fit, f"plot.{plot}")
    data = fit.model.data
    if list(data.coords) != ["area", "time"]:
        raise DataError(f"dm.plot.{plot} needs counts of one disease, by area and time.")
    return data


def _label_times(ax: Axes, labels: list[Any], most: int) -> None:
    every = -(-len(labels) // most)
    every = every if every < 7 else 12 * -(-every // 12)  # the same month of each year
    ax.set_xticks(range(0, len(labels), every), map(plain, labels[::every]), fontsize=8)
