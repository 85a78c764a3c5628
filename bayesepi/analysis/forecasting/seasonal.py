"""The growth rates to come for a disease with a season: earlier years steer the shared trend."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, stats
from scipy.interpolate import make_interp_spline

from bayesepi.io.core.data import Data, Floats
from bayesepi.model.observation.reports import LEAST_EXPECTED, stream_options
from bayesepi.model.season import WEEKS_A_YEAR, Season, Weeks, heavy_tails, rates_so_far
from bayesepi.model.study.schema import Study
from bayesepi.model.transmission import WEEK

REGIONAL_LASTING = 0.5
"""The share of a region's lead in weekly growth that is left a week later."""
# Its weekly step is taken to be this, until so many well-counted changes say otherwise.
_USUAL_STEP, _PRIOR_CHANGES, _WELL_COUNTED = 0.1, 50.0, 20
_SHORT_WEEKS, _LONG_WEEKS = 1, 4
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
    people: Floats

    @classmethod
    def of(cls, study: Study, data: Data) -> Self:
        """Counts are moved back by the mean delay, to the days of infection."""
        delay = stream_options(study, data)[next(iter(data.streams))].delay
        lag = round(delay.mean) if delay else 0
        daily = np.pad(rates_so_far(data)[lag:], ((0, lag), (0, 0)), constant_values=np.nan)
        counts = _by_week(daily[len(daily) % WEEK :]).sum(axis=1).clip(0)
        people = data.population.sum(axis=0)
        cases, weeks = np.nansum(counts, axis=0), np.isfinite(counts).sum(axis=0)
        pooled = max(cases.sum(), 1.0) / (weeks @ people) * people
        usual = WEEKS_A_YEAR * (cases + _PRIOR_CASES) / (weeks + _PRIOR_CASES / pooled)
        return cls(counts, usual, people)

    @property
    def weights(self) -> Floats:
        """They turn cases into the pooled burden. Large regions count for more, but do not rule."""
        return self.usual**-0.5 / (self.usual**0.5).sum()

    @property
    def regional_step(self) -> float:
        """The sd of the weekly step in a region's lead.

        Noise adds the same to changes over one week and over four, so their difference shows it.
        """
        logs = np.log(np.where(self.counts >= _WELL_COUNTED, self.counts, np.nan))
        variances, gains = [], []
        for weeks in (_SHORT_WEEKS, _LONG_WEEKS):
            changes = pd.DataFrame(logs).diff(weeks)
            # Neighbours in the list stand for any two regions. Medians pass over backlogs.
            apart = changes.diff(axis=1).abs().stack().dropna()
            if apart.empty:
                return _USUAL_STEP
            variances.append((apart.median() / stats.norm.ppf(0.75)) ** 2 / 2)
            lasting = linalg.toeplitz(REGIONAL_LASTING ** np.arange(weeks))
            gains.append(lasting.sum() / (1 - REGIONAL_LASTING**2))
        measured = max(variances[1] - variances[0], 0.0) / (gains[1] - gains[0])
        return np.average([measured, _USUAL_STEP**2], weights=[len(apart), _PRIOR_CHANGES]) ** 0.5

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
    years: Years, infections: Floats, ahead: int, rng: np.random.Generator
) -> Floats:
    """(draw, day, region): what the season adds to the growth rate on each day to come.

    `infections` is (draw, day, region), in the units of the counts: the fitted days and `ahead`
    more, on which transmission is held.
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
    """(week, draw, region): the expected counts that follow those of the `fitted` weeks."""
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
    """(day, week): the growth of a curve from zero that has the given mean in each week."""
    middles = np.append(0, WEEK * np.arange(weeks) + (WEEK + 1) / 2)
    hats = make_interp_spline(middles, np.eye(weeks + 1)[:, 1:], k=1)(np.arange(weeks * WEEK + 1))
    return np.diff(hats, axis=0) @ np.linalg.inv(_by_week(hats[1:]).mean(axis=1))


def _by_week(daily: Floats) -> Floats:
    return daily.reshape(-1, WEEK, *daily.shape[1:])


def _filled(counts: Floats, usual: Floats) -> Floats:
    bridged = pd.DataFrame(counts).interpolate(limit_area="inside").to_numpy()
    return np.where(np.isnan(bridged), usual / WEEKS_A_YEAR, bridged)
