"""Rank-normalised R-hat and bulk and tail ESS (Vehtari et al. 2021), for thousands of quantities.

The tails are those of the paper and of Stan, at 5% and 95%; ArviZ's default is 11% and 89%. Given
the same tails these equal ArviZ's, which would take longer than the sampling does.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from ..engine.compiled import kernel
from ..parallel import in_threads

MOST_RHAT, LEAST_ESS = 1.01, 400
TAILS = (0.05, 0.95)
COLUMNS = ["r_hat", "ess_bulk", "ess_tail"]


def diagnose(posterior: xr.Dataset, cores: int = 1) -> pd.DataFrame:
    """A row for every reported quantity, and for the logarithm of each scale."""
    tables = []
    for name, variable in posterior.data_vars.items():
        name = str(name)
        if name.endswith(("_raw", "__", "linear_predictor")) or not variable.size:
            continue
        values = variable.transpose("chain", "draw", ...)
        labels = product(*(values[dim].values.astype(str) for dim in values.dims[2:]))
        names = np.array([f"{name}[{', '.join(each)}]" if each else name for each in labels])
        columns = values.values.reshape(*values.shape[:2], -1)
        varies = columns.any(axis=(0, 1))  # an island's effect may be zero by definition
        if values.ndim == 4:  # and a correlation matrix's diagonal is 1
            varies &= (columns != 1).any(axis=(0, 1))
        tables.append(pd.DataFrame(diagnose_columns(columns, cores), names, COLUMNS)[varies])
        if values.ndim < 4 and len(names) <= 20 and (columns > 0).all():
            logs = np.char.add("log ", names)
            tables.append(pd.DataFrame(diagnose_columns(np.log(columns)), logs, COLUMNS))
    return pd.concat(tables)


def diagnose_columns(draws: np.ndarray, cores: int = 1) -> np.ndarray:
    """R-hat, bulk ESS and tail ESS of each column of a (chain, draw, column) array."""
    chains, length, width = draws.shape
    half, result = length // 2, np.full((width, 3), np.nan)
    if half < 2:
        return result
    size = 2 * chains * half
    # Normal scores at every half rank, since tied draws share their mean rank.
    scores = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))

    def of_block(start: int) -> np.ndarray:
        block = draws[..., start : start + 128].astype(float, copy=False)
        halves = np.concatenate([block[:, :half], block[:, length - half :]])
        values = np.ascontiguousarray(halves.reshape(size, -1).T)
        orders = np.argsort(values)
        if length % 2:  # the tails are cut from all draws, though splitting drops the middle ones
            cuts = np.quantile(block, TAILS, axis=(0, 1), method="lower")
        else:
            ranks = np.multiply(TAILS, size - 1).astype(int)
            cuts = np.take_along_axis(values, orders[:, ranks], 1).T.copy()
        return _diagnose(values, orders, cuts, scores, 2 * chains)

    starts = range(0, width, 128)
    return np.concatenate([result[:0], *in_threads(of_block, starts, min(cores, len(starts)))])


def missed_modes(modes: Sequence[Sequence[float]]) -> list[float]:
    """The masses of the modes that the draws have all but missed, from (mass, share) pairs."""
    return [mass for mass, share in modes if mass >= 0.005 and share < mass / 10]


@kernel
def _diagnose(
    columns: np.ndarray, orders: np.ndarray, cuts: np.ndarray, scores: np.ndarray, chains: int
) -> np.ndarray:
    result, size = np.full((len(columns), 3), np.nan), columns.shape[1]
    for k in range(len(columns)):
        x, order = columns[k], orders[k]
        if not (x[order[0]] < x[order[-1]] and np.isfinite(x[order[-1]] - x[order[0]])):
            continue
        # Merging the two sorted halves orders the distances from the median without a sort.
        folded = np.abs(x - (x[order[size // 2 - 1]] + x[order[size // 2]]) / 2)
        outwards, low, high = np.empty_like(order), size // 2 - 1, size // 2
        for i in range(size):
            below, above = order[max(low, 0)], order[min(high, size - 1)]
            down = (high == size) | ((low >= 0) & (folded[below] <= folded[above]))
            # Arithmetic, since the processor could not foresee a branch.
            outwards[i], low, high = above + down * (below - above), low - down, high + 1 - down
        bulk = _normalise(x, order, scores).reshape(chains, -1)
        tails = _normalise(folded, outwards, scores).reshape(chains, -1)
        result[k, 0], result[k, 1] = max(_rhat(bulk), _rhat(tails)), _ess(bulk)
        result[k, 2] = np.inf
        for cut in cuts[:, k]:
            below = (x <= cut).astype(np.float64)
            result[k, 2] = min(result[k, 2], _ess(below.reshape(chains, -1)))
    return result


@kernel
def _normalise(x: np.ndarray, order: np.ndarray, scores: np.ndarray) -> np.ndarray:
    z, first = np.empty(len(x)), 0
    for last in range(len(x)):
        if last == len(x) - 1 or x[order[last + 1]] != x[order[first]]:
            for i in range(first, last + 1):
                z[order[i]] = scores[first + last]
            first = last + 1
    return z


@kernel
def _centre(x: np.ndarray) -> float:
    """Centres each chain in place, and returns the variance of their means."""
    means = np.empty(len(x))
    for c, chain in enumerate(x):
        total = 0.0
        for i in range(len(chain)):
            total += chain[i]
        means[c] = mean = total / len(chain)
        for i in range(len(chain)):
            chain[i] -= mean
    return means.var() * len(x) / (len(x) - 1)


@kernel
def _autocovariance(x: np.ndarray, lag: int) -> float:
    total = 0.0
    for chain in x:
        later = chain[lag:]
        for i in range(len(later)):
            total += chain[i] * later[i]
    return total / x.size


@kernel
def _rhat(x: np.ndarray) -> float:
    x, n = x.copy(), x.shape[1]
    between = _centre(x)
    return np.sqrt((n - 1) / n * (1 + between / _autocovariance(x, 0)))


@kernel
def _ess(x: np.ndarray) -> float:
    """By Geyer's initial monotone sequence. It centres x."""
    n, between = x.shape[1], _centre(x)
    within = _autocovariance(x, 0)
    total, within = within + between, within * n / (n - 1)
    if total == 0:
        return 0.0
    time, ceiling, lag = -1.0, np.inf, 0
    while True:
        even = 1 - (within - _autocovariance(x, lag)) / total if lag else 1.0
        pair = even + 1 - (within - _autocovariance(x, lag + 1)) / total
        if pair <= 0 or lag + 1 >= n - 3:
            return x.size / max(time + max(even, 0), 1 / np.log10(x.size))
        ceiling = min(ceiling, pair)
        stride = 2 * max(lag // 256, 1)  # far lags are sampled, lest a stuck chain cost n^2
        time, lag = time + stride * ceiling, min(lag + stride, n - 2)
