import contextlib
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import diseasemap as dm
from diseasemap.data_schemas.times import TimeAxis, time_axis
from diseasemap.data_schemas.validation.columns import is_blank


def axis_of(times, name="period"):
    """The axis of times that are given in order, after a check that it reads them the same way."""
    column = pd.Series(times, name=name)[::-1]
    axis, positions = time_axis(column)
    assert axis.positions(column).tolist() == positions.tolist()
    assert axis.positions(axis.labels(0, axis.length + 30).to_series()).tolist() == [
        *range(axis.length + 30)
    ]
    return axis, positions[::-1].tolist()


def ordered(*levels):
    return pd.Categorical(levels, levels, ordered=True)


WINTER = ["October", "November", "December", "January", "February", "March"]


@pytest.mark.parametrize(
    ("times", "first", "steps_a_year"),
    [
        (ordered(*WINTER), "Oct", 12),
        (ordered("nov.", "déc.", "janv."), "Nov", 12),
        (ordered(11, 12, 1, 2), "11", None),
        (ordered("W51", "W52", "W1"), "W51", None),
        (ordered("decline", "maintenance"), "decline", None),
        (pd.Categorical(["Jan", "Feb", "Mar"], ordered=True), "Jan", 12),
        (pd.Categorical(["Round 9", "Round 10", "Round 11"], ordered=True), "round 9", None),
        ([202551, 202552, 202553, 202601], "2025-W51", 52),
        ([202551, 202552, 202601], "2025-W51", 52),
        ([202052, 202053, 202101], "2020-W52", 52),
        (["2014-W52", "2014-W53", "2015-W01"], "2014-W52", 52),
        (["2014-51", "2014-52", "2014-53", "2015-01"], "2014-W51", 52),
        (["Epiweek 52, 2014", "Epiweek 53, 2014", "Epiweek 1, 2015"], "2014-W52", 52),
        (["2023-S09", "2023-S10", "2023-S11"], "2023-W09", 52),
        ([2023.18, 2023.19, 2023.2, 2023.21], "2023-W18", 52),
        ([2022.09, 2022.1, 2022.11, 2022.12, 2023.01], "2022-09", 12),
        ([2022.1, 2022.11, 2022.12], "2022-10", 12),
        ([2022.8, 2022.9, 2022.1, 2022.11], "2022-08", 12),
        ([2022.11, 2022.12, 2023.1, 2023.2], "2022-11", 12),
        (["2022.10", "2022.11", "2022.12", "2023.1"], "2022-10", 12),
        ([20229, 202210, 202211, 202212, 20231], "2022-09", 12),
        ([19508, 19509, 19510], 19508, None),
        ([2000, 6000, 10000], 2000, None),
        (["2022WedW52", "2022WedW53", "2023WedW1"], "2022WedW52", 52),
        (["2022ThuW52", "2023ThuW1"], "2022ThuW52", 52),
        (["2022SatW52", "2023SatW1"], "2022SatW52", 52),
        (["2025SunW52", "2025SunW53", "2026SunW1"], "2025SunW52", 52),
        (["2022BiW25", "2022BiW26", "2023BiW1"], "2022BiW25", 26),
        (["2020BiW26", "2020BiW27", "2021BiW1"], "2020BiW26", 26),
        (["202205B", "202206B", "202301B"], "2022-09 to 2022-10", 6),
        (["2022S2", "2023S1", "2023S2"], "2022H2", 2),
        (["2022AprilS1", "2022AprilS2", "2023AprilS1"], "2022-04 to 2022-09", 2),
        (["2022NovS2", "2023NovS1", "2023NovS2"], "2022-05 to 2022-10", 2),
        (["2022NovemberQ4", "2023NovemberQ1"], "2023-08 to 2023-10", 4),
        (["2021July", "2022July", "2023July"], "2021-07 to 2022-06", None),
        (["2019Nov", "2020Nov"], "2018-11 to 2019-10", None),
        (["2019April"], "2019-04 to 2020-03", None),
        (["2019Oct", "2019Nov", "2019Dec"], "2019-10", 12),
        (["EW202242", "EW202243"], "2022-W42", 52),
        (["EW202019", "EW202020", "EW202021"], "2020-W19", 52),
        (["W182019", "W192019", "W202019"], "2019-W18", 52),
        (["2015-W51", "2015-W52", "2016-W01"], "2015-W51", 52),  # the CDC's 2015 has no week 53
        (["2022", "2023 (provisional)", "2024 (provisional and partial)"], 2022, None),
        (["Dec., 2023", "Jan., 2024 (provisional)"], "2023-12", 12),
        (
            ["2021 Week 52 ending January 01, 2022", "2022 Week 01 ending January 08, 2022"],
            "2021-W52",
            52,
        ),
        (["Week 52 2022-12-26 - 2023-01-01", "Week 1 2023-01-02 - 2023-01-08"], "2022-W52", 52),
        (
            ["Week 53 - 2022-12-28 - 2023-01-03", "Week 1 - 2023-01-04 - 2023-01-10"],
            "2022WedW53",
            52,
        ),
        (
            ["Bi-Week 26 - 2022-12-19 - 2023-01-01", "Bi-Week 1 - 2023-01-02 - 2023-01-15"],
            "2022BiW26",
            26,
        ),
        (["November - December 2022", "January - February 2023"], "2022-11 to 2022-12", 6),
        (["Oct to Dec 2022", "Jan to Mar 2023"], "2022Q4", 4),
        (["Octobre - Décembre 2022", "Janvier - Mars 2023"], "2022Q4", 4),
        (["July - December 2022", "January - June 2023"], "2022H2", 2),
        (["April - September 2022", "October 2022 - March 2023"], "2022-04 to 2022-09", 2),
        (["July 2021 - June 2022", "July 2022 - June 2023"], "2021-07 to 2022-06", None),
        (["January - December 2021", "January - December 2022"], 2021, None),
    ],
)
def test_consecutive_periods_are_consecutive(times, first, steps_a_year):
    axis, positions = axis_of(times)
    assert positions == [*range(len(times))]
    assert (axis.labels()[0], axis.steps_a_year) == (first, steps_a_year)


