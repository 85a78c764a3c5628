"""The main stream as totals over a few days each, which is all that the test of commuting sees."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.stream import Stream
from bayesepi.model.joint import JointModel
from bayesepi.model.predictive import prior_medians

_LEAST_SHARE = 0.7
# Beyond these, half weeks add more work than evidence.
_MOST_REGIONS, _MOST_DAYS = 60, 26 * WEEK
_TURNOVER_RANGE = (0.5, 2.5)


@dataclass(frozen=True)
class Periods:
    """The main stream by period, summed over ages. Arrays are (period, region) or (period,)."""

    counts: Floats
    exposure: Floats
    """The effective number of reported days behind each count, or zero where there is none."""
    middles: Floats
    """The midpoint of each period, in days from the start of the data."""
    turnover: Floats
    """The number of generations of infection a day."""
    travel: Floats
    """The amount of commuting in each period, relative to the commuter table."""
    residents: Floats
    level_days: float
    """The days' worth of a change in the growth rate by which log incidence moves at once."""

    @classmethod
    def of(cls, model: JointModel) -> Self:
        """Sum the counts over half weeks (weeks for large data), or the reports' spans if longer.

        Known right truncation reduces the exposure, and counts under 70% complete are left out.
        """
        reports, infections = model.main, model.infections
        if not reports.counts_people:
            raise InputError(f"The test of commuting needs counts, and {reports.name} are none.")
        share, spans = reports.share_so_far(), reports.spans.astype(int)
        usable = reports.informative & (share >= _LEAST_SHARE)
        # After a change in its own reporting, a region's level says nothing about mixing.
        usable &= ~reports.regional_changes()[:, None]
        counts, arrived = (
            Stream(np.where(usable, values, np.nan), spans).daily_rates()
            for values in (reports.with_midpoints(), share * spans)
        )
        counts, arrived = np.nan_to_num([counts.sum(axis=1), arrived.mean(axis=1)])
        days, regions = counts.shape
        length = WEEK if regions > _MOST_REGIONS or days > _MOST_DAYS else WEEK / 2
        edges = _edges(arrived.any(axis=1), reports.continues.any(axis=1), length)

        def summed(by_day: Any) -> Floats:
            so_far = np.cumsum(np.insert(by_day, 0, 0.0, axis=0), axis=0)
            return np.diff(so_far[edges], axis=0)

        totals, exposure, lengths = summed(counts), summed(arrived), np.diff(edges)
        if not reports.measure.adds_up:  # The same people are counted day after day.
            totals, exposure = totals / exposure.clip(1), exposure.clip(0, 1)
        elif (lengths[:-2] + lengths[1:-1] == WEEK).all():
            exposure *= _half_week_effects(totals, exposure)
        travel = np.mean(
            infections.mixing.daily.get("mobility", np.ones((days, 1, 1))), axis=(1, 2)
        )
        kept = exposure.any(axis=1)
        totals, exposure, middles = totals[kept], exposure[kept], (edges[1:] - lengths / 2)[kept]
        residents = infections.population.sum(axis=0)
        growth = _growth((totals.sum(axis=1) + 1) / (exposure @ residents), middles)
        travel = (summed(travel) / lengths)[kept]
        turnover = _turnover(model, growth)
        level_days = infections.transmission.reported_level_days
        return cls(totals, exposure, middles, turnover, travel, residents, level_days)

    def select(self, regions: list[int]) -> Self:
        """Return these regions only, in the periods in which any of them reports."""
        kept = self.exposure[:, regions].any(axis=1)
        cut = {name: getattr(self, name)[kept] for name in ("middles", "turnover", "travel")}
        cut |= {name: getattr(self, name)[kept][:, regions] for name in ("counts", "exposure")}
        return replace(self, residents=self.residents[regions], **cut)


def _edges(known: Any, continues: Any, length: float) -> Any:
    """Return each period's first day, and the day after the last, so that few reports are split."""
    if not known.any():
        return np.zeros(1, int)
    first, last = np.flatnonzero(known)[[0, -1]]
    starts = np.flatnonzero(continues.mean(axis=1) < 0.5)
    wanted = np.arange(first, max(last + 1 - length / 2, first + 1), length).astype(int)
    return np.unique([*starts[np.abs(starts[:, None] - wanted).argmin(axis=0)], last + 1])


def _half_week_effects(totals: Floats, exposure: Floats) -> Floats:
    """Return each region's reporting factor for alternate half weeks, shrunk towards 1."""
    if len(totals) < 6:
        return np.ones_like(totals)
    logs = np.log((totals + 0.5) / exposure.clip(1))
    signs = (-1.0) ** np.arange(len(totals))[:, None]
    swings = signs[2:] * np.diff(logs - np.median(logs, axis=1, keepdims=True), 2, axis=0) / 4
    # Neighbouring swings share their counts, so it takes about three to make an independent one.
    habit, error = swings.mean(axis=0), 3 * swings.var(axis=0, ddof=1) / len(swings)
    spread = max(float(np.mean(habit**2 - error)), 0.0)
    return np.exp(signs * habit * spread / (spread + error + 1e-12))


def _growth(rates: Floats, middles: Floats) -> Floats:
    """Return the daily growth rate of `rates` at each period, by local linear regression."""
    if len(rates) < 2:
        return np.zeros_like(rates)
    width = max(WEEK, np.diff(middles).max())
    near = np.exp(-(((middles[:, None] - middles) / width) ** 2) / 4)
    return np.array([np.polyfit(middles, np.log(rates), 1, w=weights)[0] for weights in near])


def _turnover(model: JointModel, growth: Floats) -> Floats:
    """Return 1 / the mean backward generation time in each period, for a gamma distribution.

    That time is shorter in a growing epidemic, where most infections are recent.
    """
    timing = model.infections.history.timing(model.complete(prior_medians(model)))
    step = 1e-3
    low, middle, high = np.log(timing.reproduction_at(np.array([-step, 0.0, step])))
    mean, variance = (high - low) / (2 * step), (2 * middle - low - high) / step**2
    return (1 + growth * variance / mean).clip(*_TURNOVER_RANGE) / mean
