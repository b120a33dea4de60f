"""Analyses that others have published, as our models. Their numbers are in published.csv.

Each function returns a model with the source's priors, and a function from its posterior to the
source's quantities.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit

import diseasemap as dm
from diseasemap.datasets.r_files import read_frame
from diseasemap.models.priors import (
    LKJ,
    Beta,
    Exponential,
    Flat,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    PCMixing,
    Uniform,
)

t = dm.terms
KM_A_DEGREE = 111.2


@dataclass(frozen=True)
class Analysis:
    title: str
    reference: str  # who or what made the published numbers
    build: Callable
    source: str
    allowed: float | None  # the largest gap that counts as agreement, in published sds
    statistic: str = "mean"
    rounded: bool = False  # whether half a unit of the last printed digit is allowed besides
    centred: str | None = None  # an effect whose mean the source holds at zero, and we do not
    method: str = "nuts"


def yorkshire():
    def quantities(p):
        found = {"delta": p.delta, "delta squared": p.delta**2}
        for name, loading in {"oral": p.delta, "lung": 1 / p.delta}.items():
            own = p.sel(disease=name)
            found[f"shared fraction, {name}"] = own.shared_fraction
            found[f"shared variance, {name}"] = (p.shared * loading).var("area", ddof=1)
            found[f"specific variance, {name}"] = own.specific.var("area", ddof=1)
        return found

    return dm.shared_component(dm.datasets.west_yorkshire().data, paper=True), quantities


def yorkshire_correlated():
    """The inverse-Wishart prior ties the sds to the correlation, which no prior here does.

    The model has its three margins, and the draws are then resampled to the prior itself.
    """
    priors = {
        "intercept": Flat(),
        "structured_variance": InverseGamma(0.5, scale=0.01),
        "correlation": LKJ(0.5),
    }

    def quantities(p):
        p = p[["intercept", "structured_sd", "correlation"]].stack(sample=["chain", "draw"])
        r, sd = p.correlation.sel(disease="oral", other_disease="lung", drop=True), p.structured_sd
        ratio = np.exp(-0.01 * (sd**-2).sum("disease") * r**2 / (1 - r**2))
        total = np.cumsum((ratio / sd.prod("disease") / (1 - r**2) ** 2).to_numpy())
        kept = np.searchsorted(total / total[-1], (np.arange(r.size) + 0.5) / r.size)
        found = {"correlation": r}
        for name in ("oral", "lung"):
            found[f"intercept, {name}"] = p.intercept.sel(disease=name)
            found[f"conditional sd, {name}"] = sd.sel(disease=name)
        return {name: draws[kept] for name, draws in found.items()}

    counts = dm.datasets.west_yorkshire().data
    return dm.compose(counts, t.Correlated(t.ICAR()), priors=priors), quantities


def valencia():
    counts = dm.datasets.valencia().data

    def quantities(p):
        return {
            f"correlation, {a} and {b}": p.correlation.sel(disease=a, other_disease=b)
            for a, b in combinations(counts.diseases, 2)
        } | {
            f"variance, {name}": p.structured_sd.sel(disease=name) ** 2 for name in counts.diseases
        }

    return dm.compose(counts, t.Correlated(t.ICAR()), t.IID()), quantities


def dengue(table, graph, *terms, **priors):
    """The season, years and areas that GHRmodel's fits share, and any more terms."""
    columns = {"area": "area", "cases": "cases", "population": "population", "time": "time"}
    priors |= dict.fromkeys(["months_precision", "years_precision"], Gamma(0.01, rate=0.01))
    priors |= {"spatial_sd": Exponential(-np.log(0.01) * 0.31 / 0.5), "mixing": PCMixing()}
    return dm.compose(
        dm.AreaCounts(table, graph, **columns),
        t.Interaction(t.Group("mesoregion"), t.Season(12, order=1), name="months"),
        t.RandomWalk(over="year", name="years"),
        t.BYM2(),
        *terms,
        family="negative_binomial",
        priors={"intercept": Flat(), **priors},
    )


def dengue_a():
    example = dm.datasets.dengue()
    table = example.table.query("year > 2000")

    def quantities(p):
        found = {"intercept": p.intercept}
        region, month = p.months.dims[2:]
        for k, name in enumerate(table["mesoregion"].unique(), 1):
            for step in range(1, 13):
                found[f"month {step}, mesoregion {k}"] = p.months.sel({region: name, month: step})
        found |= {f"year {year}": p.years.loc[:, :, year] for year in table["year"].unique()}
        return found | {f"area {area}": p.spatial.sel(area=area) for area in example.graph.ids}

    return dengue(table, example.graph), quantities