@pytest.mark.parametrize(
    ("times", "first", "cause"),
    [
        ([2020.3, 2020.4, 2021.1, 2021.2], "2020Q3", "as quarters"),
        (["2020-3", "2020-4", "2021-1"], "2020Q3", "as quarters"),
        ([20203, 20204, 20211], "2020Q3", "as quarters"),
        ([20201, 20202, 20203], "2020Q1", "as quarters"),
        ([2020.1, 2020.2, 2021.1, 2021.2], "2020H1", "as half-years"),
        ([2020.1, 2020.2, 2020.3], "2020-01", "may be quarters"),
    ],
)
def test_a_likely_reading_comes_with_a_warning(times, first, cause):
    with pytest.warns(dm.DataWarning, match=cause):
        axis, positions = axis_of(times)
    assert positions == [*range(len(times))] and axis.labels()[0] == first


@pytest.mark.parametrize(
    ("name", "times", "first"),
    [
        ("quarter", [2020.4, 2021.1], "2020Q4"),
        ("Trimestre", [202004, 202101], "2020Q4"),
        ("epi_week", [202301, 202302], "2023-W01"),
        ("month", [2020.1, 2020.2], "2020-01"),
    ],
)
def test_the_name_of_the_column_settles_the_unit(name, times, first):
    axis, positions = axis_of(times, name)
    assert positions == [0, 1] and axis.labels()[0] == first


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([202003, 202004, 202101, 202102], "may be quarters"),
        ([*range(40, 53), *range(1, 21)], "over a new year"),
    ],
)
def test_a_gap_that_another_reading_would_close_is_queried(times, cause):
    with pytest.warns(dm.DataWarning, match=cause):
        assert axis_of(times)[0].length > len(times)
    with pytest.raises(dm.DataError, match=cause):
        counts_at(period=times)


def counts_at(**columns):
    """One area's counts, which go up by one from 1."""
    table = pd.DataFrame(columns).assign(code="A", people=999, tb=lambda rows: rows.index + 1)
    graph, names = dm.Neighbours.from_edges([], ids=["A"]), {"cases": "tb", "population": "people"}
    return dm.AreaCounts(table[::-1], graph, area="code", time=list(columns), **names)


@pytest.mark.parametrize(
    ("last_weeks", "later"),
    [
        ({2023: 53, 2024: 52}, "2025-W01"),
        ({2018: 52, 2019: 53, 2020: 52}, "2021-W01"),
        ({2021: 53, 2022: 53, 2023: 52}, "2023-W53"),  # a spreadsheet's WEEKNUM
    ],
)
def test_weeks_of_another_calendar_keep_their_order_and_labels(last_weeks, later):
    weeks = [f"{y}-W{w:02}" for y, last in last_weeks.items() for w in range(1, last + 1)]
    with pytest.warns(dm.DataWarning, match="neither ISO's nor the CDC's"):
        axis, positions = axis_of(weeks)
    assert axis.labels(0, len(weeks) + 1).tolist() == [*weeks, later]
    assert positions == [*range(len(weeks))]
    assert axis.season(52, positions).tolist() == [min(int(w[-2:]), 52) - 1 for w in weeks]


