"""Simulated counts by area with rasters: as sums over pixels, or with their areas' means."""

import pytest
import rasterio

import diseasemap as dm
from diseasemap.cli import main
from tests.command.inputs import model_of, write
from tests.command.test_models import same
from tests.command.test_withholding import FIT, _no_pictures, run

__all__ = ["_no_pictures"]
pytestmark = pytest.mark.filterwarnings("ignore::diseasemap.DataWarning")
PEOPLE = '[population]\nfile = "people.tif"\n'
RASTERS = '[rasters]\nvegetation = "vegetation.tif"\n'
SUMS = f"""{PEOPLE}{RASTERS}[map]\nfile = "districts.gpkg"\nid = "district"
[data]\nfile = "totals.csv"\narea = "district"\ncases = "cases"\npopulation = "people"
[model]\nname = "areal"\ncovariates = "vegetation"\n"""
MEANS = SUMS.replace("[data]", "[data]\nwith_rasters = true")


@pytest.fixture(scope="module")
def simulated():
    return dm.datasets.simulate_district_totals(12, pixels=200, seed=1)


@pytest.fixture(autouse=True)
def example(simulated, folder):
    simulated.table.to_csv("totals.csv", index=False)
    simulated.polygons.to_file("districts.gpkg", mode="w", layer="districts")
    simulated.population.rio.to_raster("people.tif")
    vegetation = simulated.population.copy(data=simulated.grid.layers["vegetation"])
    vegetation.rio.to_raster("vegetation.tif")
    return simulated


def test_each_model_is_that_of_python(example):
    fine = example.data.over(example.grid, population=example.population, spacing_km=70)
    model = model_of(SUMS.replace("[data]", "[data]\nspacing_km = 70"))
    same(model, dm.areal(fine, "vegetation"))
    assert model.data.support.geometry.sites.xy == pytest.approx(fine.support.geometry.sites.xy)

    means = example.data.with_rasters({"vegetation": "vegetation.tif"}, population="people.tif")
    model = model_of(MEANS)
    same(model, dm.areal(means, "vegetation"))
    assert model.data.table.equals(means.table) and main(["check", "a.toml"]) == 0


def test_the_pixels_add_up_to_the_fitted_counts(example, capsys):
    text = SUMS + 'spatial = "iid"' + FIT + "[prediction]\nthresholds = 0.01"
    tables, words = run(text, capsys)
    fitted = tables["areas"]["mean"] * tables["areas"]["population"]
    assert tables["regions"]["cases"].tolist() == pytest.approx(fitted.tolist(), rel=1e-3)
    assert "was not observed" in words
    pixels = dm.predict(dm.load("out/fit.nc"), example.grid, seed=1)["mean"].values
    with rasterio.open("out/prediction.tif") as raster:
        assert raster.descriptions[-1] == "exceedance_0.01"
        assert raster.read(1) == pytest.approx(pixels, rel=1e-4, nan_ok=True)

    example.polygons.dissolve().assign(name="whole").to_file("whole.gpkg")
    tables, _ = run(text.replace(PEOPLE, PEOPLE + 'regions = "whole.gpkg"\nid = "name"\n'), capsys)
    assert tables["regions"]["cases"].item() == pytest.approx(fitted.sum(), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SUMS.replace(PEOPLE, ""), "[population] needs file"),
        (MEANS.replace(RASTERS, ""), "with_rasters needs [rasters]"),
        (MEANS.replace("[data]", "[data]\nspacing_km = 9"), "is for a map of pixels"),
        (SUMS + 'family = "binomial"', "with a log link"),
    ],
    ids=range(4),
)
def test_slips_are_named_before_any_fit(text, message, capsys):
    assert main(["check", write(text)]) == 2
    assert message in capsys.readouterr().err
