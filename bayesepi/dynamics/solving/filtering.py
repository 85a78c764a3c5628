"""An assumed-density filter, which follows a stochastic epidemic report by report.

Time advances in periods of equal length, and a report covers one or more of them. Each period's
infections are predicted by the renewal equation, given the earlier reports, and are then corrected
by their own report. The infections are thereby integrated out, and the likelihood stays smooth in
the parameters. Where reports are drawn and not given, the same steps simulate the epidemic.

`filter_state.py` defines the state, Λ and the update.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.dynamics.compartmental.rates import State
from bayesepi.dynamics.compartmental.renewal import RenewalState
from bayesepi.dynamics.solving.count_quantiles import count_at
from bayesepi.dynamics.solving.day import Day, DayState, Simulator
from bayesepi.dynamics.solving.filter_state import (
    NOBODY,
    LatentMultiplier,
    OffspringDispersion,
    PeriodAccumulator,
    Report,
    learn,
)

# A faster force of infection leaves hardly anyone anyway, and would make the solver overshoot.
_FASTEST_FORCE = 2.0
_DIFFUSE = 1e6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Surveillance:
    """The reports of new infections. Arrays are (period, age, region), or broadcast to that."""

    longest_span: int = field(metadata={"static": True})
    """The most days that one report covers."""
    exposure: Any
    """The expected reported count per infection, as (period, day, age, region)."""
    closes: Any
    """Whether the period is the last of its report, or belongs to none."""
    reports: Report
    given: Any
    """Whether the count is known. If not, it may still be drawn."""
    opening: Any
    """Whether the count is conditioned on but not scored, as it may hold the index cases."""
    levels: Any = None
    """The quantile at which to draw each count, and NaN to leave it as it is."""


class Filtered(NamedTuple):
    """The filter's output. `predicted` and `infections` are by day, and the rest by period."""

    predicted: Array
    """The expected infections given the earlier reports, as (day, age, region)."""
    infections: Array
    """The expected infections given their own report too: (day, infection flow, age, region)."""
    counts: Array
    expected: Array
    variance: Array
    """The relative variance of each report's Poisson rate, given the earlier reports."""


class _FilterState(NamedTuple):
    state: State
    recent: Array
    """Past infections without the imported ones, as (day back, age, region)."""
    multiplier: LatentMultiplier
    tally: PeriodAccumulator


class _Period(NamedTuple):
    days: Day
    from_imports: Array
    """The imported cases' contribution to each day's Λ."""
    reproduction: Array
    surveillance: Surveillance


class _Weights(NamedTuple):
    """The generation-time probabilities, arranged by lag within and between periods."""

    earlier: Array
    """The weights of earlier infections: (day back from the period's start, day of the period)."""
    within: Array
    """The weights of the period's own infections: (day of infection, day of the period)."""
    concentration: Array
    """The chance that two infections by one person fall in the same period."""

    @classmethod
    def of(cls, probabilities: Array, stride: int, depth: int) -> Self:
        by_lag = jnp.pad(probabilities, (1, depth + stride))
        day, lags = np.arange(stride), np.arange(len(probabilities))
        together = np.maximum(1 - np.abs(lags[:, None] - lags) / stride, 0)
        return cls(
            by_lag[np.arange(1, depth + 1)[:, None] + day],
            by_lag[np.maximum(day - day[:, None], 0)],
            probabilities @ together @ probabilities,
        )

    @property
    def memory(self) -> Array:
        """The AR(1) coefficient that gives the latent multiplier its right long-run variance."""
        return (1 - self.concentration) / (1 + self.concentration)

    def potentials(self, recent: Array) -> Array:
        """Return each day's Λ from `recent`, by a loop that XLA compiles into the outer one."""

        def add(total: Array, terms: tuple[Array, Array]) -> tuple[Array, None]:
            return total + terms[0][:, None, None] * terms[1], None

        nothing = jnp.zeros((len(self.within), *recent.shape[1:]))
        return jax.lax.scan(add, nothing, (self.earlier[: len(recent)], recent))[0]


