"""From terms, a family and priors to a model."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from functools import wraps
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from scipy import sparse

from ..data_schemas import DATA_CLASSES, Data, DataError, Outcome
from ..data_schemas.memory import SMALLER_MODEL
from ..data_schemas.messages import Message
from ..data_schemas.validation.options import require
from . import defaults
from .building.component import Component, Sum, declared_by
from .building.drift import Drift, constrained, shared_drift
from .building.effects import Effect, record
from .building.identification import require_identified
from .building.latents import dimension
from .building.noise import has_noise_by_row
from .building.parameters import Parameters, PriorChoices, derived
from .building.scope import Scope
from .building.sums import Gaps, Sums
from .families import Family
from .families.likelihood import Likelihood
from .families.names import as_family, noisier
from .former import FORMER, as_formerly
from .gp.fields import Exact, Vecchia
from .model import Model
from .priors import Prior
from .tensors import Tensor
from .terms import Linear, Offset, Term, Varying
from .terms.formulas import joined, lags_of, spelt_out
from .terms.linear import Intercept
from .terms.shared import for_each_disease


@dataclass(frozen=True)
class Recipe:
    """What a factory returns, and `factory` turns into a model.

    Attributes
    ----------
    terms
        None stands for one that is switched off.
    family
        None stands for the one that suits the data.
    may_widen
        Whether the family is only a default, which gains noise by row if no term has any.
    defaults
        Priors in place of the terms' own, such as a paper's.
    derived
        What the paper works out from the parameters, given those by name.
    """

    title: str
    terms: Sequence[Term | None]
    family: Family | None
    may_widen: bool = False
    defaults: Mapping[str, Prior] = field(default_factory=dict)
    derived: Callable[[Mapping[str, Tensor]], Mapping[str, Tensor]] = lambda parameters: {}


@dataclass(frozen=True)
class Publication:
    """A factory's paper, and what that has for each option whose default is "auto"."""

    citation: str
    options: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Factory:
    """``recipe`` takes data of the class ``kind``, and then the options."""

    recipe: Callable[..., Recipe]
    kind: type[Data] = Data
    publication: Publication | None = None

    def settle(self, given: defaults.Given) -> dict[str, Any]:
        """Every option, with the paper's choice or else ours wherever it is "auto"."""
        call = inspect.signature(self.recipe).bind(given.data, **given.options)
        call.apply_defaults()
        _, *options = call.arguments.items()
        settled = dict(options)
        require(
            "paper",
            settled.get("paper", False),
            (bool, np.bool_),
            Message("Use `True` or `False`."),
        )
        for name in (name for name, value in options if defaults.is_auto(value)):
            if self.publication and settled["paper"]:
                settled[name] = self.publication.options.get(name, settled[name])
            elif name in defaults.RULES:
                settled[name] = defaults.RULES[name](given)
        return settled

    def origin(self, given: Mapping[str, Any], added: Sequence[Term]) -> str:
        """Whether this is the paper's model, in a sentence."""
        if self.publication is None:
            return ""
        citation = self.publication.citation
        if not given.get("paper"):
            return Message(
                "This is our default for a new analysis; `paper=True` gives that of {}.", citation
            )
        parameters = inspect.signature(self.recipe).parameters
        changes = [
            option
            for option, value in given.items()
            if option not in ("covariates", "paper")
            and repr(value) != repr(parameters[option].default)
            and repr(value) != repr(self.publication.options.get(option, NotImplemented))
        ]
        changes += map(repr, added)
        but = f", but for: {', '.join(changes)}" if changes else ""
        return f"This is the paper's model, as published by {citation}{but}."


RECIPES: dict[str, Factory] = {}


def factory[**P](
    kind: type[Data], publication: Publication | None = None
) -> Callable[[Callable[P, Recipe]], Callable[P, Model]]:
    """Makes a function build the model of its recipe, and has that remember the call."""

    def decorate(recipe: Callable[P, Recipe]) -> Callable[P, Model]:
        @wraps(recipe)
        def building(*args: P.args, **kwargs: P.kwargs) -> Model:
            (_, data), *options = inspect.signature(recipe).bind(*args, **kwargs).arguments.items()
            return build(recipe.__name__, data, dict(options), ())

        RECIPES[recipe.__name__] = Factory(recipe, kind, publication)
        return building

    return decorate


