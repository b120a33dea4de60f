"""Whether a fit can be used, and when its results should not be trusted."""

from collections.abc import Sequence
from dataclasses import replace

from ..data_schemas.errors import DataError, warn
from ..data_schemas.messages import Message
from ..data_schemas.validation.options import require
from ..fitting import Fit, FitWarning
from ..fitting.diagnostics.failures import failure_by
from ..fitting.result import OutcomeFit
from ..models import Model, require_unedited
from ..models.outcomes import OutcomeModel

type Outcomes = str | Sequence[str] | None


def require_fit(fit: Fit, action: str) -> None:
    require("fit", fit, Fit, Message("Pass the result of `dm.fit(model)`."))
    require_unedited(fit.model, action)
    fit.model.of(None)


def fit_of(fit: Fit, outcome: Outcomes, action: str) -> Fit:
    """The fit as this outcome sees it; or one that can make the rows for all of these."""
    if isinstance(fit, Fit) and disease_of(fit, outcome) is None:
        if outcome is None or isinstance(outcome, str):
            fit = fit.of(outcome)
        else:
            fit = _for_all(fit, outcome)
    require_fit(fit, action)
    return fit


def _for_all(fit: Fit, outcomes: Sequence[str]) -> Fit:
    """That of the outcome that was seen last, which now takes the covariates of them all."""
    models = [fit.model.of(name) for name in sorted(outcomes)] or [fit.model.of(None)]

    def last_time(model: Model) -> str:
        return "" if model.data.times is None else str(model.data.times[-1])

    latest = max(models, key=last_time)
    variables = list(dict.fromkeys(name for model in models for name in model.total.variables))
    return OutcomeFit(fit, replace(latest, total=replace(latest.total, variables=variables)))


def disease_of(fit: Fit, outcome: Outcomes) -> int | None:
    """The position of the outcome, if it is one of several diseases that have the same rows."""
    diseases = list(fit.model.data.coords.get("disease", []))
    return diseases.index(outcome) if isinstance(outcome, str) and outcome in diseases else None


def outcome_attrs(fit: Fit, outcome: Outcomes) -> dict[str, str]:
    """The ``attrs`` that say whose a result is."""
    if outcome is not None:
        return {"outcome": outcome if isinstance(outcome, str) else " or ".join(outcome)}
    return {"outcome": fit.model.outcome_name} if isinstance(fit.model, OutcomeModel) else {}


def doubts(fit: Fit) -> list[str]:
    """Why not to trust this fit, or its intervals."""
    found: list[str] = []
    if not fit.converged:
        found.append(
            Message("The fit {}; `fit.checks` says what to do.", failure_by(fit.method).state)
        )
    model = fit.model
    found += model.likelihood.doubts(model.draws(fit.idata.posterior.to_dataset()))
    return found + [
        f"The {check.name} check failed, so intervals are likely too narrow. " + check._text
        for check in fit._too_narrow
    ]


def warned_doubts(fit: Fit) -> list[str]:
    return [warn(doubt, FitWarning) for doubt in doubts(fit)]


def gives_totals(fit: Fit) -> bool:
    """Whether it does unforced. A poor approximation's tails can make a sum many times too high."""
    return fit.converged or fit.method != "laplace"


def require_sound_approximation(fit: Fit, force: bool) -> None:
    if not (force or gives_totals(fit)):
        raise DataError(
            Message(
                "This fit gives no totals: it is an approximation that failed its check, and they "
                'could be many times too high. Refit with `method="nuts"`. To see them '
                "nevertheless, pass `force=True`."
            )
        )
