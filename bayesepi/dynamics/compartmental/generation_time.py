"""R0, generation time and growth rate, from the model linearised at the disease-free state.

The method is van den Driessche and Watmough's (2002), with derivatives taken by JAX. This module
serves one well-mixed population, and is cheap enough to run inside every gradient.
"""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesepi.core.compiling import compiler_options
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.rates import Parameters, complete_parameters, flow_rates
from bayesepi.dynamics.compartmental.strains import strain_of_flows

_SQUARINGS = 12
_BEND = 0.02
_STEADY_DOWN_TO = 0.5


class NextGenerationMatrix(NamedTuple):
    """The model linearised at the disease-free state, and the quantities that follow from it.

    The infected compartments obey x' = (F - V) x, where F is `new` (infections) and V is `exits`
    (all other flows). R0 is the spectral radius of the next-generation matrix F V⁻¹.
    That of `generations_by_cell` has further axes after its own, and serves only for its fields,
    `infectiousness` and `entries`.
    """

    new: Array
    exits: Array
    reproduction_number: Array
    generation_time: Array
    """The mean days from a person's infection to the infections that they cause."""
    dispersion: Array | None
    """The generation time's squared coefficient of variation; None if it is exponential."""
    occupancy: Array
    """The steady-state number of people in each infected compartment, at one infection a day."""
    throughput: Array
    """The steady-state number of people a day along each flow, at one infection a day."""
    days_to: Array
    """For each flow, the mean days from infection until people take it."""

    @property
    def generation_sd(self) -> Array:
        return self.generation_time * (1.0 if self.dispersion is None else self.dispersion**0.5)

    def reproduction_at(self, growth: ArrayLike) -> Array:
        """Return the reproduction number at which an epidemic grows at this daily rate.

        This is the Euler-Lotka equation for a gamma-distributed generation time (Wallinga and
        Lipsitch 2007), bent near zero so that any rate gives a positive number.
        """
        dispersion = 1.0 if self.dispersion is None else self.dispersion
        linear = 1 + dispersion * self.generation_time * growth
        positive = (linear + jnp.sqrt(linear**2 + _BEND)) / 2
        return positive if self.dispersion is None else positive ** (1 / dispersion)

    def opening_reproduction(self, growth: ArrayLike) -> Array:
        """Return R on the first day, given that day's growth rate.

        This is `reproduction_at`, except that log R is extrapolated linearly below R = 0.5.
        Infections cannot fall faster than people recover for long, so such a fall must be recent.
        Treating it as steady would imply an unbounded number of people who are still infectious.
        """
        slowest = self.growth_at(_STEADY_DOWN_TO)
        dispersion = 1.0 if self.dispersion is None else self.dispersion
        slope = self.generation_time / _STEADY_DOWN_TO**dispersion
        steady = jnp.maximum(growth, slowest)
        return self.reproduction_at(steady) * jnp.exp(slope * (growth - steady))

    def growth_at(self, reproduction: ArrayLike) -> Array:
        """Return the daily growth rate for a reproduction number, inverting `reproduction_at`."""
        dispersion = 1.0 if self.dispersion is None else self.dispersion
        positive = jnp.asarray(reproduction) ** dispersion
        return (positive - _BEND / (4 * positive) - 1) / (dispersion * self.generation_time)

    @property
    def infectiousness(self) -> Array:
        """The infections a day that one person in each infected compartment causes if R is 1."""
        return self.new.sum(axis=0) / self.reproduction_number

    @property
    def entries(self) -> Array:
        """The share of new infections that enter each infected compartment."""
        return (self.exits * self.occupancy).sum(axis=1)

    def reproduction_along(self, growth: Array) -> Array:
        """Return the R, (day, region), at which new infections grow at these daily rates.

        People infected earlier are still infectious, so R depends on earlier growth too. The ratio
        y of infected people to daily new infections obeys y' = entries - (exits + growth) y.
        """
        entries = self.entries[:, None]
        # Peaceman and Rachford's splitting is stable at any rates, and exact in a steady state.
        implicit = _inverse(jnp.eye(len(entries)) + self.exits / 2)

        def next_day(before: Array, rate: Array) -> tuple[Array, Array]:
            slope = entries - _times(self.exits, before) - rate * before
            after = before + _times(implicit, slope) / (1 + rate / 2 + rate**2 / 12)
            return after, (self.infectiousness[:, None] * (before + after)).sum(axis=0) / 2

        first = self.occupancy[:, None] / self.opening_reproduction(growth[0])
        return 1 / jax.lax.scan(next_day, first, growth)[1]


