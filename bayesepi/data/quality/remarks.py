"""Sentences on a stream's suspect reports: what was found where and when, and what a fit does."""

import calendar
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesepi.core.setting_names import Message
from bayesepi.core.types import WEEK, Floats
from bayesepi.core.wording import counted, joined
from bayesepi.data.data import Data, as_read, daily_mean
from bayesepi.data.quality.flags import Flag, find_flags, over_ages
from bayesepi.data.reporting import Finding

_MOST_DATES = 6
_IF_TRUE = "If the counts are right, use --trust-reports."


class Remark(NamedTuple):
    """A message about a stream's reports, with the region and the day that it concerns."""

    text: Message
    region: int | None
    """A position in `Data.regions`, or None for all regions."""
    day: int
    """The last day on which something odd happened, as a position in `Data.dates`.

    It is -1 for what goes on throughout, such as fixed reporting days.
    """
    warns: bool = True
    doubt: str = ""
    """Why the latest trend there cannot be told, as a clause; empty if it can."""
    silent: bool = False
    """Whether the doubt is due to missing reports, so other regions can still show the total."""


def remarks_on(data: Data, name: str, *, intervals: bool = True) -> list[Remark]:
    """Return the remarks on a screened stream, those that bear most on the latest trend first.

    `intervals` says whether the method of fitting can use a suppressed count.
    """
    if not data.streams[name].is_screened:
        return []
    writer = _Writer(data, name)
    found = [*map(writer.on_finding, data.streams[name].findings), *writer.on_suppressed(intervals)]
    found += [*writer.on_flags(find_flags(as_read(data), name)), *writer.on_changes()]
    return sorted(found, key=lambda one: (not one.doubt, not one.warns, -one.day))


