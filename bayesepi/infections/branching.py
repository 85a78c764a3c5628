"""A stochastic epidemic: a branching process, which a filter conditions on one stream of counts."""

import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.batches import over_draws
from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import Values
from bayesepi.data.data import Data
from bayesepi.data.sparseness import too_few_for_detail
from bayesepi.dynamics.solving.count_quantiles import level_of
from bayesepi.dynamics.solving.filter_state import OffspringDispersion
from bayesepi.dynamics.solving.filtering import Surveillance, filter_infections
from bayesepi.dynamics.solving.replay import replay
from bayesepi.infections.compartments import Compartments
from bayesepi.infections.filter_periods import FilterPeriods
from bayesepi.infections.generation_time import longest_generation
from bayesepi.infections.growth_rates import NOBODY
from bayesepi.infections.seeding import INITIAL, lead_in_of
from bayesepi.model.future import Future
from bayesepi.model.part import Context, bound
from bayesepi.model.protocols import LEVELS, Latent, Prediction, Process, RtAndGrowth
from bayesepi.model.simulation_inputs import SimulationInputs
from bayesepi.processes.random_walk import RandomWalk

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel


class _FilterInputs(NamedTuple):
    dispersion: OffspringDispersion
    reproduction: Any
    """R0 times the share not immune at the start, before the daily factor `contact`."""
    surveillance: Surveillance


