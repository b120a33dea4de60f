"""Default priors do not depend on a covariate's origin or unit."""

from functools import cache

import arviz as az
import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import diseasemap as dm
from diseasemap.models.building.rescaling import well_conditioned
from diseasemap.models.tensors import UNCOMPILED
from tests import compositions, small

t, P = dm.terms, dm.priors


def counts(move):
    return small.counts(
        small.count_table().assign(x=lambda r: move(r.x), two=lambda r: move(r.w > 0))
    )


def survey(move):
    return small.survey(small.site_table().assign(x=lambda r: move(r.x)))


def rows(move):
    return compositions.counted(compositions.table().assign(x=lambda r: move(r.x - 20)))


MODELS = {
    "village_logit": lambda move: dm.village_logit(survey(move), "x"),
    "subset_gp": lambda move: dm.subset_gp(survey(move), "x", field=dm.Knots(6), paper=True),
    "areal": lambda move: dm.areal(counts(move), "x * two + w + I(x**2)", spatial="iid"),
    "varying_coefficients": lambda move: dm.varying_coefficients(counts(move), "x + w"),
    "paper": lambda move: dm.varying_coefficients(counts(move), "x + w", paper=True),
    "pc": lambda move: dm.varying_coefficients(counts(move), "x", priors="pc", paper=True),
    "smooth": lambda move: dm.compose(rows(move), t.Smooth("x"), t.Varying("x", t.Group("g"))),
    "by category": lambda move: dm.compose(rows(move), t.Linear("x * h")),
}


@cache
def unmoved(name):
    return density_and_predictor(MODELS[name](lambda x: 1.0 * x))


def density_and_predictor(model):
    """At the same point of the free variables, which are on the standardised scale."""
    ((logp, values),) = small.random_points(model, 1)
    return logp, values["linear_predictor"]


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=2, deadline=None, derandomize=True)
@given(shift=st.floats(-3000, 3000).filter(lambda v: abs(v) > 1), power=st.integers(-9, 9))
def test_shifting_and_rescaling_leave_the_density_of_the_predictor_alone(name, shift, power):
    plain = unmoved(name)
    moved = density_and_predictor(MODELS[name](lambda x: (x + shift) * 1.7 * 10.0**power))
    assert moved[0] == pytest.approx(plain[0], rel=1e-5)
    np.testing.assert_allclose(moved[1], plain[1], atol=1e-5)


def test_results_are_on_the_covariates_own_scales():
    data = counts(lambda x: 2015 + 3 * x)
    (p,) = small.random_values(dm.areal(data, "x + two", spatial=None, **small.TIMELESS), 1)
    table = data.table
    eta = p["intercept"] + table[["x", "two"]].to_numpy() @ p["beta"]
    np.testing.assert_allclose(np.log(p["risk"]).ravel(), eta)


def test_a_slopes_default_is_per_sd_but_a_yes_or_no_is_left_as_it_is():
    data = counts(lambda x: 1.0 * x)
    graph = dm.areal(data, "x + two", spatial=None, **small.TIMELESS).pymc
    intercept, beta = pm.draw([graph["intercept"], graph["beta"]], 4000, 1, mode="FAST_COMPILE")
    seen = data.table.dropna(subset="cases")[["x", "two"]].astype(float)
    standard = [intercept + beta @ seen.mean(), beta[:, 0] * seen.x.std(ddof=0), beta[:, 1]]
    assert min(stats.kstest(each, stats.norm(0, 10).cdf).pvalue for each in standard) > 0.001


def test_a_prior_that_is_given_applies_as_typed_unless_it_is_standardised():
    data, prior = counts(lambda x: 100 + 50 * x), P.Normal(0, sd=2)
    both = {"intercept": prior, "beta": prior}
    typed = dm.areal(data, "x", spatial=None, priors=both, **small.TIMELESS).pymc
    assert {variable.name for variable in typed.free_RVs} == {"intercept", "beta"}
    assert pm.logp(typed["beta"], [1.0]).eval(mode="FAST_COMPILE") == pytest.approx(
        stats.norm(0, 2).logpdf(1)
    )
    model = dm.areal(data, "x", spatial=None, priors={"beta": P.Standardised(prior)})
    beta = pm.draw(model.pymc["beta"], 4000, 1, mode="FAST_COMPILE")
    assert beta.std() * data.table.dropna().x.std(ddof=0) == pytest.approx(2, rel=4 / 8000**0.5)
    with pytest.raises(dm.DataError, match="no covariate's unit"):
        dm.areal(data, priors={"spatial_sd": P.Standardised(P.HalfNormal(sd=1))})


def years(x):
    return 2015 + 3 * x


def log_priors(fit):
    names, options = list(fit.model.priors), {"compile_kwargs": {"mode": UNCOMPILED}}
    return pm.stats.compute_log_prior(
        fit.idata.copy(), var_names=names, model=fit.model.pymc, progressbar=False, **options
    )["log_prior"]


