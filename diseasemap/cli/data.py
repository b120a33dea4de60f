"""The data that [data], [map] and [rasters] describe."""

import re
from typing import Any

import pandas as pd

from ..data_schemas import (
    AreaCounts,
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
from .schema import READING
from .settings import Settings, about


def read_data(settings: Settings, polygons: Any) -> Any:
    settings.need("data", "file")
    table = read_table(settings["data"]["file"], **settings.pick("data", *READING))
    columns = {k: v for k, v in settings["data"].items() if k not in ("file", *READING)}
    if parts := columns.pop("time", None):
        table, columns["time"] = with_time(table, parts)
    return _READERS[settings.kind](settings, table, columns, polygons)


def _areas(settings: Settings, table: Any, columns: dict[str, Any], polygons: Any) -> AreaCounts:
    settings.need("data", "area", "cases")
    return AreaCounts(table, _graph(settings, polygons, table), **columns)


def _sample(settings: Settings, table: Any, columns: dict[str, Any], polygons: Any) -> SampleSurvey:
    settings.need("data", "outcome", "weight")
    sample = SampleSurvey(table, _graph(settings, polygons, table), **columns)
    with about("model"):
        return with_areas(
            sample, settings["model"].get("areas"), settings["model"].get("population")
        )


def _points(settings: Settings, table: Any, columns: dict[str, Any], _: Any) -> Observations:
    kind = PointSurvey if _are_tests(columns) else PointCounts
    model = settings["model"]
    words = re.findall(r"[\w.]+", " ".join([model.get("covariates", ""), *model.get("terms", [])]))
    lacking = {k: v for k, v in settings["rasters"].items() if k in words and not _has(table, k)}
    data = kind(table, **_with_covariates_required(settings, table, columns, list(lacking)))
    if not lacking:
        return data
    classes = [name for name in settings["prediction"].get("categorical", []) if name in lacking]
    options = settings.pick("data", "invalid") | settings.pick("prediction", "crs")
    with about("rasters"):
        return data.with_rasters(lacking, categorical=classes, **options)


def _rows(settings: Settings, table: Any, columns: dict[str, Any], _: Any) -> Observations:
    _are_tests(columns)
    return Observations(table, **_with_covariates_required(settings, table, columns, []))


_READERS: dict[str, Any] = {"areas": _areas, "sample": _sample, "points": _points, "rows": _rows}


def _are_tests(columns: dict[str, Any]) -> bool:
    given = columns.keys() & {"positive", "examined", "cases", "exposure"}
    if given not in ({"positive"}, {"positive", "examined"}, {"cases"}, {"cases", "exposure"}):
        raise DataError(
            "[data] needs positive, perhaps with examined; or cases, perhaps with exposure."
        )
    return "positive" in given


def _has(table: pd.DataFrame, name: str) -> bool:
    try:
        return bool(find_column(table, name))
    except DataError:
        return False


def _with_covariates_required(
    settings: Settings, table: pd.DataFrame, columns: dict[str, Any], later: list[str]
) -> dict[str, Any]:
    """So that one message, or invalid = "drop", also covers the rows that lack a covariate."""
    with about("model"):
        used = Formula.variables_of(settings["model"].get("covariates"), [*table.columns, *later])
    own = [name for name in used if name not in later]
    return columns | {"require": [*columns.get("require", []), *own]}


@about("map")
def _graph(settings: Settings, polygons: Any, table: pd.DataFrame) -> Neighbours:
    given, contact = settings["map"], settings.pick("map", "rule", "tolerance_m")
    if polygons is not None:
        settings.need("map", "id", why=": its column of area labels")
    if "ids" in given:
        settings.need("map", "neighbours", why=", or else no ids")
    if "neighbours" not in given:
        settings.need("map", "file", why=", or neighbours")
        graph = Neighbours.from_polygons(polygons, given["id"], **contact)
    elif contact:
        raise DataError("[map] rule and tolerance_m do not apply to a file of neighbours.")
    else:
        ids = table[find_column(table, given["ids"])].dropna().unique() if "ids" in given else None
        graph = Neighbours.read(given["neighbours"], ids, polygons=polygons, id=given.get("id"))
    return graph.link(given["links"]) if given.get("links") else graph
