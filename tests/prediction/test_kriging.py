import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import diseasemap as dm
from diseasemap.prediction import predictor
from diseasemap.prediction.rows import rows_for
from tests.small import field_of

KERNELS = ["exponential", "matern32", "matern52"]
pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")


def places_in_and_around(count, seed=1):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"lon": rng.uniform(1.8, 3.2, count), "lat": rng.uniform(8.8, 10.2, count)})


def first_state(fit):
    return [
        fit.idata.posterior[name].values[0, 0] for name in ("field", "spatial_variance", "decay")
    ]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("kind", [dm.Exact, dm.Vecchia, dm.Knots])
def test_interpolated_moments_equal_the_textbook_for_every_draw(made, kind, kernel):
    # With 30 sites, the nearest 30 are all of them, so Vecchia is exact too.
    field = dm.Knots(20, kernel=kernel) if kind is dm.Knots else kind(kernel=kernel)
    model = dm.village_logit(made.survey(made.table(30)), field=field, nugget=False)
    decay = np.geomspace(0.01, 2, 200)
    fit, table = made.fit(model, 200, intercept=0, decay=decay), places_in_and_around(40)
    surface = predictor.Predictor(fit, rows_for(model, table), rng=np.random.default_rng(0))
    mean, variance = surface.moments(slice(None))

    assert len(surface.conditional().parts[-1].kriging._nodes) < 100
    draws = surface.draws.posterior.isel(chain=0)
    for k in range(0, 200, 3):
        state = [draws[name].values[k] for name in ("field", "spatial_variance", "decay")]
        expected, covariance = made.conditional(model, table.to_numpy(), *state)
        np.testing.assert_allclose(mean[:, k], expected, atol=0.004)  # 0.001 in prevalence
        if kind is dm.Knots:
            assert variance is None
        else:
            np.testing.assert_allclose(
                variance[:, k] ** 0.5, np.diag(covariance) ** 0.5, atol=0.004
            )


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("kind", "sites", "count"), [(dm.Exact, 15, 12), (dm.Vecchia, 60, 300)])
def test_joint_draws_have_the_textbook_mean_and_covariance(made, kind, sites, count, kernel):
    model = dm.village_logit(
        made.survey(made.table(sites)), field=kind(kernel=kernel), nugget=False
    )
    fit, table = made.fit(model, 4, spread=0, intercept=0), places_in_and_around(count)
    drawn = logit(dm.predict(fit, table, draws=6000, joint=True, seed=1)["draws"].values)
    mean, covariance = made.conditional(model, table.to_numpy(), *first_state(fit))

    sd = np.diag(covariance) ** 0.5
    error = 1 / 6000**0.5
    # Vecchia's own kriging may differ from the exact one by a fifth of an sd.
    slack = 0.2 if kind is dm.Vecchia else 0
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < 4.5 * error + slack
    assert np.abs((np.cov(drawn.T) - covariance) / np.outer(sd, sd)).max() < 7 * error + slack
    assert drawn.sum(axis=1).var() / covariance.sum() == pytest.approx(1, abs=4 * 2**0.5 * error)


@pytest.mark.parametrize("field", [dm.Exact(), dm.Vecchia(), dm.Knots(15)])
def test_joint_draws_agree_with_the_marginal_summaries(made, field, monkeypatch):
    monkeypatch.setattr(predictor, "_BLOCK_VALUES", 40_000)
    fit = made.fit(dm.village_logit(made.survey(), "z", field=field, nugget=True), 3000)
    found = dm.predict(fit, made.grid(24), thresholds=0.3, draws=3000, joint=True, seed=2)
    error = (2 / 3000) ** 0.5
    assert abs((found["draws"].mean("draw") - found["mean"]) / found["sd"]).max() < 4.5 * error
    assert abs(found["draws"].std("draw") / found["sd"] - 1).max() < 4.5 * error
    assert abs((found["draws"] > 0.3).mean("draw") - found["exceedance"]).max() < 4.5 * error / 2


@pytest.mark.parametrize("field", [dm.Exact(), dm.Vecchia(), dm.Exact(kernel="matern52")])
def test_a_surveyed_site_gets_its_fitted_field(made, field):
    table = made.table()
    twin = table.iloc[[0]].assign(lon=table["lon"][0] + 1e-8)  # a millimetre away
    model = dm.village_logit(
        made.survey(pd.concat([table, twin], ignore_index=True)), field=field, nugget=False
    )
    fit = made.fit(model, 200)
    draws = fit.idata.posterior
    expected = expit(draws["intercept"] + draws["field"]).values.reshape(200, -1)
    expected = expected[:, model.data.site_index]

    found = dm.predict(fit, joint=True)
    np.testing.assert_allclose(found["draws"], expected, atol=1e-6)
    np.testing.assert_allclose(found["sd"], expected.std(axis=0, ddof=1), atol=1e-6)
    np.testing.assert_allclose(found["upper"], np.quantile(expected, 0.975, axis=0), atol=1e-6)


def test_joint_draws_ignore_the_order_of_places_and_give_twins_one_value(exact_fit):
    table = places_in_and_around(80).assign(z=0.0)
    shuffled = pd.concat([table.sample(frac=1, random_state=0), table.iloc[[7]].set_axis([99])])
    a, b = (
        dm.predict(exact_fit, t, draws=50, joint=True, seed=1)["draws"] for t in (table, shuffled)
    )
    np.testing.assert_allclose(a, b.sel(row=a["row"]), atol=1e-6)
    np.testing.assert_array_equal(b.sel(row=7), b.sel(row=99))


def test_the_date_line_is_no_barrier(made):
    table, places = made.table(), places_in_and_around(20)

    def predicted(shift):
        def moved(rows):
            return rows.assign(lon=(rows["lon"] + shift + 180) % 360 - 180)

        model = dm.village_logit(made.survey(moved(table)))
        field = np.sin(20 * field_of(model).support.xy[:, 1])
        return dm.predict(made.fit(model, 100, field=field), moved(places), seed=1)["mean"]

    np.testing.assert_allclose(predicted(177.5), predicted(0), atol=5e-4)
