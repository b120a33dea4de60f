"""The matrix A(theta) that takes the latent vector to the linear predictor."""

from typing import NamedTuple

import numpy as np

from ..compiled import kernel, unsigned
from .symbolic import Supernodes


class Entries(NamedTuple):
    """Of a design whose parts have a scale of 1."""

    row: np.ndarray
    column: np.ndarray
    value: np.ndarray
    part: np.ndarray

    def where(self, chosen: np.ndarray) -> "Entries":
        return Entries(*(each[chosen] for each in self))


class Projected(NamedTuple):
    """A part, such as a predictive process, that reaches the rows through a dense projection."""

    part: int
    site: np.ndarray  # for each row
    knots: np.ndarray  # its columns


class Design:
    """``A = sparse + projection[site]``. Each part of it has a scale that theta sets."""

    def __init__(
        self, entries: Entries, projected: Projected | None, height: int, size: int
    ) -> None:
        entries = entries.where(np.argsort(entries.row, kind="stable"))
        self.size, self.projected = size, projected
        self.starts = np.searchsorted(entries.row, np.arange(height + 1))
        self.columns, self.values = entries.column.astype(np.uint32), entries.value
        self.parts = entries.part.astype(np.uint32)
        if projected:
            self.others = np.setdiff1d(np.arange(size), projected.knots)

    @property
    def pattern_size(self) -> int:
        counts, knots = np.diff(self.starts), len(self.projected.knots) if self.projected else 0
        return int(counts @ (counts + 1) // 2) + knots * self.size

    def pattern(self) -> np.ndarray:
        """One triangle of A'WA, in the order in which ``Matrix.add_gram`` visits it."""
        pairs = _pairs(self.columns, self.starts)
        if not self.projected:
            return pairs
        knots = self.projected.knots
        between = np.repeat(self.others, len(knots)), np.tile(knots, len(self.others))
        return np.hstack([pairs, knots[np.array(np.tril_indices(len(knots)))], between])

    def reorder(self, place: np.ndarray, shape: Supernodes) -> None:
        """Move the columns to their places in the factor."""
        self.columns = place[self.columns].astype(np.uint32)
        if self.projected:
            self.projected = self.projected._replace(knots=place[self.projected.knots])
            self.others = place[self.others]
        self.positions = shape.positions(*self.pattern())


class ScaledDesign(NamedTuple):
    """A design at one theta, as compiled code reads it. The last three may be empty."""

    data: np.ndarray
    columns: np.ndarray
    starts: np.ndarray
    dense: np.ndarray
    site: np.ndarray
    knots: np.ndarray


_NOT_PROJECTED = np.empty((0, 0)), np.empty(0, np.int64), np.empty(0, np.int64)


class Matrix:
    """A design at one theta."""

    def __init__(self, design: Design, scales: np.ndarray, projection: np.ndarray | None) -> None:
        self._design, self._dense, self._parts = design, projection, len(scales)
        self._sparse = _scaled(design.values, design.parts, scales), design.columns, design.starts
        projected = _NOT_PROJECTED
        if design.projected:
            part, self._site, self._knots = design.projected
            self._dense = np.ascontiguousarray(projection * scales[part])
            projected = self._dense, self._site, self._knots
        self.scaled = ScaledDesign(*self._sparse, *projected)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """A x, for each column of x. Further rows of x are ignored."""
        result = _multiply_many(*self._sparse, x)
        if self._dense is not None:
            result += (self._dense @ x[self._knots])[self._site]
        return result

    def add_transposed(self, v: np.ndarray, total: np.ndarray) -> None:
        """total += A' v, likewise."""
        _add_transposed_many(*self._sparse, v, total)
        if self._dense is not None:
            by_site = np.zeros((len(self._dense), v.shape[1]))
            np.add.at(by_site, self._site, v)
            total[self._knots] += self._dense.T @ by_site

    def add_gram(self, values: np.ndarray, weights: np.ndarray) -> None:
        """Add A' diag(weights) A to a matrix in the factor's storage."""
        design, dense = self._design, self._dense
        done = _add_gram(values, design.positions, *self._sparse, weights)
        if dense is not None:
            root = np.sqrt(np.bincount(self._site, weights, len(dense)))[:, None] * dense
            among = (root.T @ root)[np.tri(root.shape[1], dtype=bool)]
            between = _cross(*self._sparse, weights, self._site, dense, design.size)
            entries = np.concatenate([among, between[design.others].ravel()])
            add_at(values, design.positions[done:], entries)

    def variances(self, covariance: np.ndarray) -> np.ndarray:
        """The diagonal of A S A', for a matrix S in the factor's storage."""
        design, dense = self._design, self._dense
        result, done = _variances(covariance, design.positions, *self._sparse)
        if dense is not None:
            count, entries = dense.shape[1], covariance[design.positions[done:]]
            among, between = np.zeros((count, count)), np.zeros((design.size, count))
            split = count * (count + 1) // 2
            among[np.tri(count, dtype=bool)] = entries[:split]
            between[design.others] = entries[split:].reshape(-1, count)
            result += ((dense @ (among + np.tril(among, -1).T)) * dense).sum(axis=1)[self._site]
            result += 2 * (_multiply_many(*self._sparse, between) * dense[self._site]).sum(axis=1)
        return result

    def slopes(
        self, mean: np.ndarray, covariance: np.ndarray, slope: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """By each part's scale, of the expected value of quadratics in A x. No part is projected.

        x has this mean and covariance, and the quadratics have this slope at the mean.
        """
        design, result = self._design, np.zeros(self._parts)
        moments = mean, covariance, design.positions
        _slopes(result, *moments, design.values, design.parts, *self._sparse, slope, weights)
        return result


@kernel
def add_at(values: np.ndarray, positions: np.ndarray, entries: np.ndarray) -> None:
    for k in range(len(entries)):
        values[positions[k]] += entries[k]


@kernel
def _scaled(values: np.ndarray, parts: np.ndarray, scales: np.ndarray) -> np.ndarray:
    result = np.empty(len(values))
    for a in range(len(values)):
        result[a] = values[a] * scales[parts[a]]
    return result


@kernel
def _pairs(columns: np.ndarray, starts: np.ndarray) -> np.ndarray:
    counts = starts[1:] - starts[:-1]
    pairs, k = np.empty((2, (counts * (counts + 1)).sum() // 2), np.int32), 0
    for row in range(len(counts)):
        for a in range(starts[row], starts[row + 1]):
            for b in range(starts[row], a + 1):
                pairs[0, k], pairs[1, k] = columns[a], columns[b]
                k += 1
    return pairs


@kernel
def _add_gram(
    values: np.ndarray,
    positions: np.ndarray,
    data: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    w: np.ndarray,
) -> int:
    k = 0
    for row in range(len(w)):
        for a in range(starts[row], starts[row + 1]):
            weighted, column = w[row] * data[unsigned(a)], columns[unsigned(a)]
            for b in range(starts[row], a):
                # Where two parts share a column, both of their products fall on the diagonal.
                times = 2.0 if columns[unsigned(b)] == column else 1.0
                values[positions[unsigned(k)]] += times * weighted * data[unsigned(b)]
                k += 1
            values[positions[unsigned(k)]] += weighted * data[unsigned(a)]
            k += 1
    return k


@kernel
def _variances(
    covariance: np.ndarray,
    positions: np.ndarray,
    data: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
) -> tuple[np.ndarray, int]:
    result, k = np.zeros(len(starts) - 1), 0
    for row in range(len(result)):
        total = 0.0
        for a in range(starts[row], starts[row + 1]):
            for b in range(starts[row], a + 1):
                pair = (1 + (b < a)) * data[unsigned(a)] * data[unsigned(b)]
                total, k = total + pair * covariance[positions[unsigned(k)]], k + 1
        result[row] = total
    return result, k


@kernel
def _slopes(
    result: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    positions: np.ndarray,
    unscaled: np.ndarray,
    parts: np.ndarray,
    data: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    slope: np.ndarray,
    w: np.ndarray,
) -> None:
    with_row, k = np.zeros(len(data)), 0  # each entry's variable's covariance with its row
    for row in range(len(w)):
        for a in range(starts[row], starts[row + 1]):
            for b in range(starts[row], a + 1):
                entry, k = covariance[positions[unsigned(k)]], k + 1
                with_row[unsigned(a)] += entry * data[unsigned(b)]
                with_row[unsigned(b)] += entry * data[unsigned(a)] * (b < a)
        for a in range(starts[row], starts[row + 1]):
            result[parts[a]] += unscaled[a] * (slope[row] * mean[columns[a]] - w[row] * with_row[a])


@kernel
def multiply(matrix: ScaledDesign, x: np.ndarray) -> np.ndarray:
    """A x, for a vector."""
    data, columns, starts, dense, site, knots = matrix
    result = np.empty(len(starts) - 1)
    for row in range(len(result)):
        total = 0.0
        for a in range(starts[row], starts[row + 1]):
            total += data[unsigned(a)] * x[columns[unsigned(a)]]
        result[row] = total
    if len(knots):
        at_knots, at_sites = np.empty(len(knots)), np.empty(len(dense))
        for k in range(len(knots)):
            at_knots[k] = x[knots[k]]
        for i in range(len(dense)):
            total = 0.0
            for k in range(len(knots)):
                total += dense[i, k] * at_knots[k]
            at_sites[i] = total
        for row in range(len(result)):
            result[row] += at_sites[site[row]]
    return result


@kernel
def _multiply_many(
    data: np.ndarray, columns: np.ndarray, starts: np.ndarray, x: np.ndarray
) -> np.ndarray:
    result = np.zeros((len(starts) - 1, x.shape[1]))
    for row in range(len(result)):
        for a in range(starts[row], starts[row + 1]):
            entry, column = data[unsigned(a)], columns[unsigned(a)]
            for k in range(x.shape[1]):
                result[row, k] += entry * x[column, k]
    return result


@kernel
def add_transposed(matrix: ScaledDesign, v: np.ndarray, total: np.ndarray) -> None:
    """total += A' v, for a vector."""
    data, columns, starts, dense, site, knots = matrix
    for row in range(len(v)):
        for a in range(starts[row], starts[row + 1]):
            total[columns[unsigned(a)]] += data[unsigned(a)] * v[row]
    if len(knots):
        at_knots, at_sites = np.zeros(len(knots)), np.zeros(len(dense))
        for row in range(len(v)):
            at_sites[site[row]] += v[row]
        for i in range(len(dense)):
            times = at_sites[i]
            for k in range(len(knots)):
                at_knots[k] += times * dense[i, k]
        for k in range(len(knots)):
            total[knots[k]] += at_knots[k]


@kernel
def _add_transposed_many(
    data: np.ndarray, columns: np.ndarray, starts: np.ndarray, v: np.ndarray, total: np.ndarray
) -> None:
    for row in range(len(v)):
        for a in range(starts[row], starts[row + 1]):
            entry, column = data[unsigned(a)], columns[unsigned(a)]
            for k in range(v.shape[1]):
                total[column, k] += entry * v[row, k]


@kernel
def _cross(
    data: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    w: np.ndarray,
    site: np.ndarray,
    dense: np.ndarray,
    size: int,
) -> np.ndarray:
    """``sparse.T @ diag(w) @ dense[site]``"""
    result = np.zeros((size, dense.shape[1]))
    for row in range(len(w)):
        for a in range(starts[row], starts[row + 1]):
            target, source, times = result[columns[a]], dense[site[row]], w[row] * data[a]
            for k in range(len(target)):
                target[k] += times * source[k]
    return result
