"""R's classes, built here attribute by attribute as R stores them."""

import time

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rdata
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rdata.conversion.to_r import ConverterFromPythonToR, build_r_list, build_r_object
from rdata.parser import RObject, RObjectType

import diseasemap as dm


def r(value, **attributes):
    """An R vector from an array, or a list from a list or a dict. `kind` is its class."""
    converter = ConverterFromPythonToR()
    if isinstance(value, dict):
        value, attributes = list(value.values()), attributes | {"names": np.array(list(value))}
    if isinstance(value, list):
        node = build_r_object(RObjectType.VEC, value=value)
    else:
        node = converter.convert_to_r_object(np.ravel(value, order="F"))
    pairs = [
        (
            build_r_object(
                RObjectType.SYM, value=r(np.array(key.replace("kind", "class"))).value[0]
            ),
            given if isinstance(given, RObject) else r(np.array(given)),
        )
        for key, given in attributes.items()
    ]
    if pairs:
        node.attributes = build_r_list(pairs)
        node.info.attributes, node.info.object = True, "kind" in attributes
    return node


def frame(**columns):
    return r(columns, kind="data.frame")


@pytest.fixture
def save(tmp_path):
    def save(node):
        data = rdata.conversion.convert_python_to_r_data(0)
        data = rdata.parser.RData(data.versions, data.extra, node)
        rdata.unparser.unparse_file(tmp_path / "a.rds", data)
        return tmp_path / "a.rds"

    return save


def test_columns_are_what_r_shows(save):
    long = np.array([1200, -(2**63), -3]).view(float)
    table = frame(
        people=r(long, kind="integer64"),
        z=r(np.array([-1.0, 0, 1]), dim=[3, 1], **{"scaled:center": 5.0}),
        day=r(np.ma.array([18262, 0, 18264], mask=[0, 1, 0]), kind=["IDate", "Date"]),
        sex=r(
            np.array([2.0, 1, 9]),
            labels=r(np.array([1.0, 2, 9]), names=["m", "f", "refused"]),
            na_values=9.0,
            kind=["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"],
        ),
        age=r(np.array([5.0, 7, 9]), label="Age in years", kind=["labelled", "numeric"]),
    )
    found = dm.read_table(save(table))
    numbers = [[1200, -1, 5], [np.nan, 0, 7], [-3, 1, 9]]
    assert_array_equal(found[["people", "z", "age"]], numbers)
    assert found["day"].tolist() == [pd.Timestamp("2020-01-01"), pd.NaT, pd.Timestamp("2020-01-03")]
    assert found["sex"].astype(object).fillna("?").tolist() == ["f", "m", "?"]


def test_columns_that_are_not_plain_are_named(save):
    x = r(np.array([1.0, 2]))
    for odd in [r(np.eye(2), dim=[2, 2]), frame(a=x, b=x)]:
        with pytest.warns(dm.DataWarning, match="Left out 'odd'"):
            assert list(dm.read_table(save(frame(x=x, odd=odd)))) == ["x"]
    with pytest.raises(dm.DataError, match=r"'month'.*as\.Date"):
        dm.read_table(save(frame(month=r(2019 + np.array([10, 11]) / 12, kind="yearmon"))))


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set on Windows")
def test_times_without_a_zone_are_local_or_queried(save):
    def read(zone, here):
        midnight = pd.Timestamp("2020-02-01", tz="Africa/Nairobi").timestamp()
        path = save(frame(t=r(np.array([midnight]), kind=["POSIXct", "POSIXt"], tzone=zone)))
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv("TZ", here)
                time.tzset()
                return str(dm.read_table(path)["t"][0])
        finally:
            time.tzset()

    assert read("", "EAT-3") == read("Africa/Nairobi", "UTC") == "2020-02-01 00:00:00"
    with pytest.warns(dm.DataWarning, match="no time zone"):
        assert read("", "UTC") == "2020-01-31 21:00:00"


def test_tables_within_lists_are_chosen_by_name(save):
    one, two = frame(x=r(np.array([1.0]))), frame(x=r(np.array([2.0])))
    assert dm.read_table(save(r([two, r(np.array(["a note"]))])))["x"][0] == 2
    path = save(r({"cases": one, "more": r({"people": two})}))
    assert [dm.read_table(path, sheet=name)["x"][0] for name in ("people", "more$people")] == [2, 2]
    with pytest.raises(dm.DataError, match=r"'cases', 'more\$people'.*sheet="):
        dm.read_table(path)


def test_a_workspace_with_a_table_and_a_list_of_tables_needs_a_choice(tmp_path):
    one, two = (pd.DataFrame({"x": [value]}) for value in (1.0, 2.0))
    rdata.write_rda(path := tmp_path / "a.rda", {"cases": one, "more": {"people": two}})
    with pytest.raises(dm.DataError, match="sheet="):
        dm.read_table(path)
    assert dm.read_table(path, sheet="cases")["x"].tolist() == [1]


def test_an_sf_object_is_a_map(save):
    lake = shapely.box(0, 0, 4, 3).difference(shapely.box(1, 1, 2, 2))
    rings = [r(np.array(ring.coords), dim=[5, 2]) for ring in (lake.exterior, *lake.interiors)]
    shapes = [
        r(rings, kind=["XY", "POLYGON", "sfg"]),
        r([r(rings[1:])], kind=["XY", "MULTIPOLYGON", "sfg"]),
    ]
    crs = r({"epsg": r(np.array([32631])), "proj4string": r(np.array(["+proj=utm +zone=31"]))})
    path = save(frame(code=r(np.array(["A", "B"])), geom=r(shapes, kind="sfc", crs=crs)))
    for found in (dm.read_map(path), dm.read_table(path)):
        assert found.crs == "EPSG:32631" and found.area.tolist() == [11, 1]
        assert found.geometry[0].equals(lake)


def test_real_lists_and_maps_equal_their_copies(shared):
    path, folder = shared / "upstream/pennLC.rda", shared / "data/pennsylvania_lung"
    assert dm.read_table(path, sheet="data")["cases"].sum() == 10_279
    found, copy = dm.read_map(path), gpd.read_file(folder / "counties.gpkg")
    assert_allclose(found.set_index("id").bounds.loc[copy["county"]], copy.bounds, atol=1e-6)
    zones = dm.Neighbours.from_polygons(shared / "upstream/GGHB.IZ.rda", id="IZ")
    assert len(zones.edges) == len(pd.read_csv(shared / "data/glasgow_respiratory/edges.csv"))
