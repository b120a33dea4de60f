"""Real measurements and survival times, beside closed forms and others' fits."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import softmax

import diseasemap as dm
from benchmarks import measurements
from tests.datasets.test_real import assert_same_edges, assert_same_table


@pytest.fixture
def copies(shared, monkeypatch):
    monkeypatch.setenv("DISEASEMAP_DATA", str(shared / "upstream"))
    return shared / "data"


def test_galicia(copies):
    example = dm.datasets.galicia()
    assert_same_table(example.table, copies / "galicia_lead/sites.csv")
    assert example.polygons.area.item() / 1e6 == pytest.approx(29_574, rel=0.05)  # square km


def test_leukaemia(copies):
    example, folder = dm.datasets.leukaemia(), copies / "england_leukaemia_survival"
    assert_same_table(example.table, folder / "patients.csv")
    assert_same_edges(example.graph, folder / "edges.csv")
    assert example.data.outcome.censored.sum() == 164


def fitted(build, **options):
    model, quantities = build()
    fit = dm.fit(model, seed=1, cores=1, progress=False, **options)
    assert fit.converged, fit.checks
    found = quantities(fit.idata["posterior"].to_dataset())
    return fit, pd.DataFrame({name: each.to_numpy().ravel() for name, each in found.items()})


def galicias_closed_form(model):
    """Means and sds, by quadrature over the logs of the field's sd, the noise's and the decay."""
    sites, y = model.data.table, model.data.table["log_lead"].to_numpy()
    km = cdist(*[sites[["x", "y"]] / 1000] * 2)
    field, noise = np.meshgrid(np.geomspace(0.15, 1.5, 60), np.geomspace(1e-4, 0.5, 150))
    field, noise, parts = field.ravel(), noise.ravel(), []
    for decay in np.geomspace(0.008, 0.25, 60):
        u = np.sqrt(3) * decay * km
        values, vectors = np.linalg.eigh((1 + u) * np.exp(-u))
        variances = np.outer(field**2, values) + noise[:, None] ** 2
        one, r = vectors.sum(axis=0), (y - y.mean()) @ vectors
        precision = (one**2 / variances).sum(axis=1) + 1 / (10 * y.std()) ** 2
        shift = (one * r / variances).sum(axis=1) / precision
        fit = (r**2 / variances + np.log(variances)).sum(axis=1) - shift**2 * precision
        log_prior = (np.log(0.05) / 3 * field - noise) / y.std() + np.log(field * noise * decay)
        log_prior -= model.priors["decay"].parameters["rate"] * decay
        phi = np.full(len(field), 1 / (np.sqrt(3) * decay))
        columns = y.mean() + shift, field**2, phi, noise**2, 1 / precision
        parts.append(np.c_[log_prior - (fit + np.log(precision)) / 2, *columns])
    log_mass, *columns, within = np.vstack(parts).T
    weights = softmax(log_mass)
    means = np.array(columns) @ weights
    variances = (np.array(columns) - means[:, None]) ** 2 @ weights + [within @ weights, 0, 0, 0]
    return means, np.sqrt(variances)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_galicia_equals_the_closed_form_and_agrees_with_riskmap(copies, method):
    fit, draws = fitted(measurements.galicia, method=method)
    means, sds = galicias_closed_form(fit.model)
    # An ESS of 400 gives a mean to 0.05 sd.
    assert (abs(draws.mean() - means) < 0.15 * sds).all()
    np.testing.assert_allclose(draws.std(), sds, rtol=0.2)
    lower, upper = [0.546, 0.09442, 6.502, 0], [0.8845, 0.2649, 16.23, 0.07629]
    assert (
        draws.median().between(pd.Series(lower, list(draws)), pd.Series(upper, list(draws))).all()
    )
    assert (abs(draws.median() - [0.707418, 0.17127, 9.02085, 0.01546]) < sds).all()


@pytest.mark.slow
def test_leukaemia_converges_and_agrees_with_an_independent_fit(copies):
    draws, reference = fitted(measurements.leukaemia)[1], measurements.weibull_reference()
    draws = draws[reference.index]
    assert ((draws.mean() - reference["published"]).abs() < 0.2 * reference["sd"]).all()
    np.testing.assert_allclose(draws.std(), reference["sd"], rtol=0.15)


@pytest.mark.slow
def test_parana_converges_and_has_inlas_effect_of_the_sea(copies):
    fit, draws = fitted(measurements.parana)
    inla, sea = measurements.sea_groups(), fit.idata["posterior"]["sea"].mean(["chain", "draw"])
    assert abs(draws["intercept"].mean() - 1.5659) < 0.56
    assert (abs(sea.to_numpy() - inla["mean"]) < 0.5 * inla["sd"]).all()
    assert 0.032 < draws["sd of walk"].median() < 0.187