class _Writer:
    """Writes the remarks. A method per problem returns the finding, treatment and doubt as text."""

    def __init__(self, data: Data, name: str) -> None:
        self.data, self.name, self.stream = data, name, data.streams[name]
        self.rates: Floats = over_ages(self.stream.with_midpoints()).daily_rates()[:, 0]
        self.read = over_ages(self.stream.as_read).values[:, 0]
        self.is_main = self.stream is data.main_stream
        gaps = np.diff(
            np.flatnonzero(self.stream.as_read.with_midpoints().reported.any(axis=(1, 2)))
        )
        self.interval = int(np.median(gaps)) if len(gaps) else 1
        self.recent = max(WEEK, self.interval)

    def on_finding(self, finding: Finding) -> Remark:
        found, treatment, doubt = getattr(self, f"_{finding.problem}")(finding)
        if self.stream.reporting.trusted:
            treatment, doubt = "The reports are fitted as they stand, by --trust-reports.", ""
        text = Message(f"{self._place(finding.region)}{found} {treatment}")
        silent = finding.problem == "silence"
        if not (silent or finding.obscures_trend):
            doubt = ""
        day = {"schedule": -1, "step": finding.first}.get(finding.problem, finding.last)
        return Remark(text, finding.region, day, doubt=doubt, silent=silent)

    def on_suppressed(self, intervals: bool) -> Iterator[Remark]:
        if self.stream.bounds is None:
            return
        low, high = self.stream.bounds
        for region in np.flatnonzero(low.reported.any(axis=(0, 1))).tolist():
            days = np.nonzero(low.reported[..., region])[0]
            least, most = (np.nanmin(end.values[..., region]) for end in (low, high))
            text = (
                f"{self._place(region)}{counted(len(days), 'count')} of {self.name} "
                f"{self._days(days[0], days[-1])} {'is' if len(days) == 1 else 'are'} suppressed. "
            )
            if intervals:
                text += f"Each is fitted as its interval, such as {least:g} to {most:g}."
            else:
                text += "A point estimate leaves them out, which overstates small counts."
            yield Remark(Message(text), region, -1)

    def on_changes(self) -> Iterator[Remark]:
        for date, region in self.stream.reporting.changes:
            day = (date - self.data.dates[0].date()).days
            if 0 < day < len(self.data.dates) and region in (None, *self.data.regions):
                at = None if region is None else self.data.regions.index(region)
                text = (
                    f"{self._place(at)}As stated, the share of {self.name} that is reported "
                    f"changes on {date}, by a factor that the fit infers."
                )
                yield Remark(Message(text), at, day, warns=False)

    def on_flags(self, flags: list[Flag]) -> Iterator[Remark]:
        """Yield remarks on the gaps and the high reports that no finding accounts for."""
        untouched = (self.stream.values == self.stream.as_read.values).all(axis=1)
        for finding in self.stream.findings:
            if finding.problem in ("backlog", "spike", "schedule"):
                untouched[finding.first : finding.last + 1, finding.regions] = False
        gaps: dict[int, list[tuple[int, int]]] = {}
        high: dict[int, list[Flag]] = {}
        for flag in flags:
            if flag.problem == "gap":
                gaps.setdefault(flag.region, []).append((flag.day, flag.day + int(flag.size) - 1))
            elif flag.problem in ("batch", "outlier") and untouched[flag.day, flag.region]:
                high.setdefault(flag.region, []).append(flag)
        for region, runs in gaps.items():
            dates = _few([self._days(*run) for run in runs])
            text = (
                f"{self._place(region)}There is no report of {self.name} {dates}. Those days are "
                "not taken as zeros."
            )
            doubt = self._unreported(region, runs[-1][1])
            yield Remark(Message(text), region, runs[-1][1], bool(doubt), doubt, silent=True)
        for region, own in high.items():
            counts = _few([f"{flag.size:,.0f} {self._days(flag.day, flag.day)}" for flag in own])
            text = (
                f"{self._place(region)}The {self.name} are far above those nearby, with {counts}. "
                "That may be a backlog or a real cluster, and is fitted as it stands. To give it "
                "less weight, use --likelihood robust."
            )
            yield Remark(Message(text), region, own[-1].day)

    def _silence(self, finding: Finding) -> tuple[str, str, str]:
        total = self._total(finding)
        found = (
            f"{'No' if not total else f'Only {total:,.0f}'} {self.name} were reported "
            f"{self._days(finding.first, finding.last)}{self._usual(finding)}."
        )
        state = (
            "stopped" if np.isnan(self.rates[finding.last :, finding.region]).all() else "paused"
        )
        treatment = f"Reporting seems to have {state}, so this is left out. {_IF_TRUE}"
        return found, treatment, self._unreported(finding.region, finding.last)

    def _backlog(self, finding: Finding) -> tuple[str, str, str]:
        found = (
            f"The {self.read[finding.last, finding.region]:,.0f} {self.name} "
            f"{self._days(finding.last, finding.last)} look like a backlog, as too few came before."
        )
        days = self._days(finding.first, finding.last)
        return found, f"The reports {days} are fitted as one sum. {_IF_TRUE}", ""

    def _spike(self, finding: Finding) -> tuple[str, str, str]:
        found = (
            f"The {self._total(finding):,.0f} {self.name} "
            f"{self._days(finding.first, finding.last)} are {finding.ratio:,.1f} times as many "
            "as expected."
        )
        treatment = "This looks like a backlog of earlier cases, and is left out."
        return found, f"{treatment} {_IF_TRUE}", ""

    def _schedule(self, finding: Finding) -> tuple[str, str, str]:
        names = joined([f"{calendar.day_name[day]}s" for day in finding.weekdays], most=WEEK)
        found = (
            f"The {self.name} are 0 on {names} {self._days(finding.first, finding.last)}, "
            "which seem to be days without a report."
        )
        return found, f"Each report is taken to cover the days since the last. {_IF_TRUE}", ""

    def _dip(self, finding: Finding) -> tuple[str, str, str]:
        days = self._days(finding.first, finding.last)
        cause = f"around {finding.cause}" if finding.cause else "as on a holiday"
        found = (
            f"The {self.name} {days} are about {1 - finding.ratio:.0%} below the trend, {cause}."
        )
        public = "Name public holidays with --holidays. " * (self.data.holidays is None)
        remedy = (
            f"{public}List other days with little reporting as `holidays` under [observation], or "
            "end the fit before them with --end."
        )
        if finding.treatment == "omit":
            return found, f"These reports are left out. {remedy}", ""
        if not finding.obscures_trend:
            return found, f"Rt may be too low around then. {remedy}", ""
        doubt = f"the counts dip {days}, {cause}"
        return found, f"Counts alone cannot tell a holiday from a real fall. {remedy}", doubt

    def _step(self, finding: Finding) -> tuple[str, str, str]:
        way, date = "fall" if finding.ratio < 1 else "rise", self._date(finding.first)
        date = "about " * (self.interval > 1) + date
        found = (
            f"The {self.name} {way} abruptly from {date}, by about {abs(finding.ratio - 1):.0%}."
        )
        if finding.cause:
            return found, f"The {finding.cause} bear this out, so it is taken as real.", ""
        treatment = (
            "Counts alone cannot tell a change in reporting from a real one. "
            f"{self._if_changed(finding)} If there were holidays, give --holidays."
        )
        treatment += " A second stream, such as admissions, could tell." * (
            len(self.data.streams) == 1
        )
        return (
            found,
            treatment,
            f"the counts {way} abruptly from {date}, which reporting may explain",
        )

    def _disagreement(self, finding: Finding) -> tuple[str, str, str]:
        way = "fallen" if finding.ratio < 1 else "risen"
        found = (
            f"The {self.name} and the {finding.cause} disagree: since about "
            f"{self._date(finding.first)}, the {self.name} have {way} by "
            f"{abs(finding.ratio - 1):.0%} against the {finding.cause}."
        )
        treatment = (
            "The reporting of one of them has probably changed. If you know the day, give it with "
            f"--reporting-change, or with --streams.{finding.cause}.reporting-change."
        )
        return found, treatment, f"the {self.name} and the {finding.cause} disagree"

    def _if_changed(self, finding: Finding) -> str:
        flag = "--reporting-change" if self.is_main else f"--streams.{self.name}.reporting-change"
        region = "" if finding.region is None else f"{self.data.regions[finding.region]}="
        return f"If testing changed then, give {flag} {region + self._date(finding.first)!r}."

    def _unreported(self, region: int | None, last: int) -> str:
        """Return why the trend cannot be told, if a lapse to this day leaves no recent report."""
        since = len(self.rates) - self.recent
        if last < since or np.isfinite(self.rates[since:, region]).any():
            return ""
        return f"there has been no usable report for {self.recent} days or more"

    def _total(self, finding: Finding) -> float:
        return float(np.nansum(self.read[finding.first : finding.last + 1, finding.regions]))

    def _usual(self, finding: Finding) -> str:
        before = self.rates[max(finding.first - WEEK, 0) : finding.first, finding.region]
        usual = float(daily_mean(before))
        return f", after about {float(f'{usual:.2g}'):,g} a day" if usual > 0 else ""

    def _place(self, region: int | None) -> str:
        if len(self.data.regions) == 1:
            return "" if self.data.names[0] == "all" else f"{self.data.names[0]}: "
        return "All regions: " if region is None else f"{self.data.names[region]}: "

    def _date(self, day: int) -> str:
        return f"{self.data.dates[day]:%Y-%m-%d}"

    def _days(self, first: int, last: int) -> str:
        if first == last:
            return f"on {self._date(first)}"
        return f"from {self._date(first)} to {self._date(last)}"


def _few(items: list[str]) -> str:
    """Join the last few items, and count the others."""
    hidden = len(items) - _MOST_DATES
    others = [f"{counted(hidden, 'time')} before"] if hidden > 0 else []
    return joined(items[-_MOST_DATES:] + others, most=_MOST_DATES + 1)
