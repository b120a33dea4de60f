"""Real fits, carried through to predictions and totals."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import diseasemap as dm
from tests.intervals import LEVELS, as_claimed
from tests.small import field_of

pytestmark = pytest.mark.slow


def test_kriged_gambian_prevalences_match_quadrature(shared):
    reference = json.loads((shared / "baselines" / "reference.json").read_text())["gambia"]
    table = dm.read_table(shared / "data" / "gambia" / "children.csv")
    table["age_years"] = table["age_days"] / 365.25
    survey = dm.PointSurvey(table, positive="pos", x="x", y="y", crs="EPSG:32628")
    model = dm.village_logit(survey, "age_years + netuse + treated + green + phc", paper=True)
    fit = dm.fit(model, seed=1, draws=1000, progress=False)
    found = dm.predict(fit, pd.DataFrame(reference["places"]), draws=4000, joint=True, seed=1)

    overall = found["draws"].mean("row")
    ours = np.array([[*found["mean"], overall.mean()], [*found["sd"], overall.std()]], float)
    names = [*(f"prevalence[{k}]" for k in range(6)), "mean_prevalence"]
    mean, sd = pd.DataFrame(reference["posterior"])[names].loc[["mean", "sd"]].to_numpy()
    error = 1 / np.sqrt(2000)  # in sds, allowing for draws worth half their number
    np.testing.assert_allclose((ours[0] - mean) / sd, 0, atol=4 * error)
    # The reference's sd of the mean over places, 0.068, is that of independent kriging errors.
    # Three of the places lie within 2 km, and the dense conditional normal gives 0.086.
    np.testing.assert_allclose(ours[1, :6] / sd[:6], 1, atol=4 * error / np.sqrt(2))

    draws = fit.idata.posterior.to_dataset().stack(sample=("chain", "draw"))
    sites, places = field_of(model).support, pd.DataFrame(reference["places"])
    points, rng, dense = survey.geometry.locate(places), np.random.default_rng(0), []
    fixed = (
        draws["intercept"].values
        + places[draws["covariate"].values].to_numpy() @ draws["beta"].values
    )
    states = (draws[name].values.T for name in ("decay", "spatial_variance", "field"))
    for eta, decay, variance, field in zip(fixed.T, *states, strict=True):
        cross = np.exp(-decay * sites.distances(points))
        weights = np.linalg.solve(np.exp(-decay * sites.distances()), cross).T
        covariance = variance * (np.exp(-decay * points.distances()) - weights @ cross)
        dense.append(expit(rng.multivariate_normal(eta + weights @ field, covariance)).mean())
    assert ours[1, 6] == pytest.approx(np.std(dense), rel=4 * error / np.sqrt(2))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("nugget_variance", [0.0, 2.0])
def test_fitted_intervals_cover_the_true_district_prevalences(nugget_variance):
    shares = []
    for seed in range(12):
        example = dm.datasets.simulate_villages(
            120, nugget_variance=nugget_variance, pixels=1500, seed=seed
        )
        model = dm.village_logit(
            example.data, "elevation + evi", nugget=nugget_variance > 0, priors="pc"
        )
        fit = dm.fit(model, method="laplace", seed=seed, progress=False)
        options = {"id": "district", "population": example.population, "draws": 400, "seed": seed}
        truth = example.truth["district_prevalence"].to_series()
        for level in LEVELS:
            totals = dm.aggregate(fit, example.grid, example.polygons, level=level, **options)
            bounds = totals["prevalence_lower"], totals["prevalence_upper"]
            shares.append(truth[totals.index].between(*bounds).mean())
    covered = np.reshape(shares, (12, 2)).mean(axis=0)
    # The districts of one country err together, so these 144 count as half as many.
    assert as_claimed(covered, trials=72), covered
