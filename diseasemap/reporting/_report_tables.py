"""The report's tables: where each stands, its units, and how to read it."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from ..fitting import Fit
from ..prediction import TreatmentPlan
from ._numbers import chance, number, ratio_text, readable
from ._periods import MOST_TIMES
from ._quantities import ratio_name
from ._words import reworded
from .disclosure import shown_dropped
from .effects import effects_of
from .findings.amount import on_average
from .findings.outlook import cells_of
from .findings.places import ranked_areas, varies_by_place
from .findings.subject import Subject
from .findings.voice import Voice, by_mean
from .plot._scales import Scale
from .plot._style import capitalised

_INTERVAL = "The 95% credible interval runs from lower to upper."
_RISKS = ("crude", "direct", "mean", "lower", "upper")
_HIGHEST, _MOST_LEVELS = 10, 60
_PARAMETERS = {
    "coefficients": (
        "Coefficients",
        "For one unit, on the link's scale; and the probability of being above 0.",
    ),
    "parameters": ("Other parameters", "Scales are on the link's scale, and distances in km."),
    "variance_shares": ("Shares of the variation", "Across areas, from 0 to 1."),
    "contrasting_areas": (
        "Areas with a contrasting slope",
        "The areas whose mean slope has not the expected sign; then that count over the draws.",
    ),
}


@dataclass(frozen=True)
class Captioned:
    section: str
    title: str
    caption: str
    table: pd.DataFrame


def of_fit(subjects: list[Subject], tables: dict[str, pd.DataFrame]) -> Iterator[Captioned]:
    fit = subjects[0].fit
    for subject in subjects:
        if subject.data.geometry.graph is not None:
            yield from _of_areas(subject)
    yield from _of_effects(fit, tables)
    for name, (title, caption) in _PARAMETERS.items():
        if name in tables:
            table = _chances(readable(tables[name]), ["above_zero"])
            yield Captioned("model", title, caption, table)
    if "dic" in tables:
        caption = "It means something only beside that of another model of the same counts."
        table = _formatted(tables["dic"], list(tables["dic"]), "{:,.1f}")
        yield Captioned("checks", "Deviance information criterion", caption, table)
    if len(left_out := shown_dropped(fit.model.data)[["row", "reason"]]):
        yield Captioned("data", "Rows left out", "Numbered as in the file.", left_out)
    for unit in ("row", "site", "area"):
        if f"{unit}s" in tables:
            yield _of_places(subjects[0], unit, tables[f"{unit}s"])
            break


def _of_areas(subject: Subject) -> Iterator[Captioned]:
    scale, voice = Scale.of_model(subject.fit.model), Voice.of(subject.fit)
    of = f", {subject.disease}" * bool(subject.disease)
    units = scale.label + on_average(subject, voice)
    if voice.sure and varies_by_place(subject):
        table = ranked_areas(subject).head(_HIGHEST).rename(subject.area_names).rename_axis("area")
        table = _chances(_rates(table, scale), ["highest", "above"])
        names = {"highest": "probability: highest", "above": "probability: above overall"}
        table = table[["estimate", "lower", "upper", *names]].rename(columns=names)
        title = f"The highest areas{subject.in_period}{of}"
        yield Captioned("estimates", title, f"{units}. {_INTERVAL}", table)
    if len(subject.periods) > 1:
        rows = {}
        for label, times in subject.periods.items():
            part = subject.burden.during(times)
            count = (
                f"{'≥' if part.cells['suppressed'].any() else ''}{part.cells['count'].sum():,.0f}"
            )
            count = count if part.cells["count"].notna().any() else "withheld"
            rows[label] = [count, part.crude, *by_mean(part.rate)]
        columns = [voice.words.cases, "crude", "mean", "lower", "upper"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("time")
        caption = f"{units}: crude, then the underlying level. {_INTERVAL}"
        yield Captioned("estimates", f"All areas together{of}", caption, _rates(table, scale))


def _of_effects(fit: Fit, tables: dict[str, pd.DataFrame]) -> Iterator[Captioned]:
    ratio, ratios = ratio_name(fit), tables["ratios"].dropna(subset="step")
    if len(ratios):

        def texts(*columns: str) -> list[str]:
            return [ratio_text(row) for row in ratios[list(columns)].to_numpy()]

        table = pd.DataFrame(
            {
                "step": ratios["step"].map(number),
                "for one step": texts("step_ratio", "step_lower", "step_upper"),
                "for one unit": texts("median", "lower", "upper"),
            }
        )
        caption = (
            f"The {ratio} and its 95% interval. A step is about the covariate's interquartile "
            "range: the distance from a fairly low value to a fairly high one."
        )
        yield Captioned("estimates", "Covariates", caption, table.rename_axis("covariate"))
    for name, each in effects_of(fit).items():
        if each.routine and each.place is None:
            if (table := tables.get(f"{name}_effect", tables.get(name))) is None:  # withheld
                continue
            table = table[["median", "lower", "upper"]]
            # A long table, or one along a continuous covariate, is better seen as its curve.
            if len(table) <= _MOST_LEVELS and table.index.dtype.kind != "f":
                per = f" for each unit of {each.per}" * bool(each.per)
                caption = f"The {ratio}{per}. {_INTERVAL}"
                yield Captioned("model", capitalised(each.text), caption, readable(table, 1))


def _of_places(subject: Subject, unit: str, table: pd.DataFrame) -> Captioned:
    model, words = subject.fit.model, Voice.of(subject.fit).words
    scale, data = Scale.of_model(model), model.data
    caption = f"{scale.label}: crude, then estimated. {_INTERVAL}"
    if unit == "site":
        table = _formatted(table, ["x", "y"], "{:.7g}").reset_index(drop=True)
    if unit == "area":
        if data.time_axis is not None and data.time_axis.length > MOST_TIMES:
            latest = data.time_axis.labels()[subject.now.cells["time"].min() :]
            table = table[table.index.get_level_values("time").isin(latest)]
            caption += (
                f" It starts at {latest[0]}; {reworded('dm.tables')} has the earlier times too."
            )
        bars = " or ".join(scale.show(value) for value in table["threshold"].unique())
        caption += f" Exceedance is the probability of being above {bars}"
        caption += ", by disease." if " or " in bars else "."
        table = _chances(table.drop(columns="threshold"), ["exceedance"])
        ids = table.index.get_level_values("area")
        if (known := subject.area_names[ids].to_numpy()).tolist() != ids.astype(str).tolist():
            table.insert(0, "name", known)
    sizes = [name for name in ("population", "exposure") if name in table]
    table = _rates(table.drop(columns=["median", "sd"]), scale)
    counts = [name for name in ("cases", "positive", "examined", *sizes) if name in table]
    table = table.assign(**{k: table[k].astype(float).map(_size) for k in counts})
    if "withheld" in table:
        outcome = "positive" if "positive" in table else "cases"
        table[outcome] = table[outcome].mask(table.pop("withheld"), "withheld")
    title = f"Every {unit}"
    if unit != "area" and subject.withheld.rows.any():
        title += " with five or more people"
    names = {"cases": words.cases} | dict.fromkeys(sizes, words.denominator)
    return Captioned("places", title, caption, table.rename(columns=names))


def of_forecast(subjects: list[Subject], forecast: xr.Dataset | None) -> Iterator[Captioned]:
    if forecast is None:
        return
    for subject in subjects:
        if not len(cells := cells_of(forecast, subject)):
            continue
        scale, cases = Scale.of_model(subject.fit.model), Voice.of(subject.fit).words.cases
        counts = [k for k in ("cases_median", "cases_lower", "cases_upper") if k in cells]
        limits = [k for k in ("case_threshold", "case_exceedance") if k in cells]
        cells = cells.assign(area=cells["area"].map(subject.area_names)).set_index(["area", "time"])
        table = _rates(_whole(cells[["mean", "lower", "upper", *counts, *limits]], counts), scale)
        names = {"cases_median": cases, "case_threshold": "threshold"}
        names["case_exceedance"] = "probability: above threshold"
        caption = scale.label + f", then the median number of {cases}" * bool(counts)
        caption += f", with {100 * forecast.attrs['level']:g}% intervals."
        title = "The forecast in every area" + f", {subject.disease}" * bool(subject.disease)
        table = _chances(table, ["case_exceedance"]).rename(columns=names)
        yield Captioned("forecast", title, caption, table)


def of_regions(totals: pd.DataFrame | None, plan: TreatmentPlan | None) -> Iterator[Captioned]:
    shares = ("prevalence", "prevalence_lower", "prevalence_upper")
    if totals is not None:
        rate, total = ("rate", "cases") if "rate" in totals else ("prevalence", "infected")
        rates, sums = (
            tuple(name + end for end in ("", "_lower", "_upper")) for name in (rate, total)
        )
        scale, counts = (
            Scale.of(totals.attrs["quantity"], totals[rate]),
            ["population", "unpredicted", *sums],
        )
        table = _scaled(totals[[*counts[:2], *rates, *sums]], rates, scale.factor)
        caption = f"{scale.label}, and totals, with {100 * totals.attrs['level']:g}% intervals."
        if "at" in totals.attrs:
            caption += f" At {totals.attrs['at']}."
        table = _whole(readable(table), counts[:2]).sort_values(rate, key=lambda _: -totals[rate])
        if not totals["unpredicted"].round().any():
            table = table.drop(columns="unpredicted")
        yield Captioned("regions", "Every region", caption, table)
    if plan is None:
        return
    interval = f"{100 * plan.districts.attrs['level']:g}% interval"
    caption = f"A year's plan; then what the true prevalences would call for, with its {interval}."
    yield Captioned("plan", "Totals", caption, _whole(plan.totals, list(plan.totals.columns)))
    if len(plan.doubtful):
        table = _whole(readable(_scaled(plan.doubtful, shares, 100)), ["people_in_doubt"])
        caption = "Another survey would help most where many people are in doubt. Prevalence in %."
        yield Captioned("plan", "Districts in doubt", caption, _chances(table, ["probability"]))
    counts = ["people", "treatments", "treatments_lower", "treatments_upper"]
    table = _scaled(
        plan.districts[[*shares, "category", "probability", "decision", *counts]], shares, 100
    )
    caption = f"Prevalence in %, people to treat and treatments a year, with {interval}s."
    table = _chances(readable(_whole(table, counts)), ["probability"])
    yield Captioned("plan", "Every district", caption, table)
    table = _chances(plan.probabilities, list(plan.probabilities.columns))
    yield Captioned("plan", "Classes", "The probability of each class of prevalence.", table)


def _rates(table: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    return readable(_scaled(table, _RISKS, scale.factor)).rename(columns={"mean": "estimate"})


def _size(value: float) -> str:
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if value >= 1000 else number(float(f"{value:.4g}"))


def _scaled(table: pd.DataFrame, columns: tuple[str, ...], factor: float) -> pd.DataFrame:
    return table.assign(**{name: table[name] * factor for name in columns if name in table})


def _formatted(table: pd.DataFrame, columns: list[str], pattern: str) -> pd.DataFrame:
    texts = {name: table[name].map(pattern.format, na_action="ignore") for name in columns}
    return table.assign(**texts)


def _whole(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return _formatted(table, columns, "{:,.0f}")


def _chances(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    texts = {name: table[name].map(chance) for name in columns if name in table}
    return table.assign(**texts)
