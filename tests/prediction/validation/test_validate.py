import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import integrate, stats
from scipy.special import expit, logit

import diseasemap as dm
from diseasemap.prediction.validation import folds
from diseasemap.prediction.validation.folds import held_out
from tests.small import field_of

pytestmark = pytest.mark.filterwarnings("ignore:The fit did not converge")


@pytest.fixture
def pretend(monkeypatch):
    """Replace fitting by known draws, and record the models that would have been fitted."""

    def install(draws_for):
        models = []

        def refit(start, model, seed, options):
            models.append(model)
            return draws_for(model), None

        monkeypatch.setattr(folds, "refit", refit)
        return models

    return install


def test_scores_equal_those_of_the_known_predictive_distribution(made, pretend):
    table = made.table(60).assign(n=np.resize([20, 200], 60))
    table["pos"] = np.random.default_rng(0).binomial(table["n"], 0.22)
    pretend(lambda model: made.fit(model, spread=0, intercept=logit(0.2)))
    found = dm.validate(
        dm.village_logit(made.survey(table), field=None, nugget=False), folds=3, seed=1
    )

    truth, rows = stats.binom(table["n"], 0.2), found.predictions
    assert rows.index.equals(table.index)
    assert rows["fold"].value_counts().tolist() == [20, 20, 20]
    np.testing.assert_allclose(rows["median"], 0.2)  # equal rates, whatever the number examined
    np.testing.assert_allclose(rows["log_score"], truth.logpmf(table["pos"]), atol=1e-5)
    error = table["pos"] / table["n"] - 0.2
    assert (found.me, found.mae) == pytest.approx((error.mean(), error.abs().mean()))
    crps = scoringrules.crps_binomial(table["pos"].values, table["n"].values, np.full(60, 0.2))
    np.testing.assert_allclose(rows["crps"], crps / table["n"], atol=4 * 0.09 / 8000**0.5)
    low, high = truth.interval(0.9)
    assert found.coverage[0.9] == pytest.approx(table["pos"].between(low, high).mean(), abs=2 / 60)


def test_only_closed_bounds_can_cover_a_site_without_cases(made, pretend):
    pretend(lambda model: made.fit(model, spread=0, intercept=-9))
    model = dm.village_logit(made.survey(made.table().assign(pos=0)), field=None, nugget=False)
    assert (dm.validate(model, seed=0).coverage == 1).all()
    assert (dm.validate(model, seed=0, strict=True).coverage == 0).all()


def test_people_are_scored_by_village_with_one_nugget_and_their_own_tests(made, pretend):
    people = made.table(10).loc[np.repeat(range(10), 6)].reset_index(drop=True)
    people = people.assign(pos=np.resize([1, 1, 1, 0, 1, 0], 60), se=np.resize([0.9, 0.6], 60))
    survey = dm.PointSurvey(people, positive="pos", x="lon", y="lat")
    pretend(lambda model: made.fit(model, spread=0))
    model = dm.village_logit(survey, field=None, nugget=True, sensitivity="se")
    rows = dm.validate(model, seed=0).predictions

    def density(u):
        p = expit(-1 + 1.87**0.5 * u) * people["se"][:6]
        return stats.bernoulli.pmf(people["pos"][:6], p).prod() * stats.norm.pdf(u)

    assert rows[["cases", "exposure"]].to_numpy().tolist() == [[4, 6], [4, 6]]
    np.testing.assert_allclose(rows["log_score"], np.log(integrate.quad(density, -9, 9)[0]), 1e-3)


