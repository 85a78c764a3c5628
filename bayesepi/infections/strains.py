"""Several strains that compete for the same susceptibles, each with its own growth advantage."""

import re
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from markupsafe import Markup

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.core.verdict import Check
from bayesepi.data.data import curves_in
from bayesepi.data.sequences import Typed
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.dynamics.compartmental.renewal import DailyGenerationTime, RenewalState
from bayesepi.dynamics.compartmental.strain_renewal import ByStrain, StrainDay, StrainState
from bayesepi.dynamics.compartmental.strains import strains as declared_strains
from bayesepi.dynamics.solving.simulation import Competition
from bayesepi.infections.generation_time import tilted
from bayesepi.model.future import Future
from bayesepi.model.part import Context, Part, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Latent
from bayesepi.processes.knots import Knots

if TYPE_CHECKING:
    from bayesepi.infections.compartments import Compartments
    from bayesepi.model.joint import JointModel

_LEVEL_SD, _ADVANTAGE_SD = 6.0, 0.15
# Inferred, it follows the noise of rare variants, and forecasts are worse.
_DRIFT_DAYS, _DRIFT_SD = 14, 0.01
_LONGEST_ARRIVAL = 100
_COMING = "random/strain drift"
_NOBODY = 1e-200
CANNOT_TELL = (
    "These data cannot tell {what} from a variant's other advantages, so that rests on the prior. "
    "The variants' shares and their growth do not."
)


