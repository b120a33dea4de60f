"""A user who gives only the data gets a right answer, and what they state is obeyed."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import diseasemap as dm
from benchmarks import simulated_truths as truths
from tests import compositions as made
from tests import small

t, P = dm.terms, dm.priors
QUIET = {"seed": 1, "progress": False}
EACH_AREAS_AR1 = t.Interaction(t.IID(), t.AR1())


def laplace(model):
    return dm.fit(model, method="laplace", cores=1, **QUIET)


def kinds(model):
    return [type(term).__name__ for term in model.terms]


def coverage(result, truth):
    lower, upper = (np.ravel(result[end]) for end in ("lower", "upper"))
    return np.mean((lower <= np.ravel(truth)) & (np.ravel(truth) <= upper))


def one_year():
    return small.counts(small.count_table().query("year == 2001"))


@pytest.mark.parametrize(
    "simulate",
    [
        truths.two_years,
        truths.mild_years,
        truths.local_trends,
        truths.epidemics,
        truths.close_pair,
        truths.clustered_schools,
        pytest.param(truths.many_sites, marks=pytest.mark.slow),
        pytest.param(truths.falling_rounds, marks=pytest.mark.slow),
    ],
)
def test_intervals_cover_a_simulated_truth_and_nothing_warns(simulate):
    """Rates of one map share their errors, so a map's coverage has an sd of up to 0.06."""
    covered = []
    for seed in range(3):
        data, places, truth = simulate(np.random.default_rng([seed, 2]))
        with warnings.catch_warnings(action="error", category=dm.FitWarning):
            fit = laplace(dm.areal(data) if places is None else dm.village_logit(data))
            covered.append(coverage(dm.predict(fit, places, nugget="draw", **QUIET), truth))
    assert np.mean(covered) > 0.95 - 2.5 * 0.06 / 3**0.5


@pytest.mark.parametrize(
    ("simulate", "range_km"), [(truths.close_pair, 200), (truths.clustered_schools, 10)]
)
def test_the_layout_of_the_sites_does_not_decide_the_range(simulate, range_km):
    fits = (laplace(dm.village_logit(simulate(np.random.default_rng(k))[0])) for k in range(3))
    medians = [float(fit.idata.posterior["range_km"].median()) for fit in fits]
    assert range_km / 2.5 < stats.gmean(medians) < range_km * 2.5


def test_overdispersed_counts_invent_an_effect_no_more_often_than_chance():
    """A Poisson does in a third of such fits. By chance, over 5 of 30 has probability 0.003."""
    invented = 0
    for rng in map(np.random.default_rng, range(30)):
        table = pd.DataFrame({"x": rng.normal(size=100), "y": rng.poisson(rng.gamma(2, 10, 100))})
        fit = laplace(dm.compose(dm.Observations(table, cases="y"), t.Linear("x")))
        lower, upper = fit.idata.posterior["beta"].quantile([0.025, 0.975])
        invented += not lower < 0 < upper
    assert invented <= 5


def test_a_beta_binomial_with_nothing_to_explain_is_the_binomial():
    """Rounding once gave its density false peaks where the overdispersion is nearly zero."""
    model = dm.compose(made.tested(), family="beta_binomial")
    rows, likelihood = made.table(), model.likelihood
    for tiny in (1e-9, 1e-13, 1e-17, 1e-40):
        found = likelihood.log_probability(rows.k, 0.0, rows.n, {"overdispersion": tiny})
        np.testing.assert_allclose(found, stats.binom.logpmf(rows.k, rows.n, 0.5), atol=1e-4)


def test_each_index_of_the_data_gets_its_effects():
    assert kinds(dm.areal(one_year())) == ["BYM2"]
    assert dm.areal(small.counts()).terms == (t.BYM2(), t.RandomWalk(), EACH_AREAS_AR1)
    assert kinds(dm.areal(made.monthly())) == ["BYM2", "RandomWalk", "Season", "Interaction"]
    assert "Season" in kinds(dm.varying_coefficients(made.monthly(), "rain"))
    for factory in (dm.village_logit, dm.subset_gp):
        assert kinds(factory(small.survey())) == ["GaussianProcess", "Nugget"]
        assert kinds(factory(made.survey_in_rounds())) == ["Interaction", "Nugget", "RandomWalk"]


def test_many_sites_keep_every_one_in_the_field():
    survey = truths.many_sites(np.random.default_rng(0))[0]
    for factory in (dm.village_logit, dm.subset_gp):
        assert len(small.field_of(factory(survey)).support) == len(survey.sites)


def test_people_who_live_alone_get_no_nugget():
    table = small.site_table()[:14].assign(y=lambda rows: rows.y % 2)
    alone = dm.PointSurvey(table, positive="y", x="lon", y="lat")
    assert "Nugget" not in kinds(dm.village_logit(alone))
    assert "Nugget" in kinds(dm.village_logit(small.people()))


