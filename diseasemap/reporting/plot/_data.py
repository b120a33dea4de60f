"""Maps of the data, before any model."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.sparse.csgraph import shortest_path

from ...data_schemas import AreaCounts, Data, DataError, Neighbours, Observations, PointSurvey
from ...data_schemas.validation.options import require
from ...models import Model
from .._periods import Periods
from .._quantities import by_period, on_cells
from .._words import spoken
from ..disclosure import AllWithheldError, Withheld, is_few
from ._draw import COUNT_WITHHELD, SITES_WITHHELD, draw, mark_missing_points
from ._fonts import in_any_script
from ._frame import Frame, add_legend, add_outlines, add_polygons, marker_area, polygon_paths
from ._layers import by_disease, on_shapes, points_of
from ._scales import Scale
from ._style import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, capitalised, one_axes, plain

_MOST_NAMES = 30


@in_any_script
def survey(survey: Observations, *, boundaries: Any = None, ax: Axes | None = None) -> Axes:
    """Map a survey's sites, coloured by observed prevalence and sized by the number examined.

    Parameters
    ----------
    survey : PointSurvey or PointCounts
        Frame at one site are pooled. Counts are coloured by their rate, and sized by exposure.
    boundaries : GeoDataFrame or path, optional
        Borders to draw, in any CRS.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> example = dm.datasets.simulate_villages()  # doctest: +SKIP
    >>> dm.plot.survey(example.data, boundaries=example.polygons)  # doctest: +SKIP
    """
    require("survey", survey, Observations, "Pass a dm.PointSurvey; for areas, dm.plot.counts.")
    data, tests = survey, isinstance(survey, PointSurvey)
    rows = data.outcome
    examined, positive = (
        np.bincount(data.place[rows.index], each * ~rows.censored, len(survey.sites))
        for each in (rows.exposure, rows.y)
    )
    quantity = "prevalence" if tests else data.outcome.quantity.noun
    quantity += " over all visits" * (survey.times is not None)
    withheld = Withheld(survey)
    if not (shown := ~withheld.sites).any():
        raise AllWithheldError
    sites, examined, positive = points_of(survey.sites)[shown], examined[shown], positive[shown]
    hidden = np.bincount(data.place, withheld.counts)[shown] > 0
    frame = Frame.around(sites)
    frame = frame.holding(outlines := frame.outlines(boundaries))
    axes = frame.axes(ax, 1)
    x, y = shapely.get_coordinates(frame.place(sites).to_numpy()).T
    seen = np.argsort(-examined)[: np.count_nonzero(examined)]  # small circles on top of large
    seen = seen[~hidden[seen]]
    prevalence, words = positive[seen] / examined[seen], spoken(data.outcome.quantity.words)
    scale = Scale.of(f"observed {quantity}", prevalence, words)
    colours = scale.colours(prevalence)
    usual, marker = np.median(examined[seen]) if len(seen) else 1, marker_area(len(x))

    def area(size: Any) -> Any:
        """In proportion, within limits: one huge sample must not shrink the rest to specks."""
        return np.clip(marker * size / usual, max(marker / 5, 8), 5 * marker)

    axes[0].scatter(
        x[seen],
        y[seen],
        area(examined[seen]),
        prevalence,
        cmap=colours.cmap,
        norm=colours.norm,
        edgecolors=GREY,
        linewidths=0.4 if len(x) < 1000 else 0.15,
        zorder=3,
    )
    ring: dict[str, Any] = {"marker": "o", "linestyle": "", "color": GREY, "fillstyle": "none"}
    rounded = (float(f"{usual * part:.1g}") for part in (0.4, 1, 2))
    sizes = sorted({max(1, int(n)) if usual >= 1 else n for n in rounded})
    handles = [Line2D([], [], markersize=area(n) ** 0.5, label=f"{n:,}", **ring) for n in sizes]
    handles += mark_missing_points(axes[0], x[examined == 0], y[examined == 0]).values()
    if hidden.any():
        style = ring | {"marker": "s", "markersize": 4, "label": COUNT_WITHHELD}
        handles += axes[0].plot(x[hidden], y[hidden], zorder=3, **style)
    if not shown.all():
        axes[0].set_title(SITES_WITHHELD, fontsize=10)
    add_outlines(axes[0], outlines)
    frame.finish(axes[0])
    scale.add_bar(colours, prevalence, axes)
    add_legend(axes, handles, "People examined" if tests else plain(capitalised(words.denominator)))
    return axes[0]


def counts(counts: AreaCounts, *, boundaries: Any = None, ax: Any = None) -> Any:
    """Map the crude rate, or cases over expected cases, in each area: no smoothing at all.

    Each time or disease gets a panel. Blank and suppressed counts are grey. `boundaries` and
    `ax` are as in `map`. Returns the axes, or an array of them.

    Examples
    --------
    >>> dm.plot.counts(dm.datasets.north_carolina_sids().data)  # doctest: +SKIP
    """
    require("counts", counts, AreaCounts, "Pass a dm.AreaCounts; for points, dm.plot.survey.")
    return crude_map(counts, {}, boundaries=boundaries, ax=ax)


def crude_map(data: Data, periods: Periods, *, boundaries: Any, ax: Any = None) -> Any:
    """`counts`, or a sample's direct estimates; with any periods in place of the times."""
    counts, seen = data, data.recorded
    exposure = seen.spread(seen.exposure)
    crude = on_cells(counts, seen.exact / exposure)
    withheld = on_cells(counts, Withheld(data).counts)
    if periods:
        # Suppressed counts are the low ones, so a mean without them would be too high.
        sizes = on_cells(counts, np.nan_to_num(exposure))
        hidden = by_period(on_cells(counts, seen.spread(seen.censored, 0.0)), sizes, periods)
        crude = by_period(crude, sizes, periods).where(hidden == 0)
        withheld = _withheld_periods(withheld, on_cells(counts, seen.spread(seen.y)), periods)
    crude = crude.where(~withheld)
    words = spoken(seen.quantity.words)
    scale = Scale(capitalised(f"{words.cases}, observed over expected"), "ratio")
    if seen.exposure_name != "expected":
        rate = Scale.of("cases per person", crude, words)
        scale = Scale(f"{rate.label}, crude", factor=rate.factor)
    marks = withheld.transpose(..., "area")
    layer = on_shapes(crude, counts.graph.polygons, scale, withheld=marks)
    return draw(by_disease(layer), ax=ax, boundaries=boundaries)


