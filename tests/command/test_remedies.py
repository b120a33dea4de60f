"""What the command prints names settings, and following it works."""

import re
from pathlib import Path

import pytest

from diseasemap.cli import main
from diseasemap.cli.remedies import Remedies
from diseasemap.cli.schema import Schema
from diseasemap.data_schemas.messages import Message
from tests.command.inputs import MONTHS, write

POINTS, AREAS = ("village_logit", "sites"), ("compose", "areas")


@pytest.mark.parametrize(
    ("model", "python", "settings"),
    [
        (POINTS, "Use `field=dm.Vecchia()`.", 'Use [model] field = "vecchia".'),
        (
            POINTS,
            "Use `nugget=True`, or `field=None`.",
            'Use [model] nugget = true, or [model] field = "none".',
        ),
        (POINTS, "pass `force=True`.", "pass --force."),
        (POINTS, "as in `at={{'year': 2030}}`.", 'as in [prediction] at = { "year" = 2030 }.'),
        (POINTS, 'use `family="beta_binomial"`', 'use [model] family = "beta_binomial"'),
        (AREAS, "use `tied=True`", 'use [model] tied = true (with name = "shared_component")'),
        (AREAS, "Use `field=dm.Vecchia()`.", "Use field=Vecchia() in [model] terms."),
        (AREAS, 'Use `spatial="bym2"`.', "Use BYM2() in [model] terms."),
        (AREAS, "Add `dm.terms.Group('a')`.", "Add Group('a') in [model] terms."),
        (AREAS, "`dm.read_table(path, decimal=',')`", '[data] decimal = ","'),
        (AREAS, "`dm.read_map(path, layer=...)`", "[map] layer"),
        (AREAS, "`dm.validate(model, ahead=3)`", "[backtest] ahead = 3"),
        (AREAS, "`dm.predict(fit, ahead=3)`", "[forecast] ahead = 3"),
        (AREAS, '`priors={{"a": dm.priors.Normal(0, sd=1)}}`', '[priors] "a" = "Normal(0, sd=1)"'),
        (AREAS, 'Try `priors="pc"`.', 'Try [model] priors = "pc".'),
        (POINTS, "`dm.PointSurvey(positive=, examined=)`", "[data] positive and [data] examined"),
        (POINTS, "`within=`, `s(age, k=10)`", "[map] file, s(age, k=10)"),
        (AREAS, "See `.dropped`.", "See tables/dropped.csv."),
        (AREAS, "Use `table[x].ffill()`.", "Use table[x].ffill() (in Python)."),
        (AREAS, "Use `fit.idata.to_netcdf(p)`.", "Use fit.idata.to_netcdf(p) (in Python)."),
    ],
)
def test_python_becomes_settings_once(model, python, settings):
    remedies = Remedies(Schema(*model))
    assert remedies.reword(Message(python)) == settings
    assert remedies.reword(remedies.reword(Message(python))) == settings


@pytest.mark.parametrize(
    "text",
    [
        "The area's id 'None' or \"draws=3\" is in row 4 of /data/time=2020/fit.csv (twice).",
        "as in s(age, k=10), lag(rain, 2), Season(12) or an AR(1); P = 0.5, x <= 3, a == b",
        "a column named `draws=3` or {dm.fit}",
        "an unclosed ( or [ or ' is left alone",
    ],
)
def test_the_users_own_words_stay(text):
    assert Remedies(Schema(*AREAS)).reword(Message("{}", text)) == text


def test_the_section_at_fault_decides_between_settings_of_one_name():
    remedies = Remedies(Schema(*POINTS))
    assert [remedies.reword(Message("`crs=`"), at) for at in (None, "rasters")] == [
        "[data] crs",
        "[prediction] crs",
    ]


@pytest.mark.parametrize(("cases", "people"), [("-3", "1000"), ("3", "1.500")])
def test_following_a_printed_remedy_mends_the_file(cases, people, capsys):
    rows = [f"{area};2020;{month};3;{people}" for area in "AB" for month in (1, 2, 3)]
    lines = ["area;year;month;cases;people", *rows, f"A;2020;4;{cases};{people}"]
    Path("months.csv").write_text("\n".join(lines))
    Path("links.csv").write_text("a,b\nA,B")
    text = MONTHS.replace('"Season()"', "")
    assert main(["check", write(text)]) == 2
    section, setting = re.findall(r'(\[\w+\]) (\w+ = "[^"]*")', capsys.readouterr().err)[0]
    assert main(["check", write(text.replace(section, f"{section}\n{setting}"))]) == 0
