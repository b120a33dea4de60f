"""One Markov chain: Metropolis jumps of theta with z held, then NUTS on z."""

import math
from dataclasses import dataclass

import numpy as np

from ... import interrupts
from ..approximation.modes import NoStartError
from ..approximation.tilt import TiltedProposal
from ..sites import GaussianSites
from ..sums import Position
from ..system import System
from ..whitening import Whitened, Whitening
from .elliptical import slice_move
from .hamiltonian import QUARTER_TURN, Path, transition
from .offers import Offers, Place

WARM_UP = 60
STATISTICS = (
    "diverging",
    "at_boundary",
    "n_steps",
    "acceptance_rate",
    "jump_rate",
    "step_size",
    "lp",
)
_MOST_JUMPS = 8
_SLICES = 4
_LONGEST_STEP, _ACCEPTANCE = QUARTER_TURN / 2, 0.82


@dataclass
class Chain:
    """All that a chain carries between calls. How a run is cut into calls changes nothing."""

    theta: np.ndarray
    z: np.ndarray
    rng: np.random.Generator
    offers_seed: int
    offers_used: int = 0
    step_size: float = _LONGEST_STEP / 2
    jumps: int = 2
    local_share: float = 0.2
    warm_up_left: int = WARM_UP
    leaps: tuple[int, int] = (0, 0)  # accepted and tried
    walls: int = 0  # paths that met the likelihood's bound during warm-up
    log_steps: float = 0.0  # summed over the second half of warm-up

    @property
    def depth(self) -> int:
        """That of a tree whose last half lies about a quarter turn away.

        Going on to the U-turn would cost twice as much, and only mirror the start.
        """
        depth = math.ceil(math.log2(0.75 * QUARTER_TURN / self.step_size)) + 1
        return min(depth, 5 if self.warm_up_left else 9)


def start_chain(whitening: Whitening, theta: np.ndarray, rng: np.random.Generator) -> Chain:
    current, size = whitening.given(theta), whitening.system.size
    for shrink in np.linspace(1, 0, 20):
        z = current.below_ceiling(shrink * rng.standard_normal(size))
        if np.isfinite(current.evaluate(z).logp):
            return Chain(theta, z, rng, offers_seed=int(rng.integers(2**62)))
    raise NoStartError("no starting point satisfies the likelihood's bounds")


class Jumper:
    """Metropolis-Hastings steps of theta: fresh draws from the proposal, and a few local moves."""

    def __init__(self, whitening: Whitening, proposal: TiltedProposal, chain: Chain) -> None:
        self._whitening, self._proposal, self._chain = whitening, proposal, chain
        self._offers = Offers(whitening.system, proposal, chain.offers_seed, chain.offers_used)
        self._here: Place | None = None

    def __call__(self, current: Whitened, point: Position) -> tuple[Whitened, Position, float]:
        chain, rng, accepted = self._chain, self._chain.rng, 0
        for _ in range(chain.jumps):
            if local := rng.random() < chain.local_share:
                theta, hastings = self._proposal.base.nudge(current.theta, rng)
                (setting,), there = self._whitening.system.settings(theta[None]), None
            else:
                self._here = self._here or self._offers.place_of(current.theta)
                setting, there = self._offers.to(self._here)
                hastings = self._here.log_density - there.log_density
                chain.offers_used = self._offers.used
            needed, moves = point.logp - hastings - rng.exponential(), False
            candidate = self._whitening.under(setting)
            if candidate and (trial := candidate.evaluate(point.z)).logp > needed:
                current, point, accepted, moves = candidate, trial, accepted + 1, True
                self._here = there
            if not local:
                chain.leaps = chain.leaps[0] + moves, chain.leaps[1] + 1
        return current, point, accepted / chain.jumps


