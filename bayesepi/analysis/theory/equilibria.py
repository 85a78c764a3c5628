"""The equilibria of one population, their stability, and their bifurcations."""

from collections.abc import Iterable
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray
from scipy import linalg

from bayesepi.analysis.theory.disease_free import balance, own_values, settle
from bayesepi.analysis.theory.reproduction import reproduction_number
from bayesepi.core.types import Floats
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.rates import Parameters

Kind = Literal["disease-free", "endemic", "empty"]
Stability = Literal["stable", "neutral", "marginal", "unstable"]

_STARTS, _NEWTON_STEPS = 128, 60
_RAREST = 1e-10  # The least share of infected people that counts as endemic.
_BALANCED = 1e-9  # Net flow, as a share of gross flow.
_ZERO = 1e-11  # An eigenvalue, as a share of the fastest rate.


class Equilibrium(NamedTuple):
    kind: Kind
    state: dict[str, float]
    """People in each living compartment, and the amount in any of the environment."""
    stability: Stability
    """"neutral": infection dies out, but leaves another disease-free state. "marginal": on a
    threshold, where eigenvalues do not decide."""
    eigenvalues: NDArray[np.complex128]
    """The Jacobian's eigenvalues per day, largest real part first, less those of conserved sums."""

    @property
    def stable(self) -> bool:
        return self.stability in ("stable", "neutral")


def equilibria(
    model: str | CompartmentModel, parameters: Parameters, population: float
) -> list[Equilibrium]:
    """Find the disease-free and endemic equilibria of one population, and their stability.

    Endemic states are found by Newton's method from starts that span nine orders of magnitude of
    prevalence. Conserved quantities keep the values they have when everyone is susceptible.

    Args:
        model: A name from the catalogue, such as "seir", or a `CompartmentModel`.
        parameters: Values by name, with rates per day. The model's defaults fill the rest.
        population: The number of people.

    Returns:
        The disease-free equilibrium, and then the endemic ones in order of prevalence. Each has its
        `kind`, `state`, `stability` and `eigenvalues`.

    Raises:
        InputError: If the model or a parameter is unknown, or a value is out of bounds.

    Examples:
        >>> (found,) = be.equilibria("sir", {"beta": 0.5, "gamma": 0.25}, population=1e6)
        >>> found.kind, found.stability
        ('disease-free', 'unstable')
    """
    model, population = get_model(model), float(population)
    values = own_values(model, parameters, population)
    origin = population * (np.array(model.active) == model.susceptible)
    conserved = _conserved(model, values, population)

    states: list[tuple[Kind, Floats]] = []
    settled = jax.device_get(settle(model, values, population, False))
    if settled.found:
        people = np.array([settled.state[name] for name in model.active])
        population = sum(settled.state[name] for name in model.living)
        states.append(("disease-free", np.where(people > 1e-12 * population, people, 0.0)))
    elif not _net_flows(model, values, 0 * origin[None]).any():
        states.append(("empty", 0 * origin))
    states += [("endemic", x) for x in _endemic(model, values, population, conserved, origin)]
    return [_classify(model, values, conserved, *state) for state in states]


def bifurcation(
    model: str | CompartmentModel,
    parameters: Parameters,
    population: float,
    *,
    vary: str,
    values: Iterable[float],
) -> pd.DataFrame:
    """Follow the disease-free and endemic equilibria along one parameter.

    Args:
        model: A name from the catalogue, or a `CompartmentModel`.
        parameters: Values by name, with rates per day. The model's defaults fill the rest.
        population: The number of people.
        vary: The parameter to change.
        values: Its values.

    Returns:
        A row for each value and equilibrium: ``value, R0, kind, infected, stable``. `plot` draws
        it as a bifurcation diagram.

    Raises:
        InputError: If the model or a parameter is unknown.

    Examples:
        >>> table = be.bifurcation("sir", {"gamma": 0.25}, 1e6, vary="beta", values=[0.1, 0.5])
        >>> table["stable"].tolist()
        [True, False]
    """
    model = get_model(model)
    rows = []
    for value in values:
        changed = {**parameters, vary: value}
        number = float(reproduction_number(model, changed, population))
        for found in equilibria(model, changed, population):
            infected = sum(found.state[name] for name in model.infected_people)
            rows.append((value, number, found.kind, infected, found.stable))
    table = pd.DataFrame(rows, columns=["value", "R0", "kind", "infected", "stable"])
    table.attrs["vary"] = vary
    return table


