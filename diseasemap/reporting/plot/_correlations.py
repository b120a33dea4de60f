"""How alike the patterns of several diseases are."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from ...data_schemas import DataError
from ...data_schemas.validation.options import one_of
from ...fitting import Fit
from ...fitting.diagnostics.failures import failure_of
from ...prediction.draws import posterior_of
from ...prediction.summaries import check_level, tails
from ._fonts import in_any_script
from ._style import BLUE, GREY, one_axes, plain, stamp


@in_any_script
def correlations(
    fit: Fit, name: str | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot the correlation between each pair of diseases: its posterior median and interval.

    Parameters
    ----------
    fit : Fit
        Of a model with a `terms.Correlated`.
    name : str, optional
        The matrix's name in the draws, if there are several. By default the first.
    level : float
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> dm.plot.correlations(fit)  # doctest: +SKIP
    """
    posterior, model = posterior_of(fit), fit.model
    known, diseases = model.correlations, model.data.outcome_names
    if not known:
        raise DataError("This model has no dm.terms.Correlated, and so no correlations to plot.")
    name = one_of("name", name or known[0], known)
    first, second = np.array(list(combinations(range(len(diseases)), 2))).T
    draws = model.draws(posterior)[model.graph[name]][:, first, second]
    median, lower, upper = np.quantile(draws, [0.5, *tails(check_level(level))], axis=0)

    ax, rows = one_axes(ax, (6, 1.2 + 0.35 * len(first))), np.arange(len(first))
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    ax.hlines(rows, lower, upper, BLUE)
    ax.plot(median, rows, "o", color=BLUE, clip_on=False)
    pairs = [f"{diseases[a]} and {diseases[b]}" for a, b in zip(first, second, strict=True)]
    ax.set_yticks(rows, [plain(pair, 32) for pair in pairs])
    ax.set(xlim=(-1, 1), ylim=(len(rows) - 0.5, -0.5), title=plain(name) * (len(known) > 1))
    ax.set_xlabel(f"Correlation, with {100 * level:g}% interval")
    stamp(ax, failure_of(fit))
    return ax
