"""Predictive counts, their thresholds, totals over areas, and backtests."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import toeplitz

import diseasemap as dm
from diseasemap.prediction.validation import forecasts, scoring
from diseasemap.prediction.validation.refits import refit_each
from tests import small
from tests.compositions import monthly, months

t = dm.terms
pytestmark = pytest.mark.filterwarnings("ignore::diseasemap.FitWarning")
ROWS = months()
LATEST = ROWS.people.to_numpy()[29::30]


@pytest.fixture(scope="module")
def known():
    """Rates that are known exactly, so that counts are Poisson."""
    model = dm.compose(
        monthly(),
        t.IID(),
        t.Season(),
        family="poisson",
        priors={"intercept": dm.priors.Normal(-4, sd=1)},
    )
    point, fit = small.repeated(model, 2000)
    return fit, point["risk"]


def test_a_forecast_has_the_familys_counts_for_the_latest_or_the_given_population(known):
    fit, risk = known
    later = pd.DataFrame({"area": small.AREAS, "time": "2004-04", "people": 3 * LATEST})
    for table, people in [(None, LATEST), (later[::-1], 3 * LATEST)]:
        forecast = dm.predict(fit, table, ahead=1, case_threshold=20, seed=1).squeeze()
        counts = stats.poisson(people * risk[:, 6])  # April
        np.testing.assert_allclose(forecast["cases"], counts.mean())
        assert (counts.cdf(forecast["cases_upper"]) > 0.96).all()
        assert (counts.cdf(forecast["cases_upper"] - 1) < 0.99).all()
        np.testing.assert_allclose(forecast["case_exceedance"], counts.sf(20), atol=2 / 2000**0.5)


def test_a_hubs_table_has_the_quantiles_of_each_areas_counts(known):
    fit, risk = known
    table = dm.forecast_quantiles(fit, ahead=2, seed=1)
    tasks = ["reference_date", "target", "horizon", "target_end_date", "location"]
    assert list(table) == [*tasks, "output_type", "output_type_id", "value"]
    assert len(table) == 8 * 2 * 23 and set(table.reference_date) == {"2004-03-31"}
    assert set(table.target) == {"cases"} and set(table.output_type) == {"quantile"}
    may = table.query("horizon == 2")
    assert set(may.target_end_date) == {"2004-05-31"}
    counts = stats.poisson(pd.Series(LATEST * risk[:, 7], small.AREAS)[may.location])
    level = may["output_type_id"]
    error = 4 * np.sqrt(level * (1 - level) / 2000)
    assert (counts.cdf(may.value) > level - error).all()
    assert (counts.cdf(may.value - 1) < level + error).all()


def test_new_rows_give_their_year_and_month_as_the_fitted_ones_did():
    columns = {"area": "area", "cases": "cases", "population": "people"}
    counts = dm.AreaCounts(ROWS, small.graph(), time=["year", "month"], **columns)
    model = dm.compose(counts, dm.terms.IID(), family="poisson")
    fit = small.repeated(model, 20)[1]
    later = pd.DataFrame({"area": small.AREAS, "year": 2004, "month": 4, "people": range(1, 9)})
    limits = later[["area", "year", "month"]].assign(threshold=range(8))
    forecast = dm.predict(fit, later[::-1], ahead=1, case_threshold=limits, seed=1).squeeze()
    assert forecast["exposure"].values.tolist() == [*range(1, 9)]
    assert forecast["case_threshold"].values.tolist() == [*range(8)]
    assert set(dm.predict(fit, later, seed=1)["time"].values) == {"2004-04"}


def test_thresholds_are_joined_on_areas_and_on_times_or_months(known):
    table = ROWS.query("year == 2003").assign(threshold=lambda r: r.index)[::-1]
    expected = 30 * np.arange(8)[:, None] + [18, 19]
    for given in (
        table[["area", "month", "threshold"]],
        table.assign(time=table.time.str.replace("2003", "2004")),
    ):
        found = dm.predict(known[0], ahead=2, case_threshold=given, draws=2)["case_threshold"]
        np.testing.assert_array_equal(found, expected)
    with pytest.raises(dm.DataError, match="none, or several, for every area in 2004-04"):
        dm.predict(known[0], ahead=1, case_threshold=table)


def test_an_endemic_channel_is_a_quantile_of_the_five_years_before(known):
    quarters = pd.period_range("2001Q2", periods=30, freq="Q")
    rows = ROWS.assign(time=np.tile(quarters.astype(str), 8))
    fit = small.repeated(dm.compose(monthly(rows)), 2)[1]
    past = rows[rows.time.str.match("200[3-7]Q4")].groupby("area").cases.quantile(0.75)
    found = dm.predict(fit, ahead=1, channel=0.75)["case_threshold"].sel(time="2008Q4")
    np.testing.assert_allclose(found, past)
    with pytest.raises(dm.DataError, match="3 earlier years"):
        dm.predict(known[0], ahead=1, channel=0.75)


def test_totals_weigh_areas_by_their_people_and_add_their_counts(known):
    fit, risk = known
    rows = ROWS.assign(mean=risk.ravel() * ROWS.people)
    sums = rows.groupby(["region", "time"])[["mean", "people", "cases"]].sum()
    totals = dm.aggregate(fit, regions="region", seed=1)
    assert totals.index.equals(sums.index)
    np.testing.assert_allclose(totals["mean"], sums["mean"] / sums.people)
    np.testing.assert_allclose(totals[["cases", "observed"]], sums[["mean", "cases"]])
    assert (stats.poisson(sums["mean"]).cdf(totals["cases_upper"] - 1) < 0.99).all()
    assert (stats.poisson(sums["mean"]).cdf(totals["cases_upper"]) > 0.96).all()
    mapping = ROWS.set_index("area").region[::-1]
    pd.testing.assert_frame_equal(dm.aggregate(fit, regions=mapping, seed=1), totals)
    with pytest.raises(dm.DataError, match="no region, or several, for the areas 'h'"):
        dm.aggregate(fit, regions=mapping.drop("h"))


@pytest.mark.parametrize("kind", ["int64", "float64", "Int64", "category", "bool"])
def test_regions_may_be_named_by_codes_of_any_type(kind):
    rows = ROWS.assign(code=(ROWS.area > "c").astype(kind))
    fit = small.repeated(dm.compose(monthly(rows)), 2)[1]
    expected = rows.groupby(["code", "time"]).cases.sum()
    for regions in ("code", rows.set_index("area").code):
        assert dm.aggregate(fit, regions=regions)["observed"].to_dict() == expected.to_dict()


def test_a_forecast_total_keeps_what_the_areas_share():
    point, fit = small.repeated(dm.areal(monthly(), trend="rw1"), 2000)
    total = dm.aggregate(fit, ahead=4, seed=1)
    assert list(total.index) == ["2004-04", "2004-05", "2004-06", "2004-07"]
    spread = np.log(total["upper"] / total["lower"]) / (2 * 1.96 * point["time_sd"])
    np.testing.assert_allclose(spread, np.sqrt([1, 2, 3, 4]), rtol=0.1)


def test_totals_with_no_time_leave_out_an_area_with_no_people_and_say_so():
    rows = ROWS.query("time == '2002-01' and area != 'h'")
    counts = dm.AreaCounts(rows, small.graph(), area="area", cases="cases", population="people")
    with pytest.warns(dm.DataWarning, match="leave out 'h'"):
        total = dm.aggregate(small.repeated(dm.areal(counts), 4)[1]).loc["all"]
    assert (total["exposure"], total["observed"]) == (rows.people.sum(), rows.cases.sum())


def test_the_scores_follow_their_definitions():
    counts, cases = np.random.default_rng(0).poisson([2, 30, 30], (300, 3)), np.array([0, 28, 70])
    scores = scoring.Scoring(None, {}, (), False)(cases, counts.T, np.zeros((3, 1)))
    pairs = np.abs(counts[:, None] - counts).sum(axis=(0, 1)) / (300 * 299)
    np.testing.assert_allclose(scores["crps"], np.abs(counts - cases).mean(axis=0) - pairs / 2)
    total = np.abs(cases - scores["median"]) / 2  # Bracher et al. (2021), equation 1
    for k in range(11):
        ends = scoring.QUANTILES[[k, -1 - k]]
        (low, high), alpha = np.quantile(counts, ends, 0, method="inverted_cdf"), 2 * ends[0]
        total += alpha / 2 * (high - low) + np.abs(cases - np.clip(cases, low, high))
    np.testing.assert_allclose(scores["wis"], total / 11.5)
    assert scores["inside_0.95"].tolist() == [True, True, False]


def test_nothing_after_an_origin_changes_its_forecast():
    def backtest(change):
        rows = pd.concat([ROWS.assign(sex="f"), ROWS.assign(sex="m", people=ROWS.cases + 900)])
        later = rows.time > "2003-11"
        for name, factor in {"cases": 1 + (rows.sex == "m"), "people": 3, "rain": 5}.items():
            rows[name] = np.where(later & change, (rows[name] + 1) * factor, rows[name])
        terms = t.Linear("scale(rain) + s(lag(rain, 2), k=4)"), t.Offset("lag(expected, 3) / 99")
        model = dm.compose(monthly(rows, strata="sex"), *terms)
        with pytest.warns(dm.DataWarning, match=r"'lag\(rain, 2\)', 'rain' were unknown"):
            return dm.validate(
                model,
                ahead=3,
                origins=["Oct 2003", "Nov 2003"],
                method="laplace",
                draws=100,
                seed=1,
                progress=False,
            )

    first, second = backtest(False), backtest(True)
    pd.testing.assert_frame_equal(first.quantiles, second.quantiles, check_exact=True)
    assert list(first.quantiles) == ["area", "origin", "horizon", "time", "quantile", "value"]
    assert first.predictions["mean"].equals(second.predictions["mean"])
    before, after = (each.predictions.xs("2003-11", level="origin") for each in (first, second))
    assert after["crps"].mean() > 2 * before["crps"].mean()


def test_a_refit_starts_from_an_earlier_fit_and_never_a_later_one():
    starts = list(refit_each(lambda _, task: task[::-1], range(12), None, None))
    assert starts == [None, *[0] * 8, *[8] * 3]


def test_a_backtest_rolls_its_origins_and_is_judged_against_last_year(monkeypatch):
    seen = []

    def made_up(start, model, seed, options):
        seen.append((start, origin := model.data.time_axis.labels()[-1]))
        return small.repeated(model, 50)[1], origin

    monkeypatch.setattr(forecasts, "refit", made_up)
    model = dm.compose(monthly(ROWS.drop(index=[29, 45]), absent="missing"))
    result = dm.validate(model, ahead=3, origins=2, seed=1)
    assert seen == [(None, "2003-11"), ("2003-11", "2003-12")]
    assert result.by_horizon.forecasts.tolist() == [16, 16, 15]
    cases = ROWS.drop(index=45).set_index(["area", "time"]).cases
    rows = result.predictions.reset_index()
    earlier = (pd.PeriodIndex(rows.time, freq="M") - 12).astype(str)
    naive = np.abs(
        cases.reindex(zip(rows.area, rows.time, strict=True)).to_numpy()
        - cases.reindex(zip(rows.area, earlier, strict=True)).to_numpy()
    )
    assert result.skill == pytest.approx(1 - rows.crps[naive >= 0].sum() / np.nansum(naive))
    assert list(dm.plot.backtest(result)[0].lines[0].get_ydata()) == list(result.by_horizon.skill)
    plt.close("all")
    for options, message in [
        ({"origins": 2}, "needs ahead="),
        ({"ahead": 3, "origins": 27}, "at most 26"),
        ({"ahead": 3, "origins": ["2004-01"]}, "2004-01"),
    ]:
        with pytest.raises(dm.DataError, match=message):
            dm.validate(model, **options)


def test_outbreaks_have_the_exact_leave_one_out_probabilities():
    rng, rows = np.random.default_rng(3), ROWS.assign(people=1000)
    y = rng.poisson(10, 240) + 17 * (np.arange(240) == 35)
    model = dm.compose(
        monthly(rows.assign(cases=y)), family="poisson", priors={"intercept": dm.priors.Flat()}
    )
    # With a flat prior the mean's posterior is a gamma, and a left-out count a negative binomial.
    means = stats.gamma(y.sum(), scale=1 / 240).ppf((rng.permutation(1000) + 0.5) / 1000)
    fit = small.fit_of(model, [{"intercept": np.log(mean / 1000)} for mean in means])
    exact = stats.nbinom(y.sum() - y, 239 / 240)
    table = dm.outbreaks(fit, false_alarms=1).sort_index()
    np.testing.assert_allclose(table["probability"], exact.sf(y - 1), rtol=0.02)
    np.testing.assert_allclose(table["predicted"], exact.mean(), rtol=1e-3)
    found = dm.outbreaks(fit, false_alarms=0.05)
    assert list(found.index) == [("b", "2002-03")] and found["reliable"].all()
    assert found["false_alarms"].item() == pytest.approx(240 * exact.sf(y - 1)[35], rel=0.02)


def test_an_outbreak_is_found_though_its_count_has_an_effect_of_its_own():
    rng, rows = np.random.default_rng(3), ROWS.assign(people=1000)
    y = rng.poisson(200 * np.exp(rng.normal(0, 0.3, 240)))
    y[35] = 200 * np.exp(5 * 0.3)
    noise = dm.terms.Interaction(dm.terms.IID(), dm.terms.IID())
    model = dm.compose(monthly(rows.assign(cases=y)), noise, family="poisson")
    fit = dm.fit(model, method="laplace", seed=1, cores=1, progress=False)
    table = dm.outbreaks(fit, false_alarms=1)
    assert table.index[0] == ("b", "2002-03") and (table["false_alarms"] < 0.01).sum() == 1
    # Left out, a log count is nearly normal, with the mean and the sd of the others.
    logs = np.log(table["cases"])
    exact = stats.norm.sf(logs, logs[1:].mean(), logs[1:].std())
    np.testing.assert_allclose(table["probability"], exact, atol=0.05)


def test_the_pictures_draw_the_counts_the_forecast_and_the_risk(known):
    fit, risk = known
    forecast = dm.predict(fit, ahead=2, case_threshold=9, draws=50, seed=1)
    _, observed, ahead, threshold = dm.plot.series(fit, forecast, areas="b", last=5).lines
    np.testing.assert_array_equal(observed.get_ydata(), ROWS.cases[55:60])
    np.testing.assert_array_equal(ahead.get_data(), [[5, 6], forecast["cases_median"][1]])
    assert list(threshold.get_ydata()) == [9, 9]
    ax = dm.plot.heatmap(fit)
    top = small.AREAS.index(ax.get_yticklabels()[0].get_text())
    np.testing.assert_allclose(ax.images[0].get_array()[0], risk[top])
    plt.close("all")


@pytest.mark.slow
def test_forecast_intervals_cover_at_their_nominal_rate():
    """Each area has its own epidemics, so its forecasts are nearly independent of the others'."""
    rng, areas, times = (
        np.random.default_rng(0),
        200,
        pd.period_range("2020Q2", periods=11, freq="Q"),
    )
    epidemics = rng.multivariate_normal(np.zeros(11), 0.25 * toeplitz(0.7 ** np.arange(11)), areas)
    mean = 200 * np.exp(0.6 * np.cos(np.array(times.quarter) * np.pi / 2) + epidemics)
    rows = pd.DataFrame({"area": np.repeat(range(areas), 11), "cases": rng.poisson(mean).ravel()})
    rows = rows.assign(time=np.tile(times.astype(str), areas), people=1e5)
    graph = dm.Neighbours.from_edges([(k, k + 1) for k in range(areas - 1)])
    counts = dm.AreaCounts(
        rows, graph, area="area", cases="cases", population="people", time="time"
    )
    model = dm.compose(counts, t.Season(), t.Interaction(t.IID(), t.AR1()))
    result = dm.validate(model, ahead=3, origins=1, method="laplace", seed=1, progress=False)
    levels = result.coverage.index.to_numpy()
    assert (abs(result.coverage - levels) < 3 * np.sqrt(levels * (1 - levels) / areas)).all()


@pytest.mark.slow
def test_a_refit_that_starts_from_another_forecasts_as_one_that_does_not():
    model = dm.compose(monthly(), t.Season(), t.IID(), t.AR1())
    warm, cold = (
        dm.validate(
            model, ahead=3, origins=origins, method="laplace", seed=1, progress=False
        ).predictions.xs("2003-12", level="origin")
        for origins in (["2003-03", "2003-12"], ["2003-12"])
    )
    sd = (cold["upper"] - cold["lower"]) / 3.92
    error = sd * np.sqrt(2 / 100)  # each fit rests on 100 effective points or more
    assert (abs(warm["mean"] - cold["mean"]) < 3 * error).all()
    assert not warm["mean"].equals(cold["mean"])
