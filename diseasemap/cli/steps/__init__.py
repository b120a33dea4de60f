"""What follows the fit. Each section of the settings is a step.

A step is a function of the analysis. It tries whatever needs no fit, so that a slip does not cost
an hour's sampling, and returns the rest of its work; or None, if it has nothing to do.
"""

from ..analysis import Analysis
from ..settings import about
from . import changes, forecasts, rows, surfaces, validation
from .results import Results, Work

__all__ = ["Results", "Work", "steps_of"]

_STEPS = (
    ("prediction", surfaces.surface),
    ("prediction", rows.prediction),
    ("population", surfaces.regions),
    ("treatment_plan", surfaces.treatment_plan),
    ("change", changes.change),
    ("forecast", forecasts.forecast),
    ("totals", forecasts.totals),
    ("outbreaks", rows.outbreaks),
    ("validation", validation.validation),
    ("backtest", validation.backtest),
)


def steps_of(analysis: Analysis) -> list[tuple[str, Work]]:
    """Each section that asks for something, with its work."""
    found = []
    for section, step in _STEPS:
        with about(section):
            if work := step(analysis):
                found.append((section, work))
    return found
