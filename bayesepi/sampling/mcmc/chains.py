"""Running several chains in blocks of transitions: in threads, vectorised, or sharded by device.

Each transition's random numbers depend only on the seed, the chain and its number. So a run gives
the same draws however it is cut into blocks, and wherever it was interrupted.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from bayesepi.core.batches import concatenated
from bayesepi.core.compiling import compiled
from bayesepi.core.errors import InputError
from bayesepi.core.runtime import Runtime
from bayesepi.sampling.mcmc.kernels import ChainState, Kernel, TransitionStats, Tuning
from bayesepi.sampling.reparam.arrays import on_device
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.transport import Transport, density_and_gradient
from bayesepi.sampling.target import Density

LONGEST_BLOCK = 50


class DrawBatch(NamedTuple):
    """A block of transitions. Arrays are (chain, draw, ...); the final `state` is (chain, ...)."""

    state: Any
    positions: Any
    gradients: Any
    moves: TransitionStats

    @property
    def length(self) -> int:
        return self.positions.shape[1]


def joined(blocks: list[DrawBatch]) -> DrawBatch:
    """Return consecutive blocks as one."""
    return DrawBatch(blocks[-1].state, *concatenated([block[1:] for block in blocks], axis=1))


class _Shared(NamedTuple):
    """What all the chains of a block have in common."""

    density: Density
    transport: Transport
    seed: Any
    first: Any
    count: Any
    tuning: Tuning


@dataclass(frozen=True)
class Chains:
    """Runs a kernel on every chain. `layout` is "threads", "vectorised" or "sharded"."""

    kernel: Kernel
    layout: str
    runtime: Runtime
    density: Density
    transport: Transport
    seed: int

    def with_transport(self, transport: Transport) -> Self:
        return replace(self, transport=on_device(transport))

    def advance(self, state: ChainState, first: int, count: int, tuning: Tuning) -> DrawBatch:
        """Make `count` transitions, at most `LONGEST_BLOCK`, which are numbered from `first`."""
        tuning = Tuning(*map(float, tuning))
        shared = _Shared(self.density, self.transport, self.seed, first, count, tuning)
        chains = np.arange(len(state.density))
        if self.layout == "threads":
            blocks = self.runtime.map(
                lambda chain: self.advance_one(shared, chain, _row(state, chain)), chains
            )
            block = jax.tree.map(lambda *rows: np.stack(rows), *blocks)
        else:
            devices = tuple(self.runtime.devices) if self.layout == "sharded" else ()
            block = jax.device_get(_together(self.kernel, devices)(shared, chains, state))
        return DrawBatch(block.state, *jax.tree.map(lambda rows: rows[:, :count], block[1:]))

    def advance_one(self, shared: _Shared, chain: Any, state: ChainState) -> DrawBatch:
        # The sampler is compiled, though that is most of a small fit's time, as a call from Python
        # costs more than a small model's gradient. Compiling its loops into one function saves a
        # quarter of each step, but doubles the time to compile.
        return compiled(_advance, optimised=True, static=1)(self.kernel, shared, chain, state)

    def compile(self, chains: int) -> None:
        """Compile the sampler ahead of its use, by calling it for zero transitions."""
        rows = np.zeros((chains, ParameterPacking(self.density.sites).size))
        state = ChainState(rows, rows, rows[:, 0], rows)
        shared = _Shared(self.density, self.transport, self.seed, 0, 0, Tuning(0.0, 0.0))
        if self.layout == "threads":  # In this thread, so that it takes no core from the search.
            self.advance_one(shared, np.int64(0), _row(state, 0))
        else:
            self.advance(state, 0, 0, shared.tuning)


def choose_layout(asked: str, chains: int, devices: list[Any]) -> str:
    """Return how to run the chains: as `asked`, or for "auto" as suits the devices."""
    divides = chains % len(devices) == 0
    if asked == "sharded" and not divides:
        raise InputError(
            f"{chains} chains cannot be shared equally among {len(devices)} devices. "
            f"Set --chains to a multiple of {len(devices)}."
        )
    if asked != "auto":
        return asked
    # Vectorising gains nothing on a CPU: XLA's matrix product with 2 to 8 vectors costs as much
    # for each as with one.
    if devices[0].platform == "cpu":
        return "threads"
    return "sharded" if len(devices) > 1 and divides else "vectorised"


def _advance(kernel: Kernel, shared: _Shared, chain: Array, state: ChainState) -> DrawBatch:
    density = functools.partial(density_and_gradient, shared.density, shared.transport)
    chain_key = jax.random.fold_in(jax.random.key(shared.seed), chain)

    def move(index: Array, block: DrawBatch) -> DrawBatch:
        key = jax.random.fold_in(chain_key, shared.first + index)
        state, record = kernel(density, key, block.state, shared.tuning)
        rows = (state.position, state.gradient, record)
        return DrawBatch(
            state, *jax.tree.map(lambda all, row: all.at[index].set(row), block[1:], rows)
        )

    vectors = jnp.zeros((LONGEST_BLOCK, *state.position.shape))
    records = TransitionStats(
        *(jnp.zeros(LONGEST_BLOCK, kind) for kind in (float, float, float, int, bool, bool))
    )
    return jax.lax.fori_loop(0, shared.count, move, DrawBatch(state, vectors, vectors, records))


@functools.cache
def _together(kernel: Kernel, devices: tuple[Any, ...]) -> Callable[..., DrawBatch]:
    """Return `_advance` compiled for all chains at once, and sharded over any `devices`."""
    advance: Any = jax.vmap(functools.partial(_advance, kernel), in_axes=(None, 0, 0))
    if devices:
        by_chain = PartitionSpec("chain")
        advance = jax.shard_map(
            advance,
            mesh=Mesh(np.array(devices), ("chain",)),
            in_specs=(PartitionSpec(), by_chain, by_chain),
            out_specs=by_chain,
            check_vma=False,
        )
    return compiled(advance, optimised=True)


def _row(state: ChainState, chain: int) -> ChainState:
    return ChainState(*(rows[chain] for rows in state))
