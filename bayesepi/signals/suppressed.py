"""The likelihood of suppressed counts, such as "<5", of which only an interval is known."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from bayesepi.data.stream import Stream
from bayesepi.signals.likelihoods import CountDistribution, ObservationDistribution

_MOST_POINTS = 32


class Suppressed(NamedTuple):
    """A stream's suppressed (interval-censored) reports, as a list padded with unused entries."""

    cells: Any
    """Each report's position in the flattened (day, age, region) array."""
    counts: Any
    """The counts at which each report's interval is evaluated, as (point, report)."""
    log_weights: Any
    """The logarithm of how many counts each point stands for, as (point, report)."""
    used: Any

    @classmethod
    def of(cls, low: Stream, high: Stream) -> Self:
        """List the intervals, padded to a power of two so that compiled code is reused."""
        cells = np.flatnonzero(low.reported)
        used = np.arange(1 << (len(cells) - 1).bit_length()) < len(cells)
        cells = np.pad(cells, (0, len(used) - len(cells)), mode="edge")
        least, most = (np.round(end.values.ravel()[cells]) for end in (low, high))
        widths = most - least + 1
        points = np.arange(min(widths.max(), _MOST_POINTS))[:, None]
        # A wider interval is summed by the midpoint rule.
        stride = np.maximum(widths / len(points), 1)
        counts = np.minimum(least - 0.5 + (points + 0.5) * stride, most)
        return cls(cells, counts, np.where(points < widths, np.log(stride), -np.inf), used)

    def log_probabilities(self, distribution: ObservationDistribution) -> Array:
        """Return log(F(high) - F(low - 1)) for each report, as a sum over the counts between."""
        own = jax.tree.map(
            lambda leaf: jnp.ravel(leaf)[self.cells] if jnp.ndim(leaf) else leaf, distribution
        )
        terms = CountDistribution(own).log_prob(self.counts) + self.log_weights
        return jnp.where(self.used, logsumexp(terms, axis=0), 0.0)
