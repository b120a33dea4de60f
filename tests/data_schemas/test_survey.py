import json
import pickle
import re
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import diseasemap as dm


def survey(table, **options):
    names = {"positive": "positive", "examined": "examined", "x": "lon", "y": "lat"}
    return dm.PointSurvey(table, **names | options)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("positive", 51, "greater than 'examined'"),
        ("positive", -1, "negative"),
        ("positive", 12.5, "not a whole number"),
        ("positive", "12%", "not a number"),
        ("examined", None, "blank"),
        ("examined", np.inf, "not a number"),
        ("lat", 95, "not a latitude"),
        ("lon", 349631.3, "not a longitude"),
        ("lon", None, "blank"),
    ],
)
def test_a_bad_cell_is_named_by_column_and_file_row(column, value, cause, villages, write):
    villages = villages.astype(object)
    villages.loc[2, column] = value
    path = write("A title\n\n" + villages.to_csv(index=False).replace("\n", "\n\n", 1))
    with pytest.raises(dm.DataError, match=f"'{column}' is {cause}.* in row 7 of table.csv"):
        survey(path)


def test_all_problems_are_reported_at_once_or_dropped_with_reasons(villages, write):
    villages.loc[0, ["lat", "positive"]] = 95, -1
    path = write(villages.to_csv(index=False))
    with pytest.raises(dm.DataError, match=r"(?s)3 problems.*'lat'.*'positive'.*'height'.*row 4"):
        survey(path, require=["height"])
    with pytest.warns(dm.DataWarning, match="Left out 2 rows of 5"):
        kept = survey(path, require=["height"], invalid="drop")
    assert kept.positive.tolist() == [0, 13, 5]
    assert kept.dropped[["row", "village"]].to_numpy().tolist() == [[2, "Bohicon"], [4, "Kétou"]]
    assert "'lat'" in kept.dropped["reason"][0] and "'positive'" in kept.dropped["reason"][0]


def test_file_rows_survive_filtering_and_are_not_claimed_after_renumbering(villages, write):
    villages.loc[3, "lat"] = 95
    table = dm.read_table(write(villages.to_csv(index=False)))
    table = table[table["positive"] > 0].sort_values("lon")
    with pytest.raises(dm.DataError, match=r"row 5 of table\.csv"):
        survey(table)
    with pytest.raises(dm.DataError, match="row 0 of the table"):
        survey(table.reset_index(drop=True))


def test_blank_results_and_nobody_examined_are_kept_but_unobserved(villages):
    villages = villages.astype({"positive": float})
    villages.loc[0, "positive"], villages.loc[1, "examined"] = np.nan, 0
    data = survey(villages)
    assert data.observed.tolist() == [False, False, True, True, True]
    assert data.examined.tolist() == [0, 0, 50, 61, 55]
    assert len(data.sites) == 5


def test_a_person_a_row(villages):
    people = villages.assign(positive=["yes", "No", "1", None, "negative"])
    data = survey(people, examined=None)
    assert data.individual and data.positive.tolist() == [1, 0, 1, 0, 0]
    assert data.examined.tolist() == [1, 1, 1, 0, 1]
    with pytest.raises(dm.DataError, match="examined="):
        survey(villages, examined=None, invalid="drop")


def test_rows_a_millimetre_apart_share_a_site_in_any_order(villages):
    twins = pd.concat([villages, villages[:1], villages[1:2].assign(lat=6.3654 + 1e-8)])
    data, shuffled = survey(twins), survey(twins[::-1])
    assert len(data.sites) == 5 and data.sites.extent_km()[0] > 50
    np.testing.assert_array_equal(data.sites.xy, shuffled.sites.xy)
    np.testing.assert_array_equal(data.site_index, shuffled.site_index[::-1])
    np.testing.assert_allclose(data.sites.xy[data.site_index], twins[["lon", "lat"]], atol=2e-8)


