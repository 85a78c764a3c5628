"""Warm-up and sampling, until the draws meet the method's thresholds or the time limit comes.

A *move* is one transition of each chain, and a *block* is a batch of moves. The sampler adapts,
checks and saves its progress only between blocks.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import jax
import numpy as np

from bayesepi.core import timing
from bayesepi.core.timing import LONG_WAIT, Pace, Stage
from bayesepi.core.types import Floats
from bayesepi.sampling.mcmc.chains import LONGEST_BLOCK, Chains, DrawBatch, joined
from bayesepi.sampling.mcmc.draws import FEWEST_DRAWS, Draws, Sample
from bayesepi.sampling.mcmc.job import Job, Outcome
from bayesepi.sampling.mcmc.kernels import (
    KERNELS,
    LONG_TURN,
    SHORT_TURN,
    ChainState,
    TransitionStats,
    Tuning,
)
from bayesepi.sampling.mcmc.outlook import convergence_notice
from bayesepi.sampling.methods import MOST_RESTARTS, Attempt
from bayesepi.sampling.reparam.arrays import on_device
from bayesepi.sampling.reparam.fit_transport import refit
from bayesepi.sampling.reparam.mode_search import PotentialEnergy, vectors_at
from bayesepi.sampling.reparam.posterior_spread import PosteriorSpread, covers
from bayesepi.sampling.reparam.preconditioner import LowRankPreconditioner, learn_preconditioner
from bayesepi.sampling.reparam.transport import Transport
from bayesepi.sampling.target import Target

_MOST_REFITS = 2
_SHORTER_STEP, _WANTED_EXCESS = 0.5, 0.6
_FREQUENT_DIVERGENCES, _CAUTIOUS_STEP = 0.01, 0.8
# The most that the step size may grow in a window. Past its stable limit rejections soar, so the
# last windows must not overshoot.
_EARLY_GROWTH, _LATER_GROWTH = 1.5, 1.2
_WINDOWS_TO_LEARN_FROM = 3
# Restart at this share of the divergences that the verdict allows, as more may yet come.
_TOLERATED_SHARE = 0.9
# Above this lag-1 autocorrelation, longer trajectories are worth their cost.
_SLOW_AUTOCORRELATION, _DRAWS_TO_JUDGE = 0.65, 50

_BLOCK = DrawBatch(ChainState(0, 0, 0, 0), 0, 0, TransitionStats(0, 0, 0, 0, 0, 0))


class OffCentreError(Exception):
    """The transport map does not suit the chains' draws, and should be refitted to them."""

    def __init__(self, posterior_spread: PosteriorSpread) -> None:
        self.posterior_spread = posterior_spread


def chains_for(job: Job, target: Target, transport: Transport) -> Chains:
    density, transport = jax.device_put(target.density), on_device(transport)
    return Chains(KERNELS[job.name], job.layout, job.runtime, density, transport, job.seed)


def sample_through(
    job: Job, potential: PotentialEnergy, transport: Transport, search_seconds: float = 0.0
) -> Outcome:
    """Sample through the transport map, and refit it whenever it does not suit the draws."""
    target, rng = potential.target, np.random.default_rng([job.seed, 1])
    sampler = Sampler(job, target, chains_for(job, target, transport), search_seconds)
    while True:
        state = first_state(potential, sampler.chains.transport, job.chains, rng)
        try:
            return Outcome(sampler.sample(state), tuple(sampler.discarded))
        except OffCentreError as off:
            job.progress.stage("Finding the shape of the posterior again")
            noise = np.random.default_rng([job.seed, 6])
            again = partial(refit, potential, transport, off.posterior_spread, noise)
            transport = job.checkpoint.step(f"transport-{sampler.refits}", again, like=transport)
            sampler.chains = chains_for(job, target, transport)