def test_nothing_held_out_reaches_the_knots_priors_or_transforms(made, pretend):
    models = pretend(lambda model: made.fit(model, 20))
    table = pd.concat([made.table(), made.table()], ignore_index=True)  # two surveys a site

    def held(rows):
        model = dm.subset_gp(made.survey(rows), "scale(z)", field=dm.Knots(12), paper=True)
        return dm.validate(model, seed=3).predictions.index

    out = held(table)
    assert len(out) == 16 and set(out % 40) == set(out[:8])
    altered = table.copy()
    altered.loc[out, ["pos", "z"]] = [50, 1.5]
    assert held(altered).equals(out)

    first, second = models
    assert len(first.data) == 64
    np.testing.assert_array_equal(field_of(first).support.xy, field_of(second).support.xy)
    rows = made.survey(table).rows
    np.testing.assert_array_equal(*(m.total.locate(rows)[1] for m in models))
    rest = dm.subset_gp(made.survey(table.drop(out)), "z", field=dm.Knots(12), paper=True)
    assert first.priors == rest.priors


def test_blocks_are_held_out_whole(made):
    centres = made.table(6).assign(lon=[2, 3, 4] * 2, lat=[9] * 3 + [10] * 3)
    table = centres.loc[np.repeat(range(6), 10)].reset_index(drop=True)
    table["lon"] += np.linspace(0, 0.01, 60)
    survey = made.survey(table)
    parts = held_out(survey, 0.2, 3, 70, np.random.default_rng(0))
    assert sorted(np.concatenate(parts)) == list(range(60))
    for part in parts:
        assert len(part) == 20
        assert len(np.unique(survey.sites.xy[part].round(), axis=0)) == 2


def test_held_out_areas_use_their_own_populations(made, pretend):
    graph = dm.Neighbours.from_polygons(made.districts(), id="id")
    table = pd.MultiIndex.from_product([graph.ids, [1, 2]], names=["id", "year"]).to_frame(False)
    table["n"] = np.resize([100, 10_000], 32)
    table["cases"] = table["n"] // 10 + np.arange(32)
    counts = dm.AreaCounts(table, graph, area="id", time="year", cases="cases", population="n")
    risk = np.broadcast_to(np.linspace(0.08, 0.12, 32).reshape(16, 2), (2000, 16, 2))
    draws = {"interaction": (("area", "time"), np.log(risk)), "intercept": ((), np.zeros(2000))}
    draws["interaction_sd"] = (), np.ones(2000)
    models = pretend(lambda model: made.from_draws(model, draws, area=graph.ids, time=[1, 2]))
    rows = dm.validate(
        dm.areal(counts, spatial=None, trend=None, interaction="I"), folds=4, block_km=50, seed=0
    ).predictions

    assert [model.data.observed.sum() for model in models] == [24] * 4
    expected = stats.poisson.logpmf(table["cases"], table["n"] * risk[0].ravel())
    np.testing.assert_allclose(rows["log_score"], expected)
    np.testing.assert_allclose(rows["mean"], risk[0].ravel(), atol=4 * 0.035 / 2000**0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holdout": 20}, "holdout"),
        ({"holdout": 0.2, "folds": 5}, "not both"),
        ({"folds": 1}, "folds"),
        ({"folds": 41}, "only 40 locations"),
        ({"block_km": 5000}, "smaller block_km"),
        ({"levels": [95]}, "level"),
    ],
)
def test_bad_splits(flat_model, options, message):
    with pytest.raises(dm.DataError, match=message):
        dm.validate(flat_model, **options)


@pytest.mark.slow
def test_the_true_model_is_calibrated_and_beats_no_field():
    survey = dm.datasets.simulate_villages(250, examined=200, nugget_variance=0.2, seed=1).data
    spatial, plain = (
        dm.validate(model, folds=3, method="laplace", seed=1)
        for model in (
            dm.village_logit(survey, "elevation + evi", nugget=True, priors="pc"),
            dm.village_logit(survey, "elevation + evi", field=None, nugget=False),
        )
    )
    assert spatial.coverage[0.95] == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / 250) ** 0.5)
    assert plain.coverage[0.95] < 0.7
    assert spatial.crps < plain.crps and spatial.log_score > plain.log_score