def scattered(low, high, count=30):
    lon, lat = np.random.default_rng(0).uniform(low, high, (count, 2)).T
    return pd.DataFrame({"lon": lon, "lat": lat, "positive": 1, "examined": 9})


def test_a_place_far_from_the_rest_is_a_warning():
    table = scattered((30, 10), (32, 12))
    table.loc[7, ["lon", "lat"]] = 30.5, -11
    with pytest.warns(dm.DataWarning, match=r"far from .* row 7") as caught:
        assert survey(table).notes == (str(caught[0].message),)


@pytest.mark.parametrize(
    ("low", "high", "count", "crs"),
    [
        ((30, 10), (32, 12), 30, None),
        ((30, 10), (32, 12), 3, None),
        ((-17, 5), (14, 20), 300, None),  # nearer than the survey is wide
        ((2e5, 0), (7e5, 4e5), 60, "EPSG:32636"),
    ],
)
def test_a_site_at_zero_among_sites_far_from_it_is_invalid(low, high, count, crs):
    table = scattered(low, high, count)
    table.loc[[1, 2], ["lon", "lat"]] = 0
    with pytest.raises(dm.DataError, match=r"\(0, 0\).* rows 1, 2 "):
        survey(table, crs=crs)
    with pytest.warns(dm.DataWarning, match="Left out 2 rows"):
        kept = survey(table, crs=crs, invalid="drop")
    assert kept.dropped["row"].tolist() == [1, 2] and len(kept.sites) == count - 2


def test_a_site_at_zero_among_its_neighbours_is_valid():
    table = scattered((0, 0), (1, 1))
    table.loc[1, ["lon", "lat"]] = 0
    assert len(survey(table).sites) == 30


def test_saved_rows_open_although_they_would_now_be_refused(villages):
    state = survey(villages).state()
    table = state["table"].assign(species=list("aabba"), positive=["3", "-", "7", "13", "5"])
    table.loc[0, ["lon", "lat"]] = 0
    state["table"] = table.rename(columns={"positive": "pct"})
    state["columns"] = state["columns"] | {"positive": "pct", "x": "lat", "y": "lon"}
    restored = dm.PointSurvey.from_state(state)
    assert restored.positive.tolist() == [3, 0, 7, 13, 5] and len(restored.take([0, 2, 3])) == 3


def test_a_dash_that_may_be_a_zero_is_not_guessed(villages, write):
    warnings.filterwarnings("ignore", ".*has dashes")
    dashed = villages.assign(positive=["312", "-", "7", "13", "5"])
    for table, row in [(dashed, 1), (write(dashed.to_csv(index=False)), 3)]:
        with pytest.raises(dm.DataError, match=f"dash in row {row} .*Write 0"):
            survey(table, invalid="drop")
        with pytest.raises(dm.DataError, match=f"dash in row {row} "):
            dm.Observations(table, cases="positive")
    beside_zeros = dashed.replace({"positive": {"7": "0"}})
    not_examined = dashed.assign(examined=["1250", "-", "50", "61", "55"])
    for table in (beside_zeros, not_examined):
        assert survey(write(table.to_csv(index=False))).observed.tolist() == [1, 0, 1, 1, 1]


@pytest.mark.parametrize("name", ["Prevalence", "pct_positive", "% infected", "PrevSh"])
def test_percentages_are_not_read_as_counts(name, villages):
    with pytest.raises(dm.DataError, match="named like a percentage"):
        survey(villages.rename(columns={"positive": name}), positive=name)


@pytest.mark.parametrize("name", ["prevalent_cases", "previously_positive", "prev_n"])
def test_counts_may_have_a_name_that_only_resembles_a_percentage(name, villages):
    assert survey(villages.rename(columns={"positive": name}), positive=name).positive.sum() == 337


