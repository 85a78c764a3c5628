from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest

import bayesepi as be
from bayesepi.dynamics.compartmental.catalogue import SIR

PEOPLE = np.array([1000.0, 1000.0])
NETWORK = be.Network.of([[0, 750], [100, 0]], PEOPLE)
START = {"S": PEOPLE - [10, 0], "I": np.array([10.0, 0])}


def infections(parameters, start=START, model="sir", **options):
    return be.simulate(model, parameters, start, days=2, network=NETWORK, **options).incidence.sum()


def slope(parameters):
    return be.taylor_coefficients("sir", parameters, START, order=1, network=NETWORK)["I"][1, 0]


def r0(parameters):
    return be.reproduction_number("sir", parameters, PEOPLE, network=NETWORK)


@pytest.mark.parametrize(
    "function",
    [
        infections,
        slope,
        r0,
        partial(be.simulate_stochastic, "sir", initial=START, days=2, network=NETWORK),
        partial(be.elasticities, "sir", initial=START, days=2, network=NETWORK),
    ],
)
@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"kappa": 3}, "225% of a region"),
        ({"kappa": 1.2, "mobility": np.array([1.2, 1])}, "108% of a region"),
        ({"kappa": -1}, "kappa is -1"),
        ({"gamma": [0.2, -0.1]}, "gamma is -0.1"),
    ],
)
def test_known_values_out_of_bounds_are_refused(function, parameters, message):
    with pytest.raises(be.InputError, match=message):
        function(parameters)


def test_negative_people_are_refused_but_not_a_solvers_overshoot():
    with pytest.raises(be.InputError, match="I is -1"):
        infections({}, {"S": 1e3 * PEOPLE, "I": np.array([10, -1])})
    assert infections({}, START | {"R": -1e-9}) > 0


def test_each_day_and_region_has_its_own_bound():
    assert infections({}, daily={"kappa": [1.3, 0.5], "mobility": [[1, 7], [2.6, 19]]}) > 0
    with pytest.raises(be.InputError, match="150%"):
        infections({}, daily={"kappa": [1, 2]})


@pytest.mark.slow
@pytest.mark.parametrize("function", [infections, slope, r0])
def test_traced_values_out_of_bounds_give_nan(function):
    kappa = np.array([0, 1, np.nextafter(4 / 3, 2), 1.34, -0.1])
    found = jax.vmap(lambda kappa: function({"kappa": kappa}))(kappa)
    assert np.isnan(found).tolist() == [False, False, False, True, True]


def test_the_gradient_is_exact_within_bounds_and_nan_beyond():
    gradient = jax.jit(jax.grad(lambda kappa: infections({"kappa": kappa})))
    difference = (infections({"kappa": 1.0001}) - infections({"kappa": 0.9999})) / 0.0002
    assert gradient(1.0) == pytest.approx(float(difference), rel=1e-5)
    assert np.isnan(gradient(3.0))


def test_a_declared_model_may_have_a_negative_temperature_but_no_negative_rate():
    infection = be.Infection("S", "I", "beta * exp(-0.02 * celsius) * I / N")
    parameters = {**SIR.parameters, "celsius": 10.0}
    model = replace(SIR, flows=(infection, *SIR.flows[1:]), parameters=parameters)
    warmed = jax.jit(lambda: be.reproduction_number(model, {"celsius": -5}, 1000))()
    assert warmed == pytest.approx(0.3 * np.exp(0.1) / 0.2)
    with pytest.raises(be.InputError, match="beta is -1"):
        infections({"beta": -1}, model=model)
