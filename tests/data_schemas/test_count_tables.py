"""Tallies, rows by disease, other units, open ranges and fractions. Every table is simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import diseasemap as dm
from tests import small

IDS = [f"a{k:02}" for k in range(60)]
GRAPH = dm.Neighbours.from_edges([], ids=IDS)


def simulated(mean, years=1, spread=0.5, seed=0):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([IDS, range(2001, 2001 + years)], names=["code", "year"])
    people = np.repeat(np.round(50_000 * rng.lognormal(0, spread, 60)), years)
    cases = rng.poisson(people * mean / 50_000)
    return pd.DataFrame({"people": people, "deaths": cases}, index).reset_index()


def counts(table, **options):
    names = {"area": "code", "cases": "deaths", "population": "people", "time": "year"}
    return dm.AreaCounts(table, GRAPH, **names | options)


@pytest.mark.parametrize("years", [1, 2, 8])
@pytest.mark.parametrize("mean", [0.3, 1, 3])
def test_a_tally_is_refused_until_its_absent_rows_are_explained(mean, years):
    table = simulated(mean, years)
    tally = table[table.deaths > 0]
    with pytest.raises(dm.DataError, match=r'absent="missing".*absent="zero"'):
        counts(tally)
    assert counts(tally, absent="missing").observed.sum() == len(tally)


def test_a_tally_with_suppressed_counts_or_quiet_weeks_is_refused():
    tally = simulated(2, 4).query("deaths > 0")
    tally = tally.assign(deaths=tally.deaths.astype(object).mask(tally.deaths < 5, "<5"))
    with pytest.raises(dm.DataError, match="absent="):
        counts(tally)
    found = counts(tally, absent="zero")
    assert set(found.lower[found.censored]) == {1}
    weeks = {"code": "a00", "year": [1, 2, 5, 6, 7], "deaths": [1, 1, 2, 30, 9], "people": 900}
    with pytest.raises(dm.DataError, match="'a00 in 3'"):
        counts(weeks)


@pytest.mark.parametrize(("mean", "years"), [(0.5, 1), (0.5, 5), (40, 1), (40, 5)])
def test_areas_and_years_that_just_lack_data_need_no_option(mean, years):
    table = simulated(mean, years).query("code > 'a09' and year != 2003").iloc[:-1]
    assert counts(table).observed.sum() == len(table)


@pytest.fixture
def causes():
    parts = {"lung": simulated(20, 3), "bowel": simulated(8, 3), "ALL": simulated(0.7, 3)}
    table = pd.concat(parts, names=["cause"]).reset_index("cause").reset_index(drop=True)
    return table.assign(urban=table.people / 1e5, rate=table.deaths / table.people)


def cube(table, column="deaths"):
    return table.pivot(index=["code", "year"], columns="cause")[column].to_numpy().reshape(60, 3, 3)


def test_a_row_for_each_disease_equals_a_column_for_each(causes):
    found = counts(causes.sample(frac=1, random_state=0), disease="cause")
    assert found.diseases == ("ALL", "bowel", "lung")
    assert_array_equal(found.cases, cube(causes))
    assert_array_equal(found.exposure, cube(causes, "people"))
    assert_array_equal(found.covariates(["urban"])["urban"], cube(causes, "urban")[..., 0].ravel())
    with pytest.raises(dm.DataError, match="differs among the strata or diseases"):
        found.covariates(["rate"])
    model = dm.compose(found, dm.terms.IID(), family="poisson")
    assert model.data.outcome.quantity.words.cases == "deaths"
    assert repr(dm.AreaCounts.from_state(found.state())) == repr(found)
    own = counts(causes, disease="cause", population=None, expected="urban")
    assert_array_equal(own.exposure, cube(causes, "urban"))


def test_a_fit_to_rows_by_disease_saves_and_forecasts(causes, tmp_path):
    model = dm.compose(counts(causes, disease="cause"), dm.terms.IID(), family="poisson")
    small.repeated(model, 4)[1].save(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="ignore", category=dm.FitWarning):
        hub = dm.forecast_quantiles(back := dm.load(tmp_path / "fit.nc"), ahead=1, seed=1)
    assert_array_equal(back.model.data.cases, cube(causes))
    assert set(hub.target) == set(causes.cause) and set(hub.target_end_date) == {"2004-12-31"}


def test_rows_by_disease_with_totals_repeats_and_absent_zeros(causes):
    whole = causes.groupby(["code", "year", "people"], as_index=False).deaths.sum()
    for label in ["All causes", "Kaikki"]:
        with pytest.warns(dm.DataWarning, match=f"'cause' is '{label}'"):
            found = counts(pd.concat([causes, whole.assign(cause=label)]), disease="cause")
        assert_array_equal(found.cases, cube(causes))
    with pytest.raises(dm.DataError, match="area and time and disease is repeated"):
        counts(pd.concat([causes, causes[:1].assign(cause="Lung. ")]), disease="cause")
    with pytest.raises(dm.DataError, match="disease="):
        counts(causes)
    with pytest.raises(dm.DataError, match='pass absent="zero"'):
        counts(tally := causes[causes.deaths > 0], disease="cause")
    found = counts(tally, disease="cause", absent="zero")
    assert_array_equal([found.cases, found.exposure], [cube(causes), cube(causes, "people")])


def test_rows_by_disease_and_stratum_are_standardised_apart(causes):
    old = causes.assign(age="old", deaths=causes.deaths * 2 + 1, people=causes.people[::-1].values)
    table = pd.concat([causes.assign(age="young"), old], ignore_index=True)
    found = counts(table, disease="cause", strata="age")
    for k, cause in enumerate(found.diseases):
        alone = counts(table[table.cause == cause], strata="age")
        assert_array_equal(found.cases[..., k], alone.cases[..., 0])
        assert_allclose(found.exposure[..., k], alone.exposure[..., 0])


@pytest.mark.parametrize("mean", [3, 300])
@pytest.mark.parametrize(
    ("where", "factor", "named"),
    [
        ("code == 'a07'", 1e-3, "'a07'"),
        ("year == 2003", 1e-3, "'a00 in 2003'"),
        ("year < 2004", 1e-3, "'a00 in 2001'"),
        ("code == 'a07' and year == 2005", 1e-3, "'a07 in 2005'"),
        ("code == 'a07' and year == 2005", 1e3, "'a07 in 2005'"),
    ],
)
def test_a_population_in_another_unit_is_named_and_not_fitted(mean, where, factor, named):
    table = simulated(mean, 5).eval("people = people * 20")
    wrong = table.eval(where).to_numpy()
    table.loc[wrong, "people"] = np.round(table.people[wrong] * factor)
    with pytest.warns(dm.DataWarning, match=f"such as thousands, for {named}"):
        found = counts(table)
    assert_array_equal(found.observed.ravel(), ~wrong)


def test_outbreaks_and_small_denominators_are_not_other_units():
    table = simulated(2, 5, spread=1.5)
    table.loc[table.code == table.code[table.people.idxmax()], "deaths"] *= 1000
    table.loc[3, ["people", "deaths"]] = table.people[3] // 1000, 0
    assert counts(table).observed.all()


def test_a_large_area_in_thousands_that_hides_among_small_ones_is_named():
    table = simulated(20, spread=2)
    table.loc[largest := table.people.idxmax(), "people"] //= 1000
    with pytest.warns(dm.DataWarning, match=f"rate in '{table.code[largest]}' is over 100 times"):
        counts(table)


@pytest.mark.parametrize("text", [">=132", "≥ 132", ">131", "132+", "132 or more", "over 131"])
def test_a_count_with_no_upper_end_has_the_whole_tails_probability(text):
    table = simulated(100, spread=1)
    top = (table.deaths >= 132).to_numpy()
    found = counts(table.assign(deaths=table.deaths.astype(object).mask(top, text)))
    assert_array_equal(found.censored.ravel(), top)
    assert set(found.lower[found.censored]) == {132}
    # Even at four times the true rate, no probability is lost beyond the range's end.
    beyond = stats.poisson(4 * table.people * 100 / 50_000).sf(found.cases.ravel())
    assert beyond[top].max() < 1e-3


def test_the_likelihood_of_counts_with_no_upper_end():
    table = simulated(100)
    top, mean = (table.deaths >= 132).to_numpy(), table.people * 0.0021
    data = counts(table.assign(deaths=table.deaths.astype(object).mask(top, ">=132")))
    fit = small.fit_of(dm.compose(data, family="poisson"), [{"intercept": np.log(0.0021)}] * 2)
    exact = np.where(top, stats.poisson.logsf(131, mean), stats.poisson.logpmf(table.deaths, mean))
    assert_allclose(fit.idata["log_likelihood"]["y"][0, 0], exact, atol=1e-8)


@pytest.mark.parametrize("mean", [0.4, 30])
def test_shared_out_cases_are_rounded_to_keep_their_total(mean):
    table = simulated(1, 5)
    shares = table.people * np.random.default_rng(1).lognormal(0, 0.3, 300) * mean / 50_000
    with pytest.warns(dm.DataWarning, match="fractional"):
        found = counts(table := table.assign(deaths=shares.round(2)))
        shuffled = counts(table.sample(frac=1, random_state=0))
    assert_array_equal(found.cases, shuffled.cases)
    assert abs(found.cases.sum() - table.deaths.sum()) <= 0.5
    assert (abs(found.cases.ravel() - table.deaths) < 1).all()


def test_rates_and_swapped_columns_are_not_taken_for_fractional_counts():
    table = simulated(30)
    rates = table.deaths / table.people
    for wrong in (
        100 * rates,
        (1e5 * rates).round(1),
        100 * rates / rates.sum(),
        table.deaths + 0.5,
    ):
        with pytest.raises(dm.DataError, match="not a whole number"):
            counts(table.assign(deaths=wrong))
    with pytest.raises(dm.DataError, match="not a whole number"):
        counts(table.eval("e = people * 0.000601"), cases="e", population=None, expected="deaths")


def test_a_binomial_takes_a_population_that_was_summed_from_a_raster():
    table = simulated(30)
    model = dm.compose(counts(table.eval("people = people + 0.3")), family="binomial")
    assert_array_equal(model.outcome.exposure, table.people)


def test_new_yorks_shared_out_cases(shared):
    table = pd.read_csv(shared / "data/new_york_leukaemia/tracts.csv")
    graph = dm.Neighbours.from_edges([], ids=table.tract)
    with pytest.warns(dm.DataWarning, match="fractional"):
        found = dm.AreaCounts(table, graph, area="tract", cases="cases", population="population")
    assert found.cases.sum() == 592
