"""Where the disease is, and how sure that is."""

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from ...data_schemas import Locations
from ...data_schemas.errors import counted
from ...prediction.summaries import tails
from .._numbers import number
from ..disclosure import is_few
from ..effects import effects_of
from .amount import joint_summaries
from .subject import Subject
from .voice import LEVEL, VERY_LIKELY, Voice, joined

_COMPASS = np.array(
    [
        ["south-west", "south", "south-east"],
        ["west", "centre", "east"],
        ["north-west", "north", "north-east"],
    ]
)


def ranking(rates: np.ndarray, names: np.ndarray, overall: np.ndarray) -> pd.DataFrame:
    """From joint draws, draw by place: the places from the highest estimate to the lowest."""
    count, places = rates.shape
    lower, upper = np.quantile(rates, tails(LEVEL), axis=0)
    columns = {
        "mean": rates.mean(axis=0),
        "lower": lower,
        "upper": upper,
        "highest": np.bincount(rates.argmax(axis=1), minlength=places) / count,
        "lowest": np.bincount(rates.argmin(axis=1), minlength=places) / count,
        "above": (rates > overall[:, None]).mean(axis=0),
    }
    return pd.DataFrame(columns, names).sort_values("mean", ascending=False, kind="stable")


def ranked_areas(subject: Subject) -> pd.DataFrame:
    assert subject.data.geometry.graph is not None
    places, rates = subject.now.rates_by("place")
    names = subject.data.geometry.graph.ids[places].to_numpy()
    observed = pd.Series(subject.has_data(places), names)
    return ranking(rates, names, subject.now.rate).assign(observed=observed)


def varies_by_place(subject: Subject) -> bool:
    """Whether a place can differ from what its covariates say; if not, no ranking is sure."""
    return any(each.place is not None for each in effects_of(subject.fit).values())


def where(subject: Subject, voice: Voice) -> list[str]:
    data = subject.data
    if data.geometry.graph is None and data.geometry.sites is None:
        return []
    unit = "site" if data.geometry.graph is None else "area"
    means = subject.now.rates_by("place")[1].mean(axis=0)
    if np.ptp(means) <= 1e-9 * means.max():
        return [f"The model gives every {unit} the same {voice.noun}, so it cannot say where."]
    if not varies_by_place(subject):
        return [
            f"The estimates run from {voice.value(means.min())} to {voice.value(means.max())}. "
            f"The model has no effect by {unit}, so it cannot find one that is higher than its "
            "other terms imply."
        ]
    lines = (
        _sectors(subject, voice, means) if data.geometry.graph is None else _areas(subject, voice)
    )
    if len(subject.periods) > 1 and not _pattern_moves(subject):
        lines.append(
            f"The model gives each {unit} one effect for all times, so this order reflects the "
            "earlier data too."
        )
    return lines


def _pattern_moves(subject: Subject) -> bool:
    return any(
        each.per == subject.data.time_column or any(axis.ordered for axis in each.axes)
        for each in effects_of(subject.fit).values()
        if each.place is not None
    )


def _areas(subject: Subject, voice: Voice) -> list[str]:
    table = ranked_areas(subject)
    names = [
        subject.area_name(area) + " (which has no data)" * (not observed)
        for area, observed in table["observed"].items()
    ]
    lines = _extremes(table, names, voice, subject.in_period)
    if voice.sure:
        above, below = (np.sum(p >= VERY_LIKELY) for p in (table["above"], 1 - table["above"]))
        lines.append(
            f"Of the {len(table):,} areas, {_are(above)} very likely above the overall "
            f"{voice.noun}, and {_are(below)} very likely below it."
        )
    return lines