@pytest.mark.parametrize(
    ("name", "times", "later", "ends"),
    [
        ("mmwr_week", [202551, 202552], "2025-W53", "2026-01-03"),
        ("SE", [202551, 202552], "2025-W53", "2026-01-03"),
        ("period", ["EW202551", "EW202552"], "2025-W53", "2026-01-03"),
        ("week", [202551, 202552], "2026-W01", "2026-01-04"),
        ("epiweek", [201552, 201553], "2016-W01", "2016-01-10"),  # only ISO has that week 53
        ("period", ["2022July", "2023July"], "2024-07 to 2025-06", "2025-06-30"),
        ("year", [2022, 2023], 2024, "2024-12-31"),
        ("period", ["round 1", "round 2"], "round 3", "round 3"),
    ],
)
def test_times_go_on_in_their_own_calendar(name, times, later, ends):
    axis = axis_of(times, name)[0]
    assert (axis.labels(2, 3)[0], axis.last_days(np.array([2]))[0]) == (later, ends)


@pytest.mark.parametrize(
    ("columns", "labels"),
    [
        ({"year": [2019, 2020], "month": [12, 1]}, ["2019-12", "2020-01"]),
        ({"Month": ["Dec", "janvier"], "Year": [2019.0, 2020.0]}, ["2019-12", "2020-01"]),
        ({"year": [2009, 2009], "month": ["10", "11"]}, ["2009-10", "2009-11"]),
        ({"year": [2019, 2020], "quarter": [4, 1]}, ["2019Q4", "2020Q1"]),
        ({"year": [2019, 2020], "part": ["Q4", "Q1"]}, ["2019Q4", "2020Q1"]),
        ({"year": [2020, 2020], "week": [1, 2]}, ["2020-W01", "2020-W02"]),
        ({"mmwr_year": [2025, 2026], "mmwr_week": [53, 1]}, ["2025-W53", "2026-W01"]),
        ({"Year": [2019, 2020], "Month": ["Dec., 2019", "Jan., 2020"]}, ["2019-12", "2020-01"]),
        ({"y": [2020, 2020], "m": [2, 3], "d": [29, 1]}, ["2020-02-29", "2020-03-01"]),
    ],
)
def test_a_year_and_its_part_may_stand_in_two_columns(columns, labels):
    counts = counts_at(**columns)
    assert counts.times.tolist() == labels and counts.cases.ravel().tolist() == [1, 2]


def test_columns_that_make_no_time_are_refused():
    with pytest.raises(dm.DataError, match="a year of four digits"):
        counts_at(month=[1, 2], week=[1, 5])
    with pytest.raises(dm.DataError, match="'year_month' is blank in row 1"):
        counts_at(year=[2020, 2020], month=[1, None])


@pytest.mark.parametrize(
    ("times", "positions"),
    [
        (["2020-W51", "2020-W52", "2021-W01"], [0, 1, 3]),  # both calendars have a week 53
        (["Jan", "Feb", "Apr", "May", "Aug", "Oct", "Dec"], [0, 1, 3, 4, 7, 9, 11]),
        (["Jan", "Jun", "Dec"], [0, 5, 11]),
        ([1, 4, 8, 12], [0, 3, 7, 11]),
        (["Febuary 2020", "March 2020", "May 2020"], [0, 1, 3]),
        (ordered("Nov", "Dec", "Feb"), [0, 1, 3]),
        ([2022.08, 2022.1, 2022.11], [0, 2, 3]),
    ],
)
def test_true_gaps_are_kept_without_a_warning(times, positions):
    assert axis_of(times)[1] == positions


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (WINTER, "over a new year"),
        ([f"{date(2000, (m + 6) % 12 + 1, 1):%b}" for m in range(12)], "over a new year"),
        (["2021-W53", "2021-W01", "2021-W02"], "'2021-w53', which fit no calendar"),
        ([202352, 202354, 202401], "202354"),
        ([202252, 202300, 202301], "202300.*count from 1"),
        ([2022.1, 2022.11, 2022.12, 2023.1, 2023.2], "January or October"),
        ([2020.1, 2020.3, 2021.4, 2023.2], "quarters or months"),
        (["2020-11", "2020-12", "2020-13"], "'2020-13' cannot be read"),
        (["2023SunW8", "2023W9"], "different kinds"),
    ],
)
def test_doubtful_times_are_refused_with_the_cause(times, cause):
    with pytest.raises(dm.DataError, match=cause):
        axis_of(times)