def _withheld_periods(hidden: xr.DataArray, cases: xr.DataArray, periods: Periods) -> xr.DataArray:
    """Where a period's colour would show a small count, or the only hidden one."""
    parts = [
        (hidden.isel(time=times).sum("time"), cases.where(hidden).isel(time=times).sum("time"))
        for times in periods.values()
    ]
    marks = [(cells == 1) | ((cells > 1) & is_few(total)) for cells, total in parts]
    return xr.concat(marks, pd.Index(list(periods), object, name="time")).transpose(*hidden.dims)


def covariates(model: Model, *, boundaries: Any = None, ax: Any = None) -> Any:
    """Map each column of a model's covariates, on its own scale.

    A covariate that changes over time, or among the rows of a site, is averaged. `boundaries`
    and `ax` are as in `map`. Returns the axes, or an array of them.

    Examples
    --------
    >>> dm.plot.covariates(fit.model)  # doctest: +SKIP
    """
    require("model", model, Model, "Pass a model, such as fit.model.")
    data, linear = model.data, model.slopes.get("beta")
    if linear is None or (data.geometry.graph is None and data.geometry.sites is None):
        raise DataError("This model has no covariates to map.")
    shapes = (
        data.geometry.graph.polygons
        if data.geometry.sites is None
        else points_of(data.geometry.sites)
    )  # type: ignore[union-attr]
    assert shapes is not None
    grouped = pd.DataFrame(linear.matrix(data.rows), columns=linear.columns).groupby(data.place)
    averaged, means, layers, remark = (grouped.nunique() > 1).any(), grouped.mean(), [], ""
    if (hidden := Withheld(model.data).sites).any():
        if hidden.all():
            raise AllWithheldError
        shapes, means, remark = shapes[~hidden], means[~hidden], SITES_WITHHELD
    for name, values in means.items():
        scale = Scale(f"{name}, mean" if averaged[name] else str(name))
        layers.append(on_shapes(xr.DataArray(values.to_numpy()), shapes, scale, remark=remark))
    return draw(layers, ax=ax, boundaries=boundaries, cmap="viridis")


