"""The data that [data], [map] and [rasters] describe."""

import re
from collections.abc import Callable

import pandas as pd
from geopandas import GeoDataFrame

from ..data_schemas import (
    AreaCounts,
    Data,
    DataError,
    Formula,
    Neighbours,
    Observations,
    PointCounts,
    PointSurvey,
    SampleSurvey,
    find_column,
    read_table,
)
from ..data_schemas.periods.parts import with_time
from ..data_schemas.samples.sample import with_areas
from ..data_schemas.validation.columns import has_column
from .settings import Options, Settings, about

type Map = GeoDataFrame | None


def read_data(settings: Settings, polygons: Map) -> Data:
    settings.need("data", "file")
    table = read_table(settings["data"]["file"], **settings.arguments("data", "read_table"))
    columns = settings.arguments("data")
    if parts := columns.pop("time", None):
        table, columns["time"] = with_time(table, parts)
    return _READERS[settings.schema.kind](settings, table, columns, polygons)


def _areas(settings: Settings, table: pd.DataFrame, columns: Options, polygons: Map) -> AreaCounts:
    settings.need("data", "area", "cases")
    return AreaCounts(table, _graph(settings, polygons, table), **columns)


def _sample(
    settings: Settings, table: pd.DataFrame, columns: Options, polygons: Map
) -> SampleSurvey:
    settings.need("data", "outcome", "weight")
    sample = SampleSurvey(table, _graph(settings, polygons, table), **columns)
    with about("model"):
        return with_areas(
            sample, settings["model"].get("areas"), settings["model"].get("population")
        )


def _points(settings: Settings, table: pd.DataFrame, columns: Options, _: Map) -> Observations:
    kind = PointSurvey if _are_tests(columns) else PointCounts
    model = settings["model"]
    words = re.findall(r"[\w.]+", " ".join([model.get("covariates", ""), *model.get("terms", [])]))
    lacking = {
        k: v
        for k, v in settings["rasters"].items()
        if k in words and not has_column(table.columns, k)
    }
    data = kind(table, **_with_covariates_required(settings, table, columns, list(lacking)))
    if not lacking:
        return data
    classes = [name for name in settings["prediction"].get("categorical", []) if name in lacking]
    options = settings.pick("data", "invalid") | settings.pick("prediction", "crs")
    with about("rasters"):
        return data.with_rasters(lacking, categorical=classes, **options)


def _rows(settings: Settings, table: pd.DataFrame, columns: Options, _: Map) -> Observations:
    _are_tests(columns)
    return Observations(table, **_with_covariates_required(settings, table, columns, []))


_READERS: dict[str, Callable[[Settings, pd.DataFrame, Options, Map], Data]] = {
    "areas": _areas,
    "sample": _sample,
    "sites": _points,
    "rows": _rows,
}


def _are_tests(columns: Options) -> bool:
    given = columns.keys() & {"positive", "examined", "cases", "exposure"}
    if given not in ({"positive"}, {"positive", "examined"}, {"cases"}, {"cases", "exposure"}):
        raise DataError(
            "[data] needs positive, perhaps with examined; or cases, perhaps with exposure."
        )
    return "positive" in given


def _with_covariates_required(
    settings: Settings, table: pd.DataFrame, columns: Options, later: list[str]
) -> Options:
    """So that one message, or invalid = "drop", also covers the rows that lack a covariate."""
    with about("model"):
        used = Formula.variables_of(settings["model"].get("covariates"), [*table.columns, *later])
    own = [name for name in used if name not in later]
    return columns | {"require": [*columns.get("require", []), *own]}


@about("map")
def _graph(settings: Settings, polygons: Map, table: pd.DataFrame) -> Neighbours:
    given, contact = settings["map"], settings.arguments("map", "from_polygons")
    if polygons is not None:
        settings.need("map", "id", why=": its column of area labels")
    if "ids" in given:
        settings.need("map", "neighbours", why=", or else no ids")
    if "neighbours" not in given:
        settings.need("map", "file", why=", or neighbours")
        assert polygons is not None
        graph = Neighbours.from_polygons(polygons, given["id"], **contact)
    elif contact:
        raise DataError("[map] rule and tolerance_m do not apply to a file of neighbours.")
    else:
        ids = table[find_column(table, given["ids"])].dropna().unique() if "ids" in given else None
        graph = Neighbours.read(given["neighbours"], ids, polygons=polygons, id=given.get("id"))
    return graph.link(given["links"]) if given.get("links") else graph
