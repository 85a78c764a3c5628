"""The marginal likelihood (evidence) of a mixing pattern, from one-step-ahead predictions.

Each region has a level of incidence and a growth rate of its own, and mixing draws the levels
together. What all regions share in a period is left free, so no common trend or reporting effect
counts for any pattern. An extended Kalman filter integrates the levels and rates out, and Laplace's
method the few parameters that remain. docs/guides/commuting.md has the equations.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesepi.analysis.comparison.commuting.kalman import FactorisedState, JointState, Scores
from bayesepi.analysis.comparison.commuting.periods import Periods
from bayesepi.core.runtime import usable_cores
from bayesepi.core.types import Floats


class _Parameters(NamedTuple):
    noise: Any
    """The overdispersion of a day's count."""
    deviation: Any
    """The sd of a region's own daily growth rate."""
    memory: Any
    """The autocorrelation time of that growth rate, in days."""
    chance: Any
    """The variance of one case's offspring, in reported cases."""
    unseen: Any
    """The share of people who were infected but never counted. It depletes the susceptible."""
    background: Any
    """The weight of mixing by population, beside that of the pattern."""
    weight: Any
    """The weight of the pattern, which is roughly kappa."""


# Log-normal priors. A "point" holds the log parameters, standardised by these priors.
_MEDIANS = _Parameters(0.25, 0.02, 7.0, 1.0, 0.05, 0.05, 1.0)
_SDS = _Parameters(1.0, 1.0, 1.0, 1.5, 1.2, 1.5, 1.0)

_STRAY_CASES = 0.02
"""Cases added to each region and period, so that a single case cannot refute a pattern."""
_NUDGE, _CLOSE_ENOUGH, _MOST_STEPS = 1e-4, 0.05, 40
_SHARE_OF_THE_GAP = 0.03
_BATCH_CELLS = 200_000
MOST_JOINT = 100
"""The most regions whose covariances are kept, as that work grows with the cube of their number."""


class Evidence(NamedTuple):
    log_evidence: float
    """The log marginal likelihood, up to a constant shared by patterns; NaN if the search fails."""
    point: Floats
    """The standardised parameters at the mode, from which another pattern's search can start."""


def exchange(table: Any, residents: Floats, coupling: str) -> Floats:
    """Return M - I, where the matrix M maps incidence per person to that of the next generation."""
    identity = np.eye(len(residents))
    away = table.toarray() * (1 - identity) / residents[:, None]
    whereabouts = away + np.diag(1 - away.sum(axis=1))
    if coupling == "visitors":
        return whereabouts.T - identity
    present = whereabouts.T * residents
    if coupling == "net-flow":
        return present / residents[:, None] - identity
    return whereabouts @ (present / present.sum(axis=1, keepdims=True)) - identity


def evidence(
    periods: Periods,
    variants: Sequence[Floats],
    background: Floats,
    start: Floats | None = None,
    leader: float = -np.inf,
) -> Evidence:
    """Return the Laplace evidence of a pattern, plus some `background` mixing by population.

    `variants` are equally likely results of `exchange`. The parameters are fitted to the first by
    Fisher scoring, and the others are evaluated at the same values. The search stops early when far
    below `leader`, the log evidence to beat, as more precision would decide nothing.
    """
    size = len(_MEDIANS)
    nudges = np.vstack([np.zeros(size), _NUDGE * np.eye(size)])
    point = np.zeros(size) if start is None else start
    step, height, found = np.zeros(size), -np.inf, np.nan
    for _ in range(_MOST_STEPS):
        scores = _scores(periods, [variants[0]] * len(nudges), background, point + step + nudges)
        if not scores.log_density.min() > height - _NUDGE:
            step /= 3
            if np.abs(step).max() < _NUDGE:
                break
            continue
        point, height = point + step, scores.log_density[0]
        slope = (scores.log_density[1:] - height) / _NUDGE
        information = np.eye(size) + _fisher_information(scores)
        step = np.linalg.solve(information, slope)
        found = height - np.linalg.slogdet(information)[1] / 2
        to_gain = slope @ step / 2
        if to_gain < max(_CLOSE_ENOUGH, _SHARE_OF_THE_GAP * (leader - found)):
            found += to_gain
            break
        step /= max(1.0, np.abs(step).max())
    else:
        found = np.nan
    if len(variants) > 1:
        heights = _scores(periods, variants, background, np.tile(point, (len(variants), 1)))[0]
        found += special.logsumexp(heights - height, b=1 / len(variants))
    return Evidence(float(found), point)


def _fisher_information(nudged: Scores) -> Floats:
    means = (nudged.means[1:] - nudged.means[0]) / nudged.sds[0] / _NUDGE
    sds = np.log(nudged.sds[1:] / nudged.sds[0]) / _NUDGE
    return means @ means.T + 2 * sds @ sds.T


def _scores(
    periods: Periods, patterns: Sequence[Floats], background: Floats, points: Floats
) -> Scores:
    """Run the filter at each point: together for a small network, in threads for a large one."""
    batch = max(_BATCH_CELLS // background.size, 1)

    def part(first: int) -> Scores:
        rows = slice(first, first + batch)
        with np.errstate(all="ignore"):
            return _filter(periods, np.array(patterns[rows]), background, points[rows])

    with ThreadPoolExecutor(usable_cores()) as pool:
        parts = list(pool.map(part, range(0, len(points), batch)))
    return Scores(*map(np.concatenate, zip(*parts, strict=True)))


def _filter(periods: Periods, patterns: Floats, background: Floats, points: Floats) -> Scores:
    values = _Parameters(*(_MEDIANS * np.exp(points * _SDS)).T[..., None])
    mixing = values.weight[..., None] * patterns + values.background[..., None] * background
    people = periods.exposure * periods.residents
    so_far = np.cumsum(periods.counts, axis=0) / periods.residents
    counted = (periods.counts.sum() + 1) / periods.residents.sum()

    regions = len(periods.residents)
    kind = JointState if regions <= MOST_JOINT else FactorisedState
    state = kind(values.deviation, regions, periods.level_days)
    steps = [state.observe(periods.counts[0], people[0], periods.exposure[0], values.noise)]
    for now, days in enumerate(np.diff(periods.middles), 1):
        counts, both = periods.counts[now], slice(now - 1, now + 1)
        turnover = periods.turnover[both].mean()
        generations = days * turnover
        state.grow(days / 2)
        state.level -= generations * so_far[now - 1] * (1 + values.unseen / counted)
        # Only ratios between regions are carried on, so the level is that of the coming counts.
        before = np.exp(state.level - state.level.max(axis=1, keepdims=True))
        before *= (counts.sum() + 1) / (before @ people[now])[:, None]
        strays = _STRAY_CASES / (days * periods.residents)
        after = state.mix(mixing * (generations * periods.travel[both].mean()), before, strays)
        state.forget(np.exp(-days / values.memory), values.deviation)
        state.grow(days / 2)
        cases_a_day = np.sqrt(before * after) * periods.residents + _STRAY_CASES
        state.add_process_noise(np.log1p(values.chance * generations * turnover / cases_a_day))
        steps.append(state.observe(counts, people[now], periods.exposure[now], values.noise))
    densities, means, sds = zip(*steps, strict=True)
    return Scores(sum(densities) - (points**2).sum(axis=1) / 2, np.hstack(means), np.hstack(sds))
