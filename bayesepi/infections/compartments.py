"""A deterministic epidemic in compartments, coupled across regions and age groups."""

import datetime as dt
from dataclasses import KW_ONLY, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import AfterValidator, BeforeValidator, PositiveInt

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.types import Coupling, SeasonKind, Values, as_mapping
from bayesepi.data.data import Data, curves_in
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.discontinuities import check_differentiable
from bayesepi.dynamics.compartmental.network import Network, holds_commuting, with_held_commuting
from bayesepi.dynamics.compartmental.rates import living_population
from bayesepi.dynamics.compartmental.renewal import DailyGenerationTime, RenewalState
from bayesepi.dynamics.compartmental.strain_renewal import ByStrain
from bayesepi.dynamics.compartmental.strains import by_strain as infections_by_strain
from bayesepi.dynamics.compartmental.strains import strains
from bayesepi.dynamics.solving.simulation import solve
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.infections.declaration import ModelDeclaration
from bayesepi.infections.diseases import get_disease
from bayesepi.infections.generation_time import longest_generation
from bayesepi.infections.given_generation_time import GenerationTime
from bayesepi.infections.growth_rates import rt_and_growth
from bayesepi.infections.initial_state import Initial, placed_compartments
from bayesepi.infections.mixing import Mixing
from bayesepi.infections.natural_history import NaturalHistory
from bayesepi.infections.seeding import FEW_REGIONS, INITIAL, Seeding
from bayesepi.infections.strains import Strains
from bayesepi.infections.transmission import Transmission
from bayesepi.infections.travel import SCALE, Travellers
from bayesepi.model.choices import Choices
from bayesepi.model.future import Future
from bayesepi.model.part import Context, bound, setting
from bayesepi.model.protocols import Infections, Latent, Process, RtAndGrowth, Signal
from bayesepi.model.simulation_inputs import SimulationInputs
from bayesepi.processes.autoregression import AR1
from bayesepi.processes.random_walk import RandomWalk

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel

_USUAL_GENERATION_DAYS = 5.0
_MOST_INFECTED = 0.9


def compartments_of(model: str | ModelDeclaration) -> CompartmentModel:
    return get_model(model) if isinstance(model, str) else model.build()


def _declared(given: Any) -> Any:
    return ModelDeclaration.of(given) if isinstance(given, CompartmentModel) else given


def _listed(given: Any) -> Any:
    return Strains(tuple(given)) if isinstance(given, list | tuple) else given


def _known_disease(name: str) -> str:
    get_disease(name)
    return name.casefold()


