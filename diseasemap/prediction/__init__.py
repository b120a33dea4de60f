"""From a fit to maps, totals, held-out scores and treatment plans."""

from .as_counts import to_counts
from .guidelines import Guideline
from .maps import predict
from .rasters import write_raster
from .sensitivity import prior_sensitivity
from .totals import aggregate
from .treatment import TreatmentPlan, treatment_plan
from .validation import Validation, validate

__all__ = [
    "Guideline",
    "TreatmentPlan",
    "Validation",
    "aggregate",
    "predict",
    "prior_sensitivity",
    "to_counts",
    "treatment_plan",
    "validate",
    "write_raster",
]
