"""One self-contained HTML file that describes a fit."""

import platform
import warnings
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from importlib.metadata import version
from pathlib import Path

import geopandas as gpd
import pandas as pd
import xarray as xr

from ...data_schemas import DataError
from ...data_schemas.errors import counted
from ...data_schemas.frozen import description
from ...data_schemas.io.atomic import replacing
from ...data_schemas.messages import Message
from ...data_schemas.quantity import PREVALENCE
from ...data_schemas.sources import MapSource
from ...data_schemas.validation.options import require, whole_number
from ...data_schemas.words import Words
from ...fitting import Fit, FitWarning
from ...fitting.progress import progress_bar
from ...prediction import TreatmentPlan
from ...prediction.sharing import sharing
from .. import plot
from ..disclosure import AllWithheldError, Withheld, handing_on, shown_forecast, shown_note
from ..effects import EffectScale
from ..estimates import LEVEL
from ..formatting import capitalised, joined
from ..page import as_png, render
from ..plot.catalogue import Entry, catalogue, is_forecast, of_forecast
from ..plot.frame import are_points
from ..tables.fit import tables_of
from ..units import Units, reworded, speaking, words_of
from . import captions
from .findings import findings
from .findings.trust import verdict
from .headline import headline
from .methods import methods

_PIXELS_AN_INCH = 100  # on the page, so that all pictures have one size of type
_PACKAGES = ("diseasemap", "pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "geopandas")


def report(
    fit: Fit,
    path: str | Path,
    *,
    title: str | None = None,
    notes: str | Sequence[str] = (),
    prediction: xr.Dataset | None = None,
    totals: pd.DataFrame | None = None,
    plan: TreatmentPlan | None = None,
    boundaries: MapSource | None = None,
    threshold: float | None = None,
    cases: str | None = None,
    denominator: str | None = None,
    per: int | None = None,
    unit: str | None = None,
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
        From `predict` or `change`, to map instead of the fitted areas or sites. A forecast is added
        to them, with findings and a section of its own.
    totals : DataFrame, optional
        From `aggregate` or `change`: adds a table of the regions, and a map if they have shapes.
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
    unit : str, optional
        Of a measurement or a duration, such as "g/dL".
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
    if totals is not None and not (isinstance(totals, pd.DataFrame) and "quantity" in totals.attrs):
        raise DataError(
            Message("`totals=` takes the result of `dm.aggregate`, or of `dm.change` by region.")
        )
    if plan is not None:
        require("plan", plan, TreatmentPlan, Message("Pass the result of `dm.treatment_plan`."))
    require("fit", fit, Fit, Message("Pass the result of `dm.fit(model)`."))
    regions = totals if isinstance(totals, gpd.GeoDataFrame) else None
    if boundaries is None:
        boundaries = plan.districts if plan else regions
    words = _words(fit, cases, denominator, per, unit)
    with speaking(words), handing_on(disclose=disclose), sharing():
        contents, entries = _contents(fit, prediction, totals, plan, boundaries, threshold)
        page = render(
            "report.html",
            **contents,
            title=title or _title(fit),
            figures=_pictures(entries, progress),  # now that no finding holds draws
            notes=[notes] if isinstance(notes, str) else list(notes),
            today=date.today().isoformat(),
            versions={"Python": platform.python_version(), **{n: version(n) for n in _PACKAGES}},
        )
    with replacing(path, make_folder=True) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def _words(
    fit: Fit, cases: str | None, denominator: str | None, per: int | None, unit: str | None
) -> Words:
    for name, text in {"cases": cases, "denominator": denominator}.items():
        if text is not None and not (isinstance(text, str) and text.strip()):
            raise DataError(
                Message('`{}=` takes a word in the plural, such as "births", not {!r}.', name, text)
            )
    if unit is not None:
        require("unit", unit, str, Message('Give some text, such as "g/dL".'))
    usual = words_of(fit)
    per = usual.per if per is None else whole_number("per", per, 1)
    return Words(
        cases or usual.cases, denominator or usual.denominator, per, unit or usual.unit, usual.timed
    )


def _contents(
    fit: Fit,
    prediction: xr.Dataset | None,
    totals: pd.DataFrame | None,
    plan: TreatmentPlan | None,
    boundaries: MapSource | None,
    threshold: float | None,
) -> tuple[dict[str, object], list[Entry]]:
    """What the template needs, and the figures that are still to be drawn."""
    judged = verdict(fit)  # first, so that the checks' draws and the risks' are not held together
    data, withheld, forecast = fit.model.data, Withheld(fit.model.data), None
    if prediction is not None and is_forecast(prediction, fit):
        forecast, prediction = shown_forecast(prediction), None
    if totals is not None and not isinstance(totals, gpd.GeoDataFrame):
        totals = withheld.without_groups(totals)
    entries = [*catalogue(fit, prediction, boundaries, threshold), *_extras(totals, plan)]
    if first := headline(fit, prediction, totals, boundaries):
        entries.insert(0, first)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the page says so
        tables = [
            *captions.of_fit(fit, tables_of(fit, LEVEL, threshold, {}, effects_by_area=False))
        ]
    if forecast is not None:
        entries += of_forecast(fit, forecast, boundaries)
        tables += captions.of_forecast(fit, forecast)
    if totals is not None:
        tables.append(captions.of_totals(totals))
    if plan is not None:
        tables += captions.of_plan(plan)
    graph, shapes = data.geometry.graph, data.geometry.shapes()
    return {
        "fit": fit,
        "model": fit.model,
        "verdict": judged,
        "findings": findings(fit, prediction, totals, forecast),
        "model_notes": [shown_note(note, data) for note in fit.model.notes],
        "withheld": withheld.note,
        "facts": withheld.facts() + ([] if graph is None else description(graph)[1:]),
        "unmapped": graph is not None and shapes is None,
        "on_sites": are_points(shapes) and prediction is None,
        "ratios": EffectScale.of(fit).is_ratio,
        "hazards": EffectScale.of(fit).subject == "hazard",
        "totals": totals,
        "plan": plan,
        "tables": tables,
        "methods": shown_note(methods(fit), data),
    }, entries


def _title(fit: Fit) -> str:
    data, quantity = fit.model.data, fit.model.quantity
    what = words_of(fit).cases if quantity.measure != PREVALENCE else PREVALENCE
    if not quantity.is_counted:
        what = Units.of_model(fit.model).noun
    where = f"{data.geometry.preposition} {counted(len(data.geometry), data.geometry.noun)}"
    return capitalised(f"{joined(list(data.outcome_names)) or what} {where}")


def _extras(totals: pd.DataFrame | None, plan: TreatmentPlan | None) -> Iterator[Entry]:
    if isinstance(totals, gpd.GeoDataFrame):
        caption = "Each region's estimate, weighted by population, and its standard deviation."
        yield Entry("totals", "maps", caption, partial(plot.uncertainty, totals))
    if plan is not None:
        yield Entry("plan", "plan", "Each district's class.", partial(plot.treatment_plan, plan))


def _pictures(entries: list[Entry], progress: bool) -> list[dict[str, object]]:
    """Each figure as PNG, or the reason why these data do not allow it."""
    pictures = []
    with progress_bar("Drawing the report", len(entries), progress) as advance:
        for entry in entries:
            picture: dict[str, object] = {"section": entry.section, "caption": entry.caption}
            try:
                figure = entry.draw()
            except AllWithheldError:  # the page says so, at its top
                advance(1)
                continue
            except DataError as error:
                picture["problem"] = reworded(shown_note(entry.left_out(error)))
            else:
                picture["png"] = as_png(figure, dpi=130)
                picture["width"] = round(figure.get_figwidth() * _PIXELS_AN_INCH)
                picture["wide"] = figure.get_figwidth() > 7.5
            pictures.append(picture)
            advance(1)
    return pictures
