"""Small simulated data sets, and a model of each kind on them."""

import arviz as az
import numpy as np
import pandas as pd
import pytensor

import diseasemap as dm
from diseasemap.models.tensors import UNCOMPILED

AREAS = list("abcdefgh")
EDGES = [("a", "b"), ("b", "c"), ("c", "d"), ("a", "c"), ("e", "f"), ("f", "g")]  # h is an island
YEARS = [2001, 2002, 2003, 2004]
# The options that keep `dm.areal` to Poisson counts with no effect of time.
TIMELESS = {"trend": None, "season": False, "interaction": None, "likelihood": "poisson"}


def graph(ids=AREAS, edges=EDGES):
    return dm.Neighbours.from_edges(pd.DataFrame(edges), ids=ids)


def count_table():
    rng = np.random.default_rng(1)
    table = pd.MultiIndex.from_product([AREAS, YEARS], names=["area", "year"]).to_frame(index=False)
    table["people"] = rng.integers(100, 900, len(table))
    table["x"], table["w"] = rng.normal(size=(2, len(table)))
    risk = 0.03 * np.exp(0.3 * table.x + np.repeat(rng.normal(0, 0.4, 8), 4))
    table["cases"] = rng.binomial(table.people, risk).astype(float)
    table["other"] = rng.binomial(table.people, 2 * risk).astype(float)
    table.loc[[4, 18], "cases"] = np.nan
    return table


def counts(table=None, neighbours=None):
    table, neighbours = count_table() if table is None else table, neighbours or graph()
    return dm.AreaCounts(
        table, neighbours, area="area", cases="cases", population="people", time="year"
    )


def suppressed_counts():
    table = count_table()
    return counts(table.assign(cases=[("<8" if y < 8 else y) for y in table.cases]))


def two_diseases(exposure="population"):
    table = count_table().query("year == 2001").assign(expected=lambda t: t.people * 0.03)
    column = "people" if exposure == "population" else "expected"
    cases, sizes = {"one": "cases", "two": "other"}, {"one": column, "two": column}
    return dm.AreaCounts(table, graph(), area="area", cases=cases, **{exposure: sizes})


def site_table():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"lon": rng.uniform(0, 2, 14), "lat": rng.uniform(9, 11, 14)})
    table = pd.concat([table, table[:2]], ignore_index=True)  # two sites surveyed twice
    table["x"], table["n"] = rng.normal(size=16), rng.integers(10, 60, 16)
    table["y"] = rng.binomial(table.n, 1 / (1 + np.exp(2 - table.lon - 0.4 * table.x)))
    table["accuracy"] = np.tile([0.7, 0.9], 8)
    table.loc[5, ["y", "n"]] = 0
    return table


def survey(table=None):
    table = site_table() if table is None else table
    return dm.PointSurvey(table, positive="y", examined="n", x="lon", y="lat")


def people():
    table = site_table().assign(y=lambda t: t.y % 2)
    return dm.PointSurvey(pd.concat([table, table.assign(y=0)]), positive="y", x="lon", y="lat")


def household_table():
    """Area d has no case, e only cases, f one cluster, and h no sample."""
    rng, areas = np.random.default_rng(3), np.repeat(AREAS[:7], [12, 12, 4, 2, 2, 1, 3])
    risk = np.where(areas == "d", 0, np.where(areas == "e", 1, rng.beta(1, 2, 36)))
    table = pd.DataFrame({"area": areas, "psu": range(36), "w": rng.uniform(0.5, 2, 36)})
    table["stratum"] = np.resize(["urban", "rural"], 36)
    table = table.loc[table.index.repeat(10)].reset_index(drop=True)
    return table.assign(ill=rng.binomial(1, risk[table.psu]).astype(float))


def households(table=None, **more):
    design = {"outcome": "ill", "weight": "w", "strata": "stratum", "cluster": "psu"} | more
    table = household_table() if table is None else table
    return dm.SampleSurvey(table, graph(), area="area", **design)


