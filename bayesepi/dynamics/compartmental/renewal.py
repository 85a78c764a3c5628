"""A generation time of any shape, by the renewal equation (Cori et al. 2013).

The declared flows still say where people go, but no longer when they infect. The force of infection
sees, in place of the infected compartments, the earlier infections weighted by the generation time.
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
    """Of 1, 2, ... days."""

    @property
    def generation_time(self) -> Array:
        return self.probabilities @ self._days

    def reproduction_at(self, growth: ArrayLike) -> Array:
        """The reproduction number behind a steady growth rate: the Euler-Lotka equation."""
        return 1 / (self.probabilities * self._relative(growth)).sum(axis=-1)

    def opening_reproduction(self, growth: ArrayLike) -> Array:
        """That of a first day with this growth. Under a kernel, any rate can be steady."""
        return self.reproduction_at(growth)

    def growth_at(self, reproduction: ArrayLike) -> Array:
        """The inverse of `reproduction_at`."""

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
        """`growth_at` for a gamma distribution of the same mean and variance, at far less cost."""
        mean = self.generation_time
        dispersion = self.probabilities @ (self._days / mean - 1) ** 2 + 1e-9
        return jnp.expm1(dispersion * jnp.log(reproduction)) / (dispersion * mean)

    def reproduction_along(self, growth: Array) -> Array:
        """The reproduction numbers that make new infections grow at these rates, (day, region)."""

        def next_day(earlier: Array, factor: Array) -> tuple[Array, Array]:
            shifted = jnp.concatenate([jnp.ones_like(earlier[:1]), earlier[:-1]])
            return shifted * factor, (self.probabilities[:, None] * earlier).sum(axis=0)

        between = (growth + jnp.roll(growth, -1, axis=0)) / 2
        return 1 / jax.lax.scan(next_day, self._relative(growth[0]).T, jnp.exp(-between))[1]

    def history(self, potential: Array, growth: ArrayLike) -> Array:
        """(day back, age, region): infections that grew steadily, and now have this potential."""
        growth = jnp.atleast_1d(growth)
        return self._relative(growth).T[:, None] * self.reproduction_at(growth) * potential

    @property
    def _days(self) -> np.ndarray:
        return np.arange(1.0, len(self.probabilities) + 1)

    def _relative(self, growth: ArrayLike) -> Array:
        """The infections 1, 2, ... days ago, for each one today, along a last axis."""
        return jnp.exp(-jnp.asarray(growth)[..., None] * self._days)


class Renewal(NamedTuple):
    """What a simulation carries from day to day."""

    kernel: DailyGenerationTime
    occupancy: Array
    """People in each infected compartment when one is infected every day."""
    recent: Array
    """(day back, age, region): the infections of yesterday, the day before, and so on."""

    @property
    def potential(self) -> Array:
        """The infections that those would cause today if R were 1."""
        return (self.kernel.probabilities[:, None, None] * self.recent).sum(axis=0)

    def after(self, infections: Array) -> Self:
        return self._replace(recent=jnp.concatenate([infections[None], self.recent[:-1]]))

    def potentials(self, infections: Array) -> Array:
        """`potential` on each of the days that had these infections."""
        return jax.lax.scan(lambda past, new: (past.after(new), past.potential), self, infections)[
            1
        ]

    def infecting(
        self, model: CompartmentModel, state: Mapping[str, Array], potential: Array
    ) -> dict[str, Array]:
        """The state as the force of infection sees it."""
        people = zip(model.infected, self.occupancy, strict=True)
        return {**state, **{name: share * potential for name, share in people}}