def dengue_d():
    """INLA's second-order walk over the medians of ten bins of last month's temperature."""
    example = dm.datasets.dengue()
    table = example.table.query("year > 2000")
    before = table.groupby("area")["tmin"].shift()
    edges = before.quantile((np.arange(1, 10) - 3 / 8) / 9.25)
    bins = pd.cut(before, [-np.inf, *edges, np.inf], labels=False)
    points = before.groupby(bins).median().to_numpy()
    gaps = np.diff(points)
    bends = np.diff(np.diff(np.eye(10), axis=0) / gaps[:, None], axis=0)
    # January 2001 has no lag and gets nothing from the curve: an eleventh level, held at zero.
    precision = block_diag(bends.T / ((gaps[1:] + gaps[:-1]) / 2) @ bends, 1e4)
    curve = t.Structured("warmth", precision, sum_to_zero=True)
    table = table.assign(warmth=bins.fillna(10).astype(int))
    model = dengue(table, example.graph, curve, warmth_precision=Gamma(1, rate=5e-5))
    return model, lambda p: {
        "intercept": p.intercept,
        **{f"curve at {point:.1f} C": p.warmth[:, :, k] for k, point in enumerate(points)},
    }


def cod(*, years):
    terms = [t.GaussianProcess(dm.Vecchia(kernel="matern32"), name="habitat")]
    terms += [t.Interaction(terms[0], t.Group("year"))] * years
    depth = t.Linear("depth_scaled + depth_scaled2")

    def quantities(p):
        return {
            "intercept": p.intercept,
            **{name: p.beta.sel(covariate=name) for name in p.covariate.values.tolist()},
            "range (km)": 2 / p.habitat_decay,
            "sd of the field": p.habitat_sd,
        } | ({"sd of the yearly fields": p.interaction_sd} if years else {})

    return dm.compose(dm.datasets.pacific_cod().data, depth, *terms, priors="pc"), quantities


def madagascar():
    """On the source's own pixels, each wholly in one district, and on nodes as far apart as its."""
    example = dm.datasets.madagascar()
    cells = read_frame(example.files["madagascar_malaria.rda"])
    points = gpd.points_from_xy(cells["longitude"], cells["latitude"], crs="EPSG:4326")
    names = {"ID": "district", "Elevation": "elevation", "EVI": "evi", "LSTmean": "temperature"}
    pixels = gpd.GeoDataFrame(cells[[*names, "pop"]].rename(columns=names), geometry=points)
    fine = example.data.over(pixels, population="pop", spacing_km=0.7 * KM_A_DEGREE)

    def quantities(p):
        slopes = {name: p.beta.sel(covariate=name) for name in p.covariate.values.tolist()}
        return {"intercept": p.intercept, **slopes}

    return madagascar_model(fine), quantities


def madagascar_model(fine):
    """The source's range, at which the correlation is about 0.13, is our 2 / decay."""
    priors = {
        "intercept": Normal(-4, sd=2),
        "beta": Normal(0, sd=0.5),
        "spatial_sd": Exponential(-np.log(0.1) / 1.04),
        "decay": Exponential(-np.log(0.1) * 5.16 * KM_A_DEGREE / 2),
        "unstructured_sd": Exponential(-np.log(0.01) / 0.1),
    }
    field = t.GaussianProcess(dm.Vecchia(kernel="matern32"))
    return dm.compose(
        fine, t.Linear("elevation + evi + temperature"), field, t.IID(), priors=priors
    )


def rongelap():
    priors = {
        "intercept": Normal(0, sd=1),
        "spatial_sd": InverseGamma(5, scale=5),
        "range_km": HalfNormal(sd=18),
    }

    def quantities(p):
        return {"beta": p.intercept, "sigma": p.spatial_variance**0.5, "phi": p.range_km / 18}

    counts = dm.datasets.rongelap().data
    return dm.compose(counts, t.GaussianProcess(), family="poisson", priors=priors), quantities


def scotland_icar():
    priors = {
        "intercept": Flat(),
        "beta": Normal(0, precision=1e-5),
        "structured_precision": Gamma(0.5, rate=0.0005),
    }
    counts = dm.datasets.scotland().data
    model = dm.areal(counts, "I(aff_pct / 10)", spatial="icar", islands="zero", priors=priors)

    def quantities(p):
        effects = {f"effect of area {a}": p.structured.sel(area=a) for a in counts.graph.ids}
        return {"intercept": p.intercept, "slope": p.beta, "ICAR sd": p.structured_sd, **effects}

    return model, quantities


