"""A fit in one NetCDF file: ArviZ's groups, and one more with the data and the model as JSON."""

import hashlib
import json
from collections.abc import Hashable, Sequence
from importlib.metadata import version
from io import RawIOBase
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from ...data_schemas import DataError
from ...data_schemas.io.atomic import streaming
from ...data_schemas.limits import existing_file
from ...data_schemas.messages import Message
from ...models import Model, require_unedited
from .. import interrupts
from ..deferred import LARGE, blocks
from ..draws import SAMPLE, complete
from .columns import Keep, trimmed
from .derived import derivable, first_draws, require_as_saved, without
from .models import describe_data, describe_model, probe, rebuild
from .values import UnknownClassError, classes_in

# Format 2 adds terms and families to the model's record. A record of format 1 is one that has none
# besides its factory's, and whose priors are all as typed, so the same code reads it. Format 3
# adds to that record again, holds only some of the data's columns, and leaves out what a large fit
# can derive.
FORMAT = 3
_FORMAT_KEY, _GROUP = "diseasemap_format", "diseasemap"
_PACKAGES = ("diseasemap", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


def fingerprint(model: Model) -> str:
    """A hash of a model's data, options, priors and knots, the same in every process."""
    return hash_of(fingerprinted(model))


def fingerprinted(model: Model) -> list[Any]:
    require_unedited(model, "a checkpoint")
    data = [describe_data(each.data) for each in model.outcomes.values() or [model]]
    # Notes and dropped rows name files and lines, which have no bearing on the posterior.
    states = [
        {k: v for k, v in each["state"].items() if "notes" not in k and "dropped" not in k}
        for each in data
    ]
    return [model.name, describe_model(model)["resolved"], *states]


def hash_of(record: list[Any]) -> str:
    return _digest(json.dumps(record, sort_keys=True))


def save(model: Model, idata: xr.DataTree, path: str | PathLike[str], keep: Keep = False) -> None:
    """Write a fit. A file that is already there stays whole until the new one is complete."""
    require_unedited(model, "a saved file")
    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
        raise DataError(f"{path} {problem}. Name a file, such as fit.nc, in an existing folder.")
    texts = {
        "model": json.dumps(describe_model(model)),
        "data": json.dumps(describe_data(trimmed(model, keep))),
    }
    record = xr.Dataset(
        {**texts, "probe": ("probe_row", probe(model, idata["posterior"].to_dataset()))},
        attrs={"sha256": _digest(*texts.values())},
    )
    try:  # now, while the user still has the fit
        _restore(record, idata, classes_in([model.terms, model.family]))
    except DataError as error:
        raise DataError(
            Message(
                "This fit could not be loaded again, so it was not saved: {} If a term of your own "
                "reads a column, name it in `keep=`. To keep the draws alone, use "
                "`fit.idata.to_netcdf(path)`.",
                error,
            )
        ) from error

    left_out = derivable(model, idata)
    record, nodes = record.assign(first_draws(idata, left_out)), without(idata, left_out).subtree
    groups = {node.path: _plain(node.to_dataset(inherit=False)) for node in nodes}
    tree = xr.DataTree.from_dict(groups | {_GROUP: _plain(record)})
    versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    tree.attrs = {"versions": versions, **tree.attrs, _FORMAT_KEY: FORMAT}
    with interrupts.deferred(), streaming(path) as file:  # HDF5 must not meet Ctrl-C either
        _write(tree, file)
        interrupts.check()


def _write(tree: xr.DataTree, file: RawIOBase) -> None:
    """Large draws are added in blocks, since xarray would first make a copy of each."""
    posterior = tree["posterior"].to_dataset()
    large = {
        str(name): draws.variable
        for name, draws in posterior.items()
        if draws.size > LARGE and draws.dtype.kind == "f" and draws.dims[:2] == SAMPLE
    }
    without(tree, [f"posterior/{name}" for name in large]).to_netcdf(file, engine="h5netcdf")
    with h5netcdf.File(file, "a") as netcdf:
        group = netcdf["posterior"]
        for name, draws in large.items():
            group.dimensions.update(
                {k: n for k, n in draws.sizes.items() if k not in group.dimensions}
            )
            parts = blocks(draws.shape[1], draws[0, 0].size)
            chunk = 1, parts[0].stop, *draws.shape[2:]
            saved = group.create_variable(
                name, draws.dims, draws.dtype, chunks=chunk, fletcher32=True
            )
            saved.attrs.update(draws.attrs)
            for chain, part in product(range(draws.shape[0]), parts):
                interrupts.check()
                saved[chain, part] = draws[chain, part].to_numpy()


def read(path: str | PathLike[str], classes: Sequence[type]) -> tuple[Model, xr.DataTree]:
    """The model and the draws that `save` wrote."""
    file = existing_file(path)
    if _is_archive(file):
        raise DataError(
            Message(
                "{} was not written by fit.save. If it is a checkpoint, build its model again and "
                "use `dm.load(path, model=model)`.",
                file,
            )
        )
    tree = _read(file)
    try:
        model = _restore(record := tree[_GROUP].to_dataset(), tree, classes)
        del tree[_GROUP], tree.attrs[_FORMAT_KEY]
        require_as_saved(tree := complete(model, tree), record)
        return model, tree
    except UnknownClassError as error:
        raise DataError(Message("{} cannot be loaded yet: {}", file, error)) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = error if isinstance(error, DataError) else f"it holds something unknown: {error!r}."
        raise DataError(
            Message(
                "{} cannot be loaded: {} It was saved with {}. Install that release of diseasemap, "
                "or read the draws alone with arviz.from_netcdf.",
                file,
                cause,
                tree.attrs.get("versions", "unknown versions"),
            )
        ) from error


def _is_archive(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(2) == b"PK"


def _read(file: Path) -> xr.DataTree:
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            _check_format(file, tree.attrs.get(_FORMAT_KEY))
            return tree.load()
    except (DataError, MemoryError, PermissionError):
        raise
    except Exception as error:  # HDF5 reports damage under many types
        raise DataError(
            f"{file} is cut short, is damaged, or is not a NetCDF file from fit.save. If it was "
            "copied or downloaded, do that again."
        ) from error


def _check_format(file: Path, found: object) -> None:
    if not isinstance(found, int | np.integer):
        raise DataError(
            Message(
                "{} was not written by fit.save, so it holds no model. If it has a model's draws, "
                "build that model and use `dm.Fit(model, arviz.from_netcdf(path))`.",
                file,
            )
        )
    if found > FORMAT:
        raise DataError(
            f"{file} has format {found}, from a newer diseasemap; this one reads up to {FORMAT}. "
            "Install a newer release to read it."
        )


def _restore(record: xr.Dataset, draws: xr.DataTree, classes: Sequence[type]) -> Model:
    texts = [record[name].item() for name in ("model", "data")]
    if _digest(*texts) != record.attrs["sha256"]:
        raise DataError("its data or model is damaged.")
    model = rebuild(json.loads(texts[0]), json.loads(texts[1]), classes)
    then, now = record["probe"].to_numpy(), probe(model, draws["posterior"].to_dataset())
    if then.size and not (then.shape == now.shape and np.allclose(then, now, rtol=1e-8, atol=1e-6)):
        raise DataError("the model that is rebuilt from it does not agree with its draws.")
    return model


def _plain(group: xr.Dataset) -> xr.Dataset:
    """A copy that NetCDF can hold, with a checksum on each array of numbers."""
    group = group.copy()
    for name, variable in group.variables.items():
        if variable.dtype == object and name in group.data_vars:
            variable.data = variable.to_numpy().astype(str)
        numbers = variable.dtype.kind in "iufb" and variable.ndim and variable.size
        variable.encoding = {"fletcher32": True} if numbers else {}
        variable.attrs = _plain_attributes(variable.attrs)
    group.attrs = _plain_attributes(group.attrs)
    return group


def _plain_attributes(attrs: dict[Hashable, object]) -> dict[Hashable, object]:
    def plain(value: object) -> object:
        if isinstance(value, bool | np.bool_):
            return int(value)
        names = isinstance(value, list) and len(value) > 1 and {*map(type, value)} == {str}
        simple = names or isinstance(value, str | int | float | np.number | np.ndarray)
        return value if simple else json.dumps(value, default=str)

    return {name: plain(value) for name, value in attrs.items()}


def _digest(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()
