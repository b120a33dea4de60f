"""Plots that compare a model with its data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from ...fitting import Fit
from ...fitting.diagnostics.failures import failure_of
from ...models import Model
from .._numbers import number
from .._residuals import Replicates, envelope, moran
from ..disclosure import AllWithheldError, Withheld
from ._fonts import in_any_script
from ._scales import Scale
from ._style import BLUE, GREY, ORANGE, SKY, many_axes, one_axes, plain, stamp

_CURVES = 60


@in_any_script
def prior_predictive(model: Model, *, seed: int | None = 0, ax: Any = None) -> Any:
    """Plot the distribution of the observed rates among some that the priors alone would give.

    Curves that are absurd for the disease mean that a prior is wider than what you believe.

    Parameters
    ----------
    model : Model
        None of its priors may be flat.
    seed : int, optional
    ax : Axes or array of Axes, optional
        One for each disease.

    Returns
    -------
    Axes, or an array of them

    Examples
    --------
    >>> dm.plot.prior_predictive(model)  # doctest: +SKIP
    """
    replicates = Replicates.prior(model, np.random.default_rng(seed)).thinned(_CURVES)
    return _distributions(model, replicates, "Simulated from the prior", ax)


@in_any_script
def posterior_predictive(fit: Fit, *, seed: int | None = 0, ax: Any = None) -> Any:
    """Plot the distribution of the observed rates among some that the fitted model would give.

    The observed curve should look like one of the others, including its share of zeros at the
    left. `seed`, `ax` and the result are as in `prior_predictive`.

    Examples
    --------
    >>> dm.plot.posterior_predictive(fit)  # doctest: +SKIP
    """
    replicates = Replicates.posterior(fit, seed)[0].thinned(_CURVES)
    label, withheld = "Simulated from the fit", Withheld(fit.model.data)
    if withheld.counts.any():
        replicates, label = _blurred(replicates, withheld), f"{label}; counts of 1 to 4 blurred"
    axes = _distributions(fit.model, replicates, label, ax)
    stamp(axes, failure_of(fit))
    return axes


def residuals(fit: Fit, *, seed: int | None = 0, ax: Axes | None = None) -> Axes:
    """Plot the spatial pattern that a model leaves in its Pearson residuals.

    For areas this is Moran's scatter plot, with I and its one-sided permutation p-value. For
    points it is a semivariogram, with the band that shuffling the residuals gives. A positive I,
    or short distances below the band, mean that neighbours are still alike. A fitted spatial term
    makes neighbouring residuals slightly unlike, which is no fault. Without a map, the
    residuals are plotted against the fitted counts.

    Parameters
    ----------
    fit : Fit
    seed : int, optional
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> dm.plot.residuals(dm.fit(dm.areal(counts, spatial=None)))  # doctest: +SKIP
    """
    data = fit.model.data
    replicates, rng = Replicates.posterior(fit, seed)
    withheld = Withheld(fit.model.data).counts
    if data.geometry.graph is not None:
        result = moran(data, replicates.unit, replicates.residuals(), rng)
        ax, ends = one_axes(ax, (5.5, 4)), np.array([result.centred.min(), result.centred.max()])
        ax.axhline(0, color=GREY, linewidth=0.6)
        shown = ~withheld[result.cells]
        ax.scatter(result.centred[shown], result.lagged[shown], 12, BLUE, alpha=0.6, linewidths=0)
        label = f"Moran's I = {result.statistic:.3f} (one-sided p = {result.p_value:.3g})"
        ax.plot(ends, result.statistic * ends, color=ORANGE)
        if not shown.all():
            label += "\nThe dots of withheld counts are left out"
        ax.set_title(label, fontsize=10)
        ax.set(xlabel="Pearson residual, centred", ylabel="Mean residual of the neighbours")
    elif data.geometry.sites is None:
        if withheld.any():  # each dot gives a count, and the others alone would look biased
            raise AllWithheldError
        ax, fitted = one_axes(ax, (5.5, 4)), replicates.simulated.mean(axis=0)
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.scatter(fitted, replicates.residuals(), 12, BLUE, alpha=0.6, linewidths=0)
        ax.set(xlabel="Fitted count", ylabel="Pearson residual")
    else:
        band = envelope(data.sites[replicates.unit], replicates.residuals(), rng)
        ax, label = one_axes(ax, (5.5, 4)), "95% of shuffled residuals"
        ax.fill_between(band.distance_km, band.lower, band.upper, alpha=0.25, lw=0, label=label)
        label = f"Residuals of {band.sites:,} sites"
        label += ", drawn at random" * (band.sites < len(replicates.unit))
        ax.plot(band.distance_km, band.semivariance, "o-", color=BLUE, label=label)
        ax.set(xlabel="Distance (km)", ylabel="Semivariance of Pearson residuals")
        ax.set(xlim=(0, None), ylim=(0, None))
        ax.legend(edgecolor="none")
    stamp(ax, failure_of(fit))
    return ax


def _blurred(replicates: Replicates, withheld: Withheld) -> Replicates:
    """Each step of the curve is a count. Blurring the simulations alike keeps the check fair."""
    few, hidden, data = withheld.rows, withheld.counts, withheld.data
    if data.geometry.sites is not None:
        few, hidden = withheld.sites, np.bincount(data.place, hidden) > 0
    unit, size = replicates.unit, replicates.exposure
    kept = ~few[unit] & (~hidden[unit] | withheld.is_telling(replicates.observed, size))
    if not kept.any():
        raise AllWithheldError
    counts = (withheld.blurred(each, size) for each in (replicates.observed, replicates.simulated))
    return Replicates(unit[kept], size[kept], *(each[..., kept] for each in counts))


def _distributions(model: Model, replicates: Replicates, label: str, ax: Any) -> Any:
    data = model.data
    diseases = data.outcome_names or ("",)
    axes = many_axes(ax, len(diseases), (5.2, 3.8))
    for k, (panel, disease) in enumerate(zip(axes, diseases, strict=True)):
        own = replicates.unit % len(diseases) == k
        observed = (replicates.observed / replicates.exposure)[own]
        simulated = (replicates.simulated / replicates.exposure)[:, own]
        for rates in simulated:
            curve = _cumulative(panel, rates, color=SKY, alpha=0.35, linewidth=0.7)
        curve.set_label(label)
        _cumulative(panel, observed, color="black", linewidth=1.6, label="Observed")

        scale = Scale.of_model(model, observed)
        if data.outcome.exposure_name == "expected":
            scale = Scale("Cases over expected cases")
        usual = np.median(observed[observed > 0]) if observed.any() else 0
        top = max(simulated.max(initial=0), observed.max(initial=0))
        if not model.family.bounded and top > 30 * usual > 0:
            panel.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(usual)))
            panel.xaxis.get_major_locator().set_params(numticks=7)
            panel.set_xlim(left=0)
        panel.xaxis.set_major_formatter(FuncFormatter(lambda v, _, s=scale: number(v * s.factor)))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        units = "counts" if data.geometry.sites is None else "sites"
        panel.set(xlabel=scale.label, ylabel=f"Share of {units} at or below")
        panel.set_title(plain(disease) if len(diseases) > 1 else "", fontsize=10)
    axes[0].legend(loc="lower right", edgecolor="none")
    return axes[0] if len(axes) == 1 else axes


def _cumulative(ax: Axes, rates: np.ndarray, **style: Any) -> Any:
    shares = np.arange(1, len(rates) + 1) / len(rates)
    return ax.step(np.sort(rates), shares, where="post", **style)[0]
