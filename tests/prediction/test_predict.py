import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import rasterio
import shapely
import xarray as xr
from scipy import integrate, stats
from scipy.special import expit, logit

import diseasemap as dm
from diseasemap.models.building import conditionals
from diseasemap.models.families.averaging import LogitAverage
from tests import small
from tests.small import field_of

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
PLACE = pd.DataFrame({"lon": [2.5], "lat": [9.5], "z": [0.0]})


def averaged(eta, sd):
    return integrate.quad(lambda u: expit(eta + sd * u) * stats.norm.pdf(u), -12, 12, limit=200)[0]


def test_summaries_include_the_kriging_variance(made, exact_model):
    fit = made.fit(exact_model, 4, spread=0)
    field = fit.idata.posterior["field"].values[0, 0]
    mean, covariance = made.conditional(exact_model, [[2.5, 9.5]], field, 1.3, 0.04)
    eta = stats.norm(mean[0] - 1, covariance[0, 0] ** 0.5)

    found = dm.predict(fit, PLACE, thresholds=[0.1, 0.3], level=0.8, draws=4000, seed=0).squeeze()
    for name, probability in [("lower", 0.1), ("median", 0.5), ("upper", 0.9)]:
        assert found[name] == pytest.approx(expit(eta.ppf(probability)), abs=1e-3)
    assert found["mean"] == pytest.approx(eta.expect(expit), abs=1e-3)
    np.testing.assert_allclose(found["exceedance"], eta.sf(logit([0.1, 0.3])), atol=1e-3)


@pytest.mark.parametrize("sd", [0.0, 0.3, 1.4, 5.0, 12.0])
def test_the_nugget_table_equals_quadrature(sd):
    eta = np.array([-45, -9.87, -2.04, 0, 0.33, 6.5, 45], np.float32)
    found = expit(LogitAverage(np.array([1.0, sd]))(eta[:, None], slice(1, 2)))[:, 0]
    np.testing.assert_allclose(found, [averaged(value, sd) for value in eta], atol=2e-4)


def test_the_three_meanings_of_a_nugget(made):
    model = dm.village_logit(made.survey(), field=None, nugget=True)
    fit = made.fit(model, 4, spread=0, intercept=logit(0.06))
    average, draw, omit = (
        dm.predict(fit, PLACE, nugget=nugget, draws=4000, seed=0, joint=True).squeeze()
        for nugget in ("average", "draw", "omit")
    )
    assert omit["mean"] == pytest.approx(0.06, abs=1e-6)
    assert average["mean"] == pytest.approx(averaged(logit(0.06), 1.87**0.5), abs=1e-4)
    assert average["mean"] > 0.1 and average["sd"] < 1e-6
    assert draw["mean"] == pytest.approx(float(average["mean"]), abs=1e-3)
    assert draw["upper"] == pytest.approx(expit(logit(0.06) + 1.96 * 1.87**0.5), abs=3e-3)
    assert logit(draw["draws"]).var() == pytest.approx(1.87, rel=4 * (2 / 4000) ** 0.5)


def test_apparent_prevalence(made):
    survey = made.survey(made.table().assign(se=np.resize([0.7, 0.9], 40)))

    def apparent(choice, given=None, **accuracy):
        model = dm.village_logit(survey, field=None, nugget=False, **accuracy)
        fit = made.fit(model, 4, spread=0, intercept=logit(0.2), **(given or {}))
        return dm.predict(fit, PLACE, apparent=choice)["mean"].item()

    assert apparent(True) == pytest.approx(0.2)
    assert apparent(False, sensitivity=0.8) == pytest.approx(0.2)
    assert apparent(True, sensitivity=0.8, specificity=0.9) == pytest.approx(0.24)
    drawn = {"sensitivity": [0.5, 0.6, 0.7, 0.6]}
    assert apparent(True, drawn, sensitivity=dm.priors.Beta(6, 4)) == pytest.approx(0.12)
    assert apparent((0.5, 1), sensitivity="se") == pytest.approx(0.1)
    with pytest.raises(dm.DataError, match="mixes tests"):
        apparent(True, sensitivity="se")
    with pytest.raises(dm.DataError, match="each at most 1"):
        apparent((80, 90))


@pytest.mark.parametrize("field", [dm.Exact(), dm.Vecchia(), dm.Knots(15), None])
def test_a_row_gets_the_same_answer_alone_in_a_table_and_in_any_tile(made, field, monkeypatch):
    model = dm.village_logit(made.survey(), "scale(z) + soil", field=field, nugget=True)
    fit, table = made.fit(model, 200), made.table(700, seed=3)
    together = dm.predict(fit, table, seed=1)
    xr.testing.assert_allclose(
        dm.predict(fit, table.iloc[[601]], seed=1), together.sel(row=[601]), atol=1e-5
    )
    monkeypatch.setattr(conditionals, "TILE", 37)
    xr.testing.assert_allclose(dm.predict(fit, table, seed=1), together, atol=1e-5)


