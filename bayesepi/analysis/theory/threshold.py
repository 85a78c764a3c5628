"""What R0 implies for one population: the herd-immunity threshold and the final size."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from bayesepi.analysis.theory.disease_free import balance, own_values, settle
from bayesepi.analysis.theory.reproduction import reproduction_number
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import TIME, CompartmentModel, Infection
from bayesepi.dynamics.compartmental.rates import Parameters, flow_rates

_FIRST_CASES = 1e-10  # As a share of the population.
_PROBED_DAYS = np.concatenate([[0.0], np.geomspace(0.7, 40_000, 200)])


class Threshold(NamedTuple):
    """R0 and what it implies. An undefined value is None, and `reasons` says why under its name."""

    R0: float | None
    herd_immunity: float | None
    """The immune share above which an infection cannot invade."""
    final_size: float | None
    """The share of people ever infected in an epidemic that starts from very few cases."""
    reasons: dict[str, str]
    notes: tuple[str, ...]


def threshold(
    model: str | CompartmentModel, parameters: Parameters, population: float
) -> Threshold:
    """Compute the basic reproduction number (R0), herd-immunity threshold and final size.

    The population is well mixed. For a metapopulation, use `reproduction_number` with a network.

    Args:
        model: A name from the catalogue, such as "seir", or a `CompartmentModel`.
        parameters: Values by name, with rates per day. The model's defaults fill the rest.
        population: The number of people.

    Returns:
        A `Threshold` with `R0`, and `herd_immunity` and `final_size` (the attack rate) as shares of
        the population. A value that is undefined is None, and `reasons` says why.

    Raises:
        InputError: If the model or a parameter is unknown, or a value is out of bounds.

    Examples:
        >>> found = be.threshold("sir", {"beta": 0.5, "gamma": 0.25}, population=1e6)
        >>> print(f"{found.R0:.1f} {found.final_size:.3f}")
        2.0 0.797
    """
    model, population = get_model(model), float(population)
    values = own_values(model, parameters, population)
    number = float(reproduction_number(model, values, population))
    rates = _rates_over_time(model, values, population)
    varies = not np.allclose(rates, rates[0], atol=0)
    active = [flow for flow, sizes in zip(model.flows, rates.T, strict=True) if sizes.any()]
    births = any(flow.source is None for flow in active)
    unsettled = births and not settle(model, values, population, False).found

    notes = []
    if varies:
        notes.append("Rates change with time. R0 and the equilibria hold them as at t = 0.")
    if math.isnan(number):
        cause = (
            "without infection the population grows for ever or dies out, so there is no "
            "populated disease-free state"
            if unsettled
            else "some infected people never leave their compartments, or a rate is not finite"
        )
        follows = dict.fromkeys(("herd_immunity", "final_size"), "R0 is undefined")
        return Threshold(None, None, None, {"R0": cause, **follows}, tuple(notes))
    if unsettled:
        notes.append("The population's size never settles. R0 is for the shares that it tends to.")

    sources, open_share = {flow.source for flow in model.infections}, 1.0
    if births:
        state = jax.device_get(settle(model, values, population, unsettled).state)
        open_share = float(sum(state[name] for name in sources) / sum(state.values()))
    if 0 < open_share < 0.999:
        notes.append(
            f"Without infection {1 - open_share:.1%} of people end up immune, and R0 allows for "
            f"that. Without them it would be {number / open_share:.4g}."
        )

    reasons = {}
    others = [flow for flow in active if not isinstance(flow, Infection)]
    if births or any(flow.target in sources for flow in others):
        reasons["final_size"] = "births or lost immunity replace the susceptible"
    elif any(flow.source in sources for flow in others):
        reasons["final_size"] = "the susceptible leave without infection too, so timing matters"
    elif varies:
        reasons["final_size"] = "rates change with time, so timing matters"
    size = None if reasons else _final_size(model, values, population) if number > 1 else 0.0
    herd_immunity = 1 - open_share / number if number > open_share else 0.0
    return Threshold(number, herd_immunity, size, reasons, tuple(notes))


def _rates_over_time(
    model: CompartmentModel, parameters: Parameters, population: float
) -> NDArray[np.float64]:
    """Return the (day, flow) rates on a range of days, with equal numbers in all compartments."""
    timed = any(TIME in flow.expression.names for flow in model.flows)
    days = _PROBED_DAYS if timed else _PROBED_DAYS[:1]
    people = jnp.full(len(days), population / len(model.compartments))
    state = dict.fromkeys(model.compartments, people)
    return np.stack(flow_rates(model, state, parameters, t=days), axis=1)


def _final_size(model: CompartmentModel, parameters: Parameters, population: float) -> float:
    """Return the final size by integration, as the usual equation fails if deaths shrink N."""
    names = model.active
    change = jax.jit(
        lambda _, shares: balance(model, names, shares * population, parameters)[0] / population
    )
    start = np.zeros(len(names))
    start[names.index(model.susceptible)] = 1 - _FIRST_CASES
    start[names.index(model.infections[0].target)] = _FIRST_CASES
    infected = np.isin(names, model.infected)

    def over(_: float, shares: NDArray[np.float64]) -> float:
        return shares[infected].sum() - _FIRST_CASES / 100

    over.terminal = True  # type: ignore[attr-defined]
    end = solve_ivp(change, (0, 1e9), start, "LSODA", events=over, rtol=1e-9, atol=1e-16).y[:, -1]
    return 1 - float(end[np.isin(names, [flow.source for flow in model.infections])].sum())
