import geopandas as gpd
import pandas as pd
import pytest
import shapely

import diseasemap as dm

SPELLINGS = {
    "WKT": shapely.to_wkt,
    "EWKT": lambda shape: f"SRID=32631;{shape.wkt}",
    "hex": lambda shape: shape.wkb_hex,
    "PostGIS": lambda shape: shapely.to_wkb(
        shapely.set_srid(shape, 32631), True, include_srid=True
    ),
    "bytea": lambda shape: "\\x" + shape.wkb_hex.lower(),
    "WKB": shapely.to_wkb,
}


@pytest.mark.parametrize(
    ("spelling", "suffix"),
    [*((name, "csv") for name in SPELLINGS if name != "WKB"), ("WKB", "parquet"),
     ("WKT", "xlsx")],
)  # fmt: skip
def test_a_table_with_shapes_is_a_map(spelling, suffix, squares, tmp_path):
    table = pd.DataFrame({"geom": [*map(SPELLINGS[spelling], squares.geometry)]})
    table, path = table.assign(code=squares.code, tb=range(10), n=100), tmp_path / f"map.{suffix}"
    getattr(table, "to_excel" if suffix == "xlsx" else f"to_{suffix}")(path, index=False)
    found = dm.read_map(path)
    assert found.geometry.tolist() == squares.geometry.tolist()
    assert found.crs == (squares.crs if spelling in ("EWKT", "PostGIS") else None)
    assert "geom" not in dm.write_table(dm.read_table(path), tmp_path / "out.md").read_text()
    for source in (path, table):
        graph = dm.Neighbours.from_polygons(source, id="code")
        assert len(graph.edges) == 20
        counts = dm.AreaCounts(source, graph, area="code", cases="tb", population="n")
        assert list(counts.table) == ["code", "tb", "n"]


def test_bytes_that_were_printed_into_a_text_file_are_refused(squares, write):
    with pytest.raises(dm.DataError, match="hexadecimal"):
        dm.read_map(write(squares.to_wkb().to_csv(index=False)))
    assert len(dm.read_map(write(squares.to_wkb(hex=True).to_csv(index=False)))) == len(squares)


def test_a_long_outline_is_read_and_one_cut_short_is_named(write):
    circle = shapely.Point(0, 0).buffer(1, quad_segs=2000)
    text = f'code,WKT\nA,"{circle.wkt}"\nB,"{circle.wkt}"\n'
    assert dm.read_map(write(text)).area.tolist() == pytest.approx([circle.area] * 2)
    with pytest.warns(dm.DataWarning, match="cannot be read in row 4 of table.csv"):
        dm.read_map(write(text + f'C,"{circle.wkt[:32767]}"\n'))


def test_a_survey_keeps_its_columns_of_coordinates(villages, write):
    points = gpd.GeoSeries.from_xy(villages.lon, villages.lat, crs=4326)
    wanted = dm.PointSurvey(villages, positive="positive", examined="examined").sites.xy
    for table in [
        villages.assign(shape=points.to_crs(32631).to_wkt()),
        villages.assign(district=f"SRID=4326;{shapely.box(-1, 6, 3, 10)}"),
        villages.drop(columns=["lon", "lat"]).assign(shape=points.to_wkb(hex=True)),
        villages.drop(columns=["lon", "lat"]).assign(shape=shapely.to_geojson(points.array)),
    ]:
        path = write(table.to_csv(index=False))
        survey = dm.PointSurvey(path, positive="positive", examined="examined")
        assert survey.sites.xy.tolist() == wanted.tolist()
        assert not {"shape", "district"} & set(survey.table)


def test_names_and_long_ids_are_not_shapes(write):
    path = write(
        "name,id\nPoint (north),010100000000000000001\nPoint Edward,0101000000000000000012\n"
    )
    assert dm.read_table(path)["name"].tolist() == ["Point (north)", "Point Edward"]
    with pytest.raises(dm.DataError, match="not a map"):
        dm.read_map(path)
