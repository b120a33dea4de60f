"""Many fits of nearly one model, of which only the first searches for its posterior's modes."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypedDict

from ...data_schemas import DataError, DataWarning
from ...fitting import Fit, FitWarning
from ...fitting.diagnostics.failures import TOO_NARROW, Failure
from ...fitting.engine.approximation.exploration import Start
from ...fitting.parallel import Workers
from ...fitting.routes import fit_from
from ...models import Model

if TYPE_CHECKING:
    from dask.distributed import Client

_WAVE = 8  # so many share a start, and so can run at once on a cluster


class FitOptions(TypedDict, total=False):
    method: str
    progress: bool
    draws: int | None
    cores: int


@contextmanager
def as_a_refit(which: str = "") -> Iterator[None]:
    """Warnings would repeat what the user saw with all the data. An error says ``which`` refit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("ignore", DataWarning)
        try:
            yield
        except DataError as error:
            raise DataError(f"{which}: " + error.message if which else error.message) from error


def refit(
    start: Start | None, model: Model, seed: int, options: FitOptions
) -> tuple[Fit, Start | None]:
    """A poor approximation would score itself and not the model, so NUTS then takes over."""
    fitted, start = fit_from(start, model, seed=seed, **options)
    if fitted.method == "laplace" and not fitted.converged:
        exact: FitOptions = {**options, "method": "nuts", "draws": None}
        return fit_from(None, model, seed=seed, **exact)
    return fitted, start


def worst(failures: Sequence[Failure | None]) -> Failure | None:
    """A fit that has not converged comes before one whose model fails a check."""
    return min(filter(None, failures), key=lambda each: each == TOO_NARROW, default=None)


def said_of(failures: Sequence[Failure | None], fits: str) -> list[str]:
    """A sentence for each way in which some of the fits failed."""
    return [
        f"In {count} of {len(failures)} {fits} the fit {failure.state}. The checks of a fit to "
        "all the data say what to do."
        for failure, count in Counter(filter(None, failures)).items()
    ]


def refit_each[Shared, Task, Result](
    function: Callable[[Shared, tuple[Task, Start | None]], tuple[Result, Start | None]],
    tasks: Sequence[Task],
    shared: Shared,
    client: "Client | None",
) -> Iterator[Result]:
    """Each task's result, in order. A wave of tasks starts from the last fit before it.

    So no task learns from a later one, and a cluster changes no result.
    """
    start, edges = None, [0, *range(1, len(tasks), _WAVE), len(tasks)]
    with Workers(shared, 1, client) as workers:
        for wave in map(slice, edges, edges[1:]):
            for result, latest in workers.map(function, [(task, start) for task in tasks[wave]]):
                start = latest
                yield result
