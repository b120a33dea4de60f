"""Terms in a model of several diseases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import helmert

from ...data_schemas import DataError, Rows
from ...data_schemas.messages import Message
from ..building.component import Component, Sum, Wrapper, also_by, declared_by
from ..building.conditionals import Conditional, Lookup
from ..building.latents import dimension
from ..building.parameters import POSITIVE, derived
from ..building.reported import OfPosterior, Reported
from ..building.scope import Scope
from ..draws import Draws
from ..priors import Normal
from ..tensors import Tensor
from .term import Term, require_effect

_LOG_DELTA = Normal(0, precision=5.9)  # the ratio of two loadings is in (1/5, 5) with chance 0.95


@dataclass(frozen=True, repr=False)
class Shared(Term):
    """One effect for all the diseases, with a loading for each. A bare term is separate for each.

    The loadings multiply to 1. For two diseases they are ``delta`` and ``1 / delta``; for more,
    ``delta`` has one for each. The answer does not depend on the diseases' order.

    Parameters
    ----------
    term : Term
        Such as ``BYM2()``.
    """

    term: Term

    _spans_diseases = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_effect(self.term, self)

    @property
    def default_name(self) -> str:
        return self.term.name or "shared"

    def _build(self, scope: Scope) -> "Loaded":
        require_diseases(self, scope)
        loadings, summaries = _loadings(scope)
        inner = self.term._build(replace(scope, named=True, nested=True))
        kept = [scope.keep(replace(each, text=f"{each.name} component")) for each in inner.reported]
        delta = scope.qualified("delta", bare=True)
        return loaded(
            inner,
            loadings,
            scope,
            symbol=f"loading[disease] * {inner.symbol}",
            definitions=[*inner.definitions, f"loading is {delta} by disease, with a product of 1"],
            methods=f"{inner.methods}, shared by the diseases with a loading for each",
            reported=kept,
            summaries=summaries,
        )


def require_diseases(term: Term, scope: Scope) -> None:
    if not scope.data.outcome_names or scope.nested:
        raise DataError(
            Message(
                '{} is for several diseases, as in `dm.AreaCounts(cases={{"a": "column", "b": '
                '"column"}})`, and cannot stand inside another term.',
                type(term).__name__,
            )
        )


def _loadings(scope: Scope) -> tuple[list[Tensor], dict[str, OfPosterior]]:
    """One for each disease; and what a table shows of them, beside their own draws."""
    count = len(scope.data.outcome_names)
    log_name, name = (scope.qualified(each, bare=True) for each in ("log_delta", "delta"))
    if count > 2:
        dim = dimension("disease_contrast", range(count - 1))
        contrasts = scope.parameters.variable(log_name, _LOG_DELTA, dims=dim)
        delta = derived(name, pt.exp(np.sqrt(2) * contrasts @ helmert(count)), "disease")
        return [delta[k] for k in range(count)], {}
    delta = pt.exp(
        scope.parameters.variable(log_name, _LOG_DELTA, aliases={name: (pt.log, POSITIVE)})
    )
    if name not in scope.parameters.declared:
        delta = derived(name, delta)
    return [delta, 1 / delta], {f"{name}_squared": lambda posterior: posterior[name] ** 2}


@dataclass(frozen=True, eq=False, kw_only=True)
class Loaded(Wrapper):
    """A component times a number for each disease."""

    loadings: Sequence[Tensor]

    def locate_factor(self, rows: Rows) -> Any:
        return rows.indices["disease"]

    def factor(self, located: Any, draws: Draws) -> Conditional:
        return Lookup(located, np.array([draws[loading] for loading in self.loadings]))


def loaded(inner: Component, loadings: Sequence[Tensor], scope: Scope, **changes: Any) -> Loaded:
    effects = []
    for k, loading in enumerate(loadings):
        effect = inner.effect * (scope.rows.indices["disease"] == k)
        if hasattr(loading, "owner"):
            effects.append(effect * loading)
        elif loading:
            effects.append(effect)
    words = {k: getattr(inner, k) for k in ("symbol", "definitions", "methods", "variables")}
    total, fields = sum(effects[1:], effects[0]), words | declared_by(inner) | changes
    return Loaded(effect=total, inner=inner, loadings=loadings, **fields)


def for_each_disease(term: Term, scope: Scope) -> Component:
    """A copy of the term for each disease, with its own parameters."""
    count = len(scope.data.outcome_names)
    copies = [scope.copy("disease", k) for k in range(count)]
    parts = [
        loaded(term._build(copy), np.eye(count)[k].tolist(), scope) for k, copy in enumerate(copies)
    ]
    alike = zip(*(part.reported for part in parts), strict=True)
    methods = parts[0].methods and f"{parts[0].methods}, separately for each disease"
    return Sum.of(
        parts,
        symbol=also_by(parts[0].symbol, "disease"),
        methods=methods,
        reported=[_side_by_side(effects, scope) for effects in alike],
    )


def _side_by_side(copies: Sequence[Reported], scope: Scope) -> Reported:
    first = copies[0]
    if first.value is None:  # it follows from draws that are by disease already
        return first
    stacked = pt.stack([each.value for each in copies], axis=-1)
    return scope.keep(replace(first, value=stacked, by=(*first.by, "disease")))