def _sectors(subject: Subject, voice: Voice, means: np.ndarray) -> list[str]:
    """Sites have no names, so they are pooled by the points of the compass."""
    assert subject.data.geometry.sites is not None
    now, place = subject.now, subject.now.cells["place"]
    sector = sectors_of(subject.data.geometry.sites)[place]
    names, rates = now.rates_by(sector)
    spread = [f"Single sites run from {voice.value(means.min())} to {voice.value(means.max())}."]
    if subject.withheld.sites.any():
        spread = []
    shown = ~is_few(subject.people_by(np.searchsorted(names, sector)))
    if shown.sum() < 2:
        return spread
    table, sites = ranking(rates[:, shown], names[shown], now.rate), place.groupby(sector).nunique()
    labels = [f"the {name}" for name in table.index]
    when = f" among the surveyed sites{subject.in_period}"
    notes = [f" over {counted(sites[name], 'site')}" for name in table.index]
    return [*_extremes(table, labels, voice, when, notes), *spread]


def sectors_of(sites: Locations) -> np.ndarray:
    """Each site's ninth of the rectangle that holds them all."""
    xy = np.array(sites.xy)
    if sites.crs.is_geographic:  # which may cross the 180th meridian
        xy[:, 0] = (xy[:, 0] - xy[0, 0] + 180) % 360
    width = np.ptp(xy, axis=0)
    # Along a road or a river, the thin side has no parts.
    thirds = np.where(width > width.max() / 6, 3 * (xy - xy.min(axis=0)) / (width + 1e-9), 1)
    column, row = np.minimum(thirds.astype(int), 2).T
    return _COMPASS[row, column]


def among_regions(totals: gpd.GeoDataFrame | None, voice: Voice) -> list[str]:
    if totals is None or not (together := joint_summaries(totals)):
        return []
    rate = "prevalence" if "prevalence" in totals else "rate"
    table = pd.DataFrame(totals[[rate, f"{rate}_lower", f"{rate}_upper"]]).dropna()
    table = table.set_axis(["mean", "lower", "upper"], axis=1).sort_values("mean", ascending=False)
    table = table.assign(highest=together["highest"], lowest=together["lowest"])
    names = [name if isinstance(name, str) else f"region {name}" for name in table.index]
    when = f" at {totals.attrs['at']}" if "at" in totals.attrs else ""
    return _extremes(table, names, voice, when) if len(table) > 1 else []


def on_grid(prediction: xr.Dataset | None, voice: Voice) -> list[str]:
    if prediction is None or not voice.sure or "exceedance" not in prediction:
        return []
    chances = prediction["exceedance"]
    if set(chances.dims) != {"threshold", "y", "x"}:
        return []
    lines, noun = [], voice.noun_of(prediction)
    if "at" in prediction.attrs:
        noun += f" at {prediction.attrs['at']}"
    for threshold, values in zip(chances["threshold"].values, chances.values, strict=True):
        values = values[np.isfinite(values)]
        above, below = np.mean(values >= VERY_LIKELY), np.mean(1 - values >= VERY_LIKELY)
        lines.append(
            f"The {noun} is very likely above {number(threshold * voice.factor)}{voice.unit} "
            f"on {above:.0%} of the map's pixels, and very likely below it on {below:.0%}."
        )
    return lines


def _extremes(
    table: pd.DataFrame, names: list[str], voice: Voice, when: str, notes: list[str] | None = None
) -> list[str]:
    def rate(k: int) -> str:
        mean, lower, upper = table[["mean", "lower", "upper"]].iloc[k]
        return voice.rate((mean, lower, upper)) + (notes[k] if notes else "")

    following = names[1 : min(3, len(table) - 1)]
    return [
        f"Highest{when}: {names[0]}, at {rate(0)}."
        + voice.that_it_is("the highest", table["highest"].iloc[0])
        + f" Next: {joined(following)}." * bool(following),
        f"Lowest: {names[-1]}, at {rate(-1)}."
        + voice.that_it_is("the lowest", table["lowest"].iloc[-1]),
    ]


def _are(count: int) -> str:
    return f"{count:,} are" if count > 1 else "one is" if count else "none is"
