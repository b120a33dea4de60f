"""The village logit's terms with any family: the command line's model for counts at points."""

from ...data_schemas import Observations
from ..building.parameters import PriorChoices
from ..composing import Recipe, factory
from ..defaults import AUTO
from ..families import Family
from ..families.names import as_family
from ..gp.fields import Field
from ..terms import Linear
from .village_logit import site_effects


@factory(Observations)
def points(
    data: Observations,
    covariates: str | None = None,
    *,
    field: Field | str | None = AUTO,
    nugget: bool | str = AUTO,
    trend: str | None = AUTO,
    season: bool | int | str | None = AUTO,
    evolving: bool | str = AUTO,
    likelihood: Family | str | None = None,
    priors: PriorChoices = None,
) -> Recipe:
    """The options are those of `village_logit`, but ``likelihood`` is the family of `compose`."""
    return Recipe(
        "Geostatistical model",
        [Linear(covariates or ""), *site_effects(field, nugget, trend, season, evolving)],
        None if likelihood is None else as_family("family", likelihood),
        may_widen=likelihood is None,
    )
