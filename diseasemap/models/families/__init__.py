"""How outcomes scatter around the linear predictor. Name one, or pass one, as ``family=``.

Examples
--------
>>> import diseasemap as dm
>>> dm.families.Binomial(sensitivity=0.8)
Binomial(sensitivity=0.8)
"""

from .binomial import BetaBinomial, Binomial
from .continuous import Gamma, Gaussian, Lognormal, Weibull
from .counts import NegativeBinomial, Poisson, ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from .family import Family

__all__ = [
    "BetaBinomial",
    "Binomial",
    "Family",
    "Gamma",
    "Gaussian",
    "Lognormal",
    "NegativeBinomial",
    "Poisson",
    "Weibull",
    "ZeroInflatedNegativeBinomial",
    "ZeroInflatedPoisson",
]