def test_pymc_gives_the_log_prior_of_each_name_in_priors():
    model = dm.varying_coefficients(
        counts(years), "x + w", priors={"intercept": STANDARD}, paper=True
    )
    point, fit = small.repeated(model, 1)
    found, seen = log_priors(fit).isel(chain=0, draw=0), model.data.table.dropna()[["x", "w"]]
    sds = seen.std(ddof=0).to_numpy()
    assert found["beta"].values == pytest.approx(
        stats.norm(0, 1000**0.5 / sds).logpdf(point["beta"])
    )
    precision = stats.gamma(1, scale=sds**2 / 0.0005).logpdf(point["slope_precision"])
    assert found["slope_precision"].values == pytest.approx(precision)
    assert {"intercept", "beta", "slope_precision_log__"} <= set(model.pymc.initial_point())

    point, fit = small.repeated(dm.areal(model.data, "x + w", spatial=None), 1)
    given_beta = stats.norm(-seen.mean() @ point["beta"], 10).logpdf(point["intercept"])
    assert log_priors(fit)["intercept"].item() == pytest.approx(given_beta)


STANDARD, BOUNDED = P.Standardised(P.Normal(0, sd=2)), P.Standardised(P.Uniform(-4, 1))
RESCALED = {
    "interactions": lambda: MODELS["areal"](years),
    "local slopes": lambda: MODELS["smooth"](years),
    "bounded": lambda: dm.areal(
        counts(years),
        "x * two",
        spatial=None,
        priors={"intercept": BOUNDED, "beta": P.Standardised(P.HalfNormal(sd=1))},
    ),
    "diseases": lambda: dm.compose(small.two_diseases(), t.Linear("x + w")),
}


@pytest.mark.parametrize("name", RESCALED)
def test_model_pymc_is_the_fitted_graph_after_a_change_of_variables(name):
    model, rng = RESCALED[name](), np.random.default_rng(0)
    fitted, public = model.graph, model.pymc
    assert set(model.priors) <= {variable.name for variable in public.free_RVs}
    assert not model.edited

    def evaluate(graph, point):
        free = [graph[variable.name] for variable in public.free_RVs]
        outputs = [graph.logp(), *graph.replace_rvs_by_values(free)]
        return graph.compile_fn(outputs, inputs=graph.value_vars, mode=UNCOMPILED)(point)

    # On the scale that dm.fit hands to nutpie, the two have the same unconstrained density.
    sampled, shapes, point, twin = well_conditioned(public), fitted.eval_rv_shapes(), {}, {}
    for variable in fitted.free_RVs:
        value = fitted.rvs_to_values[variable].name
        own = variable.name if variable.name in sampled else variable.name.removesuffix("_raw")
        point[value] = rng.normal(0, 0.3, shapes[value])
        moved = sampled.rvs_to_values[sampled[own]].name
        rescaling = model.rescalings.get(own)
        on_log_scale = rescaling and moved.endswith("_log__")
        twin[moved] = point[value] + (np.log(rescaling.factor) if on_log_scale else 0)
    (logp, *values), theirs = evaluate(fitted, point), evaluate(sampled, twin)
    for mine, other in zip([logp, *values], theirs, strict=True):
        np.testing.assert_allclose(mine, other, rtol=1e-7)

    # Draws of model.pymc alone give back the standardised values.
    dims = {name: list(dims) for name, dims in public.named_vars_to_dims.items()}
    coords = {dim: list(labels) for dim, labels in public.coords.items()}
    draws = {v.name: x[None, None] for v, x in zip(public.free_RVs, values, strict=True)}
    fit = dm.Fit(model, az.from_dict({"posterior": draws}, dims=dims, coords=coords))
    assert fit.idata.posterior["linear_predictor"].values[0, 0] == pytest.approx(
        fitted.replace_rvs_by_values([fitted["linear_predictor"]])[0].eval(
            point, mode=UNCOMPILED, on_unused_input="ignore"
        )
    )


@pytest.mark.slow
def test_an_edited_model_with_a_calendar_year_converges():
    model = dm.areal(counts(years), "x + w", spatial=None, **small.TIMELESS)
    exact = dm.fit(model, seed=1, cores=1, progress=False).summary()
    with model.pymc as graph:
        pm.Deterministic("ratio", pm.math.exp(graph["beta"][0]))
    with pytest.warns(dm.FitWarning, match="edited"):
        fit = dm.fit(model, seed=1, cores=1, progress=False)
    assert fit.converged
    plain = fit.summary(["intercept", "beta"])
    errors = np.hypot(plain["mcse_mean"], exact["mcse_mean"])
    assert (abs(plain["mean"] - exact["mean"]) < 4 * errors).all()