KNOTS = pd.DataFrame({"lon": [0.2, 1.7, 0.4, 1.5, 1.0], "lat": [9.3, 9.2, 10.8, 10.6, 10.0]})
MODELS = {
    "village": lambda: dm.village_logit(survey(), "x", paper=True),
    "people": lambda: dm.village_logit(people(), field=dm.Exact(kernel="matern52"), paper=True),
    "knots": lambda: dm.subset_gp(survey(), "x", field=dm.Knots(KNOTS), nugget=True, paper=True),
    "vecchia": lambda: dm.subset_gp(
        survey(),
        "x",
        field=dm.Vecchia(3, kernel="matern32"),
        sensitivity="accuracy",
        specificity=dm.priors.Beta(40, 2),
        paper=True,
    ),
    "shared": lambda: dm.shared_component(two_diseases(), paper=True),
    "shared_tied": lambda: dm.shared_component(
        two_diseases("expected"), tied=True, islands="zero", paper=True
    ),
    "varying": lambda: dm.varying_coefficients(counts(), "x + w", paper=True),
    "bym2": lambda: dm.areal(
        counts(), "x", trend="rw2", interaction="IV", likelihood="binomial", priors="pc"
    ),
    "leroux": lambda: dm.areal(counts(), spatial="leroux", trend="ar1", interaction="IV"),
    "leroux_ar1": lambda: dm.areal(counts(), "x", spatial="leroux_ar1", interaction="III"),
    "censored": lambda: dm.areal(
        suppressed_counts(),
        "x",
        spatial="bym",
        trend=None,
        interaction="II",
        priors={"beta": dm.priors.HalfNormal(sd=1), "intercept": dm.priors.Normal(-3, sd=2)},
    ),
}


def field_of(model):
    """The model's first Gaussian process, as it lies over the survey; or None."""
    parts = model.total.parts
    return next((part.field for part in parts if hasattr(part, "field")), None)


def random_points(model, count, seed=0):
    """(log density, every named value) at random points of the unconstrained space."""
    logp = model.graph.logp(jacobian=False)
    return ((point.pop("logp"), point) for point in random_values(model, count, seed, logp=logp))


def random_values(model, count, seed=0, **more):
    """The same points without their density, whose graph takes most of the time."""
    graph, rng = model.graph, np.random.default_rng(seed)
    named = [*graph.free_RVs, *graph.deterministics]
    names = [*(variable.name for variable in named), *more]
    outputs = [*graph.replace_rvs_by_values(named), *more.values()]
    function = graph.compile_fn(outputs, inputs=graph.value_vars, mode=UNCOMPILED)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        start = graph.initial_point()
    points = [{k: v + rng.normal(0, 0.4, v.shape) for k, v in start.items()} for _ in range(count)]
    return [dict(zip(names, function(point), strict=True)) for point in points]


def fit_of(model, points):
    """A fit whose one chain holds these `random_values`."""
    graph = model.graph
    dims = {name: list(dims) for name, dims in graph.named_vars_to_dims.items()}
    coords = {dim: list(labels) for dim, labels in graph.coords.items()}
    draws = {name: np.array([[point[name] for point in points]]) for name in points[0]}
    return dm.Fit(model, az.from_dict({"posterior": draws}, dims=dims, coords=coords))


def repeated(model, copies):
    """One random point, and a fit that holds it many times."""
    (point,) = random_values(model, 1)
    return point, fit_of(model, [point] * copies)


def assert_normal(draws, mean, covariance):
    count, variances = len(draws), covariance.diagonal()
    assert (np.abs(draws.mean(0) - mean) < 4.5 * np.sqrt(variances / count) + 1e-6).all()
    error = np.sqrt((np.outer(variances, variances) + covariance**2) / count)
    assert (np.abs(np.cov(draws.T) - covariance) < 4.5 * error + 1e-9).all()
