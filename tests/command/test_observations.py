"""Measurements, durations and people within areas: their models, results and secrets. Simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import diseasemap as dm
from diseasemap.cli import main
from tests.command.inputs import model_of, write
from tests.command.test_guesses import confirmed
from tests.command.test_models import same
from tests.command.test_withholding import FIT, _no_pictures, run

__all__ = ["_no_pictures"]
pytestmark = pytest.mark.filterwarnings("ignore::diseasemap.DataWarning")
t = dm.terms
MAP = '[map]\nfile = "districts.gpkg"\nid = "code"\n'


def patients(sizes=(2, 4, *[10] * 10)):
    """So many in each district. Every measurement and duration has digits of its own."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"code": np.repeat(dm.read_map("districts.gpkg")["code"], sizes)})
    n = len(table)
    table["name"], table["age"] = [f"Zoë{k}" for k in range(n)], rng.integers(30, 90, n)
    table["hb"], table["days"] = rng.normal(12, 1, n).round(6), rng.gamma(2, 200, n).round(6)
    table["died"], table["visits"] = rng.binomial(1, 0.7, n), rng.poisson(8, n)
    table["year"] = 2020 + np.arange(n) % 2
    table.to_csv("patients.csv", index=False)
    return table


def within(columns, model='name = "within_areas"'):
    return f'[data]\nfile = "patients.csv"\narea = "code"\n{columns}\n{MAP}[model]\n{model}\n'


@pytest.mark.parametrize(
    ("columns", "size", "terms", "family"),
    [
        ('value = "hb"', 3, [t.BYM2()], "gaussian"),
        ('value = "hb"', 1, [t.ICAR()], "gaussian"),
        ('duration = "days"\nevent = "died"', 3, [t.BYM2()], "weibull"),
        ('positive = "died"', 3, [t.BYM2()], "binomial"),
        ('cases = "visits"', 3, [t.BYM2()], "negative_binomial"),
        ('value = "hb"\ntime = "year"', 2, [t.BYM2(), t.RandomWalk()], "gaussian"),
        (
            'value = "hb"\ntime = "year"',
            4,
            [t.BYM2(), t.RandomWalk(), t.Interaction(t.IID(), t.IID())],
            "gaussian",
        ),
    ],
)
def test_the_default_within_areas_has_only_the_noise_that_can_be_told(columns, size, terms, family):
    patients(size)
    model = model_of(within(columns))
    same(model, dm.compose(model.data, *terms))
    assert type(model.family).__name__.lower() == family.replace("_", "")


@pytest.mark.parametrize(("repeats", "nugget"), [(1, []), (2, [t.Nugget()])])
def test_measurements_at_points_have_a_nugget_only_if_they_share_sites(repeats, nugget):
    table = pd.concat([pd.read_csv("survey.csv")] * repeats)
    table.assign(hb=np.arange(len(table)) % 7 + 9).to_csv("survey.csv", index=False)
    text = '[data]\nfile = "survey.csv"\nvalue = "hb"\nx = "longitude"\ny = "latitude"\n'
    model = model_of(text + '[model]\nname = "points"\nfamily = "lognormal"')
    same(model, dm.compose(model.data, t.GaussianProcess(dm.Exact()), *nugget, family="lognormal"))


def test_rows_with_no_map_take_a_time():
    patients()
    text = '[data]\nfile = "patients.csv"\nvalue = "days"\ntime = "year"\n'
    model = model_of(text + '[model]\nname = "compose"\nterms = "RandomWalk()"\nfamily = "gamma"')
    data = dm.Observations("patients.csv", value="days", time="year")
    same(model, dm.compose(data, t.RandomWalk(), family="gamma"))


@pytest.mark.parametrize(
    ("columns", "guessed"),
    [(["hb"], {"value": "hb"}), (["days", "died"], {"duration": "days", "event": "died"})],
)
def test_they_are_guessed_without_anyones_figure(columns, guessed):
    table = patients()
    table[["code", "age", *columns]].to_csv("patients.csv", index=False)
    settings = confirmed("patients.csv")
    assert settings["data"] == {"area": "code", **guessed}
    assert f"{table[columns[0]].max():.3g}" not in Path("a.toml").read_text()
    assert settings["model"]["name"] == "within_areas" and main(["check", "a.toml"]) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (within('event = "died"'), "[data] duration for times to an event"),
        (within('value = "hb"') + "[outbreaks]\nfalse_alarms = 0.2", "is for counts"),
        (within('value = "hb"') + "[totals]\nat = { age = 60 }", "names 'age'"),
        (within('value = "hb"', 'name = "areal"'), 'name = "within_areas"'),
        ('[data]\nfile = "patients.csv"\nvalue = "hb"\n[model]\nname = "points"', "needs x and y"),
    ],
    ids=range(5),
)
def test_slips_are_named_before_any_fit(text, message, capsys):
    patients()
    assert main(["check", write(text)]) == 2
    assert message in capsys.readouterr().err


