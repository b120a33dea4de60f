"""The one map that stands beside a report's findings, and shows what they speak of."""

from dataclasses import replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from ..fitting.diagnostics.failures import failure_of
from .findings.amount import on_average
from .findings.places import varies_by_place
from .findings.subject import Subject
from .findings.voice import Voice
from .plot import _squares
from .plot._draw import SITES_WITHHELD, Layer, draw
from .plot._figures import Entry, central
from .plot._frame import Frame
from .plot._layers import layers_of, on_shapes, points_of
from .plot._scales import Scale
from .plot._style import many_axes, plain

_NAMED, _WIDTH = 3, 5.0  # areas, and inches
_ROOM = 0.05  # that a number takes, of the map's width
_FEW_HIDDEN = 0.1  # of the sites; with more, the others would not show the pattern


def headline(
    subjects: list[Subject],
    prediction: xr.Dataset | None,
    totals: gpd.GeoDataFrame | None,
    boundaries: Any,
) -> Entry | None:
    """The grid if there is one; or else the regions; or else the latest areas or sites."""
    fit, data = subjects[0].fit, subjects[0].data
    if not fit.converged:  # its map is no finding
        return None
    highest: list[gpd.GeoSeries | None] = [None]
    sites, hidden = None, subjects[0].withheld.sites
    if totals is not None:
        rates = totals["prevalence" if "prevalence" in totals else "rate"]
        highest = [totals.geometry[rates.dropna().sort_values(ascending=False).index]]
    if prediction is not None and set(prediction["mean"].dims) == {"y", "x"}:
        layers, caption = layers_of(prediction, central(fit)), "The estimate at each place."
        if "at" in prediction.attrs:
            caption = f"The estimate at each place, at {prediction.attrs['at']}."
        if data.geometry.sites is not None and not hidden.all():
            sites = points_of(data.geometry.sites)[~hidden]
            which = " with five or more people" if hidden.any() else ""
            caption += f" Dots are the surveyed sites{which}."
    elif totals is not None:
        layers, caption = layers_of(totals, None), "The estimate in each region."
    elif hidden.sum() > _FEW_HIDDEN * len(hidden):
        caption = f"{_squares.CAPTION}{subjects[0].in_period}."
        return Entry("headline", "headline", caption, partial(_in_squares, subjects[0], boundaries))
    elif data.geometry.sites is not None:
        layers = [_layer(each, points_of(data.geometry.sites)) for each in subjects]
        caption = f"The estimate at each surveyed site{subjects[0].in_period}."
    elif data.geometry.graph is not None and (polygons := data.geometry.graph.polygons) is not None:
        layers = [_layer(each, polygons) for each in subjects]
        each_step = on_average(subjects[0], Voice.of(fit))
        caption = f"The estimate in each area{subjects[0].in_period}{each_step and ','}{each_step}."
        if layers[0].scale.kind == "ratio":
            caption += " White is the level of all the areas together."
        orders = (np.argsort(-layer.values.to_numpy(), kind="stable") for layer in layers)
        highest = [polygons.iloc[order].rename(index=subjects[0].area_names) for order in orders]
    else:
        return None
    if not varies_by_place(subjects[0]):
        highest = [None] * len(layers)
    return Entry(
        "headline", "headline", caption, partial(_draw, layers, boundaries, highest, sites)
    )


def _layer(subject: Subject, shapes: gpd.GeoSeries) -> Layer:
    places, rates = subject.now.rates_by("place")
    means = np.full(len(shapes), np.nan)
    means[places] = rates.mean(axis=0)
    values = xr.DataArray(means, {"disease": subject.disease} if subject.disease else {}, "place")
    scale = Scale.of_model(subject.fit.model, means)
    if scale.kind == "ratio":  # the findings compare each area with the whole map in this period
        scale = replace(scale, centre=float(subject.now.rate.mean()))
    layer = on_shapes(values, shapes, scale, failure=failure_of(subject.fit))
    if subject.data.geometry.graph is None:  # a site of another round is not a gap in this one
        shown = places[~subject.withheld.sites[places]]
        remark = SITES_WITHHELD if len(shown) < len(places) else ""
        return replace(layer, values=values[shown], shapes=shapes.iloc[shown], remark=remark)
    return replace(layer, unobserved=values.copy(data=~subject.has_data(np.arange(len(shapes)))))


def _in_squares(subject: Subject, boundaries: Any) -> Any:
    return _draw([_squares.squares(subject.fit, subject.now)], boundaries, [None], None)


def _draw(
    layers: list[Layer],
    boundaries: Any,
    highest: list[gpd.GeoSeries | None],
    sites: gpd.GeoSeries | None,
) -> Any:
    frame = layers[0].frame()
    west, south, east, north = frame.bounds
    shape = float(np.clip((north - south) * frame.aspect / ((east - west) or 1), 0.4, 1.0))
    axes = many_axes(None, len(layers), (_WIDTH, (_WIDTH - 0.9) * shape + 0.7), columns=1)
    draw(layers, ax=axes, boundaries=boundaries, ticks=False)
    for ax, shapes in zip(axes, highest, strict=True):
        if sites is not None:
            x, y = shapely.get_coordinates(frame.place(sites).to_numpy()).T
            size = min(3.0, 1000 / len(x))
            ax.plot(x, y, "k.", markersize=max(size, 0.5), mew=0, scalex=False, scaley=False)
        if shapes is not None:
            _name(ax, frame, shapes.iloc[:_NAMED])
    return axes


def _name(ax: Axes, frame: Frame, shapes: gpd.GeoSeries) -> None:
    """Number them on the map and name them above it, where the names of neighbours cannot meet."""
    halo = [withStroke(linewidth=2.5, foreground="white")]
    placed = frame.place(shapes).to_numpy()
    xy, ranks = shapely.get_coordinates(shapely.point_on_surface(placed), return_index=True)
    # Numbers on small or close areas would hide them, and each other.
    width = frame.bounds[2] - frame.bounds[0]
    small = np.sqrt(shapely.area(placed).min()) < _ROOM * width
    line = {"arrowstyle": "-", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
    for point, rank in zip(xy, ranks, strict=True):
        above = np.sum(xy[:, 1] > point[1])  # so that the lines do not cross
        aside = {"xytext": (12, 14 - 14 * above), "textcoords": "offset points", "arrowprops": line}
        style = {"ha": "center", "va": "center", "weight": "bold", "path_effects": halo}
        ax.annotate(str(rank + 1), point, **style | (aside if small else {}))  # type: ignore[arg-type]
    key = ", ".join(f"({k})\N{NO-BREAK SPACE}{name}" for k, name in enumerate(shapes.index, 1))
    lines = [ax.get_title(), plain(f"Highest: {key}", 50)]
    ax.set_title("\n".join(filter(None, lines)), fontsize=9)
