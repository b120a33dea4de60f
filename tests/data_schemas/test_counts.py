import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

import diseasemap as dm

GRAPH = dm.Neighbours.from_edges([("01001", "01002"), ("01002", "02001")])


@pytest.fixture
def table():
    return pd.DataFrame(
        {
            "code": ["01001"] * 3 + ["01002"] * 3,
            "year": [2001, 2002, 2004] * 2,
            "tb": [1, 2, 3, 4, 5, 6],
            "people": [100, 110, 120, 200, 210, 220],
            "urban": [0.5] * 3 + [0.1] * 3,
            "rain": [1.0, 2, 3, 4, 5, 6],
        }
    )


def counts(table, graph=GRAPH, **options):
    names = {"area": "code", "cases": "tb", "population": "people", "time": "year"}
    return dm.AreaCounts(table, graph, **names | options)


@pytest.mark.parametrize("seed", range(3))
def test_cells_join_on_labels_and_gaps_are_kept(table, seed):
    data = counts(table.sample(frac=1, random_state=seed))
    assert data.times.tolist() == [2001, 2002, 2003, 2004]
    assert_array_equal(data.cases[..., 0], [[1, 2, nan, 3], [4, 5, nan, 6], [nan] * 4])
    assert_array_equal(data.observed, ~np.isnan(data.cases))
    assert data.exposure[1, 3, 0] == 220 and data.time_axis.labels(4, 6).tolist() == [2005, 2006]


@pytest.mark.parametrize("spell", [int, float, "{} ".format, lambda code: f"{float(code)}"])
def test_ids_that_a_spreadsheet_rewrote_are_matched_with_a_note(table, spell):
    data = counts(table.assign(code=table.code.map(spell)))
    assert_array_equal(data.cases, counts(table).cases)
    assert "Matched 2 ids" in data.notes[0]


def test_unmatched_and_ambiguous_ids_are_errors(table):
    with pytest.raises(dm.DataError, match=r"'01020' may be '01002'.*nothing matched: '01002'"):
        counts(table.replace("01002", "01020"))
    with pytest.raises(dm.DataError, match="1 may be '01' or '1'"):
        counts(table[:1].assign(code=1), dm.Neighbours.from_edges([], ids=["01", "1"]))


def test_namibia_is_an_area(write):
    path = write("code,tb,people\nNA,3,100\nZA,NA,NA\n")
    data = counts(path, dm.Neighbours.from_edges([("NA", "ZA")]), time=None)
    assert_array_equal(data.cases.ravel(), [3, nan])


def test_a_repeat_is_named(table):
    with pytest.raises(dm.DataError, match=r"rows 0, 1 .*'01001 in 2001'"):
        counts(table.assign(year=[2001, 2001, 2004, 2001, 2002, 2004]))
    with pytest.raises(dm.DataError, match=r"'01001', '01002'.*time="):
        counts(table, time=None)


@pytest.mark.parametrize(
    ("tb", "people", "cause"),
    [
        (3, 0, "has cases but 'people' is 0"),
        (3, None, "'people' is blank"),
        (-3, 9, "negative"),
        (3, -9, "negative"),
        (2.5, 9, "not a whole number"),
        ("*", 9, "not a count"),
        ("<0", 9, "not a count"),
        ("9-2", 9, "not a count"),
    ],
)
def test_bad_counts_are_refused_or_dropped(tb, people, cause, table, write):
    table = table.astype(object)
    table.loc[4, ["tb", "people"]] = tb, people
    path = write(table.to_csv(index=False))
    with pytest.raises(dm.DataError, match=f"{cause}.* row 6 of table.csv"):
        counts(path)
    with pytest.warns(dm.DataWarning, match="Left out 1 row"):
        data = counts(path, invalid="drop")
    assert data.dropped["row"].tolist() == [6] and data.observed.sum() == 5


def test_more_cases_than_people_is_a_warning(table):
    with pytest.warns(dm.DataWarning, match="greater than 'people' in row 0"):
        counts(table.assign(tb=[101, 2, 3, 4, 5, 6]))


def test_blank_and_suppressed_counts(table):
    table = table.assign(tb=["<5", "≤ 5", "1-4", None, "0", "<5"], people=[9, 9, 9, 9, 0, 2])
    data = counts(table)
    assert_array_equal(data.lower[:2, [0, 1, 3]].ravel(), [0, 0, 1, nan, nan, 0])
    assert_array_equal(data.cases[:2, [0, 1, 3]].ravel(), [4, 5, 4, nan, nan, 2])
    assert_array_equal(data.censored, data.observed)
    # Beside a zero that is shown, "<5" cannot be one, unless its range says so.
    shown = counts(table.assign(people=9).replace("≤ 5", "0-5"), absent="missing")
    assert_array_equal(shown.lower[:2, [0, 1, 3]].ravel(), [1, 0, 1, nan, 0, 1])


def test_two_diseases(table):
    both = {"cases": {"tb": "tb", "worms": "rain"}, "population": None}
    data = counts(table, **both, expected={"worms": "urban", "tb": "people"})
    assert (data.diseases, data.exposure_kind) == (("tb", "worms"), "expected")
    assert data.exposure[0, 0].tolist() == [100, 0.5]
    with pytest.raises(dm.DataError, match="same names"):
        counts(table, **both, expected={"tb": "people"})


