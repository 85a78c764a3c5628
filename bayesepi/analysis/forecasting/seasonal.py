"""Future growth rates for a seasonal disease, with the shared trend learnt from earlier years."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, stats
from scipy.interpolate import make_interp_spline

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.data import Data
from bayesepi.prefit.season import WEEKS_A_YEAR, Season, Weeks, heavy_tails, rates_so_far
from bayesepi.signals.delays import LEAST_EXPECTED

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

    @classmethod
    def of(cls, data: Data, delay: float) -> Self:
        """Build the history, with counts moved back by the mean delay to the days of infection."""
        lag = round(delay)
        daily = np.pad(rates_so_far(data)[lag:], ((0, lag), (0, 0)), constant_values=np.nan)
        counts = _by_week(daily[len(daily) % WEEK :]).sum(axis=1).clip(0)
        people = data.population.sum(axis=0)
        cases, weeks = np.nansum(counts, axis=0), np.isfinite(counts).sum(axis=0)
        pooled = max(cases.sum(), 1.0) / (weeks @ people) * people
        usual = WEEKS_A_YEAR * (cases + _PRIOR_CASES) / (weeks + _PRIOR_CASES / pooled)
        return cls(counts, usual, people)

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
        variance[-fitted:], growth[-fitted] = 0.0, np.nan
        return Weeks(_filled(counts, self.usual) @ self.weights, growth, variance)


def seasonal_change(
    years: Years, infections: Floats, ahead: int, rng: np.random.Generator
) -> Floats:
    """Return the season's addition to each future day's growth rate, as (draw, day, region).

    `infections` is (draw, day, region), in the units of the counts. It covers the fitted days and
    `ahead` more, on which transmission is held constant.
    """
    weeks = -(-ahead // WEEK)
    curve = np.log(np.nan_to_num(infections).clip(0) + LEAST_EXPECTED)
    beyond = np.arange(1, weeks * WEEK - ahead + 1)[:, None]
    curve = np.hstack([curve, curve[:, -1:] + beyond * (curve[:, -1:] - curve[:, -2:-1])])
    weekly = _by_week(np.exp(curve[:, curve.shape[1] % WEEK :]).swapaxes(0, 1)).sum(axis=1)
    fitted, held = weekly[:-weeks], weekly[-weeks:]
    shifts = np.log(coming_weeks(years, fitted, weeks, rng) / held)
    return np.einsum("tw,wdr->dtr", _daily_growth(weeks)[:ahead], shifts)


def coming_weeks(years: Years, fitted: Floats, weeks: int, rng: np.random.Generator) -> Floats:
    """Sample the expected counts after the `fitted` weeks. Both are (week, draw, region)."""
    counts = np.vstack([years.counts[: -len(fitted)], np.median(fitted, axis=1)])
    season = Season.learn(years.pooled(counts, len(fitted)))
    burden = fitted @ years.weights
    outlook = season.outlook(np.diff(np.log(burden), axis=0).T, weeks, rng)
    depletion, shares = outlook.depletion[:, None], years.usual * years.weights
    *_, used_before, used = season.used_up(_filled(counts, years.usual) / years.usual)

    in_step = fitted[-2] * (burden[-1] / burden[-2])[:, None]
    deviations = np.log((fitted[-1] + 1) / (in_step + 1)) + depletion * used_before
    step_sd = years.regional_step * heavy_tails(rng, deviations.shape)
    cases, level, coming = fitted[-1], burden[-1], []
    for growth in outlook.growth.T:
        level = level * np.exp(growth - outlook.depletion * (used @ shares))
        deviations = REGIONAL_LASTING * deviations + step_sd * rng.standard_normal(cases.shape)
        own = deviations - depletion * used
        cases = cases * np.exp(own - own.max(axis=1, keepdims=True))
        cases *= (level / (cases @ years.weights))[:, None]
        cases = cases.clip(LEAST_EXPECTED, years.people)
        used = season.scales.lasting * used + cases / years.usual - 1 / WEEKS_A_YEAR
        coming.append(cases)
    return np.stack(coming)


def _daily_growth(weeks: int) -> Floats:
    """Return the (day, week) matrix that maps a curve's weekly means to its daily increments.

    The curve starts at zero and is linear between the middles of the weeks.
    """
    middles = np.append(0, WEEK * np.arange(weeks) + (WEEK + 1) / 2)
    hats = make_interp_spline(middles, np.eye(weeks + 1)[:, 1:], k=1)(np.arange(weeks * WEEK + 1))
    return np.diff(hats, axis=0) @ np.linalg.inv(_by_week(hats[1:]).mean(axis=1))


def _by_week(daily: Floats) -> Floats:
    return daily.reshape(-1, WEEK, *daily.shape[1:])


def _filled(counts: Floats, usual: Floats) -> Floats:
    bridged = pd.DataFrame(counts).interpolate(limit_area="inside").to_numpy()
    return np.where(np.isnan(bridged), usual / WEEKS_A_YEAR, bridged)
