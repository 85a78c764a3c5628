"""The main stream's earlier years by week, from which a season is learnt."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, stats

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.data import Data
from bayesepi.data.places import as_counts
from bayesepi.data.stream import Stream
from bayesepi.prefit.season import SHARP, WEEKS_A_YEAR, Shape, Weeks
from bayesepi.signals.false_zeros import false_zeros

REGIONAL_LASTING = 0.5
"""The weekly AR(1) coefficient of a region's deviation from the shared growth rate."""
# The prior sd of its weekly step, the prior's weight in changes, and the least count that is used.
_USUAL_STEP, _PRIOR_CHANGES, _WELL_COUNTED = 0.1, 50.0, 20
_SHORT_WEEKS, _LONG_WEEKS = 1, 4
# A region's own mean count and the pooled rate weigh equally once it has about this many cases.
_PRIOR_CASES = 50.0
_REGIONAL_NOISE = 0.15


@dataclass(frozen=True)
class Years:
    """The main stream's history by week and region, up to the last fitted day."""

    counts: Floats
    """The (week, region) counts, with NaN where a week is not wholly reported."""
    usual: Floats
    """Each region's cases in a usual year."""
    people: Floats
    shape: Shape = SHARP

    @classmethod
    def of(cls, data: Data, delay: float, shape: Shape = SHARP) -> Self:
        """Build the history, with counts moved back by the mean delay to the days of infection."""
        lag = round(delay)
        daily = np.pad(rates_so_far(data)[lag:], ((0, lag), (0, 0)), constant_values=np.nan)
        counts = by_week(daily[len(daily) % WEEK :]).sum(axis=1).clip(0)
        people = data.population.sum(axis=0)
        cases, weeks = np.nansum(counts, axis=0), np.isfinite(counts).sum(axis=0)
        pooled = max(cases.sum(), 1.0) / (weeks @ people) * people
        usual = WEEKS_A_YEAR * (cases + _PRIOR_CASES) / (weeks + _PRIOR_CASES / pooled)
        return cls(counts, usual, people, shape)

    @property
    def weights(self) -> Floats:
        """The regions' weights in the pooled series. Large ones count more but do not dominate."""
        return self.usual**-0.5 / (self.usual**0.5).sum()

    @property
    def regional_step(self) -> float:
        """The sd of the weekly innovation in a region's deviation from the shared growth rate.

        Observation noise adds the same variance to changes over one week and over four, so the
        difference between the two variances is free of it.
        """
        logs = np.log(np.where(self.counts >= _WELL_COUNTED, self.counts, np.nan))
        variances, gains = [], []
        for weeks in (_SHORT_WEEKS, _LONG_WEEKS):
            changes = pd.DataFrame(logs).diff(weeks)
            # Adjacent columns stand for any two regions. Medians are robust to backlogs.
            apart = changes.diff(axis=1).abs().stack().dropna()
            if apart.empty:
                return _USUAL_STEP
            variances.append((apart.median() / stats.norm.ppf(0.75)) ** 2 / 2)
            lasting = linalg.toeplitz(REGIONAL_LASTING ** np.arange(weeks))
            gains.append(lasting.sum() / (1 - REGIONAL_LASTING**2))
        measured = max(variances[1] - variances[0], 0.0) / (gains[1] - gains[0])
        return np.average([measured, _USUAL_STEP**2], weights=[len(apart), _PRIOR_CHANGES]) ** 0.5

    def pooled(self, counts: Floats, fitted: int) -> Weeks:
        """Return the weekly series pooled over regions: its level, growth and noise variance.

        The last `fitted` weeks of `counts` come from a fitted curve, and so have no noise.
        """
        weighted = counts * self.weights
        both = np.isfinite(weighted[1:] + weighted[:-1])
        before, after = (np.where(both, rows, 0).sum(1) for rows in (weighted[:-1], weighted[1:]))
        half = self.weights.mean() / 2
        growth = np.where(both.any(axis=1), np.log((after + half) / (before + half)), np.nan)
        growth = np.append(np.nan, growth)
        scatter = np.nansum(self.weights * weighted + (_REGIONAL_NOISE * weighted) ** 2, axis=1)
        variance = (scatter + 2 * half**2) / (np.nansum(weighted, axis=1) + half) ** 2
        if fitted:
            variance[-fitted:], growth[-fitted] = 0.0, np.nan
        return Weeks(filled(counts, self.usual) @ self.weights, growth, variance, self.shape)


def rates_so_far(data: Data) -> Floats:
    """Return the main stream's daily counts, (day, region), in earlier years and fitted days.

    A share is scaled to be like a count. Before the stream began, the further one with the longest
    history stands in for it, scaled by their ratio in each region.
    """
    main, *others = data.streams
    own = _history(data, main)
    usable = [n for n in others if data.streams[n].measure.over_days != "last"]
    histories = [_history(data, name) for name in usable if data.streams[name].groups is None]
    other = max(histories, key=_days_covered, default=own)
    if _days_covered(other) <= _days_covered(own):
        return own
    own = np.pad(own, ((max(len(other) - len(own), 0), 0), (0, 0)), constant_values=np.nan)
    own, both = own[-len(other) :], np.isfinite(own[-len(other) :] + other)
    ours, theirs = (np.where(both, rates, 0).sum(axis=0) for rates in (own, other))
    scaled = other * (ours + 1) / np.where(theirs > 0, theirs + 1, np.nan)
    return np.where(np.isfinite(own).cumsum(axis=0) > 0, own, scaled)


def _history(data: Data, name: str) -> Floats:
    stream, factor = data.streams[name], as_counts(data, name)
    earlier = data.earlier if stream is data.main_stream else stream.earlier
    fitted = (stream.daily_rates() * factor).sum(axis=1)
    rates = fitted if earlier is None else np.vstack([earlier * factor.mean(axis=0), fitted])
    if stream.measure.is_count:
        return rates
    return np.where(
        false_zeros(Stream(rates[:, None] / factor.mean(0), np.ones(1, int)))[:, 0], np.nan, rates
    )


def _days_covered(rates: Floats) -> int:
    """Return the days since the first report."""
    return int((np.isfinite(rates).any(axis=1).cumsum() > 0).sum())


def by_week(daily: Floats) -> Floats:
    return daily.reshape(-1, WEEK, *daily.shape[1:])


def filled(counts: Floats, usual: Floats) -> Floats:
    bridged = pd.DataFrame(counts).interpolate(limit_area="inside").to_numpy()
    return np.where(np.isnan(bridged), usual / WEEKS_A_YEAR, bridged)
