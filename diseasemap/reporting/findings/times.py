"""How the disease has changed, and when in the year it peaks."""

import calendar
import warnings

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ...data_schemas import DataWarning
from ...prediction.predictor import Predictor
from .._burden import Burden
from .._periods import Periods
from ..effects import effects_of
from .amount import step_name
from .subject import Subject
from .voice import Voice, by_median

_MOST_ROWS, _MOST_TIMES = 200, 4  # at which a point model is predicted in each period
_MOST_ROUNDS = 20
_FEWEST_FOR_A_LINE = 4  # periods. With fewer, their scatter says too little of its error
# The sd of the log rate about its trend: under the first it is steady, over the second epidemic.
_STEADY, _EPIDEMIC = 0.2, np.log(2)


def trend(subject: Subject, voice: Voice) -> list[str]:
    """A line through all the periods, since any two of them may hold an epidemic or a lull."""
    if len(periods := subject.periods) < 2:
        return []
    first, *_, last = periods
    if not _follows_time(subject, periods[first], periods[last]):
        return [_without_a_trend(subject, voice, first, last)]
    if subject.data.geometry.sites is None:
        rates = np.array([subject.burden.during(times).rate for times in periods.values()])
    elif subject.fit.model.edited:
        return []
    else:
        chosen = np.linspace(0, len(periods) - 1, min(len(periods), _MOST_ROUNDS)).astype(int)
        periods = {label: periods[label] for label in np.array(list(periods), object)[chosen]}
        rates = np.array(_at_the_same_sites(subject, list(periods.values())))
    lines = _over_all_periods(subject, voice, periods, rates)
    steps = subject.data.time_axis and subject.data.time_axis.steps_a_year
    if steps and (len(periods[last]) < steps or subject.data.geometry.sites is not None):
        lines.append("The time of year may account for some of that.")
    return lines


def _over_all_periods(
    subject: Subject, voice: Voice, periods: Periods, rates: np.ndarray
) -> list[str]:
    """`rates` is period by draw."""
    labels, when = list(periods), np.array([times.mean() for times in periods.values()])
    by_label = dict(zip(labels, rates, strict=True))
    seen, chance = rates.mean(axis=1), np.zeros(len(labels))
    if subject.data.geometry.sites is None:
        found = [_as_it_fell(subject.burden.during(times)) for times in periods.values()]
        seen, chance = np.transpose(found)
    scatter = np.sqrt(max(_line(when, np.log(seen)[:, None])[2][0] - chance.mean(), 0))
    span = f"From {_bracketed(labels[0])} to {_bracketed(labels[-1])}{_whose(subject)}"

    lines, epidemic = [], scatter > _EPIDEMIC
    if epidemic:  # a smooth model's rates would hide the very swings that make a line unsure
        rates = np.repeat(seen[:, None], rates.shape[1], axis=1)
        low, high = (
            f"{voice.value(seen[k])} in {_bracketed(labels[k])}"
            for k in (seen.argmin(), seen.argmax())
        )
        lines.append(f"{span} the {voice.noun} swung between {low} and {high}.")
    elif len(labels) < _FEWEST_FOR_A_LINE:
        return [_between(subject, voice, by_label, label) for label in labels[:-1]]
    start, end = _ends_of_line(when, np.log(rates))
    unclear = voice.is_unclear(end / start)
    if epidemic and unclear:
        return [f"{lines[0]} Such swings show no steady trend."]
    # The line's ends are medians, since the error of a few periods' line has no mean.
    went = _went(voice, np.median(start), np.median(end), end / start)
    lines.append(
        f"{span} the trend of the {voice.noun}, a line through all {len(labels)} periods, {went}"
        + (" That is no steady rise or fall." if unclear else "")
    )
    if scatter < _STEADY:
        lines.append(_between(subject, voice, by_label, labels[-2]))
    return lines


