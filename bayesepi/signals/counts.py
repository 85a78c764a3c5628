"""The observation model of one stream: from an epidemic to the distribution of its reports."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.types import Floats, Values
from bayesepi.data.data import Data
from bayesepi.data.measures import MEASURES, MeasureName, ObservationType
from bayesepi.data.stream import Stream
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.solving.simulation import Trajectory
from bayesepi.prefit.truncation.of_stream import truncation_on
from bayesepi.prefit.truncation.shares import FACTORS, Truncation
from bayesepi.presets.editions import Edition
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.settings import Observation
from bayesepi.signals.likelihoods import (
    LIKELIHOODS,
    CountFrequencies,
    ObservationDistribution,
)
from bayesepi.signals.negative_counts import without_negatives
from bayesepi.signals.suppressed import Suppressed

LEAST_EXPECTED = 1e-6
_DELAY_SDS = 5
_DELAY_POINTS_A_DAY = 8
_FASTEST_EARLIER_GROWTH = 0.3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CountSignal:
    """A stream's counts and its observation model. Arrays are (day, age, region) or (day,).

    A report is stored on the last of the days that it covers, and `spans` holds their number.
    """

    name: str = field(metadata={"static": True})
    prefix: str = field(metadata={"static": True})
    """The prefix of its parameters' names; empty for the main stream."""
    kind: MeasureName = field(metadata={"static": True})
    likelihood: str = field(metadata={"static": True})
    counted: tuple[str, ...] = field(metadata={"static": True})
    """The labels of the flows that it counts or, for a prevalence, the compartments."""
    longest_delay: int = field(metadata={"static": True})
    edition: Edition = field(metadata={"static": True})
    counts: Any
    """The counts, with zero for no report, which keeps gradients finite under the mask."""
    reported: Any
    spans: Any
    continues: Any
    """Whether a day belongs to the same report as the day before."""
    weekdays: Any
    holidays: Any
    public_holidays: Any
    """Indicators of a public holiday and of the day after one, as (day, region, 2)."""
    completeness: Any
    truncation: Truncation | None
    """The right truncation estimated from releases; None without them or with a `completeness`."""
    changes: Any = None
    """Indicators, (day, region, change), that are 1 from each stated change in reporting on."""
    suppressed: Suppressed | None = None
    """The reports of which only an interval is known. They do not count as `reported`."""
    tally: CountFrequencies | None = None
    """The table of distinct reports, set in a padded model to spare most of the logarithms."""

    @classmethod
    def of(
        cls,
        name: str,
        stream: Stream,
        options: Observation,
        *,
        main: bool,
        model: CompartmentModel,
        calendar: pd.DatetimeIndex,
        holidays: Any,
        changes: Iterable[tuple[int, Any]],
        edition: Edition,
    ) -> Self:
        """Lay a stream out on the `calendar`. Days beyond the stream's own have no reports.

        `holidays` are None, or (day, region) from the day before the calendar. Each of the
        `changes` in reporting is its first day, and whether it concerns each region.
        """
        truncation = None if options.completeness else truncation_on(stream.releases, calendar)
        if holidays is not None:
            holidays = np.stack([holidays[1:], holidays[:-1] & ~holidays[1:]], axis=-1) * 1.0
        stream = without_negatives(stream, options.negatives)
        days = len(stream.values)
        if len(options.completeness) > days:
            raise InputError(f"The completeness of {name} lists more days than the data have.")
        future = ((0, len(calendar) - days), (0, 0), (0, 0))
        continues, every = np.zeros_like(stream.reported), stream.with_midpoints()
        for lag in range(min(int(every.spans.max()), days) - 1):
            continues[: days - lag] |= every.reported[lag:] & (every.spans[lag:] > lag + 1)
        steps = [(np.arange(len(calendar))[:, None] >= day) & regions for day, regions in changes]
        completeness = np.ones(len(calendar))
        completeness[days - len(options.completeness) : days] = options.completeness
        delay = options.delay
        return cls(
            name=name,
            prefix="" if main else f"{name}_",
            kind=stream.kind,
            likelihood=options.likelihood,
            counted=_counted(name, stream, options.of, model),
            longest_delay=math.ceil(delay.mean + _DELAY_SDS * delay.sd) if delay else 0,
            edition=edition,
            counts=np.pad(np.round(np.nan_to_num(stream.values)), future),
            reported=np.pad(stream.reported, future),
            spans=np.pad(every.spans.astype(float), future, constant_values=1),
            continues=np.pad(continues, future),
            weekdays=np.eye(7)[calendar.day_of_week],
            holidays=calendar.isin(pd.to_datetime(list(options.holidays))).astype(float),
            public_holidays=holidays,
            completeness=completeness,
            truncation=truncation,
            changes=np.stack(steps, axis=-1).astype(float) if steps else None,
            suppressed=stream.bounds and Suppressed.of(*stream.bounds),
        )

    @property
    def measure(self) -> ObservationType:
        return MEASURES[self.kind]

    @property
    def family(self) -> type[ObservationDistribution]:
        return LIKELIHOODS[self.likelihood]

    def value(self, values: Values, name: str, default: Any = None) -> Any:
        """Return the value of this stream's own parameter of that name."""
        return values.get(self.prefix + name, default)

    def ascertainment(self, values: Values) -> Array:
        """Return the first day's share of events ever reported. It broadcasts to (age, region)."""
        share = self.value(values, "ascertainment")
        return share if jnp.ndim(share) == 2 else jnp.reshape(share, (-1, 1))

    def daily_ascertainment(self, values: Values) -> Array:
        """Return the ascertainment after reporting changes. It broadcasts to (day, age, region)."""
        if self.changes is None:
            return self.ascertainment(values)
        logs = self.changes @ self.value(values, "reporting_change")
        return self.ascertainment(values) * jnp.exp(logs)[:, None, :]

    @property
    def informative(self) -> Any:
        """Whether each cell has a report, be it exact or suppressed."""
        if self.suppressed is None:
            return self.reported
        return self.reported | self.suppressed.mask(self.counts.shape)

    def with_midpoints(self) -> Floats:
        """Return the counts, with a suppressed one at its midpoint and NaN for no report."""
        counts = np.where(self.reported, self.counts, np.nan)
        if (hidden := self.suppressed) is not None:
            counts.flat[hidden.cells] = (hidden.counts[0] + hidden.counts[-1]) / 2
        return counts

    def daily_mean(self, values: Values, trajectory: Trajectory, *, ongoing: bool) -> Array:
        """Return the expected count for each day, once reporting is complete.

        `ongoing` says that the epidemic began before the first day, so that delayed reports of
        earlier events still arrive.
        """
        if self.measure.counts_flow:
            parts = [trajectory.flows[label] for label in self.counted]
        else:
            parts = [trajectory.states[name][1:] for name in self.counted]
        events = sum(parts[1:], parts[0])
        if self.longest_delay:
            shares = delay_shares(
                self.value(values, "delay_mean"), self.value(values, "delay_sd"), self.longest_delay
            )
            before = jnp.exp(self.value(values, "earlier", 0.0)) if ongoing else None
            events = _delayed(events, shares, before)
        return self.reported_of(values, events)

    def reported_of(self, values: Values, events: Array) -> Array:
        """Return the expected reports of daily events, by ascertainment and calendar effects."""
        return events * self.daily_ascertainment(values) * self.calendar_effect(values)

    def truncated_share(self, values: Values) -> Array | None:
        """Return the share of each report that has arrived; None if there is no `truncation`."""
        if self.truncation is None:
            return None
        own = self.value(values, "regional_truncation").reshape(FACTORS, -1)
        changes = self.truncation.changes(self.value(values, "truncation"), own)
        return changes.share.reshape(self.counts.shape)

    def scatter(self, values: Values, daily_mean: Array) -> ObservationDistribution:
        """Return the distribution of each report, given the complete daily expected counts."""

        def add_day(so_far: Array, day: tuple[Array, Array]) -> tuple[Array, Array]:
            total = day[0] + jnp.where(day[1], so_far, 0.0)
            return total, total

        def over_spans(daily: Array) -> Array:
            return jax.lax.scan(add_day, jnp.zeros_like(daily[0]), (daily, self.continues))[1]

        arrived = daily_mean * self.completeness[:, None, None]
        mean = jax.lax.cond(self.continues.any(), over_spans, lambda daily: daily, arrived)
        if (share := self.truncated_share(values)) is not None:
            mean *= share
        # A negative expectation is a failed solve: NaN makes the sampler reject it.
        mean = jnp.where(mean < -0.5, jnp.nan, jnp.maximum(mean, 0.0) + LEAST_EXPECTED)
        return self.scatter_around(values, mean, self.spans)

    def scatter_around(self, values: Values, mean: Any, spans: Any) -> ObservationDistribution:
        """Return the stream's observation distribution with this mean, for these spans in days."""
        noise = {name: self.value(values, name) for name in self.family.parameters}
        return self.family(mean, spans, noise)

    def calendar_effect(self, values: Values) -> Array:
        """Return the weekday and holiday factor on reports. It broadcasts to (day, age, region)."""
        by_weekday = jnp.zeros((7, 1))
        if (shared := self.value(values, "weekday")) is not None:
            by_weekday += shared[:, None]
        if (regional := self.value(values, "regional_weekday")) is not None:
            by_weekday += regional - regional.mean(axis=0)
        factors = jnp.exp(by_weekday)
        if self.edition.factors_average_one:
            # A weekday moves reports within the week, and neither makes nor loses any.
            factors /= factors.mean(axis=0)
        holiday = jnp.exp(self.holidays * self.value(values, "holiday", 0.0))
        effect = self.weekdays @ factors * holiday[:, None]
        if self.public_holidays is not None:
            logs = [self.value(values, name) for name in ("public_holiday", "after_holiday")]
            effect *= jnp.exp((self.public_holidays * jnp.stack(logs)).sum(axis=-1))
        return effect[:, None, :]

    def on_ordinary_days(self) -> Self:
        """Return a copy without the effects of weekdays and holidays."""
        average = jnp.full_like(self.weekdays, 1 / 7)
        return replace(self, weekdays=average, holidays=0 * self.holidays, public_holidays=None)

    @property
    def truncated(self) -> bool:
        """Whether the last reports are known to be incomplete."""
        return self.truncation is not None or bool((self.completeness != 1).any())

    def share_so_far(self) -> Floats:
        """Return the estimated share of each report that has arrived, as (day, age, region)."""
        if self.truncation is None:
            return np.broadcast_to(self.completeness[:, None, None], self.counts.shape)
        return self.truncation.median.share.reshape(self.counts.shape)