def compose(
    data: Data, *terms: Term, family: str | Family | None = None, priors: PriorChoices = None
) -> Model:
    """A model of your own: an intercept plus any terms, fitted, mapped and reported like any other.

    Parameters
    ----------
    data : PointSurvey, PointCounts, AreaCounts or Observations
    *terms : Term
        From `terms`. With several diseases each has its own copy, unless it is `terms.Shared`.
    family : str or Family, optional
        "binomial", "beta_binomial", "poisson", "negative_binomial", "zero_inflated_poisson" or
        "zero_inflated_negative_binomial"; or one of `families`. By default the binomial for the
        results of tests, and the Poisson for counts. If no term gives each row an effect of its
        own, those become the beta-binomial and the negative binomial, to allow for extra noise.
    priors : dict or "pc", optional
        Replacements, by the names in ``model.priors``. Any scale may be given as ``_sd``,
        ``_variance`` or ``_precision``.

    Returns
    -------
    Model

    Raises
    ------
    DataError
        If a term does not suit the data, or if two terms cannot be told apart.

    Examples
    --------
    >>> import diseasemap as dm
    >>> counts, t = dm.datasets.simulate_space_time(seed=1).data, dm.terms
    >>> model = dm.compose(counts, t.Linear("water"), t.BYM2(), t.RandomWalk())
    """
    given = {"family": family, "priors": priors}
    return build("compose", data, {k: v for k, v in given.items() if v is not None}, terms)


def _composed(
    data: Data, *, family: str | Family | None = None, priors: PriorChoices = None
) -> Recipe:
    chosen = None if family is None else as_family("family", family)
    return Recipe("Composed model", [], chosen, may_widen=family is None)


RECIPES["compose"] = Factory(_composed)


def build(name: str, data: Data, options: Mapping[str, Any], added: tuple[Term, ...]) -> Model:
    """The model of the factory with this name, with some more terms."""
    maker = RECIPES[name]
    kinds = (f"dm.{kind.__name__}" for kind in DATA_CLASSES if issubclass(kind, maker.kind))
    require("The data", data, maker.kind, f"Wrap your table in {' or '.join(kinds)}.")
    stated = [Linear(options.get("covariates") or ""), *added]
    data = data.with_lags(lags_of(stated, data.with_lags([]).rows.columns))
    arguments = {name: value for name, value in options.items() if name != FORMER}
    settled = maker.settle(defaults.Given(data, stated, arguments))
    recipe = maker.recipe(data, **settled)
    stock = [term for term in recipe.terms if term is not None]
    if FORMER in options:
        stock, settled = list(map(as_formerly, stock)), settled | {FORMER: True}
    family, columns = recipe.family or as_family("family", data.outcome.family), data.rows.columns
    ours = spelt_out(stock, columns)
    terms = joined([*ours, *spelt_out(added, columns)], columns)
    # A formula's special terms, and what is joined to it, are the user's own.
    published = [t for t in ours if isinstance(t, Linear) or any(t is each for each in stock)]
    form, rows = family._on(data)
    if data.shares is not None and (form.link != "log" or form.bounded):
        raise DataError(
            "A count that is a sum over pixels needs a family of counts with a log link, such as "
            '"poisson" or "negative_binomial".'
        )
    parameters = Parameters(options.get("priors"), recipe.defaults)
    parameters.allow("beta")
    scope = form._scope(data.support, rows, parameters)
    with _new_graph({**data.coords, "row": rows.index}) as graph:
        likelihood = Likelihood(form, form.parameters(scope))
        total, drift = _sum_of(terms, published, scope)
        predictor, gaps = None, None
        if data.shares is not None:
            total, predictor, gaps = _summed(total, data.shares, rows)
        if recipe.may_widen and (wider := _with_noise(form, total, data, rows)):
            family, likelihood = wider, Likelihood(wider, wider.parameters(scope))
        for quantity, value in recipe.derived(parameters.values).items():
            derived(quantity, value)
        parameters.check_all_used()
        if data.coords:
            record("risk", likelihood.mean(total.effect.value, likelihood.inputs), *data.coords)
        if predictor is None:
            predictor = total.effect[rows.index].named("linear_predictor", "row")
        likelihood.observe(predictor.value, rows)

    declared = parameters.declared
    first = [name for name in ("intercept", "beta") if name in declared]
    names = [*first, *declared]
    return Model(
        data=data,
        terms=tuple(terms),
        family=family,
        title=f"{recipe.title} with further terms" if stock and added else recipe.title,
        origin=maker.origin(arguments, added),
        equation=_equation(likelihood, total, data),
        priors=MappingProxyType({n: declared[n].prior for n in names}),
        notes=tuple(dict.fromkeys([*data.outcome.notes, *total.notes])),
        name=name,
        options=_kept(options),
        settled=_kept(settled),
        added=tuple(added),
        _build=build,
        graph=graph,
        outcome=rows,
        likelihood=likelihood,
        total=total,
        predictor=predictor,
        gaps=gaps,
        declared=declared,
        drift=drift,
    )


def departures(model: Model) -> dict[str, object]:
    """What the defaults would have switched on, for each option in which this model differs."""
    settled, data = model.settled, model.data
    stated = [Linear(settled.get("covariates") or ""), *model.added]
    given = defaults.Given(data, stated, settled)
    ours = {name: rule(given) for name, rule in defaults.RULES.items() if name in settled}
    if isinstance(settled.get("field"), Exact | Vecchia):  # either will do
        del ours["field"]
    ours.pop("spatial", None)  # a matter of choice, and no remedy
    return {name: value for name, value in ours.items() if value and value != settled[name]}


