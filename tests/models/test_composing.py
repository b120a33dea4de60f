import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import sparse, stats
from scipy.interpolate import CubicSpline

import diseasemap as dm
from diseasemap.models.terms.smooth import Spline
from tests import compositions as made
from tests import small
from tests.models.published.test_densities import ICAR, ISLAND, LAPLACIAN, normal
from tests.small import random_points

t = dm.terms
ROWS = made.table()


def people():
    return dm.Observations(ROWS.assign(k=ROWS.k % 2, id=range(40)), positive="k")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dm.compose(ROWS), "Observations"),
        (lambda: dm.compose(made.counted(), "x"), r"Linear\('x'\)"),
        (lambda: dm.compose(made.counted(), t.BYM2), "brackets"),
        (lambda: dm.compose(made.counted(), t.ICAR()), "AreaCounts"),
        (lambda: dm.compose(made.counted(), t.RandomWalk()), "over="),
        (lambda: dm.compose(small.counts(), t.GaussianProcess()), "at points"),
        (lambda: dm.compose(made.counted(), t.Group("school")), "no column 'school'"),
        (lambda: dm.compose(made.counted(), t.Smooth("g")), "needs numbers"),
        (lambda: dm.compose(made.counted(), family="gamma"), "'beta_binomial'"),
        (
            lambda: dm.compose(
                made.counted(), family="poisson", priors={"size": dm.priors.PCSize()}
            ),
            "no parameter",
        ),
        (lambda: dm.compose(small.counts(), t.Shared(t.ICAR())), "several diseases"),
        (lambda: t.Varying("x", t.Linear("x")), "random effect"),
        (lambda: dm.compose(made.counted(), t.Structured("h", made.BENDS)), "3 levels"),
        (lambda: dm.compose(made.counted(), t.Structured("g", np.tri(5))), "symmetric"),
        (lambda: dm.compose(made.counted(), t.Structured("g", 1 - np.eye(5))), "negative eigen"),
        (lambda: dm.compose(made.counted(), t.Structured("g", made.RING[:4][list("pqrs")])), "'t'"),
        (lambda: dm.compose(made.counted(), t.Offset("log(n)")), "count twice"),
        (lambda: dm.compose(made.counted(), t.Linear("(x | g)")), r"\(x \|\| g\)"),
        (
            lambda: dm.compose(made.counted(ROWS.assign(g=[None, *ROWS.g[1:]])), t.Group("g")),
            "row 0",
        ),
        (
            lambda: dm.compose(small.survey(), t.Varying("x", t.GaussianProcess(dm.Knots(5)))),
            "Vecchia",
        ),
        # These cannot be identified.
        (lambda: dm.compose(small.counts(), t.BYM2(), t.Leroux()), "another name="),
        (lambda: dm.compose(small.counts(), t.BYM(), t.ICAR()), "another name="),
        (lambda: dm.areal(small.counts()).add(t.Group("area")), "cannot tell their variances"),
        (lambda: dm.compose(small.counts(), t.IID(), t.IID(name="b")), "cannot tell"),
        (lambda: dm.compose(made.counted(), t.Linear("g + (1 | g)")), "be a covariate too"),
        (lambda: dm.compose(made.counted(ROWS.assign(g="one")), t.Group("g")), "one level"),
        (lambda: dm.compose(made.counted(), t.Linear("x + s(x)")), "already hold a straight line"),
        (lambda: dm.compose(small.counts(), t.Linear("year"), t.RandomWalk(2)), "'time_slope'"),
        (lambda: dm.compose(small.counts(), t.Interaction(t.ICAR(), t.Leroux())), "by area"),
        (
            lambda: dm.compose(made.counted(), t.Structured("g", made.RING, sum_to_zero=False)),
            "intercept",
        ),
        (lambda: dm.compose(people(), t.Group("id")), "each person"),
        (lambda: dm.compose(people(), family="beta_binomial"), "one person a row"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(build, message):
    with pytest.raises(dm.DataError, match=message):
        build()


def test_a_factory_keeps_what_only_its_priors_identify():
    model = dm.areal(small.counts(), "year", trend="rw2")
    assert {"beta", "time_slope", "g_sd"} <= set(model.add(t.Smooth("x", name="g")).priors)


def test_a_formula_is_spelt_out_as_terms_and_linear_ones_are_joined():
    model = dm.compose(made.counted(), t.Linear("s(x, k=6) + h + (1 | g/h)")).add(t.Linear("year"))
    groups = t.Group("g"), t.Group(["g", "h"])
    assert model.terms == (t.Linear("h + year"), t.Smooth("x", knots=6), *groups)
    assert repr(model.terms[1]) == "Smooth('x', knots=6)"
    with pytest.raises(AttributeError):
        model.terms[1].knots = 3


def test_added_terms_keep_the_papers_priors_and_outlive_a_rebuilding():
    base = dm.subset_gp(made.villages(), "x", field=dm.Knots(5), sensitivity=0.9, paper=True)
    model = base.add(t.Group("g"), priors={"g_precision": dm.priors.Gamma(2, rate=1)})
    assert len(base.terms) == 2
    assert model.priors == {**base.priors, "g_precision": dm.priors.Gamma(2, rate=1)}
    assert model.family == dm.families.Binomial(sensitivity=0.9)
    assert "g_sd" in model.with_priors("pc").with_data(made.villages().take(range(12))).priors


@pytest.mark.parametrize(
    ("factory", "composed"),
    [
        (
            lambda: dm.village_logit(small.survey(), "x", nugget=True),
            lambda: dm.compose(small.survey(), t.Linear("x"), t.GaussianProcess(), t.Nugget()),
        ),
        (
            lambda: dm.areal(small.counts(), "x", trend="rw1", interaction="IV"),
            lambda: dm.compose(
                small.counts(),
                t.Linear("x"),
                t.BYM2(),
                t.RandomWalk(),
                t.Interaction(t.RandomWalk(), t.ICAR()),
            ),
        ),
    ],
)
def test_a_factory_is_its_composition(factory, composed):
    assert next(random_points(factory(), 1))[0] == pytest.approx(
        next(random_points(composed(), 1))[0]
    )


def test_a_group_may_have_the_name_of_a_dimension_or_an_awkward_one():
    rows = ROWS.rename(columns={"g": "site", "h": "class / form"})
    model = dm.compose(
        made.counted(rows), t.Linear("(1 | site) + (1 | `class / form`)"), family="poisson"
    )
    assert list(model.priors) == ["intercept", "site_sd", "class _ form_sd"]


def assert_density(model, dense):
    gaps = [logp - dense(p) for logp, p in random_points(model, 5)]
    assert np.isfinite(gaps).all() and np.ptp(gaps) < 1e-6


def level(name):
    return pd.factorize(ROWS[name], sort=True)[0]


def defaults(p):
    sds = sum(value for name, value in p.items() if name.endswith("_sd"))
    return stats.norm(0, 10).logpdf(p["intercept"]) - 4.6 * sds


@pytest.mark.parametrize(
    "family", ["beta_binomial", "zero_inflated_poisson", "zero_inflated_negative_binomial"]
)
def test_each_familys_density_with_suppressed_counts_is_scipys(family):
    rows = made.hidden(ROWS)
    data = dm.Observations(rows, cases="k", exposure="n")
    given = dm.families.BetaBinomial(sensitivity="se") if family == "beta_binomial" else family
    priors = {"size": dm.priors.Exponential(1)} if "negative" in family else None

    def dense(p):
        eta, zero = p["intercept"] + p["g"][level("g")], p.get("zero_probability", 0)
        if family == "beta_binomial":
            seen, total = rows.se / (1 + np.exp(-eta)), 1 / p["overdispersion"] - 1
            counts = stats.betabinom(ROWS.n, seen * total, (1 - seen) * total)
        elif "size" in p:
            counts = stats.nbinom(p["size"], p["size"] / (p["size"] + ROWS.n * np.exp(eta)))
        else:
            counts = stats.poisson(ROWS.n * np.exp(eta))
        few = zero + (1 - zero) * sum(counts.pmf(k) for k in range(3))
        chance = np.where(ROWS.k < 3, few, (1 - zero) * counts.pmf(ROWS.k))
        return (
            np.log(chance).sum()
            + normal(p["g"], np.eye(5), p["g_sd"])
            + defaults(p)
            - p.get("size", 0)
        )

    assert_density(dm.compose(data, t.Group("g"), family=given, priors=priors), dense)


@pytest.mark.parametrize(
    "name", ["two groups", "structured", "singular", "random slopes", "own classes"]
)
def test_replicates_follow_the_familys_density_and_its_mean(name):
    likelihood, rng = made.COMPOSED[name]().likelihood, np.random.default_rng(0)
    inputs = {"size": 3.0, "sensitivity": 0.8, "specificity": 0.9, "excess": 0.7}
    inputs |= {"zero_probability": 0.3, "overdispersion": 0.2}
    inputs = {key: inputs[key] for key in likelihood.inputs}
    draws = likelihood.simulate(np.full(5000, -1.0), 12, inputs, rng)
    expected = 5000 * np.exp(likelihood.log_probability(np.arange(7), -1.0, 12, inputs))
    observed = np.bincount(np.minimum(draws, 7), minlength=8)
    assert stats.chisquare(observed, [*expected, 5000 - expected.sum()]).pvalue > 0.001
    assert draws.mean() == pytest.approx(
        12 * likelihood.seen(-1.0, inputs), abs=4 * draws.std() / 5000**0.5
    )


def poisson(eta):
    return stats.poisson(ROWS.n * np.exp(eta)).logpmf(ROWS.k).sum()


def test_a_structured_effect_has_its_precision_unscaled_whatever_the_order_of_its_labels():
    proper = made.RING + np.diag([1, 2, 3, 4, 5])
    centring = np.eye(5) - 1 / 5
    for precision, option, covariance in [
        (proper, None, np.linalg.inv(proper)),
        (proper, True, np.linalg.pinv(centring @ proper.to_numpy() @ centring)),
        (3 * made.RING, None, np.linalg.pinv(3 * made.RING)),
    ]:
        term = t.Structured("g", precision[list("tsrqp")], sum_to_zero=option)
        assert_density(
            dm.compose(made.counted(), term, family="poisson"),
            lambda p, c=covariance: (
                poisson(p["intercept"] + p["g"][level("g")])
                + normal(p["g"], c, p["g_sd"])
                + defaults(p)
            ),
        )


def test_what_a_singular_precision_leaves_free_gets_a_vague_prior():
    line = (np.arange(5) - 2) / 2**0.5

    def dense(p):
        slope = p["g"] @ line / 5
        bends = normal(p["g"] - slope * line, np.linalg.pinv(made.BENDS), p["g_sd"])
        eta = p["intercept"] + p["g"][level("g")]
        return poisson(eta) + bends + stats.norm(0, 10).logpdf(slope) + defaults(p)

    assert_density(
        dm.compose(
            made.counted(), t.Structured("g", sparse.csr_array(made.BENDS)), family="poisson"
        ),
        dense,
    )


def test_a_graphs_laplacian_gives_the_icar():
    labelled = pd.DataFrame(LAPLACIAN, small.AREAS, small.AREAS).loc[list("hcagbdfe")]
    model = dm.compose(small.counts(), t.Structured("area", labelled, name="u"), family="poisson")
    table = small.count_table().dropna()

    def dense(p):
        mean = table.people * np.exp(p["intercept"] + p["u"][table.index // 4])
        return (
            stats.poisson(mean).logpmf(table.cases).sum()
            + normal(p["u"], ICAR - ISLAND, p["u_sd"])
            + defaults(p)
        )

    assert_density(model, dense)


def test_a_users_term_gets_its_determinant():
    def dense(p):
        one, two, x = p["cycle_one"], p["cycle_two"], np.r_[0, 0, p["cycle"]] / p["cycle_sd"]
        noise = x[2:] - one * (1 - two) * x[1:-1] - two * x[:-2]
        eta = p["intercept"] + p["cycle"][level("year")]
        return poisson(eta) + stats.norm.logpdf(noise).sum() + defaults(p)

    assert_density(dm.compose(made.counted(), made.AR2("year"), family="poisson"), dense)

    class Tighter(t.Term):
        def axis(self, scope):
            return scope.levels("g")

        def parameters(self, scope):
            return {"pull": scope.parameter("pull", dm.priors.Exponential(1))}

        def precision(self, axis, pull):
            return [(1, np.eye(5)), (pull, made.RING.to_numpy())]

    def dense(p):
        covariance = np.linalg.inv(np.eye(5) + p["tighter_pull"] * made.RING)
        eta = p["intercept"] + p["tighter"][level("g")]
        return (
            poisson(eta)
            + normal(p["tighter"], covariance, p["tighter_sd"])
            + defaults(p)
            - p["tighter_pull"]
        )

    assert_density(dm.compose(made.counted(), Tighter(), family="poisson"), dense)


def test_a_splines_prior_is_its_roughness_and_leaves_the_line_alone():
    x = np.random.default_rng(0).gamma(2, 5, 200)
    spline, fine = Spline(x, 8), np.linspace(x.min(), x.max(), 20_001)
    line, bends = np.split(spline(x), [1], axis=1)
    np.testing.assert_allclose(np.c_[np.ones(200), line].T @ bends, 0, atol=1e-9)
    assert np.mean(np.sum(bends**2, axis=1)) == pytest.approx(1)
    second = CubicSpline(fine, spline(fine)[:, 1:])(fine, 2)
    roughness = second.T @ second
    np.testing.assert_allclose(roughness / roughness[0, 0], np.eye(6), atol=2e-3)


def test_an_offset_multiplies_the_exposure():
    offset = dm.compose(made.counted(), t.Linear("x + offset(log(nights))"))
    exposure = dm.compose(made.counted(ROWS.assign(n=ROWS.n * ROWS.nights)), t.Linear("x"))
    assert next(random_points(offset, 1))[0] == pytest.approx(next(random_points(exposure, 1))[0])


def test_three_diseases_loadings_multiply_to_one_and_have_one_prior():
    graph = dm.compose(made.three_diseases(), t.Shared(t.IID())).pymc
    logs = np.log(pm.draw(graph["delta"], 4000, 1, mode="FAST_COMPILE"))
    np.testing.assert_allclose(logs.sum(axis=1), 0, atol=1e-12)
    for a, b in [(0, 1), (0, 2), (1, 2)]:  # as delta^2 is for two diseases
        assert (logs[:, a] - logs[:, b]).std() == pytest.approx(2 / 5.9**0.5, rel=4 / 8000**0.5)


def test_a_covariate_that_was_summed_with_its_strata_is_named():
    rows = pd.concat([small.count_table().dropna().assign(sex=sex) for sex in "fm"])
    data = dm.AreaCounts(
        rows,
        small.graph(),
        area="area",
        cases="cases",
        population="people",
        time="year",
        strata=["sex"],
    )
    with pytest.raises(dm.DataError, match="differs among the strata"):
        dm.areal(data, "sex")


def test_knots_with_no_seed_are_the_same_in_every_process():
    model = dm.subset_gp(small.survey(), field=dm.Knots(5, seed=None))
    copies = [small.field_of(pickle.loads(pickle.dumps(model))).support.xy for _ in range(2)]
    np.testing.assert_array_equal(copies, [small.field_of(model).support.xy] * 2)


def test_a_disease_with_no_case_has_no_posterior_under_a_flat_prior():
    rows = small.count_table().query("year == 2001").assign(cases=0)
    data = dm.AreaCounts(
        rows, small.graph(), area="area", cases={"a": "cases", "b": "other"}, population="people"
    )
    overall = {"a": 0.01, "b": 0.05}
    with pytest.raises(dm.DataError, match="no case of 'a'"):
        dm.shared_component(data, overall=overall, paper=True)
    proper = {"intercept": dm.priors.Normal(0, sd=1)}
    dm.shared_component(data, overall=overall, priors=proper, paper=True)
    dm.shared_component(data, overall=overall)


@pytest.mark.parametrize(
    ("prior", "printed"),
    [
        (pm.Gamma.dist(2, 4), "pm.Gamma(alpha=2, beta=4)"),
        (pm.Exponential.dist(5), "pm.Exponential(lam=5)"),
        (pm.InverseGamma.dist(2, 1e-9), "pm.InverseGamma(alpha=2, beta=1e-09)"),
        (pm.Weibull.dist(2, 3), "pm.Weibull(alpha=2, beta=3)"),
        (
            pm.Truncated.dist(pm.Gamma.dist(2, 4), upper=1),
            "pm.Truncated(pm.Gamma(alpha=2, beta=4), lower=-inf, upper=1)",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_pymc_prior_prints_as_it_was_typed(prior, printed):
    assert (
        repr(dm.compose(made.counted(), t.Group("g"), priors={"g_sd": prior}).priors["g_sd"])
        == printed
    )


@pytest.mark.parametrize(
    "prior",
    [
        pm.Normal.dist(0, pm.HalfNormal.dist()),
        pm.StudentT.dist(3, mu=2 * pm.Normal.dist()),
        pm.Truncated.dist(pm.Normal.dist(pm.Normal.dist()), lower=0),
        pm.NormalMixture.dist(pm.Dirichlet.dist([1, 1]), [0, 1], [1, 1]),
        pm.NormalMixture.dist([0.5, 0.5], pm.Normal.dist(size=2), [1, 1]),
    ],
    ids=range(5),
)
def test_a_prior_with_a_random_parameter_is_refused_and_never_frozen(prior):
    with pytest.raises(dm.DataError, match="'beta' has a parameter that is itself random"):
        dm.compose(made.counted(), t.Linear("x"), priors={"beta": prior})


@pytest.mark.parametrize("one", [1, 1.0, np.array(1.0)])
def test_a_leroux_field_at_correlation_one_is_refused(one):
    with pm.Model(), pytest.raises(dm.DataError, match="icar"):
        dm.blocks.leroux("u", small.graph(), correlation=one)
