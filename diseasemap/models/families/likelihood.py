"""A family together with its parameters in one model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import support_point
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from ...data_schemas import DataError, Outcome
from ..checks import Check, Evidence
from ..draws import Draws
from ..tensors import Tensor, compiled, value_of
from .derived import mean_by_summing
from .family import Family
from .links import LINKS, Link


@dataclass(frozen=True)
class Density:
    """A family's log density. It does not depend on any model, so one compilation serves all."""

    distribution: Callable[..., Tensor]

    def logp(self, y: Tensor, eta: Tensor, exposure: Tensor, **inputs: Tensor) -> Tensor:
        return pm.logp(self.distribution(eta, exposure, **inputs), y)

    def censored_logp(
        self, candidates: Tensor, eta: Tensor, exposure: Tensor, **inputs: Tensor
    ) -> Tensor:
        """The log probability that each count is among its column of ``candidates``."""
        # A mixture's density does not broadcast its parameters to its value.
        wide = eta[..., None, :] + pt.zeros_like(candidates)
        each = self.logp(pt.abs(candidates), wide, exposure, **inputs)
        return pt.logsumexp(each + pt.where(candidates < 0, -1e300, 0), axis=-2)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """``inputs`` are the family's other arguments: PyMC variables, numbers, or an array by row."""

    family: Family
    inputs: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.family._name

    @property
    def link(self) -> Link:
        return LINKS[self.family.link]

    @property
    def bounded(self) -> bool:
        return self.family.bounded

    @property
    def ceiling(self) -> float:
        return self.family._ceiling

    @property
    def concave(self) -> bool:
        return self.family._is_concave(self.inputs)

    @property
    def density(self) -> Density:
        return Density(self.family.distribution)

    def guess(self, rows: Outcome) -> np.ndarray:
        """A rough eta for each row, from that row alone."""
        y = (rows.y + rows.lower) / 2
        return self.link.apply((y + 0.5) / (rows.exposure + self.bounded))

    def observe(self, eta: Tensor, rows: Outcome) -> None:
        """Add the data to the current PyMC model."""

        def at(some: np.ndarray) -> dict[str, Any]:
            return {k: v[some] if isinstance(v, np.ndarray) else v for k, v in self.inputs.items()}

        if self.family._derives_mean and len(rows.y):
            self._require_true_mean(rows)
        graph, censored = pm.modelcontext(None), rows.censored
        if not censored.any():
            counts = self.family.distribution(eta, rows.exposure, **self.inputs)
            graph.register_rv(counts, "y", observed=rows.y, dims=("row",))
            return
        exact, hidden = np.flatnonzero(~censored), np.flatnonzero(censored)
        graph.add_coord("exact_row", rows.index[exact])
        counts = self.family.distribution(eta[exact], rows.exposure[exact], **at(exact))
        graph.register_rv(counts, "y", observed=rows.y[exact], dims=("exact_row",))
        options = candidates(rows)[:, hidden]
        logp = self.density.censored_logp(options, eta[hidden], rows.exposure[hidden], **at(hidden))
        pm.Potential("suppressed", logp)

    def _require_true_mean(self, rows: Outcome) -> None:
        """Compare what would be predicted with the sum of y p(y), at a rate like the data's."""
        family, inputs = self.family, _example_of(self.inputs)
        eta = self.link.apply((rows.y.sum() + 0.5) / (rows.exposure.sum() + 1))
        exposure = np.quantile(rows.exposure, 0.5, method="lower")
        summed = mean_by_summing(family.distribution, eta, exposure, inputs)
        stated = exposure * family._seen(family._mean_at(eta, exposure, inputs), inputs)
        if summed is not None and not np.isclose(stated, summed, rtol=1e-3):
            raise DataError(
                f"PyMC has no formula for the mean of {type(family).__name__}'s distribution, and "
                "it is not the inverse link of eta. Give the class a method mean(self, eta, "
                "**parameters) that returns the mean count for one unit of exposure."
            )

    @cached_property
    def depends_on_exposure(self) -> bool:
        """Whether the mean for one unit of exposure differs between small rows and large ones."""
        if not self.family._derives_mean:
            return False
        eta, inputs = self.link.apply(0.01), _example_of(self.inputs)
        small, large = (self.family._mean_at(eta, size, inputs) for size in (2, 1000))
        return not np.isclose(small, large, rtol=1e-6, atol=0)

    def parameters(self, posterior: Any) -> dict[str, np.ndarray]:
        """The inputs as arrays that broadcast against (draws..., row)."""
        return {
            name: np.asarray(xr.DataArray(posterior[value.name]))[..., None]
            if hasattr(value, "owner")
            else np.atleast_1d(np.asarray(value, float))
            for name, value in self.inputs.items()
        }

    def by_draw(self, draws: Draws) -> dict[str, np.ndarray]:
        """The inputs as arrays of row by draw. One that is the same in all rows has one row."""
        return {k: draws[value].reshape(len(draws), -1).T for k, value in self.inputs.items()}

    def mean(self, eta: Any, parameters: Mapping[str, Any]) -> Any:
        """The true rate or prevalence: a tensor at every row, or arrays at the observed ones."""
        known = self.family._exposures
        exposure = known.every if hasattr(eta, "owner") else known.observed
        return self.family._mean_at(eta, exposure, parameters)

    def seen(self, eta: Any, parameters: Mapping[str, Any]) -> Any:
        """The mean count for one unit of exposure, as an imperfect test would find it."""
        return self.family._seen(self.mean(eta, parameters), parameters)

    def simulate(
        self, eta: Any, exposure: Any, parameters: Mapping[str, Any], rng: np.random.Generator
    ) -> np.ndarray:
        return self.family.simulate(eta, exposure, rng, **parameters)

    def log_probability(
        self, y: Any, eta: Any, exposure: Any, parameters: Mapping[str, Any]
    ) -> np.ndarray:
        """The density for NumPy arrays, which broadcast."""
        arrays = np.broadcast_arrays(y, eta, exposure, *parameters.values())
        flat = [np.array(array, float).ravel() for array in arrays]
        return _compiled_logp(self.density, tuple(parameters))(*flat)[0].reshape(arrays[0].shape)

    def equation(self, exposure: str, rate: str) -> str:
        return self.family._equation(exposure, rate, self.inputs)

    def methods(self) -> str:
        return self.family._methods(self.inputs)

    def checks(self, evidence: Evidence) -> Iterator[Check]:
        return self.family._checks(self.inputs, evidence)

    def doubts(self, draws: Draws) -> list[str]:
        return self.family._doubts(self.inputs, draws)


def _example_of(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """A value of each input, off its prior's centre, where a family may reduce to a simpler one."""

    def example(value: Any) -> Any:
        if not hasattr(value, "owner"):
            return np.ravel(value)[0]
        free = [v for v in ancestors([value]) if v.owner and isinstance(v.owner.op, MeasurableOp)]
        centres = {v: v.type.filter_variable(0.9 * support_point(v) + 0.02) for v in free}
        return value_of(centres.get(value) if value in centres else graph_replace(value, centres))

    return {name: example(value) for name, value in inputs.items()}


@cache
def _compiled_logp(density: Density, names: tuple[str, ...]) -> Callable[..., tuple]:
    y, eta, exposure, *rest = (pt.dvector() for _ in range(3 + len(names)))
    logp = density.logp(y, eta, exposure, **dict(zip(names, rest, strict=True)))
    return compiled([y, eta, exposure, *rest], [logp])


def candidates(rows: Outcome) -> np.ndarray:
    """For each row, a column of the counts that it may be; padded with negative numbers."""
    counts = rows.lower + np.arange((rows.y - rows.lower).max() + 1)[:, None]
    return np.where(counts <= rows.y, counts, -1.0)
