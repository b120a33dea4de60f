"""Estimates through time: series and their forecasts, the whole map's, and a heat map."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ...data_schemas import Data, DataError
from ...data_schemas.messages import Message
from ...data_schemas.validation.labels import positions_of
from ...data_schemas.validation.options import require, whole_number
from ...fitting import Fit
from ...fitting.diagnostics.failures import failure_of
from ...prediction.cases import count_quantiles
from ...prediction.predictor import Predictor
from ...prediction.row_draws import Stored, weights_by
from ...prediction.summaries import tails
from ...prediction.trust import require_fit
from ..disclosure import AllWithheldError
from ..estimates import LEVEL, cell_estimates, cells_of, estimates_of
from ..formatting import capitalised, number
from ..units import Units, quantity_of, words_of
from .fonts import in_any_script
from .layers import spread
from .scales import ColourScale, painted_with
from .style import (
    BLUE,
    ORANGE,
    RED,
    GivenAxes,
    Panels,
    label_times,
    many_axes,
    one_axes,
    plain,
    stamp,
)

_PANELS, _MOST_NAMES, _DRAWS = 12, 60, 1000


@in_any_script
def series(
    fit: Fit,
    forecast: xr.Dataset | None = None,
    *,
    areas: Hashable | Sequence[Hashable] = None,
    last: int | None = None,
    seed: int | None = 0,
    ax: GivenAxes = None,
) -> Panels:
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
    if not data.outcome.quantity.is_counted:
        raise DataError(
            Message("`dm.plot.series` draws counts. For measurements, see `dm.plot.heatmap`.")
        )
    assert data.time_axis is not None
    rows, ids, length = cells_of(data), data.geometry.labels, data.time_axis.length
    totals = np.bincount(rows["place"], np.nan_to_num(rows["cases"]))
    chosen = np.argsort(-totals, kind="stable")[:_PANELS]
    if areas is not None:
        chosen = positions_of(pd.Series(np.atleast_1d(np.array(areas))), ids, "areas=")
    shown = np.arange(length)[-whole_number("last", length if last is None else last, 1) :]
    labels, level = list(data.time_axis.labels()[shown]), LEVEL
    if forecast is not None:
        require(
            "forecast",
            forecast,
            xr.Dataset,
            Message("Pass the result of `dm.predict(fit, ahead=3)`."),
        )
        following = data.time_axis.labels(length, length + 1)[0]
        if "cases" not in forecast or forecast["time"][0] != following:
            raise DataError(
                Message("forecast must come from `dm.predict(fit, ahead=...)`, for this fit.")
            )
        labels, level = [*labels, *forecast["time"].values], forecast.attrs["level"]

    rows = rows.during(shown)
    rows = rows.where(np.isin(rows["place"], chosen))
    predictor = Predictor(
        fit, data.rows.take(rows["row"]), draws=_DRAWS, rng=np.random.default_rng(seed)
    )
    counts = Stored(predictor.rows, predictor.quantity, predictor.cases(rows["weight"])[1])
    sums = counts.add_up(weights_by(rows.groups(["place", "time"]), np.ones(len(rows)))).sums
    cells = rows.by("place", "time")
    bands = count_quantiles(
        np.where(np.isnan(cells["weight"])[:, None], np.nan, sums), [0.5, *tails(level)]
    )
    exact = np.where(cells["suppressed"] | cells["hidden"], np.nan, cells["cases"])
    observed = "Observed, unless withheld" if cells["hidden"].any() else "Observed"
    axes, later = many_axes(ax, len(chosen), (4.2, 2.3), 3), np.arange(len(shown), len(labels))
    names = data.geometry.names(data.rows)
    for panel, area in zip(axes, chosen, strict=True):
        mine, band = cells["place"] == area, f"Fitted, with {100 * level:g}% interval"
        past, (median, lower, upper) = cells["time"][mine] - shown[0], bands[:, mine]
        panel.fill_between(past, lower, upper, color=BLUE, alpha=0.2, lw=0)
        panel.plot(past, median, color=BLUE, linewidth=1, label=band)
        panel.plot(past, exact[mine], ".", color="black", markersize=3, label=observed)
        top = upper.max(initial=0)
        if forecast is not None:
            own = forecast.sel(area=ids[area])
            top = max(top, float(own["cases_upper"].max()))
            panel.vlines(later, own["cases_lower"], own["cases_upper"], color=ORANGE, alpha=0.6)
            panel.plot(later, own["cases_median"], "o", color=ORANGE, ms=3, label="Forecast")
            if "case_threshold" in own:
                panel.plot(later, own["case_threshold"], "_", color=RED, label="Threshold")
        least = 0.0
        if top and top > 20 * max(np.median(median), 1):  # so that outbreaks and zeros both show
            panel.set_yscale("symlog", linthresh=1, linscale=0.3)
            least = np.nanmin([*lower, *exact[mine]]) / 2
        panel.yaxis.set_major_formatter(lambda value, _: number(value))
        panel.set(ylim=(least - 0.3, None), ylabel=plain(capitalised(words_of(fit).cases), 24))
        panel.set_title(plain(names.iloc[area], 40), fontsize=10)
        label_times(panel, labels, 4)
    axes[0].legend(frameon=False, fontsize=8, ncols=2, loc="lower left", bbox_to_anchor=(0, 1.12))
    stamp(axes, failure_of(fit))
    return axes if len(axes) > 1 else axes[0]


def overall(fit: Fit) -> Panels:
    """The whole map's rate at each time, beside the crude one; a panel for each disease."""
    diseases, units = estimates_of(fit).by_disease(), Units.of_model(fit.model)
    axes = many_axes(None, len(diseases), (7.6, 2.8), columns=1)
    for panel, rows in zip(axes, diseases, strict=True):
        rows = rows.where(rows["weight"] > 0)
        tells = rows.withheld.hides_drawn_totals(rows.groups(["time"]), rows["row"])
        times = rows.by("time").summarised()
        times = times.assign(crude=np.where(tells, np.nan, times["crude"])).without_few()
        if not len(times):
            raise AllWithheldError
        x, lower, upper = times["time"], times["lower"], times["upper"]
        panel.fill_between(x, lower, upper, color=BLUE, alpha=0.25, lw=0)
        panel.plot(x, times["mean"], color=BLUE, lw=1.2, label="Estimate, 95% interval")
        label = "Crude, unless withheld" if tells.any() else "Crude"
        panel.plot(x, times["crude"], "o", color="black", ms=4 if len(x) < 40 else 1.8, label=label)
        if upper.max() > 50 * lower.min() > 0:
            panel.set_yscale("log")
        elif rows.draws.quantity.is_counted:
            panel.set_ylim(0, 1.1 * np.nanmax([upper, times["crude"]]))
        panel.yaxis.set_major_formatter(lambda value, _: number(value * units.factor))
        panel.set(xlabel="Time", ylabel=plain(units.label, 26), title=plain(rows.disease))
        label_times(panel, rows.data.labels_along("time", rows.data.rows.indices["time"]), 10)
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
    data, cells = _in_time(fit, "heatmap"), cell_estimates(fit, LEVEL, None)
    means = spread(cells, cells["mean"]).T
    order, named = np.argsort(-means.mean("time").values, kind="stable"), len(means) <= _MOST_NAMES
    ax = one_axes(ax, (8, 1.8 + 0.125 * len(means) if named else 6))
    scale, values = ColourScale.of(quantity_of(fit.model)), means.to_numpy()[order]
    colours = scale.colours(values)
    ax.imshow(values, aspect="auto", interpolation="nearest", **painted_with(colours))
    scale.add_bar(colours, values, np.array([ax]))
    names = [plain(name, 32) for name in data.geometry.names(data.rows).iloc[order] if named]
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set(xlabel="Time", ylabel="Area")
    label_times(ax, list(means["time"].values), 8)
    stamp(ax, failure_of(fit))
    return ax


def has_series(data: Data) -> bool:
    """Whether each place has a name, and one series through time."""
    return data.geometry.is_public and list(data.rows.indices)[1:] == ["time"]


def _in_time(fit: Fit, plot: str) -> Data:
    require_fit(fit, f"plot.{plot}")
    if not has_series(fit.model.data):
        raise DataError(
            Message("`dm.plot.{}` needs counts of one disease, by area and time.", plot)
        )
    return fit.model.data
