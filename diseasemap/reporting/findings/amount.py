"""How much disease there is."""

import geopandas as gpd
import numpy as np

from ...data_schemas.errors import counted
from ..plot._style import capitalised
from .subject import Subject
from .voice import Voice, by_mean


def overall(subject: Subject, voice: Voice) -> list[str]:
    now, data = subject.now, subject.data
    rate, steps = now.rate, now.cells["time"].nunique()
    text = f"The {voice.noun} {_whose(subject)}{subject.in_period} was "
    text += voice.rate(by_mean(rate), units=True)
    text += on_average(subject, voice)
    # A weighted sample without populations has no total; and those examined need no estimate.
    has_total = data.weights_are_exposures
    if data.geometry.graph is not None and has_total:
        text += f". That makes {voice.count(by_mean(rate * now.size), voice.words.cases)}"
        text += " in all" * (steps > 1)
    return [" ".join([f"{text}.", *_counted(subject, voice, "")])]


def recorded(subject: Subject, voice: Voice) -> list[str]:
    """The data alone."""
    return _counted(subject, voice, subject.in_period)


def in_regions(totals: gpd.GeoDataFrame | None, voice: Voice) -> list[str]:
    if totals is None or not (together := joint_summaries(totals)):
        return []
    people = float((totals["population"] - totals["unpredicted"]).sum())
    total = together["total"], together["total_lower"], together["total_upper"]
    rate = total[0] / people, total[1] / people, total[2] / people
    text = f"Over the {counted(len(totals), 'region')}, weighted by population, the "
    text += f"{voice.noun_of(totals)} is {voice.rate(rate, units=True)}"
    if "infected" in totals:
        who = "who would test positive" if "apparent" in voice.noun_of(totals) else "infected"
        text += f". That makes {voice.count(total, f'people {who}')}, of {people:,.0f}"
    else:
        text += f". That makes {voice.count(total, voice.words.cases)}"
    level = totals.attrs["level"]
    return [f"{text}.".replace("95% interval", f"{100 * level:g}% interval")]


def joint_summaries(totals: gpd.GeoDataFrame) -> dict[str, float]:
    """Those that `aggregate` kept, unless the table has since lost some of its rows."""
    together = totals.attrs.get("together", {})
    return together if together.get("regions") == len(totals) else {}


def on_average(subject: Subject, voice: Voice) -> str:
    """Such as " in an average month", if a period's rate is that of each of its steps."""
    pooled = subject.data.geometry.graph is not None and subject.now.cells["time"].nunique() > 1
    return f" in an average {step_name(subject)}" * (pooled and voice.noun == "rate")


def step_name(subject: Subject) -> str:
    times = subject.data.time_axis
    names = {4: "quarter", 12: "month", 52: "week", 365: "day"}
    return names.get((times and times.steps_a_year) or 0, "period")


def _whose(subject: Subject) -> str:
    cells, data = subject.now.cells, subject.data
    places = cells.dropna(subset="size")["place"].nunique()
    if data.geometry.graph is None:
        return (
            f"over the {counted(places, 'row' if data.geometry.sites is None else 'surveyed site')}"
        )
    if places < len(data.geometry.graph):
        return f"over {places:,} of the {len(data.geometry.graph):,} areas"
    return f"over all {places:,} areas"


def _counted(subject: Subject, voice: Voice, when: str) -> list[str]:
    cells, data = subject.now.cells, subject.data
    if not len(seen := cells.dropna(subset="count")):
        return []
    count = "at least " * bool(seen["suppressed"].any()) + f"{seen['count'].sum():,.0f}"
    size = seen["size"].sum()
    if data.outcome.exposure_name == "examined":
        return [f"Of {size:,.0f} people examined{when}, {count} were positive."]
    text = f"the data record {count} {voice.words.cases}{when}"
    if data.outcome.exposure_name == "expected":
        text += f", against {size:,.0f} expected"
    if lacking := int(np.sum(cells["count"].isna() & cells["size"].notna())):
        text += f", with {counted(lacking, 'count')} missing"
    return [f"{capitalised(text)}."]
