"""A set of chains that advance together, and the draws that they have kept."""

import time
from collections.abc import Iterator

import numpy as np

from ...parallel import Workers
from ..approximation.exploration import Exploration
from ..approximation.tilt import TiltedProposal
from ..system import System
from ..whitening import Whitening
from .chain import STATISTICS, Chain, advance, start_chain

# A block starts with a factorisation, so it is stretched to some iterations if they are slow.
_BLOCK_SECONDS, _MOST_SECONDS, _WORTH_A_BLOCK = 0.5, 3.0, 32


class Run:
    """``records``, ``thetas`` and ``statistics`` are (chain, draw, ...); ``kept`` draws are set."""

    def __init__(self, system: System, exploration: Exploration, chains: list[Chain]) -> None:
        self.system, self.exploration, self.chains = system, exploration, chains
        self._proposal = TiltedProposal.fitted(exploration, np.random.default_rng(0))
        widths = system.record_size, system.hyper.size, len(STATISTICS)
        self.arrays = [np.empty((len(chains), 0, width)) for width in widths]
        self.kept, self.thin, self.restarts, self.goal = 0, 1, 0, 0
        self._block = 2  # iterations between returns to the caller

    @classmethod
    def dispersed(
        cls, system: System, exploration: Exploration, rngs: list[np.random.Generator]
    ) -> "Run":
        """Chains start at the lesser modes, then at points spread wider than the posterior."""
        whitening, modes = Whitening(system, exploration.sites), exploration.modes
        lesser = list(modes.means[1:][modes.weights[1:] > 1e-3][: len(rngs) // 2])
        spread = exploration.weights**0.5 / np.sum(exploration.weights**0.5)
        starts = [
            lesser.pop(0) if lesser else rng.choice(exploration.points, p=spread) for rng in rngs
        ]
        chains = [start_chain(whitening, *pair) for pair in zip(starts, rngs, strict=True)]
        return cls(system, exploration, chains)

    @property
    def records(self) -> np.ndarray:
        return self.arrays[0][:, : self.kept]

    @property
    def thetas(self) -> np.ndarray:
        return self.arrays[1][:, : self.kept]

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        named = dict(
            zip(STATISTICS, np.moveaxis(self.arrays[2][:, : self.kept], 2, 0), strict=True)
        )
        return named | {name: named[name] > 0 for name in ("diverging", "at_boundary")}

    def blocks(self, workers: Workers) -> Iterator[None]:
        """Warm up and sample towards ``goal`` draws a chain, yielding after each short block."""
        if self.goal > self.arrays[0].shape[1]:
            room = (0, 0), (0, self.goal - self.arrays[0].shape[1]), (0, 0)
            self.arrays = [np.pad(array, room, "empty") for array in self.arrays]
        while self.kept < self.goal:
            warming = self.chains[0].warm_up_left
            thin = 1 if warming else self.thin
            count = min(warming or self.goal - self.kept, max(self._block // thin, 1))
            shared, started = (self.exploration.sites, self._proposal), time.monotonic()
            tasks = [(*shared, chain, count, thin) for chain in self.chains]
            chains, *results = zip(*workers.map(advance, tasks), strict=True)
            pace = count * thin / max(time.monotonic() - started, 1e-3)
            wanted = np.clip(_WORTH_A_BLOCK, pace * _BLOCK_SECONDS, pace * _MOST_SECONDS)
            self._block = int(np.clip(wanted, 4, 8 * self._block))
            self.chains = list(chains)
            if not warming:
                for array, result in zip(self.arrays, results, strict=True):
                    array[:, self.kept : self.kept + count] = result
                self.kept += count
            yield

    def halve(self) -> None:
        """Keep every other draw, now and from here on, to stay within memory."""
        for array in self.arrays:
            for draw in range(self.kept // 2):
                array[:, draw] = array[:, 2 * draw + 1]
        self.kept, self.thin = self.kept // 2, 2 * self.thin

    def restart_with_shorter_steps(self) -> None:
        """Treat the draws so far as warm-up."""
        step_size = 0.6 * min(chain.step_size for chain in self.chains)
        for chain in self.chains:
            chain.step_size = step_size
        self.kept, self.restarts = 0, self.restarts + 1