@pytest.mark.parametrize("spell", ["2022.{}".format, "2022.{:02}".format])
def test_october_keeps_its_zero_in_a_file(spell, write):
    rows = "".join(f"A,{spell(month)},{month},99\n" for month in range(12, 0, -1))
    graph = dm.Neighbours.from_edges([], ids=["A"])
    columns = {"area": "code", "cases": "n", "population": "people", "time": "t"}
    counts = dm.AreaCounts(write("code,t,n,people\n" + rows), graph, **columns)
    assert counts.cases.ravel().tolist() == [*range(1, 13)]


MONTHLY = [202301, 202302, 202303]
DAY_FIRST = ["29/01/2023", "30/01/2023", "31/01/2023"]
QUARTER_ENDS = ["2022-06-30", "2022-09-30", "2022-12-31"]
SATURDAYS = ["2023-01-07", "2023-01-14", "2023-01-21"]
APRIL = [202304, 202304.0, "2023-04", "APR 2023", 2023.04, "17/04/2023", 45017, 20230417]
APRIL += [pd.Period("2023-04"), pd.Timestamp("2023-04-17"), date(2023, 4, 30)]


@pytest.mark.parametrize(
    ("fitted", "cell", "position"),
    [
        *((MONTHLY, cell, 3) for cell in APRIL),
        (MONTHLY, "Nov 2022", -2),
        ([202250, 202251, 202252], 202301, 3),
        ([202250, 202251, 202252], "2023-01-08", 3),
        ([202250, 202251, 202252], pd.Period("2023-01-04", "W"), 3),
        ([202552, 202553, 202601], "2026-01-11", 3),  # the Sunday that opens the CDC's week 2
        (DAY_FIRST, "01/02/2023", 3),
        (["01/29/2023", "01/30/2023", "01/31/2023"], "02/01/2023", 3),
        ([2022.07, 2022.08, 2022.09], 2022.1, 3),
        (["2022Q2", "2022Q3", "2022Q4"], 20231, 3),
        (["2022Q2", "2022Q3", "2022Q4"], "January - March 2023", 3),
        (QUARTER_ENDS, "2023Q1", 3),
        (SATURDAYS, "2023-W04", 3),
        ([1990, 1995, 2000], "2005", 3),
        (["2001-07-01", "2002-07-01", "2003-07-01"], "2004-07-01", 3),
        (["2009/10", "2010/11", "2011/12"], "2012-13", 3),
        (["Round 1", "Round 2", "Round 3"], "ROUND4", 3),
        (ordered("Oct", "Nov", "Dec"), "January", 3),
        (ordered("Dry", "Wet"), "wet ", 1),
    ],
)
def test_a_new_row_finds_its_position(fitted, cell, position):
    assert axis_of(fitted)[0].positions(pd.Series([cell])).tolist() == [position]


