"""Tables, arrays, priors, terms and families as JSON values, and back.

Anything but a number, text or list becomes ``{"type": ..., ...}``. Reading builds only the classes
that are listed here or that the user names, so a file cannot make us run code.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor.variable import TensorVariable
from scipy import sparse

from ...data_schemas import DataError
from ...data_schemas.messages import Cells, Code, Message, Part, from_parts
from ...models import Exact, Knots, Vecchia, priors
from ...models.building.specification import Specification
from ...models.priors.from_pymc import STANDARD, PyMCPrior, anatomy, as_prior
from ...models.tensors import Tensor, value_of

_PRIORS = {name: getattr(priors, name) for name in priors.__all__ if name != "Prior"}
_FIELDS = {kind.__name__: kind for kind in (Exact, Knots, Vecchia)}


class UnknownClassError(LookupError):
    """A file names a user's class that was not given to `load`."""


def encode(value: Any, swaps: Sequence[tuple[object, object]] = ()) -> Any:
    """``swaps`` pairs some objects with what is written in their place."""
    value = next((new for old, new in swaps if old is value), value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Message):
        return {"type": "message", "parts": [_encode_part(part) for part in value.parts]}
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, Mapping):
        return {"type": "dict", "items": [[encode(k), encode(v, swaps)] for k, v in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "iufb":
        shape, values = list(value.shape), value.ravel().tolist()
        return {"type": "array", "dtype": value.dtype.name, "shape": shape, "values": values}
    if isinstance(value, pd.DataFrame):
        columns = [[encode(name), _encode_column(cells)] for name, cells in value.items()]
        return {"type": "table", "columns": columns}
    if isinstance(value, PyMCPrior | TensorVariable):
        return _encode_distribution(value.dist() if isinstance(value, PyMCPrior) else value)
    if sparse.issparse(value):
        matrix = sparse.coo_array(value)
        entries = [encode(each) for each in (matrix.data, *matrix.coords)]
        return {"type": "sparse", "shape": list(matrix.shape), "entries": entries}
    if isinstance(value, Specification):
        ours = type(value) in _ours()
        settings = {name: encode(each, swaps) for name, each in vars(value).items()}
        return {
            "type": "ours" if ours else "theirs",
            "class": type(value).__name__,
            "settings": settings,
        }
    if isinstance(value, priors.Standardised):
        return {"type": "Standardised", "prior": encode(value.prior)}
    if type(value) in _PRIORS.values():
        return {"type": type(value).__name__, **value.parameters}
    if type(value) in _FIELDS.values():
        settings = {part.name: encode(getattr(value, part.name)) for part in fields(value)}
        return {"type": type(value).__name__, **settings}
    if isinstance(value, Iterable):
        return [encode(item, swaps) for item in value]
    raise _unsupported(type(value).__name__)


def decode(value: Any, classes: Sequence[type] = ()) -> Any:
    if isinstance(value, list):
        return [decode(item, classes) for item in value]
    if not isinstance(value, dict):
        return value
    kind, rest = value["type"], {k: v for k, v in value.items() if k != "type"}
    match kind:
        case "dict":
            return {decode(key): decode(item, classes) for key, item in rest["items"]}
        case "message":
            return from_parts(_decode_part(part) for part in rest["parts"])
        case "array" if np.dtype(rest["dtype"]).kind in "iufb":
            return np.array(rest["values"], rest["dtype"]).reshape(rest["shape"])
        case "sparse":
            data, rows, columns = decode(rest["entries"])
            return sparse.csr_array((data, (rows, columns)), tuple(rest["shape"]))
        case "ours" | "theirs":
            known = {each.__name__: each for each in (_ours() if kind == "ours" else classes)}
            if kind == "theirs" and rest["class"] not in known:
                raise UnknownClassError(
                    Message(
                        "its model has a class of your own, {}, and a file holds no code. Define "
                        "it, and then use `dm.load(path, classes=[{}])`.",
                        rest["class"],
                        rest["class"],
                    )
                )
            return _specification(known[rest["class"]], rest["settings"], classes)
        case "text":
            return (
                pd.Series(rest["values"], dtype=object).astype("str").mask(pd.isna(rest["values"]))
            )
        case "table":
            return pd.DataFrame({name: decode(cells) for name, cells in rest["columns"]})
        case "pymc":
            # The base class takes the parameters as PyMC holds them, not as a user spells them.
            family = STANDARD[rest["family"]]
            dist = super(family, family).dist(decode(rest["parameters"]))
            return pm.Truncated.dist(dist, *decode(rest["bounds"])) if rest["bounds"] else dist
        case "Knots" if not isinstance(decode(rest["knots"]), int | np.ndarray | None):
            raise ValueError("knots are a number or coordinates, never a path")
    return (_PRIORS | _FIELDS)[kind](**{name: decode(item) for name, item in rest.items()})


def _encode_part(part: Part) -> str | dict[str, str]:
    return part if isinstance(part, str) else asdict(part)


def _decode_part(part: str | dict[str, str]) -> Part:
    if isinstance(part, str):
        return part
    return Cells(**part) if "instead" in part else Code(**part)


def _encode_column(cells: pd.Series) -> dict[str, Any]:
    if cells.dtype.kind in "iufb":
        return encode(cells.to_numpy())
    return {"type": "text", "values": cells.astype(object).where(cells.notna(), None).tolist()}


def _ours(base: type[Specification] = Specification) -> list[type]:
    """Every term and family of this package."""
    kinds: list[type] = [
        each for each in base.__subclasses__() if each.__module__.startswith("diseasemap.")
    ]
    return [each for kind in kinds for each in (kind, *_ours(kind))]


def _specification(kind: type, settings: dict[str, Any], classes: Sequence[type]) -> Specification:
    result: Specification = object.__new__(kind)
    vars(result).update({name: decode(each, classes) for name, each in settings.items()})
    if hasattr(result, "__post_init__"):
        result.__post_init__()
    return result


def classes_in(value: object) -> list[type]:
    """The classes of these terms and families, and of any inside them."""
    if isinstance(value, Specification):
        return [type(value), *classes_in(list(vars(value).values()))]
    return (
        [k for each in value for k in classes_in(each)] if isinstance(value, list | tuple) else []
    )


def _encode_distribution(dist: Tensor) -> dict[str, Any]:
    """A ``pm.X.dist(...)`` as its family and the numbers that PyMC holds for it."""
    name, *groups = anatomy(as_prior("a parameter", dist).dist())
    if name not in STANDARD:
        raise _unsupported(f"prior from {name}")
    parameters, bounds = ([encode(value_of(each)) for each in group] for group in groups)
    return {"type": "pymc", "family": name, "parameters": parameters, "bounds": bounds}


def _unsupported(what: str) -> DataError:
    return DataError(
        Message(
            "A model with a {} cannot be written to a file. Use `dm.priors`, or one of PyMC's "
            "standard continuous distributions with fixed numbers. To keep these draws alone, use "
            "`fit.idata.to_netcdf(path)`.",
            what,
        )
    )