def stan(counts, covariates, spatial, priors, fitted):
    """One of the case study's models. `fitted` names areas by their position."""
    model = dm.areal(counts, covariates, spatial=spatial, priors=priors)
    names = {"intercept": "intercept", "slope": "beta", "sd": "spatial_sd", "mixing": "mixing"}
    names |= {"ICAR sd": "structured_sd", "iid sd": "unstructured_sd"}

    def quantities(p):
        found = {label: p[name] for label, name in names.items() if name in p and p[name].size}
        for label, k in fitted.items():
            found[f"fitted count, {label}"] = p.risk.isel(area=k) * counts.exposure[k].item()
        return found

    return model, quantities


def scotland_stan(spatial):
    priors = {"intercept": Normal(0, sd=5), "beta": Normal(0, sd=5)} | {
        "bym": {
            "structured_precision": Gamma(1, rate=1),
            "unstructured_precision": Gamma(3.2761, rate=1.81),
        },
        "bym2": {"spatial_sd": HalfNormal(sd=5), "mixing": Beta(0.5, 0.5)},
    }[spatial]
    counts = dm.datasets.scotland(connected=True).data
    return stan(counts, "I(aff_pct / 10)", spatial, priors, {"area 5": 4})


def new_york():
    priors = {
        "intercept": Normal(0, sd=1),
        "spatial_sd": HalfNormal(sd=1),
        "mixing": Beta(0.5, 0.5),
    }
    return stan(dm.datasets.new_york().data, None, "bym2", priors, {"tract 1": 0, "tract 500": 499})


def loaloa():
    # In the equirectangular projection, distance is proportional to Euclidean distance in degrees.
    km_per_degree, table = np.radians(6378.137), dm.datasets.loaloa().table
    table = table.assign(x=1000 * km_per_degree * table.lon, y=1000 * km_per_degree * table.lat)
    names = {"positive": "positive", "examined": "examined", "x": "x", "y": "y"}
    survey = dm.PointSurvey(table, **names, crs="EPSG:4087")
    priors = {
        "intercept": Flat(),
        "spatial_variance": LogNormal(1 - 5**2 / 2, sd=5),  # see LOALOA below
        "nugget_variance": LogNormal(-3, sd=1),
        "range_km": Uniform(0, 3 * 8 * km_per_degree),
    }
    return dm.village_logit(survey, nugget=True, priors=priors, paper=True), lambda p: {
        "intercept": p.intercept,
        "sigma2": p.spatial_variance,
        "phi (degrees)": 1 / p.decay / km_per_degree,
        "tau2": p.nugget_variance,
    }


def glasgow():
    vague = Normal(0, variance=1e5)
    priors = {"intercept": vague, "beta": vague, "spatial_variance": InverseGamma(1, scale=0.01)}
    counts = dm.datasets.glasgow().data
    model = dm.areal(counts, "jsa + price + pm10", spatial="leroux_ar1", priors=priors)
    return model, lambda p: {
        "intercept": p.intercept,
        **{name: p.beta.sel(covariate=name) for name in p.covariate.values.tolist()},
        "tau2": p.spatial_sd**2,
        "rho_S": p.spatial_correlation,
        "rho_T": p.time_correlation,
    }


def schisto(country):
    table = dm.datasets.west_africa().table.query("country == @country and examined <= 100")
    survey = dm.PointSurvey(table, positive="positive", examined="examined", x="lon", y="lat")
    return dm.subset_gp(survey, field=dm.Vecchia()), lambda p: {
        "prevalence at the intercept": expit(p.intercept),
        "sigma2": p.spatial_variance,
        "phi (km)": 1 / p.decay,
        "tau2": p.nugget_variance,
    }


