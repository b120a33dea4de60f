"""Lags and calendar columns, against joins on pandas' own periods."""

import numpy as np
import pandas as pd
import pytest

import diseasemap as dm
from tests import small
from tests.compositions import monthly, months

pytestmark = pytest.mark.filterwarnings("ignore::diseasemap.FitWarning")


def joined(rows, column, steps):
    later = rows.assign(time=(pd.PeriodIndex(rows.time, freq="M") + steps).astype(str))
    return rows.join(later.set_index(["area", "time"])[column].rename("x"), on=["area", "time"])


def model_of(formula, rows=None, **options):
    return dm.areal(monthly(rows, **options), formula, spatial=None, **small.TIMELESS)


@pytest.mark.parametrize(
    ("formula", "plain", "column"),
    [
        ("log(lag(Rain,2))", "log(x)", "rain"),
        ("s(lag(`rain`, k=2), k=5)", "s(x, k=5)", "rain"),
        ("log1p(lag(cases, 2))", "log1p(x)", "cases"),
    ],
)
def test_lags_follow_the_calendar_through_shuffled_rows_and_gaps(formula, plain, column):
    rows = months().query("time != '2002-12'").drop(index=40).sample(frac=1, random_state=1)
    model, by_hand = model_of(formula, rows), joined(rows, column, 2).set_index(["area", "time"])
    every = months().set_index(["area", "time"]).assign(x=by_hand.x)
    every = every.assign(cases=every.cases.where(every.x.notna()), x=every.x.fillna(1))
    other = model_of(plain, every.reset_index())
    (a, first), (b, second) = (next(small.random_points(each, 1)) for each in (model, other))
    np.testing.assert_allclose(first["linear_predictor"], second["linear_predictor"])
    assert a == pytest.approx(b)
    assert f"leaves {by_hand.x.isna().sum()} counts out" in model.notes[0]


def test_earlier_rows_with_blank_counts_supply_the_first_lags():
    rows = months()
    model = model_of("lag(rain, 2)", rows.assign(cases=rows.cases.mask(rows.time < "2001-12")))
    assert len(model.outcome.y) == 8 * 28 and "out of" not in model.notes[0]


def test_a_blank_is_refused_only_where_a_count_needs_it():
    rows = months()
    model_of("lag(rain, 2)", rows.assign(rain=rows.rain.mask(rows.time > "2004-01")))
    with pytest.raises(dm.DataError, match=r"'rain' is missing.*row 5"):
        model_of("lag(rain, 2)", rows.assign(rain=rows.rain.mask(rows.index == 5)))
    with pytest.raises(dm.DataError, match="'cases' for every area in 2004-02"):
        model_of("lag(cases)", rows.assign(cases=rows.cases.mask(rows.time > "2004-01")))


def test_a_forecast_uses_the_lags_it_has_and_names_the_rest():
    rows = months()
    point, fit = small.repeated(model_of("lag(rain, 2)"), 2)

    def rain(*where, **options):
        risk = dm.predict(fit, *where, **options)["mean"].values
        return (np.log(risk) - point["intercept"]) / point["beta"]

    last = rows.rain.to_numpy().reshape(8, 30)[:, -2:]
    np.testing.assert_allclose(rain(ahead=2), last)
    with pytest.raises(dm.DataError, match=r"'rain' has no value for every area in 2004-04\."):
        rain(ahead=3)
    april = pd.DataFrame({"area": small.AREAS, "time": "April 2004", "rain": np.arange(1.0, 9)})
    np.testing.assert_allclose(rain(april[::-1], ahead=3), np.c_[last, april.rain])
    np.testing.assert_allclose(rain(april), last[:, 0])
    np.testing.assert_allclose(rain(rows), rain().ravel())
    np.testing.assert_allclose(rain(ahead=3, at={"lag(rain, 2)": 4}), 4)


def test_a_category_keeps_its_levels_when_lagged():
    rows = months()
    rows["wet"] = pd.Categorical(np.where(rows.rain > 4, "yes", "no"), ["yes", "no"])
    assert "lag(wet, 1)[T.no]" in repr(model_of("lag(wet)", rows))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("lag(rain, -1)", "steps back"),
        ("lag(log(rain), 1)", "outside it"),
        ("lag(rian, 1)", "Did you mean 'rain'"),
        ("lag(rain, 30)", "shorter lags"),
        ("lag(cases, 0)", "outcome itself"),
    ],
)
def test_a_lag_that_cannot_work_is_refused(formula, message):
    with pytest.raises(dm.DataError, match=message):
        model_of(formula)


def test_a_lags_slope_may_vary():
    model = dm.varying_coefficients(monthly(), "lag(rain,2)")
    assert list(model.pymc.coords["covariate"]) == ["lag(rain, 2)"]


def test_lags_need_areas_and_times():
    with pytest.raises(dm.DataError, match="by area and time"):
        dm.village_logit(small.survey(), "lag(x, 1)")


def test_only_a_column_that_is_the_calendar_follows_it():
    counts = monthly(months().query("year == 2002").assign(fiscal=lambda r: r.year + r.month // 7))
    later = counts.covariates(["year", "month"], times=["2002-12", "2003-01"])
    assert later.loc["h"].to_numpy().tolist() == [[2002, 12], [2003, 1]]
    with pytest.raises(dm.DataError, match="'fiscal' has no value"):
        counts.covariates(["fiscal"], times=["2003-01"])


def test_a_distributed_lag_has_a_slope_for_each_lag_whatever_the_unit():
    def point_of(rows):
        return small.repeated(dm.compose(monthly(rows), dm.terms.DistributedLag("heat", 1, 4)), 2)

    rows = months()
    point, fit = point_of(rows)
    x = np.column_stack([joined(rows, "heat", k).x for k in range(1, 5)])
    x, slopes = x[np.isfinite(x).all(axis=1)], dm.effect(fit, "heat")["mean"]
    np.testing.assert_allclose(
        point["linear_predictor"], point["intercept"] + (x - x.mean(axis=0)) @ slopes
    )
    assert dm.effect(fit, "heat_cumulative")["mean"][4] == pytest.approx(slopes.sum())
    steps = np.diff(slopes, 2) / point["heat_sd"] / point["heat_raw"]
    assert steps[0] == pytest.approx(steps[1])  # so second differences are independent normals
    fahrenheit = point_of(rows.assign(heat=32 + 1.8 * rows.heat))[0]
    np.testing.assert_allclose(fahrenheit["linear_predictor"], point["linear_predictor"])