def tells(words, values):
    return any(f"{value:.6f}"[:-2] in words for value in values)


def test_survival_by_district_is_that_of_python_but_for_small_districts(capsys):
    table = patients()
    codes = table["code"].unique()
    pd.DataFrame({"code": codes, "age": 60}).to_csv("new.csv", index=False)
    text = within('duration = "days"\nevent = "died"') + 'covariates = "age"' + FIT
    text += '[prediction]\nfile = "new.csv"\nthresholds = 365\n[validation]\nholdout = 0.5\n'
    text += '[totals]\nregions = "code"\nat = { age = 60 }'
    tables, words = run(text, capsys)
    assert "Zoë" not in words and not tells(words, table["days"])
    assert "validation" in tables and "validation_predictions" not in tables
    blank = tables["prediction"][["mean", "lower", "exceedance_365"]].isna()
    assert blank[:2].all(axis=None) and not blank[2:].any(axis=None)
    totals = dm.aggregate(dm.load("out/fit.nc"), regions="code", at={"age": 60}, seed=1)
    assert tables["totals_code"]["area"].tolist() == list(codes[2:])
    assert tables["totals_code"]["mean"].tolist() == pytest.approx(totals["mean"][2:].tolist())

    tables, words = run(text, capsys, "--disclose")
    assert tells(words, table["days"]) and tables["prediction"]["mean"].notna().all()


@pytest.mark.parametrize(
    ("columns", "steps"),
    [
        ('value = "hb"', '[prediction]\nfile = "patients.csv"'),
        ('positive = "died"', "[prediction]\nthresholds = 0.5\n[outbreaks]\nfalse_alarms = 1"),
    ],
    ids=["measured", "tested"],
)
def test_people_within_areas_are_never_listed(columns, steps, capsys):
    table = patients()
    text = within(columns) + FIT + steps + "\n[validation]\nholdout = 0.5"
    tables, words = run(text, capsys)
    assert "prediction" not in tables and "table of predictions is withheld" in words
    assert not len(tables.get("outbreaks", [])) and "Zoë" not in words
    assert not tells(words, table["hb"])
    assert tables["areas"]["mean"].isna().tolist() == [True] * 2 + [False] * 10
    if "validation_predictions" in tables:
        assert (tables["validation_predictions"]["exposure"] == 10).all()


def test_an_area_is_blank_at_a_time_when_it_had_few_people(capsys):
    table = patients([6] + [10] * 11)  # the first has three in each year
    table[["code", "year"]].drop_duplicates().to_csv("new.csv", index=False)
    text = within('value = "hb"\ntime = "year"') + FIT + '[prediction]\nfile = "new.csv"'
    tables, _ = run(text, capsys)
    assert tables["prediction"]["mean"].isna().tolist() == [True] * 2 + [False] * 22


def test_a_map_of_measurements_gives_means_by_region_and_no_ones_value(capsys):
    table = pd.read_csv("survey.csv")[["longitude", "latitude", "evi"]]
    table["hb"] = np.random.default_rng(1).normal(12, 1, len(table)).round(6)
    table.to_csv("survey.csv", index=False)
    text = '[data]\nfile = "survey.csv"\nvalue = "hb"\nx = "longitude"\ny = "latitude"\n'
    text += '[map]\nfile = "regions.gpkg"\nid = "name"\n[rasters]\nevi = "evi.tif"\n'
    text += '[model]\nname = "points"\ncovariates = "evi"\nfield = "none"' + FIT
    text += '[population]\nfile = "people.tif"\n[validation]\nholdout = 0.5'
    tables, words = run(text, capsys)
    assert not tells(words, [*table["hb"], *table["longitude"]])
    assert tables["regions"]["mean"].between(11, 13).all() and Path("out/prediction.tif").exists()
