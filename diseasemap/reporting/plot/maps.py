"""Maps of what a model estimates."""

import geopandas as gpd
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ...data_schemas.messages import Message
from ...data_schemas.sources import MapSource
from ...data_schemas.validation.options import require
from ...fitting.diagnostics.failures import failure_of
from ...prediction import TreatmentPlan
from ...prediction.decisions.guidelines import how_often
from ..formatting import capitalised
from .drawing import draw
from .fonts import in_any_script
from .frame import HATCHED, NO_DATA, Frame, add_group, add_legend, polygon_paths
from .layers import Mappable, layers_of
from .scales import Limits, Palette
from .style import GREY, GivenAxes, Panels, Style, plain, stamp


def map(
    prediction: Mappable,
    variable: str | None = None,
    *,
    boundaries: MapSource | None = None,
    limits: Limits = None,
    cmap: Palette = None,
    ax: GivenAxes = None,
) -> Panels:
    """Map a prediction on a grid, at places or by area.

    Each time, threshold or disease gets a panel, on one colour scale; choose among them with
    ``prediction.sel(time=2014)``. A relative risk is on a diverging scale centred on 1, and
    rates are on a logarithmic one if a few far exceed the rest. Places without a value are grey,
    and the map of a fit that cannot be trusted says so.

    Parameters
    ----------
    prediction : Dataset, GeoDataFrame or DataArray
        From `predict`, `aggregate` or `change`; or any GeoDataFrame, or any raster with x and y.
    variable : str, optional
        Such as "sd", "upper" or "exceedance", or a column. By default "mean" or "prevalence".
    boundaries : GeoDataFrame or path, optional
        Borders to draw on top, in any CRS.
    limits : (float, float), optional
        The ends of the colour scale, in the data's units: 0.5 for a prevalence of 50%.
    cmap : str or Colormap, optional
    ax : Axes or array of Axes, optional
        One for each panel.

    Returns
    -------
    Axes, or an array of them if there are several panels

    Examples
    --------
    >>> prediction = dm.predict(fit, grid, thresholds=[0.1])  # doctest: +SKIP
    >>> dm.plot.map(prediction, "exceedance").figure.savefig("map.png")  # doctest: +SKIP
    """
    layers = layers_of(prediction, variable)
    return draw(layers, ax=ax, boundaries=boundaries, limits=limits, cmap=cmap)


def uncertainty(
    prediction: Mappable, *, boundaries: MapSource | None = None, ax: GivenAxes = None
) -> Panels:
    """Map the posterior mean beside its standard deviation.

    The arguments are those of `map`. Returns an array of axes, the means first.

    Examples
    --------
    >>> mean, sd = dm.plot.uncertainty(dm.predict(fit, grid))  # doctest: +SKIP
    """
    columns = prediction.columns if isinstance(prediction, gpd.GeoDataFrame) else ()
    sd = next((name for name in ("prevalence_sd", "rate_sd") if name in columns), "sd")
    layers = layers_of(prediction, None) + layers_of(prediction, sd)
    return draw(layers, ax=ax, boundaries=boundaries)


@in_any_script
def treatment_plan(plan: TreatmentPlan, *, ax: Axes | None = None) -> Axes:
    """Map each district's class under a guideline, hatching those whose class is in doubt.

    Parameters
    ----------
    plan : TreatmentPlan
        From `treatment_plan`.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> dm.plot.treatment_plan(plan)  # doctest: +SKIP
    """
    require("plan", plan, TreatmentPlan, Message("Pass the result of `dm.treatment_plan`."))
    districts, guideline = plan.districts, plan.guideline
    frame = Frame.around(districts.geometry)
    axes, shapes = frame.axes(ax, 1), frame.place(districts.geometry)
    colours = colormaps["YlOrRd"](np.linspace(0.08, 0.72, len(guideline.classes)))
    groups: list[tuple[str, np.ndarray, Style]] = []
    for own, name in enumerate(guideline.classes):
        # A demand for certainty may treat a district as a higher class, whose colour it takes.
        for rounds in dict.fromkeys([guideline.rounds[own], *guideline.rounds]):
            members = (districts["category"] == name) & (districts["rounds"] == rounds)
            usual = rounds == guideline.rounds[own]
            if usual or members.any():
                colour = colours[own if usual else list(guideline.rounds).index(rounds)]
                label = f"{capitalised(name)}{':' if usual else ', but'} {how_often(rounds)}"
                groups.append((label, members, {"facecolor": colour, "edgecolor": GREY}))
    groups.append(("Class in doubt", districts.index.isin(plan.doubtful.index), HATCHED))
    if districts["category"].isna().any():
        groups.append(("No estimate", districts["category"].isna(), NO_DATA))
    handles = []
    for label, members, style in groups:
        paths, label = polygon_paths(shapes[members]), plain(f"{label} ({members.sum()})")
        handles.append(add_group(axes[0], paths, label, linewidth=0.4, **style))
    frame.finish(axes[0])
    title = f"Guideline {guideline.name}", districts.attrs.get("at")
    axes[0].set_title(plain(", ".join(filter(None, title)), 50), fontsize=10)
    add_legend(axes, handles, "Prevalence and treatment (districts)")
    stamp(axes, failure_of(districts.attrs))
    return axes[0]
