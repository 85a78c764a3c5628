"""Shares and rates: the share of visits or tests that are of the disease, and cases per person."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, replace
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from bayesepi.core.errors import listing
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import Floats, Share, Values, Weekday
from bayesepi.core.verdict import Check
from bayesepi.data.stream import Stream
from bayesepi.model.part import Context, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Latent
from bayesepi.signals.calendar_effects import CalendarEffects
from bayesepi.signals.false_zeros import false_zeros
from bayesepi.signals.indicator import Indicator
from bayesepi.signals.late_reports import LateReports
from bayesepi.signals.survey import sample_sizes

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel

_USUAL_NOISE, _NOISE_DOUBT = 0.07, 0.7
_MOST_SHARE = 1 - 1e-6


class _Periodic(Indicator):
    """An indicator that is published by day, week or month, and may be revised."""

    _: KW_ONLY
    overdispersion: PriorOrValue = setting(default=None)
    weekday: Weekday = setting(default="auto")
    holidays: tuple[dt.date, ...] = setting(default=())
    completeness: tuple[Share, ...] = setting(default=())

    calendar: CalendarEffects = bound()
    late: LateReports = bound()
    per: Any = bound()
    offset: Any = bound()
    """Half of the smallest value, if there are zeros. It is added to reports and their means."""
    exposure: Any = bound()
    """Each row's person-days, relative to those of the median row."""
    tested: Any = bound()
    """Each row's denominator, if they are known."""
    unreported: tuple[str, ...] = bound("host")
    """The regions in which zeros were taken for missing reports."""

    def bind(self, context: Context) -> Self:
        data, stream = context.data, context.data.streams[context.place]
        absent = false_zeros(stream)
        stream = replace(stream, values=np.where(absent, np.nan, stream.values))
        part = self.bound_to(context, stream)
        prefix, rows, known = part.prefix, part.rows, stream.values[stream.reported]
        weekday = self.weekday
        if weekday == "auto":
            weekday = "shared" if part.is_daily else "none"
        exposure = part.people[rows.age, rows.region] * rows.span
        noise = Prior.of("LogNormal", math.log(_USUAL_NOISE), _NOISE_DOUBT)
        declared = [
            Parameter(
                f"{prefix}overdispersion",
                f"Coefficient of variation of {part.name}, beyond the chance in its sample",
                chosen(self.overdispersion, noise),
                acts_as="dispersion",
                if_weak=None,
            )
        ]
        tested = (
            None if stream.tested is None else sample_sizes(stream, context.calendar)[rows.cells]
        )
        if tested is None:
            chance = f"Coefficient of variation by chance alone, in a typical report of {part.name}"
            declared.append(Parameter(f"{prefix}sampling_noise", chance, noise, if_weak=None))
        return part._with(
            weekday=weekday,
            calendar=CalendarEffects(prefix, weekday, True, self.holidays).bind(context),
            late=LateReports(prefix, self.completeness).bind(context),
            per=np.float64(stream.per),
            offset=known[known > 0].min() / 2 * self._reaches_a_bound(known, stream),
            exposure=exposure / np.median(exposure[: len(known)]),
            tested=tested,
            unreported=tuple(np.array(data.names)[absent.any(axis=(0, 1))]),
            declared=(*part.declared, *declared),
        )

    def completed(
        self, stream: Stream, values: Values, mean: Floats, first: int, rng: np.random.Generator
    ) -> Floats:
        days = slice(first, len(stream.values))
        final = self.observed[days] / self.late.changes(days, len(mean), rng).share
        if self.measure.over_days == "mean":
            final = np.minimum(final, self.per) * self.spans[days]
        covered = self.continues[days] | self.reported[days]
        covered[:-1] |= self.continues[days][1:]
        return np.where(covered, final, mean[:, : len(covered)])

    def share_so_far(self) -> Floats:
        return self.late.typical_share()

    def between(self, first: dt.date, last: dt.date) -> Self:
        return self.replace(completeness=())  # It describes the newest reports.

    def checks(self, model: "JointModel", posterior: Any) -> Iterator[Check]:
        yield from super().checks(model, posterior)
        if self.unreported:
            message = (
                f"{self.name} is zero in {listing(self.unreported)} where values far above its "
                "rounding were to be expected. Those zeros are taken as not reported. To fit them, "
                "use --trust-reports."
            )
            yield Check("Reporting", "warn", message, subject=self.name)

    @property
    def truncated(self) -> bool:
        return self.estimates_truncation or bool((self.late.completeness != 1).any())

    @property
    def estimates_truncation(self) -> bool:
        return self.late.truncation is not None

    def _reaches_a_bound(self, known: Floats, stream: Stream) -> bool:
        return stream.tested is None and bool((known == 0).any())

    def _by_row(self, values: Values, latent: Latent) -> Array:
        """Return the sum over each row's days of the `daily_mean`, as reported so far."""
        daily = self.daily_mean(values, latent) * self.late.completeness[:, None, None]
        share = self.late.estimated_share(values)
        return self.rows.total(daily) * (1.0 if share is None else share[self.rows.cells])

    def _variance(self, values: Values, relative: Array) -> Array:
        """Return the squared coefficient of variation, at this multiple of the usual level."""
        by_chance = values[f"{self.prefix}sampling_noise"] ** 2 / (relative * self.exposure)
        return values[f"{self.prefix}overdispersion"] ** 2 + by_chance


