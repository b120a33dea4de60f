"""The change between two times: by area, or by pixel and by region."""

import xarray as xr

from ... import prediction, reporting
from ...data_schemas import DataError
from ..analysis import Analysis
from ..settings import Options
from .results import Results, Work, as_rows
from .surfaces import by_region, try_pixels


def change(analysis: Analysis) -> Work | None:
    settings, grid, data = analysis.settings, analysis.grid, analysis.model.data
    if not (times := settings["change"]):
        return None
    settings.need("change", "before", "after")
    settings.need("data", "time", why=", for a change")
    if times["before"] == times["after"]:
        raise DataError("[change] needs two different times.")
    if grid is None and data.geometry.graph is None:
        raise DataError("[change] needs a grid: see [prediction].")
    column, held = str(data.time_column), settings["prediction"].get("at", {})
    options: Options = {end: held | {column: time} for end, time in times.items()}
    for end, time in times.items():
        if grid is None:
            data.position(column, time)
        else:
            try_pixels(analysis, options[end])
    options |= settings.pick("prediction", "draws", "apparent")

    def work(results: Results) -> None:
        fit = results.fit
        made = prediction.change(fit, grid, **options, seed=fit.seed)
        assert isinstance(made, xr.Dataset)
        if grid is None:
            results.tables["change"] = as_rows(made)
        else:
            results.rasters["change"] = made
        for name, variable in [("change", "mean"), ("decrease", "decrease")]:
            results.draw(name, reporting.plot.map, made, variable, boundaries=analysis.polygons)
        if grid is not None and settings["population"] and results.may_add_up():
            people = by_region(analysis)
            results.tables["change"] = prediction.change(
                fit, grid, **options, **people, force=True, seed=fit.seed
            )

    return work
