"""A generation time of any shape, by the renewal equation (Cori et al. 2013).

The declared flows still say where people go, but no longer when they infect. The force of infection
uses, in place of the infected compartments, the total infectiousness Λ[t] = Σ_a g[a] y[t - a]: past
infections y weighted by the generation-time distribution g. The code calls Λ `potential`.
Unlike Erlang stages, this needs only one product with the commuting matrix a day for any shape.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesepi.dynamics.compartmental.compartments import CompartmentModel

_NEWTON_STEPS = 8


class DailyGenerationTime(NamedTuple):
    """The generation-time distribution over whole days, which relates R to the growth rate."""

    probabilities: Array
    """The probabilities of a generation time of 1, 2, ... days."""

    @property
    def generation_time(self) -> Array:
        return self.probabilities @ self._days

    def reproduction_at(self, growth: ArrayLike) -> Array:
        """Return R for a steady daily growth rate r, by Euler-Lotka: 1 / R = Σ g[a] exp(-r a)."""
        return 1 / (self.probabilities * self._relative(growth)).sum(axis=-1)

    def opening_reproduction(self, growth: ArrayLike) -> Array:
        """Return R on the first day. Any growth rate can be steady here, so none is adjusted."""
        return self.reproduction_at(growth)

    def growth_at(self, reproduction: ArrayLike) -> Array:
        """Return the daily growth rate for a reproduction number, inverting `reproduction_at`."""

        def improve(kernel: DailyGenerationTime, wanted: Array, growth: Array) -> Array:
            weights = kernel.probabilities * kernel._relative(growth)
            total = weights.sum(axis=-1)
            return growth + (wanted + jnp.log(total)) * total / (weights @ self._days)

        # log R is concave in the growth rate, so Newton's method converges from anywhere. Only its
        # last step is differentiated, which gives the exact derivative.
        wanted = jnp.log(reproduction)
        held = jax.lax.stop_gradient((self, wanted))
        near = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, r: improve(*held, r), 0.0 * held[1])
        return improve(self, wanted, near)

    def rough_growth_at(self, reproduction: Array) -> Array:
        """Approximate `growth_at` cheaply, by a gamma distribution of equal mean and variance."""
        mean = self.generation_time
        dispersion = self.probabilities @ (self._days / mean - 1) ** 2 + 1e-9
        return jnp.expm1(dispersion * jnp.log(reproduction)) / (dispersion * mean)

    def reproduction_along(self, growth: Array) -> Array:
        """Return the R, (day, region), at which new infections grow at these daily rates."""

        def next_day(earlier: Array, factor: Array) -> tuple[Array, Array]:
            shifted = jnp.concatenate([jnp.ones_like(earlier[:1]), earlier[:-1]])
            return shifted * factor, (self.probabilities[:, None] * earlier).sum(axis=0)

        between = (growth + jnp.roll(growth, -1, axis=0)) / 2
        return 1 / jax.lax.scan(next_day, self._relative(growth[0]).T, jnp.exp(-between))[1]

    def history(self, potential: Array, growth: ArrayLike) -> Array:
        """Return steadily growing past infections, (day back, age, region), with this Λ today."""
        growth = jnp.atleast_1d(growth)
        return self._relative(growth).T[:, None] * self.reproduction_at(growth) * potential

    @property
    def _days(self) -> np.ndarray:
        return np.arange(1.0, len(self.probabilities) + 1)

    def _relative(self, growth: ArrayLike) -> Array:
        """Return infections 1, 2, ... days ago relative to today's, along a new last axis."""
        return jnp.exp(-jnp.asarray(growth)[..., None] * self._days)


class RenewalState(NamedTuple):
    """The state of the renewal equation, which a simulation carries from day to day."""

    kernel: DailyGenerationTime
    occupancy: Array
    """The steady-state number of people in each infected compartment, at one infection a day."""
    recent: Array
    """The infections of yesterday, the day before, and so on, as (day back, age, region)."""
    most_infected: float | None = None
    """If given, a day infects the share λ of those at risk, up to this, and not 1 - exp(-λ)."""

    def hazard(self, force: Array) -> Array:
        """Return the constant rate that infects the intended share of people within the day."""
        if self.most_infected is None:
            return force
        return -jnp.log1p(-jnp.minimum(force, self.most_infected))

    @property
    def potential(self) -> Array:
        """Today's total infectiousness Λ: the infections that today would have if R were 1."""
        return (self.kernel.probabilities[:, None, None] * self.recent).sum(axis=0)

    def after(self, infections: Array) -> Self:
        """Return the next day's state, given today's infections."""
        return self._replace(recent=jnp.concatenate([infections[None], self.recent[:-1]]))

    def potentials(self, infections: Array) -> Array:
        """Return Λ on each day of a run from this state, given the run's daily infections."""
        return jax.lax.scan(lambda past, new: (past.after(new), past.potential), self, infections)[
            1
        ]

    def infecting(
        self, model: CompartmentModel, state: Mapping[str, Array], potential: Array
    ) -> dict[str, Array]:
        """Return the state with infected compartments as Λ infections a day would fill them."""
        people = zip(model.infected, self.occupancy, strict=True)
        return {**state, **{name: share * potential for name, share in people}}
