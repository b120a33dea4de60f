"""The report, tables and plots of several simulated outcomes."""

import re
from functools import cache

import numpy as np
import pytest

import diseasemap as dm
from diseasemap.reporting.disclosure import handing_on
from diseasemap.reporting.report.findings import findings_in_common
from tests.models.test_outcomes import JOINT, measured, sites, survey
from tests.reporting.test_disclosure import text_of
from tests.reporting.test_findings import assert_states, numbers, said, trusted
from tests.reporting.test_tables import assert_summarises, draws

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
t = dm.terms


def sound(model):
    fit = trusted(model, 20)
    checks = dm.fitting.Checks([dm.fitting.Check("convergence", True, "", "")])
    vars(fit).update(checks=checks, _predictive_checks=[])
    return fit


@cache
def fit_of(name):
    return sound(JOINT[name]())


@pytest.fixture(scope="module")
def weighed():
    """A survey of villages, and a measurement of people who live elsewhere."""
    data = {"ill": survey(1), "weight": measured(2, value="grams")}
    return sound(dm.compose(data, t.Linear("x"), t.Shared(t.GaussianProcess())))


def chapters(page):
    return dict(
        re.findall(r'class="outcome">\s*<h1>(.*?)</h1>(.*?)(?=class="outcome")', page, re.S)
    )


@pytest.mark.parametrize("name", JOINT)
def test_one_page_has_a_chapter_for_each_outcome(name, tmp_path, monkeypatch):
    fit = fit_of(name)
    page = text_of(fit, tmp_path, monkeypatch)
    assert list(chapters(page)) == list(fit.model.outcomes)
    for outcome, chapter in chapters(page).items():
        assert said(fit.of(outcome))["How much"][0] in chapter
    for once in ("What the outcomes share", 'id="verdict"', ">Coefficients<", "Brackets hold"):
        assert page.count(once) == 1
    ids = re.findall(' id="(.*?)"', page)
    assert len(ids) == len(set(ids)) and set(re.findall('href="#(.*?)"', page)) <= set(ids)
    assert not re.search(r">(nan|-?inf)<|\bNone\b", page)


def test_results_go_under_their_outcomes(tmp_path, monkeypatch):
    fit, places = fit_of("species"), sites(5)
    maps = [dm.predict(fit, places, outcome=outcome, seed=1) for outcome in ("b", ["a", "b"])]
    totals = dm.aggregate(fit, places, "year", population="n", outcome="a", seed=1)
    found = chapters(text_of(fit, tmp_path, monkeypatch, prediction=maps, totals=totals))
    assert [name for name, text in found.items() if "Every region" in text] == ["a"]
    assert [name for name, text in found.items() if "no prediction on" in text] == ["a"]
    assert "Estimated prevalence of a or b (%)" in found["a or b"]
    with pytest.raises(dm.DataError, match="is of 'b', not of 'a'"):
        dm.report(fit.of("a"), tmp_path / "a.html", prediction=maps[0])
    with pytest.raises(dm.DataError, match="one result for each outcome"):
        dm.report(fit, tmp_path / "a.html", prediction=[maps[0], maps[0]])


def test_a_threshold_says_whose_it_is(weighed):
    with pytest.raises(dm.DataError, match="different units"):
        dm.tables(weighed, threshold=0.2)
    with pytest.raises(dm.DataError, match="names 'il'"):
        dm.tables(weighed, threshold={"il": 0.2})
    tables = dm.tables(weighed, threshold={"ill": 0.2, "weight": 2500})
    assert [tables[f"{name}_sites"]["threshold"][0] for name in ("ill", "weight")] == [0.2, 2500]


def test_a_measurements_loading_is_in_its_own_unit(weighed):
    delta, sd = draws(weighed, "delta"), sites(2)["grams"].std(ddof=0)
    assert_summarises(dm.tables(weighed)["loadings"].loc["shared[weight]"], sd / delta)
    line = findings_in_common(weighed)[0].lines(weighed)[1]
    assert "log odds of ill" in line and "to the mean grams of weight" in line
    assert_states(numbers(line, "it adds "), sd / delta**2, np.median)
    np.testing.assert_allclose(
        dm.effect(weighed, "shared")["mean"], draws(weighed, "shared").mean(0)
    )


def test_an_outcome_sees_a_shared_effect_times_its_loading(weighed):
    delta, sd = draws(weighed, "delta")[:, None], sites(2)["grams"].std(ddof=0)
    for name, loading in {"ill": delta, "weight": sd / delta}.items():
        expected = (draws(weighed, "shared") * loading).mean(0)
        np.testing.assert_allclose(dm.effect(weighed.of(name), "shared")["mean"], expected)
    bar = dm.plot.effect(weighed.of("ill"), "shared").figure.axes[-1]
    assert bar.get_ylabel().startswith("Odds ratio")


def test_a_shared_field_does_not_place_another_outcomes_people(weighed):
    villages = sites(1)[["lon", "lat"]].sort_values("lon")
    for fit in (weighed, weighed.of("ill")):
        with handing_on(disclose=False):
            dots = np.asarray(dm.plot.effect(fit, "shared").collections[0].get_offsets())
        np.testing.assert_allclose(dots[dots[:, 0].argsort()], villages)


def test_a_correlated_effect_is_on_each_outcomes_own_scale():
    fit = fit_of("mixed")
    whole, own = dm.effect(fit, "field"), dm.effect(fit.of("weight"), "field")
    np.testing.assert_allclose(own["mean"], whole["mean"].xs("weight", level="disease"))
    bar = dm.plot.effect(fit.of("life"), "field").figure.axes[-1]
    assert bar.get_ylabel().startswith("Hazard ratio")


def test_a_shared_slope_has_its_finding():
    fit = fit_of("tests")
    assert said(fit.of("smear"))["Covariates"] == said(fit.of("dipstick"))["Covariates"]
    assert_summarises(dm.tables(fit)["smear_coefficients"].iloc[1], draws(fit, "shared_beta")[:, 0])


def test_plots_of_the_whole_are_drawn_or_ask_for_an_outcome():
    fit = fit_of("mixed")
    for plot in (dm.plot.trend, dm.plot.correlations):
        assert plot(fit).has_data()
    assert len(dm.plot.forest(fit_of("species")).get_legend().texts) == 2
    of_one = "forest probability_classes direct residuals posterior_predictive series heatmap"
    calls = [(getattr(dm.plot, name), fit) for name in of_one.split()]
    calls += [(dm.plot.covariates, fit.model), (dm.plot.prior_predictive, fit.model)]
    calls += [(dm.effect, fit, "beta"), (dm.plot.effect, fit, "beta")]
    for function, *arguments in calls:
        with pytest.raises(dm.DataError, match="This model has the outcomes"):
            function(*arguments)
    for plot in (dm.plot.survey, dm.plot.counts):
        with pytest.raises(dm.DataError, match="takes data"):
            plot(fit.model.data)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:The figure")
@pytest.mark.parametrize("name", JOINT)
def test_every_figure_is_drawn(name):
    fit = fit_of(name)
    figures = dm.plot.figures(fit)
    assert {"trace", *(f"{each}_posterior_predictive" for each in fit.model.outcomes)} <= set(
        figures
    )
