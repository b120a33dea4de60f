"""Each table against the same quantity worked out in NumPy, draw by draw."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import diseasemap as dm
from diseasemap.reporting.effects import effects_of


def draws(fit, name):
    values = fit.idata.posterior[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def assert_summarises(row, values, level=0.95):
    tail = (1 - level) / 2
    expected = [values.mean(), *np.quantile(values, [0.5, tail, 1 - tail]), values.std(ddof=1)]
    found = row[["mean", "median", "lower", "upper", "sd"]].astype(float)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_ratios_are_exponentiated_in_each_draw_and_named_by_the_link(point_fit, varying_fit):
    row = dm.tables(point_fit, level=0.8)["ratios"].loc["evi"]
    assert_summarises(row, np.exp(draws(point_fit, "beta")[:, 0]), level=0.8)
    assert row["measure"] == "odds ratio"
    assert dm.tables(varying_fit)["ratios"].loc["water", "measure"] == "risk ratio"


def test_ratios_are_also_given_for_a_round_step(varying_fit):
    ratios, table = dm.tables(varying_fit, level=0.8)["ratios"], varying_fit.model.data.table
    assert list(ratios)[:6] == ["measure", "mean", "median", "sd", "lower", "upper"]
    assert ratios.loc["intercept", "step":].isna().all()
    for k, name in enumerate(["water", "toilet"]):
        step, width = ratios.loc[name, "step"], np.ptp(table[name].quantile([0.25, 0.75]))
        assert step in (0.1, 0.2, 0.5) and 1 / 1.6 < step / width < 1.6
        expected = np.quantile(np.exp(step * draws(varying_fit, "beta")[:, k]), [0.5, 0.1, 0.9])
        np.testing.assert_allclose(ratios.loc[name, "step_ratio":].astype(float), expected)


def test_only_the_effect_that_is_asked_for_is_worked_out(shared_fit, monkeypatch):
    effects, sizes = shared_fit.model.effects, []
    combined = effects["combined"]

    def counting(posterior):
        sizes.append(posterior.sizes["draw"])
        return combined.draws(posterior)

    monkeypatch.setitem(effects, "combined", replace(combined, derive=counting))
    dm.effect(shared_fit, "shared")
    assert sizes == []
    found = effects_of(shared_fit)["combined"]
    assert found.place.dim == "area" and sizes == [1]
    assert found.draws is found.draws and sizes == [1, 400]


def test_point_tables(point_fit):
    tables, survey = dm.tables(point_fit), point_fit.model.data
    general = ["coefficients", "ratios", "parameters", "dic", "overall_risk", "probability_classes"]
    assert list(tables) == [*general, "sites"]
    assert_summarises(tables["parameters"].loc["range_km"], 3 / draws(point_fit, "decay"))
    site = tables["sites"].loc[survey.site_index[7]]
    assert_summarises(site, expit(draws(point_fit, "linear_predictor")[:, 7]))
    assert (site["x"], site["positive"]) == (survey.table[survey.x].iloc[7], survey.positive[7])


@pytest.mark.filterwarnings("ignore::diseasemap.FitWarning")
def test_dic_is_that_of_compare(area_fit):
    ours, theirs = dm.tables(area_fit)["dic"].iloc[0], dm.compare({"a": area_fit}).iloc[0]
    assert [ours["dic"], ours["p_dic"]] == pytest.approx([theirs["dic"], theirs["p_dic"]])


def test_variance_shares(varying_fit):
    shares = dm.tables(varying_fit)["variance_shares"]
    u = draws(varying_fit, "structured").var(axis=1, ddof=1)
    assert_summarises(
        shares.loc["structured"], u / (u + draws(varying_fit, "unstructured_sd") ** 2)
    )
    local = (draws(varying_fit, "slope") - draws(varying_fit, "beta")[:, None]).var(axis=1)
    assert_summarises(shares.loc["slope[toilet]"], local[:, 1] / local.sum(axis=1))


def test_contrasting_areas_follow_the_expected_sign(varying_fit):
    table = dm.tables(varying_fit, expected_signs={"water": -1})["contrasting_areas"]
    slope = draws(varying_fit, "slope")[..., 0]
    assert table.loc["water", "contrasting"] == (slope.mean(axis=0) > 0).sum() > 0
    assert_summarises(table.loc["water"], (slope > 0).sum(axis=1))
    with pytest.raises(dm.DataError, match="'water', 'toilet'"):
        dm.tables(varying_fit, expected_signs={"waters": 1})


def test_risks_by_area_and_year(varying_fit):
    tables, counts = dm.tables(varying_fit), varying_fit.model.data
    risk, people = draws(varying_fit, "risk"), counts.exposure[..., 0]
    overall = tables["overall_risk"]
    assert_summarises(overall.loc["all"], (risk * people).sum(axis=(1, 2)) / people.sum())
    assert_summarises(overall.loc["time[2011]"], risk[..., 1] @ people[:, 1] / people[:, 1].sum())
    assert_summarises(tables["trend"].loc[2012], np.exp(draws(varying_fit, "trend")[:, 2]))

    chance = (risk > np.quantile(risk.mean(axis=0), 0.75)).mean(axis=0)
    row = tables["areas"].loc[(counts.graph.ids[5], 2012)]
    assert_summarises(row, risk[:, 5, 2])
    assert (row["cases"], row["population"]) == (counts.cases[5, 2, 0], people[5, 2])
    np.testing.assert_array_equal(tables["areas"]["exceedance"], chance.ravel())
    classes = tables["probability_classes"].drop(columns="threshold")
    assert classes["0.8 or more"].tolist() == (chance >= 0.8).sum(axis=0).tolist()
    assert classes.sum(axis=1).tolist() == [16] * 3


def test_the_size_has_a_median_but_no_mean(varying_fit):
    size = dm.tables(varying_fit)["parameters"].loc["size"]
    assert np.isnan(size["mean"])
    assert size["median"] == pytest.approx(np.median(draws(varying_fit, "size")))


def test_shared_component_tables(shared_fit):
    tables, first = dm.tables(shared_fit), shared_fit.model.data.graph.ids[0]
    delta, risk = draws(shared_fit, "delta"), draws(shared_fit, "risk")
    assert_summarises(tables["parameters"].loc["delta_squared"], delta**2)
    v = (draws(shared_fit, "shared") / delta[:, None]).var(axis=1)
    fraction = v / (v + draws(shared_fit, "specific")[..., 1].var(axis=1))
    assert_summarises(tables["variance_shares"].loc["shared[helminth]"], fraction)

    counts = shared_fit.model.data
    for k, disease in enumerate(counts.diseases):
        overall = counts.cases[..., k].sum() / counts.exposure[..., k].sum()
        relative = risk[:, 0, k] / overall / np.exp(draws(shared_fit, "intercept")[:, k])
        assert_summarises(tables["effects"].loc[(f"combined[{disease}]", first)], relative)
    quartiles = np.quantile(risk.mean(axis=0), 0.75, axis=0)
    np.testing.assert_allclose(tables["probability_classes"]["threshold"], quartiles)


def test_blank_and_suppressed_counts_are_estimated_but_never_shown_as_counts(area_fit):
    areas = dm.tables(area_fit)["areas"]
    hidden = areas.loc[["area 3", "area 4"]]
    assert hidden[["cases", "crude"]].isna().all(axis=None)
    assert hidden["suppressed"].tolist() == [False, True]
    assert areas["mean"].notna().all()
    assert (areas["threshold"] == 1).all()
    assert (dm.tables(area_fit, threshold=0.1)["areas"]["exceedance"] == 1).all()


def test_tables_of_a_failed_fit_warn(failed_fit):
    with pytest.warns(dm.FitWarning, match="not converged"):
        assert not dm.tables(failed_fit)["areas"].attrs["converged"]
