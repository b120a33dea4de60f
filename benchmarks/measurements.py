"""Published analyses of measurements and survival times, in the form of `published.py`.

No published fit of the leukaemia data is at hand, so its figures are those of
`weibull_reference`, which shares no code with the library.
"""

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.special import softmax

import diseasemap as dm
from diseasemap.models.priors import Exponential, Gamma, Normal

from .cases import read
from .published import Analysis

t = dm.terms
KM_PER_DEGREE = 105  # at Paraná's latitude, between the two directions
LEUKAEMIA_COVARIATES = ["age", "sex[male]", "wbc", "townsend"]


def galicia():
    """The survey of 2000. RiskMap's correlation is (1 + d / phi) exp(-d / phi)."""
    sites = dm.datasets.galicia().table.query("year == 2000")
    sites = sites.assign(log_lead=np.log(sites["lead"]))
    data = dm.Observations(sites, value="log_lead", x="x", y="y", crs="EPSG:32629")

    def quantities(p):
        return {
            "intercept": p.intercept,
            "variance of field": p.spatial_variance,
            "phi (km)": 1 / (np.sqrt(3) * p.decay),
            "variance of error": p.noise_sd**2,
        }

    return dm.compose(data, t.GaussianProcess(dm.Exact(kernel="matern32"))), quantities


class SeaWalk(t.Term):
    """A first-order walk over unequally spaced distances, scaled as INLA scales it."""

    default_name, description = "sea", "a scaled first-order random walk"

    def axis(self, scope):
        return scope.levels("sea_group", labels=sea_groups().index)

    def precision(self, axis):
        steps = np.diff(np.eye(len(axis)), axis=0)
        matrix = steps.T @ (steps / np.diff(sea_groups()["sea_km"])[:, None])
        return matrix * np.exp(np.log(np.linalg.pinv(matrix).diagonal()).mean())


def sea_groups():
    return read("parana_rainfall/published_sea_effect.csv", index_col="sea_group")


def parana():
    """INLA's priors. Its field has smoothness 1 and lies on a coarse mesh; ours has 3/2."""
    gauges = read("parana_rainfall/stations.csv")[["lon", "lat", "rain", "sea_group"]]
    priors = {
        "intercept": Normal(0, precision=0.001),
        "shape": Gamma(2, rate=0.2),
        "spatial_sd": Exponential(rate=np.log(2)),
        "sea_sd": Exponential(rate=np.log(2)),
        # INLA's range is where the correlation is 0.14, which is at 2 / decay.
        "decay": Exponential(rate=np.log(2) * KM_PER_DEGREE / 2),
    }

    def quantities(p):
        found = {"intercept": p.intercept, "sd of walk": p.sea_sd}
        found |= {"sd of field": np.sqrt(p.spatial_variance), "range": 2 / p.decay / KM_PER_DEGREE}
        return found | {f"sea group {k}": p.sea[..., k - 1] for k in (1, 7, 13, 19, 25)}

    data = dm.Observations(gauges, value="rain", x="lon", y="lat")
    terms = SeaWalk(), t.GaussianProcess(dm.Vecchia(kernel="matern32"))
    return dm.compose(data, *terms, family="gamma", priors=priors), quantities


def leukaemia():
    def quantities(p):
        found = {"intercept": p.intercept, "shape": p["shape"], "sd of districts": p.structured_sd}
        slopes = p.beta.transpose("covariate", ...)
        return found | dict(zip(LEUKAEMIA_COVARIATES, slopes, strict=True))

    terms = t.Linear("age + sex + wbc + townsend"), t.ICAR()
    return dm.compose(dm.datasets.leukaemia().data, *terms), quantities


def weibull_reference():
    """The means and sds of `leukaemia`, with flat priors on the coefficients and the log shape.

    They come from a dense Laplace approximation at each of a grid of the ICAR's sds.
    """
    example = dm.datasets.leukaemia()
    rows, links = example.table, example.graph.adjacency.toarray()
    basis = null_space(np.ones((1, len(links))))
    penalty = basis.T @ (np.diag(links.sum(axis=1)) - links) @ basis
    covariates = np.c_[rows.age, rows.sex == "male", rows.wbc, rows.townsend]
    home = example.graph.ids.get_indexer(rows.district)
    # The log cumulative hazard is linear in the shape, the coefficients and the districts' effects.
    x = np.c_[np.log(rows.days), np.ones(len(rows)), covariates, basis[home]]
    died, fixed = rows.died.to_numpy(), 6

    def given(sd):
        prior = np.zeros((x.shape[1], x.shape[1]))
        prior[fixed:, fixed:] = penalty / sd**2
        first = np.eye(len(prior))[0]

        def loss(b):
            fit = died @ (x @ b) + (died.sum() - 1) * np.log(abs(b[0])) - np.exp(x @ b).sum()
            slope = (died - np.exp(x @ b)) @ x + first * (died.sum() - 1) / b[0]
            return b @ prior @ b / 2 - fit, prior @ b - slope

        def curvature(b):
            return x.T * np.exp(x @ b) @ x + prior + np.diag(first) * (died.sum() - 1) / b[0] ** 2

        start = np.r_[0.5, -3, np.zeros(len(prior) - 2)]
        top = minimize(loss, start, jac=True, hess=curvature, method="trust-exact")
        log_mass = -top.fun - np.linalg.slogdet(curvature(top.x))[1] / 2 - len(penalty) * np.log(sd)
        variances = np.linalg.inv(curvature(top.x)).diagonal()
        return log_mass - 4.6 * sd, np.r_[top.x[:fixed], sd], np.r_[variances[:fixed], 0]

    log_masses, means, variances = map(
        np.array, zip(*map(given, np.arange(0.01, 1, 0.02)), strict=True)
    )
    weights = softmax(log_masses)
    mean = weights @ means
    names = ["shape", "intercept", *LEUKAEMIA_COVARIATES, "sd of districts"]
    sd = np.sqrt(weights @ (variances + (means - mean) ** 2))
    return pd.DataFrame({"published": mean, "sd": sd}, names)


ANALYSES = {
    "galicia": Analysis(
        "Lead in Galicia",
        "RiskMap",
        galicia,
        "RiskMap's exact maximum likelihood, in its authors' book. Ours has our default priors.",
        None,
        statistic="median",
    ),
    "parana": Analysis(
        "Rainfall in Paraná",
        "R-INLA",
        parana,
        "R-INLA 25.6.7, as saved in Latte.jl's benchmarks. Its field is rougher, and is on a mesh "
        "of 407 nodes.",
        None,
    ),
    "leukaemia": Analysis(
        "Survival with leukaemia",
        "a dense Laplace fit",
        leukaemia,
        "An independent fit, by `weibull_reference` in `benchmarks/measurements.py`.",
        0.2,
    ),
}
