import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import diseasemap as dm
from tests import small

PEOPLE = small.household_table()
AREAS = pd.DataFrame({"area": small.AREAS, "x": np.arange(8.0) ** 2, "people": np.arange(1, 9)})
QUICK = {"method": "laplace", "cores": 1, "seed": 1, "progress": False}


def test_large_samples_are_normal_and_the_rest_binomial():
    sample = small.households()
    model, direct = dm.fay_herriot(sample, spatial="iid"), sample.direct()
    rows = model.outcome
    large, few = direct.loc[["a", "b"]], direct.loc[list("cdefg")]
    assert "'c', 'd', 'e', 'f', 'g'" in model.notes[0]
    assert (few.estimate["d"], few.estimate["e"], few.clusters["f"]) == (0, pytest.approx(1), 1)
    assert (rows.exposure[2:] >= few.clusters * 0.8).all() and (rows.exposure[2:] < few.n).all()

    def dense(p):
        eta = p["intercept"] + p["unstructured"]
        sd = large.se / (large.estimate * (1 - large.estimate))
        share, chance = few.estimate.to_numpy(), expit(eta[2:7])
        return (
            stats.norm(eta[:2], sd).logpdf(logit(large.estimate)).sum()
            + rows.exposure[2:] @ (share * np.log(chance) + (1 - share) * np.log1p(-chance))
            + stats.norm.logpdf(p["unstructured"] / p["unstructured_sd"]).sum()
            + stats.gamma(2, scale=0.5).logpdf(p["unstructured_sd"])
            + stats.norm(0, 10).logpdf(p["intercept"])
        )

    assert np.ptp([logp - dense(p) for logp, p in small.random_points(model, 4)]) < 1e-6


def test_clusters_that_happen_to_agree_do_not_make_an_area_exact():
    even = PEOPLE.assign(ill=PEOPLE.ill.mask(PEOPLE.area == "a", PEOPLE.index % 2))
    sample = small.households(even)
    assert sample.direct().se["a"] < 1e-9
    assert dm.fay_herriot(sample).outcome.exposure[0] == pytest.approx(120)


def test_replicates_have_the_sampling_variance():
    family, rng = dm.fay_herriot(small.households()).family, np.random.default_rng(0)
    y = family.simulate(np.full((8000, 2), -1.0), [40.5, 6], rng, variance=np.array([0.09, 0]))
    assert stats.kstest(logit(y[:, 0] / 40.5), stats.norm(-1, 0.3).cdf).pvalue > 0.001
    assert stats.binomtest(round(y[:, 1].sum()), 48000, expit(-1)).pvalue > 0.001


def test_covariates_join_on_labels_or_come_from_the_people():
    def covariate(model):
        return model.data.rows.table(["x"])["x"].tolist()

    for table in (AREAS[::-1], AREAS.set_index("area"), AREAS.rename(columns={"area": "id"})):
        assert covariate(dm.fay_herriot(small.households(), "x", areas=table)) == AREAS.x.tolist()
    own = dm.SampleSurvey(PEOPLE.merge(AREAS), area="area", outcome="ill", weight="w")
    assert covariate(dm.fay_herriot(own, "x")) == AREAS.x[:7].tolist()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda s: dm.fay_herriot(s, "x", areas=AREAS[:7]), "no value for 'h'"),
        (lambda s: dm.fay_herriot(s, "x", areas=pd.concat([AREAS, AREAS[:1]])), "repeated"),
        (lambda s: dm.fay_herriot(s, areas=AREAS, population="x"), "not above 0.*area 'a'"),
        (lambda s: dm.fay_herriot(s, "psu"), "areas="),
        (lambda s: dm.compose(s, family="poisson"), "not counts"),
        (lambda s: dm.compose(s, family="binomial"), "not counts"),
        (lambda s: dm.areal(s), "AreaCounts"),
        (lambda s: dm.fay_herriot(small.counts()), "SampleSurvey"),
        (lambda s: dm.compose(small.counts(), family="fay_herriot"), "SampleSurvey"),
    ],
)
def test_what_cannot_work_is_refused(build, message):
    with pytest.raises(dm.DataError, match=message):
        build(small.households())


