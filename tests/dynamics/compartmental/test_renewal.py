import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from bayesepi.dynamics.compartmental.renewal import DailyGenerationTime

SHARES = np.array([0.0, 0.1, 0.5, 0.0, 0.3, 0.1])
DAYS = np.arange(1, 7)
KERNEL = DailyGenerationTime(jnp.asarray(SHARES))


@pytest.mark.parametrize("reproduction", [0.01, 0.7, 1.0, 2.5, 40.0])
def test_growth_solves_the_euler_lotka_equation(reproduction):
    growth = optimize.brentq(lambda r: reproduction * SHARES @ np.exp(-r * DAYS) - 1, -3, 3)
    assert KERNEL.growth_at(reproduction) == pytest.approx(growth, abs=1e-9)
    assert KERNEL.reproduction_at(growth) == pytest.approx(reproduction)
    slope = 1 / (reproduction**2 * (SHARES * DAYS) @ np.exp(-growth * DAYS))
    assert jax.grad(KERNEL.growth_at)(reproduction) == pytest.approx(slope)


def test_reproduction_along_a_curve_is_that_of_cori():
    growth = np.append(np.full(7, 0.1), np.random.default_rng(0).normal(0, 0.2, 20))
    curve = np.exp(np.append(0, (growth[1:] + growth[:-1]).cumsum() / 2))
    expected = curve[6:] / np.convolve(curve, np.append(0, SHARES))[6 : len(curve)]
    np.testing.assert_allclose(KERNEL.reproduction_along(growth[6:, None])[:, 0], expected)
