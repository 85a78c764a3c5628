"""The three kinds of part: infections, the processes that drive them, and signals that see them.

Sampling, forecasts, checks, saving and the report use a model's parts only through these methods
and those of `Part`. Arrays are (day, age, region) unless it is said otherwise.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from jax import Array

from bayesepi.core.errors import unknown
from bayesepi.core.types import Floats, Values
from bayesepi.data.data import Data
from bayesepi.data.measures import MEASURES, MeasureName, ObservationType
from bayesepi.data.stream import Stream
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.dynamics.compartmental.strain_renewal import ByStrain
from bayesepi.model.future import Future
from bayesepi.model.part import Context, Part, bound, setting
from bayesepi.model.simulation_inputs import SimulationInputs

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel

LEVELS = "random/levels"
"""The name, among the values, of the quantiles at which stochastic infections draw reports."""


class Prediction(NamedTuple):
    """A filter's prediction of a signal's reports, each given the earlier ones."""

    infections: Array
    mean: Array
    variance: Array
    """The squared coefficient of variation of each report's Poisson rate."""
    drawn: Array | None
    """The reports as given or drawn, if the values hold `LEVELS`."""
    ends: slice
    """The days on which there can be a report."""


class Latent(NamedTuple):
    """The epidemic that one set of parameter values implies."""

    infections: Array
    flows: Mapping[str, Array]
    """People who moved on each day, by labels such as "S->I"."""
    states: Mapping[str, Array]
    """People in each compartment: at the start, and then at the end of each day."""
    inputs: SimulationInputs
    predictions: Mapping[str, Prediction]
    """By signal, for those that stochastic infections are conditioned on."""
    expected_reproduction: Array | None = None
    """Under stochastic infections, the mean number that a case would infect: (day, region)."""
    infectiousness: Array | None = None
    """Each day's total infectiousness under the renewal equation, if the solver kept it."""
    by_strain: ByStrain | None = None
    """If there are several strains, their infections and infectiousness."""


class RtAndGrowth(NamedTuple):
    """How fast the epidemic spreads on each day."""

    reproduction: Any
    """Rt: the infections, divided by the total infectiousness (the infections if R were 1)."""
    growth: Any
    """The daily growth rate of infections, without the jumps where transmission changes."""


class Evaluation(NamedTuple):
    """A signal's reports under one draw, each on the last day that it covers."""

    expected: Any
    log_likelihood: Any
    excess: Any = None
    """The variance less the mean, if the signal's parameters alone do not give it."""
    drawn: Any = None
    """New reports, if they are drawn in compiled code."""


class Process(Part):
    """A quantity that varies by day or region. Processes add with ``+``."""

    drifts: ClassVar[bool] = False
    """Whether it takes random steps, and so goes on changing after the data."""
    sets_level: ClassVar[bool] = False
    """Whether it includes its own intercept. If not, the part that holds it infers one."""

    def __call__(self, values: Values) -> Array:
        """Return it as (day, region) or (day, 1). After the fitted days it keeps its last value."""
        raise NotImplementedError

    def extend(self, values: Values, future: Future) -> Floats:
        """Draw its change since the last fitted day, from that day on, as (draw, day, region or 1).

        `values` has draws along the first axis.
        """
        return np.zeros((future.draws, future.days + 1, 1))

    def weekly_sd(self, values: Values) -> Any:
        """Return, by draw, the sd of a week's change in the part that all regions share."""
        return 0.0

    @property
    def regional(self) -> bool:
        """Whether its random steps differ between regions."""
        return False

    @property
    def turns(self) -> tuple[Any, ...]:
        """The dates on which it is known to change at once."""
        return ()

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the interventions that it holds. A process with any acts on log R."""
        return ()

    def effect_of(self, values: Values, chosen: Mapping[str, Any]) -> Any:
        """Return the part of it that is due to its measures, each weighted as `chosen` has it."""
        return 0.0

    def effects(self, draws: Values) -> dict[str, Any]:
        """Return the `Effect` of each fitted measure, given values with a first axis of draws."""
        return {}

    @property
    def terms(self) -> tuple["Process", ...]:
        return (self,)

    def __add__(self, other: "Process") -> "Sum":
        return Sum((*self.terms, *other.terms)) if isinstance(other, Process) else NotImplemented


class Sum(Process):
    """The sum of several processes, as ``+`` makes it. One of no terms is false.

    Args:
        of: The processes.
    """

    of: tuple[Process, ...] = setting(default=(), role="traced")

    def bind(self, context: Context) -> Self:
        return self._with(of=tuple(term for one in self.of for term in one.bind(context).terms))

    def __call__(self, values: Values) -> Array:
        first, *others = (term(values) for term in self.of)
        return sum(others, first)

    def extend(self, values: Values, future: Future) -> Floats:
        none = super().extend(values, future)
        return sum((term.extend(values, future) for term in self.of), none)

    def weekly_sd(self, values: Values) -> Any:
        return np.sqrt(sum(term.weekly_sd(values) ** 2 for term in self.of))

    @property
    def drifts(self) -> bool:  # type: ignore[override]
        return any(term.drifts for term in self.of)

    @property
    def sets_level(self) -> bool:  # type: ignore[override]
        return bool(self) and all(term.sets_level for term in self.of)

    @property
    def regional(self) -> bool:
        return any(term.regional for term in self.of)

    @property
    def turns(self) -> tuple[Any, ...]:
        return tuple(day for term in self.of for day in term.turns)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(name for term in self.of for name in term.measures)

    def effect_of(self, values: Values, chosen: Mapping[str, Any]) -> Any:
        return sum(term.effect_of(values, chosen) for term in self.of)

    def effects(self, draws: Values) -> dict[str, Any]:
        return {name: one for term in self.of for name, one in term.effects(draws).items()}

    @property
    def terms(self) -> tuple[Process, ...]:
        return self.of

    def __bool__(self) -> bool:
        return bool(self.of)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.of)) or "Sum()"


class Infections(Part):
    """The latent epidemic. It derives "R0" and "generation_time", if they are not sampled."""

    def inputs(self, values: Values, signal: "Signal") -> SimulationInputs:
        """Return the simulator's inputs. `signal` is the one that sets the epidemic's size."""
        raise NotImplementedError

    def run(self, inputs: SimulationInputs, signal: "Signal") -> Latent:
        """Simulate the epidemic from these inputs, which a scenario may have edited."""
        raise NotImplementedError

    def rates(self, values: Values, latent: Latent, over: tuple[int, ...]) -> RtAndGrowth:
        """Return Rt and the growth rate, aggregated over the axes `over`."""
        raise NotImplementedError

    def settled(self, model: "JointModel") -> Self:
        """Return the bound part with whatever depends on the model's priors and fixed values."""
        return self

    def reparameterise(self, parts: dict[str, Array], model: "JointModel") -> Any:
        """Change the sampler's coordinates to NumPyro's in place, and return the log Jacobian."""
        return 0.0


