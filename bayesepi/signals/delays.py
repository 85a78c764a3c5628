"""Reporting delays: daily events convolved with the distribution of the wait for their report."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.types import Values
from bayesepi.dynamics.compartmental.daily_gamma import delay_shares
from bayesepi.model.part import Context, Part, bound, setting
from bayesepi.signals.given_delay import Delay

_DELAY_SDS = 5
LEAST_EXPECTED = 1e-6
_FASTEST_EARLIER_GROWTH = 0.3


class GammaDelay(Part):
    """A gamma-distributed delay, whose mean and sd are fixed unless the user gives them priors."""

    prefix: str
    infers_earlier: bool
    """Whether the outbreak, or its surveillance, may have begun with the data."""
    given: Delay = setting()
    longest: int = bound("static")

    def bind(self, context: Context) -> Self:
        longest = math.ceil(self.given.mean + _DELAY_SDS * self.given.sd)
        delay, prefix = f"reporting delay of {context.place}, in days", self.prefix
        declared = [
            Parameter(f"{prefix}delay_mean", f"Mean {delay}", self.given.mean, high=longest),
            Parameter(f"{prefix}delay_sd", f"Standard deviation of the {delay}", self.given.sd),
        ]
        if self.infers_earlier:
            meaning = "Events before the first day, against an epidemic under way, as a logarithm"
            declared.append(effect(f"{prefix}earlier", meaning, {}, 1.5))
        return self._with(longest=longest, declared=tuple(declared))

    def __call__(self, values: Values, events: Array, *, under_way: bool) -> Array:
        """Return daily events by the day of their report, with earlier ones if `under_way`."""
        earlier = values[f"{self.prefix}earlier"] if self.infers_earlier else 0.0
        return _delayed(events, self.shares(values), jnp.exp(earlier) if under_way else None)

    def shares(self, values: Values) -> Array:
        mean, sd = (values[self.prefix + name] for name in ("delay_mean", "delay_sd"))
        return delay_shares(mean, sd, self.longest)

    def describe(self) -> list[str]:
        return ["Events were reported after a gamma-distributed reporting delay."]


def _delayed(events: Array, shares: Array, before: Array | None) -> Array:
    """Return the daily events convolved with the delay distribution `shares`.

    `before` scales the events extrapolated to before the first day. None means there were none.
    """
    days, longest = len(events), len(shares) - 1
    earlier = jnp.zeros((longest, *events.shape[1:]))
    if before is not None:
        # Before the first day, the epidemic is taken to have grown as it does in the first week.
        totals, week = events.sum(axis=(1, 2)) + LEAST_EXPECTED, min(7, days - 1)
        growth = jnp.log(totals[week] / totals[0]) / week
        growth = _FASTEST_EARLIER_GROWTH * jnp.tanh(growth / _FASTEST_EARLIER_GROWTH)
        earlier = before * jnp.exp(growth * np.arange(-longest, 0))[:, None, None] * events[0]
    history = jnp.concatenate([earlier, events])

    @jax.checkpoint
    def add_lag(total: Array, lag: Array) -> tuple[Array, None]:
        return total + shares[lag] * jax.lax.dynamic_slice_in_dim(
            history, longest - lag, days
        ), None

    return jax.lax.scan(add_lag, jnp.zeros_like(events), np.arange(longest + 1))[0]
