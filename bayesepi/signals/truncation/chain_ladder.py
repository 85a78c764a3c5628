"""A chain ladder: the rates at which counts are added and withdrawn, by weekday, delay and cell.

A cell is one age group in one region. Given a count as it stands after some delay, the part that
arrived on that very day is binomial, whatever the epidemic does. The complements of those
probabilities over all later days multiply to the share reported so far. Withdrawals are tallied
separately, so that both rates are positive and can be scaled by effects shrunk towards 1.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.signals.truncation.revisions import LONGEST_DELAY, Days, Revision

FINAL_DELAY = 2 * LONGEST_DELAY
"""The delay at which a count is taken to be final."""

# Half-lives in the units of `ageing`. Weekdays need many weeks, but a backlog builds within one.
LASTING_HALF_LIFE, _RECENT_HALF_LIFE = 56.0, 7.0
# The time constant, in days, with which the recent rates revert to the long-run ones.
_RETURN_DAYS = 28.0
# The prior's pseudo-count: an effect that rests on this many changes is shrunk by about half.
_PRIOR_CHANGES = 30.0
# A rate is measured up to the longest delay at which this many cases were observed.
_WELL_OBSERVED = 30.0

_DELAYS = np.arange(LONGEST_DELAY + 1)
_OCTAVES = np.log2(np.maximum(_DELAYS, 1))
_NEARBY_DELAYS = np.exp(-0.5 * (_OCTAVES[:, None] - _OCTAVES) ** 2)
# Tables are (added or withdrawn, weekday of the change, delay, cell).
_WEEKDAYS, _CELLS = 1, 3
# Each effect is named by the axes that it pools, from the best supported to the least.
_LASTING_EFFECTS = ((_CELLS,), (_WEEKDAYS,), ())
_RECENT_EFFECTS = ((_WEEKDAYS, _CELLS), (_WEEKDAYS,))


@dataclass(frozen=True)
class ChainLadder:
    """The daily rises and falls in a log count, estimated from the releases up to `day`.

    `lasting` holds the long-run rates and `recent` the current ones, each as (added or withdrawn,
    weekday of the change, delay, cell).
    """

    day: int
    lasting: Floats
    recent: Floats
    watched: Floats
    """The number of cases behind the rates at each delay, over all cells, weighted by recency."""
    reach: int
    """The longest delay that is measured. Longer ones are extrapolated."""

    def ahead(self, dates: Days, days: int = FINAL_DELAY) -> Floats:
        """Return the rise and fall of these dates' log counts in the next days: (2, date, cell)."""
        total = np.zeros((2, len(dates), self.lasting.shape[_CELLS]))
        for day in self.day + np.arange(1, days + 1):
            place = np.s_[:, day % 7, np.minimum(day - dates, FINAL_DELAY + 1)]
            recency = np.exp((self.day - day) / _RETURN_DAYS)
            total += recency * self.recent[place] + (1 - recency) * self.lasting[place]
        return total

    def extrapolated(self, dates: Days) -> Floats:
        """Return the rise plus fall to come beyond the measured delays, as (date, cell)."""
        return _beyond(self._daily, np.maximum(self.day - dates, self.reach))

    def sampling_variance(self, dates: Days) -> Floats:
        """Return the variance of the changes to come due to the rates' estimation: (date, cell)."""
        measured = np.s_[: self.reach + 1]
        return _beyond(self._daily[measured] / (self.watched[measured, None] + 1), self.day - dates)

    @property
    def _daily(self) -> Floats:
        return self.lasting.sum(axis=0).mean(axis=0)


def _beyond(by_delay: Floats, delays: Days) -> Floats:
    """Return, for each of the delays, the sum of `by_delay` over all longer ones."""
    return (np.arange(len(by_delay)) > delays[:, None]) @ by_delay


def ageing(gap: Days | int) -> Floats:
    """Return the time by which older data are discounted over a gap between releases.

    It is the square root of the gap in days, since sparse releases need a longer memory.
    """
    return np.sqrt(gap)


