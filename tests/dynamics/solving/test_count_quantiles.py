import jax
import numpy as np
import pytest
from scipy import stats

from bayesepi.dynamics.solving.count_quantiles import count_at, level_of

LEVELS = np.linspace(0.001, 0.999, 199)


def reference(mean, variance):
    return stats.nbinom(1 / variance, 1 / (1 + mean * variance))


def filled(*values):
    return (np.full_like(LEVELS, value) for value in values)


@pytest.mark.parametrize("mean, variance", [(1e-3, 2e3), (0.4, 5), (12, 1e-8), (40, 0.3), (300, 2)])
def test_small_or_skewed_counts_are_scipys_quantiles(mean, variance):
    found = jax.jit(count_at)(LEVELS, *filled(mean, variance))
    np.testing.assert_array_equal(found, reference(mean, variance).ppf(LEVELS))


@pytest.mark.parametrize("mean, variance", [(60, 1e-8), (80, 0.3), (1e5, 0.01)])
def test_large_counts_are_close_to_them(mean, variance):
    exact = reference(mean, variance)
    found = jax.jit(count_at)(LEVELS, *filled(mean, variance))
    np.testing.assert_allclose(found, exact.ppf(LEVELS), atol=1 + 0.1 * exact.std())


@pytest.mark.parametrize("mean, variance", [(0.4, 5), (40, 0.3), (500, 0.05)])
def test_a_counts_level_gives_it_back(mean, variance):
    counts = reference(mean, variance).ppf(LEVELS)
    within = np.random.default_rng(0).random(len(LEVELS))
    levels = jax.jit(level_of)(counts, *filled(mean, variance), within)
    np.testing.assert_array_equal(jax.jit(count_at)(levels, *filled(mean, variance)), counts)
