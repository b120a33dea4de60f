"""Every kind of data gets the same tables, figures and report, and gives nobody away."""

import re

import numpy as np
import pytest
import xarray as xr

import diseasemap as dm
from diseasemap.reporting.plot.catalogue import catalogue
from tests.reporting import kinds
from tests.reporting.test_disclosure import text_of
from tests.reporting.test_findings import said, trusted
from tests.reporting.test_tables import assert_summarises, draws

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def passed(model):
    fit = trusted(kinds.MODELS[model]() if isinstance(model, str) else model, 20)
    vars(fit)["checks"] = dm.fitting.Checks([dm.fitting.Check("convergence", True, "", "")])
    return fit


@pytest.mark.parametrize("name", kinds.MODELS)
def test_a_report_names_nobody_and_places_no_one_who_is_alone(name, tmp_path, monkeypatch):
    fit, lone = passed(name), kinds.people().iloc[-1]
    page = text_of(fit, tmp_path, monkeypatch)
    assert "How much" in page and "are withheld" in page
    assert not re.search(r"Invented|>(nan|-?inf)<|\bNone\b", page)
    assert f">{lone.x:.0f}<" not in page and "123.4" not in page and ">123<" not in page
    if fit.model.data.geometry.is_public:
        tables = dm.tables(fit, disclose=False)
        alone = tables["areas"].loc[["e"]].drop(columns=["withheld", "threshold"], errors="ignore")
        assert alone.isna().all(axis=None)
        assert set(tables["effects"].index.get_level_values("area")) == set("abcdf")


def test_areas_that_all_have_under_five_people_are_not_ranked(tmp_path):
    few = kinds.people().groupby("area").head(3)
    data = dm.Observations(few, value="level", area="area", graph=kinds.graph())
    fit = passed(dm.compose(data, dm.terms.IID()))
    page = dm.report(fit, tmp_path / "r.html", progress=False).read_text("utf-8")
    assert "How much" in page and not re.search(r"Highest|[ >]nan\b", page)


@pytest.mark.slow
@pytest.mark.parametrize("name", kinds.MODELS)
def test_every_figure_is_drawn(name):
    for entry in catalogue(passed(name), None, None, None):
        entry.draw().canvas.draw()


def test_people_are_pooled_by_area_and_time():
    fit, people = passed("people in areas and years"), kinds.people()
    areas, expected = dm.tables(fit)["areas"], people.groupby(["area", "year"])["ill"]
    assert areas["positive"].tolist() == areas["cases"].tolist() == expected.sum().tolist()
    assert areas["examined"].tolist() == expected.size().tolist()
    colours = dm.plot.counts(fit.model.data)[0].collections[0].get_array()
    np.testing.assert_allclose(colours[:5], expected.mean().xs(2001, level="year"))
    assert colours.mask.tolist() == [False] * 5 + [True]


def test_a_gaussian_effect_is_a_difference():
    fit = passed("levels at points")
    row, slope = dm.tables(fit)["ratios"].loc["age"], draws(fit, "beta")[:, 0]
    assert row["measure"] == "difference"
    assert_summarises(row, slope)
    found = said(fit)
    size = re.match(r"age: the mean level is ([\d,.]+) units", found["Covariates"][0])
    expected = abs(np.median(slope)) * row["step"]
    assert float(size[1].replace(",", "")) == pytest.approx(expected, abs=2 * np.std(slope))
    assert not re.search(
        "times|%(?! interval)|cases", str([found[k] for k in ("How much", "Trend")])
    )
    assert dm.plot.forest(fit).get_xscale() == "linear"
    assert "the hazard is" in said(passed("survival at points"))["Covariates"][0]


def test_totals_of_the_datas_own_rows_leave_out_small_groups(tmp_path, monkeypatch):
    fit = passed("people in areas")
    for regions, listed in {"area": ["a", "b", "c", "d"], "name": []}.items():
        page = text_of(fit, tmp_path, monkeypatch, totals=dm.aggregate(fit, regions=regions))
        table = re.search('id="regions".*?</table>', page, re.DOTALL)[0]
        assert sorted(re.findall("<tr><td>(.*?)</td>", table)) == listed
        assert table.count("<th") == 8 and "Invented" not in page  # with its <thead>


def test_a_change_is_mapped_and_reported(varying_fit, tmp_path, monkeypatch):
    times = {"before": {"year": 2010}, "after": {"year": 2012}}
    change = dm.change(varying_fit, **times)
    labels = {"mean": "Change in cases per 1,000 people", "cases": "Change in cases"}
    labels |= {"after": "Cases per 1,000 people, after", "ratio": "After over before"}
    for variable, label in labels.items():
        bar = dm.plot.map(change, variable).figure.axes[-1]
        assert bar.get_ylabel().replace("\n", " ") == label
    whole = dm.change(varying_fit, **times, regions="all")
    page = text_of(varying_fit, tmp_path, monkeypatch, prediction=change, totals=whole)
    assert "The probability of a decrease." in page and ">decrease</th>" in page


@pytest.mark.parametrize(
    ("quantity", "label"),
    [
        ("apparent prevalence", "Apparent prevalence (%)"),
        ("change in prevalence", "Change in prevalence (percentage points)"),
        ("count per unit of nights", "Deaths per 100 nights"),
        ("cases per person", "Deaths per 100 nights"),
        ("relative risk", "Relative risk"),
        ("mean count", "Mean count"),
    ],
)
def test_a_prediction_saved_by_an_earlier_release_keeps_its_units(quantity, label):
    attrs = {"quantity": quantity, "cases_are": "deaths", "denominator": "nights", "per": 100}
    saved = xr.Dataset({"mean": (("y", "x"), [[0.1, 0.2]])}, {"y": [0], "x": [0, 1]}, attrs)
    assert dm.plot.map(saved).figure.axes[-1].get_ylabel().replace("\n", " ") == label
