"""Settings are read, and every slip is named, without a fit."""

import io
import re
import sys
from pathlib import Path

import pandas as pd
import pytest

import diseasemap as dm
from diseasemap.cli import main
from diseasemap.cli.schema import ANY_NAME, MODELS, SECTIONS
from diseasemap.cli.settings import read_settings
from tests.command.inputs import AREAS, MONTHS, POINTS, model_of, trap_settings, write

RELEASED = sorted(Path(__file__).with_name("released").glob("*.toml"))


def checks(text, capsys):
    """That it is ready as it stands, and that each of its comments is a setting."""
    if "varying_coefficients" in text:
        text = text.replace("counts.csv", "yearly.csv")
    assert main(["check", write(text)]) == 0
    assert "Ready to fit" in capsys.readouterr().out
    settings = read_settings(Path(write(re.sub(r"(?m)^# (\w+ = )", r"\1", text))))
    assert settings["model"]["priors"] == "pc"


@pytest.mark.parametrize("name", MODELS)
def test_each_template_checks_and_its_every_comment_is_a_setting(name, capsys):
    assert main(["init", name]) == 0
    checks(Path(f"{name}.toml").read_text(), capsys)


@pytest.mark.parametrize("file", RELEASED, ids=lambda file: file.stem)
def test_the_templates_of_the_first_release_still_serve(file, capsys):
    checks(file.read_text(), capsys)


def test_the_manual_names_every_setting_in_its_sections_row():
    page = (Path(__file__).parents[2] / "docs/command-line.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"(?m)^\| `\[(\w+)\]` \|(.*)", page))
    assert set(rows) == {section.name for section in SECTIONS}
    for section in SECTIONS:
        assert section.types.keys() - {ANY_NAME} <= set(re.findall(r"`(\w+)", rows[section.name]))


def test_every_factory_has_a_template():
    from diseasemap.models import FACTORIES

    assert set(MODELS) == {*FACTORIES, "compose", "within_areas"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("exposure =", "examined =", "[data] cases for counts, perhaps with [data] exposure"),
        ("at = { year = 2013 }", "at = { yaer = 2013 }", "'yaer'"),
        ("after = 2013", "after = 2010", "two different times"),
        ("[change]", "[treatment_plan]\neligible = 1\n[change]", "goes by prevalence"),
    ],
)
def test_slips_in_counts_over_time_are_found_before_the_fit(old, new, message, capsys):
    assert main(["check", write(trap_settings().replace(old, new))]) == 2
    assert message in capsys.readouterr().err


def test_a_map_of_counts_over_time_needs_no_time():
    assert main(["check", write(trap_settings().replace("at = { year = 2013 }", ""))]) == 0


def test_a_number_of_knots_chooses_a_field_on_knots(capsys):
    assert main(["check", write(POINTS.replace("[fit]", "knots = 20\n[fit]"))]) == 0
    assert "on 20 knots" in capsys.readouterr().out


def test_the_home_folder_and_output_that_windows_redirects(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["init", "areal", "~/Łódź.toml"]) == 0
    assert main(["check", "~/Łódź.toml"]) == 0
    stream.seek(0)
    assert "Ready to fit" in stream.read()


@pytest.mark.parametrize(
    ("base", "old", "new", "message"),
    [
        (AREAS, "cases =", "case =", "Did you mean 'cases'"),
        (AREAS, '"cases"', '"cass"', "'cass'"),
        (AREAS, "draws = 200", 'draws = "many"', "[fit] draws must be a whole number"),
        (AREAS, "draws = 200", "draws = true", "must be a whole number"),
        (AREAS, "draws = 200", "draws = 2\nDraws = 3", "twice"),
        (AREAS, '"areal"', "\u201careal\u201d", "straight quotes"),
        (AREAS, "counts.xlsx", r"data\new.xlsx", "Write a path with /"),
        (AREAS, "counts.xlsx", r"C:\Users\x.xlsx", "Write a path with /"),
        (AREAS, "counts.xlsx", "absent.xlsx", "absent.xlsx"),
        (AREAS, 'id = "code"', "", "[map] needs id"),
        (AREAS, "[fit]", "[treatment_plan]", "not a section for this model"),
        (AREAS, 'name = "areal"', "", "must give a name"),
        (AREAS, 'spatial = "none"', "covariates = \"__import__('os').mkdir('ran')\"", "__import__"),
        (AREAS, "[fit]", "[priors]\nintercept = \"Normal(open('ran', 'w'))\"\n[fit]", "plain num"),
        (POINTS, "= 0.1", "= 10", "Write 10% as 0.1"),
        (POINTS, 'evi = "evi.tif"', 'ndvi = "evi.tif"', "'evi'"),
        (
            POINTS,
            "[fit]",
            'field = "exact"\nknots = 20\n[fit]',
            'does not apply to field = "exact"',
        ),
        (POINTS, "[fit]", '[treatment_plan]\nguideline = "helminths-baseline"\n[fit]', "eligible"),
        (MONTHS, "[fit]", "[forecast]\nchannel = 0.75\n[fit]", "[forecast] needs ahead"),
        (MONTHS, "[fit]", "[forecast]\nahead = 1\nchannel = 75\n[fit]", "such as 0.75"),
        (MONTHS, "[fit]", "[backtest]\nahead = 1\norigins = 50\n[fit]", "at most 28 origins"),
        (MONTHS, "[fit]", '[backtest]\nahead = 1\nmethod = "inla"\n[fit]', "[backtest] method"),
        (MONTHS, "[fit]", "[validation]\nfolds = 9\n[fit]", "only 8 locations"),
        (MONTHS, "[fit]", "[validation]\nfolds = 2\nholdout = 0.2\n[fit]", "not both"),
        (MONTHS, "[fit]", '[totals]\nregions = "state"\n[fit]', "'state' is none of"),
        (MONTHS, "[fit]", "[outbreaks]\nfalse_alarms = 20\n[fit]", "is a share"),
        (MONTHS, "[fit]", "[report]\nexpected_signs = { rain = 1 }\n[fit]", "expected_signs"),
        (MONTHS, "Season()", "Offset('exec(rain)')", "cannot be used"),
        (MONTHS, '"year", "month"', '"month", "area"', "a year of four digits"),
        (MONTHS, "[fit]", 'family = "poisson"\nlikelihood = "poisson"\n[fit]', "one setting"),
        (MONTHS, 'area = "area"\n', "", "[data] needs area"),
    ],
    ids=lambda value: value[:20] if "\n[data]" not in value else "",
)
def test_bad_input_is_named_before_any_fit(base, old, new, message, capsys):
    assert main(["check", write(base.replace(old, new))]) == 2
    assert message in capsys.readouterr().err
    assert not Path("ran").exists()


