"""Counts at points, local grids, and times on both kinds of point data."""

import numpy as np
import pandas as pd
import pytest

import diseasemap as dm


def table(**changes):
    rows = {"x": [0, 30, 30, 80, 5], "y": [0, 40, 40, 10, 70], "k": [3, 0, 12, 7, 1]}
    rows |= {"nights": [1, 2, 0.5, 3, 1], "n": 20, "year": [2010, 2010, 2013, 2018, 2013]}
    return pd.DataFrame(rows | changes)


def traps(rows, **options):
    return dm.PointCounts(rows, cases="k", exposure="nights", **{"crs": "local"} | options)


def test_a_local_grid_is_in_metres_and_converts_to_no_map():
    found = traps(table())
    assert not found.notes
    assert found.sites.distances()[0, found.site_index[1]] == pytest.approx(0.05)
    with pytest.raises(dm.DataError, match="cannot be converted"):
        found.sites.to_crs("EPSG:4326")
    with pytest.raises(dm.DataError, match="'local'"):
        traps(table(x=[0, 3000, 3000, 800, 5]), crs=None)
    with pytest.raises(dm.DataError, match="look like degrees"):
        traps(table().rename(columns={"x": "lon", "y": "lat"}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nights": [1, 2, 0, 3, 1]}, "has cases but 'nights' is 0"),
        ({"nights": [1, 2, -1, 3, 1]}, "negative"),
        ({"nights": [1, 2, None, 3, 1]}, "blank"),
        ({"k": [3, 0, 1.5, 7, 1]}, "whole"),
        ({"year": [2010, 2010, None, 2018, 2013]}, "'year' is blank"),
    ],
)
def test_a_bad_row_is_named_or_dropped(changes, message):
    with pytest.raises(dm.DataError, match=message):
        traps(table(**changes), time="year")
    with pytest.warns(dm.DataWarning, match="Left out 1 row"):
        kept = traps(table(**changes), time="year", invalid="drop")
    assert kept.table.index.tolist() == [0, 1, 3, 4]
    assert len(kept.dropped) == 1


def test_blank_unset_and_suppressed_counts():
    found = traps(table(k=[None, 0, "1-4", 7, 1], nights=[1, 0, 0.5, 3, 1]))
    rows = found.outcome
    assert (rows.index.tolist(), rows.lower.tolist()) == ([2, 3, 4], [1, 7, 1])
    assert (rows.y.tolist(), rows.exposure.tolist()) == ([4, 7, 1], [0.5, 3, 1])
    assert dm.PointCounts(table(), cases="k", crs="local").exposure.tolist() == [1] * 5


def test_uneven_gaps_are_kept_even_when_a_whole_round_is_held_out():
    survey = dm.PointSurvey(table(), positive="k", examined="n", crs="local", time="year")
    assert survey.times.tolist() == list(range(2010, 2019))
    rest = survey.without(survey.site_index == survey.site_index[3])
    assert rest.times.equals(survey.times)
    assert rest.time_of(rest.rows).tolist() == [0, 0, 3, 3]
    assert survey.take([0, 1, 2]).times.tolist() == [2010, 2011, 2012, 2013]


@pytest.mark.parametrize("kind", [int, float, str, lambda year: f"{year}-01-01"])
def test_rounds_five_years_apart_leave_every_year_open(kind):
    found = traps(table(year=list(map(kind, [2010, 2010, 2015, 2020, 2015]))), time="year")
    assert list(map(str, found.times)) == list(map(str, range(2010, 2021)))
    assert found.rows.indices["time"].tolist() == [0, 0, 5, 10, 5]


def test_the_state_keeps_times_and_a_local_grid():
    found = traps(table(year=["2020-11", "2020-11", "2021-02", "2021-03", "2020-12"]), time="year")
    again = dm.PointCounts.from_state(found.state())
    assert (again.crs, len(again.times)) == (found.crs, 5)
    np.testing.assert_array_equal(again.cases, found.cases)


def test_a_variogram_of_counts_is_of_log_rates():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(0, 9000, (400, 2)), columns=["x", "y"])
    rows["nights"] = rng.integers(1, 50, 400)
    rows["k"] = rng.poisson(rows.nights * np.exp(rng.normal(6, 0.5, 400)))
    assert dm.variogram(traps(rows)).table.semivariance.mean() == pytest.approx(0.25, rel=0.15)


def test_a_surveys_weeks_that_may_cross_a_new_year_are_refused():
    weeks = [49, 50, 51, 52, 1, 2, 3]
    table = pd.DataFrame({"lon": 30 + np.arange(7) / 10, "lat": 1.0, "ill": 3, "n": 20})
    with pytest.raises(dm.DataError, match="new year"):
        dm.PointSurvey(table.assign(week=weeks), positive="ill", examined="n", time="week")
