"""A Gaussian process crossed with another term, against the dense Gaussian formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import diseasemap as dm
from diseasemap.models.tensors import UNCOMPILED
from diseasemap.prediction.predictor import Predictor
from diseasemap.prediction.rows import rows_for
from tests import small

t = dm.terms
FITTED, YEARS = np.array([2001, 2002, 2005]), np.arange(2000, 2008)
FIELDS = {"exact": dm.Exact(), "vecchia": dm.Vecchia(13), "knots": dm.Knots(small.KNOTS)}
OTHERS = {"ar1": t.AR1(over="year"), "walk": t.RandomWalk(over="year"), "group": t.Group("year")}
CASES = [("exact", "ar1"), ("vecchia", "ar1"), ("knots", "ar1"), ("exact", "walk")]
CASES += [("knots", "walk"), ("vecchia", "group"), ("vecchia", "walk")]
PRIORS = {"interaction_spatial_decay": dm.priors.Uniform(0.004, 0.008)}


def model_of(field, other, years=FITTED):
    survey = small.survey(small.site_table().assign(year=np.resize(years, 16)))
    priors = PRIORS | {"interaction_time_correlation": dm.priors.Uniform(0.6, 0.9)}
    term = t.Interaction(t.GaussianProcess(FIELDS[field]), OTHERS[other])
    return dm.compose(survey, term, family="binomial", priors=priors if other == "ar1" else PRIORS)


def in_time(other, point, last=2005):
    """The covariance of YEARS."""
    lag = abs(YEARS[:, None] - YEARS)
    if other != "walk":
        return point.get("interaction_time_correlation", 0.0) ** lag
    walk, fitted = np.tri(len(YEARS)), (YEARS >= 2001) & (last >= YEARS)
    walk -= walk[fitted].mean(axis=0)
    return walk @ walk.T


def in_space(point, first, second):
    return np.exp(-point["interaction_spatial_decay"] * first.distances(second))


def carried(model, point):
    """The positions, among all sites or knots by levels, of those that have a value."""
    if point["interaction"].ndim == 2:
        return np.arange(point["interaction"].size)
    level = np.unique(model.data.table["year"], return_inverse=True)[1]
    level, site = np.unique(np.column_stack([level, model.data.site_index]), axis=0).T
    return site * (level.max() + 1) + level


@pytest.mark.parametrize(("field", "other"), CASES)
def test_the_prior_is_the_product_of_the_two_covariances(field, other):
    model = model_of(field, other)
    (latent,) = {p.latent for p in model.total.parts[1].effect.parts}
    raw, support = model.pymc["interaction_raw"], small.field_of(model).support
    differences = []
    for point in small.random_values(model, 2):
        among = in_time(other, point)[np.ix_(FITTED - 2000, FITTED - 2000)]
        covariance = np.kron(in_space(point, support, support), among)
        covariance = covariance[np.ix_(*[carried(model, point)] * 2)]
        unit = point["interaction"].ravel() / point["interaction_sd"]
        expected = stats.multivariate_normal(cov=covariance).logpdf(unit)
        given = {v: point[v.name] for v in model.pymc.free_RVs if v is not raw}
        parameters = latent.prior.parameters.eval(given, mode=UNCOMPILED, on_unused_input="ignore")
        entries, log_det, _ = latent.prior.precision(parameters)
        (i, j), x = latent.prior.pattern(), point["interaction_raw"].ravel()
        engine = (log_det - np.sum(np.where(i == j, 1, 2) * entries * x[i] * x[j])) / 2
        differences.append(engine - expected)
    assert np.ptp(differences) < 1e-4


@pytest.mark.parametrize(
    ("field", "other", "years"),
    [*((*case, FITTED) for case in CASES), ("exact", "walk", np.array([2001, 2002, 2003]))],
)
def test_new_places_and_times_follow_the_conditional_normal(field, other, years):
    model = model_of(field, other, years)
    point, fit = small.repeated(model, 3000)
    surveyed = model.data.sites.xy[model.data.site_index[1]]  # in 2002
    places = np.array([[0.9, 9.9], [1.0, 10.1], [2.5, 9.0], surveyed])
    wanted = np.array([2000, 2002, 2003, 2004, 2005, 2007])
    table = pd.DataFrame(np.repeat(places, len(wanted), axis=0), columns=["lon", "lat"])
    table["year"] = np.tile(wanted, len(places))

    support, new = small.field_of(model).support, type(model.data.sites)(places)
    among, across = in_space(point, support, support), in_space(point, new, support)
    own = in_space(point, new, new)
    own = across @ np.linalg.solve(among, across.T) if field == "knots" else own
    time, old, later = in_time(other, point, years[-1]), years - 2000, wanted - 2000
    held = carried(model, point)
    cross = np.kron(across, time[np.ix_(later, old)])[:, held]
    fitted = np.kron(among, time[np.ix_(old, old)])[np.ix_(held, held)]
    gain = cross @ np.linalg.pinv(fitted, rtol=1e-10)
    mean = point["intercept"] + gain @ point["interaction"].ravel()
    covariance = np.kron(own, time[np.ix_(later, later)]) - gain @ cross.T
    covariance = point["interaction_sd"] ** 2 * covariance

    predictor = Predictor(fit, rows_for(model, table), draws=3000, rng=np.random.default_rng(1))
    found, variance = predictor.moments(slice(None))
    spread = found.var(axis=1, dtype=float)  # which is zero unless some pairs had to be drawn
    assert (abs(found.mean(1, float) - mean) < 1e-4 + 4.5 * np.sqrt(spread / 3000)).all()
    gaps = variance[:, 0] + spread - covariance.diagonal()
    assert (abs(gaps) < 1e-4 + 4.5 * spread * np.sqrt(2 / 3000)).all()
    drawn = special.logit(predictor.whole().T.astype(float))
    free = covariance.diagonal() > 1e-6  # the others were fitted
    small.assert_normal(drawn[:, free], mean[free], covariance[np.ix_(free, free)])
    assert np.abs(drawn - mean)[:, ~free].max() < 1e-3


def rounds(field, villages=60):
    survey = dm.datasets.simulate_rounds(villages, (2010, 2011, 2013, 2014), pixels=60, seed=1).data
    return dm.compose(
        survey, t.Interaction(t.GaussianProcess(field), t.AR1()), family="binomial", priors="pc"
    )


def test_with_new_sites_each_round_few_neighbours_still_map_as_all_would():
    """Draws of the prior at the cells, each with its own parameters, are carried to a new year."""
    model, rng, count = rounds(dm.Vecchia()), np.random.default_rng(0), 600
    year, site = np.unique(np.c_[model.data.table["year"], model.data.site_index], axis=0).T
    sites = model.data.sites[site]
    places = pd.DataFrame(sites.xy[::12] + 0.05, columns=["lon", "lat"]).assign(year=2012)
    km = type(sites)(np.vstack([sites.xy, places[["lon", "lat"]]])).distances()
    lag = abs(np.subtract.outer(*[np.append(year, places["year"])] * 2))
    (start,), n, points, means, sds = small.random_values(model, 1), len(year), [], [], []
    for decay, correlation, sd in [(0.01, 0.9, 1.0), (0.03, 0.5, 2.0)]:
        whole = np.exp(-decay * km) * correlation**lag
        gain = np.linalg.solve(whole[:n, :n], whole[:n, n:]).T
        own = {"interaction_spatial_decay": decay, "interaction_time_correlation": correlation}
        raw = np.linalg.cholesky(whole[:n, :n]) @ rng.standard_normal(n)
        own |= {"interaction_sd": sd, "interaction_raw": raw, "interaction": sd * raw}
        points += [start | own] * count
        means.append(start["intercept"] + sd * gain @ raw)
        sds.append(sd * np.sqrt(np.diag(whole[n:, n:] - gain @ whole[:n, n:])))
    fit = small.fit_of(model, points)
    predictor = Predictor(fit, rows_for(model, places), draws=2 * count, rng=rng)
    drawn = special.logit(predictor.whole().T.astype(float)).reshape(2, count, -1)
    assert np.sqrt(np.mean(((drawn.mean(1) - means) / sds) ** 2)) < 0.15
    np.testing.assert_allclose(drawn.std(1), sds, rtol=4.5 / np.sqrt(2 * count))


def test_a_field_at_cells_is_listed_and_mapped_by_site_and_time():
    model = rounds(dm.Vecchia(), 5)
    points = small.random_values(model, 3)
    fit = small.fit_of(model, points)
    with pytest.warns(dm.FitWarning):
        table = dm.effect(fit, "interaction").reset_index()
    rows = model.data.table.iloc[np.argsort(model.data.site_index)]
    np.testing.assert_array_equal(table[["x", "y", "time"]], rows[["lon", "lat", "year"]])
    expected = np.mean([each["linear_predictor"] - each["intercept"] for each in points], axis=0)
    np.testing.assert_allclose(table["mean"], expected[rows.index])
    panels = dm.plot.effect(fit, "interaction")
    assert [sum(len(c.get_offsets()) for c in ax.collections) for ax in panels] == [5] * 4


@pytest.mark.slow
def test_a_field_at_cells_has_the_posterior_of_the_exact_one():
    fits = [dm.fit(rounds(f), method="laplace", seed=1) for f in (dm.Exact(), dm.Vecchia())]
    exact, near = (fit.summary() for fit in fits)
    assert (abs(near["median"] - exact["median"]) < 0.2 * exact["sd"]).all()
    np.testing.assert_allclose(near["sd"], exact["sd"], rtol=0.15)


def test_each_draw_keeps_its_own_parameters():
    model = model_of("exact", "ar1")
    points = small.random_values(model, 3)
    rows = rows_for(model, small.KNOTS.assign(year=[2001, 2003, 2003, 2005, 2006]))

    def moments(some):
        predictor = Predictor(small.fit_of(model, some), rows, rng=np.random.default_rng(0))
        return np.array(predictor.moments(slice(None)))[..., np.argsort(predictor.order)]

    alone = np.concatenate([moments([point, point])[..., :1] for point in points], axis=-1)
    np.testing.assert_allclose(moments(points), alone, atol=1e-4)


@pytest.mark.parametrize(
    ("other", "message"),
    [(t.GaussianProcess(), "no levels"), (t.Nugget(), "Cross a"), (t.Group("one"), "one value")],
)
def test_what_cannot_be_crossed_with_a_field_is_refused(other, message):
    survey = small.survey(small.site_table().assign(one="a"))
    with pytest.raises(dm.DataError, match=message):
        dm.compose(survey, t.Interaction(t.GaussianProcess(), other))


@pytest.mark.parametrize(("years", "least"), [([2001, 2003, 2007], 0), ([2001, 2003, 2006], -1)])
def test_a_correlation_whose_sign_no_gap_can_show_is_taken_as_positive(years, least):
    table = small.site_table().assign(year=np.resize(years, 16))
    survey = dm.PointSurvey(table, positive="y", examined="n", x="lon", y="lat", time="year")
    model = dm.compose(survey, t.Interaction(t.GaussianProcess(), t.AR1()))
    assert repr(model.priors["interaction_time_correlation"]) == repr(dm.priors.Uniform(least, 1))


def test_fields_of_one_name_share_their_range():
    table = small.site_table().assign(year=np.resize([2001, 2003], 16))
    survey = dm.PointSurvey(table, positive="y", examined="n", x="lon", y="lat", time="year")
    field = t.GaussianProcess(name="habitat")
    model = dm.compose(survey, field, t.Interaction(field, t.Group("year")), family="binomial")
    assert set(model.priors) == {"intercept", "habitat_sd", "habitat_decay", "interaction_sd"}