GEOBUGS = "The GeoBUGS manual (`MultiBUGS/MultiBUGS-txt`), example"
STAN = """Morris's Stan case study (`stan-dev/example-models`, `knitr/car-iar-poisson`). Its ICAR
sums to zero approximately, and ours exactly."""
RONGELAP = """The second Stan run in Huang's book (`XiangyunHuang/data-analysis-in-action`). Its phi
is a third of the range, in units of 6 km."""
LOALOA = """The PrevMap 1.4 vignette (`cran/PrevMap`): one chain of 5,000 draws. Its distance is
Euclidean in degrees, which we match by projecting to EPSG:4087. Its prior on the intercept,
Normal(0, variance 100² sigma2), cannot be stated here, because it depends on another parameter.
Over the plausible intercepts that density is proportional to 1 / sigma, so we use a flat intercept
and move the factor to the prior of log sigma2, whose Normal(1, sd 5) becomes Normal(-11.5, sd
5)."""
GLASGOW = """The CARBayesST 4.0 vignette (`cran/CARBayesST`), example 1. It prints no sds, so these
are its 95% intervals' widths over 3.92. DIC may differ by 10; pD has no target. CARBayesST
subtracts the field's mean after every update (`R/poisson.CARar1MCMC.R`), which the model's equation
does not do. Our field's mean is free, and trades off with the intercept and with covariates that
change over the years, such as pm10. The *centred* columns give our means conditional on a field
mean of zero, by regression over the draws. The outcome above is judged without them."""
SCHISTO = """Monte Carlo maximum likelihood estimates without standard errors, from the
saved output of `claudiofronterre/schisto_paper_KF_CF`, for surveys of at most 100 people. Our model
has a Vecchia field, a nugget and `priors="pc"`. The estimators differ, so this checks magnitudes
only, and gaps are in our sds. It covers two of the source's 22 West African fits, some of which
look unconverged, with tau2 near 1e-13."""
MVCAR = """The GeoBUGS manual (`MultiBUGS/MultiBUGS-txt` at commit 9baae69), example MVCAR: a
bivariate ICAR. We fit with the margins of its inverse-Wishart prior, and resample the draws to that
prior by their importance weights."""
VALENCIA = """Martinez-Beneito and Botella-Rocamora's example 8.1 (`MigueBeneito/DisMapBook`), with
a Wishart scale of 0.01. It was run on the real, confidential counts, and ours are the **simulated**
ones that its authors released. We use our default priors. It prints no sds, so gaps are in ours.
With a Wishart scale of 1, its own correlations fall to between 0.59 and 0.75."""
DENGUE = """INLA fits saved in GHRmodel 0.1.1 (`cran/GHRmodel`, `model_list`): negative binomial,
with a season for each mesoregion (in the order of their codes), a walk over years and BYM2. The
second adds a curve in last month's minimum temperature. The priors are not saved, so we take those
of the package's vignettes. Years and areas are measured in the least of their published sds."""
COD = """The introductory article of sdmTMB 0.7.4 (`pbs-assess/sdmTMB`): maximum likelihood, with a
Matérn field of smoothness 1 on a mesh of 10 km. Ours has smoothness 3/2, Vecchia's approximation
and `priors="pc"`. Both use Laplace's method.
Both ranges are the distance at which the correlation is 0.14. Gaps are in its
standard errors, or in our sds where it prints none."""

MADAGASCAR = """Nandi et al., the manuscript of January 2021, by NUTS. Its field is a Matérn of
smoothness 1 on a mesh, and ours of 3/2 on a lattice. It does not name its slopes, which are taken
to be in the order of its files."""

ANALYSES = {
    "yorkshire": Analysis(
        "West Yorkshire, shared component", "GeoBUGS", yorkshire, f"{GEOBUGS} Shared.", 0.25
    ),
    "yorkshire_correlated": Analysis(
        "West Yorkshire, correlated ICARs", "GeoBUGS", yorkshire_correlated, MVCAR, 0.25
    ),
    "scotland_icar": Analysis(
        "Scotland, ICAR with islands", "GeoBUGS", scotland_icar, f"{GEOBUGS} Scotland.", 0.25
    ),
    **{
        name: Analysis(title, "Stan", build, STAN, 0.15, rounded=True)
        for name, title, build in [
            ("scotland_bym", "Scotland, BYM", partial(scotland_stan, "bym")),
            ("scotland_bym2", "Scotland, BYM2", partial(scotland_stan, "bym2")),
            ("new_york", "New York, BYM2", new_york),
        ]
    },
    "glasgow": Analysis(
        "Glasgow, Leroux with AR(1)", "CARBayesST", glasgow, GLASGOW, 0.25, centred="spatial"
    ),
    "dengue_a": Analysis("Dengue, seasons and years", "INLA", dengue_a, DENGUE, 0.25),
    "dengue_d": Analysis("Dengue, lagged temperature", "INLA", dengue_d, DENGUE, 0.25),
    "loaloa": Analysis("Loa loa, field and nugget", "PrevMap", loaloa, LOALOA, 0.5, "median"),
    "rongelap": Analysis("Rongelap, counts at points", "Stan", rongelap, RONGELAP, 0.25, "median"),
    **{
        name: Analysis(
            f"Pacific cod, {kind}", "sdmTMB", build, COD, None, "median", method="laplace"
        )
        for name, kind, build in [
            ("cod", "one field", partial(cod, years=False)),
            ("cod_years", "yearly fields", partial(cod, years=True)),
        ]
    },
    **{
        name.lower(): Analysis(
            f"{name}, schistosomiasis", "PrevMap", partial(schisto, name), SCHISTO, None, "median"
        )
        for name in ("Benin", "Togo")
    },
    "madagascar": Analysis(
        "Madagascar, totals over pixels", "disaggregation", madagascar, MADAGASCAR, 0.5
    ),
    "valencia": Analysis("Valencia, three causes, simulated", "WinBUGS", valencia, VALENCIA, None),
}