@jax.jit
def filter_infections(
    simulator: Simulator,
    first: DayState,
    days: Day,
    dispersion: OffspringDispersion,
    reproduction: Array,
    surveillance: Surveillance,
) -> Filtered:
    """Run the filter over all periods, from the state `first`.

    `reproduction` is each day's R for a region in isolation. It caps how strongly the region's
    infections respond to the uncertainty in its own Λ.
    """
    assert first.renewal is not None
    renewal, (periods, stride) = first.renewal, surveillance.exposure.shape[:2]
    depth = max(len(renewal.recent), surveillance.longest_span)
    weights = _Weights.of(renewal.kernel.probabilities, stride, depth)

    recent = jnp.pad(renewal.recent, ((0, depth - len(renewal.recent)), (0, 0), (0, 0)))
    implied, nobody = weights.potentials(recent).sum(axis=0) + NOBODY, 0 * simulator.population
    doubt = weights.concentration * dispersion.superspreading * implied
    multiplier = LatentMultiplier(implied, nobody + 1, doubt, nobody)

    from_imports = jnp.zeros((periods * stride, 1, 1))
    if days.imported:
        arrivals = jnp.stack(list(days.imported.values())).sum(axis=0)
        from_imports = renewal._replace(recent=0 * renewal.recent).potentials(arrivals)
    its_days, from_imports, reproduction = jax.tree.map(
        lambda by_day: by_day.reshape(periods, stride, *by_day.shape[1:]),
        (days._replace(imported={}), from_imports, reproduction),
    )

    # In the backward pass, all but the matrix products is faster to recompute than to store.
    @partial(jax.checkpoint, prevent_cse=False, policy=jax.checkpoint_policies.dots_saveable)
    def step(filter_state: _FilterState, period: _Period) -> tuple[_FilterState, tuple]:
        return _one_period(simulator, renewal, weights, dispersion, filter_state, period)

    _, (predicted, corrections, *by_report) = jax.lax.scan(
        step,
        _FilterState(first.state, recent, multiplier, PeriodAccumulator.empty(nobody)),
        _Period(its_days, from_imports, reproduction, surveillance),
    )

    if surveillance.longest_span > stride:
        corrections = from_closing(corrections, surveillance.closes)
    by_day = (-1, *predicted.shape[2:])
    infections = (predicted * corrections[:, None, None]).reshape(by_day)
    return Filtered(predicted.reshape(by_day).sum(axis=1), infections, *by_report)