def test_holding_a_covariate_at_one_level(made):
    fit = made.fit(
        dm.village_logit(made.survey(), "z + soil", field=None, nugget=False), 4, spread=0
    )
    grid = made.grid()
    found = dm.predict(fit, grid, at={"soil": "sand"})
    np.testing.assert_allclose(found["mean"], expit(-0.6 + 0.4 * grid.layers["z"]), atol=1e-6)
    held = dm.predict(fit, grid, at={"soil": "clay", "z": 1})
    np.testing.assert_allclose(held["mean"], expit(-0.6), atol=1e-6)
    for at, message in [(None, "'soil'.*at="), ({"soil": "peat"}, "peat"), ({"sol": 1}, "'sol'")]:
        with pytest.raises(dm.DataError, match=message):
            dm.predict(fit, grid, at=at)


@pytest.mark.parametrize("crs", ["EPSG:32631", "+proj=utm +zone=31 +datum=WGS84 +units=us-ft"])
def test_a_projected_survey_predicts_on_a_grid_in_degrees(made, exact_model, crs):
    table = made.table()
    points = gpd.points_from_xy(table["lon"], table["lat"], crs=4326).to_crs(crs)
    projected = dm.village_logit(
        made.survey(table.assign(lon=points.x, lat=points.y), crs=crs), "z", nugget=False
    )

    def predicted(model):
        field = np.sin(5 * field_of(model).support.to_crs(4326).xy[:, 0])
        return dm.predict(made.fit(model, 100, field=field), made.grid(), seed=1)["mean"]

    # The sphere and the projection differ in distance by half a percent.
    np.testing.assert_allclose(predicted(projected), predicted(exact_model), atol=0.003)


def test_other_units_and_far_places_bring_warnings(made, exact_fit):
    layer = made.grid().layers["z"]
    for wrong in (layer * 1000, layer / 1000, layer + 4):
        with pytest.warns(dm.DataWarning, match="covariate 'z'"):
            dm.predict(exact_fit, dm.Grid.from_rasters({"z": made.raster(wrong)}), draws=10)
    with pytest.warns(dm.DataWarning, match="swapped"):
        dm.predict(exact_fit, PLACE.assign(lon=9.5, lat=2.5), draws=10)


@pytest.mark.filterwarnings("error::UserWarning")
def test_only_an_unconverged_fit_warns(made, exact_model, exact_fit):
    assert dm.predict(exact_fit, made.grid(), draws=10).attrs["converged"] == 1
    stuck = made.fit(exact_model, intercept=np.linspace(-3, 3, 1000))
    with pytest.warns(dm.FitWarning, match="not converged"):
        assert dm.predict(stuck, PLACE).attrs["converged"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [10, 50]}, "0.1"),
        ({"level": 95}, "level"),
        ({"draws": 0}, "draws"),
        ({"nugget": "mean"}, "nugget"),
        ({"ahead": 1}, "area models"),
        ({"where": PLACE.assign(lat=95)}, "lat"),
        ({"where": PLACE.assign(z=np.nan)}, "'z' is missing"),
        ({"where": PLACE.iloc[:0]}, "no "),
    ],
)
def test_bad_arguments(exact_fit, options, message):
    with pytest.raises(dm.DataError, match=message):
        dm.predict(exact_fit, **{"where": PLACE} | options)


def test_an_edited_model_is_refused(made):
    fit = made.fit(dm.village_logit(made.survey(), field=None), 4)
    with fit.model.pymc:
        pm.Normal("extra")
    with pytest.raises(dm.DataError, match="edited"):
        dm.predict(fit, PLACE)


@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
def test_rasters_land_in_the_right_place(made, flat_model, tmp_path, name):
    values = np.linspace(-2, 2, 12).reshape(3, 4)
    values[0, 1] = np.nan
    bounds = (400e3, 1000e3, 480e3, 1060e3)
    grid = dm.Grid.from_rasters({"z": made.raster(values, bounds, "EPSG:32631")})
    prediction = dm.predict(made.fit(flat_model, 4, spread=0), grid, thresholds=[0.1, 0.3])
    path = dm.write_raster(prediction, tmp_path / name)

    with rasterio.open(path if name.endswith("tif") else f"netcdf:{path}:mean") as raster:
        assert raster.crs.to_epsg() == 32631
        np.testing.assert_allclose(raster.bounds, bounds)
        np.testing.assert_allclose(raster.read(1), expit(-1 + 0.4 * values), atol=1e-6)
        if name.endswith("tif"):
            assert raster.descriptions[-2:] == ("exceedance_0.1", "exceedance_0.3")