def _as_it_fell(burden: Burden) -> tuple[float, float]:
    """The rate, scaled to agree with the exact counts; and its log's variance from chance."""
    exact = burden.where(burden.cells["count"].notna() & ~burden.cells["suppressed"])
    if not len(exact.cells):
        return burden.rate.mean(), 0
    count = exact.cells["count"].sum() + 0.5
    return burden.rate.mean() * count / (exact.rate.mean() * exact.size + 0.5), 1 / count


def _line(when: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column, by least squares: the middle, the slope and the residual variance."""
    centred = when - when.mean()
    slope, middle = np.polyfit(centred, logs, 1)
    residuals = logs - middle - np.outer(centred, slope)
    return middle, slope, (residuals**2).sum(axis=0) / max(len(when) - 2, 1)


def _ends_of_line(when: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Draws of the line's first and last rates. Its slope has the error of a regression's too."""
    middle, slope, variance = _line(when, logs)
    centred, count = when - when.mean(), logs.shape[1]
    evenly = (np.random.default_rng(0).permutation(count) + 0.5) / count
    slope = slope + stdtrit(len(when) - 2, evenly) * np.sqrt(variance / (centred @ centred))
    return np.exp(np.clip(middle + np.outer(centred[[0, -1]], slope), -100, 100))


def _between(subject: Subject, voice: Voice, rates: dict[str, np.ndarray], label: str) -> str:
    """One period against the last."""
    last = next(reversed(rates))
    before, after = rates[label], rates[last]
    text = f"From {_bracketed(label)} to {_bracketed(last)}{_whose(subject)} the {voice.noun} "
    text += _went(voice, before.mean(), after.mean(), after / before)
    if voice.sure and voice.is_unclear(after / before):
        text += " That is no clear change."
    return text + _if_the_counts_differ(subject, voice, {label: before, last: after})


def _went(voice: Voice, before: float, after: float, ratios: np.ndarray) -> str:
    """The change is that between the two stated rates. The draws give its interval."""
    _, lower, upper = by_median(ratios)
    middle = after / before
    lower, upper = min(lower, middle), max(upper, middle)
    change = voice.change(np.array([lower, lower, middle, upper, upper]))  # has those quantiles
    return f"went from {voice.value(before)} to {voice.value(after)}: {change}."


def _whose(subject: Subject) -> str:
    return "" if subject.data.geometry.sites is None else ", over the sites of all rounds,"


def _if_the_counts_differ(subject: Subject, voice: Voice, rates: dict[str, np.ndarray]) -> str:
    """An estimate is of the underlying level, from which an outbreak's counts may stray far."""
    crude = [subject.burden.during(subject.periods[label]).crude for label in rates]
    if subject.data.geometry.sites is not None or np.isnan(crude).any():
        return ""
    if all(map(voice.is_unclear, rates.values(), crude)):
        return ""
    return " The counts alone give {} and {}.".format(*map(voice.value, crude))


def _bracketed(period: str) -> str:
    return f"({period})" if " to " in period else period


def season(subject: Subject, voice: Voice) -> list[str]:
    """In each draw, the geometric mean over the whole years of each month's overall rate."""
    data, periods = subject.data, list(subject.periods.values())
    steps = data.time_axis and data.time_axis.steps_a_year
    if data.geometry.graph is None or not steps or len(periods) < 2 or len(periods[0]) != steps:
        return []
    assert data.time_axis is not None
    burden = subject.burden.during(np.concatenate(periods))
    times, rates = burden.where(burden.cells["size"].notna()).rates_by("time")
    step = data.time_axis.season(steps, times)
    logs = pd.DataFrame(np.log(rates).T).groupby(step).mean()
    typical = logs.to_numpy().T
    peak, trough = typical.mean(axis=0).argmax(), typical.mean(axis=0).argmin()
    if not _follows_season(subject):
        return [f"The model has no term for the {step_name(subject)}, so it shows no season."]
    high, low = (
        calendar.month_name[k + 1] if steps == 12 else f"{step_name(subject)} {k + 1}"
        for k in logs.index[[peak, trough]]
    )
    ratio = np.exp(typical[:, peak] - typical[:, trough])
    # The highest and the lowest of many steps differ by chance, so the test is stricter.
    if voice.sure and np.mean(ratio <= 1) > 0.05 / (steps * (steps - 1)):
        return ["There is no clear season."]
    return [
        f"In a typical year the {voice.noun} is lowest in {low}. In {high} it peaks, and is "
        f"{voice.change(ratio)}."
        + voice.that_it_is("the peak", np.mean(typical.argmax(axis=1) == peak), high)
    ]


def _clock(subject: Subject) -> pd.DataFrame:
    """By position in time, those of the model's columns that have one value at each time."""
    data = subject.data
    rows = data.rows.take(data.outcome.index)
    table = rows.table(list(subject.fit.model.total.variables))
    grouped = table.groupby(data.time_of(rows))
    return grouped.first().loc[:, (grouped.nunique() == 1).all()]


def _by_time(subject: Subject) -> bool:
    """Whether the model has an effect for each time, or a slope in time."""
    data, effects = subject.data, effects_of(subject.fit).values()
    slopes = [data.time_column == each.per for each in effects]
    return any(slopes) or any(axis.title == "time" for each in effects for axis in each.axes)


def _follows_time(subject: Subject, first: np.ndarray, last: np.ndarray) -> bool:
    """A model that moves only with its covariates would be falsely sure of any trend."""
    clock = _clock(subject)
    then, now = (clock[clock.index.isin(times)] for times in (first, last))
    return _by_time(subject) or any(set(then[name]) != set(now[name]) for name in clock)


def _follows_season(subject: Subject) -> bool:
    clock, last = _clock(subject), next(reversed(subject.periods.values()))
    titles = {axis.title for each in effects_of(subject.fit).values() for axis in each.axes}
    within_a_year = (clock[clock.index.isin(last)].nunique() > 2).any()
    return bool(titles & {"time", step_name(subject)}) or bool(within_a_year)


def _without_a_trend(subject: Subject, voice: Voice, first: str, last: str) -> str:
    text = "The model has no term for time, so it cannot show a trend."
    before, after = (subject.burden.during(subject.periods[k]).crude for k in (first, last))
    if subject.data.geometry.sites is not None or np.isnan(before + after):
        return text
    return (
        f"{text} The crude {voice.noun} was {voice.value(before)} in {first}, and "
        f"{voice.value(after)} in {last}."
    )


def _at_the_same_sites(subject: Subject, periods: list[np.ndarray]) -> list[np.ndarray]:
    """Rounds may visit different sites, so the same rows are predicted in each, jointly."""
    data, clock = subject.data, _clock(subject)
    table, time = data.table, data.time_of(data.rows)
    chosen = _evenly(data.outcome.index, _MOST_ROWS)
    moving = list(dict.fromkeys([*data.time_variables, *map(str, clock)]))
    visits = [_evenly(np.intersect1d(times, clock.index), _MOST_TIMES) for times in periods]
    copies = [
        table.iloc[chosen].assign(**{k: table[k].iloc[np.argmax(time == at)] for k in moving})
        for at in np.concatenate(visits)
    ]
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # they are the data's own
        rows = data.new_rows(pd.concat(copies, ignore_index=True), {}, None)
        draws = Predictor(subject.fit, rows, rng=np.random.default_rng(0)).whole().T
    means = draws.reshape(len(draws), len(copies), -1).mean(axis=2, dtype=float)
    parts = np.split(means, np.cumsum([len(each) for each in visits])[:-1], axis=1)
    return [part.mean(axis=1) for part in parts]


def _evenly(values: np.ndarray, most: int) -> np.ndarray:
    return values[:: -(-len(values) // most)]