@pytest.mark.parametrize(
    ("model", "family"),
    [
        (lambda: dm.areal(one_year()), "Poisson"),
        (lambda: dm.areal(one_year(), spatial="icar"), "Poisson"),
        (lambda: dm.areal(one_year(), spatial=None), "NegativeBinomial"),
        (lambda: dm.areal(made.monthly(), interaction="IV"), "Poisson"),
        (lambda: dm.areal(small.counts(), interaction="II"), "Poisson"),
        (lambda: dm.areal(small.counts(), interaction=None), "NegativeBinomial"),
        (lambda: dm.areal(small.counts(), interaction=None, likelihood="poisson"), "Poisson"),
        (lambda: dm.compose(one_year(), t.Varying("x", t.IID())), "NegativeBinomial"),
        (lambda: dm.compose(made.three_diseases(), t.BYM2()), "Poisson"),
        (lambda: dm.compose(made.three_diseases(), t.Correlated(t.BYM2())), "Poisson"),
        (lambda: dm.compose(made.three_diseases(), t.Shared(t.BYM2())), "NegativeBinomial"),
        (lambda: dm.compose(made.tested(), t.Group("g")), "BetaBinomial"),
        (lambda: dm.compose(made.tested(), t.Group(["g", "year"])), "Binomial"),
        (lambda: dm.compose(small.people()), "Binomial"),
        (lambda: dm.village_logit(small.survey(small.site_table()[:14])), "Binomial"),
        (
            lambda: dm.village_logit(small.survey(pd.concat([small.site_table()] * 2))),
            "BetaBinomial",
        ),
        (lambda: dm.village_logit(small.survey(), nugget=False), "Binomial"),
    ],
)
def test_the_family_has_noise_by_row_if_no_term_has_and_none_was_named(model, family):
    assert type(model().family).__name__ == family


def test_what_is_stated_is_obeyed():
    off = {"trend": None, "season": False}
    assert kinds(dm.areal(made.monthly(), interaction=None, **off)) == ["BYM2"]
    assert kinds(dm.areal(made.monthly(), season=None)) == ["BYM2", "RandomWalk", "Interaction"]
    assert kinds(dm.areal(small.counts(), spatial="leroux_ar1")) == ["Interaction"]
    plain = dm.village_logit(made.survey_in_rounds(), nugget=False, evolving=False, **off)
    assert kinds(plain) == ["GaussianProcess"]
    assert small.field_of(dm.subset_gp(small.survey(), field=dm.Knots(5))).projected


def test_a_default_gives_way_to_a_term_that_does_its_job():
    stated = t.RandomWalk(over="year"), t.Season(order=1), t.Interaction(t.ICAR(), t.AR1())
    assert dm.areal(made.monthly()).add(*stated).terms == (t.BYM2(), *stated)
    for formula, walks in {"year": False, "x * C(year)": False, "x:year": True}.items():
        assert ("RandomWalk" in kinds(dm.areal(small.counts(), formula))) == walks
    named = small.survey(small.site_table().assign(village=np.resize(range(14), 16)))
    assert kinds(dm.village_logit(named, "(1 | village)")) == ["Group", "GaussianProcess"]
    assert "Nugget" in kinds(dm.village_logit(made.villages(), "(1 | g)"))


@pytest.mark.parametrize(
    ("factory", "data", "author"),
    [
        (dm.village_logit, small.survey, "Khieu"),
        (dm.subset_gp, lambda: truths.many_sites(np.random.default_rng(0))[0], "Schur"),
        (dm.shared_component, small.two_diseases, "Li"),
        (dm.varying_coefficients, small.counts, "Osei"),
    ],
)
def test_a_model_says_whether_it_is_the_papers(factory, data, author):
    ours, theirs = factory(data()), factory(data(), paper=True)
    assert "our default" in repr(ours) and "paper=True" in repr(ours)
    assert f"as published by {author}" in repr(theirs) and "but for" not in repr(theirs)
    assert "but for: priors." in repr(theirs.with_priors("pc"))
    scales = [name for name in ours.priors if name.endswith(("_sd", "_variance", "_precision"))]
    assert {type(ours.priors[name]) for name in scales} == {P.Exponential}
    assert not set(scales) & set(theirs.priors)


def test_the_papers_models_ignore_time_and_take_other_arguments_on_top():
    assert kinds(dm.village_logit(made.survey_in_rounds(), paper=True)) == ["GaussianProcess"]
    assert "Season" not in kinds(dm.varying_coefficients(made.monthly(), paper=True))
    model = dm.village_logit(small.survey(), paper=True, nugget=True)
    assert "nugget_sd" in model.priors and type(model.priors["decay"]) is P.Uniform
    with pytest.raises(dm.DataError, match="True or False"):
        dm.village_logit(small.survey(), paper="no")


@pytest.mark.slow
def test_local_slopes_of_small_counts_cover_their_truth():
    covered = []
    for seed in range(6, 14):
        example = dm.datasets.simulate_space_time(50, 4, population=2000, seed=seed)
        fit = laplace(dm.varying_coefficients(example.data, "water + toilet"))
        lower, upper = fit.idata.posterior["slope"].quantile([0.025, 0.975], ["chain", "draw"])
        covered.append(
            float(((lower < example.truth.slope) & (example.truth.slope < upper)).mean())
        )
    assert np.mean(covered) > 0.88
