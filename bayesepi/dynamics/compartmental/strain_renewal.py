"""The renewal equation for several strains that share their susceptibles.

Each strain k has its own past infections y_k, and so its own total infectiousness,

    Λ_k[t] = Σ_a g_k[a] y_k[t - a] o_k[t] / o_k[t - a],

for a generation time g_k, and odds o_k that grow by the strain's advantage each day. In an isolated
region, strains with the same g then keep to exactly those odds, whatever the total does. So their
shares are those of a multinomial logistic regression.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

_NOBODY = 1e-100


class StrainDay(NamedTuple):
    """The strains' inputs on one day, or on all days along a first axis."""

    odds: Array
    """(strain, region): the odds against the reference strain, were no one to travel."""
    unseen: Array
    """For each strain, whether it has yet to be seen. Until then, it keeps to its `odds`."""
    arrived: Array
    """For each strain, the factor on its `odds` while it is being introduced, and then 1."""


class StrainState(NamedTuple):
    """Each strain's recent infections, which a simulation carries from day to day."""

    kernels: Array
    """(day back, strain): the generation-time distributions."""
    recent: Array
    """(day back, strain, age, region): past infections, each over that day's `arrived`."""
    relative: Array
    """The same, each over the strain's odds on that day."""
    reference: Array
    """For each strain, 1 if it is the reference and else 0."""
    occupancy: Array | None = None
    """If each strain has compartments of its own: `RenewalState.occupancy` by strain."""
    escape: Array | None = None
    """For each strain, the share of people immune to the others whom it can infect."""
    infected: Array | None = None
    """With `escape`: the infections so far, as (strain, age, region)."""

    def potentials(self, day: StrainDay) -> Array:
        """Return today's Λ, as (strain, age, region)."""
        own = (self.kernels[..., None, None] * self.relative).sum(axis=0)
        usual = (self.reference[:, None, None] * own).sum(axis=0)
        return day.odds[:, None] * jnp.where(day.unseen[:, None, None], usual, own)

    def infectiousness(self, day: StrainDay) -> Array:
        """Return today's infections if each strain's R were 1. Introductions add nothing to R."""
        own = (self.kernels[..., None, None] * self.recent).sum(axis=0)
        return day.arrived[:, None, None] * own

    def after(self, infections: Array, day: StrainDay) -> Self:
        """Return the next day's state, given today's infections as (strain, age, region)."""
        recent = jnp.concatenate(
            [(infections / day.arrived[:, None, None])[None], self.recent[:-1]]
        )
        relative = jnp.concatenate([(infections / day.odds[:, None])[None], self.relative[:-1]])
        infected = None if self.infected is None else self.infected + infections
        return self._replace(recent=recent, relative=relative, infected=infected)

    def open_to(self, immune: Array, not_susceptible: Array) -> Array:
        """Return the `immune` people whom each strain can infect. They have not yet had it."""
        assert self.escape is not None and self.infected is not None
        had_it = jnp.minimum(self.infected / jnp.maximum(not_susceptible, 1e-9), 1.0)
        return self.escape[:, None, None] * immune * (1 - had_it)


class ByStrain(NamedTuple):
    """A day's results as (strain, age, region), or those of all days along a first axis."""

    infections: Any
    infectiousness: Any
    """The infections if each strain's R were 1."""
    potentials: Any
    """The same with the strains' advantages, and so if the reference strain's R were 1."""


def shares_by(weights: Array, day: StrainDay) -> Array:
    """Return (strain, age, region) shares in proportion to `weights`, or if none to the odds."""
    weights = weights + _NOBODY * (day.odds / day.odds.sum(axis=0))[:, None]
    return weights / weights.sum(axis=0)
