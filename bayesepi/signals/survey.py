"""A survey: so many positive of so many people tested."""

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
from bayesepi.data.data import Data
from bayesepi.data.rows import Rows
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.dynamics.compartmental.rates import living_population
from bayesepi.model.part import Context, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Latent
from bayesepi.signals.by_row import RowSignal, first_means

_LEAST_SHARE = 1e-12
# The guess of the infected share at the start, where the survey is of people no longer infected.
_FIRST_SHARE = 1e-5


class _Binomial(dist.BinomialProbs):
    """NumPyro's binomial with JAX's sampler, which gives NaN for a failed solve."""

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return jax.random.binomial(key, self.total_count, self.probs, self.shape(sample_shape))


class Survey(RowSignal):
    """A random sample of people, tested for being in a compartment, as in a serosurvey.

    The positives are Binomial(tested, sensitivity × p + (1 - specificity) × (1 - p)), where p is
    the compartment's share of the living, averaged over the days of testing. The stream is read
    with ``kind="survey"``. A forecast is of samples as large as the last.

    Args:
        of: A compartment such as "R"; join several with +. By default, everyone infectious.
        sensitivity: The share of its people who test positive: a number or a prior; by default 1.
        specificity: The share of the others who test negative, likewise.
    """

    _: KW_ONLY
    of: str | None = None
    sensitivity: PriorOrValue = setting(default=None)
    specificity: PriorOrValue = setting(default=None)

    counted: tuple[str, ...] = bound("static")
    among: tuple[bool, ...] = bound("static")
    """Whether it counts each infected compartment."""
    windows: Rows = bound("static")
    """The rows, each spanning the days on which its people were tested."""
    tested: Any = bound()
    """The size of the latest sample by (day, age, region), or of the first before there is any."""

    def bind(self, context: Context) -> Self:
        part, model = super().bind(context), context.infections.compartments
        if (tested := context.data.streams[context.place].tested) is None:
            raise InputError(
                f"signals.Survey needs the people tested for {context.place}. Read the stream with "
                "--kind survey and --denominator-column."
            )
        later = ((0, context.calendar.days - len(tested.values)), (0, 0), (0, 0))
        sizes = np.pad(tested.values, later, constant_values=np.nan)
        filled = pd.DataFrame(sizes.reshape(len(sizes), -1)).ffill().bfill()
        spans = np.pad(tested.spans, later, constant_values=1)[part.rows.cells]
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
        return part._with(
            counted=counted,
            among=tuple(name in counted for name in model.infected),
            windows=replace(part.rows, span=spans.astype(np.intp)),
            tested=filled.fillna(np.nanmedian(sizes).round()).to_numpy().reshape(sizes.shape),
            declared=tuple(declared),
        )

    def distribution(self, values: Values, latent: Latent) -> dist.Distribution:
        share = self.windows.total(self._positive(values, latent)) / self.windows.span
        share = jnp.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
        return _Binomial(share, self.tested[self.rows.cells])

    def daily_mean(self, values: Values, latent: Latent, *, ordinary: bool = False) -> Array:
        return self.tested * self._positive(values, latent)

    def first_levels(self, data: Data) -> Floats:
        stream = data.streams[self.name]
        if not any(self.among):
            return _FIRST_SHARE * data.population
        return first_means((stream.values + 0.5) / self.tested[: len(data.dates)]) * data.population

    def events_per_infection(self, steady: NextGenerationMatrix) -> Any:
        if not any(self.among):
            return 1.0
        return jnp.tensordot(np.array(self.among, float), steady.occupancy, 1)

    def describe(self) -> list[str]:
        sentence = Markup(
            "The positives in {} were binomial, of those tested. Their chance was the share of "
            "people in {} over the days of testing, as seen by a test with the given sensitivity "
            "and specificity."
        )
        return [sentence.format(self.name, " + ".join(self.counted))]

    def _positive(self, values: Values, latent: Latent) -> Array:
        """Return the chance that a person tests positive at the end of each day."""
        everyone = living_population(latent.inputs.compartments, latent.states)
        share = (sum(latent.states[name] for name in self.counted) / everyone)[1:]
        found, cleared = (
            self.by_cell(values, self.prefix + n) for n in ("sensitivity", "specificity")
        )
        return found * share + (1 - cleared) * (1 - share)
