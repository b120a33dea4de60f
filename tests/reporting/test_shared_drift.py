"""Findings on age, period and cohort, and on a ratio that differs by age."""

import numpy as np
import pandas as pd
import pytest

import diseasemap as dm
from diseasemap.reporting.report.findings import findings
from tests import compositions as made
from tests.reporting.test_findings import numbers

pytestmark = pytest.mark.filterwarnings("ignore::diseasemap.FitWarning")
t = dm.terms
COLUMNS = ["a", "p", "c"]  # no name tells what they are


def lexis():
    """Simulated. The rate rises by 6% a year of age, and by 2% a year of period or cohort."""
    cells = pd.MultiIndex.from_product([range(30, 80, 5), range(1960, 2010, 5)], names=["a", "p"])
    rows = cells.to_frame(index=False).assign(c=lambda rows: rows.p - rows.a, n=1e6)
    logs = -7 + 0.06 * (rows.a - 50) + bends(rows.a) + 0.02 * (rows.c - 1930)
    return rows.assign(y=np.random.default_rng(1).poisson(rows.n * np.exp(logs)))


def bends(age):
    return -0.001 * (age - 52.5) ** 2


def model_of(*terms):
    rows = lexis().assign(decade=lambda rows: rows.c // 10)
    data = dm.Observations(rows, cases="y", exposure="n")
    return dm.compose(data, *terms, family="poisson")


def walks(order, columns=COLUMNS):
    return [t.RandomWalk(order, over=column, name=column) for column in columns]


def fitted(model):
    return dm.fit(model, method="laplace", seed=1, cores=1, progress=False)


def said(fit):
    return {each.topic: each.lines(fit) for each in findings(fit)}


@pytest.mark.parametrize("order", [1, 2])
def test_only_bends_and_net_drifts_are_reported(order):
    fit = fitted(model_of(*walks(order)))
    assert any("constraint" in note for note in fit.model.notes)
    age = dm.effect(fit, "a")["mean"]
    truth = bends(age.index.to_numpy())
    np.testing.assert_allclose(age, truth - truth.mean(), atol=0.04)
    assert abs(dm.effect(fit, "p")["mean"]).max() < 0.04

    statement, *lines = said(fit)["Trend"]
    assert "constraint" in statement
    for line, (held, slope) in zip(lines, {"c": 0.06, "p": 0.04, "a": 0.02}.items(), strict=True):
        assert line.startswith(f"At the same {held},")
        step, ratio = numbers(line, " for ")[0], numbers(line, "on average")[0]
        assert ratio == pytest.approx(np.exp(step * slope), rel=0.04)


def test_a_covariate_that_shares_the_drift_is_no_finding():
    found = said(fitted(model_of(t.Linear("a + I(a**2)"), *walks(1, ["p", "c"]))))
    assert "Covariates" not in found and len(found["Trend"]) == 1


@pytest.mark.parametrize(
    ("model", "shares"),
    [
        (lambda: model_of(t.Linear("s(a) + s(p) + s(c)")), True),
        (lambda: model_of(t.Linear("C(a) + (1 | p) + (1 | c)")), True),
        (lambda: model_of(*(t.AR1(over=name, name=name) for name in COLUMNS)), True),
        (lambda: model_of(*walks(1, ["a", "p", "decade"])), True),
        (lambda: model_of(*walks(1, ["a", "c", "decade"])), False),
        (lambda: model_of(*walks(2, ["a", "c"])), False),
        (lambda: model_of(t.Linear("p"), *walks(1, ["a", "p"])), False),
        (lambda: dm.compose(made.monthly(), t.Season(), t.AR1(), *walks(1, ["year"])), False),
        (lambda: dm.compose(made.monthly(), t.Linear("(1|month) + year"), t.RandomWalk()), False),
    ],
)
def test_a_drift_is_found_from_the_design(model, shares):
    assert any("drift" in note for note in model().notes) == shares


def test_a_ratio_that_differs_by_age_is_weighted_by_cases():
    rows = pd.DataFrame({"age": ["young", "old"] * 20, "sex": list("ffmm") * 10})
    rate = np.where(rows.age == "old", 2000, 20) * np.where(rows.sex == "f", 1, 2.0)
    rows["y"] = np.random.default_rng(1).poisson(np.where(rows.age == "old", rate, 20))
    fit = fitted(
        dm.compose(dm.Observations(rows, cases="y"), t.Linear("age*sex"), family="poisson")
    )
    (line,) = (each for each in said(fit)["Covariates"] if each.startswith("sex"))
    assert "weighted by cases" in line
    size = numbers(line, " is ")[0]
    # The plain mean over ages would be 1.41.
    assert (1 + size / 100 if "higher" in line else size) == pytest.approx(2, rel=0.04)
