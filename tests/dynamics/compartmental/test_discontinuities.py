import re

import numpy as np
import pytest

from bayesepi.core.errors import InputError
from bayesepi.core.expression import parse
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection
from bayesepi.dynamics.compartmental.discontinuities import check_differentiable, may_jump

PARAMETERS = {"beta": 0.4, "effect": 0.0, "t_lock": 15.0, "limit": 2000.0, "t_end": "t_lock + 10"}


def with_factor(factor, **more):
    flows = [Infection("S", "I", f"beta * ({factor}) * I / N"), Flow("I", "R", "0.2 * I")]
    return CompartmentModel(
        name="m", compartments="SIR", flows=flows, infected=["I"], parameters=PARAMETERS | more
    )


@pytest.mark.parametrize(
    ("factor", "name", "call"),
    [
        ("1 - 0.7 * step(t - t_lock)", "t_lock", "step(t - t_lock)"),
        ("1 - effect * step(t - t_lock) * step(40 - t)", "t_lock", "step(t - t_lock)"),
        ("1 - 0.7 * step(t_end - t)", "t_lock", "step(t_end - t)"),
        ("1 - 0.7 * step(I - limit)", "limit", "step(I - limit)"),
        ("1 - 0.7 * step(sin(2 * pi * (t - t_lock) / 7))", "t_lock", "step(sin("),
        ("1 + step(effect + 3)", "effect", "step(effect + 3)"),
        ("2 - abs(t - t_lock) / (t - t_lock)", "t_lock", "abs(t - t_lock)"),
        ("2 - max(I - limit, 0) / (I - limit)", "limit", "max(I - limit, 0)"),
    ],
)
def test_an_unknown_that_places_a_jump_is_refused(factor, name, call):
    assert may_jump(with_factor(factor))
    message = f"Cannot estimate {name}: {re.escape(call)}.* the flow S->I jump.*tanh"
    with pytest.raises(InputError, match=message):
        check_differentiable(with_factor(factor), ["R0", "beta", name])


@pytest.mark.parametrize(
    "factor",
    [
        "1 - effect * step(t - 15)",
        "1 - effect * step(I - limit)",
        "1 - step(t - t_lock) * (1 - exp(-effect * (t - t_lock)))",
        "step(t_lock - t) + step(t - t_lock) * exp(t_lock - t)",
        "min(1, max(0.3, 1 - (t - t_lock) / 5))",
        "1 + sqrt(abs(t - t_lock))",
        "1 - tanh(t - t_lock) / 2",
    ],
)
def test_known_jumps_and_continuous_rates_are_accepted(factor):
    check_differentiable(with_factor(factor), ["beta", "effect", "t_lock"])


def test_defaults_count_unless_they_are_fixed():
    check_differentiable(with_factor("step(t_end - t)"), ["t_lock"], fixed=["t_end"])
    model = with_factor("1 + late", late="step(t_lock - 14)")
    check_differentiable(model, ["t_lock"], fixed=["late"])
    with pytest.raises(InputError, match="makes the default of late jump"):
        check_differentiable(model, ["t_lock"])


def test_the_replacement_can_be_pasted_and_agrees_away_from_the_jumps():
    model = with_factor("1 - 0.7 * step(t - t_lock) * step(I / N - limit / N) * step(90 - t)")
    with pytest.raises(InputError) as refused:
        check_differentiable(model, ["t_lock", "limit"])
    smooth = str(refused.value).split('"')[1]
    check_differentiable(with_factor(smooth), ["t_lock", "limit"])
    t, infected = np.meshgrid([5.0, 25.0, 95.0], [1000.0, 3000.0])
    values = PARAMETERS | {"t": t, "I": infected, "N": 1e6}
    np.testing.assert_allclose(parse(smooth)(values), model.flows[0].expression(values), rtol=1e-6)


def test_no_model_of_the_catalogue_jumps():
    assert not any(may_jump(model) for model in CATALOGUE.values())
