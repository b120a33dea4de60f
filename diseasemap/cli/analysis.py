"""Turn settings into data, a model and a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from geopandas import GeoDataFrame

from ..data_schemas import DataError, Grid, read_map
from ..data_schemas.validation.options import one_of, whole_number
from ..fitting.storage.columns import columns_to_keep
from ..models import Model
from ..prediction.summaries import Summariser
from ..reporting.papers.study import check_signs
from .calls import Reader
from .data import read_data, with_pixels
from .model import build_model
from .settings import Settings, about


@dataclass(frozen=True)
class Analysis:
    """`polygons` are those of [map], and `inputs` are all the files that were read."""

    settings: Settings
    model: Model
    polygons: GeoDataFrame | None
    grid: Grid | None
    inputs: list[Path]

    @property
    def idle_rasters(self) -> list[str]:
        used = {name.casefold() for name in self.model.total.variables}
        return [name for name in self.settings["rasters"] if name.casefold() not in used]

    def check_thresholds(self, thresholds: float | Sequence[float] | None) -> None:
        summariser = Summariser.of(thresholds, 0.95)
        if self.model.family.bounded:
            summariser.require_proportions()


def prepare(settings: Settings) -> Analysis:
    polygons, reader = None, Reader(settings.file.parent)
    check_fitting(settings, "fit")
    if "file" in settings["map"]:
        with about("map"):
            polygons = read_map(settings["map"]["file"], layer=settings["map"].get("layer"))
    with about("data"):
        data = read_data(settings, polygons)
    grid = _grid(settings, polygons)
    data = with_pixels(settings, data, grid)
    with about("model"):
        model = build_model(settings, data, reader)
    with about("fit"):
        columns_to_keep(model, settings.keep)
    analysis = Analysis(settings, model, polygons, grid, [*settings.inputs, *reader.files])
    with about("report"):
        analysis.check_thresholds(settings["report"].get("threshold"))
        whole_number("per", settings["report"].get("per", 1), 1)
        if "" in settings.arguments("report", "Words").values():
            raise DataError('[report] cases and denominator each take a word, such as "births".')
        check_signs(model, settings["report"].get("expected_signs"))
    return analysis


def check_fitting(settings: Settings, section: str) -> None:
    given = settings[section]
    one_of(f"[{section}] method", given.get("method", "nuts"), ["nuts", "laplace", "pymc"])
    for key, least in {"seed": 0, "draws": 1, "max_draws": 1, "chains": 1, "cores": 1}.items():
        if given.get(key, least) < least:
            raise DataError(f"[{section}] {key} must be {least} or more, not {given[key]}.")


def _grid(settings: Settings, polygons: GeoDataFrame | None) -> Grid | None:
    if settings["data"].get("with_rasters"):
        return None
    layout = settings.arguments("prediction", "Grid")
    if settings["rasters"]:
        with about("rasters"):
            return Grid.from_rasters(settings["rasters"], within=polygons, **layout)
    if spare := layout.keys() - {"resolution_km"}:
        raise DataError(f"[prediction] {min(spare)} is for [rasters], which is empty.")
    if not layout:
        return None
    settings.need("map", "file", why=", to say where the grid of [prediction] lies")
    assert polygons is not None
    return Grid.over(polygons, layout["resolution_km"])
