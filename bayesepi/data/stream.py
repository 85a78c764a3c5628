"""One observed series, by date, age and region."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesepi.core.types import Floats
from bayesepi.data.measures import MEASURES, MeasureName, ObservationType
from bayesepi.data.releases import Releases
from bayesepi.data.reporting import Finding, Reporting, treated
from bayesepi.data.samples import Samples
from bayesepi.data.sequences import Sequences

MOST_EARLIER_DAYS = 3653


@dataclass(frozen=True, eq=False)
class Stream:
    """One observed series, such as cases or deaths. Arrays are (date, age, region)."""

    values: Floats
    """Counts, dated by the last day they cover. NaN is no report; corrections stay negative."""
    spans: NDArray[np.int64]
    """The number of days that each count covers: 1 for a daily count, 7 for a weekly one."""
    kind: MeasureName = "incidence"
    releases: Releases | None = None
    """All releases up to the one that `values` come from, or None if there is only one."""
    bounds: "tuple[Stream, Stream] | None" = None
    """The lower and upper bounds of suppressed counts such as "<5", which are NaN in `values`."""
    reporting: Reporting = field(default_factory=Reporting)
    findings: tuple[Finding, ...] = ()
    """The suspect reports that screening found. Their treatment is already applied to `values`."""
    _untreated: Self | None = None
    tested: "Stream | None" = None
    """For a share, each report's denominator. Its spans are a survey's days of testing."""
    per: float = 1.0
    """What a share or a rate is out of: 1, 100 for a percentage, or so many people."""
    samples: Samples | None = None
    """For wastewater, the single samples, of which `values` is a summary."""
    groups: tuple[str, ...] | None = None
    """If it reports on wider regions than the data's, the one in which each of those lies, or "".
    A wider region's reports are held by the first of its members."""
    earlier: Floats | None = None
    """(day, region): a further stream's `daily_rates` in the years before, summed over ages."""
    sequences: Sequences | None = None
    """For sequences, their counts by variant, of which `values` is the total."""

    @classmethod
    def released(cls, releases: Releases, kind: MeasureName) -> Self:
        """Return the stream of the newest of these releases, on all its days."""
        newest = releases.newest()
        return cls(newest.values, newest.spans, kind, releases if len(releases) > 1 else None)

    @property
    def measure(self) -> ObservationType:
        return MEASURES[self.kind]

    @property
    def reported(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.values)

    @property
    def is_screened(self) -> bool:
        """Whether suspect reports are looked for in it, as in counts of the data's own regions."""
        return self.measure.is_count and self.groups is None

    @property
    def members(self) -> NDArray[np.bool_]:
        """(region, region): whether the column's reports take in the row's people."""
        if self.groups is None:
            return np.eye(self.values.shape[-1], dtype=bool)
        holders = [self.groups.index(group) if group else -1 for group in self.groups]
        return np.equal.outer(holders, np.arange(len(holders)))

    def unit(self, name: str, days: int = 1, monthly: bool = False) -> str:
        return self.measure.unit(name, days, monthly, self.per)

    @property
    def as_read(self) -> Self:
        """The stream as it was read, before any suspect report was treated."""
        return self._untreated or self

    def with_findings(self, findings: Sequence[Finding], dates: pd.DatetimeIndex) -> Self:
        """Return the stream as it is fitted, with these findings in place of any earlier ones."""
        read = self.as_read
        if not findings:
            return read
        values, spans = treated(read.values, read.spans, findings, dates[0].weekday())
        return replace(read, values=values, spans=spans, findings=tuple(findings), _untreated=read)

    def with_midpoints(self) -> Self:
        """Return the stream with the middle of its interval for each suppressed count."""
        if self.bounds is None:
            return self
        low, high = self.bounds
        values = np.where(low.reported, (low.values + high.values) / 2, self.values)
        spans = np.where(low.reported, low.spans, self.spans)
        return replace(self, values=values, spans=spans, bounds=None)

    def daily_rates(self) -> Floats:
        """Return each count spread evenly over its days, or a share on each of them; else NaN."""
        rates = self.values / (1 if self.measure.over_days == "mean" else self.spans)
        spread = rates.copy()
        for lag in range(1, min(int(self.spans.max()), len(rates))):
            covers = self.reported[lag:] & (self.spans[lag:] > lag)
            spread[:-lag][covers] = rates[lag:][covers]
        return spread

    def window(self, days: slice) -> Self:
        """Return these days only. A count whose span starts before the first day is dropped."""

        def cut(stream: Self) -> Self:
            spans = stream.spans[days]
            inside = spans <= np.arange(1, len(spans) + 1)[:, None, None]
            values = np.where(inside, stream.values[days], np.nan)
            listed = stream._listed_at("day", range(len(self.values))[days])
            return replace(stream, values=values, spans=np.where(inside, spans, 1), **listed)

        return self._rearranged(cut)

    def rates_before(self, first: int, earlier: Floats | None) -> Floats:
        """Return the (day, region) `daily_rates` before day `first`, after any `earlier` ones."""
        rates = self.with_midpoints().daily_rates()[:first].sum(axis=1)
        return (rates if earlier is None else np.vstack([earlier, rates]))[-MOST_EARLIER_DAYS:]

    def moved(self, own: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Self:
        """Return the stream reindexed from its calendar `own` to `dates`, with NaN on new days."""
        rows = own.get_indexer(dates)
        inside = (rows >= 0)[:, None, None]
        return self._rearranged(
            lambda stream: replace(
                stream,
                values=np.where(inside, stream.values[rows], np.nan),
                spans=np.where(inside, stream.spans[rows], 1),
                releases=stream.releases and stream.releases.within(dates),
                **stream._listed_at("day", rows),
            )
        ).window(slice(None))

    def select(self, regions: NDArray[np.intp]) -> Self:
        """Return the stream for the regions at these positions, with no report where one is -1.

        A wider region that loses a member loses its reports too.
        """
        groups = None
        if (old := self.groups) is not None:
            kept = [old[region] for region in regions]
            groups = tuple(one if kept.count(one) == old.count(one) else "" for one in kept)
            first = (one and groups.index(one) == at for at, one in enumerate(groups))
            regions = np.where(list(map(bool, first)), list(map(old.index, kept)), -1)
        known = regions >= 0

        def cut(stream: Self) -> Self:
            past = stream.earlier
            return replace(
                stream,
                values=np.where(known, stream.values[..., regions], np.nan),
                spans=np.where(known, stream.spans[..., regions], 1),
                releases=stream.releases and stream.releases.select(regions),
                earlier=None if past is None else np.where(known, past[:, regions], np.nan),
                **stream._listed_at("region", regions),
            )

        return replace(self._rearranged(cut), groups=groups)

    def sequenced_by(self, date: dt.date | str) -> Self:
        """Return the stream without the sequences, if any, that were released after that day."""
        if self.sequences is None:
            return self
        known, values = self.sequences.until(date), self.values.copy()
        values[:, :1] = known.totals(len(values), values.shape[-1])
        return replace(self, values=np.where(self.reported, values, np.nan), sequences=known)

    def _listed_at(self, column: str, origins: Any) -> dict[str, Any]:
        """Return the fields that are lists of rows, with new days or regions."""
        lists = {"samples": self.samples, "sequences": self.sequences}
        return {name: rows and rows.moved(column, origins) for name, rows in lists.items()}

    def _rearranged(self, change: Callable[..., Self]) -> Self:
        """Apply a change of days or regions to the counts as read, and to their bounds.

        Findings are dropped, as they may rest on days or regions that are no longer there.
        """
        bounds = self.bounds and (change(self.bounds[0]), change(self.bounds[1]))
        if bounds and not bounds[0].reported.any():
            bounds = None
        changed = replace(change(self.as_read), bounds=bounds)
        if self.tested is None:
            return changed
        tested = change(self.tested)
        values = np.where(tested.reported, changed.values, np.nan)
        return replace(changed, values=values, tested=tested)