def from_closing(by_period: Array, closes: Array) -> Array:
    """Return, for each period, the value of `by_period` in the last period of its report."""

    def step(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        value = jnp.where(inputs[1], inputs[0], later)
        return value, value

    return jax.lax.scan(step, by_period[-1], (by_period, closes), reverse=True)[1]


def _one_period(
    simulator: Simulator,
    renewal: RenewalState,
    weights: _Weights,
    dispersion: OffspringDispersion,
    filter_state: _FilterState,
    period: _Period,
) -> tuple[_FilterState, tuple[Array, ...]]:
    """Predict one period's infections, and update them if a report ends with the period."""
    seen, tally = period.surveillance, filter_state.tally
    stride, span = len(weights.within), seen.longest_span
    days_back = np.arange(span)[:, None, None]

    earlier = weights.potentials(filter_state.recent) + period.from_imports + NOBODY
    multiplier, kept = filter_state.multiplier.faded(earlier.sum(axis=0), weights.memory)
    state, by_flow, from_within = _predict(
        simulator, renewal, weights, filter_state.state, multiplier.factor * earlier, period.days
    )
    new, potential = by_flow.sum(axis=1), multiplier.factor * multiplier.implied + from_within
    if span > stride:
        of_report = filter_state.recent[:span] * (days_back < tally.days)
        from_within += multiplier.factor * weights.potentials(of_report).sum(axis=0)

    fresh = weights.concentration * (dispersion.superspreading + multiplier.unseen) * potential
    multiplier = multiplier._replace(variance=multiplier.variance + (1 - weights.memory**2) * fresh)
    total = new.sum(axis=0)
    slope = jnp.minimum(period.reproduction.mean(axis=0), total / potential)
    from_multiplier = slope * (2 * kept * tally.covariance + slope * multiplier.variance)
    tally = PeriodAccumulator(
        tally.days + stride,
        tally.infections + total,
        tally.founders + total - slope * from_within + NOBODY,
        tally.expected + (seen.exposure * new).sum(axis=0),
        tally.variance + from_multiplier + dispersion.volatility * (new**2).sum(axis=0),
        kept * tally.covariance + slope * multiplier.variance,
    )

    spread = jnp.where(seen.opening, _DIFFUSE / tally.expected, tally.spread(dispersion))
    report = _report(seen, tally, spread, state[simulator.model.susceptible])
    correction, learnt = learn(multiplier, tally, potential, spread, report)
    multiplier = learnt._replace(unseen=jnp.where(seen.closes, learnt.unseen, multiplier.unseen))
    recent = jnp.concatenate([new[::-1], filter_state.recent[:-stride]])
    corrected = recent[:span] * jnp.where(days_back < tally.days, correction, 1)
    more, flow = (correction - 1) * tally.infections, simulator.model.infections[0]
    after = _FilterState(
        {**state, flow.source: state[flow.source] - more, flow.target: state[flow.target] + more},
        jnp.concatenate([corrected, recent[span:]]),
        multiplier,
        PeriodAccumulator(*(jnp.where(seen.closes, 0, part) for part in tally)),
    )
    expected = jnp.where(seen.opening, report.cases + NOBODY, tally.expected)
    variance = jnp.where(seen.opening, 1 / _DIFFUSE, spread + report.noise)
    return after, (by_flow, correction, report.cases, expected, variance)


def _predict(
    simulator: Simulator,
    renewal: RenewalState,
    weights: _Weights,
    state: State,
    earlier: Array,
    days: Day,
) -> tuple[State, Array, Array]:
    """Return the state after a period, its infections by day and flow, and their part of its Λ."""
    model = simulator.model

    def step(carried: tuple[State, Array], inputs: tuple) -> tuple[tuple[State, Array], Array]:
        (state, added), (index, before, day) = carried, inputs
        forces = simulator.forces(renewal, state, before + added[index], day)
        forces = {flow: jnp.minimum(force, _FASTEST_FORCE) for flow, force in forces.items()}
        after, moved = simulator.one_day(DayState(state, None), day, forces)
        by_flow = jnp.stack([moved[model.flows.index(flow)] for flow in model.infections])
        by_flow = jnp.maximum(by_flow, 0) + NOBODY
        added += weights.within[index][:, None, None] * by_flow.sum(axis=0)
        return (after.state, added), by_flow

    inputs = (jnp.arange(len(earlier)), earlier, days)
    (state, added), by_flow = jax.lax.scan(step, (state, jnp.zeros_like(earlier)), inputs)
    return state, by_flow, added.sum(axis=0)


def _report(
    seen: Surveillance, tally: PeriodAccumulator, spread: Array, susceptible: Array
) -> Report:
    """Return the period's report, with the count drawn where `seen.levels` asks for that."""
    count, share, noise = seen.reports
    known = seen.given
    if seen.levels is not None:
        drawing = ~jnp.isnan(seen.levels) & (share > 0) & ~seen.opening
        drawn = count_at(jnp.where(drawing, seen.levels, 0), tally.expected, spread + noise)
        everyone = tally.expected * (1 + jnp.maximum(susceptible, 0) / tally.infections)
        count = jnp.where(drawing, jnp.minimum(drawn, jnp.floor(everyone)), count)
        known = known | drawing
    return Report(count, share * known, noise)
