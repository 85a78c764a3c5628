"""Where infection comes from: the state on the first day, and importation from elsewhere."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import Floats, Values
from bayesepi.core.verdict import Check
from bayesepi.data.data import LEAD_IN_DAYS
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.dynamics.compartmental.rates import IMPORTATION_PER
from bayesepi.dynamics.compartmental.renewal import DailyGenerationTime
from bayesepi.infections.initial_state import InitialState
from bayesepi.infections.seed_dates import SeedDates
from bayesepi.model.part import Context, Part, bound
from bayesepi.model.protocols import Signal

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel

INITIAL = "initial_cases"
FEW_REGIONS = 16
# Under stochastic infections, in reported cases for all regions together:
_INTRODUCTIONS_A_DAY, _UNSEEN_CASES = 1 / 30, 1 / 30
# A factor on the first week's count, for the days before the file.
_UNDER_WAY, _UNDER_WAY_SD = 0.15, 1.5
_INITIAL_CASES_SD, _SHARED_INITIAL_SD = 0.5, 1.0
_RECENT_IMPORT_DAYS = 28
_MOST_INITIAL_EXCESS = 6.0


class Seeding(Part):
    compartments: CompartmentModel = bound("static")
    population: Any = bound()
    start: InitialState = bound()
    dated: SeedDates | None = bound()
    inferred: bool = bound("static")
    """Whether the infected at the start are inferred, as the user neither gave nor seeded any."""
    imported: Any = bound()
    """The reported cases that were infected elsewhere, by day of infection."""

    def bind(self, context: Context) -> Self:
        settings, data = context.infections, context.data
        model, signal = settings.compartments, context.signals[settings.sizing_stream(data)]
        importation = "Imported infections, from outside, per day and 100,000 susceptible people"
        rate = _importation_prior(context, signal)
        declared = [Parameter("importation", importation, rate, context.dims("importation"))]
        if model.immune is not None:
            meaning = "Share of people who are immune on the first day"
            declared.append(Parameter("immune", meaning, None, context.dims("immune"), high=1.0))
        if inferred := settings.is_under_way(context):
            dims = ({"age": data.ages} if len(data.ages) > 1 else {}) | {"region": data.regions}
            meaning = "Steady daily count that would keep as many infected as at the start"
            prior = _initial_cases_prior(context, signal) if signal.is_curve else 1.0
            declared.append(Parameter(INITIAL, meaning, prior, dims, acts_as="seed"))
        imported = None
        if data.imported is not None:
            if signal.prefix:
                raise InputError(
                    "Imported cases belong to the first stream, so leave out `sized_by`."
                )
            lag = round(signal.mean_delay)
            imported = context.calendar.held(data.imported, over=_RECENT_IMPORT_DAYS, beyond=lag)[
                lag:
            ]
        return self._with(
            compartments=model,
            population=data.population,
            start=InitialState().bind(context),
            dated=None if settings.seed_dates is None else SeedDates().bind(context),
            inferred=inferred,
            imported=imported,
            declared=tuple(declared),
        )

    def constants(self, values: Values) -> dict[str, Any]:
        """Return the simulator's constant inputs."""
        return {name: self.by_cell(values, name) for name in ["importation"] if name in values}

    def daily(self, values: Values, daily: Values) -> dict[str, Any]:
        """Return those of the simulator's `daily` inputs that seeding on given dates changes."""
        if self.dated is None:
            return {}
        steady = self.constants(values).get("importation", 0.0)
        return {
            "importation": steady + self.dated.importation(values),
            "contact": jnp.where(self.dated.active, 0.0, daily.get("contact", 1.0)),
        }

    def steady_infections(
        self, values: Values, steady: NextGenerationMatrix, signal: Signal
    ) -> Array | None:
        """Return the steady daily infections for which the signal would count the initial cases."""
        if not self.inferred:
            return None
        return values[INITIAL] / (
            signal.events_per_infection(steady) * signal.reported_share(values)
        )

    def state(
        self, values: Values, steady: NextGenerationMatrix, infections: Array | None
    ) -> dict[str, Array]:
        """Return the people in each compartment at the start, given the `steady_infections`."""
        model, state = self.compartments, self.start(values)
        if infections is not None:
            for name, people in zip(model.infected, steady.occupancy, strict=True):
                state[name] = jnp.broadcast_to(people * infections, self.population.shape)
        rest = self.population - sum(state[name] for name in model.living if name in state)
        # The initial state cannot exceed the population: NaN makes the sampler reject it.
        rest = jnp.where(rest < 0, jnp.nan, rest)
        if model.immune is not None and "immune" in values:
            immune = self.by_cell(values, "immune")
            state[model.immune] = state.get(model.immune, 0.0) + immune * rest
            rest = (1 - immune) * rest
        return state | {model.susceptible: rest}

    def history(
        self, values: Values, kernel: DailyGenerationTime, infections: Array | None, growth: Any
    ) -> Array:
        """Return the infections before the first day, as (day back, age, region)."""
        shape = (len(kernel.probabilities), *self.population.shape)
        if infections is not None:
            return jnp.broadcast_to(kernel.history(infections, growth), shape)
        # People who were placed count as infected on the day before the first.
        state = self.start(values)
        placed = sum(state.get(name, 0.0) for name in self.compartments.infected_people)
        return jnp.zeros(shape).at[0].set(placed)

    def arrivals(
        self, values: Values, steady: NextGenerationMatrix, signal: Signal
    ) -> dict[str, Array]:
        """Return each day's infections from elsewhere, by the compartment that they enter."""
        if self.imported is None:
            return {}
        arriving = self.imported / signal.reported_share(values)
        shares = zip(self.compartments.infected, steady.entries, strict=True)
        return {name: share * arriving for name, share in shares}

    def checks(self, model: "JointModel", posterior: Any) -> Iterator[Check]:
        """Warn if the fit begins with far more infectious people than the early counts suggest.

        Many people who hardly infect anyone give the same first counts as a few who infect many.
        """
        prior, signal = model.priors.get(INITIAL), model.sizing
        # Only the default under a trend rests on the early counts, which a delay makes vague.
        if not (self.inferred and prior and prior.shared_sd and signal.takes_counts):
            return
        totals = posterior[INITIAL].to_numpy().reshape(-1, self.population.size).sum(axis=1)
        excess = np.median(totals) / prior.quantile(0.5).sum()
        if excess > _MOST_INITIAL_EXCESS and not (model.infections.stochastic or signal.mean_delay):
            message = (
                f"The fit begins with {excess:.0f} times as many infectious people as the early "
                "counts suggest. Unless cases were falling steeply then, Rt is too low in the "
                "first weeks, and forecasts are too wide. Give the week before --start too, or "
                "begin on another day."
            )
            yield Check("Initial cases", "warn", message)