def test_only_covariates_that_cannot_vary_are_carried(table):
    pair = dm.Neighbours.from_edges([("01001", "01002")])
    data = counts(table, pair)
    assert data.covariates(["urban"])["urban"].tolist() == [0.5] * 4 + [0.1] * 4
    later = data.covariates(["urban", "year"], times=[2005])
    assert later.to_numpy().tolist() == [[0.5, 2005], [0.1, 2005]]
    with pytest.raises(dm.DataError, match=r"'01001 in 2003', '01002 in 2003'.*blank counts"):
        data.covariates(["rain"])
    with pytest.raises(dm.DataError, match="'02001 in 2001'"):
        counts(table).covariates(["urban"])
    with pytest.raises(dm.DataError, match="'urban' is missing in row 1"):
        counts(table.assign(urban=table.urban.drop(1)), pair).covariates(["urban"])
    national = counts(table[table.year < 2004].assign(price=[7, 8, 7, 8]))
    assert national.covariates(["price"])["price"].tolist() == [7, 8] * 3


def test_hidden_cells_survive_pickle_and_state(table):
    data = counts(table.assign(tb=["<5", 2, 3, 4, 5, 6]))
    data = pickle.loads(pickle.dumps(data.without(data.cases.ravel() == 5)))
    state = data.state()
    plain = {k: v if hasattr(v, "shape") else json.loads(json.dumps(v)) for k, v in state.items()}
    back = dm.AreaCounts.from_state(plain)
    assert (back.observed.sum(), back.censored.sum(), back.exposure[1, 1, 0]) == (5, 1, 210)
    assert repr(back) == repr(data) and back.time_axis.labels(4, 5).tolist() == [2005]


MONTHS = ["2019-11", "2019-12", "2020-01", "2020-02"]
DAYS = ["2019-12-30", "2019-12-31", "2020-01-01", "2020-01-02"]
QUARTERS = ["2019Q3", "2019Q4", "2020Q1", "2020Q2"]
WEEKS = ["2020-W52", "2020-W53", "2021-W01", "2021-W02"]


@pytest.mark.parametrize(
    ("given", "axis"),
    [
        (["8", "9", "11"], [8, 9, 10, 11]),
        ([1990.0, 1995.0, 2005.0], [1990, 1995, 2000, 2005]),
        (["2001-07-01", "2002-07-01", "2004-07-01"], [2001, 2002, 2003, 2004]),
        (["Nov 2019", "December 2019", "févr. 2020"], MONTHS),
        (["Nov-19", "Dec-19", "Feb-20"], MONTHS),
        (["11/2019", "12/2019", "2/2020"], MONTHS),
        (["2019M11", "2019M12", "2020M02"], MONTHS),
        ([201911, 201912, 202002], MONTHS),
        ([43770, 43800, 43862], MONTHS),
        (pd.to_datetime(["2019-11-30", "2019-12-31", "2020-02-29"]), MONTHS),
        (pd.PeriodIndex(["2019-11", "2019-12", "2020-02"], freq="M"), MONTHS),
        (["30/12/2019", "31/12/2019", "2/1/2020"], DAYS),
        (["12/30/19", "12/31/19", "1/2/20"], DAYS),
        (["30-Dec-2019", "December 31, 2019", "2020-01-02T08:00:00"], DAYS),
        (["Q3 2019", "2019-Q4", "2020 T2"], QUARTERS),
        (["2020W52", "2020-W53", "week 2 2021"], WEEKS),
        (["2009/10", "2010/11", "2012/13"], ["2009-2010", "2010-2011", "2011-2012", "2012-2013"]),
        (["2001 - 2002", "2003-2004", "2007-2008"], [f"{y}-{y + 1}" for y in range(2001, 2009, 2)]),
        (["Round 8", "round 9", "Round 11"], [f"round {k}" for k in range(8, 12)]),
        (["March", "April", "June"], ["Mar", "Apr", "May", "Jun"]),
        (pd.Categorical(list("zyw"), list("zyxw"), ordered=True), list("zyxw")),
    ],
)
def test_times_sort_in_time_order_with_their_gap(given, axis, table):
    data = counts(table[:3].assign(year=given)[::-1])
    assert data.times.tolist() == axis
    assert_array_equal(data.cases[0, :, 0], [1, 2, nan, 3])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (["01/02/2020", "01/03/2020", "01/04/2020"], "ambiguous"),
        (["2001", "2002", "before"], "'before' cannot be read"),
        ([2001, 2002, 20003], "mistyped"),
        ([2001, 2001.5, 2002], "2001.5 cannot be read"),
        (["2001-2005", "2006-2010", "2011-2016"], "different kinds or lengths"),
    ],
)
def test_times_that_cannot_be_ordered_are_refused(given, cause, table):
    with pytest.raises(dm.DataError, match=cause):
        counts(table[:3].assign(year=given))


def test_dates_that_are_regular_one_way_only_are_read_that_way(table):
    with pytest.warns(dm.DataWarning, match="day first"):
        data = counts(table[:3].assign(year=["01/11/2019", "01/12/2019", "01/02/2020"]))
    assert data.times.tolist() == MONTHS


def test_a_population_whose_thousands_became_decimals_is_a_warning(write):
    with pytest.warns(dm.DataWarning, match=r"such as 15\.200"):
        counts(write("code\ttb\tpeople\n01001\t3\t15.200\n01002\t4\t8.731\n"), time=None)


def test_every_warning_while_reading_is_kept_once_as_a_note():
    times, graph = ["2019-1", "2019-2", "2020-1", "2020-2"], dm.Neighbours.from_edges([("A", "B")])
    table = pd.DataFrame({"code": "A", "when": times, "tb": [3, 1000, 2, 1], "people": 900})
    with pytest.warns(dm.DataWarning) as given:
        found = dm.AreaCounts(
            table, graph, area="code", cases="tb", population="people", time="when"
        )
    messages = [str(each.message) for each in given]
    assert len(messages) == 2
    assert "is read as half-years" in messages[0]
    assert [found.notes.count(message) for message in messages] == [1, 1]