def ladders(
    revisions: list[Revision], releases: Collection[int]
) -> Iterator[tuple[int, ChainLadder]]:
    """Yield each of these releases with its chain ladder, in one pass over the revisions."""
    shape = (2, 2, 7, len(_DELAYS), revisions[0].before.shape[1])
    # Each tally is two tables: the counts that changed, and those that did not.
    lasting, recent = np.zeros(shape), np.zeros(shape)
    for revision in revisions:
        lasting *= 0.5 ** (ageing(revision.gap) / LASTING_HALF_LIFE)
        recent *= 0.5 ** (ageing(revision.gap) / _RECENT_HALF_LIFE)
        for day, delays, before, change in revision.by_day():
            added, withdrawn = np.maximum(change, 0), np.maximum(-change, 0)
            news = np.array([[added, withdrawn], [before, before - withdrawn]])
            lasting[:, :, day % 7, delays] += news
            recent[:, :, day % 7, delays] += news
        if revision.release in releases:
            yield revision.release, _fit(revision.day, lasting, recent)


def _fit(day: int, lasting: Floats, recent: Floats) -> ChainLadder:
    changed, unchanged = lasting.sum(axis=(1 + _WEEKDAYS, 1 + _CELLS))
    watched = changed[0] + unchanged[0]
    reach = int(_DELAYS[watched >= min(_WELL_OBSERVED, watched.max() / 4)][-1])
    # Half a count keeps the odds finite where nothing is ever reported so early.
    odds = changed / (unchanged + 0.5)
    if (seen := watched > 0).any():
        odds = np.array([np.interp(_DELAYS, _DELAYS[seen], each[seen]) for each in odds])
    usual = _with_effects(odds[:, None, :, None], lasting, _LASTING_EFFECTS)
    current = _with_effects(usual, recent, _RECENT_EFFECTS)
    rates = [_with_tail(np.log1p(each), reach) for each in (usual, current)]
    return ChainLadder(day, lasting=rates[0], recent=rates[1], watched=watched, reach=reach)


def _with_effects(odds: Floats, tally: Floats, effects: Iterable[tuple[int, ...]]) -> Floats:
    """Return the odds times each effect, fitted first smoothed over delays and then by delay."""
    for pooled in effects:
        for smooth in (True, False):
            odds = odds * _odds_ratio(odds, tally, pooled, smooth=smooth)
    return odds


def _odds_ratio(odds: Floats, tally: Floats, pooled: tuple[int, ...], *, smooth: bool) -> Floats:
    """Return the ratio of observed to expected odds in each group, shrunk towards 1."""

    def total(counts: Floats) -> Floats:
        counts = counts.sum(axis=pooled, keepdims=True)
        return (_NEARBY_DELAYS @ counts if smooth else counts) + _PRIOR_CHANGES

    changed, unchanged = tally
    expected_unchanged = (changed + unchanged) / (1 + odds)
    observed = total(changed) / total(unchanged)
    return observed * total(expected_unchanged) / total(expected_unchanged * odds)


def _with_tail(rates: Floats, reach: int) -> Floats:
    """Return the rates extrapolated to the final delay, with zero for the one after it.

    The extrapolated total is what one more doubling of the delay would bring, if changes kept
    declining as they did over the last two doublings.
    """
    daily = rates.mean(axis=_WEEKDAYS, keepdims=True)
    last = daily[:, :, reach // 2 + 1 : reach + 1].sum(axis=2, keepdims=True)
    earlier = daily[:, :, reach // 4 + 1 : reach // 2 + 1].sum(axis=2, keepdims=True)
    thinning = np.divide(last, earlier, out=np.ones_like(last), where=earlier > last)
    decline = np.exp(-np.arange(FINAL_DELAY - reach) / reach)
    extended = np.zeros((2, 7, FINAL_DELAY + 2, rates.shape[_CELLS]))
    extended[:, :, : reach + 1] = rates[:, :, : reach + 1]
    extended[:, :, reach + 1 : -1] = last * thinning * (decline / decline.sum())[:, None]
    return extended
