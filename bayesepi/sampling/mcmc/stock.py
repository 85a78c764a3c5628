"""NumPyro's own NUTS, with its window adaptation of the step size and the mass matrix.

It shares only the density with the other samplers, so it is both a fallback and a check on them.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS

from bayesepi.core.compiling import compiler_options
from bayesepi.core.types import Floats
from bayesepi.sampling.mcmc.chains import DrawBatch
from bayesepi.sampling.mcmc.draws import FEWEST_DRAWS, Draws
from bayesepi.sampling.mcmc.job import Job, Outcome
from bayesepi.sampling.mcmc.kernels import TransitionStats
from bayesepi.sampling.methods import DEEPEST_TREE
from bayesepi.sampling.reparam.coordinates import log_density
from bayesepi.sampling.reparam.mode_search import PotentialEnergy

# Beyond this many unknowns, warm-up has too few draws to estimate a dense mass matrix.
_MOST_DENSE = 150
_START_SD = 0.01


def sample_with_numpyro(job: Job, potential: PotentialEnergy, start: Floats) -> Outcome:
    """Warm up from near `start`, and sample until the draws suffice or the time limit comes."""
    method, target, warmup = job.method, potential.target, sum(job.method.warmup)
    kernel = NUTS(
        potential_fn=lambda vector: -log_density(target.density, vector),
        dense_mass=len(start) <= _MOST_DENSE,
        target_accept_prob=method.acceptance,
        max_tree_depth=DEEPEST_TREE,
    )
    jit = partial(jax.jit, compiler_options=compiler_options(optimised=True))
    begin = jit(lambda key, vector: kernel.init(key, warmup, vector))
    advance = jit(partial(_advance, kernel))
    starts = start + _START_SD * np.random.default_rng([job.seed, 1]).normal(
        size=(job.chains, len(start))
    )
    starts[~np.isfinite(potential.energies(starts)[0])] = start
    states = list(map(begin, jax.random.split(jax.random.PRNGKey(job.seed), job.chains), starts))
    like = [(state, 0, TransitionStats(*[0] * 6)) for state in states]

    def block(number: int) -> DrawBatch:
        compute = partial(job.runtime.map, advance, states)
        found = jax.device_get(job.checkpoint.step(f"numpyro-{number}", compute, like=like))
        states[:] = (state for state, *_ in found)
        positions, stats = jax.tree.map(lambda *rows: np.stack(rows), *(rest for _, *rest in found))
        job.progress.advance(FEWEST_DRAWS)
        return DrawBatch(None, positions, None, stats)

    job.progress.stage("Warming up", warmup)
    for made in range(0, warmup, FEWEST_DRAWS):
        if job.deadline.stops("warm-up"):
            break
        block(made)
    step_size = float(np.median([state.adapt_state.step_size for state in states]))
    draws = Draws(target, method, lambda positions: positions, step_size)
    wanted, most = job.draws or method.draws, job.draws or method.most_draws
    while True:
        job.progress.stage(f"Sampling {job.chains} chains of {wanted} draws", wanted, draws.length)
        blocks: list[DrawBatch] = []
        for made in range(draws.length, wanted, FEWEST_DRAWS):
            if made and job.deadline.stops("sampling"):
                break
            blocks.append(block(warmup + made))
        draws.add_all(blocks, most=wanted)
        if job.deadline.cut or wanted >= most or draws.are_enough():
            return Outcome(draws.sample())
        wanted = min(most, wanted + method.draws // 2)


def _advance(kernel: NUTS, state: Any) -> tuple[Any, Any, TransitionStats]:
    """Make `FEWEST_DRAWS` transitions, and return the last state and each position and record."""

    def move(state: Any, _: None) -> tuple[Any, tuple[Any, TransitionStats]]:
        state = kernel.sample(state, (), {})
        record = (state.energy, state.accept_prob, state.num_steps, state.diverging)
        # NumPyro does not say whether a divergence came of a failed solve.
        return state, (state.z, TransitionStats(-state.potential_energy, *record, jnp.array(False)))

    state, (positions, stats) = jax.lax.scan(move, state, length=FEWEST_DRAWS)
    return state, positions, stats
