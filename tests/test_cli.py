"""The command line, from a settings file to the folder of results. See also command/."""

import errno
import os
import re
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib.figure import Figure

import diseasemap as dm
from diseasemap.cli import main
from tests.command.inputs import AREAS, MONTHS, POINTS, folder, originals, trap_settings, write
from tests.disks import locked

__all__ = ["folder", "originals"]

PLAN = ["--guideline", "helminths-baseline", "--eligible", "0.3"]
AGAIN = ["run", "a.toml", "--out", "out", "--overwrite"]


def without_pictures(patch):
    patch.setattr("diseasemap.reporting.plot.figures", lambda *_, **__: {})
    patch.setattr("diseasemap.reporting.report", lambda fit, path, **_: path.write_text("report"))
    patch.setattr("diseasemap.cli.steps.Results.draw", lambda *_, **__: None)


def written(name):
    return dm.read_table(f"out/tables/{name}.csv")


@pytest.fixture(scope="module")
def first_run(originals, tmp_path_factory):
    """Its folder and its fit."""
    path = shutil.copytree(originals, tmp_path_factory.mktemp("run"), dirs_exist_ok=True)
    with chdir(path), pytest.MonkeyPatch.context() as patch:
        without_pictures(patch)
        assert main(["run", write(AREAS), "--out", "out"]) == 0
    return path / "out", dm.load(path / "out/fit.nc")


