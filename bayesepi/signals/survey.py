"""A survey: the share that tests positive, in a random sample of people."""

from dataclasses import KW_ONLY, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from markupsafe import Markup

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter
from bayesepi.core.types import Floats, Values
from bayesepi.data.calendar import Calendar
from bayesepi.data.data import Data
from bayesepi.data.rows import Rows
from bayesepi.data.stream import Stream
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.dynamics.compartmental.rates import living_population
from bayesepi.model.part import Context, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Latent
from bayesepi.signals.by_row import RowSignal, first_means
from bayesepi.signals.delays import ReportingDelay
from bayesepi.signals.given_delay import Delay, Detection

_LEAST_SHARE = 1e-12
# The guess of the infected share at the start, where the survey is of people no longer infected.
_FIRST_SHARE = 1e-5


class _Binomial(dist.BinomialProbs):
    """NumPyro's binomial with JAX's sampler, which gives NaN for a failed solve."""

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return jax.random.binomial(key, self.total_count, self.probs, self.shape(sample_shape))


class Survey(RowSignal):
    """A random sample of people, tested by swabs or for antibodies, read with ``kind="survey"``.

    The positives are Binomial(tested, sensitivity × p + (1 - specificity) × (1 - p)), where p is
    the prevalence, averaged over the days of testing. An estimate with an interval counts as the
    simple random sample that would be as precise. A forecast is of samples as large as the last.

    Args:
        of: The compartment whose share of the living is p, such as "R" for antibodies; join several
            with +. By default, everyone infectious.
        detection: In its place, the chance of testing positive 0, 1, 2, ... days after infection.
            Then p is the infections per person, convolved with that.
        sensitivity: A number or a prior; by default 1.
        specificity: Likewise.
    """

    _: KW_ONLY
    of: str | None = None
    detection: Detection | None = setting(default=None)
    sensitivity: PriorOrValue = setting(default=None)
    specificity: PriorOrValue = setting(default=None)

    counted: tuple[str, ...] = bound("static")
    among: tuple[bool, ...] = bound("static")
    """Whether it counts each infected compartment."""
    wait: ReportingDelay | None = bound()
    positive_days: Any = bound()
    """The sum of the `detection` curve."""
    windows: Rows = bound("static")
    """The rows, each spanning the days on which its people were tested."""
    tested: Any = bound()
    """Each row's number of people."""
    per: Any = bound()

    def bind(self, context: Context) -> Self:
        part, model = super().bind(context), context.infections.compartments
        stream = context.data.streams[context.place]
        if stream.kind != "survey" or stream.tested is None:
            raise InputError(f"signals.Survey needs {context.place} read with --kind survey.")
        if self.of and self.detection:
            raise InputError(f"Give {context.place} either `of` or `detection`, not both.")
        later = ((0, context.calendar.days - len(stream.values)), (0, 0), (0, 0))
        spans = np.pad(np.where(stream.reported, stream.tested.spans, 1), later, constant_values=1)
        infectious = [name for name in model.infectious if name in model.living]
        counted = part.named_in(self.of, "compartment", model.living, infectious)
        accuracy = {"sensitivity": self.sensitivity, "specificity": self.specificity}
        declared = [
            Parameter(
                part.prefix + name,
                f"The {name} of the test in {part.name}",
                chosen(given, 1.0),
                context.dims(part.prefix + name),
                high=1.0,
                if_weak=None,
            )
            for name, given in accuracy.items()
        ]
        if self.detection:
            days = np.float64(sum(self.detection))
            curve = Delay.model_validate({"probabilities": np.divide(self.detection, days)})
            wait = ReportingDelay(part.prefix, False, curve).bind(context)
            part = part._with(wait=wait, positive_days=days)
        return part._with(
            counted=counted,
            among=tuple(name in counted for name in model.infected),
            windows=replace(part.rows, span=spans[part.rows.cells].astype(np.intp)),
            tested=sample_sizes(stream, context.calendar)[part.rows.cells],
            per=np.float64(stream.per),
            declared=tuple(declared),
        )

    def distribution(self, values: Values, latent: Latent) -> dist.Distribution:
        share = self.windows.total(self.daily_mean(values, latent)) / self.windows.span / self.per
        return _Binomial(jnp.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE), self.tested)

    def daily_mean(self, values: Values, latent: Latent, *, ordinary: bool = False) -> Array:
        """Return the share that would test positive at the end of each day."""
        if self.wait is None:
            people = sum(latent.states[name][1:] for name in self.counted)
        else:
            under_way = latent.inputs.under_way
            people = self.positive_days * self.wait(values, latent.infections, under_way=under_way)
        everyone = living_population(latent.inputs.compartments, latent.states)[1:]
        share = self.pooled(people) / jnp.maximum(self.pooled(everyone), 1e-9)
        found, cleared = (
            self.by_cell(values, self.prefix + n) for n in ("sensitivity", "specificity")
        )
        return self.per * (found * share + (1 - cleared) * (1 - share))

    def first_levels(self, data: Data) -> Floats:
        stream = data.streams[self.name]
        if not any(self.among):
            return _FIRST_SHARE * data.population
        half = 0.5 / sample_sizes(stream, Calendar.of(data))
        return first_means(stream.values / stream.per + half) * data.population

    def events_per_infection(self, steady: NextGenerationMatrix) -> Any:
        if self.wait is not None:
            return self.positive_days
        if not any(self.among):
            return 1.0
        return jnp.tensordot(np.array(self.among, float), steady.occupancy, 1)

    def describe(self) -> list[str]:
        sentence = Markup(
            "The positives in {} were binomial, of those tested. Their chance was {} over the days "
            "of testing, as seen by a test with the given sensitivity and specificity."
        )
        share = f"the share of people in {' + '.join(self.counted)}"
        if self.wait is not None:
            share = "the infections per person, convolved with the chance of detection,"
        return [sentence.format(self.name, share)]

    @property
    def counts_people(self) -> bool:
        return False

    @property
    def mean_delay(self) -> float:
        curve = self.detection
        return float(np.average(range(len(curve)), weights=curve)) if curve else 0.0

    @property
    def sees_later_stages(self) -> bool:
        return self.wait is None

    def _values(self) -> Any:
        return super()._values() / self.per * self.tested

    def _as_reported(self, by_row: Array) -> Array:
        return self.per * by_row / self.tested


def sample_sizes(stream: Stream, calendar: Calendar) -> Floats:
    """Return the latest denominator by (day, age, region), or the first before there is any."""
    assert stream.tested is not None
    later = ((0, calendar.days - len(stream.values)), (0, 0), (0, 0))
    sizes = np.where(stream.reported, stream.tested.values, np.nan)
    sizes = np.pad(sizes, later, constant_values=np.nan)
    filled = pd.DataFrame(sizes.reshape(len(sizes), -1)).ffill().bfill()
    return filled.fillna(np.nanmedian(sizes).round()).to_numpy().reshape(sizes.shape)