def _kept(options: Mapping[str, Any]) -> Mapping[str, Any]:
    """A copy that the caller cannot change afterwards."""

    def own(option: object) -> object:
        if isinstance(option, Mapping):
            return dict(option)
        return copy(option) if isinstance(option, list | pd.Series) else option

    return MappingProxyType({name: own(option) for name, option in options.items()})


class _NameTakenError(ValueError):
    """Two variables or dimensions of a graph would have one name."""


class _Graph(pm.Model):
    """PyMC refuses a name that is taken with the same exception as any other mistake."""

    def add_named_variable(self, var: Tensor, dims: tuple[str | None, ...] | None = None) -> None:
        if var.name in self.named_vars or var.name in self.coords:
            raise _NameTakenError(f"The model already has {var.name!r}.")
        super().add_named_variable(var, dims)

    def add_coord(
        self, name: str, values: Sequence[object] | None = None, *, length: int | None = None
    ) -> None:
        if name in self.named_vars:
            raise _NameTakenError(f"The model already has {name!r}.")
        super().add_coord(name, values, length=length)


@contextmanager
def _new_graph(coords: Mapping[str, Collection[object]]) -> Iterator[pm.Model]:
    # PyTensor would record the stack for every variable.
    with _Graph(model=None) as graph, pytensor.config.change_flags(traceback__limit=0):
        try:
            for dim, labels in coords.items():
                dimension(dim, labels)
            yield graph
        except MemoryError as error:
            raise DataError(f"The model does not fit in memory. {SMALLER_MODEL}") from error


def _with_noise(family: Family, total: Sum, data: Data, rows: Outcome) -> Family | None:
    """The family that adds noise by row to this one, if the terms leave that to it."""
    # One result, of one person, cannot vary more than its chance says.
    could_vary = not family.bounded or (rows.exposure > 1).any()
    return (
        noisier(family)
        if could_vary and not has_noise_by_row(total, data.outcome.observed)
        else None
    )


def _sum_of(terms: list[Term], published: list[Term], scope: Scope) -> tuple[Sum, Drift]:
    """The intercept plus the terms, if the data can tell them apart; and any drift in them."""
    # A term sees those before it. Knots are balanced on the covariates; a varying slope asks
    # whether any other term holds its line; and the intercept makes up for the slopes' centring.
    first = [k for k, term in enumerate(terms) if isinstance(term, Linear | Offset)]
    last = [k for k, term in enumerate(terms) if isinstance(term, Varying)]
    built: dict[int, Component] = {}
    for k in [*first, *(k for k in range(len(terms)) if k not in first + last), *last]:
        built[k] = _place(terms[k], replace(scope, earlier=tuple(built.values())))
    intercept = _place(Intercept(), replace(scope, earlier=tuple(built.values())))

    every, observed = [*built.values(), intercept], scope.data.outcome.observed
    drift = shared_drift(every, observed)
    standing = [intercept, *(built[k] for k, term in enumerate(terms) if term in published)]
    require_identified(every, standing, drift, observed, scope.data.outcome.individual)
    total = Sum.of([intercept, *(built[k] for k in sorted(built))], **declared_by(*every))
    _require_one_projection(total)
    reported = [constrained(effect, drift) for effect in total.reported]
    notes = [*total.notes, drift.statement] if drift.effects else total.notes
    return replace(total, reported=reported, notes=notes), drift


def _summed(total: Sum, shares: sparse.csr_array, rows: Outcome) -> tuple[Sum, Effect, Gaps]:
    """The total at the data's own rows, in place of their pieces; the predictor; and its gaps."""
    sums = Sums.of(total.effect, shares)
    predictor, gaps = sums.at(rows.index)
    predictor = predictor.named("linear_predictor", "row")
    return replace(total, effect=sums.completed(predictor, rows.index)), predictor, gaps


def _place(term: Term, scope: Scope) -> Component:
    own = term._within(scope)
    try:
        if scope.data.outcome_names and not term._spans_diseases:
            return for_each_disease(term, own)
        return term._build(own)
    except _NameTakenError as error:
        raise DataError(
            Message(
                "{!r} needs a name that is taken. Give it another with `name=`. ({})", term, error
            )
        ) from error


def _require_one_projection(total: Sum) -> None:
    projected = [part for part in total.effect.parts if part.latent.projected]
    if len(projected) > 1 or any((part.design.sum(axis=1) != 1).any() for part in projected):
        raise DataError(
            Message(
                "A model can have one field on knots, and not inside another term. For the "
                "others, use `field=dm.Vecchia()`."
            )
        )


def _equation(likelihood: Likelihood, total: Sum, data: Data) -> str:
    rate = "p" if likelihood.bounded else "rate"
    first = likelihood.equation(data.outcome.exposure_name, rate)
    return "\n".join(
        [first, f"{likelihood.family.link} {rate} = {total.symbol}", *total.definitions]
    )
