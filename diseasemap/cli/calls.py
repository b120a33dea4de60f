"""Terms, fields, families and priors, written as they print: "Interaction(ICAR(), AR1())".

The text is parsed, never run. Only the classes listed here are made, from plain values.
"""

import ast
import inspect
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType

import pandas as pd

from ..data_schemas import DataError, read_table
from ..data_schemas.errors import listing, nearest, quoted
from ..data_schemas.messages import Message
from ..models import Exact, Knots, Vecchia, families, priors, terms

type Classes[T] = Mapping[str, Callable[..., T]]


def _classes[T](module: ModuleType, base: type[T]) -> Classes[T]:
    return {name: getattr(module, name) for name in module.__all__ if name != base.__name__}


TERMS, PRIORS = _classes(terms, terms.Term), _classes(priors, priors.Prior)
FAMILIES = _classes(families, families.Family)
FIELDS: Classes[object] = {each.__name__: each for each in (Exact, Knots, Vecchia)}
# What may stand in an argument, by the type that it is annotated with.
_INNER: dict[str, Classes[object]] = {"Term": TERMS, "Field": FIELDS}
_WORDS = {"true": True, "false": False, "none": None}
_LONGEST = 2000  # characters; Python's parser overflows on deep nests


class Reader:
    """Reads calls. It finds any file that they name from `folder`, and lists it in `files`."""

    def __init__(self, folder: Path = Path()) -> None:
        self.folder, self.files = folder, list[Path]()

    def terms(self, texts: list[str]) -> list[terms.Term]:
        """Each text is one term, or several joined by +."""
        example = '"BYM2()", "Season(12)" or "Interaction(ICAR(), AR1())"'
        return [term for text in texts for term in self._read(text, TERMS, "The term", example)]

    def prior(self, text: str, name: str) -> priors.Prior:
        example = '"Normal(0, sd=5)" or "Gamma(1, rate=0.01)"'
        return self._one(text, PRIORS, f"The prior of {name}", example)

    def family(self, text: str) -> str | families.Family:
        example = '"poisson" or "Binomial(sensitivity=0.9)"'
        return self._one(text, FAMILIES, "The family", example) if "(" in text else text

    def _one[T](self, text: str, classes: Classes[T], what: str, example: str) -> T:
        first, *others = self._read(text, classes, what, example)
        if others:
            raise DataError(f"{what} {quoted(text)} must be only one, such as {example}.")
        return first

    def _read[T](self, text: str, classes: Classes[T], what: str, example: str) -> list[T]:
        advice = f"Write it like {example}, with plain numbers and names."
        try:
            if len(text) > _LONGEST:
                raise SyntaxError("it is too long")
            straight = text.translate(str.maketrans("\u2018\u2019\u201c\u201d", "''\"\""))
            tree = ast.parse(straight, mode="eval").body
            return [self._call(node, classes) for node in _summands(tree)]
        except DataError as error:
            raise DataError(Message("{} {}: {}", what, quoted(text), error)) from error
        except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as error:
            reason = getattr(error, "msg", error)
            raise DataError(f"{what} {quoted(text)} cannot be read: {reason}. {advice}") from error

    def _call[T](self, node: ast.expr, classes: Classes[T]) -> T:
        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])  # BYM2 for BYM2()
        made = _named(call.func, classes)
        signature = inspect.signature(made)
        try:
            bound = signature.bind(*call.args, **{str(k.arg): k.value for k in call.keywords})
        except TypeError as error:
            takes = listing([name for name in signature.parameters if name != "unnamed"])
            raise TypeError(f"{error}, and {made.__name__} takes {takes or 'nothing'}") from error
        for name, given in bound.arguments.items():
            annotation = signature.parameters[name].annotation
            bound.arguments[name] = self._argument(given, getattr(annotation, "__name__", ""))
        if made is terms.Structured:
            bound.arguments["precision"] = self._matrix(bound.arguments["precision"])
        return made(*bound.args, **bound.kwargs)

    def _argument(self, node: ast.expr | tuple[ast.expr, ...], annotation: str = "") -> object:
        if isinstance(node, tuple):
            return tuple(map(self._argument, node))
        if annotation in _INNER:
            return self._call(node, _INNER[annotation])
        match node:
            case ast.List(items) | ast.Tuple(items):
                return [self._argument(item) for item in items]
            case ast.Name(word):  # a column needs no quotes
                return _WORDS.get(word.lower(), word)
            case ast.Call():
                return self._call(node, PRIORS)
            case ast.Constant(value):
                return value
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                return -number
        raise ValueError(f"{ast.unparse(node)!r} needs quotes, or must be a number")

    def _matrix[T](self, name: T) -> T | pd.DataFrame:
        if not isinstance(name, str):
            return name
        self.files.append(self.folder / Path(name).expanduser())
        table = read_table(self.files[-1])
        if table.shape[1] != len(table) + 1:
            raise DataError(
                f"{name} must hold a square matrix, with the levels' names in its first row and "
                "its first column."
            )
        return table.set_index(table.columns[0])


def _summands(node: ast.expr) -> Iterator[ast.expr]:
    match node:
        case ast.BinOp(left, ast.Add(), right):
            yield from (*_summands(left), *_summands(right))
        case ast.Tuple([_, *_] as items):
            yield from (each for item in items for each in _summands(item))
        case _:
            yield node


def _named[T](node: ast.expr, classes: Classes[T]) -> Callable[..., T]:
    """The class of this name, in any letter case, and with or without Python's "dm.terms."."""
    match node:
        case ast.Name(name) | ast.Attribute(ast.Name() | ast.Attribute(), name):
            pass
        case ast.Constant(str() as name):
            pass
        case _:
            raise ValueError(f"{ast.unparse(node)!r} is not a name")
    for known, made in classes.items():
        if known.lower() == name.lower().replace("_", ""):
            return made
    guess = "".join(f" Did you mean {near}?" for near in nearest(name, classes)[:1])
    choices = listing(classes, 30, quote=False)
    raise ValueError(f"{name!r} is not known here.{guess} Choose from {choices}")
