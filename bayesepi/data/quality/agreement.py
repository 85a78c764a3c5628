"""Whether two streams, such as cases and admissions, have lately followed the same course.

The log ratio of their weekly totals is taken to be a random walk that is observed with sampling
noise (a local level model). The walk's variance, or drift, is estimated from the earlier weeks by
maximum likelihood, so weeks with few counts have little weight.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesepi.core.types import WEEK, Floats

_RECENT_WEEKS, _LEAST_EARLIER_CHANGES = 3, 3
# The other stream may lead by a week, or lag by three. A lag is plausible if giving it the least
# drift of any lag raises its deviance by at most `_AS_WELL`, the AIC's penalty for one parameter.
_LEAST_LAG, _MOST_LAG, _AS_WELL = -WEEK, 3 * WEEK, 2.0
# The least sd of the log ratio's weekly drift, however steady it has been.
_LEAST_DRIFT = 0.06
# The sd of an earlier week's log ratio beyond Poisson noise. Without it, the overdispersion of
# large counts would pass for drift, and rule out lags by chance.
_OVERDISPERSION = 0.06
# The variances of the weekly drift at which the likelihood is evaluated, in ascending order.
_DRIFTS = np.append(0.0, np.geomspace(1e-4, 4.0, 60))


class Departure(NamedTuple):
    """How the ratio of two streams has changed in the last weeks."""

    first: int
    """The first day of the weeks in which it changed."""
    log_ratio: float
    sd: float
    """The standard deviation of such a change in the log ratio, estimated from earlier weeks."""
    lag: int
    """The days by which the other stream follows the main one."""


def departure(main: Floats, other: Floats, *, weekly: bool) -> Departure | None:
    """Return the largest recent change in the ratio of two streams' daily totals, or None.

    Of the lags that suit the earlier weeks, the one is taken under which the streams agree best.
    If either stream is `weekly`, lags are whole weeks.
    """
    lags = range(_LEAST_LAG, _MOST_LAG + 1, WEEK if weekly else 1)
    found = [result for lag in lags if (result := _at_lag(main, other, lag))]
    if not found:
        return None
    least = min(deviances.argmin() for deviances, _ in found)
    suited = [change for deviances, change in found if deviances[least] <= _AS_WELL]
    return min(suited, key=lambda change: abs(change.log_ratio) / change.sd)


def _at_lag(main: Floats, other: Floats, lag: int) -> tuple[Floats, Departure] | None:
    """Return the earlier weeks' deviance at each of `_DRIFTS`, and the recent change."""
    shared = np.arange(max(-lag, 0), len(main) - max(lag, 0))
    pairs = np.stack([main[shared], other[shared + lag]])
    if not (both := np.flatnonzero(np.isfinite(pairs).all(axis=0))).size:
        return None
    stop = both[-1] + 1
    weeks = pairs[:, stop % WEEK : stop].reshape(2, -1, WEEK)
    seen: Any = np.isfinite(weeks).all(axis=0)
    sums = np.where(seen.any(axis=1), np.where(seen, weeks, 0).sum(axis=2) + 0.5, np.nan)
    ratios, chance = np.log(sums[0] / sums[1]), (1 / sums).sum(axis=0)
    earlier = np.diff(ratios[:-_RECENT_WEEKS])
    if np.isfinite(earlier).sum() < _LEAST_EARLIER_CHANGES:
        return None
    deviances = _deviances(earlier, chance[:-_RECENT_WEEKS] + _OVERDISPERSION**2)
    drift = _DRIFTS[deviances.argmin()] + _LEAST_DRIFT**2
    back = np.arange(1, _RECENT_WEEKS + 1)
    changes = ratios[-1] - ratios[-1 - back]
    sds = np.sqrt(back * drift + chance[-1] + chance[-1 - back])
    if np.isnan(changes).all():
        return None
    at = int(np.nanargmax(np.abs(changes) / sds))
    first = int(shared[stop - 1] + 1 - WEEK * back[at])
    return deviances, Departure(first, float(changes[at]), float(sds[at]), lag)


def _deviances(changes: Floats, chance: Floats) -> Floats:
    """Return the deviance of the log ratio's weekly changes at each of `_DRIFTS`, less the least.

    `chance` is the sampling variance of each week's log ratio. Successive changes share a week, so
    their sampling errors are negatively correlated. Changes that are NaN are left out.
    """
    known = np.isfinite(changes)
    differencing = np.diff(np.eye(len(chance)), axis=0)[known]
    by_chance, directions = np.linalg.eigh(differencing * np.nan_to_num(chance) @ differencing.T)
    variances = _DRIFTS[:, None] + by_chance
    deviances = ((changes[known] @ directions) ** 2 / variances + np.log(variances)).sum(axis=1)
    return deviances - deviances.min()
