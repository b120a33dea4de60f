"""``fit``: chooses a route from a model to its draws."""

import secrets
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm

from ..data_schemas import DataError
from ..data_schemas.errors import warn
from ..data_schemas.memory import SMALLER_MODEL
from ..data_schemas.messages import Message
from ..data_schemas.printing import lenient_output
from ..data_schemas.validation.options import one_of, require, whole_number
from ..models import Model, require_unedited
from ..models.building.rescaling import well_conditioned
from ..models.outcomes import OutcomeModel
from . import laplace, nuts
from .diagnostics.failures import failure_of
from .engine.approximation.anchors import corrected, uncorrected
from .engine.approximation.exploration import Start, explore, explore_from
from .engine.approximation.modes import NoStartError
from .engine.approximation.tails import with_closer_tails
from .engine.system import System
from .parallel import Workers
from .progress import Bar
from .result import Fit, FitWarning
from .storage.checkpoints import Checkpoint

if TYPE_CHECKING:
    from dask.distributed import Client

MAX_DRAWS, PLAIN_DRAWS = 20_000, 1000
_WORTH_WORKERS = 5000  # entries of the factor and the design


def fit(
    model: Model,
    *,
    method: str = "nuts",
    seed: int | None = None,
    draws: int | None = None,
    chains: int = 4,
    max_draws: int = MAX_DRAWS,
    cores: int | None = None,
    client: "Client | None" = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = True,
) -> Fit:
    """Draw from a model's posterior, until the draws can be trusted.

    A :class:`FitWarning` says if the fit has not converged, or if its model fails a check that
    makes intervals too narrow. Ctrl-C returns the draws so far.

    Parameters
    ----------
    model : Model
    method : {"nuts", "laplace", "pymc"}
        ``"nuts"`` is exact. ``"laplace"`` is a quicker approximation. ``"pymc"`` gives
        ``model.pymc`` to nutpie as it is, as happens whenever that graph has been edited. It
        takes ``draws`` (1,000 by default) on this computer, and does not go on until they suffice.
    seed : int, optional
        The same seed gives the same draws, however many cores or workers there are.
    draws : int, optional
        Exactly this many draws a chain (in all, for Laplace). By default, as many as it takes
        for R-hat to be at most 1.01 and every ESS at least 400.
    chains : int
    max_draws : int
        The budget, in iterations a chain, of a run without ``draws``.
    cores : int, optional
        By default, all that would help.
    client : distributed.Client, optional
        Run the chains on this Dask cluster.
    checkpoint : path, optional
        Save progress to this file, and resume from it if it exists.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import diseasemap as dm
    >>> model = dm.areal(dm.datasets.north_carolina_sids().data)
    >>> dm.fit(model, seed=1, progress=False).converged
    True
    """
    return fit_from(
        None,
        model,
        method=method,
        seed=seed,
        draws=draws,
        chains=chains,
        max_draws=max_draws,
        cores=cores,
        client=client,
        checkpoint=checkpoint,
        progress=progress,
    )[0]


