"""The two kinds of move on densities with known answers, and the check on the approximate one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bayesepi.dynamics  # noqa: F401 - for float64
from bayesepi.core.parameters import Site
from bayesepi.sampling.diagnostics.approximation import approximation_check, measure_bias
from bayesepi.sampling.mcmc.kernels import (
    LONG_TURN,
    SHORT_TURN,
    ChainState,
    Tuning,
    langevin_move,
    nuts_move,
)
from bayesepi.sampling.methods import METHODS
from bayesepi.sampling.reparam.coordinates import ParameterPacking

SIZE = 20


def run(kernel, log_density, step_size, moves=2000, turn=LONG_TURN, size=SIZE):
    density = jax.value_and_grad(log_density)

    def move(state, key):
        state, record = kernel(density, key, state, Tuning(step_size, turn))
        return state, (state, record)

    start = ChainState(jnp.zeros(size), jnp.ones(size), *density(jnp.zeros(size)))
    return jax.lax.scan(move, start, jax.random.split(jax.random.key(0), moves))[1]


def verdict_on(states):
    positions, gradients = np.asarray(states.position)[None], np.asarray(states.gradient)[None]
    layout = ParameterPacking((Site("x", ("i",), (SIZE,)),))
    return approximation_check(measure_bias(positions, gradients, layout))


@pytest.mark.slow
@pytest.mark.parametrize("turn", [SHORT_TURN, LONG_TURN])
def test_nuts_samples_a_skewed_distribution_that_is_far_from_a_standard_normal(turn):
    shapes = np.linspace(0.7, 6, SIZE)
    states, _ = run(nuts_move, lambda x: (shapes * x - jnp.exp(x)).sum(), 0.35, 12_000, turn)
    levels = stats.loggamma(shapes).cdf(np.asarray(states.position[100:]))
    for level in (0.025, 0.5, 0.975):
        error = 4 * np.sqrt(level * (1 - level) / (levels.size / 4))
        assert (levels < level).mean() == pytest.approx(level, abs=error)


@pytest.mark.slow
def test_nuts_crosses_a_normal_of_many_dimensions_in_a_few_steps():
    states, records = run(nuts_move, lambda x: -0.5 * x @ x, 0.7, 200, SHORT_TURN, size=2000)
    draws = np.asarray(states.position[20:])
    assert records.acceptance_rate.min() > 0.999 and records.n_steps[20:].mean() < 4
    assert draws.var() == pytest.approx(1, abs=0.02)
    for series in (draws, draws**2):
        assert abs(np.corrcoef(series[1:].ravel(), series[:-1].ravel())[0, 1]) < 0.35


def test_langevin_moves_are_exact_for_a_normal_even_with_a_long_step():
    states, _ = run(langevin_move, lambda x: -0.5 * (x**2).sum(), 1.3)
    assert states.position.var() == pytest.approx(1, abs=0.03)
    assert verdict_on(states).level == "pass"


def test_a_biased_approximation_is_caught():
    # A Laplace distribution has variance 2, and a kink that a long step jumps over.
    states, _ = run(langevin_move, lambda x: -jnp.abs(x).sum(), 1.5)
    assert states.position.var() > 2.5
    check = verdict_on(states)
    assert check.level == "fail" and "Use --method nuts" in check.message


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [nuts_move, langevin_move])
def test_a_failed_solve_is_rejected_and_counted(kernel):
    states, records = run(kernel, lambda x: jnp.where(x[0] > 1, jnp.nan, -0.5 * (x**2).sum()), 0.3)
    assert np.isfinite(states.position).all() and states.position[:, 0].max() <= 1
    assert 100 < records.failed_solve.sum() == records.diverging.sum() < 1500


def funnel(sd):
    """Neal's: the first value is normal, and is the logarithm of the others' sd."""
    return lambda x: -0.5 * ((x[0] / sd) ** 2 + (x[1:] ** 2).sum() * jnp.exp(-2 * x[0])) - 2 * x[0]


@pytest.mark.slow
def test_nuts_enters_a_neck_that_is_far_narrower_than_its_step():
    states, records = run(nuts_move, funnel(0.6), 0.8, 200_000, size=3)
    levels = stats.norm(0, 0.6).cdf(np.asarray(states.position[:, 0]))
    # Below the level 0.06, a whole step is unstable.
    for level in (0.01, 0.05, 0.5, 0.95):
        assert (levels < level).mean() == pytest.approx(
            level, abs=0.025 * (level * (1 - level)) ** 0.5
        )
    assert records.diverging.mean() < 0.001


@pytest.mark.slow
def test_a_neck_too_narrow_for_the_parts_of_a_step_still_shows_in_divergences():
    _, records = run(nuts_move, funnel(2.0), 0.8, 20_000, size=3)
    assert records.diverging.mean() > METHODS["nuts"].most_divergences