def stream_options(study: Study, data: Data) -> dict[str, Observation]:
    """Return each stream's options. The main one's may be under `observation` or `streams`."""
    for name in study.streams:
        if name not in data.streams:
            raise unknown("stream", name, data.streams)
    main = next(iter(data.streams))
    if main in study.streams and study.observation != Observation():
        raise InputError(f"Describe {main!r} under `observation` or under `streams`, not both.")
    return dict.fromkeys(data.streams, Observation()) | {main: study.observation} | study.streams


def delay_shares(mean: Any, sd: Any, longest: int) -> Array:
    """Return a gamma delay's probabilities of 0, 1, ... `longest` calendar days.

    The event's time of day is taken to be uniform, so each delay is split between two whole days.
    """
    times = (np.arange(longest * _DELAY_POINTS_A_DAY) + 0.5) / _DELAY_POINTS_A_DAY
    shape, rate = (mean / sd) ** 2, mean / sd**2
    weights = jax.nn.softmax((shape - 1) * np.log(times) - rate * times)
    return np.maximum(1 - np.abs(np.arange(longest + 1)[:, None] - times), 0) @ weights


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


def _counted(name: str, stream: Stream, of: str | None, model: CompartmentModel) -> tuple[str, ...]:
    if not stream.measure.counts_flow:
        what, known, default = "compartment", model.compartments, model.infectious
    else:
        what, known = "flow", list(dict.fromkeys(flow.label for flow in model.flows))
        default = tuple(dict.fromkeys(flow.label for flow in model.infections))
    counted = tuple(of.replace(" ", "").split("+")) if of else default
    for part in counted:
        if part not in known:
            raise unknown(what, part, known, f"The stream {name!r} holds {stream.kind}. ")
    return counted
