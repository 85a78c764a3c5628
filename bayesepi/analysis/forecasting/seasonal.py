"""Future growth rates for a seasonal disease, with the shared trend learnt from earlier years."""

import numpy as np
from scipy.interpolate import make_interp_spline

from bayesepi.core.types import WEEK, Floats
from bayesepi.prefit.season import WEEKS_A_YEAR, Season
from bayesepi.prefit.years import REGIONAL_LASTING, Years, by_week, filled
from bayesepi.signals.delays import LEAST_EXPECTED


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
    weekly = by_week(np.exp(curve[:, curve.shape[1] % WEEK :]).swapaxes(0, 1)).sum(axis=1)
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
    *_, used_before, used = season.used_up(filled(counts, years.usual) / years.usual)

    in_step = fitted[-2] * (burden[-1] / burden[-2])[:, None]
    deviations = np.log((fitted[-1] + 1) / (in_step + 1)) + depletion * used_before
    step_sd = years.regional_step * years.shape.heavy_tails(rng, deviations.shape)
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
    return np.diff(hats, axis=0) @ np.linalg.inv(by_week(hats[1:]).mean(axis=1))
