"""Several simulated outcomes in one settings file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import diseasemap as dm
from diseasemap.cli import main
from diseasemap.cli.settings import read_settings
from tests.command.inputs import AREAS, model_of, write
from tests.command.test_models import same
from tests.command.test_withholding import FIT, _no_pictures

__all__ = ["_no_pictures"]
pytestmark = pytest.mark.filterwarnings("ignore::diseasemap.DataWarning")
t = dm.terms
BOTH = """
[data]
x = "longitude"
y = "latitude"
[data.villages]
file = "survey.csv"
positive = "positive"
examined = "examined"
[data."Hb level"]
file = "homes.csv"
value = "hb"
[rasters]
evi = "evi.tif"
[prediction]
draws = 50
[prediction.villages]
thresholds = 0.1
[model]
name = "compose"
terms = ["Shared(GaussianProcess())", "Only(villages, Linear(evi))"]
family = { "Hb level" = "lognormal" }
"""


@pytest.fixture(autouse=True)
def homes(folder):
    """Twenty people, each near one of the villages."""
    rng, table = np.random.default_rng(1), pd.read_csv("survey.csv")[:20]
    table = (table[["longitude", "latitude"]] + rng.uniform(0.002, 0.004, (20, 2))).round(6)
    table = table.assign(hb=rng.normal(12, 1, 20).round(6), evi=0.3)
    table.to_csv("homes.csv", index=False)
    return table


def test_the_model_is_that_of_python():
    places = {"x": "longitude", "y": "latitude"}
    data = {
        "villages": dm.PointSurvey("survey.csv", positive="positive", examined="examined"),
        "Hb level": dm.Observations("homes.csv", value="hb", **places),
    }
    terms = t.Shared(t.GaussianProcess()), t.Only("villages", t.Linear("evi"))
    same(model_of(BOTH), dm.compose(data, *terms, family={"Hb level": "lognormal"}))


def test_an_outcome_takes_the_settings_that_suit_it_and_then_its_own():
    text = BOTH + '[data.cases]\nfile = "counts.csv"\narea = "code"\n[forecast]\nahead = 2'
    settings = read_settings(Path(write(text + "\n[prediction.cases]\ndraws = 9")))
    villages, _, cases = settings.outcomes.values()
    assert villages["prediction"] == {"draws": 50, "thresholds": [0.1]} and not villages["forecast"]
    assert (cases["prediction"], cases["forecast"]) == ({"draws": 9}, {"ahead": 2})
    assert "x" not in cases["data"] and Path("homes.csv") in settings.inputs


def test_diseases_in_one_table_may_have_a_family_each(capsys):
    text = AREAS.replace("xlsx", "csv").replace('= "cases"', '= { a = "cases", b = "cases_2" }')
    model = '"compose"\nterms = "Shared(ICAR())"\nfamily = { a = "poisson", b = "binomial" }'
    text = text.replace('"areal"\nspatial = "none"', model)
    assert main(["run", write(text), "--out", "out"]) in (0, 3)
    assert "b: y ~ Binomial" in repr(dm.load("out/fit.nc").model)
    assert len(pd.read_csv("out/outcomes/b/tables/areas.csv")) == 12


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"hb"', '"hbb"', "in [data] for the outcome 'Hb level'"),
        ("value =", "valeu =", "For the outcome 'Hb level': 'valeu' is not a setting"),
        ("= 0.1", "= 12", "for the outcome 'villages': [prediction] thresholds"),
        ("[prediction.villages]", "[prediction.village]", "'village' is not a setting"),
        ("[prediction.villages]\nthresholds", "[fit.villages]\nseed", "not a setting of [fit]"),
        ("[model]", "[report.villages]\ndisclose = true\n[model]", "goes in [report] itself"),
        ('"compose"', '"points"', 'name = "compose"'),
        ('{ "Hb level"', "{ hb", "the outcomes are"),
        ("Only(villages", "Only(village", "'village'"),
    ],
    ids=range(9),
)
def test_slips_name_their_outcome_before_any_fit(old, new, message, capsys):
    assert main(["check", write(BOTH.replace(old, new))]) == 2
    assert message in capsys.readouterr().err


def test_each_has_its_results_and_none_shows_anothers_people(homes, monkeypatch):
    homes.to_csv("new.csv", index=False)
    text = BOTH.replace("draws = 50", 'file = "new.csv"') + FIT
    text += '[report."Hb level"]\nunit = "g/dL"\nnotes = "Capillary blood."'
    again = ["run", "a.toml", "--out", "out", "--overwrite"]
    write(text)
    assert main(again) in (0, 3)
    assert not list(Path().rglob("prediction.csv"))
    page = Path("out/report.html").read_text("utf-8")
    assert "g/dL" in page and "Hb level: Capillary blood." in page
    texts = [
        f.read_text("utf-8") for kind in ("csv", "html") for f in Path("out").rglob(f"*.{kind}")
    ]
    secrets = [f"{value:.6f}"[:-1] for value in (*homes["hb"], *homes["longitude"])]
    assert not any(secret in each for secret in secrets for each in texts)

    fit = dm.load("out/fit.nc")
    sites = pd.read_csv("out/outcomes/villages/tables/sites.csv")
    assert sites["mean"].tolist() == pytest.approx(dm.tables(fit.of("villages"))["sites"]["mean"])
    assert Path("out/outcomes/Hb_level/prediction.tif").exists()

    # The homes' positions alone are left out too; and a new run leaves nothing of the last.
    places = pd.concat([homes, pd.read_csv("survey.csv")[:3]])[["longitude", "latitude", "evi"]]
    places.to_csv("new.csv", index=False)
    Path("out/outcomes/villages/mine.txt").write_text("kept")
    monkeypatch.setattr("diseasemap.fitting.fit", lambda *_, **__: fit)
    write(text.replace('[rasters]\nevi = "evi.tif"', ""))
    assert main(again) in (0, 3)
    assert len(pd.read_csv("out/outcomes/villages/tables/prediction.csv")) == 3
    assert not list(Path("out").rglob("*.tif")) and Path("out/outcomes/villages/mine.txt").exists()
