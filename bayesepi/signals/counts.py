"""The observation model of counts: from an epidemic to the distribution of a stream's reports."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from markupsafe import Markup

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import (
    WEEK,
    Drifting,
    Floats,
    Likelihood,
    Negatives,
    Share,
    Values,
    Weekday,
)
from bayesepi.data.data import LEAD_IN_DAYS, Data, daily_mean
from bayesepi.data.stream import Stream
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.model.part import Context, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Evaluation, Latent, Process, Signal
from bayesepi.signals.calendar_effects import CalendarEffects, ReportingChanges
from bayesepi.signals.delays import LEAST_EXPECTED, ReportingDelay
from bayesepi.signals.drift import Drift, has_survey
from bayesepi.signals.given_delay import Delay
from bayesepi.signals.late_reports import LateReports
from bayesepi.signals.likelihoods import (
    LIKELIHOODS,
    CountDistribution,
    CountFrequencies,
    ObservationDistribution,
    with_variance,
)
from bayesepi.signals.negative_counts import without_negatives
from bayesepi.signals.severity import Severities, Severity
from bayesepi.signals.suppressed import Suppressed
from bayesepi.signals.truncation.completion import complete_counts

_WEEKLY_NOISE, _WEEKLY_NOISE_DOUBT = 0.25, 0.5
# What the typical region must offer before it gets day-of-week effects of its own.
_REGIONAL_WEEKDAY_COUNT, _REGIONAL_WEEKDAY_DAYS = 30, 28


class Counts(Signal):
    """Counts of people, such as cases, admissions, deaths or occupied beds.

    A report's mean is the events that it covers, after a delay, times the ascertainment, the
    effects of its weekday and of holidays, and the share that has been reported so far. It allows
    for the data's releases, suppressed counts, public holidays and changes in reporting.

    Args:
        of: A flow such as "I->R", or for a prevalence a compartment; join several with +. By
            default new infections, or for a prevalence everyone infectious.
        delay: The wait for the report, in days: the ``(mean, sd)`` of a gamma distribution, or a
            mapping with `probabilities` from day 0.
        ascertainment: The share of events that is reported, as a number or a prior. By default it
            is 1 for the stream that sets the epidemic's size, and else LogNormal(log(0.1), 2).
            Beside a survey, that stream's is inferred too.
        drift: How the ascertainment changes: a process on its logarithm, or "none", "steady",
            "slow" or "fast". By default it does where another stream can show that.
        likelihood: "negative-binomial", "poisson", or "robust", which allows for outliers too.
        overdispersion: The coefficient of variation beyond Poisson noise, as a number or a prior.
        weekday: Day-of-week effects: "none", "shared" or "regional". By default, those that the
            data can support.
        holidays: Days on which reporting is off by an unknown factor.
        completeness: The share reported so far for each of the last days, oldest first.
        negatives: Whether to "pool" a negative count with the reports before it, "drop" it, or
            count it as "zero".
        severity: For some strains, how many times as likely their infections are to be counted
            here, as a number or a prior.
    """

    _: KW_ONLY
    of: str | None = None
    delay: Delay | None = setting(default=None)
    ascertainment: PriorOrValue = setting(default=None)
    drift: Process | Drifting = setting(default="auto")
    likelihood: Likelihood = "negative-binomial"
    overdispersion: PriorOrValue = setting(default=None)
    weekday: Weekday = setting(default="auto")
    holidays: tuple[dt.date, ...] = setting(default=())
    completeness: tuple[Share, ...] = setting(default=())
    negatives: Negatives = setting(default="pool")
    severity: Severities | None = setting(default=None)
    _preserves_total: bool = setting(default=True)
    _infers_earlier: bool = setting(default=True)

    counted: tuple[str, ...] = bound("static")
    """The labels of the flows that it counts or, for a prevalence, the compartments."""
    among: tuple[bool, ...] = bound("static")
    """Whether it counts each of the model's flows or, for a prevalence, infected compartments."""
    squared: bool = bound("static")
    """Whether the user set the overdispersion's square, `inverse_size`, in its place."""
    changes: ReportingChanges | None = bound()
    drifting: Drift = bound()
    by_strain: Severity | None = bound()
    wait: ReportingDelay | None = bound()
    calendar: CalendarEffects = bound()
    late: LateReports = bound()
    suppressed: Suppressed | None = bound()
    """The reports of which only an interval is known. They do not count as `reported`."""
    tally: CountFrequencies | None = bound()
    """The table of distinct reports, set in a padded model to spare most of the logarithms."""
    filtered: bool = bound("static")
    """Whether stochastic infections are conditioned on it."""
    takes_counts: ClassVar[bool] = True
    draws_in_jax: ClassVar[bool] = False

    def bind(self, context: Context) -> Self:
        data, infections = context.data, context.infections
        stream = data.streams[context.place]
        if stream.measure.signal != "Counts":
            raise InputError(
                f"The stream {context.place!r} is a {stream.kind}, and no count. Give it "
                f"signals.{stream.measure.signal}."
            )
        people = data.population @ stream.members
        for day, age, region in np.argwhere(stream.values > people)[:1]:
            raise InputError(
                f"{data.names[region]} has {stream.values[day, age, region]:.0f} {context.place} "
                f"on {data.dates[day]:%Y-%m-%d}, but only {people[age, region]:.0f} "
                "people. Check the population, and --kind."
            )
        part = self.laid_out(context, without_negatives(stream, self.negatives))
        prefix, observed = part.prefix, part.observed.round()
        sizing = part.name == infections.sizing_stream(data)
        part = part._with(
            observed=observed,
            suppressed=stream.bounds and Suppressed.of(*stream.bounds),
            filtered=sizing and infections.stochastic,
            squared=f"{prefix}inverse_size" in context.choices.given,
        )
        earlier = self._infers_earlier and data.lead_in is None and not part.filtered
        earlier &= infections.is_under_way(context) or f"{prefix}earlier" in context.choices.given
        weekday = part._supported_weekday(context) if self.weekday == "auto" else self.weekday
        calendar = CalendarEffects(prefix, weekday, self._preserves_total, self.holidays)
        padded = context.calendar.padded
        drifting = Drift(prefix, self.drift).bind(context)
        if part.filtered and drifting.process:
            raise InputError(f"Stochastic infections rest on {part.name}, so it cannot `drift`.")
        return part._with(
            **part._counting(infections.compartments),
            weekday=weekday,
            changes=ReportingChanges(prefix).bind(context),
            drifting=drifting,
            by_strain=Severity(prefix, self.severity).bind(context) if self.severity else None,
            wait=self.delay and ReportingDelay(prefix, earlier, self.delay).bind(context),
            calendar=calendar.bind(context),
            late=LateReports(prefix, self.completeness).bind(context),
            tally=CountFrequencies.of(observed, part.spans, part.reported) if padded else None,
            declared=(*part._noise(context), part._ascertainment(context, sizing, drifting)),
        )

    def parameters(self) -> Iterator[Parameter]:
        yield from self.declared
        for part in self._children():
            yield from part.parameters()

    def derived(self, values: Values) -> dict[str, Any]:
        if not self.squared:
            return {}
        return {f"{self.prefix}overdispersion": jnp.sqrt(values[f"{self.prefix}inverse_size"])}

    def observe(self, values: Values, latent: Latent, *, observed: bool) -> None:
        distribution = self.distribution(values, latent)
        reported, counts = self.reported, self.observed
        if observed and self.suppressed is not None:
            intervals = self.suppressed.log_probabilities(distribution)
            numpyro.factor(f"{self.name}/suppressed", intervals.sum())
        if self.filtered:
            prediction = latent.predictions[self.name]
            if not observed:
                numpyro.deterministic(self.name, prediction.drawn)
                return
            distribution, reported, counts = jax.tree.map(
                lambda leaf: leaf[prediction.ends] if jnp.ndim(leaf) else leaf,
                (distribution, reported, counts),
            )
        if observed and self.tally is not None:
            numpyro.factor(self.name, distribution.log_total(counts, reported, self.tally))
        else:
            given = counts if observed else None
            numpyro.sample(self.name, CountDistribution(distribution).mask(reported), obs=given)

    def evaluate(self, values: Values, latent: Latent) -> Evaluation:
        distribution = self.distribution(values, latent)
        found = Evaluation(
            distribution.mean, CountDistribution(distribution).log_prob(self.observed)
        )
        if not self.filtered:
            return found
        prediction = latent.predictions[self.name]
        return found._replace(
            excess=prediction.mean**2 * prediction.variance, drawn=prediction.drawn
        )

    def daily_mean(self, values: Values, latent: Latent, *, ordinary: bool = False) -> Array:
        if self.filtered:
            per_infection = self.events_per_infection(latent.inputs.steady)
            events = per_infection * latent.predictions[self.name].infections
        else:
            flow = self.measure.counts_flow
            first, *others = (
                latent.flows[n] if flow else latent.states[n][1:] for n in self.counted
            )
            events = sum(others, first)
            if self.by_strain is not None:
                events = events * self.by_strain(values, latent)
            if self.wait is not None:
                events = self.wait(values, events, under_way=latent.inputs.under_way)
        factor = self.calendar(values, ordinary=ordinary)
        return self.pooled(events * self.daily_share(values) * factor)

    def distribution(self, values: Values, latent: Latent) -> ObservationDistribution:
        """Return the distribution of each report. Under a filter, it is given the earlier ones."""
        if self.filtered:
            prediction, used = latent.predictions[self.name], self.reported
            if self.suppressed is not None:
                used = jnp.ravel(used).at[self.suppressed.cells].set(True).reshape(used.shape)
            mean, variance = (
                jnp.where(used, x, 1.0) for x in (prediction.mean, prediction.variance)
            )
            return with_variance(self.around(values, mean, self.spans), variance)

        def add_day(so_far: Array, day: tuple[Array, Array]) -> tuple[Array, Array]:
            total = day[0] + jnp.where(day[1], so_far, 0.0)
            return total, total

        def over_spans(daily: Array) -> Array:
            return jax.lax.scan(add_day, jnp.zeros_like(daily[0]), (daily, self.continues))[1]

        arrived = self.daily_mean(values, latent) * self.late.completeness[:, None, None]
        mean = jax.lax.cond(self.continues.any(), over_spans, lambda daily: daily, arrived)
        if (share := self.late.estimated_share(values)) is not None:
            mean *= share
        # A negative expectation is a failed solve: NaN makes the sampler reject it.
        mean = jnp.where(mean < -0.5, jnp.nan, jnp.maximum(mean, 0.0) + LEAST_EXPECTED)
        return self.around(values, mean, self.spans)

    def around(self, values: Values, mean: Any, spans: Any) -> ObservationDistribution:
        """Return the distribution with this mean, for reports that span so many days.

        `values` and `mean` may both have a first axis of draws.
        """
        noise = {}
        for name in (each.name for each in self.family.parameters):
            value = self.by_cell(values, self.prefix + name)
            if np.ndim(value) in (1, 3):  # Its first axis is the draws.
                days = (1,) * (np.ndim(mean) - value.ndim)
                value = value.reshape(len(value), *days, *value.shape[1:])
            noise[name] = value
        return self.family(mean, spans, noise)

    def replicate(self, values: Values, found: Evaluation, rng: np.random.Generator) -> Floats:
        if found.drawn is not None:
            return found.drawn
        distribution = self.around(values, found.expected, self.spans)
        if self.filtered:
            variance = np.divide(found.excess, found.expected, dtype=float) / found.expected
            distribution = with_variance(distribution, variance)
        return distribution.draw(rng)

    def completed(
        self, stream: Stream, values: Values, mean: Floats, first: int, rng: np.random.Generator
    ) -> Floats:
        days = slice(first, len(stream.values))
        spans, counts = stream.spans[days], stream.values[days]
        sums = np.pad(mean[:, : len(counts)].cumsum(axis=1), ((0, 0), (1, 0), (0, 0), (0, 0)))
        starts = np.maximum(np.arange(1, len(counts) + 1)[:, None, None] - spans, 0)
        expected = sums[:, 1:] - np.take_along_axis(sums, starts[None], axis=1)
        changes = self.late.changes(days, len(mean), rng)
        size = self.around(values, expected, spans).size
        final = complete_counts(counts, changes, expected=expected, size=size, rng=rng)
        covered = np.isnan(counts) & ~np.isnan(stream.daily_rates()[days])
        return np.where(covered, 0.0, np.where(counts < 0, counts, final))

    def first_levels(self, data: Data) -> Floats:
        """Return mean daily counts in the week before the fit or else in the first with any."""
        stream = data.streams[self.name]
        rates = stream.with_midpoints().daily_rates()
        counts = daily_mean(np.where(np.cumsum(~np.isnan(rates), 0) <= LEAD_IN_DAYS, rates, np.nan))
        if data.lead_in is not None and stream is data.main_stream:
            counts = np.where(np.isnan(data.lead_in), counts, data.lead_in)
        per_person = np.nansum(counts) / data.population[~np.isnan(counts)].sum()
        return np.maximum(np.where(np.isnan(counts), per_person * data.population, counts), 0.0)

    def events_per_infection(self, steady: NextGenerationMatrix) -> Any:
        flow = self.measure.counts_flow
        events = jnp.tensordot(
            np.array(self.among, float), steady.throughput if flow else steady.occupancy, 1
        )
        return jnp.where(events > 0, events, 1.0)

    def reported_share(self, values: Values) -> Any:
        share = self._usual_share(values)
        return share * self.drifting(values)[0] if self.drift_process else share

    def daily_share(self, values: Values) -> Array:
        share = self._usual_share(values)
        share = share * self.drifting(values) if self.drift_process else share
        return share if self.changes is None else share * self.changes(values)

    def share_so_far(self) -> Floats:
        return self.late.typical_share()

    def with_midpoints(self) -> Floats:
        counts = super().with_midpoints()
        if (hidden := self.suppressed) is not None:
            counts.flat[hidden.cells] = (hidden.counts[0] + hidden.counts[-1]) / 2
        return counts

    def delay_shares(self, values: Values) -> Any:
        if self.wait is None:
            return super().delay_shares(values)
        shares = self.wait.shares(values)
        return shares.reshape(len(shares), -1).mean(axis=1)

    def calendar_terms(self) -> list[Floats]:
        changes = [] if self.changes is None else [self.changes.since.mean(axis=1)]
        return self.calendar.terms() + changes

    def regional_changes(self) -> Any:
        if self.changes is None:
            return super().regional_changes()
        since = self.changes.since
        return (since > since.min(axis=1, keepdims=True)).any(axis=-1)

    def counts_all_infections(self, fixed: Values) -> bool:
        complete = np.all(fixed.get(self.share_name, 0) == 1)
        return bool(complete) and not self.sees_later_stages

    def between(self, first: dt.date, last: dt.date) -> Self:
        return self.replace(completeness=())  # It describes the newest reports.

    def describe(self) -> list[str]:
        events = " + ".join(self.counted).replace("->", " → ")
        what = Markup("the flow {} over the <i>d</i> days that the report spans").format(events)
        if not self.measure.counts_flow:
            what = Markup("the number in {} at the end of the day").format(events)
        mean = Markup("The expected report of {}, <i>μ</i>, was {}, times the ascertainment.")
        family = self.family.sentence.format(per_span="/<i>d</i>" * self.measure.adds_up)
        parts = [part for part in self._children() if not (self.filtered and part is self.wait)]
        return [
            mean.format(self.name, what),
            *(sentence for part in parts for sentence in part.describe()),
            *["A suppressed count contributed the probability of its interval."]
            * (self.suppressed is not None),
            Markup(
                family + ", before the variance of the infections was added" * self.filtered + "."
            ),
        ]

    @property
    def drift_process(self) -> Process | None:
        return self.drifting.process or None

    @property
    def family(self) -> type[ObservationDistribution]:
        return LIKELIHOODS[self.likelihood]

    @property
    def counts_people(self) -> bool:
        return True

    @property
    def truncated(self) -> bool:
        return self.estimates_truncation or bool((self.late.completeness != 1).any())

    @property
    def estimates_truncation(self) -> bool:
        return self.late.truncation is not None

    @property
    def mean_delay(self) -> float:
        return self.delay.mean if self.delay else 0.0

    @property
    def sees_later_stages(self) -> bool:
        return bool(self.of) or super().sees_later_stages

    @property
    def leaves_out(self) -> set[str]:
        lacks = {
            "weekday": self.calendar.weekday == "none",
            "outliers": self.likelihood != "robust",
            "overdispersion": self.dispersion is None,
        }
        return {what for what in lacks if lacks[what]}

    def _usual_share(self, values: Values) -> Any:
        share = self.by_cell(values, self.share_name)
        return share if np.ndim(share) == 2 else share.reshape(-1, 1)

    def _counting(self, model: CompartmentModel) -> dict[str, Any]:
        every: Sequence[str]
        known: Sequence[str]
        if self.measure.counts_flow:
            what, every = "flow", tuple(flow.label for flow in model.flows)
            known, default = tuple(dict.fromkeys(every)), [flow.label for flow in model.infections]
        else:
            what, every = "compartment", model.infected
            known = model.compartments
            default = [name for name in model.infectious if name in model.infected_people]
            default = default or list(model.infected_people)
        counted = self.named_in(self.of, what, known, default)
        return {"counted": counted, "among": tuple(name in counted for name in every)}

    def _noise(self, context: Context) -> Iterator[Parameter]:
        """Yield the likelihood's own parameters, under this stream's names."""

        def own(one: Parameter) -> Parameter:
            name, meaning = self.prefix + one.name, one.meaning.format(self.name)
            return replace(one, name=name, meaning=meaning, dims=dims)

        if self.overdispersion is not None and not self.family.parameters:
            raise InputError("The Poisson likelihood has no overdispersion. Leave one of them out.")
        weekly = 2 * (self.spans[self.informative] >= WEEK).sum() > self.informative.sum()
        for parameter in self.family.parameters:
            prior: Any = parameter.default
            names = (one.name for one in (parameter, parameter.stand_in) if one)
            # A filter has one overdispersion for all regions.
            dims = {} if self.filtered else context.dims(*(self.prefix + name for name in names))
            if parameter.stand_in is not None:
                if self.filtered:
                    prior = Prior.of("HalfNormal", 1.0)  # The epidemic's volatility is part of it.
                elif weekly and context.infections.drifts:
                    # A trend can pass through every weekly count, so they never rule out no noise.
                    prior = Prior.of("LogNormal", math.log(_WEEKLY_NOISE), _WEEKLY_NOISE_DOUBT)
                prior = chosen(self.overdispersion, prior)
                parameter = replace(parameter, default=prior, stand_in=own(parameter.stand_in))
            yield own(parameter)

    def _ascertainment(self, context: Context, sizing: bool, drift: Drift) -> Parameter:
        name, data = self.share_name, context.data
        dims = ({"age": data.ages} if len(data.ages) > 1 else {}) | dict(context.dims(name))
        usual: Prior | float = Prior.of("LogNormal", math.log(0.1), 2.0)
        if sizing:
            surveyed = has_survey(data) and not self.filtered
            usual = Prior.of("LogNormal", math.log(0.3), 1.0) if surveyed else 1.0
        meaning = f"Share of events that are reported as {self.name}"
        meaning += ", on average" * bool(drift.process)
        share, drifts = chosen(self.ascertainment, usual), bool(drift.process)
        # A drift adds to its logarithm. On the logit scale, their ridge would be sharply curved.
        high = math.inf if drifts and not isinstance(share, float) else 1.0
        return Parameter(name, meaning, share, dims, high=high, headline=True, latent=drifts)

    def _supported_weekday(self, context: Context) -> Weekday:
        if not (self.measure.weekday_effects and self.is_daily):
            return "none"
        daily = self.reported & (self.spans == 1)
        days = daily.any(axis=1).sum(axis=0)
        counts = (self.observed * daily).sum(axis=(0, 1)) / np.maximum(days, 1)
        supported = (
            context.infections.drifts
            and len(counts) > 1
            and np.median(days) >= _REGIONAL_WEEKDAY_DAYS
            and np.median(counts) >= _REGIONAL_WEEKDAY_COUNT
        )
        return "regional" if supported else "shared"
