"""Screening of surveillance counts for artefacts of reporting, before they are fitted.

Each region is first judged by its own reports, for fixed reporting days, silences, backlogs and
spikes. What is left is searched for steps and dips: in the total, and then in each region against
the others. Last, each further stream is compared with the main one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.data import Data, as_read
from bayesepi.data.holidays import public_holidays
from bayesepi.data.quality.agreement import departure
from bayesepi.data.quality.expected_reports import ExpectedReports
from bayesepi.data.quality.flags import over_ages
from bayesepi.data.quality.lapses import find_silences, find_spikes
from bayesepi.data.quality.schedules import find_schedules
from bayesepi.data.quality.shifts import LONGEST_DIP, SHORTEST_STEP, find_reversal, find_shifts
from bayesepi.data.quality.totals import total_of
from bayesepi.data.quality.trend_model import TrendModel
from bayesepi.data.reporting import Finding
from bayesepi.data.stream import Stream

_LEAST_DAYS = 14
# Shifts are judged on this many recent days or reports, whichever reach further back.
_SHIFT_DAYS, _SHIFT_REPORTS = 63, 16
_LEVEL_DAYS = 4.0
# Reports that are less complete than this say too little about a shift.
_LEAST_SHARE = 0.7
# One region among many needs more evidence, and is looked at only if its level seems to jump.
_REGIONAL_CAUTION, _JUMP_SDS = 3.0, 2.5
_DISAGREEING_SDS, _LEAST_DISAGREEMENT = 4.0, np.log(1.4)


class Known(NamedTuple):
    """What a study knows of a stream's reports, so that screening need not discover it."""

    shares: Any = 1.0
    """(day, region): the share of each count that has probably been reported so far."""
    holidays: tuple[Any, ...] = ()
    """Days with an unknown effect on reporting."""
    turns: tuple[Any, ...] = ()
    """The days on which transmission is known to change."""


def screened(data: Data, known: Mapping[str, Known] | None = None) -> Data:
    """Return the data with each stream's suspect reports found and, unless trusted, treated."""
    data, streams = as_read(data), {}
    counts = {name: stream for name, stream in data.streams.items() if stream.is_screened}
    if len(data.dates) < _LEAST_DAYS or not counts:
        return data
    screens = [_Screen(data, one, (known or {}).get(name, Known())) for name, one in counts.items()]
    found = {name: screen.findings() for name, screen in zip(counts, screens, strict=True)}
    main, *others = counts
    for name, screen in zip(others, screens[1:], strict=True):
        found[main] = _compared(screens[0], screen, found[main], found[name], name)
    if not any(found.values()):
        return data
    for name, stream in counts.items():
        if stream.reporting.trusted:
            found[name] = [f._replace(treatment="keep", obscures_trend=False) for f in found[name]]
        streams[name] = stream.with_findings(found[name], data.dates)
    return replace(data, streams={**data.streams, **streams})


def reporting_changes(data: Data, stream: Stream) -> dict[str, tuple[int, Any]]:
    """Return the stated reporting changes within the data, as {label: (day, region mask)}."""
    return {
        str(change): (
            data.dates.get_loc(pd.Timestamp(change.date)),
            np.array([change.region in (None, region) for region in data.regions]),
        )
        for change in stream.reporting.changes
        if pd.Timestamp(change.date) in data.dates[1:] and change.region in (None, *data.regions)
    }


