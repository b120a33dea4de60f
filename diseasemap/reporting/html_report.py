"""One self-contained HTML file that describes a fit."""

import base64
import io
import platform
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import geopandas as gpd
import jinja2
import pandas as pd
import xarray as xr

from ..data_schemas import DataError
from ..data_schemas.errors import counted
from ..data_schemas.frozen import description
from ..data_schemas.io.atomic import replacing
from ..data_schemas.validation.options import require, whole_number
from ..data_schemas.words import Words
from ..fitting import Fit, FitWarning
from ..fitting.progress import progress_bar
from ..prediction import TreatmentPlan
from ..prediction.sharing import sharing
from . import _report_tables as captioned
from . import plot
from ._headline import headline
from ._methods import methods
from ._words import reworded, speaking, words_of
from .disclosure import AllWithheldError, Withheld, handing_on, shown_note
from .effects import effects_of
from .export import flatten, format_cell
from .findings import Finding, findings, subjects_of, verdict
from .findings.voice import LEVEL, joined
from .fit_tables import tables_of
from .plot._figures import Entry, catalogue, is_forecast, of_forecast, shown_forecast
from .plot._style import capitalised

_PIXELS_AN_INCH = 100  # on the page, so that all pictures have one size of type
_PACKAGES = ("diseasemap", "pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "geopandas")


def report(
    fit: Fit,
    path: str | Path,
    *,
    title: str | None = None,
    notes: str | Sequence[str] = (),
    prediction: xr.Dataset | None = None,
    totals: gpd.GeoDataFrame | None = None,
    plan: TreatmentPlan | None = None,
    boundaries: Any = None,
    threshold: float | None = None,
    cases: str | None = None,
    denominator: str | None = None,
    per: int | None = None,
    disclose: bool = False,
    progress: bool = True,
) -> Path:
    """Write what a fit shows as one HTML file: findings in sentences, then maps, tables, methods.

    The file needs no network and runs no script. It opens with how far the fit can be trusted.
    It is made to be handed on: it shows no person's row, no site with under five people, and no
    count from 1 to 4.

    Parameters
    ----------
    fit : Fit
    path : str or Path
        Ends in ``.html``. An existing file is replaced.
    title : str, optional
        By default one is made from the data, such as "Deaths in 100 areas".
    notes : str or list of str
        Whatever else a reader must know, such as the data's source or limits. Shown at the top.
    prediction : Dataset, optional
        From `predict`, to map instead of the fitted areas or sites. A forecast is added to them,
        with findings and a section of its own.
    totals : GeoDataFrame, optional
        From `aggregate`: adds a map and a table of the regions.
    plan : TreatmentPlan, optional
        From `treatment_plan`: adds a section.
    boundaries : GeoDataFrame or path, optional
        Borders to draw on the maps. By default, those of ``totals`` or ``plan``.
    threshold : float, optional
        As in `tables`.
    cases, denominator : str, optional
        What is counted, and among what, in the plural: "deaths" and "live births". By default
        they are read from the names of the data's columns.
    per : int, optional
        Give rates for this many of the denominator, such as 100_000. By default it suits the
        crude rate. A prevalence is always a percentage.
    disclose : bool
        Show those sites and counts too, for a report that stays with the data.
    progress : bool
        Show a progress bar in a terminal or notebook.

    Returns
    -------
    Path

    Examples
    --------
    >>> dm.report(fit, "report.html", prediction=dm.predict(fit, grid))  # doctest: +SKIP
    """
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise DataError(f"{path}: end the report's name in .html.")
    if totals is not None and (
        "quantity" not in getattr(totals, "attrs", {}) or "decrease" in totals
    ):
        raise DataError("totals= takes the result of dm.aggregate.")
    if totals is not None and not isinstance(totals, gpd.GeoDataFrame):
        raise DataError(
            "totals= is for a point model's regions. The report adds up an area model by itself; "
            "write its totals by province with dm.write_table."
        )
    if plan is not None:
        require("plan", plan, TreatmentPlan, "Pass the result of dm.treatment_plan.")
    require("fit", fit, Fit, "Pass the result of dm.fit(model).")
    if boundaries is None:
        boundaries = plan.districts if plan else totals
    with speaking(_words(fit, cases, denominator, per)), handing_on(disclose=disclose), sharing():
        parts = _contents(fit, prediction, totals, plan, boundaries, threshold)
        parts["figures"] = _pictures(parts["figures"], progress)  # now that no finding holds draws
    page = _template().render(
        parts | ({"title": title} if title else {}),
        notes=[notes] if isinstance(notes, str) else list(notes),
        today=date.today().isoformat(),
        versions={"Python": platform.python_version(), **{n: version(n) for n in _PACKAGES}},
    )
    with replacing(path, make_folder=True) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def _words(fit: Fit, cases: str | None, denominator: str | None, per: int | None) -> Words:
    given: dict[str, Any] = {"cases": cases, "denominator": denominator}
    for name, text in given.items():
        if text is not None and not (isinstance(text, str) and text.strip()):
            raise DataError(f'{name}= takes a word in the plural, such as "births", not {text!r}.')
    given["per"] = None if per is None else whole_number("per", per, 1)
    return replace(words_of(fit), **{name: value for name, value in given.items() if value})


def _contents(
    fit: Fit,
    prediction: xr.Dataset | None,
    totals: gpd.GeoDataFrame | None,
    plan: TreatmentPlan | None,
    boundaries: Any,
    threshold: float | None,
) -> dict[str, Any]:
    judged = verdict(fit)  # first, so that the checks' draws and the risks' are not held together
    prediction, forecast = (
        (None, prediction) if is_forecast(prediction, fit) else (prediction, None)
    )
    forecast = None if forecast is None else shown_forecast(forecast)
    entries = [*catalogue(fit, prediction, boundaries, threshold), *_extras(totals, plan)]
    if forecast is not None:
        entries += of_forecast(fit, forecast, boundaries)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the page says so, at its top
        found = tables_of(fit, LEVEL, threshold, {}, effects_by_area=False)
    subjects, data = subjects_of(fit), fit.model.data
    if first := headline(subjects, prediction, totals, boundaries):
        entries.insert(0, first)
    graph, withheld = data.geometry.graph, subjects[0].withheld
    return {
        "title": _title(fit),
        "fit": fit,
        "model": fit.model,
        "verdict": judged,
        "findings": _shown(findings(subjects, prediction, totals, forecast), fit, withheld),
        "withheld": withheld.note,
        "facts": withheld.facts() + ([] if graph is None else description(graph)[1:]),
        "unmapped": graph is not None and graph.polygons is None,
        "on_sites": data.geometry.sites is not None and prediction is None,
        "totals": totals,
        "plan": plan,
        "figures": entries,
        "tables": [
            *captioned.of_regions(totals, plan),
            *captioned.of_forecast(subjects, forecast),
            *captioned.of_fit(subjects, found),
        ],
        "methods": shown_note(methods(fit), fit.model.data),
    }


def _shown(found: list[Finding], fit: Fit, withheld: Withheld) -> list[Finding]:
    """The highest of some groups is not named if it might be a person or a household."""
    axes = [axis for each in effects_of(fit).values() for axis in each.axes if axis.sites is None]
    small = any(len(withheld.levels(axis)) for axis in axes)
    return [each for each in found if not (small and each.topic == "Groups")]


def _title(fit: Fit) -> str:
    model = fit.model
    data, what = model.data, words_of(fit).cases
    what = joined(list(data.outcome_names)) or ("prevalence" if fit.model.family.bounded else what)
    where = f"in {counted(len(data.outcome.y), 'row')}"
    if data.geometry.graph is not None:
        where = f"in {counted(len(data.geometry.graph), 'area')}"
    elif data.geometry.sites is not None:
        where = f"at {counted(len(data.geometry.sites), 'site')}"
    return capitalised(f"{what} {where}")


def _extras(totals: gpd.GeoDataFrame | None, plan: TreatmentPlan | None) -> Iterator[Entry]:
    if totals is not None:
        caption = "Each region's estimate, weighted by population, and its standard deviation."
        yield Entry("totals", "maps", caption, partial(plot.uncertainty, totals))
    if plan is not None:
        yield Entry("plan", "plan", "Each district's class.", partial(plot.treatment_plan, plan))


def _pictures(entries: list[Entry], progress: bool) -> list[dict[str, Any]]:
    """Each figure as PNG, or the reason why these data do not allow it."""
    pictures = []
    with progress_bar("Drawing the report", len(entries), progress) as advance:
        for entry in entries:
            picture: dict[str, Any] = {"section": entry.section, "caption": entry.caption}
            try:
                figure, png = entry.draw(), io.BytesIO()
            except AllWithheldError:  # the page says so, at its top
                advance(1)
                continue
            except DataError as error:
                picture["problem"] = (
                    f"The figure {entry.name!r} is left out. {reworded(str(error))}"
                )
            else:
                figure.savefig(png, format="png", dpi=130, bbox_inches="tight")
                picture["png"] = base64.b64encode(png.getvalue()).decode()
                picture["width"] = round(figure.get_figwidth() * _PIXELS_AN_INCH)
                picture["wide"] = figure.get_figwidth() > 7.5
            pictures.append(picture)
            advance(1)
    return pictures


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cells": _cells, "reworded": reworded}
    return environment.get_template("report.html")


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    """A table as text, and which of its columns line up on the right."""
    flat = flatten(table)
    columns = [[_cell(value) for value in column] for _, column in flat.items()]
    numeric = [
        all(re.fullmatch(r"(over |under |≥)?[-+\d.,e]*|withheld", text) for text in set(column))
        for column in columns
    ]
    return {
        "head": [re.sub(".*_(?=(lower|upper)$)", "", name).replace("_", " ") for name in flat],
        "numeric": numeric,
        "rows": (zip(row, numeric, strict=True) for row in zip(*columns, strict=True)),
    }


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    # Only floats get separators: an integer may be a year or an id.
    return (
        f"{value:,.0f}" if isinstance(value, float) and 1e3 <= value < 1e12 else format_cell(value)
    )
