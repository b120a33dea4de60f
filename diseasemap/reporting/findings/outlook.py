"""What a forecast expects."""

import numpy as np
import pandas as pd
import xarray as xr

from ...data_schemas.errors import counted
from .places import varies_by_place
from .subject import Subject
from .voice import Voice, joined

_NAMED = 3


def cells_of(forecast: xr.Dataset, subject: Subject) -> pd.DataFrame:
    """A row for each area and time at which the subject's disease is forecast."""
    shown = ["mean", "lower", "upper", *(name for name in forecast if str(name).startswith("case"))]
    table = forecast[shown].drop_dims("draw", errors="ignore").to_dataframe().reset_index()
    if subject.disease:
        table = table[table["disease"] == subject.disease]
    return table.dropna(subset="mean")


def outlook(forecast: xr.Dataset | None, subject: Subject, voice: Voice) -> list[str]:
    if forecast is None or not len(cells := cells_of(forecast, subject)):
        return []
    lines = [_total(forecast, cells, subject, voice), _highest(cells, subject, voice)]
    if voice.sure and "case_exceedance" in cells:
        lines.append(_alerts(cells, subject))
    level = f"{100 * forecast.attrs['level']:g}%"
    if voice.sure and level != "95%":
        lines.append(f"These brackets hold {level} intervals.")
    return [line.replace("95% interval ", f"{level} interval ") for line in lines if line]


def _total(forecast: xr.Dataset, cells: pd.DataFrame, subject: Subject, voice: Voice) -> str:
    if "cases" not in cells or not len(cells := cells.dropna(subset="cases")):
        return ""
    first, last, mean = cells["time"].iloc[0], cells["time"].iloc[-1], cells["cases"].sum()
    when = f"In {first}" if first == last else f"From {first} to {last}"
    text, skewed = f"about {mean:,.0f} {voice.words.cases}", ""
    # What was worked out for all the areas and times is not true of some of them.
    for whole, median, lower, upper in np.reshape(forecast.attrs.get("total_cases", []), (-1, 4)):
        if np.isclose(whole, mean):  # the mean, as `aggregate` and the areas' own cases give it
            text = voice.count((whole, lower, upper), voice.words.cases)
            if voice.sure and whole > 1.1 * median + 1:
                skewed = f" That is an average: the total is as likely as not under {median:,.0f}."
    areas = counted(cells["area"].nunique(), "area")
    return f"{when}, expect {text} over {areas}.{skewed}{_a_year_before(cells, subject)}"


def _a_year_before(cells: pd.DataFrame, subject: Subject) -> str:
    times, graph = subject.data.time_axis, subject.data.geometry.graph
    assert times is not None and graph is not None
    if not times.steps_a_year:
        return ""
    time = times.positions(cells["time"]) - times.steps_a_year
    wanted = pd.MultiIndex.from_arrays([graph.ids.get_indexer(cells["area"]), time])
    past = subject.burden.cells.set_index(["place", "time"])
    counts = past["count"].mask(past["suppressed"]).reindex(wanted)
    return "" if counts.isna().any() else f" A year earlier there were {counts.sum():,.0f}."


def _highest(cells: pd.DataFrame, subject: Subject, voice: Voice) -> str:
    if not varies_by_place(subject):
        return ""
    peaks = cells.sort_values("mean", ascending=False, kind="stable").drop_duplicates("area")
    top = peaks.head(1).to_dict("records")[0]
    name, *following = map(subject.area_name, peaks["area"].head(_NAMED))
    rate = voice.rate((top["mean"], top["lower"], top["upper"]), units=True)
    text = f"The highest {voice.noun} is expected in {name} in {top['time']}: {rate}."
    return f"{text} Next: {joined(following)}." if following else text


def _alerts(cells: pd.DataFrame, subject: Subject) -> str:
    chances = cells.groupby("area")["case_exceedance"].max().dropna()
    if not len(chances):
        return ""
    likely = chances[chances > 0.5].sort_values(ascending=False, kind="stable")
    claim = "more likely than not to pass the threshold of cases"
    if not len(likely):
        return f"At none of these times is any area {claim}."
    names = [*map(subject.area_name, likely.index[: 2 * _NAMED])]
    if len(likely) > len(names):
        names.append(f"{len(likely) - len(names):,} more")
    return f"At one or more of these times, these are {claim}: {joined(names)}."
