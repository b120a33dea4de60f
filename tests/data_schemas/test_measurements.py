import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import diseasemap as dm

INF = np.inf


def bounds(data):
    return list(zip(data.outcome.lower.tolist(), data.outcome.y.tolist(), strict=True))


def test_limits_ranges_negative_numbers_and_blanks():
    cells = ["<0.5", "> 100", "-3.5", "", "2 to 4", "-4--2", "≤ -1", "1e-4", "NA", "7+"]
    data = dm.Observations({"lead": cells}, value="lead")
    exact = [(-3.5, -3.5), (2, 4), (-4, -2), (-INF, -1), (1e-4, 1e-4), (7, INF)]
    assert bounds(data) == [(-INF, 0.5), (100, INF), *exact]
    assert np.flatnonzero(~data.observed).tolist() == [3, 8]
    assert data.outcome.quantity.name == "mean lead" and "6 censored values" in repr(data)
    assert not (data.weights_are_exposures or data.pooled or data.outcome.individual)
    assert_array_equal(data.weights, 1)


@pytest.mark.parametrize("limits", [1, 9], ids=["mostly numbers", "mostly limits"])
def test_a_file_with_decimal_commas(tmp_path, limits):
    cells = ["1,25", "-0,5", "3", "N/A", *(f"<0,{k + 1}" for k in range(limits))]
    lines = [f"{k};{cell}" for k, cell in enumerate(cells)]
    (path := tmp_path / "lead.csv").write_text("\n".join(["site;lead", *lines]))
    below = [(-INF, (k + 1) / 10) for k in range(limits)]
    assert bounds(dm.Observations(path, value="lead")) == [
        (1.25, 1.25),
        (-0.5, -0.5),
        (3, 3),
        *below,
    ]


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("ND", "no detection limit"),
        ("<LOD", "no detection limit"),
        ("high", "not a number"),
        (">1,500", "not a number"),
        ("4 to 2", "not a number"),
        ("-9999", "code for a missing value"),
    ],
)
def test_an_unclear_value_is_refused_or_dropped(cell, reason):
    table = {"lead": ["1.5", "2", cell, "0.7"]}
    with pytest.raises(dm.DataError, match=f"{reason}.* in row 2 "):
        dm.Observations(table, value="lead")
    with pytest.warns(dm.DataWarning, match="Left out 1 row"):
        assert len(dm.Observations(table, value="lead", invalid="drop")) == 3


def wells(folder, cells, suffix=".csv"):
    table = pd.DataFrame({"well": [f"w{k}" for k in range(len(cells))], "lead": cells})
    path = folder / f"wells{suffix}"
    (table.to_csv if suffix == ".csv" else table.to_excel)(path, index=False)
    return path


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("cell", ["ND", "n.d.", "N/D", "BDL", "<LOD", "not detected"])
def test_a_file_refuses_what_was_not_detected_as_a_table_does(tmp_path, cell, suffix):
    cells = [1.5, "nd", 2, cell, "NA", 0.7, 3.1]
    faults = []
    for source in ({"lead": cells}, wells(tmp_path, cells, suffix)):
        with pytest.raises(dm.DataError, match=r'write the limit, as in "<0.5"') as caught:
            dm.Observations(source, value="lead")
        faults += caught.value.faults
    typed, saved = faults
    assert (typed.rows, saved.rows) == ((1, 3), (3, 5))
    assert (typed.reason, typed.column, typed.remedy) == (saved.reason, saved.column, saved.remedy)


def test_undetected_values_are_followed_through_changes_to_the_table(tmp_path):
    table = dm.read_table(wells(tmp_path, ["15", "ND", "2", "NA", "7", "31"]))
    with pytest.raises(dm.DataError, match=r"no detection limit in row 3 of wells.csv"):
        dm.Observations(table.sort_values("lead"), value="lead")
    with pytest.raises(dm.DataError, match=r"may have no detection limit .* its rows 3"):
        dm.Observations(table.sort_values("lead", ignore_index=True), value="lead")
    assert dm.Observations(table.drop(index=1), value="lead").observed.sum() == 4
    with pytest.warns(dm.DataWarning, match="Left out 1 row"):
        rest = dm.Observations(table, value="lead", invalid="drop")
    assert len(rest.keeping(["lead"]).take([0, 1, 2])) == 3
    for other in ("cases", "duration"):  # for which it means "no data"
        assert dm.Observations(table, **{other: "lead"}).observed.sum() == 4
    table["lead"] = table["lead"].astype(object).mask(table["well"] == "w1", "<1")
    assert bounds(dm.Observations(table, value="lead"))[1] == (-INF, 1)


@pytest.mark.parametrize("events", [[1, 0, 1], ["Yes", "no", "y"], [True, False, True]])
def test_events(events):
    table = {"days": [3, 8.5, 2], "died": events}
    data = dm.Observations(table, duration="days", event="died")
    assert bounds(data) == [(3, 3), (8.5, INF), (2, 2)]
    assert not dm.Observations(table, duration="days").outcome.censored.any()


@pytest.mark.parametrize(
    ("days", "died", "message"),
    [
        ([3, -1, 2], [1, 0, 1], "'days' is negative in row 1 "),
        ([3, 0, 2], [1, 0, 1], "'days' is 0 in row 1 "),
        ([3, 1, 2], [1, 2, 2], "'died' is 2 in rows 1, 2 .* survival package"),
        ([3, 1, 2], [1, None, 0], "'died' is blank in row 1 "),
        ([3, 1, 2], ["1", "dead", "0"], "neither 0 nor 1 in row 1 "),
        (["3", ">5", "2"], [1, 1, 0], "does not agree with 'died' in row 1 "),
    ],
)
def test_bad_durations(days, died, message):
    with pytest.raises(dm.DataError, match=message):
        dm.Observations({"days": days, "died": died}, duration="days", event="died")


@pytest.mark.parametrize("name", ["censored", "is_alive", "Survived"])
def test_a_column_named_for_censoring_is_refused(name):
    with pytest.raises(dm.DataError, match="every effect is reversed"):
        dm.Observations({"t": [1, 2], name: [0, 1]}, duration="t", event=name)


@pytest.mark.parametrize(
    "columns", [{}, {"event": "a"}, {"value": "a", "exposure": "b"}, {"value": "a", "cases": "b"}]
)
def test_one_kind_of_outcome_must_be_chosen(columns):
    with pytest.raises(dm.DataError, match="value= for measurements"):
        dm.Observations(pd.DataFrame({"a": [1], "b": [2]}), **columns)
