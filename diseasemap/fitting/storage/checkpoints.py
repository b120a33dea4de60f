"""Checkpoints, from which a killed run continues as if it had never stopped.

The file is a NumPy archive with no pickle. It holds the chains and their draws; the search for
modes depends only on the model and the seed, so it is simply repeated.
"""

import json
import tempfile
import time
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...data_schemas import DataError
from ...data_schemas.errors import warn
from ...data_schemas.io.atomic import WriteError, explain, replacing, require_replaceable
from ...data_schemas.limits import existing_file
from ...data_schemas.messages import Message
from ...models import Model
from ..draws import SAMPLE, build_idata
from ..engine.mcmc.chain import STATISTICS
from ..engine.mcmc.run import Run
from ..engine.system import System
from ..result import FitWarning
from .files import fingerprint, fingerprinted, hash_of
from .first_checkpoints import FIRST_STATISTICS, as_first_released, first_posterior, first_record
from .migration import former_model, former_options, has_reordered_draws, in_todays_order

FORMAT = 3  # it differs from 2 only in how the model is fingerprinted
_COUNTERS = ("kept", "thin", "restarts", "goal")
_TUNING = ("step_size", "jumps", "local_share", "walls", "offers_used")


class Checkpoint:
    """Refuses a file of another model or other settings. Without a seed, it takes the file's."""

    def __init__(self, path: str | PathLike[str], model: Model, **settings: Any) -> None:
        self.path, self._due = Path(path).expanduser(), 0.0
        self._warned = False
        self.settings = {"model": fingerprint(model), **settings}
        self._header, self._arrays = _read(self.path) if self.path.exists() else ({}, {})
        if self._header and self._header["format"] == 2 and _is_unchanged(model, self._header):
            self._header["settings"]["model"] = self.settings["model"]
        elif self._header and self._header["format"] < FORMAT:
            self._step_aside()
        if not self.path.parent.is_dir():
            raise DataError(f"The folder of the checkpoint {self.path} does not exist. Create it.")
        self._require_writable()
        if self._header:
            stored = self._header["settings"]
            if self.settings["seed"] is None:
                self.settings["seed"] = stored["seed"]
            for name in (name for name in stored if stored[name] != self.settings[name]):
                what = (
                    "other data or another model"
                    if name == "model"
                    else Message("`{}={}`", name, stored[name])
                )
                raise DataError(
                    Message(
                        "The checkpoint {} is of a fit with {}. Delete it, or name another file, "
                        "to start afresh.",
                        self.path,
                        what,
                    )
                )

    def _require_writable(self) -> None:
        """Or a long fit would run unprotected from its start."""
        try:
            require_replaceable(self.path)
            tempfile.TemporaryFile(dir=self.path.resolve().parent).close()
        except OSError as error:
            message = f"The checkpoint {self.path} cannot be written: {explain(error)}"
            raise WriteError(message) from error

    def _step_aside(self) -> None:
        """An older file is left as it is, and this run keeps its progress beside it."""
        older, self.path = self.path, self.path.with_name(f"{self.path.name}.{FORMAT}")
        self._header, self._arrays = _read(self.path) if self.path.exists() else ({}, {})
        warn(
            Message(
                "{} is from an older diseasemap, with another sampler or other defaults, so this "
                "run has its own checkpoint, {}. The older file is kept: to use its draws, call "
                "`dm.load(path, model=model)`.",
                older,
                self.path.name,
            ),
            FitWarning,
        )

    def restore(self, run: Run) -> None:
        header, arrays = self._header, self._arrays
        if not header:
            return
        vars(run).update({name: header[name] for name in _COUNTERS})
        run.arrays = [arrays.pop(name) for name in ("records", "thetas", "statistics")]
        for k, (chain, state) in enumerate(zip(run.chains, header["chains"], strict=True)):
            chain.theta, chain.z, chain.warm_up_left = arrays["theta"][k], arrays["z"][k], 0
            chain.rng.bit_generator.state = state["rng"]
            vars(chain).update({name: state[name] for name in _TUNING})

    def offer(self, run: Run) -> None:
        """Write, as often as takes no more than a twentieth of the time."""
        started = time.monotonic()
        if started < self._due:
            return
        chains = [
            {"rng": chain.rng.bit_generator.state}
            | {name: getattr(chain, name) for name in _TUNING}
            for chain in run.chains
        ]
        header = {"format": FORMAT, "settings": self.settings, "chains": chains}
        header |= {name: getattr(run, name) for name in _COUNTERS}
        self._write(
            diseasemap_checkpoint=json.dumps(header),
            records=run.records,
            thetas=run.thetas,
            statistics=run.arrays[2][:, : run.kept],
            theta=[chain.theta for chain in run.chains],
            z=[chain.z for chain in run.chains],
        )
        self._due = time.monotonic() + max(2, 20 * (time.monotonic() - started))

    def _write(self, **arrays: Any) -> None:
        """A checkpoint is there to protect the fit, so its failure must not end it."""
        try:
            with replacing(self.path) as temporary, temporary.open("wb") as file:
                np.savez(file, **arrays)
        except WriteError as error:
            if not self._warned:
                warn(f"The checkpoint {error} The fit goes on, and will try again.", FitWarning)
            self._warned = True


