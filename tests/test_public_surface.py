"""public_surface.txt lists the names and signatures that the manual shows: each is a promise.

Write it again with ``python -m tests.test_public_surface``, and check that no line is lost.
"""

import ast
import inspect
import re
from functools import cached_property
from pathlib import Path

import diseasemap as dm
from diseasemap.data_schemas import Locations
from diseasemap.fitting import Check, Checks
from diseasemap.models.building.scope import Scope
from diseasemap.models.subset import SubsetComparison
from diseasemap.models.variogram import Variogram
from diseasemap.prediction import Backtest, TreatmentPlan, Validation
from diseasemap.prediction.sensitivity import PriorSensitivity
from diseasemap.reporting.papers import Paper

LISTED = Path(__file__).with_name("public_surface.txt")
PAGE = (LISTED.parents[1] / "docs" / "api.md").read_text()
# Where the manual shows only some members of a class, the rest are internal.
SHOWN = {
    name: shown.split(", ")
    for name, shown in re.findall(r"::: diseasemap\.(\w+)\n +options: \{members: \[(.*)\]", PAGE)
}
SHOWN["Scope"] = [
    "areas",
    "levels",
    "parameter",
    "times",
]  # which a term is handed
# Users receive these, or get them from a classmethod, and never call their constructors.
NOT_CALLED = {"Model", "Grid", "Neighbours", "Dataset", "Prior"}
BASES = dm.terms.Term, dm.families.Family
RETURNED = (
    Backtest,
    Check,
    Checks,
    Locations,
    Paper,
    PriorSensitivity,
    Scope,
    SubsetComparison,
    TreatmentPlan,
    Validation,
    Variogram,
)


def signature(function):
    full = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in full.parameters.values()]
    return str(full.replace(parameters=bare, return_annotation=full.empty))


def members(name, kind):
    fields = [name for base in kind.__mro__ for name in inspect.get_annotations(base)]
    every = {*dir(kind), *fields} - set(dir(Exception))
    for member in sorted(every.intersection(SHOWN.get(kind.__name__, every))):
        value = inspect.getattr_static(kind, member, None)
        # What a term or a family inherits is listed once, under its base.
        bases = [base for base in BASES if kind is not base and issubclass(kind, base)]
        if not member.startswith("_") and not any(hasattr(base, member) for base in bases):
            is_method = inspect.isroutine(value) and not isinstance(value, cached_property)
            yield f"{name}.{member}" + (signature(getattr(kind, member)) if is_method else "")


def surface(name, value):
    if inspect.ismodule(value):
        for member in sorted(value.__all__):
            yield from surface(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        called = value.__name__ not in NOT_CALLED and not issubclass(value, Exception)
        yield name + (signature(value) if called else "")
        yield from members(name, value)
    else:
        yield name + signature(value)


def whole_surface():
    returned = [line for kind in RETURNED for line in members(kind.__name__, kind)]
    return [*surface("dm", dm), *returned]


def parameters(line):
    """A listed signature's positional parameters in order, and its keywords, with defaults."""
    text = line.partition("(")[2]
    arguments = ast.parse(f"def f({text or ')'}: ...").body[0].args
    words = [re.sub(r"\s", "", ast.unparse(each)) for each in arguments.defaults]
    defaults = [None] * (len(arguments.args) - len(words)) + words
    positional = [(each.arg, value) for each, value in zip(arguments.args, defaults, strict=True)]
    pairs = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    return positional, {each.arg: value and ast.unparse(value) for each, value in pairs}


def still_works(then, now):
    """Whether every call that suited one signature means the same under another."""
    (old, old_keywords), (new, new_keywords) = parameters(then), parameters(now)
    before, after = dict(old) | old_keywords, dict(new) | new_keywords
    return (
        [name for name, _ in old] == [name for name, _ in new[: len(old)]]
        and all(name in after and value in (None, after[name]) for name, value in before.items())
        and all(value is not None for name, value in after.items() if name not in before)
    )


def test_every_public_name_and_signature_is_listed():
    listed = LISTED.read_text().splitlines()
    assert [line for line in whole_surface() if line not in listed] == []


def test_every_listed_name_and_signature_still_works():
    now = {line.partition("(")[0]: line for line in whole_surface()}
    listed = [(line, line.partition("(")[0]) for line in LISTED.read_text().splitlines()]
    assert [a for a, name in listed if not (name in now and still_works(a, now[name]))] == []


def test_a_changed_signature_is_noticed():
    assert still_works("f(a, *, b=1)", "f(a, c=2, *, b=1, d=None)")
    for broken in ("f(a)", "f(a, *, b=2)", "f(c, *, b=1)", "f(a, *, b=1, d)"):
        assert not still_works("f(a, *, b=1)", broken)


def test_every_public_name_is_in_the_manual():
    documented = {line.rpartition(".")[2] for line in PAGE.splitlines() if line.startswith(":::")}
    assert documented == set(dm.__all__)


def test_every_public_function_has_an_example():
    spaces = dm, dm.blocks, dm.datasets, dm.plot
    values = [getattr(space, name) for space in spaces for name in space.__all__]
    functions = [value for value in values if inspect.isfunction(value)]
    assert [each.__name__ for each in functions if ">>>" not in each.__doc__] == []


if __name__ == "__main__":
    LISTED.write_text("\n".join(whole_surface()) + "\n")