@pytest.fixture
def earlier(first_run, monkeypatch):
    """The files of a run with seed 1, and settings for seed 2, whose fit reuses those draws."""

    def refit(model, *, seed, **_):
        idata = first_run[1].idata.copy()
        idata["posterior"].attrs["seed"] = seed
        return dm.Fit(model, idata)

    without_pictures(monkeypatch)
    monkeypatch.setattr("diseasemap.fitting.fit", refit)
    shutil.copytree(first_run[0], "out")
    write(AREAS + "seed = 2")
    return contents("out")


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_the_tables_are_those_of_the_fit_and_are_not_replaced_unasked(earlier, first_run, capsys):
    assert written("areas")["mean"].tolist() == pytest.approx(
        dm.predict(first_run[1])["mean"].values
    )
    assert main(AGAIN[:-1]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert contents("out") == earlier


def test_a_fit_that_did_not_converge_has_its_own_code(earlier, first_run, monkeypatch, capsys):
    one_chain = first_run[1].idata.isel(draw=slice(60)).copy()
    one_chain["posterior"].attrs = {}
    monkeypatch.setattr("diseasemap.fitting.fit", lambda model, **_: dm.Fit(model, one_chain))
    assert main(AGAIN) == 3
    out, err = capsys.readouterr()
    assert "NOT CONVERGED" in err
    for text in (out, " ".join(written("checks")["remedy"].dropna())):
        assert "[fit] draws" in text and "dm." not in text


def test_a_forecast_its_hub_export_totals_and_outbreaks_agree_with_python(monkeypatch):
    without_pictures(monkeypatch)
    limits = pd.DataFrame({"month": range(1, 13), "threshold": range(1, 13)})
    limits.to_csv("limits.csv", index=False)
    steps = """[forecast]\nahead = 2\nthresholds = [0.005, 0.01]\ncase_threshold = "limits.csv"
[totals]\nregions = "region"\n[outbreaks]\nfalse_alarms = 1\n[prediction]\nthresholds = 0.01"""
    assert main(["run", write(MONTHS + steps), "--out", "out", "--disclose"]) == 0
    fit, forecast = dm.load("out/fit.nc"), written("forecast")
    expected = dm.predict(fit, ahead=2, thresholds=0.01, case_threshold=limits, seed=1)
    for name in ("cases_upper", "case_exceedance"):
        assert forecast[name].tolist() == pytest.approx(expected[name].values.ravel())
    assert forecast["exceedance_0.01"].tolist() == pytest.approx(expected.exceedance.values.ravel())
    assert forecast["case_threshold"].tolist() == [4, 5] * 8

    hub = written("forecast_quantiles")
    steps = hub[["reference_date", "horizon", "target_end_date"]].drop_duplicates().to_numpy()
    assert steps.tolist() == [["2004-03-31", 1, "2004-04-30"], ["2004-03-31", 2, "2004-05-31"]]
    upper = hub.query("output_type_id == 0.975")["value"]
    assert upper.tolist() == forecast["cases_upper"].tolist()

    counts = dm.read_table("months.csv").groupby(["region", "year", "month"])["cases"].sum()
    assert written("totals_region")["observed"].tolist() == counts.tolist()
    by_time = forecast.groupby("time")["cases"].sum().tolist()
    assert written("forecast_totals")["cases"].tolist() == pytest.approx(by_time, rel=0.02)
    assert len(written("outbreaks")) == 240
    above = dm.predict(fit, thresholds=0.01)["exceedance"].values.ravel()
    assert written("prediction")["exceedance_0.01"].tolist() == pytest.approx(above)


@pytest.mark.slow
def test_a_spreadsheet_and_a_map_become_a_report_that_says_if_it_failed():
    text = AREAS.replace('"laplace"', '"nuts"\nchains = 1').replace("200", "50")
    words = '[report]\ntitle = "Our districts"\ncases = "bites"\ndenominator = "dogs"\nper = 100'
    assert main(["run", write(text + words), "--out", "out"]) == 3
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "NOT CONVERGED" in page and "Our districts" in page and "dm.fit" not in page
    assert "bites per 100 dogs" in page.lower()
    assert Path("out/figures/estimate.png").stat().st_size


@pytest.mark.slow
def test_a_backtest_and_a_cross_validation_are_those_of_python():
    steps = "[forecast]\nahead = 2\n[backtest]\norigins = 2\n[validation]\nfolds = 2"
    assert main(["run", write(MONTHS + steps), "--out", "out"]) == 0
    model, how = dm.load("out/fit.nc").model, {"method": "laplace", "draws": 200, "seed": 1}
    backtest = dm.validate(model, ahead=2, origins=2, **how)
    assert written("backtest")["skill"].item() == pytest.approx(backtest.skill)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert f"backtest, {backtest.coverage[0.95]:.0%} of the" in page
    assert f"errors were {abs(backtest.skill):.0%} " in page
    assert list(written("backtest_quantiles")) == list(backtest.quantiles)
    assert written("validation")["crps"].item() == pytest.approx(
        dm.validate(model, folds=2, **how).crps
    )
    assert all(
        Path(f"out/figures/{n}.png").exists() for n in ("forecast", "backtest", "validation")
    )


@pytest.mark.slow
def test_rows_with_no_map_are_predicted_beside_their_own_columns():
    pd.DataFrame({"label": ["low", "high"], "x": [12, 28], "g": "p"}).to_csv("new.csv", index=False)
    text = (
        '[data]\nfile = "rows.csv"\ncases = "k"\nexposure = "n"\n[prediction]\nfile = "new.csv"\n'
    )
    text += '[fit]\nmethod = "laplace"\ndraws = 200\n'
    text += '[model]\nname = "compose"\ncovariates = "x"\nterms = "Group(g, name=\'checks\')"'
    assert main(["run", write(text), "--out", "out"]) == 0
    expected = dm.predict(dm.load("out/fit.nc"), "new.csv", seed=1)["mean"].values
    assert written("prediction")["label"].tolist() == ["low", "high"]
    assert written("prediction")["mean"].tolist() == pytest.approx(expected)
    assert "passed" in written("checks") and len(written("checks_effect")) == 5


@pytest.mark.slow
def test_a_survey_is_benchmarked_and_added_up_by_a_column_of_its_map(monkeypatch):
    without_pictures(monkeypatch)
    example = dm.datasets.simulate_household_survey(20, clusters=100, seed=1)
    example.table.to_csv("people.csv", index=False)
    halves = np.where(np.arange(20) < 10, "a", "b")
    example.polygons.assign(half=halves).to_file("areas.gpkg")
    assert main(["init", "--from", "people.csv", "--map", "areas.gpkg", "a.toml"]) == 0
    text = re.sub(r"(?m)^# (.*# GUESS|benchmark|regions|method)", r"\1", Path("a.toml").read_text())
    text = text.replace("province", "half") + "[prediction]\nbenchmark = true"
    assert main(["run", write(text), "--out", "out"]) in (0, 3)  # a rough fit serves
    areas = dm.predict(dm.load("out/fit.nc"), benchmark=True)["mean"].values
    assert written("prediction")["mean"].tolist() == pytest.approx(areas)
    direct = example.data.direct(overall=True)["estimate"].item()
    assert written("totals")["mean"].item() == pytest.approx(direct, rel=0.01)
    assert written("totals_half")["half"].tolist() == ["a", "b"]


@pytest.mark.slow
def test_counts_over_time_give_a_change_by_pixel_and_region():
    assert main(["run", write(trap_settings()), "--out", "out"]) == 0
    change, totals = (dm.read_table(f"out/tables/{name}.csv") for name in ("change", "regions"))
    assert change["after"].tolist() == pytest.approx(totals["rate"].tolist(), rel=0.1)
    with rasterio.open("out/change.tif") as raster:
        assert "decrease" in raster.descriptions


@pytest.mark.slow
def test_a_plan_is_written_and_never_outlives_its_fit(capsys):
    assert main(["run", write(POINTS), "--out", "out", *PLAN]) == 0
    with rasterio.open("out/prediction.tif") as raster:
        assert raster.descriptions[-1] == "exceedance_0.1"
    plan = dm.read_table("out/tables/plan.csv")
    assert plan["eligible"].tolist() == pytest.approx((0.3 * plan["population"]).tolist())
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Treatment plan" in page
    assert page.count("which will not be predicted") == 1  # a warning reaches the reader

    Path("out/tables/mine.csv").write_text("kept")
    overconfident = POINTS.replace('"evi"\n', '"evi"\nfield = "none"\nnugget = false\n')
    assert main(["run", write(overconfident), "--out", "out", "--overwrite", *PLAN]) == 4
    assert "--force" in capsys.readouterr().err
    assert not Path("out/tables/plan.csv").exists()
    assert Path("out/tables/mine.csv").read_text() == "kept"


def test_overwriting_leaves_the_new_run_and_nothing_else(earlier, capsys):
    assert main(AGAIN) == 0
    assert contents("out").keys() == earlier.keys()
    assert [each.name for each in Path("out").iterdir() if each.is_dir()] == ["tables"]
    assert dm.load("out/fit.nc").seed == 2
    assert "Close" not in capsys.readouterr().err


@pytest.mark.parametrize("name", ["fit.nc", "tables.xlsx", "tables/areas.csv"])
def test_a_locked_output_costs_neither_run(earlier, name, capsys):
    with locked(f"out/{name}"):
        assert main(AGAIN) == 2
    before, after = capsys.readouterr().err.split("Fitting the model")
    assert f"Close {name!r}" in before and "another program" in after and "new-1" in after
    assert contents("out") == earlier | contents("out/new-1")
    assert len(contents("out/new-1")) == len(earlier)
    assert dm.load("out/new-1/fit.nc").seed == 2


@pytest.mark.parametrize("room", [0, 1, 4])
def test_a_full_disk_costs_neither_fit(earlier, room, monkeypatch, capsys):
    """The folder's disk takes only `room` more files."""
    replace, taken = os.replace, []

    def fill(source, target):
        if Path(target).resolve().is_relative_to(Path("out").resolve()):
            taken.append(target)
            if len(taken) > room:
                raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", fill)
    assert main(AGAIN) == 2
    assert earlier.items() <= contents("out").items()
    (new,) = set(Path().rglob("*.nc")) - {Path("out/fit.nc")}
    assert dm.load(new).seed == 2
    message = capsys.readouterr().err
    assert "disk is full" in message and (new.parent.name or new.name) in message


def test_a_setting_that_the_route_ignores_is_named(first_run, monkeypatch, capsys):
    without_pictures(monkeypatch)
    monkeypatch.setattr("diseasemap.fitting.routes._sample_plainly", lambda *_: first_run[1])
    write(AREAS.replace("laplace", "pymc") + "max_draws = 50")
    assert main(AGAIN) == 0
    assert "[fit] max_draws is not used" in capsys.readouterr().err


def test_inputs_and_settings_are_never_replaced(capsys):
    Path("counts.xlsx").rename("tables.xlsx")
    text = AREAS.replace("counts.xlsx", "tables.xlsx")
    assert main(["run", write(text), "--out", ".", "--overwrite"]) == 2
    assert "replace the input" in capsys.readouterr().err
    assert main(["init", "areal", "a.toml"]) == 2
    assert Path("a.toml").read_text() == text


def test_a_tally_is_refused_by_its_setting_and_a_report_holds_the_forecast(monkeypatch, capsys):
    monkeypatch.setattr("diseasemap.reporting.plot.catalogue.Entry.draw", lambda _: Figure((1, 1)))
    monkeypatch.setattr("diseasemap.reporting.plot.figures", lambda *_, **__: {})
    pd.read_csv("months.csv").drop([3, 40]).query("cases > 0").to_csv("months.csv", index=False)
    assert main(["run", write(MONTHS), "--out", "out"]) == 2
    assert "[data] absent" in capsys.readouterr().err
    settings = MONTHS.replace("[data]", '[data]\nabsent = "missing"') + "[forecast]\nahead = 2"
    assert main(["run", write(settings), "--out", "out"]) == 0
    page = Path("out/report.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert "From 2004-04 to 2004-05, expect" in page
    assert not re.search(r"\bdm\.|absent=", page)
