"""Reporting delays: daily events convolved with the distribution of the wait for their report."""

import math
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import toeplitz

from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.types import Values
from bayesepi.dynamics.compartmental.daily_gamma import delay_shares
from bayesepi.model.part import Context, Part, bound, setting
from bayesepi.signals.given_delay import Delay

_DELAY_SDS = 5
_DAYS_PER_LAG = 4
LEAST_EXPECTED = 1e-6
_FASTEST_EARLIER_GROWTH = 0.3


class ReportingDelay(Part):
    """A tabulated delay, or a gamma one whose mean and sd are fixed unless given priors."""

    prefix: str
    infers_earlier: bool
    """Whether the outbreak, or its surveillance, may have begun with the data."""
    given: Delay = setting()
    longest: int = bound("static")
    table: Any = bound()
    matrix: Any = bound()
    """For a long table, the convolution as a (day, day) matrix, which is faster than a loop."""

    def bind(self, context: Context) -> Self:
        longest = math.ceil(self.given.mean + _DELAY_SDS * self.given.sd)
        delay, prefix = f"reporting delay of {context.place}, in days", self.prefix
        mean, sd, table, matrix = f"{prefix}delay_mean", f"{prefix}delay_sd", None, None
        declared = [
            Parameter(mean, f"Mean {delay}", self.given.mean, context.dims(mean), high=longest),
            Parameter(sd, f"Standard deviation of the {delay}", self.given.sd, context.dims(sd)),
        ]
        if (shares := self.given.probabilities) is not None:
            declared, table, longest = [], np.array(shares) / sum(shares), len(shares) - 1
            if (days := context.calendar.days) <= _DAYS_PER_LAG * longest:
                matrix = toeplitz(np.pad(table, (0, days))[:days], np.zeros(days))
        if self.infers_earlier:
            meaning = "Events before the first day, against an epidemic under way, as a logarithm"
            declared.append(effect(f"{prefix}earlier", meaning, {}, 1.5))
        return self._with(longest=longest, table=table, matrix=matrix, declared=tuple(declared))

    def __call__(self, values: Values, events: Array, *, under_way: bool) -> Array:
        """Return daily events by the day of their report, with earlier ones if `under_way`."""
        earlier = values[f"{self.prefix}earlier"] if self.infers_earlier else 0.0
        if self.matrix is not None and not under_way:
            return jnp.tensordot(self.matrix, events, 1)
        return _delayed(events, self.shares(values), jnp.exp(earlier) if under_way else None)

    def shares(self, values: Values) -> Array:
        """Return the probabilities of 0, 1, 2, ... days, and then any axes of age and region."""
        if self.table is not None:
            return jnp.asarray(self.table)
        mean, sd = (self.by_cell(values, self.prefix + name) for name in ("delay_mean", "delay_sd"))
        if not self.varying:
            return delay_shares(mean, sd, self.longest)
        each = jnp.vectorize(partial(delay_shares, longest=self.longest), signature="(),()->(n)")
        return jnp.moveaxis(each(mean, sd), -1, 0)

    def describe(self) -> list[str]:
        if self.table is None:
            return ["Events were reported after a gamma-distributed reporting delay."]
        return [f"The delay to a report was tabulated: {self.given.mean:.1f} days on average."]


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
