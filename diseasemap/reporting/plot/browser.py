"""A map to pan and zoom in a browser, with the numbers in tooltips."""

from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex

from ...data_schemas import DataError
from ...data_schemas.messages import Message
from ..formatting import number
from .drawing import Layer, pixel_edges
from .frame import NO_DATA, Frame
from .layers import Mappable, layers_of
from .scales import painted_with

if TYPE_CHECKING:
    import folium

_MOST_SHAPES = 30_000  # about 12 MB of page, which a browser still pans smoothly


def interactive(
    prediction: Mappable, variable: str | None = None, *, tiles: str | None = None
) -> "folium.Map":
    """Map a prediction in a browser, with each place's estimate and interval in a tooltip.

    This needs the ``interactive`` extra (folium), and the page loads Leaflet from the network.

    Parameters
    ----------
    prediction, variable
        As in `map`, for one panel: select a time, disease or threshold first. Of a grid with
        more than 30,000 pixels, every second (or third, ...) row and column is shown.
    tiles : str, optional
        A background map that folium knows, such as "OpenStreetMap". By default there is none.

    Returns
    -------
    folium.Map
        A notebook shows it; ``.save("map.html")`` writes it.

    Examples
    --------
    >>> dm.plot.interactive(dm.predict(fit)).save("map.html")  # doctest: +SKIP
    """
    try:
        import folium
    except ImportError as error:
        raise ImportError("The interactive map needs folium: pip install folium") from error

    layer = _single(prediction, variable)
    if layer.crs is None or layer.crs.is_engineering:
        raise DataError(
            Message("An interactive map needs a CRS. Declare the map's with `set_crs(...)`.")
        )
    shapes, shown, step = _shapes(layer)
    shapes = shapes.to_crs(4326)
    frame = Frame.around(shapes)
    colours = layer.scale.colours(layer.values.to_numpy())
    values = layer.values.to_numpy().ravel()[shown]
    fills = [to_hex(c) for c in colours.to_rgba(np.nan_to_num(values))]
    features = gpd.GeoDataFrame(
        {
            "tip": _tooltips(prediction, layer, shown),
            "fill": np.where(np.isnan(values), NO_DATA["facecolor"], fills),
        },
        geometry=shapely.transform(frame.place(shapes).to_numpy(), lambda xy: xy.round(5)),
        crs=4326,
    )
    page = folium.Map(tiles=tiles, control_scale=True, prefer_canvas=True)
    edge = {"color": "#555555", "weight": 0 if layer.shapes is None else 0.5, "fillOpacity": 0.85}
    folium.GeoJson(
        features,
        style_function=lambda feature: {"fillColor": feature["properties"]["fill"], **edge},
        tooltip=folium.GeoJsonTooltip(["tip"], labels=False),
        marker=folium.CircleMarker(radius=5, fill=True),
    ).add_to(page)
    west, south, east, north = map(float, frame.bounds)
    page.fit_bounds([[south, west], [north, east]])
    page.get_root().html.add_child(folium.Element(_legend(layer, colours, step)))  # type: ignore[attr-defined]
    return page


def _single(prediction: Mappable, variable: str | None) -> Layer:
    layer, *others = layers_of(prediction, variable)
    if others or len(layer.panels()) != 1:
        several = [dim for dim in layer.panel_dims if layer.values.sizes[dim] > 1] or ["disease"]
        raise DataError(
            Message(
                "An interactive map shows one {}. Choose it first, as in `prediction.isel({}=0)`.",
                several[0],
                several[0],
            )
        )
    return replace(layer, values=layer.values.isel(layer.panels()[0]))


def _shapes(layer: Layer) -> tuple[gpd.GeoSeries, np.ndarray, int]:
    """The shapes to draw, their positions among the values, and the thinning of a grid."""
    if layer.shapes is not None:
        shown = np.flatnonzero(~(layer.shapes.isna() | layer.shapes.is_empty))
        return layer.shapes.iloc[shown], shown, 1
    known = layer.values.notnull().to_numpy()
    step = max(int(np.ceil(np.sqrt(known.sum() / _MOST_SHAPES))), 1)
    (x, y), (rows, columns) = pixel_edges(layer.values), np.nonzero(known[::step, ::step])
    rows, columns = rows * step, columns * step
    far_x, far_y = x[np.minimum(columns + step, len(x) - 1)], y[np.minimum(rows + step, len(y) - 1)]
    boxes = gpd.GeoSeries(shapely.box(x[columns], y[rows], far_x, far_y), crs=layer.crs)
    return boxes, rows * known.shape[1] + columns, step


def _tooltips(prediction: Mappable, layer: Layer, shown: np.ndarray) -> list[str]:
    """The place's name, the mapped value, and the other summaries that the prediction holds."""
    is_result = isinstance(prediction, xr.Dataset) or "quantity" in prediction.attrs
    names = ["mean", "lower", "upper", "infected"] if is_result else []
    lines = {}
    for each in [layer, *(_single(prediction, name) for name in names if name in prediction)]:
        values = each.values.to_numpy().ravel()[shown] * each.scale.factor
        label = _text(each.scale.label)
        texts = ["no data" if np.isnan(v) else number(float(f"{v:.3g}")) for v in values]
        lines[label] = [f"{label}: {text}" for text in texts]
    if "area" in layer.values.dims:
        lines = {
            "": [f"<b>{_text(name)}</b>" for name in layer.values["area"].values[shown]]
        } | lines
    return ["<br>".join(parts) for parts in zip(*lines.values(), strict=True)]


def _legend(layer: Layer, colours: ScalarMappable, step: int) -> str:
    low, high = colours.get_clim()
    if layer.scale.kind == "probability":
        marks = np.linspace(0.1, 0.9, 5)
        texts = [f"{mark - 0.1:.1f} to {mark + 0.1:.1f}" for mark in marks]
    else:
        marks = np.clip(painted_with(colours)["norm"].inverse(np.linspace(0, 1, 5)), low, high)
        texts = [number(float(f"{mark * layer.scale.factor:.3g}")) for mark in marks]
    lines = [f"<b>{_text(layer.scale.label)}</b>", _text(layer.title({}))]
    lines += [
        f'<span style="background:{to_hex(colour)};padding:0 .7em"></span> {text}'
        for colour, text in zip(colours.to_rgba(marks), texts, strict=True)
    ]
    if step > 1:
        lines.append(f"One pixel in every {step} by {step} is shown")
    if layer.failure:
        warning = f"{layer.failure.stamp}: {layer.failure.caution}"
        lines.insert(0, f'<b style="background:#B00020;color:white">{warning}</b>')
    box = (
        "position:fixed;top:10px;right:10px;z-index:999;background:white;padding:8px;font-size:13px"
    )
    return f'<div style="{box}">{"<br>".join(line for line in lines if line)}</div>'


def _text(value: object) -> str:
    """Text for the page. Folium passes it through Jinja, so braces are escaped as well."""
    return escape(str(value)).replace("{", "&#123;").replace("}", "&#125;")
