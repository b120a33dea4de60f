import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer

import diseasemap as dm


def survey_at(lon, lat, **columns):
    table = pd.DataFrame({"lon": lon, "lat": lat, "pos": 3, "n": 10, **columns})
    return dm.PointSurvey(table, positive="pos", examined="n")


def square(values):
    """Four pixels, from 2 to 4 east and from 8 to 10 north."""
    return xr.DataArray(values, {"lat": [9.5, 8.5], "lon": [2.5, 3.5]}, ("lat", "lon"))


def test_values_are_those_that_gdal_samples_in_another_crs(tmp_path, monkeypatch):
    monkeypatch.setattr(dm.data_schemas.layers, "_TILE", 16)
    rng, steps = np.random.default_rng(0), 3000.0 * np.arange(60)
    stored = rng.integers(0, 9000, (60, 60), dtype="int16")
    array = xr.DataArray(stored, {"y": 9.7e5 + steps, "x": 3.6e5 + steps}, ("y", "x"))
    array.attrs = {"scale_factor": 0.1, "add_offset": 5}
    array.rio.write_crs(32631).rio.to_raster(path := tmp_path / "south_up.tif")
    lon, lat = np.tile(rng.uniform([2, 9], [3, 10], (100, 2)).T, 2)
    survey = survey_at(lon, lat)
    with rasterio.open(path) as file:
        xy = Transformer.from_crs(4326, 32631, always_xy=True).transform(lon, lat)
        wanted = 5 + 0.1 * np.concatenate(list(file.sample(np.transpose(xy))))
    assert_allclose(survey.with_rasters({"z": path}).table["z"], wanted)
    assert_allclose(survey.with_rasters({"z": array.T}, crs=32631).table["z"], wanted)
    assert "z" not in survey.table


def test_borders_belong_to_one_pixel_whichever_way_the_raster_is_stored():
    survey, array = survey_at([3, 2, 4], [9, 10, 8]), square([[1, 2], [3, 4]])
    for stored in [array, array[::-1, ::-1], array.assign_coords(lon=array.lon - 360)]:
        assert survey.with_rasters({"z": stored}).table["z"].tolist() == [4, 1, 4]


def test_sites_without_a_value_are_named_or_dropped(write):
    text = "lon,lat,pos,n\n2.5,9.5,1,9\n3.5,9.5,1,9\n4.1,9,1,9\n3.5,8.5,2,9\n3,9,12,9\n"
    with pytest.warns(dm.DataWarning, match="Left out"):
        survey = dm.PointSurvey(write(text), positive="pos", examined="n", invalid="drop")
    rasters = {"z": square([[1, -7], [3, 4]]).rio.write_nodata(-7)}
    with pytest.raises(dm.DataError, match=r"(?s)outside.*'z'.*row 4 of table.*nodata.*row 3 of"):
        survey.with_rasters(rasters)
    with pytest.warns(dm.DataWarning, match="Left out 2 rows of 4"):
        kept = survey.with_rasters(rasters, invalid="drop")
    assert kept.table["z"].tolist() == [1, 4] and kept.positive.tolist() == [1, 2]
    assert kept.dropped["row"].tolist() == [6, 3, 4] and len(kept.sites) == 2
    assert dm.PointSurvey.from_state(kept.state()).dropped["row"].tolist() == [6, 3, 4]


@pytest.mark.parametrize(
    "categorical", [["cover"], {"cover": {10: "forest", 40: "crops", 5: "ice"}}]
)
def test_classes_match_the_grid_and_survive_saving_and_taking(categorical):
    rasters = {"cover": square([[10, 40], [40, 10]]), "z": square([[0.5, 1], [2, 3]])}
    survey = survey_at([2.2, 3.9, 2.7, 3.1], [9.9, 9.1, 8.2, 8.8])
    survey = survey.with_rasters(rasters, categorical=categorical)
    wanted = dm.Grid.from_rasters(rasters, categorical=categorical).table()
    for found in [survey, dm.PointSurvey.from_state(survey.state()), survey.take(range(4))]:
        pd.testing.assert_frame_equal(found.table[["cover", "z"]], wanted)


def test_a_column_is_replaced_with_a_note_but_never_a_count_or_coordinate():
    survey, array = survey_at([2.5, 3.5], [9.5, 9.5], z=[7, 8]), square([[1, 2], [3, 4]])
    replaced = survey.with_rasters({"z": array})
    assert_array_equal(replaced.table["z"], [1, 2])
    assert "'z' was replaced" in repr(replaced)
    for rasters, cause in [({"n": array}, "cannot name"), (array, "Name each")]:
        with pytest.raises(dm.DataError, match=cause):
            survey.with_rasters(rasters)
