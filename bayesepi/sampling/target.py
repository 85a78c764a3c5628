"""All that the samplers know of a posterior."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from jax import Array

from bayesepi.core.batches import over_draws
from bayesepi.core.parameters import Site
from bayesepi.core.priors import Prior
from bayesepi.core.types import Floats, Values
from bayesepi.sampling.reparam.coordinates import ParameterPacking


class Density(Protocol):
    """A pytree that compiled code takes as an argument. `parts` are unconstrained, by site."""

    @property
    def sites(self) -> tuple[Site, ...]: ...

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The priors of hyperparameters, whose ranges say how their values are constrained."""

    @property
    def fixed(self) -> Values:
        """Any known value that a site has as its scale."""

    @property
    def is_small(self) -> bool:
        """Whether optimising its compiled code would take longer than it saves."""

    @property
    def cells(self) -> int:
        """The size of the data, roughly."""

    def log_density(self, parts: Values) -> Array: ...

    def natural(self, parts: Values) -> dict[str, Array]:
        """Return each site's value on its natural scale."""


class Target:
    """A density to sample. A subclass can tell the sampler more, which only makes it faster."""

    def __init__(self, density: Density) -> None:
        self.density = density

    @cached_property
    def layout(self) -> ParameterPacking:
        return ParameterPacking(self.density.sites)

    def values(self, vectors: Floats) -> dict[str, Floats]:
        """Return the parameters at each row of unconstrained vectors."""
        return over_draws(natural, self.density, vectors)

    def derived(self, values: Values) -> dict[str, Floats]:
        """Return further quantities, for each draw of the `values`, that must converge too."""
        return {}

    def starts(self, rng: np.random.Generator) -> Floats:
        """Return rows of vectors, the best of which the search for the posterior starts from."""
        return np.zeros((1, self.layout.size))

    def without_residuals(self, vector: Floats) -> Any:
        """Return the density with its data set to what this point expects, or None.

        Its Hessian there holds the Fisher information. The observed Hessian depends on the
        residuals at that single point, and may be flat or negative where the posterior as a whole
        is not.
        """
        return None

    def seed_shares(self, vector: Floats) -> Floats:
        """Return the (seed, seed) shares that each group's early growth owes to each seed."""
        return np.zeros((len(self.layout.seeds),) * 2)


def natural(density: Density, vector: Array) -> dict[str, Array]:
    return density.natural(ParameterPacking(density.sites).split(vector))