class Strains(Part):
    """Variants or subtypes that share the susceptibles, and travel with commuters.

    Each has a growth advantage per day over a reference strain: a pooled one, plus a region's own
    deviation, plus a random walk. Until it is first sequenced, a strain follows the logistic curve
    of that advantage in each region, which introductions may steepen until a week later. From then
    on it spreads by its own renewal equation. R0 and the processes on transmission are those of the
    reference.

    A model with `signals.Variants` has strains by default, as has one whose compartments declare
    several. Their advantages then follow from the declared rates, and only `names` and `reference`
    apply.

    Args:
        names: The variants to follow; the rest are grouped as "other". By default the dozen
            commonest, if they have ten sequences. For declared compartments, the variant that each
            strain stands for, in the alphabetical order of their compartments.
        reference: By default, the strain that is commonest in the first half of the sequences.
        drift: The sd of an advantage's change in 14 days, as a number or a prior; by default 0.01.
        generation_time: For some strains, the ratio of their mean generation time to the usual
            one, as a number or a prior. The shape stays the same.
        escape: For some strains, the share of people immune to the others whom they can infect,
            as a number or a prior.
    """

    names: tuple[str, ...] | None = setting(default=None)
    _: KW_ONLY
    reference: str | None = setting(default=None)
    drift: PriorOrValue = setting(default=None)
    generation_time: dict[str, PriorOrValue] | None = setting(default=None)
    escape: dict[str, PriorOrValue] | None = setting(default=None)

    labels: tuple[str, ...] = bound("static")
    first: int = bound("static")
    """The position of the reference strain."""
    own: tuple[tuple[str, int, str], ...] = bound("static")
    """Each strain's own property: the setting, the strain's position and the parameter's name."""
    sets_total: bool = bound("static")
    information: Any = bound("host")
    """The sequences that tell each strain from the rest, as (day, strain, region)."""
    weights: Any = bound()
    """(day, strain): the weights of the days over which its level and advantage are averages."""
    unseen: Any = bound()
    arriving: Any = bound()
    """(day, strain): the days left until a week after it was first seen, for a later arrival."""
    knots: Knots = bound()
    paddable = False

    def typed(self, context: Context) -> Typed | None:
        """Return the sequences of the data, if there are any, by this part's strains."""
        streams = [one for one in context.data.streams.values() if one.sequences is not None]
        if len(streams) > 1:
            raise InputError("A fit takes one stream of sequences. Put them all in one file.")
        for stream in streams:
            assert stream.sequences is not None
            return stream.sequences.typed(stream.reported[:, 0], self.names_in(context))
        return None

    def names_in(self, context: Context) -> tuple[str, ...] | None:
        """Return the variants to follow; None leaves them to the data."""
        found = declared_strains(context.infections.compartments)
        return self.names or (tuple(own[0] for own in found) if len(found) > 1 else None)

    def bind(self, context: Context) -> Self:
        if len(declared_strains(context.infections.compartments)) > 1:
            from bayesepi.infections.declared_strains import DeclaredStrains

            return DeclaredStrains(**self.settings()).bind(context)  # type: ignore[return-value]
        if (typed := self.typed(context)) is None:
            raise InputError("Strains need sequences: a stream that is read with --kind sequences.")
        if len(typed.names) < 2:
            raise InputError(
                "The sequences of these days are all of one variant, or too few to tell any apart. "
                "Check --variant-column, --start and --end."
            )
        part = self.labelled(context, typed.names, typed.counts)
        knots = Knots(_DRIFT_DAYS).on(context.calendar)
        lag = round(max(s.mean_delay for s in context.signals.values() if not s.is_curve))
        seen = (typed.counts.sum(axis=2) > 0).argmax(axis=0) - lag
        seen[part.first] = -1
        days = np.arange(context.calendar.days)[:, None]
        by_day = part.information.sum(axis=2) + 1e-9
        later = ((0, context.calendar.days - len(by_day)), (0, 0))
        own = list(part._own_properties(context))
        return part._with(
            knots=knots,
            unseen=days <= seen,
            arriving=np.clip(seen + WEEK - days, 0.0, _LONGEST_ARRIVAL) * (seen >= WEEK),
            weights=np.pad(by_day / by_day.sum(axis=0), later),
            own=tuple((what, at, parameter.name) for what, at, parameter in own),
            declared=(*part._parameters(context, knots), *(parameter for *_, parameter in own)),
        )

    def labelled(self, context: Context, labels: tuple[str, ...], counts: Floats) -> Self:
        """Return the part with its strains, given their sequences as (day, strain, region)."""
        if context.infections.stochastic:
            raise InputError(
                "Stochastic dynamics follow one strain only. Leave out --dynamics stochastic."
            )
        totals = counts.sum(axis=1, keepdims=True)
        sequenced = np.flatnonzero(totals.any(axis=(1, 2)))
        early = counts[sequenced[: (len(sequenced) + 1) // 2]].sum(axis=(0, 2))
        first = int(early.argmax())
        return self._with(
            labels=labels,
            first=first if self.reference is None else position_of(self.reference, labels),
            own=(),
            sets_total=bool(curves_in(context.data)),
            information=counts * (totals - counts) / np.maximum(totals, 1),
        )

    def advantage(self, values: Values) -> Array:
        """Return the growth rate per day less the reference's, as (day, strain, region or 1)."""
        steps = self._relative(values["advantage_steps"].T).T
        walk = self.knots.daily(jnp.pad(steps, ((1, 0), (0, 0))).cumsum(axis=0))
        walk -= (self.weights * walk).sum(axis=0)
        if (ahead := values.get(_COMING)) is not None:
            walk += jnp.pad(self._relative(ahead.T).T, ((len(walk) - len(ahead), 0), (0, 0)))
        return walk[..., None] + self._by_region(values, "advantage")

    def at_start(
        self, infections: "Compartments", values: Values, steady: NextGenerationMatrix
    ) -> NextGenerationMatrix:
        """Return the steady state from which the compartments start, with all strains in it."""
        return steady

    def competition(
        self, infections: "Compartments", values: Values, renewal: RenewalState
    ) -> Competition:
        """Return the simulator's inputs, given the reference strain's `renewal` for everyone."""
        advantage = self.advantage(values)
        gained = advantage.cumsum(axis=0)
        gained -= (self.weights[..., None] * gained).sum(axis=0)
        log_odds = gained + self._by_region(values, "variant_level")
        to_arrive = self.arriving * jnp.insert(values["introduction"], self.first, 0.0)
        log_odds -= to_arrive[..., None]
        past = renewal.recent[:, None] * jax.nn.softmax(log_odds[0], axis=0)[:, None]
        back = np.arange(1, len(past) + 1)[:, None, None, None]
        first = StrainState(
            self.kernels(values, renewal.kernel),
            past * jnp.exp(to_arrive[0, :, None, None] - back * advantage[0][:, None]),
            past / jnp.exp(log_odds[0])[:, None],
            jnp.eye(len(self.labels))[self.first],
        )
        if any(what == "escape" for what, *_ in self.own):
            escape = self._own(values, "escape", 0.0)
            first = first._replace(escape=escape, infected=jnp.zeros_like(past[0]))
        days = StrainDay(jnp.exp(log_odds), self.unseen, jnp.exp(-to_arrive))
        return Competition(first, days, self.sets_total)

    def kernels(self, values: Values, usual: DailyGenerationTime) -> Array:
        """Return the strains' generation times, each tilted to its mean, as (day, strain)."""
        if not any(what == "generation_time" for what, *_ in self.own):
            return jnp.tile(usual.probabilities[:, None], (1, len(self.labels)))
        means = self._own(values, "generation_time", 1.0) * usual.generation_time
        return jax.vmap(tilted, (None, 0), 1)(usual.probabilities, means.clip(1.05))

    def paths(self, infections: "Compartments", values: Values, latent: Latent) -> ByStrain:
        """Return each strain's infections and infectiousness, as (day, strain, age, region)."""
        assert latent.by_strain is not None
        return latent.by_strain

    def growth(self, values: Values, latent: Latent) -> Array:
        """Return the advantages that the strains show, as (day, strain, region or 1)."""
        return realised_growth(latent, self.first) if self.own else self.advantage(values)

    def innovations(self, values: Values, future: Future) -> dict[str, Any]:
        if not future.days:
            return {}
        steps = future.rng.standard_normal(
            (future.days // _DRIFT_DAYS + 1, future.draws, len(self.labels))
        )
        walk = np.pad(values["advantage_drift"][:, None] * steps, ((1, 0), (0, 0), (0, 0)))
        return {_COMING: self.knots.ahead(list(walk.cumsum(axis=0)), future.days)[:, 1:]}

    def describe(self) -> list[str]:
        sentence = Markup(
            "The infections were of {} strains, each with its own renewal equation over shared "
            "susceptibles. Against {}, each had a growth <code>advantage</code> per day, which "
            "took a random step every 14 days, and a mean log odds, <code>variant_level</code>. "
            "Both were partially pooled over any regions. Until it was first sequenced, a strain "
            "followed its logistic curve, steepened by its <code>introduction</code>."
        )
        own = [
            f"{self.labels[at]} had its own {what.replace('_', ' ')}." for what, at, _ in self.own
        ]
        level = "With sequences alone, the total of infections was held level."
        return [
            sentence.format(len(self.labels), self.labels[self.first]),
            *own,
            *[level] * (not self.sets_total),
        ]

    def checks(self, model: "JointModel", posterior: Any) -> Iterator[Check]:
        if (typed := self.typed(model.context)) and typed.note:
            yield Check("Variants", "pass", typed.note)
        if not self.own:
            message = (
                "All variants are taken to have the same generation time, and to infect the same "
                "people. Shares alone cannot tell whether one grows faster as it is more "
                "infectious, quicker, or better at escaping immunity. Its advantage per day holds "
                "in each case, but its ratio of R only in the first."
            )
            yield Check("Variants", "pass", message)

    def _parameters(self, context: Context, knots: Knots) -> Iterator[Parameter]:
        regions, against = context.data.regions, self.labels[self.first]
        every = {"strain": self.labels}
        others = {"variant": tuple(name for name in self.labels if name != against)}
        quantities = {
            "advantage": (f"growth advantage per day over {against}", _ADVANTAGE_SD, 0.02),
            "variant_level": (f"log odds against {against}, while it is seen", _LEVEL_SD, 2.0),
        }
        for name, (what, sd, between) in quantities.items():
            yield effect(name, f"Mean {what}", others, sd, headline=name == "advantage")
            if len(regions) > 1:
                spread, prior = f"{name}_sd", Prior.of("HalfNormal", between)
                meaning = f"Standard deviation between regions of a strain's {what.split(',')[0]}"
                yield Parameter(spread, meaning, prior, if_weak=None)
                meaning = f"A region's own part of the {what}"
                yield effect(
                    f"regional_{name}",
                    meaning,
                    every | {"region": regions},
                    spread,
                    acts_as="summand",
                )
        meaning = (
            "Further daily rise in a strain's odds by introductions, around its first sequence"
        )
        yield Parameter(
            "introduction", meaning, Prior.of("LogNormal", np.log(0.05), 1.5), others, high=2.0
        )
        meaning = "Typical change in 14 days in a strain's growth advantage"
        yield Parameter("advantage_drift", meaning, chosen(self.drift, _DRIFT_SD), if_weak=None)
        steps = {knots.dim("step"): knots.dates[1:]} | every
        yield effect("advantage_steps", "Each step in an advantage", steps, "advantage_drift")

    def _own_properties(self, context: Context) -> Iterator[tuple[str, int, Parameter]]:
        if self.escape and context.infections.compartments.immune is None:
            raise InputError("Escape from immunity needs a model with an immune compartment.")
        properties = {
            "generation_time": ("Generation time of {}, relative to the usual", 2.0),
            "escape": ("Share of the people immune to other strains whom {} can infect", 1.0),
        }
        for what, (meaning, high) in properties.items():
            for label, given in (getattr(self, what) or {}).items():
                at = position_of(label, self.labels)
                words = f"the {what.replace('_', ' ')} of {self.labels[at]}"
                parameter = Parameter(
                    named_for(what, self.labels[at]),
                    meaning.format(self.labels[at]),
                    chosen(given, 0.0),
                    low=0.25 * (what == "generation_time"),
                    high=high,
                    if_weak=CANNOT_TELL.format(what=words),
                    consequence=CANNOT_TELL.format(what=words),
                )
                yield what, at, parameter

    def _own(self, values: Values, what: str, usual: float) -> Array:
        given = {at: values[name] for kind, at, name in self.own if kind == what}
        return jnp.stack([jnp.asarray(given.get(at, usual)) for at in range(len(self.labels))])

    def _relative(self, by_strain: Any) -> Any:
        return by_strain - by_strain[self.first]

    def _by_region(self, values: Values, name: str) -> Array:
        """Return a pooled quantity against the reference strain, as (strain, region or 1)."""
        pooled = jnp.insert(values[name], self.first, 0.0)[:, None]
        own = values.get(f"regional_{name}")
        return (
            pooled
            if own is None
            else pooled + self._relative(own - own.mean(axis=1, keepdims=True))
        )


def position_of(name: str, labels: tuple[str, ...]) -> int:
    """Return the position of a strain, named in any letter case."""
    spelt = [label.casefold() for label in labels]
    if name.casefold() not in spelt:
        raise unknown("variant", name, labels)
    return spelt.index(name.casefold())


def named_for(what: str, label: str) -> str:
    """Return the name of a parameter that one strain has of its own, such as escape_BA_2."""
    return re.sub(r"\W", "_", f"{what}_{label}")


def realised_growth(latent: Latent, reference: int) -> Array:
    """Return the daily change in each strain's log odds, as (day, strain, region)."""
    assert latent.by_strain is not None
    logs = jnp.log(latent.by_strain.infections.sum(axis=2) + _NOBODY)
    return jnp.asarray(jnp.gradient(logs - logs[:, reference, None], axis=0))