def advance(
    system: System, task: tuple[GaussianSites, TiltedProposal, Chain, int, int]
) -> tuple[Chain, np.ndarray, np.ndarray, np.ndarray]:
    """The chain after ``count * thin`` iterations; each kept draw, its theta and its statistics.

    A call lies wholly within warm-up or wholly after it.
    """
    sites, proposal, chain, count, thin = task
    whitening = Whitening(system, sites)
    bounded, kept = np.isfinite(system.likelihood.ceiling), 0 if chain.warm_up_left else count
    records, thetas = np.empty((kept, system.record_size)), np.empty((kept, system.hyper.size))
    statistics, jump_rate = np.zeros((kept, len(STATISTICS))), np.nan
    with np.errstate(all="ignore"):
        current, jump = whitening.given(chain.theta), Jumper(whitening, proposal, chain)
        point = current.evaluate(chain.z)
        for draw in range(count):
            diverged = walled = False
            for _ in range(thin):
                interrupts.check()
                if len(chain.theta):
                    current, point, jump_rate = jump(current, point)
                if system.likelihood.quadratic:
                    point, path = _drawn_afresh(current, point, chain.rng)
                else:
                    point, path = transition(
                        current.target, point, chain.step_size, chain.depth, chain.rng
                    )
                # A path that leaves the support is rejected, but is no failure of the integrator.
                wall = bounded and path.left_support
                chain.walls += bool(wall and chain.warm_up_left)
                for _ in range(_SLICES if chain.walls > WARM_UP // 5 else 0):
                    point = slice_move(current.evaluate, point, chain.rng)
                diverged, walled = diverged or (path.diverged and not wall), walled or wall
                if chain.warm_up_left:
                    _adapt(chain, path.acceptance, whitening)
            if kept:
                system.record(current.setting.natural, point.x, point.eta, records[draw])
                thetas[draw] = current.theta
                tree = path.steps, path.acceptance
                statistics[draw] = diverged, walled, *tree, jump_rate, chain.step_size, point.logp
    chain.theta, chain.z = current.theta, point.z
    return chain, records, thetas, statistics


def _drawn_afresh(
    current: Whitened, point: Position, rng: np.random.Generator
) -> tuple[Position, Path]:
    """Under a quadratic likelihood z is standard normal. The test takes out the ridge's trace."""
    trial = current.evaluate(rng.standard_normal(len(point.z)))
    gain = trial.logp - point.logp + (trial.z @ trial.z - point.z @ point.z) / 2
    path = Path(1, math.exp(min(gain, 0)), False, False)
    return trial if gain > -rng.exponential() else point, path


def _adapt(chain: Chain, acceptance: float, whitening: Whitening) -> None:
    """Robbins-Monro steps towards the wanted acceptance, then the mean of their second half."""
    chain.warm_up_left -= 1
    gain = 3 / math.sqrt(WARM_UP - chain.warm_up_left + 3)
    step = chain.step_size * math.exp(gain * (acceptance - _ACCEPTANCE))
    chain.step_size = min(max(step, 1e-4), 1.3 * _LONGEST_STEP)
    if chain.warm_up_left < WARM_UP // 2:
        chain.log_steps += math.log(chain.step_size)
    if not chain.warm_up_left:
        chain.step_size = math.exp(chain.log_steps / (WARM_UP // 2))
        # A shorter step that needs no more doublings is more accurate at the same cost.
        chain.step_size = min(chain.step_size, _LONGEST_STEP / 2 ** max(chain.depth - 2, 0))
        rate = (chain.leaps[0] + 1) / (chain.leaps[1] + 1)
        # The jumps that give most effective draws of theta for their time, counted in steps.
        jumps, system = np.arange(1, _MOST_JUMPS + 1), whitening.system
        moving = 1 - (1 - rate) ** jumps
        each = 1 + system.sparsity.shape.cost + (2 if system.density.random else 0)
        each += 0 if whitening.sites.cavities is None else 4
        if system.gaps is not None:  # a step through the pixels costs about half a factorisation
            each = min(each, 2)
        steps = 1 if system.likelihood.quadratic else 2**chain.depth
        chain.jumps = int(jumps[np.argmax(moving / (2 - moving) / (each * jumps + steps + 2))])
        chain.local_share = 0.05 if rate > 0.5 else 0.15 if rate > 0.15 else 0.5
