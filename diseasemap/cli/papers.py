"""A paper's tables and figures: for the data of a settings file, or for a simulation."""

from functools import partial
from pathlib import Path

from .. import datasets
from ..data_schemas import DataError
from ..data_schemas.errors import listing
from ..fitting.storage.columns import Keep
from ..reporting.papers import PAPERS, Paper
from ..reporting.papers.paper import assemble, study_of
from ..reporting.papers.study import Study
from .analysis import prepare
from .console import Console
from .folder import Folder
from .outputs import fitted
from .remedies import Remedies
from .schema import Schema, kind_of
from .settings import Settings
from .steps.surfaces import by_region

# At the papers' sizes. The texts of Khieu et al. and Li et al. state none.
SIMULATIONS = {
    "khieu": partial(datasets.simulate_villages, 60, examined=40),
    "schur": partial(datasets.simulate_surveys, 1500, period_effect=0.5, pixels=220_000),
    "li": partial(datasets.simulate_two_diseases, 120),
    "osei": partial(datasets.simulate_space_time, 170, 5),
}
_OF_RUN = ("forecast", "backtest", "validation", "outbreaks", "totals", "change", "treatment_plan")


def simulated(name: str, console: Console) -> Study:
    model = PAPERS[name].model
    console.remedies = Remedies(Schema(model, kind_of(model, ())))
    console.say("Simulating data")
    return study_of(name, SIMULATIONS[name](seed=1), None, {}, {})


def described(settings: Settings, console: Console) -> tuple[Study, list[Path]]:
    """The study, and the files that it is read from."""
    models = [source.model for source in PAPERS.values()]
    if settings["model"]["name"] not in models:
        raise DataError(f"[model] name must be that of a paper's model: {listing(models)}.")
    if unused := [f"[{section}]" for section in _OF_RUN if settings[section]]:
        console.say(f"Not part of the paper, and left to `diseasemap run`: {', '.join(unused)}")
    settings["model"].setdefault("paper", True)
    analysis = prepare(settings)
    given = settings.pick("report", "expected_signs", "title") | settings.pick("prediction", "at")
    if analysis.model.data.geometry.sites is not None:
        given |= by_region(analysis) | {"grid": analysis.grid}
    return Study(analysis.model, settings.arguments("fit"), **given), analysis.inputs


def run(study: Study, folder: Folder, console: Console, *, disclose: bool, keep: Keep) -> Paper:
    with fitted(study.model, dict(study.fitting), folder, console, keep) as fit:
        console.say("Making the paper's tables and figures")
        made = assemble(study, fit, console.warned, disclose=disclose)
        made._write(folder.new)
    return made
