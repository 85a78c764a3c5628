"""The NumPyro model: parameters, the epidemic that they imply, and the counts it gives rise to."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from bayesepi.core.priors import Prior
from bayesepi.core.types import Values
from bayesepi.dynamics.compartmental.compartments import SHARED_INPUTS, CompartmentModel
from bayesepi.dynamics.compartmental.generation_time import (
    NextGenerationMatrix,
    dominant_projection,
    generations,
)
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.renewal import DailyGenerationTime, Renewal
from bayesepi.dynamics.solving.simulation import Trajectory, solve
from bayesepi.dynamics.solving.solvers import ADAPTIVE, Solver
from bayesepi.infections.filter_periods import Outbreak, Stochastic
from bayesepi.infections.generation_time import GenerationTimeFamily, kernel_like
from bayesepi.infections.transmission import LEVEL_DAYS, TransmissionProcess, level_growth
from bayesepi.model.parameters import Site
from bayesepi.model.simulation_inputs import SimulationInputs
from bayesepi.presets.editions import Edition
from bayesepi.signals.counts import CountSignal
from bayesepi.signals.likelihoods import Counts, ObservationDistribution

_FEW_CELLS = 600


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EpidemicModel:
    """A study and its data. Call it as a NumPyro model, or use its pure steps one by one.

    It is a pytree whose leaves are the data and the priors' numbers. Compiled code that takes it
    as an argument is therefore reused for any other data of the same shape.
    """

    compartments: CompartmentModel = field(metadata={"static": True})
    solver: Solver = field(metadata={"static": True})
    edition: Edition = field(metadata={"static": True})
    sites: tuple[Site, ...] = field(metadata={"static": True})
    priors: dict[str, Prior]
    fixed: dict[str, Any]
    population: Any
    initial: dict[str, Any]
    network: Network
    daily: dict[str, Any]
    """Known inputs by day, such as the mobility index."""
    variation: TransmissionProcess
    level_days: float
    generation_time: GenerationTimeFamily | None
    """The study's generation-time distribution; None if the infected compartments set it."""
    imported: Any
    """The cases infected elsewhere, by day of infection, as (day, age, region)."""
    streams: tuple[CountSignal, ...]
    stochastic: Stochastic | None = None
    reference: dict[str, Any] = field(default_factory=dict)
    """Fixed values that the dynamics use in place of the generation time's parameters.

    The sampled ones then only turn growth rates into reproduction numbers. See `complete`.
    """

    def __call__(self, *, observed: bool = True) -> None:
        """Run the NumPyro model. ``observed=False`` draws the counts too, as for `Predictive`."""
        sampled = self.sample_parameters()
        values = self.with_derived(sampled)
        for name in sorted(values.keys() - sampled.keys() - self.fixed.keys()):
            numpyro.deterministic(name, values[name])
        values = self._at_reference(values)
        course = self.course(values)
        if self.stochastic is not None and not observed:
            course = course.drawing(jax.random.uniform(numpyro.prng_key(), course.report_shape))
        trajectory = self.run(course)
        for reports, scatter in zip(self.streams, self.scatters(values, trajectory), strict=True):
            reported, counts = reports.reported, reports.counts
            if observed and reports.suppressed is not None:
                intervals = reports.suppressed.log_probabilities(scatter)
                numpyro.factor(f"{reports.name}/suppressed", intervals.sum())
            if self.stochastic is not None and reports is self.streams[0]:
                if not observed:
                    numpyro.deterministic(reports.name, self.main_counts(trajectory))
                    continue
                scatter, reported, counts = self.stochastic.at_ends((scatter, reported, counts))
            if observed and reports.tally is not None:
                numpyro.factor(reports.name, scatter.log_total(counts, reported, reports.tally))
            else:
                given = counts if observed else None
                numpyro.sample(reports.name, Counts(scatter).mask(reported), obs=given)

    def sample_parameters(self) -> dict[str, Any]:
        """Sample every site from its prior, and return the values. This is a NumPyro model too."""
        sampled: dict[str, Any] = {}
        for site in self.sites:
            sampled[site.name] = numpyro.sample(site.name, self.prior(site, sampled))
        return sampled

    def prior(self, site: Site, earlier: Values) -> dist.Distribution:
        if site.scale is None:
            return self.priors[site.name].distribution(site.shape)
        scale = self.scale(site, earlier)
        if site.zero_sum:
            return dist.ZeroSumNormal(scale, site.shape)
        return dist.Normal(0.0, scale).expand(site.shape).to_event()

    def scale(self, site: Site, earlier: Values) -> Any:
        return {**self.fixed, **earlier}[site.scale] if isinstance(site.scale, str) else site.scale

    @property
    def days(self) -> int:
        return len(self.streams[0].counts)

    @property
    def growth_level_days(self) -> Any:
        """The `level_days` that growth rates and forecasts use."""
        return self.level_days if self.edition.growth_as_fitted else LEVEL_DAYS

    @property
    def is_small(self) -> bool:
        """Whether XLA's optimisation would take longer than it saves in a few thousand solves."""
        work = self.streams[0].counts.size * self.solver.steps_per_day
        return work <= _FEW_CELLS and self.solver.name not in ADAPTIVE and self.stochastic is None

    def complete(self, sampled: Values) -> dict[str, Any]:
        """Return the values of all parameters, as the dynamics use them.

        With a `reference`, they have the reference generation time, and the R0 that gives the same
        growth rate under it. So the likelihood does not depend on the sampled generation time.
        """
        return self._at_reference(self.with_derived(sampled))

    def _at_reference(self, values: dict[str, Any]) -> dict[str, Any]:
        if not self.reference:
            return values
        growth, moved = (
            self.timing(values).growth_at(self._opening_level(values)),
            values | self.reference,
        )
        r0 = self.timing(moved).reproduction_at(growth) / (1 - values.get("immune", 0.0))
        return self.with_derived(moved | {"R0": r0})

    def with_derived(self, sampled: Values) -> dict[str, Any]:
        """Return the sampled values with the fixed ones and the derived ones, such as beta."""
        values = {**self.fixed, **sampled}
        for reports in self.streams:
            if (inverse_size := reports.value(values, "inverse_size")) is not None:
                values[f"{reports.prefix}overdispersion"] = jnp.sqrt(inverse_size)
        if "R0" in values:
            unit = self.generations(values | {"beta": 1.0})
            values["beta"] = values["R0"] / unit.reproduction_number
        else:
            unit = self.generations(values)
            values["R0"] = unit.reproduction_number
        values["generation_time"] = (
            unit if self.generation_time is None else self.timing(values)
        ).generation_time
        return values

    def generations(self, values: Values) -> NextGenerationMatrix:
        """Return the model linearised for one population of the mean (age, region) cell's size."""
        own = self.compartments.parameters
        parameters = {name: value for name, value in values.items() if name in own}
        parameters |= {name: series[0].mean() for name, series in self.daily.items() if name in own}
        return generations(self.compartments, parameters, self.population.mean())

    def timing(
        self, values: Values, steady: NextGenerationMatrix | None = None
    ) -> NextGenerationMatrix | DailyGenerationTime:
        """Return the generation-time distribution, which converts between R and growth rates.

        Pass the result of `generations` as `steady`, if it is at hand, to spare recomputing it.
        """
        if self.generation_time is not None:
            return self.generation_time.kernel(values)
        steady = steady or self.generations(values)
        if self.stochastic is not None:
            return kernel_like(steady, self.stochastic.longest_generation)
        return steady

    def course(self, values: Values) -> SimulationInputs:
        """Return the simulator's inputs for these complete parameter values."""
        # Each is worked out once and passed on, as every repetition is differentiated anew.
        steady = self.generations(values)
        timing = self.timing(values, steady)
        rates, counted = self.weekly_rates(values, timing), self._counted(steady)

        known = {*self.compartments.parameters, *SHARED_INPUTS}
        parameters = {name: value for name, value in values.items() if name in known}
        if "travel" in values:
            parameters["kappa"] = values["travel"]
        daily = dict(self.daily)
        if contact := self._contact_factors(values, timing, rates):
            daily["contact"] = math.prod(contact)
        main, infections = self.streams[0], None
        if "initial_cases" in values:
            # The steady daily infections for which the main stream would count that many.
            infections = values["initial_cases"] / (counted * main.ascertainment(values))
        renewal = branching = None
        if isinstance(timing, DailyGenerationTime):
            renewal = Renewal(
                timing, steady.occupancy, self._history(values, timing, rates, infections)
            )
        if self.stochastic is not None:
            branching = self.stochastic.branching(values, main, counted, self.variation.fitted_days)
        initial, imported = self._initial_state(values, steady, infections), {}
        if self.imported is not None:
            arriving = self.imported / main.ascertainment(values)
            shares = zip(self.compartments.infected, steady.entries, strict=True)
            imported = {name: share * arriving for name, share in shares}
        return SimulationInputs(
            parameters, initial, daily, self.network, renewal, imported, branching
        )

    def weekly_contact(self, values: Values) -> Array | None:
        """Return the (day, region) factor on transmission that yields `weekly_rates`, or None.

        The curve of infections is then the same for any generation time, so the rates of a model
        cannot make up for a trend that fits badly.
        """
        timing = self.timing(values)
        return self._weekly_contact(values, timing, self.weekly_rates(values, timing))

    def weekly_rates(
        self, values: Values, timing: NextGenerationMatrix | DailyGenerationTime
    ) -> Array | None:
        """Return incidence's (day, region) growth rates before commuting and depletion, or None."""
        weekly = self.variation.weekly(values)
        if weekly is None or not self.edition.trend_in_infections:
            return None
        baseline = timing.growth_at(self._opening_level(values))
        sudden = self.variation.sudden_terms(values)[0] if "sudden" in values else 0.0
        return baseline + weekly + level_growth(weekly, self.level_days) + sudden

    def run(self, course: SimulationInputs) -> Trajectory:
        if self.stochastic is not None:
            return self.stochastic.run(self.compartments, self.solver, course, self.days)
        return solve(
            self.compartments,
            course.parameters,
            course.initial,
            days=self.days,
            network=course.network,
            daily=course.daily,
            solver=self.solver,
            renewal=course.renewal,
            imported=course.imported,
            rerouting=course.rerouting,
            population=self.population,
        )

    def daily_means(self, values: Values, trajectory: Trajectory) -> tuple[Array, ...]:
        """Return, for each stream, the count expected on each day once reporting is complete."""
        ongoing = "initial_cases" in values
        means = [each.daily_mean(values, trajectory, ongoing=ongoing) for each in self.streams]
        if isinstance(trajectory, Outbreak):
            events = self._counted(self.generations(values)) * trajectory.filtered.predicted
            means[0] = self.streams[0].reported_of(values, events)
        return tuple(means)

    def scatters(
        self, values: Values, trajectory: Trajectory
    ) -> tuple[ObservationDistribution, ...]:
        """Return, for each stream, the distribution of its reports."""
        pairs = zip(self.streams, self.daily_means(values, trajectory), strict=True)
        scatters = [reports.scatter(values, mean) for reports, mean in pairs]
        if self.stochastic is not None and isinstance(trajectory, Outbreak):
            scatters[0] = self.stochastic.scatter(self.streams[0], scatters[0], trajectory)
        return tuple(scatters)

    def main_counts(self, trajectory: Trajectory) -> Array:
        """Return the main stream's reports under stochastic dynamics, as given or as drawn."""
        assert self.stochastic is not None and isinstance(trajectory, Outbreak)
        return self.stochastic.by_day(trajectory.filtered.counts, self.days)

    def _opening_level(self, values: Values) -> Array:
        """Return R0 times the share of people who are not immune at the start."""
        return values["R0"] * (1 - values.get("immune", 0.0))

    def _contact_factors(
        self,
        values: Values,
        timing: NextGenerationMatrix | DailyGenerationTime,
        rates: Array | None,
    ) -> list[Array]:
        """Return all factors on transmission. Each broadcasts to (day, age, region)."""
        by_day = [
            self._weekly_contact(values, timing, rates),
            self._explained_contact(values, timing),
            jnp.exp(self.variation.sudden_terms(values)[1]) if "sudden" in values else None,
            self.variation.is_real(),
        ]
        factors = [factor[:, None, :] for factor in by_day if factor is not None]
        if "susceptibility" in values:
            factors.append(jnp.ones((self.days, 1, 1)) * self._susceptibility(values)[:, None])
        return factors

    def _weekly_contact(
        self,
        values: Values,
        timing: NextGenerationMatrix | DailyGenerationTime,
        rates: Array | None,
    ) -> Array | None:
        if rates is None:
            return None
        return timing.reproduction_along(rates) / self._opening_level(values)

    def _explained_contact(
        self, values: Values, timing: NextGenerationMatrix | DailyGenerationTime
    ) -> Array | None:
        """Return the factor for terms that act on R directly, such as covariates, or None."""
        terms = [self.variation.explained(values)]
        if not self.edition.trend_in_infections:
            terms.append(self.variation.weekly(values))
        if not (added := [term for term in terms if term is not None]):
            return None
        return timing.reproduction_at(timing.growth_at(values["R0"]) + sum(added)) / values["R0"]

    def _susceptibility(self, values: Values) -> Array:
        """Return the susceptibility by age, scaled so that R0 stays the whole population's."""
        by_age = jnp.exp(values["susceptibility"])
        if not self.edition.factors_average_one:
            return by_age
        matrix = by_age[:, None] * jnp.asarray(self.network.contacts)
        return by_age / jnp.trace(matrix @ dominant_projection(matrix))

    def _initial_state(
        self, values: Values, steady: NextGenerationMatrix, infections: Array | None
    ) -> dict[str, Array]:
        model = self.compartments
        state = dict(self.initial)
        if infections is not None:
            for name, people in zip(model.infected, steady.occupancy, strict=True):
                state[name] = jnp.broadcast_to(people * infections, self.population.shape)
        rest = self.population - sum(state[name] for name in model.living if name in state)
        # The initial state cannot exceed the population: NaN makes the sampler reject it.
        rest = jnp.where(rest < 0, jnp.nan, rest)
        if "immune" in values and model.immune is not None:
            state[model.immune] = state.get(model.immune, 0.0) + values["immune"] * rest
            rest = (1 - values["immune"]) * rest
        return state | {model.susceptible: rest}

    def _history(
        self,
        values: Values,
        kernel: DailyGenerationTime,
        rates: Array | None,
        infections: Array | None,
    ) -> Array:
        """Return the infections before the first day, as (day back, age, region)."""
        shape = (len(kernel.probabilities), *self.population.shape)
        if infections is None:
            # People in the study's `initial` count as infected on the day before the first.
            placed = sum(self.initial.get(name, 0.0) for name in self.compartments.infected)
            return jnp.zeros(shape).at[0].set(placed)
        growth = kernel.growth_at(self._opening_level(values)) if rates is None else rates[0]
        return jnp.broadcast_to(kernel.history(infections, growth), shape)

    def _counted(self, steady: NextGenerationMatrix) -> Array:
        """Return the main stream's steady count at one infection a day and full ascertainment."""
        main, model = self.streams[0], self.compartments
        if not main.measure.counts_flow:
            counted = np.isin(model.infected, main.counted) @ steady.occupancy
        else:
            labels = [flow.label for flow in model.flows]
            counted = np.isin(labels, main.counted) @ steady.throughput
        return jnp.where(counted > 0, counted, 1.0)