def lead_in_of(context: Context, signal: Signal) -> Floats | None:
    """Return the signal's mean daily counts in the week before the fit, if they are known."""
    return context.data.lead_in if signal.takes_counts and not signal.prefix else None


def _importation_prior(context: Context, signal: Signal) -> Prior | None:
    if not context.infections.stochastic:
        return Prior.of("HalfNormal", 1.0) if context.infections.importation else None
    defaults = {each.name: each.default for each in signal.parameters()}
    share = (defaults | dict(context.choices.fixed)).get(signal.share_name)
    seen = share if isinstance(share, float) and share > 0 else 1.0
    centre = _INTRODUCTIONS_A_DAY / seen * IMPORTATION_PER / context.data.population.sum()
    return Prior.of("LogNormal", math.log(centre), 2.0)


def _initial_cases_prior(context: Context, signal: Signal) -> Prior:
    settings, counts = context.infections, signal.first_levels(context.data)
    lead_in, sd, shared_sd = lead_in_of(context, signal), np.ones_like(counts), _SHARED_INITIAL_SD
    centre = np.log(counts + 0.5)
    if settings.stochastic:
        # A region without cases is most likely free of infection. And if the file begins here, so
        # may the outbreak.
        centre = np.log(
            (_UNDER_WAY if lead_in is None else 1) * counts + _UNSEEN_CASES / counts.size
        )
    if lead_in is not None and settings.drifts and not signal.mean_delay:
        # A trend can explain any start, so the week before must tell how regions compare.
        if not settings.stochastic:
            variance = _INITIAL_CASES_SD**2 + 1 / (LEAD_IN_DAYS * counts + 1)
            close = np.log(counts + 1 / LEAD_IN_DAYS) - variance / 2, np.sqrt(variance)
            centre, sd = np.where(np.isnan(lead_in), (centre, sd), close)
        # The slight misfits of many regions would otherwise add up and overrule the shared factor.
        known = lead_in[lead_in >= 0]
        typical = LEAD_IN_DAYS * known.sum() / max(known.size, 1)
        shared_sd = min(shared_sd, math.sqrt(FEW_REGIONS / max(known.size, 1) + 1 / (typical + 1)))
    prior = Prior.of("LogNormal", *(x if len(counts) > 1 else x[0] for x in (centre, sd)))
    if settings.stochastic and lead_in is None:
        return replace(prior, shared_sd=_UNDER_WAY_SD)
    # Growth puts the early counts of all regions off by the same factor. Taken as independent
    # errors, they would add up to false evidence on the generation time.
    return replace(prior, shared_sd=shared_sd) if settings.steers_infections else prior