@pytest.mark.filterwarnings("ignore::diseasemap.FitWarning")
def test_benchmarking_moves_all_odds_alike_and_the_table_and_plot_show_the_sample():
    sample = small.households()
    model = dm.fay_herriot(sample, areas=AREAS, population="people")
    fit = small.fit_of(model, small.random_values(model, 12))
    plain, moved = (dm.predict(fit, joint=True, benchmark=b) for b in (False, True))
    national = np.average(PEOPLE.ill, weights=PEOPLE.w)
    assert np.average(moved["mean"], weights=AREAS.people) == pytest.approx(national)
    assert np.ptp(logit(moved["draws"].values) - logit(plain["draws"].values)) < 1e-9

    assert dm.aggregate(fit, benchmark=True).cases.item() == pytest.approx(36 * national)
    halves = dm.aggregate(fit, regions=dict(zip(small.AREAS, "SSSSNNNN", strict=True)))
    south = plain["draws"].values[:, :4] @ [1, 2, 3, 4]
    assert halves.cases_upper["S"] == pytest.approx(np.quantile(south, 0.975))
    with pytest.warns(dm.DataWarning, match="leave out 'h'"):
        whole = dm.aggregate(dm.Fit(dm.fay_herriot(sample), fit.idata))
    weights = PEOPLE.groupby("area").w.sum()
    assert whole["mean"].item() == pytest.approx(np.average(plain["mean"][:7], weights=weights))
    assert "cases" not in whole

    table, direct = dm.tables(fit)["areas"], sample.direct()
    np.testing.assert_array_equal(table[["direct", "n"]], direct[["estimate", "n"]])
    dots = dm.plot.direct(fit).lines
    np.testing.assert_allclose(dots[0].get_xdata(), 100 * direct.estimate[:7])
    np.testing.assert_allclose(dots[1].get_xdata(), 100 * plain["mean"])


@pytest.mark.slow
def test_the_truth_is_recovered_and_the_fit_is_validated_and_reported(tmp_path):
    errors, covered = [], []
    for seed in range(5):
        example = dm.datasets.simulate_household_survey(seed=seed)
        model = dm.fay_herriot(example.data, "poverty", areas=example.polygons)
        fit, truth = dm.fit(model, **QUICK), example.truth["risk"].values
        smooth, direct = dm.predict(fit), example.data.direct().estimate
        errors.append(pd.DataFrame({"direct": direct - truth, "smooth": smooth["mean"] - truth}))
        covered += list((smooth["lower"] <= truth) & (truth <= smooth["upper"]))
    errors = pd.concat(errors).dropna()
    assert (errors.smooth**2).mean() < (errors.direct**2).mean()
    assert abs(errors.smooth.mean()) < 0.02
    assert 0.9 < np.mean(covered) < 0.995
    scores = dm.validate(model, folds=3, method="laplace", seed=1, progress=False)
    assert len(scores.predictions) == direct.count() and scores.coverage[0.95] > 0.85
    page = dm.report(fit, tmp_path / "report.html", progress=False).read_text("utf-8")
    assert "Taylor linearisation" in page and "is left out" not in page


@pytest.mark.slow
def test_samples_of_californias_schools_are_improved_and_covered(shared):
    schools = pd.read_csv(shared / "data/california_schools/population.csv")
    truth, rng, found = schools.groupby("county").met_target.mean(), np.random.default_rng(0), []
    graph = dm.Neighbours.from_matrix(np.zeros((len(truth),) * 2), ids=truth.index)
    design = {"outcome": "met_target", "weight": "w", "strata": "school_type"}
    for _ in range(20):
        drawn = pd.concat(
            part.sample(n, random_state=rng).assign(w=len(part) / n)
            for (_, part), n in zip(schools.groupby("school_type"), (100, 50, 50), strict=True)
        )
        sample = dm.SampleSurvey(drawn, graph, area="county", **design)
        smooth = dm.predict(dm.fit(dm.fay_herriot(sample), **QUICK)).to_dataframe()
        found.append(smooth.assign(truth=truth, direct=sample.direct().estimate))
    every = pd.concat(found).assign(inside=lambda t: t.truth.between(t.lower, t.upper))
    seen = every.dropna()
    assert (seen["mean"] - seen.truth).abs().mean() < (seen.direct - seen.truth).abs().mean()
    assert seen.inside.mean() >= 0.88
