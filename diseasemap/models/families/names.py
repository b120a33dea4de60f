"""The families by name."""

from ...data_schemas.validation.options import one_of
from .binomial import BetaBinomial, Binomial
from .continuous import Gamma, Gaussian, Lognormal, Weibull
from .counts import NegativeBinomial, Poisson, ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from .direct import FayHerriot
from .family import Family

FAMILIES: dict[str, type[Family]] = {
    "poisson": Poisson,
    "binomial": Binomial,
    "negative_binomial": NegativeBinomial,
    "poisson_gamma": NegativeBinomial,
    "beta_binomial": BetaBinomial,
    "zero_inflated_poisson": ZeroInflatedPoisson,
    "zero_inflated_negative_binomial": ZeroInflatedNegativeBinomial,
    "fay_herriot": FayHerriot,
    "gaussian": Gaussian,
    "lognormal": Lognormal,
    "gamma": Gamma,
    "weibull": Weibull,
}


def as_family(argument: str, given: str | Family | type[Family]) -> Family:
    if isinstance(given, Family):
        return given
    if isinstance(given, type) and issubclass(given, Family):
        return given()
    return FAMILIES[one_of(argument, given, FAMILIES)]()


_NOISIER: dict[type[Family], type[Family]] = {
    Poisson: NegativeBinomial,
    Binomial: BetaBinomial,
    ZeroInflatedPoisson: ZeroInflatedNegativeBinomial,
}


def noisier(family: Family) -> Family | None:
    """The family that adds noise to each count of this one, if there is any."""
    wider = _NOISIER.get(type(family))
    return None if wider is None else wider(**vars(family))
