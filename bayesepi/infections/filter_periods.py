"""Stochastic dynamics in the model: the epidemic is filtered on the main stream's reports.

The filter runs on the dates of the reports. An infection is dated `lag` days before its report.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.types import Values
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.solving.filter_state import OffspringDispersion, Report
from bayesepi.dynamics.solving.filtering import (
    Filtered,
    Surveillance,
    filter_infections,
    from_closing,
)
from bayesepi.dynamics.solving.replay import replay
from bayesepi.dynamics.solving.simulation import Trajectory
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.model.simulation_inputs import Branching, SimulationInputs
from bayesepi.signals.counts import CountSignal
from bayesepi.signals.likelihoods import NegativeBinomial, ObservationDistribution


class Outbreak(Trajectory):
    """A trajectory conditioned on the reports, with the filter's prediction of each report."""

    filtered: Filtered
    reproduction: Array
    """Rt, as (day, region)."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stochastic:
    """The division of the calendar into the filter's periods, and the steps that run the filter."""

    stride: int = field(metadata={"static": True})
    """The number of days in a period. Every report covers a whole number of periods."""
    lead: int = field(metadata={"static": True})
    """The number of days of the first period that lie before the data."""
    longest_span: int = field(metadata={"static": True})
    lag: int = field(metadata={"static": True})
    longest_generation: int = field(metadata={"static": True})
    """The days at which the generation time is truncated, if the compartments set it."""
    opening: Any
    """A (day, age, region) mask of the reports that cover day one, if the past is unknown."""

    @classmethod
    def of(
        cls, main: CountSignal, lag: int, longest_generation: int, *, placed: bool, known_past: bool
    ) -> Self:
        """Choose the periods. `placed` says that the study's `initial` gives infected people."""
        ends, spans = np.nonzero(main.informative)[0] + 1, main.spans[main.informative].astype(int)
        stride = int(np.gcd.reduce(np.append(ends if placed else ends - ends[0], spans)))
        opening = main.reported & (main.spans > np.arange(len(main.spans))[:, None, None])
        opening &= not (placed or known_past)
        lead = int(-ends[0] % stride)
        return cls(stride, lead, int(spans.max()), lag, longest_generation, opening)

    def period_of(self, day: int) -> int:
        return (self.lead + day) // self.stride

    def periods(self, days: int) -> int:
        """Return how many periods it takes until all infections of these days are reported."""
        return self.period_of(days + self.lag - 1) + 1

    def by_period(self, by_day: Any, beyond: Any = None) -> Array:
        """Reshape days to (period, day, ...), padding with `beyond` or else the nearest value."""
        after = self.periods(len(by_day)) * self.stride - self.lead - len(by_day)
        widths = [(self.lead, after), *[(0, 0)] * (by_day.ndim - 1)]
        fill = {"mode": "edge"} if beyond is None else {"constant_values": beyond}
        return jnp.pad(by_day, widths, **fill).reshape(-1, self.stride, *by_day.shape[1:])

    def by_day(self, by_period: Array, days: int) -> Array:
        """Return a daily array with each period's value on its last day, and zero on the others."""
        spread = jnp.pad(by_period[:, None], ((0, 0), (self.stride - 1, 0), (0, 0), (0, 0)))
        return spread.reshape(-1, *by_period.shape[1:])[self.lead : self.lead + days]

    def at_ends(self, by_day: Any) -> Any:
        """Return the daily arrays on the last day of each period, as no other day has a report."""
        ends = slice(self.stride - 1 - self.lead, None, self.stride)
        return jax.tree.map(lambda leaf: leaf[ends] if jnp.ndim(leaf) else leaf, by_day)

    def branching(
        self, values: Values, main: CountSignal, counted: Array, fitted_days: int
    ) -> Branching:
        """Return the filter's inputs. `counted` is the stream's number of events per infection."""
        held = counted * main.daily_ascertainment(values) * main.completeness[:, None, None]
        if (arrived := main.truncated_share(values)) is not None:
            held *= from_closing(arrived, _closes(jnp.asarray(main.continues)))
        calendar = main.calendar_effect(values)
        # A day on which reporting is unusual says less about its infections.
        usual = self.by_period(calendar).mean(axis=1)
        share = jnp.minimum(self.by_period(held).mean(axis=1), 1) * 2 * usual / (1 + usual**2)

        # After the fitted days, every period has a report that can be drawn.
        ahead = np.arange(len(main.counts))[:, None, None] >= fitted_days
        due = self.by_period(main.reported | ahead)[:, -1]
        spans = self.by_period(jnp.where(main.reported, main.spans, self.stride))[:, -1]
        lasting = values.get("volatility", 0.0)
        noise = 1 / main.scatter_around(values, 1.0, 1.0).size
        surveillance = Surveillance(
            self.longest_span,
            exposure=self.by_period(held * calendar),
            closes=_closes(self.by_period(main.continues, False)[:, 0]),
            reports=Report(
                self.by_period(main.counts, 0)[:, -1], share * due, (1 - lasting) * noise / spans
            ),
            given=self.by_period(main.reported, False)[:, -1],
            opening=self.by_period(self.opening, False)[:, -1],
        )
        dispersion = OffspringDispersion(
            values["superspreading"] ** 2, values["clustering"], lasting * noise
        )
        return Branching(dispersion, values["R0"] * (1 - values.get("immune", 0.0)), surveillance)

    def run(
        self, model: CompartmentModel, solver: Solver, course: SimulationInputs, days: int
    ) -> Outbreak:
        """Filter the infections, date them back by `lag`, and reconstruct the compartments."""
        assert course.branching is not None
        dispersion, reproduction, surveillance = course.branching
        simulator, first, calendar = course.setting(model, solver, days)
        own = reproduction * course.daily.get("contact", jnp.ones((days, 1, 1)))

        shift = self.lead + self.lag
        later = np.clip(np.arange(self.periods(days) * self.stride) - shift, 0, days - 1)
        as_reported, own = jax.tree.map(lambda by_day: jnp.asarray(by_day)[later], (calendar, own))
        filtered = filter_infections(simulator, first, as_reported, dispersion, own, surveillance)
        infections = filtered.infections[shift : shift + days]
        trajectory, reproduction = replay(simulator, first, calendar, infections)
        outbreak = Outbreak(*trajectory)
        outbreak.filtered = filtered._replace(predicted=filtered.predicted[self.lead :][:days])
        outbreak.reproduction = reproduction
        return outbreak

    def scatter(
        self, main: CountSignal, reporting: ObservationDistribution, outbreak: Outbreak
    ) -> ObservationDistribution:
        """Return the distribution of each report given the earlier ones, based on `reporting`."""
        mean, variance = (
            jnp.where(main.informative, self.by_day(by_period, len(main.counts)), 1.0)
            for by_period in (outbreak.filtered.expected, outbreak.filtered.variance)
        )
        return with_variance(replace(reporting, mean=mean), variance)


def with_variance(scatter: ObservationDistribution, variance: Any) -> ObservationDistribution:
    """Return the distribution with its rate's squared coefficient of variation set to `variance`.

    A Poisson distribution becomes negative binomial.
    """
    family = type(scatter) if isinstance(scatter, NegativeBinomial) else NegativeBinomial
    return family(scatter.mean, 1.0, {**scatter.noise, "overdispersion": variance**0.5})


def _closes(continues: Array) -> Array:
    """Return whether each entry is the last of its report, given which continue the one before."""
    return ~jnp.concatenate([continues[1:], jnp.zeros_like(continues[:1])])
