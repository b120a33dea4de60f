"""Summaries of draws, and the Dataset that holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import rioxarray  # noqa: F401  (registers .rio)
import xarray as xr

from ..data_schemas import DataError
from ..data_schemas.messages import Message
from ..data_schemas.rows import Labels
from ..fitting.deferred import blocks

_NAMES = ("mean", "sd", "median", "lower", "upper")
_IN_ORDER = ("mean", "median", "sd", "lower", "upper")


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise DataError(f"level is a probability such as 0.95, not {level}.")
    return float(level)


def tails(level: float) -> list[float]:
    """The probabilities at the ends of an equal-tailed interval."""
    return [(1 - level) / 2, (1 + level) / 2]


@dataclass(frozen=True)
class Summariser:
    """What to report of each place: five summaries, and the chance of exceeding each threshold."""

    thresholds: tuple[float, ...]
    level: float

    @classmethod
    def of(cls, thresholds: float | Sequence[float] | None, level: float) -> "Summariser":
        values = np.atleast_1d([] if thresholds is None else thresholds).astype(float)
        if not np.isfinite(values).all():
            raise DataError(f"thresholds must be finite numbers, not {values.tolist()}.")
        return cls(tuple(dict.fromkeys(values.tolist())), check_level(level))

    @property
    def size(self) -> int:
        return len(_NAMES) + len(self.thresholds)

    def require_proportions(self) -> None:
        if any(not 0 <= value <= 1 for value in self.thresholds):
            raise DataError(
                Message(
                    "`thresholds={}`: a prevalence lies between 0 and 1. Write 10% as 0.1.",
                    list(self.thresholds),
                )
            )

    def __call__(self, draws: np.ndarray) -> np.ndarray:
        """Summarise an array of place by draw, giving summary by place."""
        summaries = np.empty((self.size, len(draws)), draws.dtype)
        for places in blocks(*draws.shape):
            summaries[:, places] = self._of_block(draws[places])
        for place in np.flatnonzero(np.isnan(summaries[0])):  # impossible draws are left out
            kept = draws[place, ~np.isnan(draws[place])]
            summaries[:, place] = np.ravel(self._of_block(kept[None])) if len(kept) > 1 else np.nan
        return summaries

    def _of_block(self, draws: np.ndarray) -> list[np.ndarray]:
        ordered, count = draws.copy(order="C"), draws.shape[1]
        ordered.sort(axis=1)
        mean = ordered.mean(axis=1)
        centred = ordered - mean[:, None]
        rows = [mean, np.sqrt(np.einsum("ij,ij->i", centred, centred) / max(count - 1, 1))]
        for probability in [0.5, *tails(self.level)]:
            below, part = divmod(probability * (count - 1), 1)
            low, high = ordered[:, int(below)], ordered[:, min(int(below) + 1, count - 1)]
            rows.append(low + part * (high - low))
        rows += [np.count_nonzero(ordered > value, axis=1) / count for value in self.thresholds]
        return rows

    def columns(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """The five summaries of an array of place by draw, by name."""
        named = dict(zip(_NAMES, self(draws), strict=False))
        return {name: named[name] for name in _IN_ORDER}

    def painted(self, values: np.ndarray, labels: Labels, samples: np.ndarray | None) -> xr.Dataset:
        """Label summaries, and any joint draws by row, as the user knows those rows."""
        named = dict(zip(_NAMES, values, strict=False))
        more = {}
        if self.thresholds:  # an empty dimension would leave a table of it with no rows
            chances = labels.fold(values[len(_NAMES) :])
            coords = {"threshold": np.array(self.thresholds, float)}
            more["exceedance"] = xr.DataArray(chances, coords, ("threshold", *labels.dims))
        if samples is not None:
            more["draws"] = xr.DataArray(labels.fold(samples.T), dims=("draw", *labels.dims))
        return self.labelled({name: named[name] for name in _IN_ORDER}, labels, **more)

    def labelled(
        self, columns: Mapping[str, np.ndarray], labels: Labels, **more: xr.DataArray
    ) -> xr.Dataset:
        variables = {name: (labels.dims, labels.fold(values)) for name, values in columns.items()}
        result = xr.Dataset(variables, labels.coords, {"level": self.level}).assign(more)
        if labels.grid is not None:
            result.rio.write_crs(labels.grid.crs, inplace=True)
            result.rio.write_transform(labels.grid.transform, inplace=True)
        return result.assign_attrs(labels.attrs)
