"""The terms that a model's list stands for, once its formulas are read."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeGuard

from ...data_schemas import DataError, Formula, find_column
from ...data_schemas.formula.lags import Lag, lags_in
from ...data_schemas.formula.special import Special, split
from ...data_schemas.messages import Message
from .group import Group
from .linear import Linear, Offset
from .shared import Only, Shared
from .smooth import Smooth
from .term import Term
from .varying import Varying


def spelt_out(terms: Iterable[Term], columns: Collection[str]) -> list[Term]:
    """Each special part of a formula becomes a term."""
    return [each for given in terms for each in _parts(given, columns)]


def joined(terms: Iterable[Term], columns: Collection[str]) -> list[Term]:
    """The unnamed `Linear` terms become one."""
    result: list[Term] = []
    for term in _with_main_effects(list(terms), columns):
        earlier = [(k, other) for k, other in enumerate(result) if _is_common(other)]
        if earlier and _is_common(term):
            k, first = earlier[0]
            both = (_quoted(each.formula, columns) for each in (first, term))
            infer = first.infer_period and term.infer_period
            result[k] = replace(first, formula=" + ".join(both), infer_period=infer)
        else:
            result.append(term)
    return result


def lags_of(terms: Iterable[Term], columns: Collection[str]) -> list[Lag]:
    """The lags that the terms ask for, unless the data have columns of those very names."""
    texts = [each for _, each in settings_of(terms) if isinstance(each, str)]
    lags = [lag for text in texts if text not in columns for lag in lags_in(text)]
    return [lag for lag in lags if lag.name not in columns]


def settings_of(terms: Iterable[object]) -> Iterator[tuple[str, Any]]:
    """What these terms were given, by argument, down to the terms inside them."""
    for term in (term for term in terms if isinstance(term, Term)):
        for argument, value in vars(term).items():
            values = value if isinstance(value, tuple) else (value,)
            yield from ((argument, each) for each in values if argument != "name")
            yield from settings_of(values)


def _with_main_effects(terms: list[Term], columns: Collection[str]) -> list[Term]:
    """A curve for each level has mean zero, so some term must let the levels' means differ."""
    bys = [find_column(columns, t.by) for t in terms if isinstance(t, Smooth) and t.by is not None]
    if not bys:
        return terms
    texts = [term.formula for term in terms if isinstance(term, Linear)]
    texts += [t.column for t in terms if isinstance(t, Group) and isinstance(t.column, str)]
    read = {name for text in texts for name in Formula.variables_of(text, columns)}
    return [*terms, *(Linear(f"C(`{by}`)") for by in dict.fromkeys(bys) if by not in read)]


def _is_common(term: Term) -> TypeGuard[Linear]:
    return isinstance(term, Linear) and term.name in (None, term.default_name)


def _quoted(formula: str, columns: Collection[str]) -> str:
    return (
        f"`{formula}`"
        if formula in columns and not formula.isidentifier()
        else formula.lstrip("~ ")
    )


def _parts(term: object, columns: Collection[str]) -> Iterator[Term]:
    if not isinstance(term, Term):
        example = f"Linear({term!r})" if isinstance(term, str) else "BYM2()"
        remedy = Message("Give each on its own, with brackets: `dm.terms.{}`.", example)
        raise DataError(f"{term!r} is not a term. " + remedy)
    if isinstance(term, Only | Shared) and isinstance(term.term, Linear):
        yield from (replace(term, term=each) for each in _parts(term.term, columns))
        return
    if not isinstance(term, Linear):
        yield term
        return
    rest, specials = split(term.formula, columns)
    if Formula.variables_of(rest, columns):
        yield replace(term, formula=rest)
    yield from map(_term_of, specials)


def _term_of(special: Special) -> Term:
    expression = special.expression
    if expression.count("`") == 2 and expression[0] == expression[-1] == "`":
        expression = expression.strip("`")
    if special.kind == "offset":
        return Offset(expression)
    if special.kind == "smooth":
        smooth = Smooth(expression, by=special.groups[0] if special.groups else None)
        return smooth if special.knots is None else replace(smooth, knots=special.knots)
    group = Group(special.groups if len(special.groups) > 1 else special.groups[0])
    return (
        Varying(expression, group, name=f"{expression}_by_{group.default_name}")
        if expression
        else group
    )
