"""The draws of one attempt at sampling, and whether they are enough."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from bayesepi.core.batches import concatenated
from bayesepi.core.types import Floats
from bayesepi.sampling.diagnostics.approximation import Bias, measure_bias
from bayesepi.sampling.diagnostics.convergence import convergence, in_parts, tail_ess
from bayesepi.sampling.mcmc.chains import DrawBatch, joined
from bayesepi.sampling.mcmc.kernels import TransitionStats
from bayesepi.sampling.methods import Method
from bayesepi.sampling.target import Target

FEWEST_DRAWS = 10
"""These are drawn even past the time limit, as R-hat and the results need a few."""
# The sampler tests for convergence many times, so it is a little stricter than the verdict.
_MARGIN = 0.9
_COLUMNS_A_LOOK = 128


class Sample(NamedTuple):
    """The draws that a fit keeps. Arrays are (chain, draw, ...)."""

    values: dict[str, Floats]
    """The sampled parameters, on their natural scales."""
    derived: dict[str, Floats]
    """The target's `derived` quantities."""
    moves: TransitionStats
    step_size: float
    bias: tuple[Bias, ...]
    """The estimated biases of an approximate method. Empty for an exact one."""


@dataclass
class Draws:
    """Collects blocks of draws, and computes parameters and derived quantities lazily, once."""

    target: Target
    method: Method
    to_vectors: Callable[[Floats], Floats]
    """The map from rows of the sampler's positions to the target's vectors."""
    step_size: float
    blocks: list[DrawBatch] = field(default_factory=list)
    _values: list[dict[str, Floats]] = field(default_factory=list)
    _derived: list[dict[str, Floats]] = field(default_factory=list)
    _blocks_derived: int = 0
    _bias: tuple[Bias, ...] | None = None

    def add(self, block: DrawBatch) -> None:
        if block.length:
            self.blocks.append(block)
            self._bias = None

    def add_all(self, blocks: list[DrawBatch], most: int) -> None:
        """Add consecutive blocks as one, up to `most` draws in all."""
        if blocks:
            self.add(jax.tree.map(lambda rows: rows[:, : most - self.length], joined(blocks)))

    @property
    def length(self) -> int:
        """The number of draws in each chain."""
        return sum(block.length for block in self.blocks)

    @property
    def moves(self) -> TransitionStats:
        return concatenated([block.moves for block in self.blocks], axis=1)

    @property
    def values(self) -> dict[str, Floats]:
        return concatenated(self._values_by_block(), axis=1)

    @property
    def derived(self) -> dict[str, Floats]:
        if new := self._values_by_block()[self._blocks_derived :]:
            self._derived.append(self._derive(concatenated(new, axis=1)))
            self._blocks_derived += len(new)
        return concatenated(self._derived, axis=1)

    @property
    def bias(self) -> tuple[Bias, ...]:
        if self._bias is None and not self.method.exact:
            whole, layout = joined(self.blocks), self.target.layout
            self._bias = measure_bias(whole.positions, whole.gradients, layout)
        return self._bias or ()

    def sample(self) -> Sample:
        return Sample(self.values, self.derived, self.moves, self.step_size, self.bias)

    def are_enough(self) -> bool:
        """Return whether the bias, R-hat, and bulk and tail ESS meet the method's thresholds."""
        # Derived quantities can mix more slowly than any parameter. They are costly, so come last.
        return (
            all(bias.excess <= 1 for bias in self.bias)
            and self._have_mixed(self.values, may_be_constant=False)
            and self._have_mixed(self.derived, may_be_constant=True)
        )

    def _values_by_block(self) -> list[dict[str, Floats]]:
        self._values += map(self._values_of, self.blocks[len(self._values) :])
        return self._values

    def _values_of(self, block: DrawBatch) -> dict[str, Floats]:
        positions = block.positions.reshape(-1, block.positions.shape[-1])
        return _by_chain(self.target.values(self.to_vectors(positions)), len(block.positions))

    def _derive(self, values: dict[str, Floats]) -> dict[str, Floats]:
        chains = len(next(iter(values.values())))
        flat = {name: v.reshape(-1, *v.shape[2:]) for name, v in values.items()}
        return _by_chain(self.target.derived(flat), chains)

    def _have_mixed(self, by_name: dict[str, Floats], *, may_be_constant: bool) -> bool:
        def has_mixed(draws: Floats) -> bool:
            r_hat, ess = convergence(draws)
            judged = ~np.isnan(r_hat) | (not may_be_constant)
            return bool(
                (r_hat[judged] - 1 <= _MARGIN * (self.method.highest_r_hat - 1)).all()
                and (_MARGIN * ess[judged] >= self.method.least_ess).all()
                and (_MARGIN * tail_ess(draws)[judged] >= self.method.least_ess).all()
            )

        if not by_name:
            return True
        # The scalars are the likeliest to fail, which spares looking at the rest.
        tables = sorted((v.reshape(*v.shape[:2], -1) for v in by_name.values()), key=np.size)
        return all(map(has_mixed, in_parts(np.concatenate(tables, axis=-1), _COLUMNS_A_LOOK)))


def _by_chain(flat: dict[str, Floats], chains: int) -> dict[str, Floats]:
    return {name: rows.reshape(chains, -1, *rows.shape[1:]) for name, rows in flat.items()}