@partial(jax.jit, static_argnames="model")
def _net_flows(model: CompartmentModel, parameters: Parameters, states: Array) -> Array:
    return jax.vmap(lambda people: balance(model, model.active, people, parameters)[0])(states)


@partial(jax.jit, static_argnames="model")
def _jacobian(model: CompartmentModel, parameters: Parameters, people: Array) -> Array:
    return jax.jacfwd(lambda people: balance(model, model.active, people, parameters)[0])(people)


def _conserved(model: CompartmentModel, parameters: Parameters, population: float) -> Floats:
    """Return the weights of the conserved sums of compartments, as (quantity, compartment).

    Sampling finds those that rest on the rates too, as when births are declared to equal deaths.
    """
    size = len(model.active)
    states = population * np.random.default_rng(0).dirichlet(np.ones(size + 1), 4 * size)[:, 1:]
    flows = np.nan_to_num(np.asarray(_net_flows(model, parameters, states)))
    return linalg.null_space(flows, rcond=1e-13).T


def _endemic(
    model: CompartmentModel,
    parameters: Parameters,
    population: float,
    conserved: Floats,
    origin: Floats,
) -> list[Floats]:
    size, infected = len(model.active), np.isin(model.active, model.infected)
    shares = np.random.default_rng(0).dirichlet(np.ones(size), _STARTS)
    prevalence = np.geomspace(10 * _RAREST, 1, _STARTS)[:, None]
    starts = population * shares * np.where(infected, prevalence, 1.0)

    # Each conserved quantity makes one equation redundant, and takes its place.
    laws = np.zeros((size, size))
    if len(conserved):
        laws[linalg.qr(conserved, pivoting=True)[2][: len(conserved)]] = conserved
    ends, balanced = map(np.asarray, _newton(model, parameters, starts, laws, origin))

    cases = ends[:, infected].sum(axis=1)
    found: list[Floats] = []
    for at in np.argsort(cases):
        endemic = balanced[at] and cases[at] > _RAREST * ends[at].sum() > _RAREST**2 * population
        if endemic and not any(np.allclose(ends[at], x, 1e-5, 1e-9 * cases[at]) for x in found):
            found.append(ends[at])
    return found


@partial(jax.jit, static_argnames="model")
def _newton(
    model: CompartmentModel, parameters: Parameters, starts: Array, laws: Array, origin: Array
) -> tuple[Array, Array]:
    """Return Newton's solution from each start, and whether it is an equilibrium."""
    infected = np.isin(model.active, model.infected)

    def residual(people: Array) -> Array:
        net, _ = balance(model, model.active, people, parameters)
        # Taken per infected person, the equations no longer have the disease-free root.
        net = jnp.where(infected, net / people[infected].sum(), net)
        return jnp.where(laws.any(axis=1), laws @ (people - origin), net)

    def improve(_: int, people: Array) -> Array:
        move = jnp.linalg.solve(jax.jacfwd(residual)(people), residual(people))
        return jnp.clip(people - move, people / 10, people * 1000)

    def solve(start: Array) -> tuple[Array, Array]:
        people = jax.lax.fori_loop(0, _NEWTON_STEPS, improve, start)
        net, gross = balance(model, model.active, people, parameters)
        still = jnp.abs(net) <= _BALANCED * (gross + 1e-6 * gross[infected].sum())
        lawful = jnp.abs(laws @ (people - origin)) <= _BALANCED * origin.sum()
        return people, (still & lawful).all()

    return jax.vmap(solve)(starts)


def _classify(
    model: CompartmentModel, parameters: Parameters, conserved: Floats, kind: Kind, people: Floats
) -> Equilibrium:
    slopes = np.nan_to_num(np.asarray(_jacobian(model, parameters, people)))
    zero = _ZERO * np.abs(slopes).max()
    # Projecting out the conserved sums would perturb a repeated zero by sqrt(rounding error).
    every = np.linalg.eigvals(slopes)
    eigenvalues = np.sort_complex(every[np.argsort(np.abs(every))[len(conserved) :]])[::-1]
    eigenvalues = np.where(np.abs(eigenvalues) > zero, eigenvalues, 0)
    fastest = eigenvalues.real.max(initial=-np.inf)

    stability: Stability = "unstable" if fastest > zero else "stable"
    if abs(fastest) <= zero:
        infected = np.isin(model.active, model.infected)
        invasion = np.linalg.eigvals(slopes[np.ix_(infected, infected)]).real.max()
        stability = "neutral" if kind == "disease-free" and invasion < -zero else "marginal"
    state = dict(zip(model.active, people.tolist(), strict=True))
    return Equilibrium(kind, state, stability, eigenvalues)