class Branching(Compartments):
    """An epidemic with chance in it, for a handful of cases.

    It allows for superspreading, introductions from outside and local extinction. The infections
    are integrated out by an assumed-density filter on the stream `sized_by`, whose signal must be
    `signals.Counts` of new cases. It takes the arguments of `Compartments`.
    """

    periods: FilterPeriods = bound()
    volatile: bool = bound("static")
    """Whether part of the stream's overdispersion may lie in the infections themselves."""
    stochastic: ClassVar[bool] = True
    paddable: ClassVar[bool] = False

    def weekly(self, data: Data, persistence: float | None = None) -> Process:
        if too_few_for_detail(data.streams[self.sizing_stream(data)]):
            return RandomWalk(smooth=False)
        return super().weekly(data, persistence)

    def bind(self, context: Context) -> Self:
        signal = context.signals[self.sizing_stream(context.data)]
        if self.seed_dates is not None:
            raise InputError(
                "Stochastic dynamics infer when infection reaches each region, so leave out "
                "`seed_dates`."
            )
        if not (signal.takes_counts and signal.measure.counts_flow):
            cause = "a prevalence" if signal.takes_counts else "not modelled by signals.Counts"
            raise InputError(
                f"Stochastic dynamics follow counts of new cases, but {signal.name} is {cause}. "
                "Give new cases as the main stream, or use --dynamics deterministic."
            )
        # These priors are there to carry doubt into the other estimates.
        declared = [
            Parameter(
                "superspreading",
                "Standard deviation of people's infectiousness, as a share of its mean",
                Prior.of("LogNormal", 0.3, 0.5),
                if_weak=None,
            ),
            Parameter(
                "clustering",
                "Further infections that come, on average, in the same event as any one",
                Prior.of("LogNormal", math.log(0.3), 1.5),
                if_weak=None,
            ),
        ]
        if volatile := signal.dispersion is not None:
            meaning = (
                "Share of the overdispersion's variance that lies in the infections themselves"
            )
            prior = Prior.of("Beta", 2.0, 2.0)
            declared.append(Parameter("volatility", meaning, prior, high=1.0, if_weak=None))
        return super().bind(context)._with(volatile=volatile, declared=tuple(declared))

    def settled(self, model: "JointModel") -> Self:
        """Lay out the filter. Its shapes are static, so they use the rates' prior medians."""
        signal: Any = model.sizing
        moments = {signal.prefix + "delay_mean", signal.prefix + "delay_sd"}
        for name in sorted(moments & model.described.keys() - model.fixed.keys()):
            raise InputError(
                f"Stochastic dynamics date each case back by the mean delay, so {name} cannot "
                "have a prior. Give --delay alone."
            )
        steady = self.history.at_prior_medians(model)
        timing = float(steady.generation_time), float(steady.generation_sd)
        weights = np.array(signal.among) * np.asarray(steady.throughput)
        if not weights.sum() > 0 or not np.isfinite(timing).all():
            raise InputError(
                f"Stochastic dynamics need {signal.name} to count something that follows from "
                "infection, and every infected compartment to have a way out. Check `of`, and the "
                "rates."
            )
        delay = np.mean(model.fixed.get(f"{signal.prefix}delay_mean", signal.mean_delay))
        lag = round(np.average(steady.days_to, weights=weights) + delay)
        if (placed := not self.seeding.inferred) and lag:
            raise InputError(
                f"Stochastic dynamics date each case back by {lag} days, so the first reports "
                "are of infections before the first day. Leave the infected out of `initial`."
            )
        known_past = lead_in_of(model.context, signal) is not None or INITIAL in model.fixed
        fitted = model.context.calendar.fitted
        return self._with(
            periods=FilterPeriods.of(signal, lag, fitted, placed=placed, known_past=known_past),
            history=self.history._with(longest=longest_generation(*timing)),
        )

    @property
    def lag(self) -> int:
        return self.periods.lag

    @property
    def chance_shape(self) -> tuple[int, ...]:
        return self.periods.count(self.days), *self.population.shape

    def inputs(self, values: Values, signal: Any) -> SimulationInputs:
        inputs = super().inputs(values, signal)
        lasting = values["volatility"] if self.volatile else 0.0
        noise = 1 / signal.around(values, 1.0, 1.0).size
        events = signal.events_per_infection(inputs.steady)
        surveillance = self.periods.surveillance(values, signal, events, (1 - lasting) * noise)
        dispersion = OffspringDispersion(
            values["superspreading"] ** 2, values["clustering"], lasting * noise
        )
        level = self.history.opening_level(values)
        return inputs._replace(filtering=_FilterInputs(dispersion, level, surveillance))

    def run(self, inputs: SimulationInputs, signal: Any) -> Latent:
        """Filter the infections, date them back by the lag, and reconstruct the compartments."""
        periods, days = self.periods, self.days
        dispersion, reproduction, surveillance = inputs.filtering
        simulator, first, calendar = inputs.by_day()
        own = reproduction * inputs.daily.get("contact", jnp.ones((days, 1, 1)))
        shift = periods.lead + periods.lag
        later = np.clip(np.arange(periods.count(days) * periods.stride) - shift, 0, days - 1)
        as_reported, own = jax.tree.map(lambda by_day: jnp.asarray(by_day)[later], (calendar, own))
        found = filter_infections(simulator, first, as_reported, dispersion, own, surveillance)
        solved, rt = replay(simulator, first, calendar, found.infections[shift : shift + days])
        prediction = Prediction(
            found.predicted[periods.lead :][:days],
            periods.by_day(found.expected, days),
            periods.by_day(found.variance, days),
            None if surveillance.levels is None else periods.by_day(found.counts, days),
            periods.ends,
        )
        predictions = {signal.name: prediction}
        return Latent(solved.incidence, solved.flows, solved.states, inputs, predictions, rt)

    def rates(self, values: Values, latent: Latent, over: tuple[int, ...]) -> RtAndGrowth:
        """Return the expected values of Rt and growth, and not those that chance realised."""
        assert latent.inputs.renewal is not None and latent.expected_reproduction is not None
        kernel, transmission = latent.inputs.renewal.kernel, self.transmission
        rt = jnp.maximum(latent.expected_reproduction, NOBODY)
        if transmission.growth:
            growth = kernel.rough_growth_at(rt / self.growth_contact(values))
            growth += transmission.relative(transmission.growth, values)
        else:
            growth = kernel.rough_growth_at(rt)
        weights = latent.inputs.infectiousness(latent) + NOBODY
        return RtAndGrowth(
            *((weights * x[:, None]).sum(over) / weights.sum(over) for x in (rt, growth))
        )

    def innovations(self, values: Values, future: Future) -> dict[str, Any]:
        count = self.periods.count(self.days) - self.periods.period_of(self.periods.fitted_days)
        levels = future.rng.random((future.draws, count, *self.population.shape))
        return {LEVELS: levels} | super().innovations(values, future)

    def replayed(self, model: "JointModel", draws: Values, first: int, future: Future) -> Values:
        """Put the quantiles of the observed reports from day `first` on before those to come.

        A simulation without interventions then repeats the observed reports, and one with them is
        a counterfactual with the same random numbers.
        """
        if first >= (fitted := self.periods.fitted_days):
            return draws
        count = self.periods.period_of(fitted) - self.periods.period_of(first)
        within = future.rng.random((future.draws, count, *self.population.shape))
        sampled = {site.name: draws[site.name] for site in model.sites}
        past = over_draws(_past_levels, model, (sampled, within))
        return {**draws, LEVELS: np.concatenate([past, draws[LEVELS]], axis=1)}


def _past_levels(model: Any, draw: tuple[Values, Array]) -> Array:
    (sampled, within), periods = draw, model.infections.periods
    as_given = {LEVELS: jnp.full((1, *within.shape[1:]), jnp.nan)}
    found = model.latent(model.complete(sampled) | as_given).predictions[model.sizing.name]
    stop = periods.period_of(periods.fitted_days)
    by_day = (found.drawn, found.mean, found.variance)
    counts, mean, variance = (part[found.ends][stop - len(within) : stop] for part in by_day)
    return level_of(counts, mean, variance, within)
