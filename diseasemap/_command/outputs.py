"""Fit an analysis, and write its results into a folder."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from .. import fitting, prediction, reporting
from ..data_schemas import DataError, PointSurvey
from ..data_schemas.errors import listing
from ..fitting import Fit, FitWarning
from ..prediction.trust import doubts
from ..reporting.plot._figures import Entry
from .analysis import Analysis

_RECORD = "files.json"  # what a run wrote, which is all that the next may remove
_NAMES = (
    *("fit.nc", "report.html", "tables.xlsx", "tables", "figures"),
    *("prediction.tif", _RECORD),
)


class Folder:
    """Where results go. Nothing in it changes until there is a new fit to write."""

    def __init__(self, path: Path, inputs: list[Path], *, overwrite: bool) -> None:
        self.path, self.written = path, list[str]()
        ours = [path / name for name in _NAMES]
        for file in inputs:
            if any(file.resolve().is_relative_to(each.resolve()) for each in ours):
                raise DataError(f"The results would replace the input {file}. Use another --out.")
        if (present := [each.name for each in ours if each.exists()]) and not overwrite:
            raise DataError(
                f"{path} already holds {listing(present)}. Use another --out, or add --overwrite."
            )
        path.mkdir(parents=True, exist_ok=True)

    def clear(self) -> None:
        """Remove the last run's files: an old treatment plan must not pass for the new fit's."""
        try:
            earlier = set(json.loads((self.path / _RECORD).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return
        for name in _NAMES:
            for file in [self.path / name, *(self.path / name).glob("*")]:
                if file.relative_to(self.path).as_posix() in earlier and file.is_file():
                    file.unlink()

    def new(self, name: str) -> Path:
        self.written.append(name)
        (self.path / _RECORD).write_text(json.dumps(self.written, indent=1), encoding="utf-8")
        (self.path / name).parent.mkdir(exist_ok=True)
        return self.path / name


def run(
    analysis: Analysis,
    folder: Folder,
    *,
    force_plan: bool,
    say: Callable[[str], None],
    warned: list[str],
) -> tuple[Fit, bool]:
    """Return the fit, and whether a plan was asked for but is withheld.

    `warned` is the caller's growing list of warnings, which the report's reader must see too.
    """
    settings = analysis.settings
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the caller prints the checks once
        say("Fitting the model")
        fit = fitting.fit(analysis.model, **{"seed": 1, **settings["fit"]})
        folder.clear()
        fit.save(folder.new("fit.nc"))

        doubtful = not force_plan and doubts(fit, intervals=True)
        withheld, parts = bool(settings.get("treatment_plan") and doubtful), {}
        if isinstance(fit.model.data, PointSurvey):
            say("Predicting")
            parts = _predictions(analysis, fit, with_plan=not withheld)
        say("Writing tables, figures and the report")
        _write(analysis, fit, folder, parts)
        options = dict(settings["report"])
        options["notes"] = [*options.get("notes", []), *warned]
        if withheld:
            options["notes"].append("No treatment plan was made, because of the failed checks.")
        path = folder.new("report.html")
        reporting.report(fit, path, boundaries=analysis.polygons, **options, **parts)
    return fit, withheld


def _predictions(analysis: Analysis, fit: Fit, *, with_plan: bool) -> dict[str, Any]:
    """The parts of a point model's report, by the names that `report` takes."""
    settings, grid, regions = analysis.settings, analysis.grid, analysis.polygons
    thresholds = settings["prediction"].get("thresholds")
    common: dict[str, Any] = {"at": settings["prediction"].get("at"), "seed": fit.seed}
    parts: dict[str, Any] = {}
    if grid is not None or thresholds or common["at"]:
        parts["prediction"] = prediction.predict(fit, grid, thresholds=thresholds, **common)
    if grid is not None and (people := settings["population"]):
        common |= {"id": settings["map"]["id"], "population": people["file"]}
        common["density"] = people.get("density", False)
        parts["totals"] = prediction.aggregate(fit, grid, regions, **common)
        if with_plan and (plan := settings["treatment_plan"]):
            parts["plan"] = prediction.treatment_plan(
                fit, grid, regions, force=True, **plan, **common
            )
    return parts


def _write(analysis: Analysis, fit: Fit, folder: Folder, parts: dict[str, Any]) -> None:
    data, boundaries = fit.model.data, analysis.polygons
    threshold = analysis.settings["report"].get("threshold")
    tables = reporting.tables(fit, threshold=threshold)
    figures = reporting.plot.figures(
        fit, parts.get("prediction"), boundaries=boundaries, threshold=threshold
    )
    if len(data.dropped):
        tables["dropped"] = data.dropped.reset_index(drop=True)
    if "totals" in parts:
        tables["regions"] = parts["totals"]
    if plan := parts.get("plan"):
        tables |= {"plan": plan.districts, "plan_classes": plan.probabilities}
        tables |= {"plan_totals": plan.totals, "plan_doubtful": plan.doubtful}
        figures["plan"] = Entry("plan", "", "", lambda: reporting.plot.treatment_plan(plan)).draw()
    tables["checks"] = pd.DataFrame(
        [(c.name, c.passed, c.message, "" if c.passed else c.remedy) for c in fit.checks],
        columns=["check", "passed", "message", "remedy"],
    )
    reporting.write_table(tables, folder.new("tables.xlsx"))
    for name, table in tables.items():
        reporting.write_table(table, folder.new(f"tables/{name}.csv"))
    for name, figure in figures.items():
        figure.savefig(folder.new(f"figures/{name}.png"), dpi=200, bbox_inches="tight")
    if analysis.grid is not None:
        prediction.write_raster(parts["prediction"], folder.new("prediction.tif"))
