"""A point model's map, and what is made of it: totals by region, a plan, and a change."""

from typing import Any

import numpy as np

from ... import prediction, reporting
from ...data_schemas import DataError, PointCounts
from ...data_schemas.population.residents import read_regions, residents
from ...prediction import Guideline
from ...prediction.decisions.treatment import require_no_overlap, shares_by_class
from ...prediction.rows import rows_for
from ...prediction.trust import doubts
from ..analysis import Analysis
from .results import Results, Work


def surface(analysis: Analysis) -> Work | None:
    settings, grid = analysis.settings, analysis.grid
    options = settings.pick("prediction", "thresholds", "at", "draws", "apparent")
    elsewhere = not options or "file" in settings["prediction"]
    if settings.kind != "points" or (grid is None and elsewhere):
        return None
    analysis.check_thresholds(options.get("thresholds"))
    _try_pixels(analysis, options.get("at"))

    def work(results: Results) -> None:
        made = prediction.predict(results.fit, grid, **options, seed=results.fit.seed)
        results.report["prediction"] = made
        if grid is not None:
            results.rasters["prediction"] = made

    return work


def regions(analysis: Analysis) -> Work | None:
    settings, grid = analysis.settings, analysis.grid
    if not settings["population"]:
        return None
    settings.need("population", "file")
    settings.need("map", "file", "id", why=", to add up the population by region")
    if grid is None:
        raise DataError("[population] needs a grid: give [rasters], or [prediction] resolution_km.")
    people = by_region(analysis)
    shapes = read_regions(people["regions"], people["id"]).geometry
    if not np.any(residents(grid, shapes, people["population"], people["density"]).predicted):
        raise DataError("Nobody in [population] lives on the grid. Check each file's CRS.")
    options = people | settings.pick("prediction", "at", "draws", "apparent")

    def work(results: Results) -> None:
        if not results.may_add_up():
            return
        totals = prediction.aggregate(
            results.fit, grid, **options, force=True, seed=results.fit.seed
        )
        results.tables["regions"] = results.report["totals"] = totals

    return work


def treatment_plan(analysis: Analysis) -> Work | None:
    settings = analysis.settings
    if not (given := settings["treatment_plan"]):
        return None
    if isinstance(analysis.model.data, PointCounts):
        raise DataError("A treatment plan goes by prevalence, and [data] holds counts.")
    settings.need("treatment_plan", "guideline", "eligible")
    settings.need("population", "file", why=", for a treatment plan")
    if not 0.5 <= given.get("certainty", 0.5) < 1:
        raise DataError("[treatment_plan] certainty is a probability from 0.5 to under 1.")
    districts = read_regions(analysis.polygons, settings["map"]["id"])
    shares_by_class(given["eligible"], districts, Guideline.named(given["guideline"]))
    require_no_overlap(districts.geometry)
    options = given | by_region(analysis) | settings.pick("prediction", "at", "draws")

    def work(results: Results) -> None:
        fit, grid = results.fit, analysis.grid
        assert grid is not None
        if not results.force and doubts(fit):
            results.unmade.append("treatment plan")
            return
        plan = prediction.treatment_plan(fit, grid, force=True, **options, seed=fit.seed)
        results.report["plan"] = plan
        results.tables |= {"plan": plan.districts, "plan_classes": plan.probabilities}
        results.tables |= {"plan_totals": plan.totals, "plan_doubtful": plan.doubtful}
        results.draw("plan", reporting.plot.treatment_plan, plan)

    return work


def change(analysis: Analysis) -> Work | None:
    settings, grid = analysis.settings, analysis.grid
    if not (times := settings["change"]):
        return None
    settings.need("change", "before", "after")
    settings.need("data", "time", why=", for a change")
    if grid is None or times["before"] == times["after"]:
        raise DataError("[change] needs two different times, and a grid: see [prediction].")
    column = str(analysis.model.data.time_column)
    held = settings["prediction"].get("at", {})
    options: dict[str, Any] = {end: held | {column: time} for end, time in times.items()}
    for at in options.values():
        _try_pixels(analysis, at)
    options |= settings.pick("prediction", "draws", "apparent")

    def work(results: Results) -> None:
        fit = results.fit
        pixels = results.rasters["change"] = prediction.change(fit, grid, **options, seed=fit.seed)
        for name, variable in [("change", "mean"), ("decrease", "decrease")]:
            results.draw(name, reporting.plot.map, pixels, variable, boundaries=analysis.polygons)
        if settings["population"] and results.may_add_up():
            people = by_region(analysis)
            results.tables["change"] = prediction.change(
                fit, grid, **options, **people, force=True, seed=fit.seed
            )

    return work


def by_region(analysis: Analysis) -> dict[str, Any]:
    """The arguments that say who lives where."""
    people = analysis.settings["population"]
    return {
        "regions": analysis.polygons,
        "id": analysis.settings["map"].get("id"),
        "population": people.get("file"),
        "density": people.get("density"),
    }


def _try_pixels(analysis: Analysis, at: Any) -> None:
    analysis.model.total.locate(rows_for(analysis.model, analysis.grid, at))
