"""What is said and drawn of simulated measurements, survival times, and sums over pixels."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import diseasemap as dm
from diseasemap.data_schemas.quantity import Quantity
from diseasemap.reporting.estimates import estimates_of
from diseasemap.reporting.plot.replicates import quantile_residuals
from diseasemap.reporting.report.findings import findings
from diseasemap.reporting.report.findings.covariates import covariates_of
from diseasemap.reporting.report.headline import headline
from diseasemap.reporting.units import Units
from tests.reporting import kinds
from tests.reporting.conftest import quick
from tests.reporting.test_disclosure import text_of
from tests.reporting.test_findings import said, trusted
from tests.reporting.test_kinds import passed
from tests.reporting.test_tables import draws

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
t = dm.terms


@pytest.fixture(scope="module")
def survival():
    patients = dm.datasets.simulate_survival(300, areas=8, seed=1).data
    return quick(dm.compose(patients, t.Linear("age"), t.ICAR()))


@pytest.fixture(scope="module")
def districts():
    return dm.datasets.simulate_district_totals(6, pixels=150, seed=1)


def test_the_shortest_survival_comes_first_and_is_darkest(survival, tmp_path, monkeypatch):
    means = dm.aggregate(survival, regions="district")["mean"]
    first, second = said(survival)["Where"][:2]
    assert first.startswith(f"Shortest: {means.idxmin()},")
    assert second.startswith(f"Longest: {means.idxmax()},")
    ax = headline(survival, None, None, None).draw().axes[0]
    assert ax.get_title().startswith(f"Shortest: (1)\N{NO-BREAK SPACE}{means.idxmin()}")
    shortest, longest = ax.collections[0].to_rgba(np.array([means.min(), means.max()]))
    assert shortest.sum() < longest.sum()
    page = text_of(survival, tmp_path, monkeypatch)
    assert re.search(r"mean time to the event of .* was [\d,]+ days", page)
    assert "beyond the end of follow-up" in page and "a shorter time" in page
    assert not re.search(r"\b(cases|counts?|suppressed|Highest)\b", page)


def test_a_prediction_of_survival_is_worded_alike_outside_a_report(survival):
    units = Units.of(Quantity.from_attrs(dm.predict(survival, seed=1).attrs))
    assert units.label == "Mean time to the event (days)" and units.timed


def test_a_mean_over_regions_is_that_of_aggregate(tmp_path, monkeypatch):
    wells = dm.datasets.simulate_wells(30, seed=1)
    fit = passed(dm.compose(wells.data, t.Linear("depth"), t.GaussianProcess()))
    grid, at = dm.Grid.over(wells.polygons, 40), {"depth": 50}
    totals = dm.aggregate(
        fit, grid, wells.polygons, id="district", population=wells.population, at=at, seed=1
    )
    (stated,) = findings(fit, totals=totals)[0].paragraphs[0]
    expected = np.average(totals["mean"], weights=totals["population"])
    assert stated.values["rate"].middle == pytest.approx(expected, rel=1e-4)
    assert re.search(
        r"is [\d,.]+ µg/L (higher|lower)", text_of(fit, tmp_path, monkeypatch, unit="µg/L")
    )


def test_whether_one_persons_value_is_censored_is_withheld():
    fit = passed("lead in areas")
    assert dm.tables(fit)["areas"]["censored"].any()
    assert pd.isna(dm.tables(fit, disclose=False)["areas"].loc["e", "censored"])
    wells = dm.datasets.simulate_wells(seed=1)
    (marks,) = (line for line in dm.plot.survey(wells.data).lines if line.get_label() == "Censored")
    assert len(marks.get_xdata()) == (wells.table["arsenic"] == "<2").sum()


def test_quantile_residuals_are_scipys_and_lie_within_a_censored_range():
    fit = trusted(kinds.MODELS["lead in areas"](), 5)
    cells, eta = kinds.people()["lead"], draws(fit, "linear_predictor")
    below = (cells == "<0.5").to_numpy()
    scores = (np.log(cells.mask(below, 0.5).to_numpy(float)) - eta) / draws(fit, "noise_sd")[
        :, None
    ]
    found, moderate = quantile_residuals(fit, 5, 0), np.abs(scores) < 5
    assert (moderate & below).any() and (moderate & ~below).any()
    np.testing.assert_allclose(found[moderate & ~below], scores[moderate & ~below], atol=1e-6)
    assert (found < scores)[moderate & below].all()


def test_quantile_residuals_of_the_true_family_are_normal(survival):
    assert stats.kstest(quantile_residuals(survival, 2, 0)[0], "norm").pvalue > 0.001
    assert dm.plot.posterior_predictive(survival).get_ylabel() == "Quantile residual"


def test_a_fine_map_says_that_its_detail_was_not_observed(districts, tmp_path, monkeypatch):
    fine = districts.data.over(districts.grid, population=districts.population)
    fit = passed(dm.compose(fine, t.Linear("vegetation"), t.IID()))
    page = text_of(fit, tmp_path, monkeypatch, prediction=dm.predict(fit, districts.grid, seed=1))
    captions = re.findall("<figcaption>(.*?)</figcaption>", page)
    assert all("was not observed" in caption for caption in captions[:2])


def test_an_effect_that_differs_among_pixels_is_weighted_by_their_cases():
    """Dirt triples the rate in the wet wards alone, which have most of the cases."""
    wards = pd.DataFrame({"area": np.repeat(kinds.AREAS, 4)})
    wards["wet"], wards["dirty"] = np.tile([0, 0, 1, 1], 6), np.tile([0, 1, 0, 1], 6)
    wards["people"] = np.random.default_rng(1).integers(10_000, 200_000, 24)
    wards["cases"] = wards["people"] * 1e-3 * 5.0 ** wards["wet"] * 3.0 ** (wards.wet * wards.dirty)
    table = wards.groupby("area", as_index=False)[["people", "cases"]].sum().round()
    counts = dm.AreaCounts(table, kinds.graph(), area="area", cases="cases", population="people")
    fine = counts.over(wards.drop(columns="cases"), population="people")
    model = dm.compose(fine, t.Linear("wet + wet:dirty"), family="poisson")
    fit = quick(model)
    rates = dm.predict(fit, wards)["mean"].to_numpy()
    share = np.average(wards["wet"], weights=wards["people"] * rates)
    assert share > np.average(wards["wet"], weights=wards["people"]) + 0.2
    (dirty,) = (each for each in covariates_of(estimates_of(fit)) if each.name == "dirty")
    expected = share * draws(fit, "beta")[:, 1]
    np.testing.assert_allclose(dirty.at(1) - dirty.at(0), expected, rtol=0.01)