# One model calls it many times, and it is slow to trace.
@partial(jax.jit, static_argnums=0, static_argnames="strain")
def generations(
    model: CompartmentModel,
    parameters: Parameters,
    population: ArrayLike,
    t: ArrayLike = 0.0,
    strain: int | None = None,
) -> NextGenerationMatrix:
    """Linearise the model around a fully susceptible population. Parameters must be scalars.

    Of several strains, the result is that of the fittest, unless one is chosen.
    """
    values = complete_parameters(model, parameters, population)
    values.pop("importation", None)
    nobody = jnp.zeros(())
    uninfected = dict.fromkeys(model.compartments, nobody) | {
        model.susceptible: jnp.asarray(population, dtype=float)
    }

    def rates(infected: Array) -> Array:
        state = uninfected | dict(zip(model.infected, infected, strict=True))
        return jnp.stack(flow_rates(model, state, values, t=t))

    slopes = jax.jacfwd(rates)(jnp.zeros(len(model.infected)))
    gains = model.stoichiometry[[model.compartments.index(name) for name in model.infected]]
    infects = np.array([flow in model.infections for flow in model.flows])
    if strain is not None:
        slopes *= np.array([own in (None, strain) for own in strain_of_flows(model)])[:, None]
    new, exits = (gains * infects) @ slopes, -(gains * ~infects) @ slopes

    stay = _inverse(exits)
    matrix = new @ stay
    # For one point of entry the matrix has rank one, and is its own dominant projection.
    one_entry = len({flow.target for flow in model.infections}) == 1
    projection = matrix / jnp.trace(matrix) if one_entry else dominant_projection(matrix)
    number = jnp.trace(matrix @ projection)
    entries = projection.sum(axis=1) / projection.sum()
    generation_time = jnp.trace(matrix @ stay @ projection) / number
    dispersion = None
    if len(model.infected) > 1:
        mean_square = 2 * jnp.trace(matrix @ stay @ stay @ projection) / number
        dispersion = mean_square / generation_time**2 - 1
    occupancy = stay @ entries
    throughput = slopes @ occupancy / jnp.where(infects, number, 1.0)
    days_to = (
        slopes @ stay @ occupancy / jnp.where(infects | (throughput == 0), jnp.inf, throughput)
    )
    return NextGenerationMatrix(
        new, exits, number, generation_time, dispersion, occupancy, throughput, days_to
    )


@cache
def declared_generation_time(model: CompartmentModel) -> float:
    """Return the mean generation time in days, at the parameter values that the model declares."""
    # Compiled ahead of time, it gives a number and not a tracer even within `jax.jit`.
    program = jax.jit(lambda: generations(model, {}, model.population).generation_time).lower()
    return float(program.compile(compiler_options(optimised=False))())


def generations_by_cell(
    model: CompartmentModel, parameters: Parameters, population: ArrayLike, t: ArrayLike = 0.0
) -> NextGenerationMatrix:
    """Return `generations` for each element of parameters and times that broadcast together."""
    shape = np.broadcast_shapes(jnp.shape(t), *map(jnp.shape, parameters.values()))
    if not shape:
        return generations(model, parameters, population, t)
    flat = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), (dict(parameters), t))
    found = jax.vmap(lambda own, t: generations(model, own, population, t), out_axes=-1)(*flat)
    return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], *shape), found)


def dominant_projection(matrix: Array) -> Array:
    """Return the projection P on non-negative M's leading eigenvector (eigenvalue: trace(M P))."""
    # The shift damps any oscillation.
    projection = matrix / matrix.sum() + jnp.eye(len(matrix)) / len(matrix)
    for _ in range(_SQUARINGS):
        projection = projection @ projection
        projection = projection / jnp.trace(projection)
    return projection


def _times(matrix: Array, columns: Array) -> Array:
    """Return `matrix @ columns`, written as a sum so that XLA fuses it with the rest of a loop."""
    return (matrix[:, :, None] * columns).sum(axis=1)


def _inverse(matrix: Array) -> Array:
    """Return the inverse of a small matrix, by unrolled Gauss-Jordan elimination.

    `exits` is an M-matrix, so it needs no pivoting. LAPACK would cost more than the whole rest
    of a small model's gradient.
    """
    size = len(matrix)
    rows = list(jnp.concatenate([matrix, jnp.eye(size)], axis=1))
    for pivot in range(size):
        unit = rows[pivot] / rows[pivot][pivot]
        rows = [unit if at == pivot else row - row[pivot] * unit for at, row in enumerate(rows)]
    return jnp.stack(rows)[:, size:]
