"""The likelihood of several outcomes, each with its own family, as one that switches by row."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from ...data_schemas import Outcome
from ..draws import Draws
from ..tensors import Tensor
from .densities import Density
from .family import Family, Values
from .likelihood import Likelihood


class Several(Family):
    """It stands for the families of several outcomes."""


@dataclass(frozen=True)
class SwitchedDensity(Density):
    """In the rows of other outcomes, each part sees one observation of its own, and is ignored.

    ``heights`` has each part's number of rows of candidates, or 0 if none of it is censored.
    """

    parts: tuple[Density, ...]
    heights: tuple[int, ...]

    def logp(self, y: Tensor, eta: Tensor, exposure: Tensor, **inputs: Tensor) -> Tensor:
        return self.censored_logp(y[None], eta, exposure, **inputs)

    def censored_logp(
        self, candidates: Tensor, eta: Tensor, exposure: Tensor, **inputs: Tensor
    ) -> Tensor:
        total, start = 0, 1
        for k, (part, height) in enumerate(zip(self.parts, self.heights, strict=True)):
            own, mine = _inputs_of(k, inputs), inputs[f"mine_{k}"] > 0
            at = [
                pt.where(mine, eta, inputs[f"eta_{k}"]),
                pt.where(mine, exposure, inputs[f"n_{k}"]),
            ]
            if height:
                logp = part.censored_logp(candidates[start : start + height], *at, **own)
            else:
                logp = part.logp(pt.where(mine, candidates[0], inputs[f"y_{k}"]), *at, **own)
            total, start = total + pt.where(mine, logp, 0), start + height
        return total


def _inputs_of[T](k: int, inputs: Mapping[str, T]) -> dict[str, T]:
    return {name.partition("_")[2]: v for name, v in inputs.items() if name.startswith(f"{k}_")}


@dataclass(frozen=True, eq=False)
class JointLikelihood(Likelihood):
    """The observations of each of the ``parts`` follow those of the last."""

    parts: Sequence[Likelihood]
    outcomes: Sequence[Outcome]

    @classmethod
    def of(cls, parts: Sequence[Likelihood], outcomes: Sequence[Outcome]) -> "JointLikelihood":
        joint, inputs = cls(Several(), {}, parts, outcomes), dict[str, Tensor]()
        for k, (part, outcome, mine) in enumerate(joint._each()):
            inputs |= {f"mine_{k}": mine * 1.0, f"eta_{k}": float(part.guess(outcome)[0])}
            inputs |= {f"y_{k}": float(outcome.y[0]), f"n_{k}": float(outcome.exposure[0])}
            for name, value in part.inputs.items():
                by_row = isinstance(value, np.ndarray)
                inputs[f"{k}_{name}"] = _in_all_rows(value, mine) if by_row else value
        return replace(joint, inputs=inputs)

    def _each(self) -> Iterator[tuple[Likelihood, Outcome, np.ndarray]]:
        """Each part, with its outcome and the mask of its rows."""
        owner = np.repeat(range(len(self.parts)), [len(each.y) for each in self.outcomes])
        for k, (part, outcome) in enumerate(zip(self.parts, self.outcomes, strict=True)):
            yield part, outcome, owner == k

    @property
    def concave(self) -> bool:
        return all(part.concave for part in self.parts)

    @property
    def quadratic(self) -> bool:
        return all(part.quadratic for part in self.parts)

    @property
    def density(self) -> Density:
        heights = (len(p.candidates(o)) if o.censored.any() else 0 for p, o, _ in self._each())
        parts = tuple(part.density for part in self.parts)
        return SwitchedDensity(self.family.distribution, parts, tuple(heights))

    def candidates(self, rows: Outcome) -> np.ndarray:
        """The values themselves, and below them the candidates of each censored outcome."""
        blocks = [
            _in_all_rows(part.candidates(outcome), mine)
            for part, outcome, mine in self._each()
            if outcome.censored.any()
        ]
        return np.vstack([rows.y, *blocks])

    def guess(self, rows: Outcome) -> np.ndarray:
        return np.concatenate([part.guess(outcome) for part, outcome, _ in self._each()])

    def by_outcome(self, count: int) -> Iterator[tuple[Likelihood, np.ndarray]]:
        return ((part, mine) for part, _, mine in self._each())

    def with_parts(self, parts: Sequence[Likelihood]) -> Likelihood:
        return self.of(parts, self.outcomes)

    def own_eta(self, eta: np.ndarray, draws: Draws) -> np.ndarray:
        each = [part.own_eta(eta[..., mine], draws) for part, _, mine in self._each()]
        return np.concatenate(each, axis=-1)

    def _split(
        self, eta: Values, parameters: Mapping[str, Values]
    ) -> Iterator[tuple[Likelihood, Outcome, np.ndarray, dict[str, Values]]]:
        """From arrays whose last axis is all the observations, to each part's."""
        for k, (part, outcome, mine) in enumerate(self._each()):
            known = {name: v for name, v in part.inputs.items() if isinstance(v, np.ndarray)}
            yield part, outcome, np.asarray(eta)[..., mine], _inputs_of(k, parameters) | known

    def log_likelihood(
        self, rows: Outcome, eta: np.ndarray, parameters: Mapping[str, Values]
    ) -> np.ndarray:
        each = [
            part.log_likelihood(outcome, own_eta, own)
            for part, outcome, own_eta, own in self._split(eta, parameters)
        ]
        return np.concatenate(each, axis=-1)

    def simulate(
        self,
        eta: Values,
        exposure: Values,
        parameters: Mapping[str, Values],
        rng: np.random.Generator,
    ) -> np.ndarray:
        each = [
            part.simulate(own_eta, outcome.exposure, own, rng)
            for part, outcome, own_eta, own in self._split(eta, parameters)
        ]
        return np.concatenate(each, axis=-1)


def _in_all_rows(values: np.ndarray, mine: np.ndarray) -> np.ndarray:
    """The last axis is spread over all the rows. Those of other outcomes repeat its first entry."""
    return values[..., np.where(mine, np.cumsum(mine) - 1, 0)]