class _BetaBinomial(dist.BetaBinomial):
    """NumPyro's, with JAX's binomial sampler, which gives NaN for a failed solve."""

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.split(key)
        share = dist.Beta(self.concentration1, self.concentration0).sample(first, sample_shape)
        return jax.random.binomial(second, self.total_count, share)


class Proportion(_Periodic):
    """A share of visits or tests, such as test positivity, read with ``kind="proportion"``.

    Its odds are a factor times the delayed infections per person, as against a steady background of
    other causes. With a denominator, the positives are beta-binomial. Without, the share is beta,
    and its logit has about the variance overdispersion² + sampling_noise² / m, where m is the
    report's expected size (level, people and days) relative to a typical one.

    Args:
        delay: The wait from infection to the visit or test, as for `Counts`.
        drift: How the factor changes, as for `Counts`.
        overdispersion: A number or a prior; by default LogNormal(log(0.07), 0.7).
        weekday: Day-of-week effects on the odds. By default, daily shares have "shared" ones.
        holidays: Days on which the odds are off by an unknown factor.
        completeness: The ratio of each of the last days' shares to its final value, oldest first.
    """

    def levels_of(self, stream: Stream) -> Floats:
        share = np.minimum(stream.daily_rates() / stream.per, 0.99)
        return share / (1 - share)

    def daily_mean(self, values: Values, latent: Latent, *, ordinary: bool = False) -> Array:
        odds = self.level(values, latent) * self.calendar(values, ordinary=ordinary)
        return self.per * odds / (1 + odds)

    def distribution(self, values: Values, latent: Latent) -> dist.Distribution:
        mean = jnp.minimum(self._by_row(values, latent) / self.rows.span, _MOST_SHARE * self.per)
        share = self._shifted(mean)
        variance = values[f"{self.prefix}overdispersion"] ** 2
        if self.tested is None:
            variance = self._variance(values, share * (1 - share) / self.usual)
        shapes = 1 / (variance * (1 - share)), 1 / (variance * share)
        return dist.Beta(*shapes) if self.tested is None else _BetaBinomial(*shapes, self.tested)

    def describe(self) -> list[str]:
        family = "beta" if self.tested is None else "beta-binomial"
        return [*super().describe(), f"That was the odds of the share, which was {family}."]

    def _reaches_a_bound(self, known: Floats, stream: Stream) -> bool:
        return stream.tested is None and bool(np.isin(known, (0, stream.per)).any())

    def _shifted(self, share: Any) -> Any:
        return (share + self.offset) / (self.per + 2 * self.offset)

    def _values(self) -> Any:
        share = self._shifted(
            jnp.where(self.reported, self.observed, self.per / 2)[self.rows.cells]
        )
        return share if self.tested is None else share * self.tested

    def _as_reported(self, by_row: Array) -> Array:
        share = by_row if self.tested is None else by_row / self.tested
        return jnp.clip(share * (self.per + 2 * self.offset) - self.offset, 0, self.per)


class Rate(_Periodic):
    """New cases or consultations for so many people, read with ``kind="rate"``.

    Its mean is a factor times the delayed infections per person, summed over its days. It is gamma,
    with the squared coefficient of variation that a `Proportion` has without a denominator. So it
    suits sentinel practices too, where the people behind a rate are not the region's.

    Args:
        delay: The wait from infection to the report, as for `Counts`.
        drift: How the factor changes, as for `Counts`.
        overdispersion: A number or a prior; by default LogNormal(log(0.07), 0.7).
        weekday: Day-of-week effects. By default, daily rates have "shared" ones.
        holidays: Days on which the rate is off by an unknown factor.
        completeness: The share reported so far for each of the last days, oldest first.
    """

    def daily_mean(self, values: Values, latent: Latent, *, ordinary: bool = False) -> Array:
        return self.level(values, latent) * self.calendar(values, ordinary=ordinary)

    def distribution(self, values: Values, latent: Latent) -> dist.Distribution:
        mean = self._by_row(values, latent) + self.offset
        shape = 1 / self._variance(values, mean / self.rows.span / self.usual)
        return dist.Gamma(shape, shape / mean)

    def describe(self) -> list[str]:
        return [*super().describe(), "That was the mean of the rate, which was gamma."]

    def _values(self) -> Any:
        return jnp.where(self.reported, self.observed, self.usual)[self.rows.cells] + self.offset

    def _as_reported(self, by_row: Array) -> Array:
        return jnp.maximum(by_row - self.offset, 0)