def test_wrong_declarations_are_refused(villages):
    with pytest.raises(dm.DataError, match="look like degrees"):
        survey(villages, crs="EPSG:32631")
    with pytest.raises(dm.DataError, match="swapped"):
        survey(villages, x="lat", y="lon")
    with pytest.raises(dm.DataError, match="outside the region"):
        survey(villages.assign(lon=villages.lon * 1e4 + 5e7, lat=1e6), crs="EPSG:32631")
    with pytest.warns(dm.DataWarning, match="distorts distances here by 10.%"):
        survey(villages.assign(lon=villages.lon * 1e4, lat=8.4e6), crs="EPSG:3857")


def test_a_geodataframe_brings_its_points_and_crs(villages):
    points = gpd.points_from_xy(villages.lon, villages.lat, crs="EPSG:4326")
    degrees = gpd.GeoDataFrame(villages, geometry=points)
    metres = survey(degrees.to_crs("EPSG:32631"), x=None, y=None)
    assert metres.crs == "EPSG:32631"
    np.testing.assert_allclose(
        metres.geometry.locate(degrees).xy, metres.sites.xy[metres.site_index]
    )
    np.testing.assert_array_equal(
        metres.geometry.locate(metres.table).xy, metres.geometry.locate(degrees).xy
    )
    with pytest.raises(dm.DataError, match="look like degrees"):
        metres.geometry.locate(villages)
    with pytest.raises(dm.DataError, match="contradicts"):
        survey(degrees, x=None, y=None, crs="EPSG:32631")


def test_a_survey_is_immutable_and_leaves_its_input_alone(villages):
    before = villages.copy()
    data = pickle.loads(pickle.dumps(survey(villages)))
    assert_frame_equal(villages, before)
    table = data.table
    table.loc[0, "height"] = 0
    assert data.table["height"][0] == 166.5
    with pytest.raises(ValueError, match="read-only"):
        data.positive[0] = 1
    with pytest.raises(AttributeError):
        data.positive = None


def test_take_and_state_keep_the_data(villages):
    kinds = pd.Categorical(list("babab"), ["b", "a"])
    data = survey(villages.assign(kind=kinds)).take([4, 0])
    state = data.state()
    plain = {k: v if hasattr(v, "shape") else json.loads(json.dumps(v)) for k, v in state.items()}
    restored = dm.PointSurvey.from_state(plain)
    assert restored.positive.tolist() == [5, 312] and len(restored.sites) == 2
    assert_frame_equal(restored.table, data.table.reset_index(drop=True))


def test_descriptions_state_the_totals_and_escape_text(villages):
    data = survey(villages.rename(columns={"lon": "<script>"}), x="<script>")
    assert "337 of 1,464 (23.0%)" in repr(data)
    assert "&lt;script&gt;" in data._repr_html_() and "<script>" not in data._repr_html_()


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("data-UG-SCH-sitelevel.csv", 2926),
        ("data-GH-Oncho-sitelevel.csv", 1150),
        ("ESPEN_haema_Apr20.csv", 11626),
    ],
)
def test_raw_espen_exports_lose_no_row(name, rows, shared):
    path = shared / "data/espen_raw" / name
    columns = {"positive": "Positive", "examined": "Examined", "invalid": "drop"}
    with warnings.catch_warnings(action="ignore"):
        with pytest.raises(dm.DataError, match="decades in 'SurveyYear'") as caught:
            dm.PointSurvey(path, **columns)
        where, pool = re.search(r"(?s)where=({.*}).*pool=(\[.*\])", str(caught.value)).groups()
        assert 100 < len(dm.PointSurvey(path, **columns, where=json.loads(where))) < rows
        data = dm.PointSurvey(path, **columns, pool=json.loads(pool))
    assert len(data) + len(data.dropped) == rows
    plain = pd.read_csv(path, encoding_errors="replace", low_memory=False)
    kept = plain.drop(data.dropped["row"] - 2)
    assert data.positive.sum() == kept["Positive"].round().sum()
