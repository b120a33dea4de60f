"""What smoothing did to a survey's direct estimates."""

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from ...data_schemas import DataError, SampleSurvey
from ...fitting import Fit
from ...fitting.diagnostics.failures import failure_of
from ...prediction.summaries import check_level, tails
from .._quantities import area_estimates
from ..disclosure import Withheld
from ._fonts import in_any_script
from ._style import BLUE, ORANGE, one_axes, plain, stamp

_MOST_NAMED = 80


@in_any_script
def direct(fit: Fit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot each area's direct estimate beside its smoothed one, with their intervals.

    A direct interval is Clopper and Pearson's, on the effective sample size. An area with no
    sample has only a smoothed estimate.

    Parameters
    ----------
    fit : Fit
        Of a model of a `SampleSurvey`.
    level : float
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> dm.plot.direct(dm.fit(dm.fay_herriot(sample)))  # doctest: +SKIP
    """
    if not (isinstance(fit, Fit) and isinstance(fit.model.data, SampleSurvey)):
        raise DataError("This plot needs the fit of a dm.SampleSurvey, as from dm.fay_herriot.")
    smooth, rows = area_estimates(fit, level=check_level(level)), fit.model.outcome
    order = np.argsort(smooth["mean"].to_numpy())
    height, named = np.argsort(order), len(order) <= _MOST_NAMED
    ax = one_axes(ax, (6.5, 1.5 + 0.16 * min(len(order), _MOST_NAMED)))

    def show(at: np.ndarray, *ends: np.ndarray, colour: str, label: str) -> None:
        middle, lower, upper = 100 * np.array(ends)
        ax.hlines(at, lower, upper, colour, linewidth=1.2 if named else 0.4)
        ax.plot(middle, at, "o", color=colour, ms=3.5 if named else 1.5, clip_on=False, label=label)

    (low, high), others = tails(level), rows.exposure - rows.y
    lower = np.nan_to_num(stats.beta.ppf(low, rows.y, others + 1), nan=0)
    upper = np.nan_to_num(stats.beta.ppf(high, rows.y + 1, others), nan=1)
    at = height[rows.index] + 0.18
    shown = ~Withheld(fit.model.data).counts[rows.index]
    direct = (each[shown] for each in (at, rows.y / rows.exposure, lower, upper))
    show(*direct, colour=ORANGE, label="Direct" if shown.all() else "Direct, unless withheld")
    ends = (smooth[name].to_numpy() for name in ("mean", "lower", "upper"))
    show(height - 0.18, *ends, colour=BLUE, label="Smoothed")
    names = [plain(name) for name in smooth["area"].to_numpy()[order]] if named else []
    ax.set_yticks(range(len(names)), names, fontsize=7)
    ax.set(xlabel=f"Prevalence (%), with {100 * level:g}% interval", xlim=(0, None))
    ax.set(ylim=(-1, len(order)), ylabel="" if named else "Areas, by smoothed estimate")
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    stamp(ax, failure_of(fit))
    return ax
