"""What signals share that follow the infections per person, by an unknown factor."""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jax import Array
from markupsafe import Markup

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import Drifting, Floats, Values
from bayesepi.core.verdict import Check
from bayesepi.data.data import Data, daily_mean
from bayesepi.data.rows import Rows
from bayesepi.data.stream import Stream
from bayesepi.model.part import Context, bound, setting
from bayesepi.model.protocols import Latent, Process
from bayesepi.signals.by_row import RowSignal, first_means
from bayesepi.signals.calendar_effects import ReportingChanges
from bayesepi.signals.delays import ReportingDelay
from bayesepi.signals.drift import Drift, has_survey
from bayesepi.signals.given_delay import Delay
from bayesepi.signals.severity import Severities, Severity

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel

_LEAST_LEVEL = 1e-10
# Infections a day for each person, where nothing tells their number. So few deplete no one.
_NOMINAL_INCIDENCE = 1e-4
# Only for the centre of a wide prior: the days for which a person tests positive, and the
# infections behind a count that does not set the epidemic's size.
_POSITIVE_DAYS, _INFECTIONS_PER_COUNT = 10.0, 3.0
_FACTOR_SD = 2.0


class Indicator(RowSignal):
    """A subclass turns the `level`, delayed infections per person times a factor, into reports."""

    _: KW_ONLY
    delay: Delay | None = setting(default=None)
    drift: Process | Drifting = setting(default="auto")
    severity: Severities | None = setting(default=None)
    # Taken from the reports unless given, so that no prior depends on their unit.
    _usual_level: float | None = setting(default=None)
    _usual_incidence: float | None = setting(default=None)

    scale: Any = bound()
    """The level at one infection a day for each person, if the factor is 1."""
    usual: Any = bound()
    """The mean level that the reports point to."""
    people: Any = bound()
    wait: ReportingDelay | None = bound()
    drifting: Drift = bound()
    by_strain: Severity | None = bound()
    changes: ReportingChanges | None = bound()

    def bound_to(self, context: Context, stream: Stream) -> Self:
        """Return the signal bound to the stream as it is to be fitted."""
        data, name = context.data, context.place
        if stream.measure.signal != (own := type(self).__name__):
            raise InputError(
                f"The stream {name!r} is read as {stream.kind}. Give it "
                f"signals.{stream.measure.signal} in place of {own}, or another --kind."
            )
        if not (levels := self.levels_of(stream))[levels > 0].size:
            raise InputError(f"No value of {name} is above zero. Leave it out, or fit other days.")
        part = self.laid_out(context, stream)
        level = self._usual_level or float(np.nanmean(levels))
        incidence = self._usual_incidence or _usual_incidence(context)
        sets_size = name == context.infections.sizing_stream(data) and not has_survey(data)
        factor = Parameter(
            part.share_name,
            f"The level of {name} for as many infections, relative to a rough guess",
            1.0 if sets_size else Prior.of("LogNormal", 0.0, _FACTOR_SD),
            context.dims(part.share_name),
            latent=True,
            if_weak=None,
        )
        return part._with(
            rows=Rows.of(stream, context.calendar),
            _usual_level=level,
            _usual_incidence=incidence,
            scale=np.float64(level / incidence),
            usual=np.float64(level),
            people=np.maximum(part.pooled(data.population), 1.0),
            wait=self.delay and ReportingDelay(part.prefix, False, self.delay).bind(context),
            drifting=Drift(part.prefix, self.drift).bind(context),
            by_strain=Severity(part.prefix, self.severity).bind(context) if self.severity else None,
            changes=ReportingChanges(part.prefix).bind(context),
            declared=(factor,),
        )

    def levels_of(self, stream: Stream) -> Floats:
        """Return the `level` that each day's report points to, or NaN."""
        return stream.daily_rates()

    def level(self, values: Values, latent: Latent) -> Array:
        """Return the delayed infections per person times the factor, as (day, age, region)."""
        events = latent.infections
        if self.by_strain is not None:
            events = events * self.by_strain(values, latent)
        if self.wait is not None:
            events = self.wait(values, events, under_way=latent.inputs.under_way)
        weighted = self.pooled(
            events * self.daily_share(values) * self.drifting.lasting_error(values)
        )
        return (
            self.scale * self.by_cell(values, self.share_name) * weighted / self.people
            + _LEAST_LEVEL * self.usual
        )

    def daily_share(self, values: Values) -> Array:
        share = self.drifting(values)
        return share if self.changes is None else share * self.changes(values)

    def reported_share(self, values: Values) -> Any:
        return self.by_cell(values, self.share_name) * self.drifting(values)[0]

    def first_levels(self, data: Data) -> Floats:
        return first_means(self.levels_of(data.streams[self.name])) / self.scale * data.population

    def delay_shares(self, values: Values) -> Any:
        return np.ones(1) if self.wait is None else self.wait.shares(values)

    def checks(self, model: "JointModel", posterior: Any) -> Iterator[Check]:
        yield from super().checks(model, posterior)
        if model.sizing is self and self.share_name in model.fixed:
            message = (
                f"No signal counts people, so infections are on an arbitrary scale, that of "
                f"{self.name}. Rt, growth and forecasts do not rest on it."
            )
            yield Check("Level", "pass", message, subject=self.name)

    def describe(self) -> list[str]:
        sentence = Markup("The level of {} was <code>{}</code> times the infections per person.")
        return [sentence.format(self.name, self.share_name), *super().describe()]

    @property
    def share_name(self) -> str:
        return f"{self.prefix}factor"

    @property
    def drift_process(self) -> Process | None:
        return self.drifting.process or None

    @property
    def counts_people(self) -> bool:
        return False

    @property
    def mean_delay(self) -> float:
        return self.delay.mean if self.delay else 0.0


def _usual_incidence(context: Context) -> float:
    """Return a guess of the model's mean daily infections per person."""
    data = context.data
    sizing = context.infections.sizing_stream(data)
    for name in sorted(
        data.streams, key=lambda name: (data.streams[name].kind != "survey", name != sizing)
    ):
        stream = data.streams[name]
        if stream.kind == "survey":
            return max(float(np.nanmean(stream.values)) / stream.per / _POSITIVE_DAYS, 1e-7)
        if stream.measure.is_count:
            means = daily_mean(stream.with_midpoints().daily_rates())
            people = (data.population @ stream.members)[np.isfinite(means)].sum()
            counted = max(np.nansum(means), 0.01) / people
            return float(counted * (1 if name == sizing else _INFECTIONS_PER_COUNT))
    return _NOMINAL_INCIDENCE