def test_an_axis_that_was_saved_without_its_spelling_reads_new_rows():
    axis = TimeAxis(kind="month", first=2023 * 12, step=1, length=3, names=())
    assert axis.positions(pd.Series(APRIL)).tolist() == [3] * len(APRIL)
    weeks = TimeAxis(kind="week", first=date(2020, 12, 21).toordinal() // 7, step=1, length=3)
    assert weeks.labels().tolist() == ["2020-W52", "2020-W53", "2021-W01"]


@pytest.mark.parametrize(
    ("fitted", "cell", "cause"),
    [
        (MONTHLY, None, "is blank"),
        (MONTHLY, "soon", "not a time"),
        (MONTHLY, 2023, "not a time"),
        (MONTHLY, "2023Q2", "not a time"),
        (MONTHLY, "2023-W14", "not a time"),
        (MONTHLY, "01/04/2023", "ambiguous"),
        (MONTHLY, 2023.1, "ambiguous"),
        (["2022Q3", "2022Q4"], 202304, "not a time"),
        ([2001, 2002], 200304, "not a time"),
        ([202551, 202552], 202553, "not a time"),
        ([1990, 1995, 2000], 2003, "between two steps"),
        (SATURDAYS, "2023-01-29", "between two steps"),
    ],
)
def test_a_new_row_without_a_position_is_named(fitted, cell, cause):
    cells = pd.Series([fitted[0], cell], index=[4, 7], name="when", dtype=object)
    with pytest.raises(dm.DataError, match=f"'when' .*{cause}.* in row 7 "):
        axis_of(fitted)[0].positions(cells)


@pytest.mark.parametrize(
    ("times", "period", "seasons"),
    [
        ([202210, 202211], 12, [8, 9, 10, 11, 0]),
        (ordered(*WINTER), 12, [8, 9, 10, 11, 0]),
        (["2022Q3", "2022Q4"], 4, [1, 2, 3, 0, 1]),
        (QUARTER_ENDS, 4, [0, 1, 2, 3, 0]),
        (["2020-W51", "2020-W52"], 52, [49, 50, 51, 51, 0]),
        (["2020-12-14", "2020-12-21"], 52, [49, 50, 51, 51, 0]),
        (["2024-02-27", "2024-02-28"], 365, [56, 57, 58, 58, 59]),
        (["2024-02-24", "2024-02-25"], 7, [4, 5, 6, 0, 1]),
        ([5, 6], 3, [2, 0, 1, 2, 0]),
    ],
)
def test_seasons_follow_the_calendar(times, period, seasons):
    assert axis_of(times)[0].season(period, np.arange(-1, 4)).tolist() == seasons


def test_a_period_that_contradicts_the_calendar_is_refused():
    with pytest.raises(dm.DataError, match="12 steps a year"):
        axis_of(MONTHLY)[0].season(52, np.arange(3))


def test_weeks_agree_with_pythons_iso_calendar():
    days = pd.date_range("1998-12-20", "2033-01-10", freq="3D")
    names = ["{}-W{:02}".format(*day.isocalendar()[:2]) for day in days]
    axis, positions = axis_of(names)
    assert axis.labels()[positions].tolist() == names
    assert axis.positions(days.to_series()).tolist() == positions


PIECES = [
    "2020",
    "2014",
    "1800",
    "2199",
    "9999",
    "0000",
    "0",
    "1",
    "2",
    "4",
    "01",
    "10",
    "12",
    "31",
]
PIECES += ["53", "-", "/", ".", " ", " - ", " to ", "+", "W", "Q", "S", "B", "M", "BiW", "SunW"]
PIECES += ["Nov", "April", "week ", "T00:00", "2020-02-29", "2020-03-06", "٣", "²", "é"]
TEXT = st.lists(st.sampled_from(PIECES), min_size=1, max_size=7).map("".join)
CELLS = st.one_of(TEXT, st.text(min_size=1), st.integers(), st.floats(allow_nan=False), st.dates())
FORMS = ["{}{}", "{}{:02}", "{}.{}", "{}.{:02}", "{}-{}", "{}W{}", "{}BiW{}", "{}Q{}", "{}NovS{}"]
FORMS += ["{1}", "{0}", "{1}/3/{0}", "{}-{:02}-28", "{}{:02}B", "round {1}", "{}SatW{}"]


def test_ordered_levels_that_differ_by_a_space_are_one_time():
    levels = ["before", "after", "after "]
    axis, positions = time_axis(pd.Series(pd.Categorical(levels, levels, ordered=True)))
    assert list(axis.labels()) == ["before", "after"] and positions.tolist() == [0, 1, 1]


@st.composite
def columns(draw):
    """Times of one form near a year's end, or any cells at all."""
    form, year = draw(st.sampled_from(FORMS)), draw(st.sampled_from([1800, 2014, 2019, 2198]))
    parts = st.integers(0, draw(st.sampled_from([2, 4, 12, 54])))
    alike = st.builds(form.format, st.integers(year, year + 1), parts)
    cells = draw(
        st.lists(draw(st.sampled_from([alike, alike, TEXT, CELLS])), min_size=1, max_size=6)
    )
    column = pd.Series(cells, dtype=object, name=draw(st.sampled_from(["t", "week", "quarter"])))
    if draw(st.integers(0, 5)):
        return column
    return column.map(str).astype(pd.CategoricalDtype(column.map(str).unique(), ordered=True))


@pytest.mark.parametrize("examples", [200, pytest.param(4_000, marks=pytest.mark.slow)])
def test_any_column_gives_an_axis_that_reads_it_or_a_data_error(examples):
    @settings(
        max_examples=examples, derandomize=True, deadline=None, database=None,
        suppress_health_check=list(HealthCheck),
    )  # fmt: skip
    @given(columns(), columns())
    def check(column, new):
        column = column[~is_blank(column)]
        try:
            with warnings.catch_warnings(action="ignore", category=dm.DataWarning):
                axis, positions = time_axis(column if len(column) else pd.Series([1]))
        except dm.DataError:
            return
        assert positions.min() >= 0 and positions.max() < axis.length == len(axis.labels())
        if len(column):
            assert axis.positions(column).tolist() == positions.tolist()
        with contextlib.suppress(dm.DataError):
            period = axis.steps_a_year or 5
            assert set(axis.season(period, axis.positions(new))) <= set(range(period))

    check()
