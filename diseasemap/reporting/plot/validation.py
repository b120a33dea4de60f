"""Plots for choosing and validating a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...data_schemas.messages import Message
from ...data_schemas.validation.options import require
from ...models.subset import SubsetComparison
from ...models.variogram import Variogram
from ...prediction import Backtest, Validation
from .fonts import in_any_script
from .style import BLUE, COLOURS, GREY, GivenAxes, Style, many_axes, one_axes, plain, stamp


@in_any_script
def variogram(variogram: Variogram, *, ax: Axes | None = None) -> Axes:
    """Plot an empirical semivariogram, sized by the number of pairs, with its exponential fit.

    `variogram` is the result of `variogram`. Returns the axes.

    Examples
    --------
    >>> dm.plot.variogram(dm.variogram(survey, covariates="elevation"))  # doctest: +SKIP
    """
    require(
        "variogram", variogram, Variogram, Message("Pass the result of `dm.variogram(survey)`.")
    )
    ax = one_axes(ax)
    _add_variogram(ax, variogram, "Exponential fit", color=BLUE)
    _add_bins(ax, variogram, BLUE)
    ax.legend(frameon=False, loc="lower right")
    return ax


@in_any_script
def subsets(comparison: SubsetComparison, *, ax: Axes | None = None) -> Axes:
    """Plot the fitted semivariogram of each subset size beside that of all the sites.

    `comparison` is the result of `compare_subsets`. Returns the axes.

    Examples
    --------
    >>> dm.plot.subsets(dm.compare_subsets(survey))  # doctest: +SKIP
    """
    require(
        "comparison",
        comparison,
        SubsetComparison,
        Message("Pass the result of `dm.compare_subsets`."),
    )
    ax = one_axes(ax, (7, 4.6))
    _add_variogram(ax, comparison.full, "All sites", color="black", linewidth=2.5)
    colours = colormaps["viridis"](np.linspace(0.9, 0.1, len(comparison.subsets)))
    for colour, (size, each) in zip(colours, comparison.subsets.items(), strict=True):
        chosen, adequate = size == comparison.chosen, comparison.table["adequate"][size]
        verdict = (", chosen" if chosen else "") + ("" if adequate else ", not adequate")
        line = {"linewidth": 2.5 if chosen else 1.2, "linestyle": "-" if adequate else "--"}
        _add_variogram(ax, each, f"{size} sites{verdict}", color=colour, **line)
    _add_bins(ax, comparison.full, "black")
    ax.legend(frameon=False, fontsize=8, loc="lower right")
    return ax


@in_any_script
def coverage(validation: Validation | Mapping[str, Validation], *, ax: Axes | None = None) -> Axes:
    """Plot the share of held-out observations inside each predictive interval.

    A curve below the diagonal means that the intervals are too narrow. `validation` is the result
    of `validate`, or a dict of them by name. Returns the axes.

    Examples
    --------
    >>> dm.plot.coverage(dm.validate(model, seed=1))  # doctest: +SKIP
    """
    named = validation if isinstance(validation, Mapping) else {"Held-out data": validation}
    for each in named.values():
        require("validation", each, Validation, Message("Pass the result of `dm.validate(model)`."))
    ax, handles = one_axes(ax, (5, 4.4)), []
    for k, each in enumerate(named.values()):
        style: Style = {"marker": "osD^v"[k % 5], "color": COLOURS[k % 8], "ms": 4}
        handles += ax.plot(each.coverage.index, each.coverage.to_numpy(), **style)
    low = min(each.coverage.index.min() for each in named.values())
    handles += ax.plot([low, 1], [low, 1], color=GREY, linestyle="--", linewidth=0.8)
    ax.set(xlabel="Level of the predictive interval", ylabel="Observations inside it")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(handles, [*(plain(name) for name in named), "Perfect coverage"], frameon=False)
    stamp(ax, *(each._failure for each in named.values()))
    return ax


@in_any_script
def backtest(result: Backtest, *, ax: GivenAxes = None) -> np.ndarray:
    """Plot a backtest's skill, and the coverage of its 95% intervals, by horizon.

    Examples
    --------
    >>> dm.plot.backtest(dm.validate(model, ahead=3, origins=8))  # doctest: +SKIP
    """
    require(
        "result", result, Backtest, Message("Pass the result of `dm.validate(model, ahead=3)`.")
    )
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


def _add_variogram(ax: Axes, variogram: Variogram, name: str, **style: Any) -> None:
    km = np.linspace(0, 1.03 * variogram.table["distance_km"].max(), 200)
    label = f"{name}: sill {variogram.sill:.2f}, range {float(f'{variogram.range_km:.3g}'):g} km"
    ax.plot(km, variogram.curve(km), label=label, **style)


def _add_bins(ax: Axes, variogram: Variogram, colour: str) -> None:
    table = variogram.table
    sizes = 6 + 50 * table["pairs"] / table["pairs"].max()
    label = "Observed, sized by the number of pairs"
    ax.scatter(table["distance_km"], table["semivariance"], sizes, colour, label=label, zorder=3)
    ax.set(xlabel="Distance (km)", ylabel="Semivariance of the empirical logit")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