def read_draws(path: str | PathLike[str], model: Model) -> tuple[Model, xr.DataTree]:
    """The draws so far, and the model under the priors that they were drawn with."""
    header, arrays = _read(file := existing_file(path))
    first = header["format"] == 1
    model, expected = _as_written(model, header["format"])
    if header["settings"]["model"] != expected:
        raise DataError(
            f"The checkpoint {file} is of a fit with other data or another model. Build the model "
            "exactly as it was built then."
        )
    if not header["kept"]:
        raise DataError(f"The checkpoint {file} holds no draws yet.")
    attrs = {"method": "nuts", "seed": header["settings"]["seed"], "stopped": "interrupted"}
    attrs |= {name: header[name] for name in ("thin", "restarts")}
    columns = np.moveaxis(arrays["statistics"], 2, 0)
    statistics = dict(zip(FIRST_STATISTICS if first else STATISTICS, columns, strict=True))
    statistics |= {name: statistics[name] > 0 for name in ("diverging", "at_boundary")}
    if not first:
        system, records = System(model), arrays["records"]
        if header["format"] == 2:
            records = in_todays_order(system, records)
        return model, build_idata(system, records, statistics, attrs)
    posterior = first_posterior(model, arrays["records"]).assign_attrs(attrs)
    stats = xr.Dataset({k: (SAMPLE, v) for k, v in statistics.items()}, posterior[[*SAMPLE]].coords)
    return model, xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})


def _as_written(given: Model, format: int) -> tuple[Model, str]:
    """The model that this call made when checkpoints had this format, and its fingerprint then."""
    if format == FORMAT:
        return given, fingerprint(given)
    model = former_model(given)
    model = as_first_released(model) if format == 1 else model
    name, options, state = fingerprinted(model)
    record = [name, former_options(given, options), state]
    return model, hash_of(first_record(model, record) if format == 1 else record)


def _is_unchanged(model: Model, header: dict[str, Any]) -> bool:
    """Whether an older checkpoint is of this very model, so that its chains can go on."""
    if has_reordered_draws(model):
        return False
    former, expected = _as_written(model, header["format"])
    same = (former.equation, former.priors) == (model.equation, model.priors)
    return same and former.terms == model.terms and header["settings"]["model"] == expected


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("diseasemap_checkpoint")))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise DataError(
            f"{path} is not a checkpoint, or is damaged. Name another file, or delete it."
        ) from error
    if header["format"] > FORMAT:
        raise DataError(f"{path} is from a newer diseasemap. Upgrade to resume it.")
    return header, arrays
