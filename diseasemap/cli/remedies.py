"""Word a message's Python as settings: `dm.fit(model, draws=9)` as `[fit] draws = 9`.

Settings have the names of the arguments, and sections stand for functions, so this goes by the
schema, and knows no message. Whatever no setting can do is marked as Python.
"""

import ast
import inspect
import json
import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field

from ..data_schemas.messages import with_code_as
from .schema import MODELS, Schema, kind_of

# What a name stands for when it has no arguments that say more.
_BARE = {
    "dm.fit": '[fit] method = "nuts"',
    "dm.AreaCounts": "[data] with area and cases",
    "dm.PointSurvey": "[data] with x, y and positive",
    "dm.PointCounts": "[data] with x, y and cases",
    "dm.SampleSurvey": "[data] with outcome and weight",
}
_OBJECTS = {
    "counts.over": "the sums",
    "fit.checks": "tables/checks.csv",
    "dm.tables": "tables.xlsx",
    ".dropped": "tables/dropped.csv",
}
_FIELDS = ("Exact", "Knots", "Vecchia")
_PYTHON, _IN_TERMS = " (in Python)", " in [model] terms"


@dataclass(frozen=True)
class Remedies:
    """For one `schema`. `flags` are arguments that the command takes itself, such as --sheet."""

    schema: Schema
    flags: Mapping[str, str] = field(default_factory=dict)

    def reword(self, message: object, section: str | None = None) -> str:
        """If several sections have a setting, `section` is meant, or else the first."""
        return with_code_as(lambda code: self._code(code, section), message)

    def _code(self, code: str, section: str | None) -> str:
        if code in _OBJECTS:
            return _OBJECTS[code]
        match _parsed(code):
            case ast.keyword(str() as name, value):
                return self._argument(name, value, self._near(section))
            case ast.Constant() as constant:
                return _as_toml(constant)
            case ast.Call(ast.Name() | ast.Attribute() as function) as call:
                return self._call(code, ast.unparse(function), call, section)
            case ast.Name() | ast.Attribute():
                return self._call(code, code, None, section) if code.startswith("dm.") else code
        return code + _PYTHON

    def _near(self, section: str | None) -> list[str]:
        """This section, and then those that stand for any of the same functions."""
        if section is None or section not in self.schema:
            return []
        own = self.schema[section]
        return [section, *(s for name in own.functions.split() for s in self._sections(name))]

    def _sections(self, function: str) -> list[str]:
        return [name for name, each in self.schema.items() if function in each.functions.split()]

    def _call(self, code: str, function: str, call: ast.Call | None, section: str | None) -> str:
        name, short = function.removeprefix("dm."), _short(call or _parsed(code))
        # dm.Neighbours.read is of Neighbours, but fit.save is not of dm.fit.
        first = name.partition(".")[0] if function.startswith("dm.") else name
        if first == "terms":
            return short + _IN_TERMS
        if first == "priors":
            return f'"{short}"' if call else f"{short} in [priors]"
        if name in _FIELDS:
            return self._argument("field", call or ast.Name(function), ["model"])
        if not (sections := self._sections(first)):
            # s(age) and Season(12) are what a user writes.
            return code if call and re.fullmatch(r"[A-Za-z0-9]+", function) else code + _PYTHON
        sections.sort(key=lambda each: each != section)
        settings = [f'[model] name = "{name}"'] if name in MODELS else []
        for keyword in call.keywords if call else []:
            settings.append(self._argument(str(keyword.arg), keyword.value, [*sections, "model"]))
        return " and ".join(settings) or _BARE.get(f"dm.{name}") or f"[{sections[0]}]"

    def _argument(self, name: str, value: ast.expr, preferred: Sequence[str]) -> str:
        given = ast.unparse(value) != "..."
        if name == "force":
            return "--force"
        if name in self.flags:
            return f"{self.flags[name]} {_as_toml(value)}" if given else self.flags[name]
        if name == "priors" and not isinstance(value, ast.Constant):
            return f"[priors] {_pairs(value) if isinstance(value, ast.Dict) else ''}".strip()
        if name == "priors" and not given:
            return "[priors]"
        equals = f" = {_as_toml(value)}" if given else ""
        for section in [*preferred, *self.schema]:
            for setting in self.schema[section].settings:
                if name in setting.stands_for:
                    return f"[{section}] {setting.name}"
                if name == setting.name != "name":  # a message means a term's name, not the model's
                    return f"[{section}] {name}{equals}"
        if name in self.schema:
            return f"[{name}]"
        if term := _in_terms(name, value):
            return term + _IN_TERMS
        for model in MODELS:
            if name in Schema(model, kind_of(model, ()))["model"].types:
                return f'[model] {name}{equals} (with name = "{model}")'
        return f"{name}={ast.unparse(value) if given else ''}{_PYTHON}"


def _parsed(code: str) -> ast.keyword | ast.expr | None:
    """An argument or an expression. A message may leave out an argument's value."""
    for text in (code, re.sub(r"=(?=[,)]|$)", "=...", code)):
        try:
            call = ast.parse(f"call({text})", mode="eval").body
        except (SyntaxError, ValueError):
            continue
        if isinstance(call, ast.Call) and len(call.args) + len(call.keywords) == 1:
            return call.args[0] if call.args else call.keywords[0]
    return None


class _Shortener(ast.NodeTransformer):
    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        ours = ast.unparse(node.value) in ("dm", "dm.terms", "dm.priors")
        return ast.Name(node.attr) if ours else node


def _short(node: ast.AST | None) -> str:
    """As a settings file writes terms and priors: without "dm.terms."."""
    return ast.unparse(_Shortener().visit(deepcopy(node))) if node else ""


def _as_toml(value: ast.expr) -> str:
    match value:
        case ast.Constant(None):
            return '"none"'
        case ast.Constant(str() | bool() as plain):
            return json.dumps(plain, ensure_ascii=False)
        case ast.Dict():
            return f"{{ {_pairs(value)} }}"
        case ast.List(items) | ast.Tuple(items):
            return f"[{', '.join(map(_as_toml, items))}]"
    code, short = ast.unparse(value), _short(value)
    if code.startswith("dm.priors."):
        return f'"{short}"'
    return f'"{short.partition("(")[0].lower()}"' if code.startswith("dm.") else code


def _pairs(table: ast.Dict) -> str:
    pairs = zip(table.keys, table.values, strict=True)
    return ", ".join(f"{_as_toml(key)} = {_as_toml(value)}" for key, value in pairs if key)


def _in_terms(name: str, value: ast.expr) -> str | None:
    """The term that a ready-made model's argument stands for, or an argument of a term itself."""
    from .calls import TERMS  # imports PyMC, which takes seconds

    for known, term in TERMS.items():
        if known.lower() in (name, getattr(value, "value", None)):
            return known + ("(...)" if "Term" in str(inspect.signature(term)) else "()")
    taken = any(name in inspect.signature(term).parameters for term in TERMS.values())
    return f"{name}={_short(value)}" if taken else None
