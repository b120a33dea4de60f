"""What to call a fit whose draws cannot be trusted. An approximation has no chains to converge."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..result import Fit


@dataclass(frozen=True)
class Failure:
    """``stamp`` and ``caution`` mark a picture, and ``state`` completes "The fit"."""

    stamp: str
    state: str
    caution: str = "do not rely on this"


UNCONVERGED = Failure("NOT CONVERGED", "has not converged")
POOR_APPROXIMATION = Failure(
    "APPROXIMATION FAILED ITS CHECK",
    "is an approximation that failed its check",
    "do not rely on this; refit by sampling",
)
TOO_NARROW = Failure(
    "INTERVALS TOO NARROW",
    "fails a check of its model, so its intervals are too narrow",
    "use this only as a rough guide",
)


def failure_of(source: "Fit | Mapping[Hashable, object] | Mapping[str, object]") -> Failure | None:
    """From a fit, or from the ``attrs`` of something that was made from one."""
    if not isinstance(source, Mapping):
        source = provenance(source)
    if not source.get("converged", True):
        return failure_by(source.get("method"))
    return TOO_NARROW if source.get("too_narrow") else None


def failure_by(method: object) -> Failure:
    return POOR_APPROXIMATION if method == "laplace" else UNCONVERGED


def provenance(fit: "Fit", flag: type = bool) -> dict[str, str | int]:
    """The ``attrs`` that `failure_of` reads. NetCDF has no booleans, so its ``flag`` is int."""
    attrs: dict[str, str | int] = {"converged": flag(fit.converged)}
    if not fit.converged:
        attrs["method"] = fit.method
    if names := [check.name for check in fit._too_narrow]:
        attrs["too_narrow"] = ", ".join(names)
    return attrs


def marks_of(failure: Failure | None) -> dict[str, str | int]:
    """The same ``attrs`` for a result of several fits, from the worst of their failures."""
    if failure in (None, TOO_NARROW):
        return {"converged": True, "too_narrow": "refits"} if failure else {"converged": True}
    return {"converged": False, "method": "laplace" if failure == POOR_APPROXIMATION else "nuts"}
