"""Sequences or typed samples: how a region's samples divide among the strains."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.scipy.special import gammaln
from markupsafe import Markup
from scipy import special

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter, ar1_innovations, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.core.verdict import Check
from bayesepi.data.data import Data
from bayesepi.data.stream import Stream
from bayesepi.model.future import Future
from bayesepi.model.part import Context, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Evaluation, Latent, Signal
from bayesepi.processes.knots import Knots
from bayesepi.signals.delays import ReportingDelay
from bayesepi.signals.given_delay import Delay
from bayesepi.signals.variant_checks import share_check

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel

_USUAL_DELAY = Delay(mean=5, sd=3)
_USUAL_NOISE, _NOISE_DOUBT, _REGIONAL_NOISE_SD = 0.02, 1.0, 0.5
# Inferred, the bias follows the stray sequences of rare variants, and hides a true rise.
_BIAS_DAYS, _BIAS_PERSISTENCE, _BIAS_SD = 14, 0.5, 0.25
_LEAST_SHARE = 1e-10
# At higher concentrations, the likelihood's log-gamma terms cancel to rounding error.
_LEAST_VARIANCE = 1e-8
# Infections a day for each person, where nothing tells their number. So few deplete no one.
_NOMINAL_INCIDENCE = 1e-7


class Variants(Signal):
    """Sequences or typed samples by variant, read with ``kind="sequences"``.

    Each week's sequences in a region are Dirichlet-multinomial, given their number. So it does not
    matter that they are few, or that most of the latest are still to come. Their expected shares
    are those of the strains among the delayed infections, on the days on which they were taken.

    Clusters and uneven sampling put a variant's share off for weeks on end. So its log odds in each
    region have a bias: an AR(1) process with a step every 14 days, of which half lasts to the next.

    Args:
        delay: The days from infection to the sample, as for `Counts`. By default it is (5, 3) if
            another signal has a delay, and else there is none.
        overdispersion: The scatter φ of a week's share p beyond that of sampling, which adds about
            p (1 - p) φ² to its variance. It is a number or a prior; by default LogNormal(log(0.02),
            1). Each region has its own factor on it.
        bias_sd: The sd of a step in the bias, as a number or a prior; by default 0.25.
    """

    _: KW_ONLY
    delay: Delay | None = setting(default=None)
    overdispersion: PriorOrValue = setting(default=None)
    bias_sd: PriorOrValue = setting(default=None)

    counts: Any = bound()
    """The sequences of each week, as (week, strain, region)."""
    week: Any = bound()
    """(day, region): the week of the report that covers the day."""
    weight: Any = bound()
    """(day, region): the share of its week's sequences that were taken on the day."""
    ends: Any = bound()
    """The last day of each week."""
    constant: Any = bound()
    """(week, region): the logarithm of the multinomial coefficient."""
    people: Any = bound()
    knots: Knots = bound()
    wait: ReportingDelay | None = bound()
    is_curve: ClassVar[bool] = False
    draws_in_jax: ClassVar[bool] = False
    paddable: ClassVar[bool] = False

    def bind(self, context: Context) -> Self:
        data, name, strains = context.data, context.place, context.infections.strains
        stream = data.streams[name]
        if stream.sequences is None or strains is None:
            raise InputError(f"signals.Variants needs {name} read with --kind sequences.")
        typed = strains.typed(context)
        assert typed is not None
        if not typed.counts.any():
            raise InputError(f"No sequence in {name} falls on these days. Check --start and --end.")
        ends, week = _weeks(stream)
        counts = np.zeros((len(ends), *typed.counts.shape[1:]))
        np.add.at(counts, np.searchsorted(ends, range(ends[-1] + 1)), typed.counts[: ends[-1] + 1])
        totals, regions = counts.sum(axis=1), np.arange(len(data.regions))
        weight = np.nan_to_num(stream.daily_rates()[:, 0]) / np.maximum(totals[week, regions], 1e-9)
        values, later = np.full(stream.values.shape, np.nan), context.calendar.days - len(week)
        values[ends, 0] = np.where(totals > 0, totals, np.nan)
        weekly = Stream(values, np.ones_like(stream.spans), "sequences", groups=stream.groups)
        part, knots = self.laid_out(context, weekly), Knots(_BIAS_DAYS).on(context.calendar)
        delay = self.delay or (_USUAL_DELAY if context.delayed else None)
        return part._with(
            delay=delay,
            counts=counts,
            week=np.pad(week, ((0, later), (0, 0))),
            weight=np.pad(weight, ((0, later), (0, 0))),
            ends=ends,
            constant=special.gammaln(totals + 1) - special.gammaln(counts + 1).sum(axis=1),
            people=data.population,
            knots=knots,
            wait=delay and ReportingDelay(part.prefix, False, delay).bind(context),
            declared=tuple(part._parameters(data, typed.names, knots)),
        )

    def sampled(self, values: Values, latent: Latent) -> Array:
        """Return the delayed infections, divided as samples would be: (day, strain, region)."""
        assert latent.by_strain is not None
        events = latent.by_strain.infections.sum(axis=2)
        if (wait := self.wait) is not None:
            under_way = latent.inputs.under_way
            delayed = jax.vmap(lambda own: wait(values, own, under_way=under_way), 1, 1)
            events = delayed(events[:, :, None])[:, :, 0]
        events = events + 1e-100
        biased = events * jnp.exp(self._bias(values))
        return biased * (events.sum(axis=1) / biased.sum(axis=1))[:, None]

    def weekly_shares(self, values: Values, latent: Latent) -> Array:
        """Return the expected shares of the `counts`."""
        events = self.pooled(self.sampled(values, latent)) + 1e-100
        daily = events * (self.weight / events.sum(axis=1))[:, None]
        strains, regions = np.indices(self.counts.shape[1:])
        weekly = jnp.zeros(self.counts.shape).at[self.week[:, None], strains, regions].add(daily)
        return weekly + _LEAST_SHARE

    def concentration(self, values: Values) -> Any:
        """Return the Dirichlet's total concentration in each region, 1 / φ²."""
        own = values.get(f"{self.prefix}regional_overdispersion", np.zeros(1))
        scatter = values[f"{self.prefix}overdispersion"][..., None] * math.e**own
        return 1 / (scatter**2 + _LEAST_VARIANCE)

    def observe(self, values: Values, latent: Latent, *, observed: bool) -> None:
        if observed:
            numpyro.factor(self.name, self._log_likelihood(values, latent).sum())
        else:
            numpyro.deterministic(self.name, self.weekly_shares(values, latent))

    def evaluate(self, values: Values, latent: Latent) -> Evaluation:
        """Return the likelihood. The numbers sequenced are given, and so are their own mean."""
        by_week = self._log_likelihood(values, latent)
        on_grid = jnp.zeros(self.observed.shape).at[self.ends, 0].set(by_week)
        return Evaluation(self.observed, on_grid, drawn=self.observed)

    def innovations(self, values: Values, future: Future) -> dict[str, Any]:
        if not future.days:
            return {}
        steps, sd = values[f"{self.prefix}bias_steps"], values[f"{self.prefix}bias_sd"]
        today = np.tensordot(self._from_steps(steps.shape[1])[-1], steps, (0, 1))
        series = [today.reshape(future.draws, -1)]
        for _ in range(future.days // _BIAS_DAYS + 1):
            step = sd[:, None] * future.rng.standard_normal(series[0].shape)
            series.append(_BIAS_PERSISTENCE * series[-1] + step)
        change = self.knots.ahead([knot - series[0] for knot in series], future.days)
        return {f"{self.key_name}/bias": change[:, 1:]}

    def without_residuals(self, values: Values, expected: Floats) -> Self:
        return self  # In the log odds, a multinomial's Hessian does not depend on the counts.

    def simulated(
        self, stream: Stream, values: Values, found: Evaluation, rng: np.random.Generator
    ) -> Stream:
        raise InputError(
            f"The strains' priors rest on when each was sequenced, so {self.name} cannot be "
            "simulated from them. Calibrate the model without that stream."
        )

    def reported_share(self, values: Values) -> Any:
        return 1 / (_NOMINAL_INCIDENCE * self.people)

    def describe(self) -> list[str]:
        sentence = Markup(
            "Each week's {0} in a region were Dirichlet-multinomial, given their number, around "
            "the strains' shares of the infections. The log odds had a bias that was AR(1) with a "
            "step of <code>{1}bias_sd</code> every 14 days, and a coefficient of 0.5."
        )
        return [sentence.format(self.name, self.prefix), *super().describe()]

    def checks(self, model: "JointModel", posterior: Any) -> Iterator[Check]:
        if not model.missing_functions():
            yield share_check(model, self, posterior)

    @property
    def counts_people(self) -> bool:
        return False

    @property
    def mean_delay(self) -> float:
        return self.delay.mean if self.delay else 0.0

    def _log_likelihood(self, values: Values, latent: Latent) -> Array:
        """Return that of each (week, region)."""
        size = self.concentration(values)
        alpha = size * self.weekly_shares(values, latent)
        own = (gammaln(self.counts + alpha) - gammaln(alpha)).sum(axis=1)
        return self.constant + own + gammaln(size) - gammaln(size + self.counts.sum(axis=1))

    def _bias(self, values: Values) -> Array:
        steps = values[f"{self.prefix}bias_steps"]
        bias = self.knots.daily(self._from_steps(len(steps)) @ steps.reshape(len(steps), -1))
        if (ahead := values.get(f"{self.key_name}/bias")) is not None:
            bias += jnp.pad(ahead, ((len(bias) - len(ahead), 0), (0, 0)))
        return bias.reshape(len(bias), *steps.shape[1:])

    @staticmethod
    def _from_steps(count: int) -> Floats:
        return np.linalg.inv(ar1_innovations(_BIAS_PERSISTENCE, count))

    def _parameters(self, data: Data, labels: tuple[str, ...], knots: Knots) -> Iterator[Parameter]:
        prefix, regions = self.prefix, {"region": data.regions}
        noise = Prior.of("LogNormal", math.log(_USUAL_NOISE), _NOISE_DOUBT)
        meaning = f"Scatter of a week's shares in {self.name}, beyond that of sampling"
        noise = chosen(self.overdispersion, noise)  # type: ignore[assignment]
        yield Parameter(f"{prefix}overdispersion", meaning, noise, low=1e-5, if_weak=None)
        if len(data.regions) > 1:
            meaning = "A region's own factor on that scatter, as a logarithm"
            yield effect(f"{prefix}regional_overdispersion", meaning, regions, _REGIONAL_NOISE_SD)
        meaning = f"Typical step in 14 days in the bias of a variant's log odds in {self.name}"
        prior = chosen(self.bias_sd, _BIAS_SD)
        yield Parameter(f"{prefix}bias_sd", meaning, prior, if_weak=None)
        dims = {knots.dim("week"): knots.dates, "strain": labels} | regions
        yield effect(f"{prefix}bias_steps", "Each step in that bias", dims, f"{prefix}bias_sd")


def _weeks(stream: Stream) -> tuple[Any, Any]:
    """Return the last day of each week, and by (day, region) the week of the report that covers it.

    The weeks end with the last sequences.
    """
    reported = stream.reported[:, 0]
    last = int(np.flatnonzero(reported.any(axis=1))[-1])
    ends, days = np.arange(last % WEEK, last + 1, WEEK), np.arange(len(reported))[:, None]
    report_day = np.minimum.accumulate(np.where(reported, days, last)[::-1])[::-1]
    return ends, np.searchsorted(ends, report_day)