@in_any_script
def neighbours(graph: Neighbours, *, ax: Axes | None = None) -> Axes:
    """Draw a graph's links, and what needs a second look: separate components, islands, near
    misses, and links that the source listed one way only.

    A graph without polygons is laid out by the number of steps between its areas. Returns the
    axes.

    Examples
    --------
    >>> dm.plot.neighbours(dm.datasets.north_carolina_sids().graph)  # doctest: +SKIP
    """
    require("graph", graph, Neighbours, "Pass a dm.Neighbours, such as counts.graph.")
    sizes = np.bincount(graph.components)
    island = sizes[graph.components] == 1
    handles: list[Any] = []
    if graph.polygons is None:
        ax, xy = one_axes(ax, (6.5, 5.5)), _layout(graph)
        ax.set(aspect="equal", title="No polygons: positions show links, not places")
        ax.set_axis_off()
    else:
        frame = Frame.around(graph.polygons)
        ax, shapes = frame.axes(ax, 1)[0], frame.place(graph.polygons)
        xy = shapely.get_coordinates(shapely.point_on_surface(shapes.to_numpy()))
        fills = np.array(["#F2F2F2", SKY, GREEN, PINK, "#F0E442"])
        rank = np.argsort(np.argsort(-sizes, kind="stable"))[graph.components]
        fill = np.where(island, ORANGE, fills[np.where(rank == 0, 0, 1 + (rank - 1) % 4)])
        add_polygons(ax, polygon_paths(shapes), facecolor=list(fill), edgecolor="#AAAAAA")
        if (parts := (sizes > 1).sum()) > 1:
            handles.append(Patch(facecolor=SKY, label=f"Smaller component ({parts - 1})"))
        frame.finish(ax)

    thin = min(0.8, 150 / len(graph))
    for label, pairs, colour, line, width in [
        ("Link", graph.edges, BLUE, "-", thin),
        ("Near miss, not linked", graph.near_misses, RED, ":", 2.2),
        ("Listed one way only", graph.asymmetric, "black", "--", 1.8),
    ]:
        if len(pairs):
            ends = np.column_stack([graph.ids.get_indexer(pairs[c]) for c in ("area_a", "area_b")])
            style: dict[str, Any] = {"color": colour, "linestyle": line}
            ax.add_collection(LineCollection(xy[ends], linewidth=width, zorder=2, **style))
            handles.append(Line2D([], [], label=f"{label} ({len(pairs):,})", **style))
    ax.scatter(xy[:, 0], xy[:, 1], s=10 * thin, color=BLUE, linewidths=0, zorder=3)
    if island.any():
        label = f"Island ({island.sum()})"
        x, y = xy[island].T
        ring = ax.scatter(x, y, s=70, facecolors="none", edgecolors=RED, label=label)
        handles.append(ring)
    named = np.ones(len(graph), bool) if len(graph) <= _MOST_NAMES else island
    for name, place in list(zip(graph.ids[named], xy[named], strict=True))[:_MOST_NAMES]:
        ax.annotate(plain(name), place, (5, 4), textcoords="offset points", fontsize=7)
    add_legend(np.array([ax]), handles)
    return ax


def _layout(graph: Neighbours) -> np.ndarray:
    """Multidimensional scaling of the steps to a few pivot areas, component by component."""
    xy, adjacency = np.zeros((len(graph), 2)), graph.adjacency
    corner, row_height, width = np.zeros(2), 0.0, 1.6 * np.sqrt(len(graph)) + 2
    for component in np.argsort(-np.bincount(graph.components), kind="stable"):
        members = np.flatnonzero(graph.components == component)
        pivots = np.arange(0, len(members), len(members) // 50 + 1)
        squared = shortest_path(adjacency[members][:, members], indices=pivots).T ** 2
        centred = squared - squared.mean(axis=0) - squared.mean(axis=1)[:, None] + squared.mean()
        vectors, strengths, _ = np.linalg.svd(centred, full_matrices=False)
        part = np.zeros((len(members), 2))
        part[:, : len(strengths[:2])] = vectors[:, :2] * np.sqrt(strengths[:2])
        # Areas with the same neighbours would otherwise hide each other.
        part += np.random.default_rng(0).normal(0, 0.01 * np.ptp(part), part.shape)
        part = (part - part.min(axis=0)) * np.sqrt(len(members)) / (np.ptp(part, axis=0).max() or 1)
        if corner[0] + part[:, 0].max() > width:
            corner, row_height = np.array([0, corner[1] + row_height + 1]), 0.0
        xy[members] = part + corner
        corner[0], row_height = corner[0] + part[:, 0].max() + 1, max(row_height, part[:, 1].max())
    return xy
