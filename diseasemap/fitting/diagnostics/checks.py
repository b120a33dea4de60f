"""The checklist of a fit, and the checks that decide whether it has converged."""

import json
from collections.abc import Hashable, Iterable, Iterator, Mapping
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from ...data_schemas.messages import Message
from ...models import Check, Model
from ..engine.approximation.anchors import MOST_REWEIGHTING
from . import remedies
from .convergence import LEAST_ESS, MOST_RHAT, missed_modes

MOST_SKEWNESS, MOST_TOTAL_ERROR = 0.8, 0.25
LEAST_EFFICIENCY = 0.1
LEAST_INTEGRATION_SIZE = 100


class Checks:
    """The checks of a fit: iterate over them, look one up by name, or take ``failed``."""

    def __init__(self, checks: Iterable[Check]) -> None:
        self._checks = {check.name: check for check in checks}

    def __iter__(self) -> Iterator[Check]:
        return iter(self._checks.values())

    def __len__(self) -> int:
        return len(self._checks)

    def __contains__(self, name: str) -> bool:
        return name in self._checks

    def __getitem__(self, name: str) -> Check:
        return self._checks[name]

    @property
    def failed(self) -> tuple[Check, ...]:
        return tuple(check for check in self if not check.passed)

    def __repr__(self) -> str:
        return "\n".join(map(str, self))

    def _repr_html_(self) -> str:
        cells = ((c._verdict, c.name, c._text) for c in self)
        cell = '<td style="text-align:left">{}</td>'
        rows = ("".join(cell.format(escape(text)) for text in row) for row in cells)
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def sampler_checks(idata: xr.DataTree, diagnostics: pd.DataFrame, model: Model) -> Iterator[Check]:
    posterior = idata["posterior"].to_dataset()
    simpler = remedies.for_sampler(model)
    # A run without draws= has already shortened its steps, and jumped between modes.
    unaided = posterior.attrs.get("stopped") in ("settled", "budget")
    yield _convergence(posterior, diagnostics, model)
    if "sample_stats" in idata.children and "diverging" in idata["sample_stats"]:
        count = int(idata["sample_stats"]["diverging"].sum())
        yield Check(
            "divergences",
            count == 0,
            f"{count} draws diverged, so part of the posterior may be missing."
            if count
            else "No draw diverged.",
            simpler
            if unaided
            else Message("Run `dm.fit(model)` without `draws=`: it shortens its steps."),
        )
    yield _modes(
        posterior,
        simpler if unaided else Message("Run `dm.fit(model)`, which jumps between modes."),
    )


def _convergence(posterior: xr.Dataset, table: pd.DataFrame, model: Model) -> Check:
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    rhat = table["r_hat"].fillna(np.inf)
    ess = table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
    passed = bool(chains > 1 and rhat.max() <= MOST_RHAT and ess.min() >= LEAST_ESS)
    message = (
        f"Over {len(table):,} quantities and {chains} chain(s) of {draws:,} draws, the worst R-hat "
        f"is {rhat.max():.3f} ({rhat.idxmax()}) and the least ESS is {ess.min():,.0f} "
        f"({ess.idxmin()})."
    )
    remedy = Message(
        "Run `dm.fit(model)` without `draws=` or `chains=`: it samples until they are."
    )
    if posterior.attrs.get("stopped") == "budget":
        message += " The budget of iterations was reached."
        remedy = Message("Raise `max_draws=`. Or else: {}", remedies.for_sampler(model, "drop"))
    if posterior.attrs.get("stopped") == "interrupted":
        message += " The run was interrupted."
    needs = (
        f"The draws have not converged: that needs several chains, R-hat at most {MOST_RHAT} and "
        f"ESS at least {LEAST_ESS}. Do not use them unless these are met. "
    )
    return Check("convergence", passed, message, needs + remedy)


def _modes(posterior: xr.Dataset, cure: str) -> Check:
    remedy = "Two terms may be competing to explain one pattern. " + cure
    for name, variable in posterior.data_vars.items():
        if 0 < variable[0, 0].size <= 20 and posterior.sizes["draw"] >= 50:
            low, high = np.quantile(variable.transpose("draw", "chain", ...), [0.2, 0.8], axis=0)
            if (low.max(axis=0) > high.min(axis=0)).any():
                message = f"The chains sit in different modes: they barely overlap in {name}."
                return Check("modes", False, message, remedy)
    if "modes" not in posterior.attrs:
        message = "The chains overlap. This sampler does not search for modes that all may miss."
        return Check("modes", True, message, remedy)
    modes = json.loads(posterior.attrs["modes"])
    if missed := missed_modes(modes):
        message = f"The chains have missed a mode with about {max(missed):.1%} of the posterior."
        return Check("modes", False, message, remedy)
    count = sum(mass >= 0.005 for mass, _ in modes)
    message = f"The chains visit every mode and ridge that the search found: {count} in all."
    return Check("modes", True, message, remedy)


def laplace_check(attrs: Mapping[Hashable, float]) -> Check:
    size = attrs["integration_size"]
    if "skewness" in attrs:
        skewness, total, shift = (attrs[k] for k in ("skewness", "total_error", "reweighting"))
        passed = skewness <= MOST_SKEWNESS and total <= MOST_TOTAL_ERROR
        passed = passed and shift <= MOST_REWEIGHTING
        message = (
            f"95% of rows have a skewness under {skewness:.2f} (limit {MOST_SKEWNESS}); the total "
            f"is off by {total:.2f} sd (limit {MOST_TOTAL_ERROR}); the hyperparameters' log "
            f"density is unsettled by {shift:.2f} (limit {MOST_REWEIGHTING})"
        )
    else:  # a fit that an earlier release saved
        passed = attrs["efficiency"] >= LEAST_EFFICIENCY
        message = (
            f"Weighted against the exact posterior, the Laplace draws keep "
            f"{attrs['efficiency']:.1%} of their worth (limit {LEAST_EFFICIENCY:.0%})"
        )
    if size:
        passed = passed and size >= LEAST_INTEGRATION_SIZE
        message += f"; they rest on {size:,.0f} effective points (limit {LEAST_INTEGRATION_SIZE})"
    return Check(
        "approximation",
        bool(passed),
        f"The fit is approximate. {message}.",
        Message(
            "The Laplace approximation is poor here, as it is when most counts are zero and the "
            "effects are large. Use it to explore, and `dm.fit(model)` for results."
        ),
    )
