"""Fay and Herriot's (1979) model for a survey's direct estimates, on the logit scale.

logit(direct[i]) ~ Normal(logit p[i], known variance[i])
logit p[i] = intercept + x'beta + spatial[i]
"""

from ...data_schemas import DataError, Formula, SampleSurvey
from ...data_schemas.messages import Message
from ...data_schemas.samples.sample import with_areas
from ...data_schemas.sources import TableSource
from ...data_schemas.validation.options import one_of, require
from ..building.parameters import PriorChoices
from ..composing import RECIPES, Factory, Recipe, build
from ..families.direct import FayHerriot
from ..model import Model
from ..priors import Gamma
from ..terms import BYM, BYM2, ICAR, IID, Leroux, Linear

_FIELDS = {"bym2": BYM2, "bym": BYM, "icar": ICAR, "iid": IID, "leroux": Leroux, None: None}
# Small samples cannot rule out that all areas are alike. A prior with its mode at zero then makes
# them so, with intervals that are too narrow. This one has no density there.
_SD = Gamma(2, rate=2)


def fay_herriot(
    sample: SampleSurvey,
    covariates: str | None = None,
    *,
    spatial: str | None = "bym2",
    areas: TableSource | None = None,
    population: str | None = None,
    priors: PriorChoices = None,
) -> Model:
    """Smooths the direct estimates of a weighted survey, and estimates the areas that it missed.

    An area with few clusters, few cases or few others has no usable standard error. It gets a
    binomial likelihood on its effective sample size, and ``model.notes`` names it.

    Parameters
    ----------
    sample : SampleSurvey
    covariates : str, optional
        A formula in the columns of `areas`, or in those of the sample that are constant by area.
    spatial : {"bym2", "bym", "icar", "iid", "leroux", None}
    areas : DataFrame or path, optional
        One row for each area, with its id in a column that is named as the sample's is.
    population : str, optional
        The column of `areas` with the number of people whom the survey represents, for totals.
    priors : dict or "pc", optional
        Replacements, by the names in ``model.priors``.

    Returns
    -------
    Model

    Examples
    --------
    >>> import diseasemap as dm
    >>> example = dm.datasets.simulate_household_survey(seed=1)
    >>> model = dm.fay_herriot(example.data, "poverty", areas=example.polygons)
    """
    require("The data", sample, SampleSurvey, Message("Wrap your table in `dm.SampleSurvey(...)`."))
    options = {"covariates": covariates, "spatial": spatial, "priors": priors}
    return build("fay_herriot", with_areas(sample, areas, population), options, ())


def _recipe(
    sample: SampleSurvey,
    covariates: str | None = None,
    *,
    spatial: str | None = "bym2",
    priors: PriorChoices = None,
) -> Recipe:
    try:
        Formula.variables_of(covariates, sample.rows.columns)
    except DataError as error:
        raise DataError(
            Message(
                "{} A covariate needs one value for each area: give a table of them as `areas=`.",
                error,
            )
        ) from None
    field = _FIELDS[one_of("spatial", spatial, _FIELDS)]
    if not len(sample.graph.pairs) and field not in (IID, None):
        field = IID  # with no links, that is what each of the others comes to
    return Recipe(
        "Small-area model",
        [Linear(covariates or ""), field and field()],
        FayHerriot(),
        defaults=dict.fromkeys(["spatial_sd", "structured_sd", "unstructured_sd"], _SD),
    )


RECIPES["fay_herriot"] = Factory(_recipe, SampleSurvey)