def test_only_grids_are_rasters(made, exact_fit, tmp_path):
    places = dm.predict(exact_fit, PLACE)
    places.to_netcdf(tmp_path / "places.nc")
    with pytest.raises(dm.DataError, match="to_dataframe"):
        dm.write_raster(places, tmp_path / "map.tif")
    with pytest.raises(dm.DataError, match=r"\.tif"):
        dm.write_raster(dm.predict(exact_fit, made.grid(), draws=10), tmp_path / "map.png")


def area_fit(made, model, risk, dims, **coords):
    return made.from_draws(model, {"risk": (dims, risk)}, area=model.data.graph.ids, **coords)


def test_area_risks_carry_their_polygons(made, tmp_path):
    polygons = made.districts()
    graph = dm.Neighbours.from_polygons(polygons, id="id")
    table = pd.DataFrame({"id": graph.ids, "cases": 5, "e": 4.0})
    model = dm.areal(dm.AreaCounts(table, graph, area="id", cases="cases", expected="e"))
    risk = np.random.default_rng(0).gamma(5, 0.25, (1000, 16))
    found = dm.predict(area_fit(made, model, risk, ["area"]), thresholds=[1.5])

    np.testing.assert_allclose(found["lower"], np.quantile(risk, 0.025, axis=0))
    np.testing.assert_allclose(found["exceedance"][0], (risk > 1.5).mean(axis=0))
    assert (found.attrs["kind"], found.attrs["quantity"]) == ("areas", "relative risk")
    found.to_netcdf(tmp_path / "areas.nc")
    outline = xr.load_dataset(tmp_path / "areas.nc")["geometry"].sel(area="d05").item()
    assert shapely.from_wkb(outline).equals(polygons.geometry[5])


def test_a_risk_above_one_is_never_a_prevalence(made):
    graph = dm.Neighbours.from_polygons(made.districts(), id="id")
    table = pd.DataFrame({"id": graph.ids[2:], "a": 5, "b": 9, "n": 20})
    counts = dm.AreaCounts(
        table, graph, area="id", cases={"a": "a", "b": "b"}, population={"a": "n", "b": "n"}
    )
    risk = np.random.default_rng(0).uniform(0, 1, (1000, 16, 2))
    risk[:, 0, 0] *= 2
    risk[:, 1, 1] += 1
    fit = area_fit(made, dm.shared_component(counts), risk, ["area", "disease"], disease=["a", "b"])
    with pytest.warns(dm.DataWarning, match="d00"):
        found = dm.predict(fit)
    assert found["upper"].max() < 1
    assert found["mean"][0, 0] == pytest.approx(risk[risk[:, 0, 0] <= 1, 0, 0].mean())
    assert found["mean"].isnull().sum() == 1 and found["mean"][1, 1].isnull()


def test_forecasts_join_later_covariates_on_labels(made):
    graph = dm.Neighbours.from_polygons(made.districts(), id="id")
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([graph.ids, range(2001, 2006)], names=["id", "year"])
    table = table.to_frame(index=False).assign(cases=5, n=100, rain=rng.normal(size=80))
    table["height"] = np.repeat(rng.normal(size=16), 5)
    past, later = table[table["year"] < 2004], table[table["year"] >= 2004]
    counts = dm.AreaCounts(past, graph, area="id", time="year", cases="cases", population="n")
    model = dm.areal(counts, covariates="rain + height", **small.TIMELESS)
    draws = {
        "intercept": ((), np.full(4, -3.0)),
        "spatial": (("area",), np.tile(np.linspace(-1, 1, 16), (4, 1))),
        "spatial_sd": ((), np.ones(4)),
        "beta": (("covariate",), np.tile([0.5, 2], (4, 1))),
    }
    fit = made.from_draws(model, draws, area=graph.ids, time=counts.times)

    given = later[["id", "year", "rain"]].sample(frac=1, random_state=0)
    found = dm.predict(fit, given, ahead=2)
    rain = table["rain"].to_numpy().reshape(16, 5)
    assert found["time"].values.tolist() == [2004, 2005]
    steady = -3 + np.linspace(-1, 1, 16) + 2 * table["height"].to_numpy()[::5]
    np.testing.assert_allclose(found["mean"], np.exp(steady[:, None] + 0.5 * rain[:, 3:]))
    with pytest.raises(dm.DataError, match="d03 in 2004"):
        dm.predict(fit, given.drop(18), ahead=2)
    with pytest.raises(dm.DataError, match="rain"):
        dm.predict(fit, ahead=2)