class Signal(Part):
    """The model of one stream of the data. A report lies on the last of the days that it covers."""

    name: str = bound("static")
    prefix: str = bound("static")
    """The start of its parameters' names. It is empty for the first stream of the data."""
    kind: MeasureName = bound("static")
    observed: Any = bound()
    """The reports, with zero for none, which keeps gradients finite under the mask."""
    reported: Any = bound()
    spans: Any = bound()
    continues: Any = bound()
    """Whether a day belongs to the same report as the day before."""
    members: Any = bound()
    """The stream's `members`, if it reports on wider regions."""

    takes_counts: ClassVar[bool] = False
    """Whether it is a `Counts`, whose data are screened before a fit and can drive a filter."""
    is_curve: ClassVar[bool] = True
    """Whether its reports follow the epidemic's course, and so can be plotted and forecast."""
    draws_in_jax: ClassVar[bool] = True
    """Whether `evaluate` draws reports, with the key that the values hold under `key_name`."""

    def laid_out(self, context: Context, stream: Stream) -> Self:
        """Return the signal with the fields above filled in. Later days have no reports."""
        days, every = len(stream.values), stream.with_midpoints()
        later = ((0, context.calendar.days - days), (0, 0), (0, 0))
        continues = np.zeros_like(stream.reported)
        for lag in range(min(int(every.spans.max()), days) - 1):
            continues[: days - lag] |= every.reported[lag:] & (every.spans[lag:] > lag + 1)
        return self._with(
            name=context.place,
            prefix=f"{context.place}_" * (context.place != next(iter(context.data.streams))),
            kind=stream.kind,
            observed=np.pad(np.nan_to_num(stream.values), later),
            reported=np.pad(stream.reported, later),
            spans=np.pad(every.spans.astype(float), later, constant_values=1),
            continues=np.pad(continues, later),
            members=None if stream.groups is None else stream.members.astype(float),
        )

    def pooled(self, by_region: Any) -> Any:
        """Return amounts added up over each wider region, in the place of its first member."""
        return by_region if self.members is None else by_region @ self.members

    def named_in(
        self, of: str | None, what: str, known: Sequence[str], default: Sequence[str]
    ) -> tuple[str, ...]:
        """Return the flows or compartments (`what`) that a setting such as "E + I" names."""
        names = of.replace(" ", "").split("+") if of else list(dict.fromkeys(default))
        for name in names:
            if name not in known:
                raise unknown(what, name, known, f"The stream {self.name!r} holds {self.kind}. ")
        return tuple(names)

    def observe(self, values: Values, latent: Latent, *, observed: bool) -> None:
        """Run the NumPyro statements of the likelihood or, unless `observed`, draw the reports."""
        raise NotImplementedError

    def evaluate(self, values: Values, latent: Latent) -> Evaluation:
        raise NotImplementedError

    def daily_mean(self, values: Values, latent: Latent, *, ordinary: bool = False) -> Array:
        """Return each day's part of the expected reports, once they are complete.

        With `ordinary`, every day is taken as one without effects of weekdays or holidays.
        """
        raise NotImplementedError

    def first_levels(self, data: Data) -> Floats:
        """Return a guess of the daily level at the start, (age, region), to centre the seeding on.

        Its unit is infections, times `events_per_infection` and `reported_share`.
        """
        raise NotImplementedError

    def replicate(self, values: Values, found: Evaluation, rng: np.random.Generator) -> Floats:
        """Return new reports for each draw (first axis) of the values and their evaluation."""
        return found.drawn

    def completed(
        self, stream: Stream, values: Values, mean: Floats, first: int, rng: np.random.Generator
    ) -> Floats:
        """Draw what the reports from day `first` on will finally be, as (draw, day, age, region).

        `mean` is each draw's `daily_mean` from that day on. A day in no report gets a value too.
        """
        known = np.where(np.isnan(stream.daily_rates()), np.nan, np.nan_to_num(stream.values))
        return np.where(np.isnan(known[first:]), mean[:, : len(known) - first], known[first:])

    def without_residuals(self, values: Values, expected: Floats) -> Self:
        """Return the signal with reports under which its Hessian is near the Fisher information."""
        return self._with(observed=expected)

    def simulated(
        self, stream: Stream, values: Values, found: Evaluation, rng: np.random.Generator
    ) -> Stream:
        """Return the stream with the reports that one draw has `found.drawn`."""
        return replace(stream, values=found.drawn)

    def events_per_infection(self, steady: NextGenerationMatrix) -> Any:
        """Return the steady number of the events that it counts, at one infection a day."""
        return 1.0

    def reported_share(self, values: Values) -> Any:
        """Return the first day's share of events ever reported. It broadcasts to (age, region)."""
        return 1.0

    def daily_share(self, values: Values) -> Any:
        """Return the ascertainment, which broadcasts to (day, age, region); None if it has none."""
        return None

    def share_so_far(self) -> Floats:
        """Return the estimated share of each report that has arrived."""
        return np.ones(self.observed.shape)

    def with_midpoints(self) -> Floats:
        """Return the reports, with one that is an interval at its midpoint, and NaN for none."""
        return np.where(self.reported, self.observed, np.nan)

    def delay_shares(self, values: Values) -> Any:
        """Return the probabilities that an event is reported after 0, 1, 2, ... days."""
        return np.ones(1)

    def calendar_terms(self) -> list[Floats]:
        """Return indicators, each with days as its first axis, of when reporting is unusual."""
        return []

    def regional_changes(self) -> Any:
        """Return a (day, region) mask of where reporting has changed, and not in all regions."""
        return np.zeros(self.observed[:, 0].shape, bool)

    def counts_all_infections(self, fixed: Values) -> bool:
        """Return whether it takes its reports for every infection, with none unreported."""
        return False

    @property
    def drift_process(self) -> Process | None:
        """The process by which its log ascertainment changes, if there is one."""
        return None

    @property
    def share_name(self) -> str:
        """The name of the parameter that `reported_share` returns, if it has one."""
        return f"{self.prefix}ascertainment"

    @property
    def key_name(self) -> str:
        return f"random/{self.name}"

    @property
    def measure(self) -> ObservationType:
        return MEASURES[self.kind]

    @property
    def informative(self) -> Any:
        """Whether each cell has a report, be it exact or an interval."""
        return ~np.isnan(self.with_midpoints())

    @property
    def counts_people(self) -> bool:
        """Whether its reports are whole numbers from zero up, to which checks on counts apply."""
        return bool((self.observed == np.abs(self.observed).round()).all())

    @property
    def is_daily(self) -> bool:
        """Whether most reports are of one day."""
        return 2 * (self.spans[self.informative] == 1).sum() > self.informative.sum()

    @property
    def truncated(self) -> bool:
        """Whether it takes the last reports to be incomplete."""
        return False

    @property
    def estimates_truncation(self) -> bool:
        """Whether it learns how incomplete they are from the stream's earlier releases."""
        return False

    @property
    def mean_delay(self) -> float:
        """The days from an event to its report, as its settings give them."""
        return 0.0

    @property
    def sees_later_stages(self) -> bool:
        """Whether it counts anything but new infections, and so informs the compartments' rates."""
        return not self.measure.counts_flow

    @property
    def leaves_out(self) -> set[str]:
        """Those of "weekday", "outliers" and "overdispersion" that a setting would allow for."""
        return set()

    @property
    def dispersion(self) -> str | None:
        """The name of its overdispersion, if it has one."""
        return next((p.name for p in self.declared or () if p.acts_as == "dispersion"), None)