def fit_from(
    start: Start | None,
    model: Model,
    *,
    method: str = "nuts",
    seed: int | None = None,
    draws: int | None = None,
    chains: int = 4,
    max_draws: int = MAX_DRAWS,
    cores: int | None = None,
    client: "Client | None" = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = True,
) -> tuple[Fit, Start | None]:
    """As ``fit``, but it may skip the search for modes, and it gives a start for the next."""
    require("The model", model, Model, Message("Build one with a factory such as `dm.areal`."))
    method = one_of("method", method, ["nuts", "laplace", "pymc"])
    chains, max_draws = whole_number("chains", chains, 1), whole_number("max_draws", max_draws, 1)
    draws = None if draws is None else whole_number("draws", draws, 1)
    cores = None if cores is None else whole_number("cores", cores, 1)
    seed = None if seed is None else whole_number("seed", seed, 0)
    outcome = None
    if isinstance(model, OutcomeModel):
        outcome, model = model.outcome_name, model.whole
    if model.edited and method == "laplace":
        require_unedited(model, 'method="laplace"')
    if model.edited and method == "nuts":
        method = "pymc"
        message = Message(
            "`model.pymc` has been edited, so it is sampled as it is, by PyMC's own route."
        )
        warn(message, FitWarning)
    if checkpoint is not None and method != "nuts":
        raise DataError(
            Message('`checkpoint=` serves only `method="nuts"` on a model that is not edited.')
        )

    store = None
    if checkpoint is not None:
        store = Checkpoint(checkpoint, model, seed=seed, chains=chains, draws=draws)
        seed = store.settings["seed"]
    seed = secrets.randbits(31) if seed is None else seed
    if store:
        store.settings["seed"] = seed

    if method == "pymc":
        _say_what_pymc_ignores(client, max_draws, draws or PLAIN_DRAWS)
        result = _sample_plainly(model, seed, draws or PLAIN_DRAWS, chains, cores, progress)
    else:
        try:
            with (
                np.errstate(all="ignore"),  # the search visits points that overflow
                Bar(progress) as bar,
                Workers(
                    system := System(model), cores or _cores(system, method), client
                ) as workers,
            ):
                count = draws or (
                    laplace.default_draws(system) if method == "laplace" else nuts.FIRST_GOAL
                )
                here = 1 if client else min(workers.cores, 8)
                system.require_memory(count, here, chains if method == "nuts" else 0)
                rng = np.random.default_rng([seed, 0])
                warm = explore_from(start, system, workers, rng) if start else None
                found = warm or explore(system, workers, rng, bar)
                start = found.start
                if method == "laplace":  # whose draws rest on the points alone
                    found = with_closer_tails(found, workers, rng)
                if system.likelihood.quadratic:
                    anchored = uncorrected(found)
                else:
                    found, anchored = corrected(found, workers, np.random.default_rng([seed, 2]))
                if method == "laplace":
                    workers.dismiss()
                    result = laplace.approximate(
                        system, found, anchored, workers.cores, bar, seed=seed, draws=count
                    )
                else:
                    result = nuts.sample(
                        system,
                        found,
                        workers,
                        bar,
                        store,
                        seed=seed,
                        chains=chains,
                        draws=draws,
                        budget=max_draws,
                    )
                failure_of(result)  # which is cached, and here Ctrl-C cannot cost the draws
                bar("Done", 1, 1)
        except MemoryError as error:  # another program may have taken what the estimate counted on
            raise DataError(
                Message(
                    "The fit ran out of memory. Use fewer `draws=` or `cores=`. {}", SMALLER_MODEL
                )
            ) from error
        except NoStartError as error:
            raise DataError(
                Message(
                    "The model cannot be fitted this way: {}. Check the priors and the "
                    'covariates\' units, or try `method="nuts"` or `method="pymc"`.',
                    error,
                )
            ) from error
    if failure := failure_of(result):
        failed = [check for check in result._verdicts if not check.passed] + result._too_narrow
        warn("\n".join([f"This fit {failure.state}.", *map(str, failed)]), FitWarning)
    return (result if outcome is None else result.of(outcome)), start


def _cores(system: System, method: str) -> int | None:
    """All of them, unless the fit would be over before the workers had started."""
    return 1 if method == "laplace" and system.sparsity.entries < _WORTH_WORKERS else None


def _say_what_pymc_ignores(client: "Client | None", max_draws: int, draws: int) -> None:
    if client is not None:
        warn(Message("`client=` is not used by PyMC's own route: the chains run here."), FitWarning)
    if max_draws != MAX_DRAWS:
        warn(
            Message(
                "`max_draws=` is not used by PyMC's own route, which takes exactly {:,} "
                "draws a chain. Set that number with `draws=`.",
                draws,
            ),
            FitWarning,
        )


@lenient_output()  # PyMC's progress bar has characters that cp1252 lacks
def _sample_plainly(
    model: Model, seed: int, draws: int, chains: int, cores: int | None, progress: bool
) -> Fit:
    idata = pm.sample(
        draws,
        tune=1000,
        chains=chains,
        cores=cores,
        model=well_conditioned(model.pymc),
        random_seed=seed,
        nuts_sampler="nutpie",
        progressbar=progress,
        compute_convergence_checks=False,
    )
    # After Ctrl-C, nutpie fills the shorter chains with NaN.
    kept = int(idata["sample_stats"]["logp"].notnull().sum("draw").min())
    if kept < min(draws, 4):
        raise KeyboardInterrupt
    if kept < draws:
        idata = idata.isel(draw=slice(kept), missing_dims="ignore")
        idata["posterior"].attrs["stopped"] = "interrupted"
    if model.edited:
        pm.compute_log_likelihood(idata, model=model.pymc, progressbar=False)
    idata["posterior"].attrs.update(method="pymc", seed=seed)
    return Fit(model, idata)
