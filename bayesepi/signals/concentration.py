"""A measurement that is proportional to a compartment, with log-normal error."""

from dataclasses import KW_ONLY
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from markupsafe import Markup

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import Floats, Values
from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.model.part import Context, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Latent
from bayesepi.signals.by_row import RowSignal, first_means

_LEAST_AMOUNT = 1e-12
# Wide enough on the log scale for any unit.
_FACTOR_SD = 10.0


class Concentration(RowSignal):
    """Measurements of a compartment, such as bacteria in water, with log-normal error.

    Each is LogNormal(log(factor × amount), log_sd), for the amount at the end of its day. The
    stream is read with ``kind="concentration"``.

    Args:
        of: A compartment; join several with +. By default, those of the model's `environment`.
        factor: The measurement for one unit in the compartment, as a number or a prior. By default
            it is 1 for the stream that sets the epidemic's size, and else LogNormal(0, 10).
        log_sd: The sd of the error in the logarithm, as a number or a prior; by default
            HalfNormal(1).
    """

    _: KW_ONLY
    of: str | None = None
    factor: PriorOrValue = setting(default=None)
    log_sd: PriorOrValue = setting(default=None)

    counted: tuple[str, ...] = bound("static")
    among: tuple[bool, ...] = bound("static")
    """Whether it measures each infected compartment."""

    def bind(self, context: Context) -> Self:
        part, data, model = super().bind(context), context.data, context.infections.compartments
        for day, age, region in np.argwhere((values := data.streams[part.name].values) <= 0)[:1]:
            raise InputError(
                f"{data.names[region]} has {values[day, age, region]:g} for {part.name} on "
                f"{data.dates[day]:%Y-%m-%d}, and a log-normal value is above zero. Leave it blank."
            )
        if not (self.of or model.environment):
            raise InputError(
                f"The model has no `environment`, so say with `of` which compartment {part.name} "
                "measures."
            )
        counted = part.named_in(self.of, "compartment", model.compartments, model.environment)
        sizing = part.name == context.infections.sizing_stream(data)
        factor = chosen(self.factor, 1.0 if sizing else Prior.of("LogNormal", 0.0, _FACTOR_SD))
        name, sd = part.share_name, f"{part.prefix}log_sd"
        per_unit = f"The value of {part.name} for one unit in {' + '.join(counted)}"
        error = f"Standard deviation of the error in the logarithm of {part.name}"
        return part._with(
            counted=counted,
            among=tuple(name in counted for name in model.infected),
            declared=(
                Parameter(name, per_unit, factor, context.dims(name), latent=True),
                Parameter(
                    sd, error, chosen(self.log_sd, Prior.of("HalfNormal", 1.0)), context.dims(sd)
                ),
            ),
        )

    def distribution(self, values: Values, latent: Latent) -> dist.Distribution:
        median, sd = jnp.broadcast_arrays(*self._median_and_sd(values, latent))
        return dist.LogNormal(jnp.log(median[self.rows.cells]), sd[self.rows.cells])

    def daily_mean(self, values: Values, latent: Latent, *, ordinary: bool = False) -> Array:
        median, sd = self._median_and_sd(values, latent)
        return median * jnp.exp(sd**2 / 2)

    def first_levels(self, data: Data) -> Floats:
        return first_means(data.streams[self.name].values)

    def events_per_infection(self, steady: NextGenerationMatrix) -> Any:
        if not any(self.among):
            return 1.0
        return jnp.tensordot(np.array(self.among, float), steady.occupancy, 1)

    def reported_share(self, values: Values) -> Any:
        return self.by_cell(values, self.share_name)

    def describe(self) -> list[str]:
        sentence = Markup(
            "The values of {} were log-normal, with a median of <code>{}</code> times the amount "
            "in {} at the end of the day."
        )
        return [sentence.format(self.name, self.share_name, " + ".join(self.counted))]

    @property
    def share_name(self) -> str:
        return f"{self.prefix}factor"

    @property
    def counts_people(self) -> bool:
        return False

    def _median_and_sd(self, values: Values, latent: Latent) -> tuple[Array, Array]:
        amount = self.pooled(sum(latent.states[name][1:] for name in self.counted))
        median = self.reported_share(values) * jnp.maximum(amount, _LEAST_AMOUNT)
        return median, self.by_cell(values, f"{self.prefix}log_sd")

    def _values(self) -> Any:
        return jnp.where(self.reported, self.observed, 1.0)[self.rows.cells]
