"""What is known of a stream's reporting: what the user stated, and what screening found."""

import datetime as dt
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Problem = Literal["silence", "backlog", "spike", "schedule", "dip", "step", "disagreement"]
Treatment = Literal["omit", "pool", "keep"]


class ReportingChange(NamedTuple):
    """A date from which the share of events that is reported differs by an unknown factor."""

    date: dt.date
    region: str | None = None
    """The id of the one region that it concerns, or None for all."""

    def __str__(self) -> str:
        return str(self.date) if self.region is None else f"{self.region}={self.date}"


class Reporting(NamedTuple):
    """What the options and the file say about a stream's reports."""

    trusted: bool = False
    """Whether suspect reports are fitted as they stand."""
    changes: tuple[ReportingChange, ...] = ()
    from_rates: bool = False
    """Whether the counts were computed from rates, and so need not be whole numbers."""


class Finding(NamedTuple):
    """A run of reports that looks like an artefact of reporting, and how a fit treats it."""

    problem: Problem
    region: int | None
    """A position in `Data.regions`, or None for all regions."""
    first: int
    last: int
    """Positions in `Data.dates`: the first and the last day that the reports cover."""
    treatment: Treatment
    """Whether the reports are left out, added up to one report, or fitted as they stand."""
    ratio: float = 0.0
    """The ratio of the suspect reports to their expected value."""
    obscures_trend: bool = False
    """Whether the latest trend depends on whether this is an artefact, which cannot be told."""
    weekdays: tuple[int, ...] = ()
    """For a "schedule" (fixed reporting days), the weekdays without reports. Monday is 0."""
    cause: str = ""
    """The holiday that the days fall on, or the stream that disagrees or confirms a step."""

    @property
    def regions(self) -> slice:
        """The regions concerned, as a slice of the region axis."""
        return slice(None) if self.region is None else slice(self.region, self.region + 1)


def treated(
    values: NDArray[np.float64],
    spans: NDArray[np.int64],
    findings: Iterable[Finding],
    first_weekday: int,
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return counts and their spans in days, (day, ..., region), with the findings applied in turn.

    `first_weekday` is the day of the week of the first day.
    """
    values, spans = values.copy(), spans.copy()
    for finding in findings:
        regions = finding.regions
        if finding.treatment == "omit":
            values[finding.first : finding.last + 1, ..., regions] = np.nan
        elif finding.treatment == "pool":
            for first, last in _pools(finding, values[..., regions], first_weekday):
                days = values[first : last + 1, ..., regions]
                total = np.where(np.isnan(days[-1]), np.nan, np.nansum(days, axis=0))
                values[first:last, ..., regions] = np.nan
                # If the data end on a non-reporting weekday, those days' report is still to come.
                due = (last + first_weekday) % 7 not in finding.weekdays or total.any()
                values[last, ..., regions] = total if due else np.nan
                spans[last, ..., regions] = last - first + 1
            if finding.first == 0 and (first_weekday - 1) % 7 in finding.weekdays:
                # The first report also covers days before the data.
                opening = np.isnan(values[..., regions]).reshape(len(values), -1).all(axis=1)
                values[opening.argmin(), ..., regions] = np.nan
    return values, np.where(np.isnan(values), 1, spans)


def _pools(
    finding: Finding, values: NDArray[np.float64], first_weekday: int
) -> list[tuple[int, int]]:
    """Return the first and last day of each report that the finding forms from several."""
    if finding.problem != "schedule":
        return [(finding.first, finding.last)]
    days = np.arange(finding.first, finding.last + 1)
    empty = (values[days] == 0).reshape(len(days), -1).all(axis=1)
    silent = empty & np.isin((days + first_weekday) % 7, finding.weekdays)
    edges = np.flatnonzero(np.diff(silent, prepend=False, append=False)).reshape(-1, 2)
    return [(int(days[start]), int(days[min(stop, len(days) - 1)])) for start, stop in edges]
