"""The periods in which the filter of a branching process takes its reports.

The filter runs on the dates of the reports. An infection is dated `lag` days before its report.
"""

from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.types import Values
from bayesepi.dynamics.solving.filter_state import Report
from bayesepi.dynamics.solving.filtering import Surveillance, from_closing
from bayesepi.model.protocols import LEVELS, Signal


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FilterPeriods:
    stride: int = field(metadata={"static": True})
    """The number of days in a period. Every report covers a whole number of periods."""
    lead: int = field(metadata={"static": True})
    """The number of days of the first period that lie before the data."""
    longest_span: int = field(metadata={"static": True})
    lag: int = field(metadata={"static": True})
    fitted_days: int = field(metadata={"static": True})
    opening: Any
    """A (day, age, region) mask of the reports that cover day one, if the past is unknown."""

    @classmethod
    def of(cls, signal: Signal, lag: int, fitted: int, *, placed: bool, known_past: bool) -> Self:
        """Choose the periods. `placed` says that the user gave the infected at the start."""
        ends, spans = np.nonzero(signal.informative)[0] + 1, signal.spans[signal.informative]
        stride = int(
            np.gcd.reduce(np.append(ends if placed else ends - ends[0], spans.astype(int)))
        )
        opening = signal.reported & (signal.spans > np.arange(len(signal.spans))[:, None, None])
        opening &= not (placed or known_past)
        return cls(stride, int(-ends[0] % stride), int(spans.max()), lag, fitted, opening)

    @property
    def ends(self) -> slice:
        """The last day of each period, as no other day has a report."""
        return slice(self.stride - 1 - self.lead, None, self.stride)

    def period_of(self, day: int) -> int:
        return (self.lead + day) // self.stride

    def count(self, days: int) -> int:
        """Return how many periods it takes until all infections of these days are reported."""
        return self.period_of(days + self.lag - 1) + 1

    def by_period(self, by_day: Any, beyond: Any = None) -> Array:
        """Reshape days to (period, day, ...), padding with `beyond` or else the nearest value."""
        after = self.count(len(by_day)) * self.stride - self.lead - len(by_day)
        widths = [(self.lead, after), *[(0, 0)] * (by_day.ndim - 1)]
        fill = {"mode": "edge"} if beyond is None else {"constant_values": beyond}
        return jnp.pad(by_day, widths, **fill).reshape(-1, self.stride, *by_day.shape[1:])

    def by_day(self, by_period: Array, days: int) -> Array:
        """Return a daily array with each period's value on its last day, and zero on the others."""
        spread = jnp.pad(by_period[:, None], ((0, 0), (self.stride - 1, 0), (0, 0), (0, 0)))
        return spread.reshape(-1, *by_period.shape[1:])[self.lead : self.lead + days]

    def surveillance(self, values: Values, counts: Any, events: Array, noise: Any) -> Surveillance:
        """Return the reports of a `signals.Counts`, as the filter takes them.

        `events` is its number of events per infection, and `noise` the squared coefficient of
        variation of a day's reporting. Any `LEVELS` among the values are for the last periods.
        """
        held = events * counts.daily_share(values) * counts.late.completeness[:, None, None]
        if (arrived := counts.late.estimated_share(values)) is not None:
            held *= from_closing(arrived, _closes(jnp.asarray(counts.continues)))
        calendar, days = counts.calendar(values), len(counts.observed)
        # A day on which reporting is unusual says less about its infections.
        usual = self.by_period(calendar).mean(axis=1)
        share = jnp.minimum(self.by_period(held).mean(axis=1), 1) * 2 * usual / (1 + usual**2)
        # After the fitted days, every period has a report that can be drawn.
        ahead = np.arange(days)[:, None, None] >= self.fitted_days
        due = self.by_period(counts.reported | ahead)[:, -1]
        spans = self.by_period(jnp.where(counts.reported, counts.spans, self.stride))[:, -1]
        if (levels := values.get(LEVELS)) is not None:
            earlier = ((self.count(days) - len(levels), 0), (0, 0), (0, 0))
            levels = jnp.pad(levels, earlier, constant_values=jnp.nan)
        return Surveillance(
            self.longest_span,
            exposure=self.by_period(held * calendar),
            closes=_closes(self.by_period(counts.continues, False)[:, 0]),
            reports=Report(self.by_period(counts.observed, 0)[:, -1], share * due, noise / spans),
            given=self.by_period(counts.reported, False)[:, -1],
            opening=self.by_period(self.opening, False)[:, -1],
            levels=levels,
        )


def _closes(continues: Array) -> Array:
    """Return whether each entry is the last of its report, given which continue the one before."""
    return ~jnp.concatenate([continues[1:], jnp.zeros_like(continues[:1])])