@pytest.mark.filterwarnings("ignore::diseasemap.DataWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_as_windows_saves_them(encoding):
    text = AREAS + '[report]\ntitle = "Enquête générale"\n'
    clean = read_settings(Path(write(text)))
    typed = text.replace("\n", "\r\n").replace("[data]", "[Data]").replace('"areal"', '" Areal"')
    typed = typed.replace("200", '"200"')
    assert read_settings(Path(write(typed, encoding))) == clean


def test_a_raster_that_the_model_does_not_use_is_named(capsys):
    assert main(["check", write(POINTS.replace('covariates = "evi"', ""))]) == 0
    assert "only shaping the grid: evi" in capsys.readouterr().out


def test_paths_start_from_the_settings_file(monkeypatch, tmp_path):
    write(AREAS)
    monkeypatch.chdir(tmp_path.parent)
    assert main(["check", str(tmp_path / "a.toml")]) == 0


def test_an_unexpected_fault_has_no_traceback_unless_asked(monkeypatch, capsys):
    monkeypatch.setattr("diseasemap.cli.commands.read_settings", lambda file: 1 / 0)
    assert main(["check", "a.toml"]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    with pytest.raises(ZeroDivisionError):
        main(["check", "a.toml", "--debug"])


def test_strata_and_absent_rows_are_settings():
    table = dm.read_table("yearly.csv")
    pd.concat([table.assign(sex="f"), table.assign(sex="m")]).assign(population=10**6)[1:].to_csv(
        "strata.csv", index=False
    )
    options = 'strata.csv"\ntime = "year"\nstrata = "sex"\nabsent = "zero"'
    counts = model_of(AREAS.replace('counts.xlsx"', options)).data
    total = 2 * table["cases"].sum() - table["cases"][0]
    assert counts.cases.sum() == total
    assert counts.exposure.ravel() == pytest.approx(total / len(table))


@pytest.mark.parametrize(
    ("name", "parts", "first", "steps"),
    [
        ("month", range(1, 13), "2020-01", 12),
        ("mois", ["January", "February", "March", "April"], "2020-01", 12),
        ("week", range(1, 11), "2020-W01", 52),
        ("quarter", range(1, 5), "2020Q1", 4),
    ],
)
def test_a_year_and_its_part_may_be_two_columns(name, parts, first, steps):
    table = pd.DataFrame({"area": dm.read_table("months.csv")["area"].unique()})
    table = table.merge(pd.DataFrame({name: parts}), how="cross")
    table.assign(year=2020, cases=3, people=100)[::-1].to_csv("months.csv", index=False)
    counts = model_of(MONTHS.replace('"month"', f'"{name}"').replace('"Season()"', "")).data
    assert (counts.times[0], len(counts.times)) == (first, len(parts))
    assert counts.time_axis.steps_a_year == steps


@pytest.mark.filterwarnings("ignore::diseasemap.DataWarning")
def test_a_covariate_that_the_table_lacks_is_read_from_its_raster():
    survey = pd.read_csv("survey.csv")
    survey.drop(columns="evi").to_csv("survey.csv", index=False)
    assert model_of(POINTS).data.table["evi"].tolist() == pytest.approx(survey["evi"].tolist())
