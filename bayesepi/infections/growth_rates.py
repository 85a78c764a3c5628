"""Rt and the growth rate of a deterministic epidemic."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array

from bayesepi.core.types import Values
from bayesepi.infections.transmission import level_growth
from bayesepi.model.protocols import Latent, RtAndGrowth

if TYPE_CHECKING:
    from bayesepi.infections.compartments import Compartments

NOBODY = 1e-12
_FASTEST_GROWTH, _LEAST_RT = 1.0, 1e-3


def rt_and_growth(
    infections: "Compartments", stated: Values, latent: Latent, over: tuple[int, ...]
) -> RtAndGrowth:
    """Return Rt and the growth rate, aggregated over the axes `over` of (day, age, region)."""
    history, transmission, inputs = infections.history, infections.transmission, latent.inputs
    values, real_days = history.as_simulated(stated), transmission.real_days
    by_strain = infections.strains and infections.strains.paths(infections, values, latent)
    if by_strain:
        infectiousness = jnp.maximum(by_strain.infectiousness.sum(axis=1), NOBODY)
    elif inputs.renewal is not None:
        infectiousness = jnp.maximum(inputs.infectiousness(latent), NOBODY)
    else:
        infected = jnp.stack([latent.states[name] for name in history.compartments.infected])
        infected = jnp.maximum(infected, NOBODY)
        weights = history.infectiousness(values, inputs.steady, inputs.days)
        infectiousness = daily_mean((weights * infected).sum(axis=0))
    factor: Any = 1.0
    if history.reference:  # Rt under the stated generation time, over Rt under the reference.
        slopes = _slope(jnp.log(latent.infections.sum(axis=1) + NOBODY), real_days)
        slopes = jnp.clip(slopes, -_FASTEST_GROWTH, _FASTEST_GROWTH)
        own, reference = (history.timing(v).reproduction_along(slopes) for v in (stated, values))
        factor = (own / reference)[:, None, :]
    caused, dated = latent.infections, infections.seeding.dated
    if dated is not None:
        nominal = infections.nominal_reproduction(values, latent)
        caused = jnp.where(dated.unspread, nominal * infectiousness, caused)
    rt = caused.sum(over) / (infectiousness / factor).sum(over)

    def steady_growth() -> Array:
        return history.timing(stated).growth_at(jnp.maximum(rt, _LEAST_RT))

    # The infected lag behind R, so take the growth that Rt leads to.
    if transmission.log_R and (transmission.log_R.drifts or not transmission.growth):
        return RtAndGrowth(rt, steady_growth())
    if by_strain and by_strain.potentials is not None:  # The mix of strains adds to growth.
        infectiousness = jnp.maximum(by_strain.potentials.sum(axis=1), NOBODY)
    growth = _realised_growth(infections, values, latent, infectiousness, over)
    if dated is not None:
        growth = jnp.where(dated.unspread.all(over), steady_growth(), growth)
    return RtAndGrowth(rt, growth)


def daily_mean(ends: Array) -> Array:
    """Return each day's mean from the values at its ends: to fourth order, under steady growth."""
    ends = jnp.maximum(ends, 1e-100)
    return (ends[:-1] + ends[1:] + 4 * jnp.sqrt(ends[:-1] * ends[1:])) / 6


def _realised_growth(
    infections: "Compartments",
    values: Values,
    latent: Latent,
    infectiousness: Array,
    over: tuple[int, ...],
) -> Array:
    transmission, real_days = infections.transmission, infections.transmission.real_days
    if transmission.growth:
        trend = transmission.relative(transmission.growth, values)
        shifts = level_growth(trend, transmission.reported_level_days)
        smooth = infectiousness * infections.growth_contact(values)[:, None, :]
        lasting = jnp.log(smooth) - (shifts.cumsum(axis=0) - shifts / 2)[:, None, :]
        return (smooth * _slope(lasting, real_days)).sum(over) / smooth.sum(over)
    if latent.inputs.renewal is not None:
        return _slope(jnp.log(infectiousness.sum(over)), real_days)
    infected = jnp.stack([latent.states[name] for name in infections.compartments.infected_people])
    return jnp.diff(jnp.log(jnp.maximum(infected, NOBODY).sum(axis=0).sum(over)), axis=0)


def _slope(by_day: Array, real_days: Any) -> Array:
    """Return the derivative by day in central differences, one-sided at the ends of the data."""
    slope = jnp.asarray(jnp.gradient(by_day, axis=0))
    if real_days is None:
        return slope
    return slope.at[real_days - 1].set(by_day[real_days - 1] - by_day[real_days - 2])