class Compartments(Infections):
    """A compartmental model in each region and age group, coupled by commuting and contacts.

    Transmission has a baseline R0, which the processes vary. R0 is inferred, unless `growth` or
    `log_R` is a `processes.Custom`, which then is the growth rate or log R itself. Both are before
    the depletion of susceptibles and before commuting, which Rt includes.

    Args:
        model: A name from the catalogue, or a `CompartmentModel`.
        generation_time: In days: ``(mean, sd)``, or a mapping with `probabilities` from day 0. The
            renewal equation then sets when people infect. By default the compartments' rates do.
        disease: A name such as "influenza", for its published generation time and its uncertainty.
        growth: A process on the daily growth rate of infections, or "constant". Unless `log_R` is
            given, the default is ``RandomWalk() + AR1(by="region")``.
        log_R: A process on the logarithm of the reproduction number.
        effects: A process that moves R by as much as would change a steady epidemic's growth rate
            by its value. The standard model has its change points and covariates here.
        sudden_changes: Dates around which transmission may change within days, or "auto" to look
            for them in the counts.
        age_trends: Whether each age group has a trend of its own, if transmission has a trend.
        season: Whether forecasts of `growth` follow a "yearly" season, or "none". By default those
            of influenza and RSV do, and any others if their earlier years show one.
        coupling: How commuting carries infection: "commute", "visitors", "net-flow" or "none".
        commuting_ages: The age groups to which the commuters belong; by default all.
        initial: People in each compartment at the start: a number, a prior, or either by region.
            Unless an infected one is named, the infected are inferred.
        seed_dates: The day on which infection reaches each region, in place of an epidemic that is
            under way at the start. Regions that are not named get it only from others.
        seed_days: For so many days from then, a region's infections are its seed alone: a daily
            number that is inferred, as `seed_infections`.
        depletion: Under a given generation time, the share of susceptibles that a force of
            infection λ infects in a day. "exponential" is 1 - exp(-λ); "linear" is λ, up to 0.9.
        importation: Whether to infer a steady rate of infection from elsewhere.
        sized_by: The stream whose first reports set the size of the epidemic. By default it is
            the first one of counts.
        strains: `Strains`, or the names of the variants to follow. A model with sequences has
            strains by default, as has one whose compartments declare several.
    """

    model: Annotated[str | ModelDeclaration, BeforeValidator(_declared)] = setting(default="sir")
    _: KW_ONLY
    generation_time: GenerationTime | None = setting(default=None)
    disease: Annotated[str, AfterValidator(_known_disease)] | None = setting(default=None)
    growth: Process | Literal["auto", "constant"] = setting(default="auto")
    log_R: Process | None = setting(default=None)
    effects: Process | None = setting(default=None)
    sudden_changes: tuple[dt.date, ...] | Literal["auto"] = setting(default=())
    season: SeasonKind = setting(default="auto")
    coupling: Coupling = setting(default="commute")
    commuting_ages: tuple[str, ...] | None = setting(default=None)
    initial: dict[str, Initial] | None = setting(default=None)
    seed_dates: Annotated[dict[str, dt.date] | dt.date | None, BeforeValidator(as_mapping)] = (
        setting(default=None)
    )
    seed_days: PositiveInt = setting(default=6)
    depletion: Literal["exponential", "linear"] = "exponential"
    importation: bool = setting(default=False)
    sized_by: str | None = None
    age_trends: bool = setting(default=True)
    strains: Annotated[Strains | None, BeforeValidator(_listed)] = setting(
        default=None, role="traced"
    )
    # For the formulas of earlier releases: see presets/editions.py.
    _given_r0_is_initial: bool = setting(default=True)
    _scales_susceptibility: bool = setting(default=True)
    _cuts_feedback: bool = setting(default=True)
    _finds_strains: bool = setting(default=True)
    _detects_season: bool = setting(default=True)
    _reported_level_days: float | None = setting(default=None)

    timed: CompartmentModel | None = bound("host")
    """The compartments with the user's functions of time in their rates, if there are any."""
    history: NaturalHistory = bound()
    mixing: Mixing = bound()
    seeding: Seeding = bound()
    transmission: Transmission = bound()
    travellers: Travellers | None = bound()
    solver: Solver = bound("static")

    stochastic: ClassVar[bool] = False
    leading: ClassVar[tuple[str, ...]] = ("beta", "gamma", "R0", "kappa")
    """The parameters that come first in a summary."""

    def __post_init__(self) -> None:
        super().__post_init__()
        compartments_of(self.model)
        if self.depletion == "linear" and self.generation is None:
            raise InputError("Linear depletion goes by whole days, so it needs a generation_time.")

    # What follows from the settings alone.

    @property
    def compartments(self) -> CompartmentModel:
        if self.history is not None:
            return self.history.compartments
        return self.timed or self.declared_compartments

    @property
    def declared_compartments(self) -> CompartmentModel:
        return compartments_of(self.model)

    def with_functions_of_time(self, choices: Choices) -> Self:
        """Return the part with the user's formulas, such as ``beta(t)``, in its rates."""
        if not choices.of_time:
            return self
        model = self.declared_compartments
        for name in sorted(choices.of_time.keys() - model.parameters.keys()):
            lead = f"Only the compartments' rates can be functions of time, as {name}(t) is. "
            raise unknown("parameter", name, model.parameters, lead)
        timed = model.with_formulas(choices.of_time)
        for name in sorted(timed.parameters.keys() - model.parameters.keys() - choices.given):
            raise InputError(f"A function of time uses {name}. Give that a prior or a value.")
        return self._with(timed=timed)

    def suited_to(self, data: Data) -> Self:
        """Return the part with the strains that the data or the compartments call for."""
        part, curves = self, curves_in(data)
        declares = self._finds_strains and len(strains(self.compartments)) > 1
        if declares or len(curves) < len(data.streams):
            part = part._with(strains=self.strains or Strains())
        return part if curves or self.growth != "auto" else part._with(growth="constant")

    def is_under_way(self, context: Context) -> bool:
        """Return whether the infected at the start are inferred from the first reports."""
        placed = {*placed_compartments(context)} & {*self.compartments.infected}
        return not placed and self.seed_dates is None

    @property
    def generation(self) -> GenerationTime | None:
        """The generation time as given, or else the disease's. None leaves it to the rates."""
        if self.generation_time is not None or self.disease is None:
            return self.generation_time
        disease = get_disease(self.disease)
        return GenerationTime(mean=disease.mean, sd=disease.sd)

    @property
    def steers_infections(self) -> bool:
        """Whether a process with random steps sets the curve of infections."""
        if self.growth == "auto":
            return not self.log_R or self.log_R.drifts
        return any(isinstance(one, Process) and one.drifts for one in (self.growth, self.log_R))

    @property
    def drifts(self) -> bool:
        """Whether transmission takes random steps, as it does week by week by default."""
        return self.steers_infections or bool(self.effects and self.effects.drifts)

    @property
    def turns(self) -> tuple[dt.date, ...]:
        """The dates on which a process is known to change at once."""
        every = (self.growth, self.log_R, self.effects)
        return tuple(day for one in every if isinstance(one, Process) for day in one.turns)

    def growth_process(self, data: Data) -> Process | None:
        if isinstance(self.growth, Process):
            return self.growth
        return self.weekly(data) if self.growth == "auto" and not self.log_R else None

    def weekly(self, data: Data, persistence: float | None = None) -> Process:
        """Return the default process on the growth rate, for these data."""
        if len(data.regions) == 1:
            return RandomWalk()
        return RandomWalk() + AR1(by="region", persistence=persistence)

    def sizing_stream(self, data: Data) -> str:
        if self.sized_by is not None and self.sized_by not in data.streams:
            raise unknown("stream", self.sized_by, data.streams, "In `sized_by`: ")
        every = {name: data.streams[name] for name in curves_in(data) or data.streams}
        own = {name: one for name, one in every.items() if one.groups is None} or every
        return self.sized_by or min(own, key=lambda name: not own[name].measure.is_count)

    def r0_is_initial(self, context: Context) -> bool:
        """Return whether the user gives R0 or beta, which then are those of the first day."""
        return self._given_r0_is_initial and bool({"R0", "beta"} & context.choices.given)

    def process_sets_level(self, context: Context) -> bool:
        """Return whether R0 follows from a process, and is not inferred beside it."""
        given = [one for one in (self.growth, self.log_R) if isinstance(one, Process)]
        return len(given) == 1 and given[0].sets_level and not self.r0_is_initial(context)

    def averages(self, context: Context) -> bool:
        """Return whether R0 and beta are averages over a trend."""
        return self.drifts and not (self.r0_is_initial(context) or self.process_sets_level(context))

    def between(self, first: dt.date, last: dt.date) -> Self:
        # The dates of sudden changes may have been found from later counts.
        return super().between(first, last).replace(sudden_changes=self.sudden_changes and "auto")

    # Binding.

    def bind(self, context: Context) -> Self:
        mixing, transmission = Mixing().bind(context), Transmission().bind(context)
        if transmission.by_age and self._scales_susceptibility:
            transmission = transmission._with(contacts=mixing.network.contacts)
        return self._with(
            history=NaturalHistory().bind(context),
            mixing=mixing,
            seeding=Seeding().bind(context),
            transmission=transmission,
            travellers=None if context.data.travel is None else Travellers().bind(context),
            strains=self.strains and self.strains.bind(context),
            solver=context.solver,
            sized_by=self.sizing_stream(context.data),
        )

    def settled(self, model: "JointModel") -> Self:
        """Give strains a generation time in whole days, and keep many regions from informing it.

        Under a trend, counts of infections bear on it only through how alike neighbours are in
        their swings and in their levels. Any slight misfit in that adds up over many regions.
        """
        history = self.history
        if self.strains and history.family is None and len(strains(self.compartments)) < 2:
            steady = history.at_prior_medians(model)
            timing = float(steady.generation_time), float(steady.generation_sd)
            history = history._with(longest=longest_generation(*timing))
        many = self.population.shape[-1] > FEW_REGIONS and self.transmission.growth.drifts
        free = "R0" in model.priors and not any(one.sees_later_stages for one in model.signals)
        free &= not (self.history.varying or model.hierarchy.statements or self.travellers)
        if many and free and self._cuts_feedback and not self.transmission.log_R:
            history = history.with_reference(model.priors)
        return self._with(history=history)

    def check_sound(self, model: "JointModel", *, needs_gradient: bool) -> None:
        """Raise `InputError` if a parameter would have no gradient."""
        if needs_gradient:
            known = [*model.fixed, *self.history.daily, *self.mixing.daily]
            check_differentiable(self.compartments, [site.name for site in model.sites], known)

    def solved_by(self, solver: Solver, *, held: bool = False) -> Self:
        """Return the bound part with this solver, and with commuting computed once a day or not."""
        network = with_held_commuting(self.network, held=held and self.travellers is None)
        return self._with(solver=solver, mixing=self.mixing._with(network=network))

    def solved_as(self, other: "Compartments") -> Self:
        return self.solved_by(other.solver, held=holds_commuting(other.network))

    # The bound part.

    @property
    def days(self) -> int:
        return self.transmission.days

    @property
    def population(self) -> Any:
        return self.seeding.population

    @property
    def network(self) -> Network:
        return self.mixing.network

    @property
    def lag(self) -> int:
        """The days by which a filter dates each reported case back."""
        return 0

    @property
    def chance_shape(self) -> tuple[int, ...] | None:
        """The shape of the quantiles, `LEVELS`, that decide a stochastic epidemic."""
        return None

    def derived(self, values: Values) -> dict[str, Any]:
        found = self.transmission.derived(values)
        if self.transmission.sets_level:
            timing, share = self.history.timing(values), self.history.not_immune(values)
            found["R0"] = self.transmission.first_reproduction(values, timing, share)
        return found | self.history.derived({**values, **found})

    def inputs(self, values: Values, signal: Signal) -> SimulationInputs:
        history, seeding, transmission = self.history, self.seeding, self.transmission
        values = history.as_simulated(values)
        # Each is worked out once and passed on, as every repetition is differentiated anew.
        steady, level = history.steady(values), history.opening_level(values)
        timing = history.timing(values, steady)
        rates = transmission.growth_rates(values, timing, level)
        daily = history.daily | self.mixing.daily
        contact = transmission.contact(values, timing, level, rates, history.basic(values))
        if contact is not None:
            daily["contact"] = contact
        daily |= seeding.daily(values, daily)
        steady = history.local(values, steady)
        if self.strains is not None:
            steady = self.strains.at_start(self, values, steady)
        infections, renewal, competition = (
            seeding.steady_infections(values, steady, signal),
            None,
            None,
        )
        if isinstance(timing, DailyGenerationTime):
            growth = transmission.opening_growth(values, timing, level, rates)
            recent = seeding.history(values, timing, infections, growth)
            most = _MOST_INFECTED if self.depletion == "linear" else None
            renewal = RenewalState(timing, steady.occupancy, recent, most)
            if self.strains is not None:
                competition = self.strains.competition(self, values, renewal)
        return SimulationInputs(
            compartments=history.compartments,
            solver=self.solver,
            days=self.days,
            parameters=history.own(values)
            | self.mixing.constants(values)
            | seeding.constants(values),
            initial=seeding.state(values, steady, infections),
            daily=daily,
            network=self.network,
            steady=steady,
            renewal=renewal,
            imported=seeding.arrivals(values, steady, signal),
            under_way=seeding.inferred,
            travel=None if self.travellers is None else self.travellers(values),
            strains=competition,
        )

    def run(self, inputs: SimulationInputs, signal: Signal) -> Latent:
        solved, infectiousness, by_strain = solve(
            inputs.compartments,
            inputs.parameters,
            inputs.initial,
            days=inputs.days,
            network=inputs.network,
            daily=inputs.daily,
            solver=inputs.solver,
            renewal=inputs.renewal,
            imported=inputs.imported,
            rerouting=inputs.rerouting,
            population=self.population,
            travel=inputs.travel,
            strains=inputs.strains,
        )
        if by_strain is not None:
            infectiousness = by_strain.infectiousness.sum(axis=1)
        elif self.strains is not None:
            labels = [flow.label for flow in inputs.compartments.flows]
            moved = [solved.flows[label] / labels.count(label) for label in labels]
            own = infections_by_strain(inputs.compartments, moved)
            by_strain = ByStrain(own.swapaxes(0, 1), None, None)
        return Latent(
            solved.incidence,
            solved.flows,
            solved.states,
            inputs,
            {},
            None,
            infectiousness,
            by_strain,
        )

    def rates(self, values: Values, latent: Latent, over: tuple[int, ...]) -> RtAndGrowth:
        return rt_and_growth(self, values, latent, over)

    def nominal_reproduction(self, values: Values, latent: Latent) -> Array:
        """Return R0 times each day's factor on transmission and share of people not immune."""
        history, transmission, model = self.history, self.transmission, self.compartments
        timing, level = history.timing(values), history.opening_level(values)
        rates = transmission.growth_rates(values, timing, level)
        contact = transmission.contact(values, timing, level, rates, history.basic(values))
        at_risk = latent.states[model.susceptible] / living_population(model, latent.states)
        return history.by_cell(values, "R0") * (1.0 if contact is None else contact) * at_risk[:-1]

    def growth_contact(self, values: Values) -> Array:
        """Return the (day, region) factor on transmission that the process on growth gives."""
        timing, level = self.history.timing(values), self.history.opening_level(values)
        return (
            timing.reproduction_along(self.transmission.growth_rates(values, timing, level)) / level
        )

    def as_simulated(self, values: Values, factor: Any) -> Any:
        """Return a factor on transmission as the dynamics need it, to change growth as it should.

        It changes growth by about its logarithm over the generation time.
        """
        if not self.history.reference:
            return factor
        simulated = self.history.as_simulated(values)["generation_time"]
        return factor ** (simulated / values["generation_time"])

    def as_stated(self, values: Values, reproduction: Any) -> Any:
        """Return the reproduction number that grows as one of the dynamics does."""
        if not (history := self.history).reference:
            return reproduction
        growth = history.timing(history.as_simulated(values)).growth_at(reproduction)
        return history.timing(values).reproduction_at(growth)

    def governing(self, change: str, signal: Signal) -> set[str]:
        """Return the parameters on which a scenario's effect rests, given what it changes."""
        # The generation time turns any change in transmission into one in growth.
        further = {
            "commuting": {str(self.mixing.name)},
            "travel": {SCALE},
            "vaccinate": {"immune", signal.share_name},
        }
        return {*self.compartments.parameters, "R0"} | further.get(change, set())

    def assumes_no_immunity(self, model: "JointModel") -> bool:
        immune, given = self.compartments.immune, {*model.priors, *model.fixed}
        given |= {statement.name for statement in model.hierarchy.statements}
        return (
            immune is not None and immune not in self.seeding.start.named and "immune" not in given
        )

    def replayed(self, model: "JointModel", draws: Values, first: int, future: Future) -> Values:
        """Return the draws, with any random inputs under which the days from `first` on recur."""
        return draws

    def sampled_as_growth(self, model: "JointModel") -> str | None:
        """Return "R0" or "beta" if the sampler moves a growth rate in its place."""
        for name in ("R0", "beta"):
            is_free = not (model.hierarchy.uses(name) or name in dict(self.history.varying))
            if (prior := model.priors.get(name)) and prior.in_logs and is_free:
                return name
        return None

    def reparameterise(self, parts: dict[str, Array], model: "JointModel") -> Any:
        """Change from what counts identify, which the sampler moves, to NumPyro's coordinates.

        That is the growth rate in place of R0, mixing per day in place of kappa's mixing per
        generation, and the first day's count in place of the initial cases.
        """
        history, transmission, log_jacobian = self.history, self.transmission, jnp.zeros(())
        values = model.hierarchy.before_parts(model.fixed | model.constrained(parts))
        steady = history.steady(values | {"beta": 1.0})
        timing = history.timing(values, steady)
        if name := self.sampled_as_growth(model):
            per_unit = steady.reproduction_number if name == "beta" else 1.0
            parts[name], slope = jax.jvp(
                lambda growth: jnp.log(timing.reproduction_at(growth) / per_unit),
                (parts[name],),
                (jnp.ones_like(parts[name]),),
            )
            log_jacobian = jnp.log(slope)
            values[name] = model.constrained(parts)[name]
            kappa = self.mixing.commuting
            if kappa in model.priors and not (history.reference or model.hierarchy.uses(kappa)):
                parts[kappa] += jnp.log(timing.generation_time / _USUAL_GENERATION_DAYS)
        is_free = self.seeding.inferred and not model.hierarchy.uses(INITIAL)
        if is_free and model.priors.get(INITIAL) and model.priors[INITIAL].in_logs:
            if history.reference or "R0" not in values:
                values = dict(history.as_simulated(values | self.derived(values)))
                timing = history.timing(values) if history.reference else timing
            level = history.opening_level(values)
            rates = transmission.growth_rates(values, timing, level)
            if rates is not None or transmission.log_R:  # A shear, whose Jacobian is one.
                growth = transmission.opening_growth(values, timing, level, rates)
                parts[INITIAL] -= jnp.log(timing.opening_reproduction(growth))
        return log_jacobian


class Renewal(Compartments):
    """The renewal equation: I[t] = R[t] (S[t] / N) Σ g[a] I[t - a], for a generation time g.

    It is `Compartments` with the "sir" model and a given generation time, and takes the same other
    arguments.

    Args:
        generation_time: In days: ``(mean, sd)``, or a mapping with `probabilities` from day 0.
            Give this or `disease`.
    """

    model: str = field(default="sir", init=False, metadata={"role": "host"})
    generation_time: GenerationTime | None = setting(default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.generation is None:
            raise InputError("Renewal needs a generation_time, such as (5, 2), or a disease.")
