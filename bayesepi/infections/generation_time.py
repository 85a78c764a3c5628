"""The distribution of the generation time over whole days, as a function of its parameters."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from bayesepi.core.types import Values
from bayesepi.dynamics.compartmental.daily_gamma import delay_shares
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.dynamics.compartmental.renewal import DailyGenerationTime
from bayesepi.infections.given_generation_time import LEAST_MEAN, GenerationTime

MEAN, SD = "generation_time_mean", "generation_time_sd"
# The longest generation leaves room for priors that move the mean and the sd.
_MEANS, _SDS = 1.5, 6
# Sharing a time between the two nearest whole days adds this much variance.
_ROUNDING_VARIANCE = 1 / 6
_LEAST_VARIANCE = 0.05
_NEWTON_STEPS = 5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GenerationTimeFamily:
    """A given generation-time distribution, as a function of its mean and sd parameters."""

    longest: int = field(metadata={"static": True})
    table: Any
    """The probabilities of 1, 2, ... days; None for a gamma distribution."""

    @classmethod
    def of(cls, given: GenerationTime) -> Self:
        if given.probabilities is None:
            return cls(longest_generation(*given.moments), None)
        return cls(len(given.by_day), np.array(given.by_day))

    def kernel(self, values: Values) -> DailyGenerationTime:
        """Return the distribution at these parameter values. A table is tilted to their mean."""
        if self.table is not None:
            return DailyGenerationTime(
                tilted(self.table, values[MEAN]) if MEAN in values else self.table
            )
        return DailyGenerationTime(_gamma(values[MEAN], values[SD], self.longest))


def longest_generation(mean: float, sd: float) -> int:
    """Return the number of days at which to truncate a generation time with these moments."""
    return math.ceil(_MEANS * mean + _SDS * sd)


def kernel_like(steady: NextGenerationMatrix, longest: int) -> DailyGenerationTime:
    """Return a daily distribution with the mean and variance that the compartments imply."""
    mean = jnp.maximum(steady.generation_time, LEAST_MEAN)
    return DailyGenerationTime(tilted(_gamma(mean, steady.generation_sd, longest), mean))


def _gamma(mean: Any, sd: Any, longest: int) -> Any:
    # No one infects on the day of their own infection, so the gamma distribution starts at 1.
    variance = jnp.maximum(sd**2 - _ROUNDING_VARIANCE, _LEAST_VARIANCE)
    return delay_shares(mean - 1, jnp.sqrt(variance), longest - 1)


def tilted(table: Any, mean: Any) -> Any:
    """Return the distribution with this mean that is closest to the table: an exponential tilt."""
    days, shares = np.arange(1.0, len(table) + 1), table
    for _ in range(_NEWTON_STEPS):
        centred = days - shares @ days
        slope = (mean - shares @ days) / (shares @ centred**2 + _LEAST_VARIANCE * 1e-6)
        shares = shares * jnp.exp(slope * centred)
        shares = shares / shares.sum()
    return shares
