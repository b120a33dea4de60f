"""Fresh values of theta for a chain to jump to, mostly across the posterior from where it is.

Three draws from the proposal and the chain's own point are paired off, in the way that puts
partners furthest apart, and the chain is offered its partner. The pairing does not know which
point is the chain's, so the acceptance ratio is that of a plain independent draw. Successive
values then err in opposite ways, and means and quantiles need fewer of them.
"""

from typing import NamedTuple

import numpy as np

from ..approximation.tilt import TiltedProposal
from ..system import System, ThetaValues

_TRIES = 512  # at draws from the proposal, made at once


class Place(NamedTuple):
    """What the proposal says of a theta."""

    log_density: float
    scores: np.ndarray


class Offers:
    """They depend only on the seed and on ``used``, not on how a run is cut into calls."""

    def __init__(self, system: System, proposal: TiltedProposal, seed: int, used: int) -> None:
        self._system, self._proposal, self._seed = system, proposal, seed
        self.used, self._batch = used, -1

    def place_of(self, theta: np.ndarray) -> Place:
        scores = self._proposal.base.warp.to_scores(theta[None])[0]
        return Place(self._proposal.logpdf(theta[None])[0], scores[0])

    def to(self, here: Place) -> tuple[ThetaValues, Place]:
        k = self._next_three()
        three = self._scores[k : k + 3]
        k += int(np.argmin(three @ here.scores + self._of_others[k // 3]))
        return self._settings[k], Place(self._log_densities[k], self._scores[k])

    def _next_three(self) -> int:
        while True:
            batch, k = divmod(self.used, _TRIES)
            if batch != self._batch:
                self._draw(batch)
            if k + 3 <= len(self._scores):
                self.used += 3
                return k
            self.used = (batch + 1) * _TRIES

    def _draw(self, batch: int) -> None:
        rng, self._batch = np.random.default_rng([self._seed, batch]), batch
        thetas, self._log_densities = self._proposal.draw(rng, _TRIES)
        self._scores = self._proposal.base.warp.to_scores(thetas)[0]
        self._settings = self._system.settings(thetas) if len(thetas) else []
        threes = self._scores[: len(thetas) // 3 * 3].reshape(-1, 3, thetas.shape[1])
        self._of_others = np.vecdot(threes[:, [1, 0, 0]], threes[:, [2, 2, 1]])
