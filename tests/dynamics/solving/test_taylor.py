"""The recurrences against Cauchy's integral, which gives a function's series by a Fourier sum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayesepi.core.expression import FUNCTIONS, parse
from bayesepi.dynamics.solving.power_series import solution_series
from bayesepi.dynamics.solving.taylor import taylor_coefficients

ORDER = 8
# Each expression, and the smooth function that it equals just after t = 1.
CASES = {
    "exp(-t^2) / (2 + t)": lambda t: np.exp(-t * t) / (2 + t),
    "log(1 + t^3) * sqrt(t^2 + 1)": lambda t: np.log(1 + t**3) * np.sqrt(t * t + 1),
    "sin(t^2) - cos(2 * t) * tanh(t^2)": lambda t: np.sin(t * t) - np.cos(2 * t) * np.tanh(t * t),
    "t^t + 2^t + t^-1.5 + t^0": lambda t: t**t + 2**t + t**-1.5 + 1,
    "(t - 1)^3 + 1 / t": lambda t: (t - 1) ** 3 + 1 / t,
    "min(t^2, 5) + max(t^3, 5) + abs(-t^4)": lambda t: t * t + 5 + t**4,
    "max(t - 1, 0) + min(1, t^2) + abs(1 - t^3)": lambda t: t - 1 + t**3,
    "step(t - 1) * t + step(-t) * t^2": lambda t: t,
    "(0 * t)^0.9 + sqrt(0 * t) + 3": lambda t: 3 + 0 * t,
}


@pytest.fixture(scope="module")
def integrals():
    def field(t, _):
        return {text: parse(text)({"t": t}) for text in CASES}

    return jax.jit(lambda: solution_series(field, 1.0, dict.fromkeys(CASES, 0.0), ORDER))()


@pytest.mark.slow
@pytest.mark.parametrize("text", CASES)
def test_the_series_of_an_expression(integrals, text):
    circle = 0.25 * np.exp(2j * np.pi * np.arange(128) / 128)
    expected = (np.fft.fft(CASES[text](1 + circle)) / 128).real[:ORDER] / 0.25 ** np.arange(ORDER)
    np.testing.assert_allclose(integrals[text][1:] * np.arange(1, ORDER + 1), expected, atol=1e-9)


def test_every_function_of_an_expression_is_among_those_cases():
    assert all(any(f"{name}(" in text for text in CASES) for name in FUNCTIONS)


def test_the_compiled_code_does_not_grow_with_the_order():
    def size(order):
        traced = jax.make_jaxpr(lambda y: solution_series(lambda _, y: y / (1 + y), 0.0, y, order))
        return str(traced(1.0)).count(" = ")

    assert size(60) == size(5)


def test_an_operation_without_a_recurrence_is_never_taken_for_linear():
    with pytest.raises(NotImplementedError, match="atan"):
        solution_series(lambda _, y: jnp.arctan(y), 0.0, 1.0, 3)


def test_the_coefficients_of_a_model():
    series = taylor_coefficients("sir", {"beta": 0.0, "gamma": 0.5}, {"S": 9, "I": 1}, order=4)
    decay = [1, -1 / 2, 1 / 8, -1 / 48, 1 / 384]
    np.testing.assert_allclose(
        list(series.values()), [[9, 0, 0, 0, 0], decay, np.eye(5)[0] - decay]
    )
