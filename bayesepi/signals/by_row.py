"""What signals share whose reports are a list, with a NumPyro distribution for each row."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from bayesepi.core.types import Floats, Values
from bayesepi.data.data import LEAD_IN_DAYS, daily_mean
from bayesepi.data.rows import Rows
from bayesepi.model.future import Future
from bayesepi.model.joint import numpyro_tracing
from bayesepi.model.part import Context, bound
from bayesepi.model.protocols import Evaluation, Latent, Signal
from bayesepi.model.user_code import elementwise

_DRAWS_FOR_A_MEDIAN = 101


class RowSignal(Signal):
    """A subclass gives the `distribution` of the rows, their `daily_mean` and `first_levels`."""

    rows: Rows = bound("static")
    """The reports, and in a projection those that are missing or still to come."""
    paddable: ClassVar[bool] = False

    def bind(self, context: Context) -> Self:
        stream = context.data.streams[context.place]
        return self.laid_out(context, stream)._with(rows=Rows.of(stream, context.calendar))

    def distribution(self, values: Values, latent: Latent) -> dist.Distribution:
        raise NotImplementedError

    def observe(self, values: Values, latent: Latent, *, observed: bool) -> None:
        distribution = self.distribution(values, latent)
        numpyro.sample(self.name, distribution, obs=self._values() if observed else None)

    def evaluate(self, values: Values, latent: Latent) -> Evaluation:
        distribution, key = self.distribution(values, latent), values.get(self.key_name)
        mean = centre_of(distribution)
        with numpyro_tracing():
            log_likelihood = distribution.log_prob(self._values())
            drawn = None if key is None else distribution.sample(jax.random.fold_in(key, 1))
        log_likelihood = jnp.where(self.reported, self._on_grid(log_likelihood), 0.0)
        expected = self._on_grid(self._as_reported(mean))
        if drawn is None:
            return Evaluation(expected, log_likelihood)
        variance = _moment(distribution, "variance", (drawn - mean) ** 2)
        excess = self._on_grid(jnp.maximum(variance - mean, 0.0))
        return Evaluation(expected, log_likelihood, excess, self._on_grid(self._as_reported(drawn)))

    def innovations(self, values: Values, future: Future) -> dict[str, Any]:
        keys = future.rng.integers(2**32, size=(future.draws, 2), dtype=np.uint32)
        return {self.key_name: keys} | super().innovations(values, future)

    def _values(self) -> Any:
        """Return each row's report, as a value of the `distribution`."""
        return self.observed[self.rows.cells]

    def _as_reported(self, by_row: Array) -> Array:
        """Return values of the `distribution` in the reports' unit, undoing `_values`."""
        return by_row

    def _on_grid(self, by_row: Array) -> Array:
        return jnp.zeros(self.observed.shape).at[self.rows.cells].set(by_row)


def first_means(values: Floats) -> Floats:
    """Return the mean of each (age, region)'s first week of reports, or else of the others'."""
    days = np.cumsum(np.cumsum(~np.isnan(values), axis=0) > 0, axis=0)
    means = daily_mean(np.where(days <= LEAD_IN_DAYS, values, np.nan))
    return np.where(np.isnan(means), np.nanmean(means), means)


def centre_of(distribution: dist.Distribution) -> Array:
    """Return the mean. In its place, return the location or else the median of some draws."""
    if (location := getattr(elementwise(distribution), "loc", None)) is not None:
        return _moment(distribution, "mean", jnp.broadcast_to(location, distribution.shape()))
    try:
        return distribution.mean
    except NotImplementedError:
        return jnp.median(distribution.sample(jax.random.key(0), (_DRAWS_FOR_A_MEDIAN,)), axis=0)


def _moment(distribution: dist.Distribution, name: str, otherwise: Array) -> Array:
    """Return the mean or the variance where it is finite, and `otherwise` elsewhere."""
    try:
        exact = getattr(distribution, name)
    except NotImplementedError:
        return otherwise
    return jnp.where(jnp.isfinite(exact), exact, otherwise)