@dataclass
class Sampler:
    """Runs the chains through warm-up and sampling, and decides when to restart or stop."""

    job: Job
    target: Target
    chains: Chains
    search_seconds: float = 0.0
    """An estimate of how long it takes to refit the transport map."""
    moves_made: int = 0
    refits: int = 0
    """How often it has raised `OffCentreError`. After `_MOST_REFITS`, it keeps the map it has."""
    discarded: list[Attempt] = field(default_factory=list)
    pace: Pace = field(default_factory=Pace)
    warned: bool = False

    def sample(self, state: ChainState) -> Sample:
        """Warm up and sample. Divergences or bias restart the sampling with a shorter step size."""
        state, step_size = self._warm_up(state)
        most = self.job.method.most_draws
        to_vectors = partial(vectors_at, self.job.runtime, self.chains.transport)
        for restart in range(MOST_RESTARTS + 1):
            may_restart = restart < MOST_RESTARTS
            draws = Draws(self.target, self.job.method, to_vectors, step_size)
            if self._fill(draws, state, self.job.draws or most, may_restart):
                return draws.sample()
            factor = self._shorter_after(draws)
            state, step_size = draws.blocks[-1].state, step_size * factor
            if not self.job.method.exact:
                # Langevin moves have a fixed number of steps, so shorter ones need more draws.
                most = round(most / factor)
        raise AssertionError("the last attempt always ends with a sample")

    def _shorter_after(self, draws: Draws) -> float:
        """Return the factor on the step size for a restart. Bias falls with its square."""
        if self.discarded[-1].reason != "biased":
            return _SHORTER_STEP
        excess = max(bias.excess for bias in draws.bias if bias.clear)
        return max((_WANTED_EXCESS / excess) ** 0.5, _SHORTER_STEP)

    @property
    def _planned(self) -> int:
        return self.job.draws or self.job.method.draws

    @property
    def _learnt(self) -> LowRankPreconditioner:
        return jax.device_get(self.chains.transport.learnt)

    def _warm_up(self, state: ChainState) -> tuple[ChainState, float]:
        """Adapt the step size and the preconditioner. Return the last state and the step size."""
        method = self.job.method
        self.job.progress.stage("Warming up", sum(method.warmup))
        step_size, to_come = method.first_step(state.position.shape[1]), sum(method.warmup)
        if self.job.start is not None and self.job.start.step_size and not self.refits:
            step_size = min(self.job.start.step_size, method.longest_step)
        seen = []
        for window, count in enumerate(method.warmup):
            block = self._advance("warm-up", state, count, Tuning(step_size, LONG_TURN))
            if block.length < count:
                return block.state, float(step_size)
            to_come -= count
            self.job.progress.advance(count, self._time_for(to_come + self._planned))
            # The chance of a rejection grows with the square of the step.
            rejection = max(1 - block.moves.acceptance_rate.mean(), 1e-3)
            most = _EARLY_GROWTH if window < 3 else _LATER_GROWTH
            factor = np.clip(((1 - method.acceptance) / rejection) ** 0.4, 0.3, most)
            if block.moves.diverging.mean() > _FREQUENT_DIVERGENCES:
                factor = min(factor, _CAUTIOUS_STEP)
            state, step_size = block.state, min(method.longest_step, step_size * factor)
            seen.append(
                _preconditioned(_flat(block.positions), _flat(block.gradients), self._learnt)
            )
            if window == len(method.warmup) - 3:
                # Little is lost by refitting the map now, so a small gain is worth it, once.
                self._check_centre([block], strict=not self.refits and method.exact)
            # The first window is still burn-in, and the last tunes only the step size.
            if 1 < window < len(method.warmup) - 1:
                state = self._learn_preconditioner(seen[1:][-_WINDOWS_TO_LEARN_FROM:], state)
        self._check_centre([block])
        return state, float(step_size)

    def _learn_preconditioner(
        self, seen: list[tuple[Floats, Floats]], state: ChainState
    ) -> ChainState:
        """Update the low-rank preconditioner, and return the state in the new coordinates.

        `seen` holds each window's positions and gradients, in coordinates without a preconditioner.
        """
        transport, old = self.chains.transport, self._learnt
        positions, gradients = np.concatenate(seen, axis=1)
        learnt = learn_preconditioner(positions, gradients, len(transport.centre), len(old.excess))
        self.chains = self.chains.with_transport(transport._replace(learnt=learnt))
        plain = _preconditioned(state.position, state.gradient, old)
        position, gradient = _preconditioned(*plain, learnt.inverse())
        return state._replace(position=position, gradient=gradient)

    def _fill(self, draws: Draws, state: ChainState, most: int, may_restart: bool) -> bool:
        """Sample until the draws suffice or reach `most`. Return False if they are discarded."""
        method, chains, layout = self.job.method, len(state.density), self.target.layout
        # Short blocks let a slow fit be interrupted without losing much.
        length = LONGEST_BLOCK // 5 if layout.is_large else LONGEST_BLOCK
        wanted, tuning = self._planned, Tuning(draws.step_size, SHORT_TURN)
        next_look = method.draws // 2
        tolerated = _TOLERATED_SHARE * method.most_divergences * layout.hierarchical
        while True:
            self.job.progress.stage(
                f"Sampling {chains} chains of {wanted} draws", wanted, draws.length
            )
            while (made := draws.length) < wanted:
                count = min(length, wanted - made)
                block = self._advance("sampling", state, count, tuning, FEWEST_DRAWS - made)
                draws.add(block)
                if block.length < count:
                    return True
                state, made = block.state, made + count
                self.job.progress.advance(count, self._time_for(wanted - made))
                diverged = draws.moves.diverging.sum() > tolerated * chains * wanted
                if may_restart and diverged and self._has_time_to_repeat(draws.blocks):
                    self._discard("diverged", draws)
                    self._check_centre(draws.blocks)
                    return False
                if made in (_DRAWS_TO_JUDGE, next_look) and _move_slowly(draws.blocks):
                    tuning = tuning._replace(angle=LONG_TURN)
                if made >= next_look:
                    next_look *= 2
                    if may_restart and self._gives_up_as_biased(draws):
                        return False
                    self._warn_if_hopeless(draws, most)
            if may_restart and self._gives_up_as_biased(draws):
                return False
            if wanted >= most or draws.are_enough():
                return True
            try:
                self._check_centre(draws.blocks)
            except OffCentreError:
                self._discard("off centre", draws)
                raise
            wanted = min(most, wanted + length * -(-wanted // (4 * length)))

    def _gives_up_as_biased(self, draws: Draws) -> bool:
        """Return whether to discard the draws for a clear bias, which more draws would not cure."""
        # Chains that have yet to cross the posterior look too narrow, and a shorter step is slower.
        early = draws.length < 2 * self.job.method.draws
        biased = not self.job.draws and any(
            b.clear and not (early and b.narrow) for b in draws.bias
        )
        if gives_up := biased and self._has_time_to_repeat(draws.blocks):
            self._discard("biased", draws)
            # For a large model, a better transport costs less than twice the steps.
            self._check_centre(draws.blocks, suspect=self.target.layout.is_large)
        return gives_up

    def _time_for(self, moves: int) -> float:
        return min(self.pace.time_for(moves), self.job.deadline.left)

    def _has_time_to_repeat(self, blocks: list[DrawBatch], after: float = 0.0) -> bool:
        """Return whether a restart could replace these draws before the time limit.

        It would begin `after` so many seconds. Imperfect draws are worth more than too few.
        """
        if self.job.deadline.cut:
            return False
        if not self.pace.steps:  # A resumed fit is still retracing its saved steps.
            return True
        moves = min(sum(block.length for block in blocks), self._planned)
        return not self.job.deadline.stops("restart", needing=after + self.pace.time_for(moves))

    def _warn_if_hopeless(self, draws: Draws, most: int) -> None:
        long_wait = self._time_for(most - draws.length) > LONG_WAIT
        if self.job.progress.display and not self.warned and long_wait:
            notice = convergence_notice(self.job.method, draws.values, most)
            self.job.progress.tell(notice)
            self.warned = notice is not None

    def _discard(self, reason: Literal["diverged", "biased", "off centre"], draws: Draws) -> None:
        diverging = draws.moves.diverging
        attempt = Attempt(reason, diverging.size, int(diverging.sum()), draws.step_size)
        self.discarded.append(attempt)

    def _check_centre(
        self, blocks: list[DrawBatch], *, strict: bool = False, suspect: bool = False
    ) -> None:
        """Raise `OffCentreError` if the map is unsuited or `suspect`, and a refit is affordable."""
        if self.refits < _MOST_REFITS:
            positions = np.vstack([_flat(block.positions) for block in blocks])
            transport = jax.device_get(self.chains.transport)
            unsuited = suspect or not covers(transport, positions, strict=strict)
            preparing = self.search_seconds + self.pace.time_for(sum(self.job.method.warmup))
            if unsuited and self._has_time_to_repeat(blocks, after=preparing):
                self.refits += 1
                raise OffCentreError(PosteriorSpread.of(transport, positions))

    def _advance(
        self, stage: Stage, state: ChainState, count: int, tuning: Tuning, least: int = 0
    ) -> DrawBatch:
        """Make or reload the next `count` moves. The time limit may cut them down to `least`."""
        compute = partial(self._move, stage, state, count, tuning, least)
        block = self.job.checkpoint.step(f"moves-{self.moves_made}", compute, like=_BLOCK)
        self.moves_made += block.length
        return block

    def _move(
        self, stage: Stage, state: ChainState, count: int, tuning: Tuning, least: int
    ) -> DrawBatch:
        """Make a block of moves, in ever smaller parts as the time limit nears.

        Compiled code cannot be interrupted. Decisions are still taken only after whole blocks,
        which keeps the draws independent of the clock.
        """
        parts: list[DrawBatch] = []
        made = 0
        while made < count and (made < least or not self.job.deadline.stops(stage)):
            moves = self.pace.steps_within(self.job.deadline.left / 2, most=count - made)
            started = timing.now()
            parts.append(self.chains.advance(state, self.moves_made + made, moves, tuning))
            self.pace.record(moves, timing.now() - started)
            state, made = parts[-1].state, made + moves
        return joined(parts or [self.chains.advance(state, self.moves_made, 0, tuning)])


def _move_slowly(blocks: list[DrawBatch]) -> bool:
    """Return whether any coordinate has a high lag-1 autocorrelation, by its squared jumps."""
    positions = np.concatenate([block.positions for block in blocks], axis=1)
    jumps = (np.diff(positions, axis=1) ** 2).mean(axis=(0, 1))
    return bool((jumps < 2 * (1 - _SLOW_AUTOCORRELATION) * positions.var(axis=(0, 1))).any())


def _flat(by_chain: Floats) -> Floats:
    return by_chain.reshape(-1, by_chain.shape[-1])


def _preconditioned(
    positions: Floats, gradients: Floats, preconditioner: LowRankPreconditioner
) -> tuple[Floats, Floats]:
    """Return the positions times the preconditioner, and the gradients times its inverse."""
    return preconditioner.times(positions), preconditioner.inverse().times(gradients)


def first_state(
    potential: PotentialEnergy, transport: Transport, chains: int, rng: np.random.Generator
) -> ChainState:
    """Return initial states from a standard normal, shrunk where their density is absurdly low."""
    size = potential.layout.size
    positions = rng.standard_normal((chains, size))
    [lowest], _ = potential.energies_through(transport, np.zeros((1, size)))
    for _ in range(50):
        energies, slopes = potential.energies_through(transport, positions)
        absurd = ~(energies - lowest < size + 20)
        if not absurd.any():
            break
        positions[absurd] *= 0.7
    return ChainState(positions, rng.standard_normal((chains, size)), -energies, -slopes)
