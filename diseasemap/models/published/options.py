"""The terms that the factories' options stand for."""

from collections.abc import Mapping

from ...data_schemas.validation.options import one_of
from ..terms import AR1, RandomWalk, Season, Term


def chosen[Key, T](argument: str, value: str | None, options: Mapping[Key, T]) -> T:
    return options[one_of(argument, value, options)]


def trend_term(trend: str | None) -> Term | None:
    walks = {"rw1": RandomWalk(1), "rw2": RandomWalk(2), "ar1": AR1(name="time"), None: None}
    return chosen("trend", trend, walks)


def season_term(season: bool | int | str | None) -> Term | None:
    return Season(None if season is True else season) if season else None  # type: ignore[arg-type]
