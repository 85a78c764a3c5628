"""A model's solution as a power series in time."""

from collections.abc import Mapping
from functools import partial

import jax
from jax import Array
from jax.typing import ArrayLike

from bayesepi.dynamics.compartmental.bounds import nan_out_of_bounds
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import (
    Parameters,
    State,
    complete_parameters,
    living_population,
    vector_field,
)
from bayesepi.dynamics.solving.power_series import solution_series
from bayesepi.dynamics.solving.simulation import checked_inputs
from bayesepi.dynamics.solving.solvers import Solver


def taylor_coefficients(
    model: str | CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    *,
    order: int,
    network: Network | None = None,
    start: ArrayLike = 0.0,
) -> dict[str, Array]:
    """Expand a model's solution as a power series in time.

    One series holds for a few days at most; the solver ``taylor`` starts a new one at every step.

    Args:
        model: A name from the catalogue, such as "seir", or a `CompartmentModel`.
        parameters: Values by name, with rates per day. The model's defaults fill the rest.
        initial: People in each compartment at the start; those left out are empty.
        order: The highest power to keep.
        network: Commuting and contacts by age. Without it, regions are isolated.
        start: The value of ``t`` about which to expand.

    Returns:
        For each compartment, c[0] to c[order] in y(start + h) = c[0] + c[1] h + c[2] h² + ...,
        along the first axis.

    Raises:
        InputError: If the model or a parameter is unknown, or a value is out of bounds.

    Examples:
        >>> rates, people = {"beta": 0.5, "gamma": 0.25}, {"S": 990, "I": 10}
        >>> be.taylor_coefficients("sir", rates, people, order=1)["R"].tolist()
        [0.0, 2.5]
    """
    model, network = get_model(model), network or Network()
    parameters, state, _ = checked_inputs(model, parameters, initial, network, start=start)
    values = complete_parameters(model, parameters, living_population(model, state))
    series = _series(model, Solver("taylor", order=order), values, state, network, start)
    return {name: series[name] for name in model.compartments}


@partial(jax.jit, static_argnames=("model", "solver"))
def _series(
    model: CompartmentModel,
    solver: Solver,
    parameters: Parameters,
    state: State,
    network: Network,
    start: ArrayLike,
) -> dict[str, Array]:
    def field(t: ArrayLike, state: State) -> dict[str, Array]:
        return vector_field(model, state, parameters, t=t, network=network)

    state = nan_out_of_bounds(model, parameters, state, network)
    return solution_series(field, start, state, solver.order)
