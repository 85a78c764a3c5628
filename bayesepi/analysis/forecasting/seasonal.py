"""The growth rates to come for a disease with a season: earlier years steer the shared trend."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from bayesepi.io.core.data import Data, Floats
from bayesepi.model.observation.reports import LEAST_EXPECTED
from bayesepi.model.season import WEEKS_A_YEAR, Season, Weeks, rates_so_far
from bayesepi.model.transmission import WEEK

OWN_DEPLETION = 0.5
"""How far a region's growth answers to its own cases, as against those of all regions."""
# A region's earlier counts are believed halfway once they add up to this many.
_PRIOR_CASES = 50.0
_REGIONAL_NOISE = 0.15


@dataclass(frozen=True)
class Years:
    """The main stream by week and region, up to the last fitted day."""

    counts: Floats
    """NaN where a week is not wholly reported."""
    usual: Floats
    """Each region's cases in a usual year."""

    @classmethod
    def of(cls, data: Data, lag: int) -> Self:
        """`lag` is the days from infection to report, by which the counts are moved back."""
        daily = np.pad(rates_so_far(data)[lag:], ((0, lag), (0, 0)), constant_values=np.nan)
        counts = _by_week(daily[len(daily) % WEEK :]).sum(axis=1).clip(0)
        people = data.population.sum(axis=0)
        cases, weeks = np.nansum(counts, axis=0), np.isfinite(counts).sum(axis=0)
        pooled = max(cases.sum(), 1.0) / (weeks @ people) * people
        return cls(counts, WEEKS_A_YEAR * (cases + _PRIOR_CASES) / (weeks + _PRIOR_CASES / pooled))

    @property
    def weights(self) -> Floats:
        """They turn cases into the pooled burden. Large regions count for more, but do not rule."""
        return self.usual**-0.5 / (self.usual**0.5).sum()

    def pooled(self, counts: Floats, fitted: int) -> Weeks:
        """The last `fitted` weeks are a fitted curve, and so free of noise."""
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
    years: Years, infections: Floats, ahead: int, persistence: Floats, rng: np.random.Generator
) -> Floats:
    """(draw, day, region): what the season adds to the growth rate on each day to come.

    `infections` is (draw, day, region), in the units of the counts: the fitted days and `ahead`
    more, on which the shared trend is held.
    """
    weeks = -(-ahead // WEEK)
    curve = np.log(np.nan_to_num(infections).clip(0) + LEAST_EXPECTED)
    beyond = np.arange(1, weeks * WEEK - ahead + 1)[:, None]
    curve = np.hstack([curve, curve[:, -1:] + beyond * (curve[:, -1:] - curve[:, -2:-1])])
    # (week, draw, region)
    weekly = _by_week(np.exp(curve[:, curve.shape[1] % WEEK :]).swapaxes(0, 1)).sum(axis=1)
    fitted, held = weekly[:-weeks], weekly[-weeks:]

    counts = np.vstack([years.counts[: -len(fitted)], np.median(fitted, axis=1)])
    season = Season.learn(years.pooled(counts, len(fitted)))
    burden = fitted @ years.weights
    outlook = season.outlook(np.diff(np.log(burden), axis=0).T, weeks, rng)

    used = used_now = season.used_up(_filled(counts, years.usual) / years.usual)[-1]
    shares = years.usual * years.weights
    level, depleted, shifts = np.log(burden[-1]), np.zeros_like(held[0]), []
    for week, (growth, cases) in enumerate(zip(outlook.growth.T, held, strict=True), 1):
        level = level + growth - outlook.depletion * (used @ shares)
        # The fitted deviations already hold the depletion so far, and fade with it.
        own = used - persistence[:, None] ** week * used_now
        own -= (own @ shares)[:, None]
        depleted += OWN_DEPLETION * outlook.depletion[:, None] * own
        shift = (level - np.log(cases * np.exp(-depleted) @ years.weights))[:, None] - depleted
        used = season.scales.lasting * used + cases * np.exp(shift) / years.usual - 1 / WEEKS_A_YEAR
        shifts.append(shift)
    return np.einsum("tw,wdr->dtr", _daily_growth(weeks)[:ahead], shifts)


def _daily_growth(weeks: int) -> Floats:
    """(day, week): the growth of a curve from zero that has the given mean in each week."""
    middles = np.append(0, WEEK * np.arange(weeks) + (WEEK + 1) / 2)
    hats = make_interp_spline(middles, np.eye(weeks + 1)[:, 1:], k=1)(np.arange(weeks * WEEK + 1))
    return np.diff(hats, axis=0) @ np.linalg.inv(_by_week(hats[1:]).mean(axis=1))


def _by_week(daily: Floats) -> Floats:
    return daily.reshape(-1, WEEK, *daily.shape[1:])


def _filled(counts: Floats, usual: Floats) -> Floats:
    bridged = pd.DataFrame(counts).interpolate(limit_area="inside").to_numpy()
    return np.where(np.isnan(bridged), usual / WEEKS_A_YEAR, bridged)