class _Screen:
    """The screening of one stream, summed over ages."""

    def __init__(self, data: Data, stream: Stream, known: Known) -> None:
        self.dates, self.known, self.adds_up = data.dates, known, stream.measure.adds_up
        # Suppressed counts are known to be small, so the zeros among them are not suspect.
        self.stream = over_ages(stream.with_midpoints())
        spans = self.stream.spans[self.stream.reported]
        self.usual_span = int(np.median(spans)) if spans.size else 1
        shape = (len(data.dates), len(data.regions))
        self.shares = np.broadcast_to(known.shares, shape)
        self.changes = np.zeros(shape, bool)
        for day, regions in reporting_changes(data, stream).values():
            self.changes[day] |= regions
        self.holidays = data.dates.isin(pd.to_datetime(list(known.holidays)))
        if data.holidays is not None:
            public: Any = public_holidays(data.holidays, data.dates).any(axis=1)
            self.holidays |= public | np.append(False, public[:-1])

    def findings(self) -> list[Finding]:
        found: list[Finding] = []
        if self.adds_up:
            found += find_schedules(self.stream, self.dates[0].weekday())
        reports = self._expected(found)
        for find in (find_silences, find_spikes):
            new = [
                finding
                for region in range(self.shares.shape[1])
                if len((own := reports.region(region)).counts)
                for finding in find(own, region, adds_up=self.adds_up)
            ]
            found += new
            reports = self._expected(found) if new else reports
        return found + list(self._shifts(found, reports)) if self.adds_up else found

    def completed(self, found: Sequence[Finding]) -> tuple[Floats, Any]:
        """Return (day, region) counts and spans, with findings applied and late reports added."""
        stream = self.stream.with_findings(found, self.dates)
        usable = (stream.values[:, 0] >= 0) & (self.shares >= _LEAST_SHARE)
        counts = stream.values[:, 0] / np.maximum(self.shares, _LEAST_SHARE)
        return np.where(usable, counts, np.nan), stream.spans[:, 0]

    def total_rates(self, found: Sequence[Finding]) -> Floats:
        """Return the total over the regions as a rate on each day, or NaN where it is not known."""
        return _daily_rates(*total_of(*self.completed(found)))

    def _expected(self, found: Sequence[Finding]) -> ExpectedReports:
        stream = self.stream.with_findings(found, self.dates)
        return ExpectedReports.of(stream, self.shares, self.changes)

    def _shifts(self, found: list[Finding], reports: ExpectedReports) -> Iterator[Finding]:
        counts, spans = self.completed(found)
        start = max(len(counts) - max(_SHIFT_DAYS, _SHIFT_REPORTS * self.usual_span), 0)
        counts, spans, dates = counts[start:], spans[start:], self.dates[start:]
        counts = np.where(spans <= np.arange(1, len(spans) + 1)[:, None], counts, np.nan)

        def on_calendar(finding: Finding) -> Finding:
            finding = finding._replace(first=finding.first + start, last=finding.last + start)
            return _treatment(finding, len(self.dates))

        whole = self._model(*total_of(counts, spans), start, self.changes.any(axis=1))
        shared = find_shifts(whole, dates, None)
        explained = (self.changes.any(axis=1) | self.holidays)[-2 * WEEK :].any()
        if not (explained or any(finding.obscures_trend for finding in shared)):
            shared += find_reversal(whole)
        yield from map(on_calendar, shared)
        if counts.shape[1] < 2:
            return
        for region in np.flatnonzero(_jumps(reports)).tolist():
            own = self._model(counts[:, region], spans[:, region], start, self.changes[:, region])
            if not find_shifts(own, dates, region, caution=_REGIONAL_CAUTION):
                continue
            rest = np.arange(counts.shape[1]) != region
            rates = _daily_rates(*total_of(counts[:, rest], spans[:, rest]))
            own = own.only((own.covered @ np.isnan(rates)) == 0)
            relative = replace(own, offset=np.log(own.covered @ np.nan_to_num(rates) + 0.5))
            yield from map(
                on_calendar, find_shifts(relative, dates, region, caution=_REGIONAL_CAUTION)
            )

    def _model(self, counts: Floats, spans: Any, start: int, changes: Any) -> TrendModel:
        days = np.arange(start, len(self.dates))[:, None]
        turns = days >= self.dates.searchsorted(pd.to_datetime(list(self.known.turns)))
        effects = [
            days == np.flatnonzero(self.holidays[start:]) + start,
            days >= np.flatnonzero(changes),
            turns,
            0.2 * turns.cumsum(axis=0),
        ]
        return TrendModel.of(counts, spans, effects=np.hstack(effects), level_days=_LEVEL_DAYS)


def _daily_rates(counts: Floats, spans: Any) -> Floats:
    return Stream(counts[:, None, None], spans[:, None, None]).daily_rates().ravel()


def _jumps(reports: ExpectedReports) -> Any:
    """Return whether each region has a recent report that is far from what earlier ones predict."""
    logs = np.log((reports.counts + 0.5) / reports.exposure)
    noise = reports.noise + 1 / (reports.counts + 1)
    recent = reports.last >= np.nanmax(reports.last, initial=0) - 4 * WEEK
    errors = (logs - reports.before.mean) / np.sqrt(reports.before.variance + noise)
    return (recent & (np.abs(errors) > _JUMP_SDS)).any(axis=0)


def _treatment(finding: Finding, days: int) -> Finding:
    """Return the finding as one to leave out, if it matters and is short-lived.

    That is a spike, or a dip from which the level came back. It is also a dip on the last day or
    two, since the days before still show the present trend.
    """
    length, came_back = finding.last - finding.first + 1, finding.last < days - 1
    brief = length < SHORTEST_STEP or (came_back and length <= LONGEST_DIP)
    if finding.problem != "step" and finding.obscures_trend and brief:
        return finding._replace(treatment="omit", obscures_trend=False)
    return finding


def _compared(
    main: _Screen, other: _Screen, own: list[Finding], theirs: list[Finding], name: str
) -> list[Finding]:
    """Return the main stream's findings, given whether the other stream follows the same course."""
    if not (main.adds_up and other.adds_up):
        return own
    weekly = max(main.usual_span, other.usual_span) >= WEEK
    change = departure(main.total_rates(own), other.total_rates(theirs), weekly=weekly)
    if change is None or (main.changes | other.changes)[max(change.first - 2 * WEEK, 0) :].any():
        return own
    last, size = len(main.dates) - 1, abs(change.log_ratio)
    if size > max(_DISAGREEING_SDS * change.sd, _LEAST_DISAGREEMENT):
        ratio = float(np.exp(change.log_ratio))
        return [
            Finding("disagreement", None, change.first, last, "keep", ratio, True, (), name),
            *own,
        ]

    def is_borne_out(finding: Finding) -> bool:
        shown = finding.first <= last - max(change.lag, 0) - WEEK // 2
        is_step = finding.problem == "step" and finding.region is None
        return is_step and shown and size + 2 * change.sd < abs(np.log(finding.ratio))

    return [f._replace(obscures_trend=False, cause=name) if is_borne_out(f) else f for f in own]
