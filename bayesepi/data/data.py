"""Everything read from the user's files, aligned by label on one daily calendar."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.types import Floats
from bayesepi.data.geography import Geography
from bayesepi.data.journeys import Journeys
from bayesepi.data.releases import Period, Releases
from bayesepi.data.stream import Stream

ALL_AGES = ("all",)
LEAD_IN_DAYS = 7
_ONE_DAY_SHARE, _MANY_CASES = 0.8, 50

D = TypeVar("D", bound="Data")
T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Counts, populations and commuters for a set of regions. Made by `read_data`.

    Examples:
        >>> data = be.load("demo").data
        >>> data.select(["Koblenz"]).regions
        ('Koblenz',)
    """

    dates: pd.DatetimeIndex
    """Every day from the first to the last, with no gaps."""
    regions: tuple[str, ...]
    names: tuple[str, ...]
    """What to call each region in tables and figures: its name, or else its id."""
    population: Floats
    """The number of residents, as (age, region)."""
    streams: Mapping[str, Stream]
    """The observed series by name. The first is the main one, normally "cases"."""
    ages: tuple[str, ...] = ALL_AGES
    commuters: csr_array | None = None
    """The number of commuters, as (home region, work region), with a zero diagonal."""
    mobility_index: Floats | None = None
    """Travel relative to the commuting matrix (1 is unchanged), as (date, region), with no gaps."""
    contacts: Floats | None = None
    """(age, age): the daily contacts that one person of the row's age has with the column's."""
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    """The covariates by name, each as (date, region), with no gaps."""
    lead_in: Floats | None = None
    """(age, region): the main stream's daily mean in the week before `dates`; NaN if unknown."""
    notes: tuple[str, ...] = ()
    """How the files were read, a sentence each."""
    simulated: bool = False
    imported: Floats | None = None
    """(date, age, region): cases infected elsewhere, which the main stream does not include."""
    holidays: tuple[str, ...] | None = None
    """The code of each region's public holidays, such as "DE-BY"."""
    earlier: Floats | None = None
    """(day, region): the main stream's daily rates in the years before `dates`; NaN if unknown."""
    geography: Geography | None = None
    """The regions' outlines or coordinates."""
    travel: Journeys | None = None
    """The people who move to another region and stay."""

    def __repr__(self) -> str:
        ages = f", {len(self.ages)} age groups" if len(self.ages) > 1 else ""
        return (
            f"Data({'simulated ' * self.simulated}{', '.join(self.streams)}; "
            f"{len(self.regions)} regions{ages}; "
            f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d})"
        )

    @property
    def main_stream(self) -> Stream:
        return next(iter(self.streams.values()))

    def window(self, start: dt.date | str | None = None, end: dt.date | str | None = None) -> Self:
        """Return the data for the days from `start` to `end`, both included."""
        first = 0 if start is None else int(self.dates.searchsorted(pd.Timestamp(start)))
        stop = len(self.dates)
        if end is not None:
            stop = int(self.dates.searchsorted(pd.Timestamp(end), side="right"))
        if first >= stop:
            raise InputError(
                f"No day lies between start {start or 'the first day'} and end "
                f"{end or 'the last day'}: the data run from {self.dates[0]:%Y-%m-%d} to "
                f"{self.dates[-1]:%Y-%m-%d}. Choose --start and --end within them."
            )
        days = slice(first, stop)

        def cut(stream: Stream) -> Stream:
            releases = stream.releases and stream.releases.within(
                self.dates[days], new_start=start is not None, new_end=stop < len(self.dates)
            )
            earlier = stream.earlier
            if first and stream is not self.main_stream:
                earlier = stream.window(slice(0, stop)).rates_before(first, earlier)
            return replace(stream.window(days), releases=releases, earlier=earlier)

        return replace(
            self,
            dates=self.dates[days],
            streams={name: cut(stream) for name, stream in self.streams.items()},
            mobility_index=None if self.mobility_index is None else self.mobility_index[days],
            covariates={name: values[days] for name, values in self.covariates.items()},
            lead_in=self._mean_before(first, stop) if first else self.lead_in,
            imported=None if self.imported is None else self.imported[days],
            earlier=self._rates_before(first, stop) if first else self.earlier,
            travel=self.travel and self.travel.window(days),
        )

    def as_of(self, date: dt.date | str) -> Self:
        """Return the data as known on that day, as `read_data` would give them with `as_of`.

        The regions stay the same. Series that have no releases are only cut to the days in use.
        """
        main, *others = self.streams
        if (releases := self.main_stream.releases) is None:
            raise InputError(
                "These data hold one release, so what was known earlier cannot be told. Read "
                "several releases, or cut the days with `window`."
            )
        then = releases.until(date)
        if len(then) == len(releases) and not others:
            return self
        stream, imported = _released_like(self.main_stream, then), None
        if self.imported is not None:
            imported = np.zeros(stream.values.shape)
            if then.imported is not None:
                own = Stream.released(then.imported, "incidence")
                imported = daily_imports(own.moved(then.imported.calendar, then.calendar), stream)
        whole = replace(
            self,
            dates=then.calendar,
            streams={main: stream},
            mobility_index=None,
            covariates={},
            lead_in=None,
            imported=imported,
            earlier=None,
            travel=None,
        )
        end, further, reworded = (
            during(whole, then.period).dates[-1],
            {},
            {releases.note: then.note},
        )
        for name in others:
            old = self.streams[name]
            if old.releases is None:
                further[name] = Dated(self.dates, old.sequenced_by(date))
            elif old.measure.is_count or old.releases.as_of[0] <= pd.Timestamp(date):
                earlier = replace(old.releases, period=Period(end=end)).until(date)
                reworded[old.releases.note] = earlier.note
                further[name] = Dated(earlier.calendar, _released_like(old, earlier))
        data = joined(whole, then.period, further, known=pd.Timestamp(date))

        def cut(values: NDArray[Any], what: str) -> NDArray[Any]:
            rows = self.dates.get_indexer(data.dates)
            if (rows < 0).any():
                raise InputError(
                    f"As of {date}, the days in use begin on {data.dates[0]:%Y-%m-%d}, before "
                    f"those read for {what}. Read the data again with this as_of."
                )
            return values[rows]

        for name in others:
            if self.streams[name].releases is None:
                cut(self.streams[name].values, name)
        notes = self.notes
        for before, after in reworded.items():
            notes = tuple(n.replace(before, after) if before in n else n for n in notes)
        index, travel = self.mobility_index, self.travel
        if travel is not None and not travel.constant:
            rows = cut(np.arange(len(self.dates)), "travel")
            travel = travel.window(slice(int(rows[0]), int(rows[-1]) + 1))
        return replace(
            data,
            mobility_index=None if index is None else cut(index, "the mobility index"),
            covariates={name: cut(values, name) for name, values in self.covariates.items()},
            notes=notes,
            travel=travel,
        )

    def select(self, regions: Sequence[str]) -> Self:
        """Return the data for these regions, in this order, with the commuters among them."""
        position = {region: index for index, region in enumerate(self.regions)}
        for region in regions:
            if region not in position:
                raise unknown("region", region, self.regions)
        keep = np.array([position[region] for region in regions])
        return replace(
            self,
            regions=tuple(regions),
            names=tuple(self.names[index] for index in keep),
            population=self.population[:, keep],
            streams={name: stream.select(keep) for name, stream in self.streams.items()},
            commuters=None if self.commuters is None else self.commuters[keep][:, keep],
            mobility_index=None if self.mobility_index is None else self.mobility_index[:, keep],
            covariates={name: values[:, keep] for name, values in self.covariates.items()},
            lead_in=None if self.lead_in is None else self.lead_in[:, keep],
            imported=None if self.imported is None else self.imported[..., keep],
            holidays=self.holidays and tuple(self.holidays[index] for index in keep),
            earlier=None if self.earlier is None else self.earlier[:, keep],
            geography=self.geography and self.geography.select(keep),
            travel=self.travel and self.travel.select(keep),
        )

    def _rates_before(self, first: int, stop: int) -> Floats:
        return self.main_stream.window(slice(0, stop)).rates_before(first, self.earlier)

    def _mean_before(self, first: int, stop: int) -> Floats:
        rates = self.main_stream.window(slice(0, stop)).with_midpoints().daily_rates()
        week = rates[max(first - LEAD_IN_DAYS, 0) : first]
        return np.where(_swamped(week), np.nan, daily_mean(week))


def during(data: D, period: Period) -> D:
    """Return the data for the days of the period.

    Unlike `window`, this does not fix the start of a period given by `last_days`, so that the start
    moves back with `Data.as_of`.
    """
    first, last = (day and day.date() for day in (period.first_day(data.dates), period.end))
    data = data.window(first, last)
    streams = {
        name: replace(old, releases=old.releases and replace(old.releases, period=period))
        for name, old in data.streams.items()
    }
    return replace(data, streams=streams)


class Dated(NamedTuple):
    """A stream on a daily calendar of its own."""

    dates: pd.DatetimeIndex
    stream: Stream

    def on(self, dates: pd.DatetimeIndex) -> Stream:
        """Return the stream on these days, with what came before them as its `earlier`."""
        moved, before = self.stream.moved(self.dates, dates), (dates[0] - self.dates[0]).days
        if before <= 0:
            return replace(moved, earlier=None) if before else moved
        so_far = self.stream.moved(self.dates, pd.date_range(self.dates[0], dates[-1], unit="us"))
        return replace(moved, earlier=so_far.rates_before(before, self.stream.earlier))


def joined(
    data: D, period: Period, further: Mapping[str, Dated], known: pd.Timestamp | None = None
) -> D:
    """Return the main stream's whole `data` for the period, with the further streams.

    Those that are no counts lengthen the calendar: to their latest report that is `known` by then,
    and back as far as the period asks. Sequences come last, as they show no curve of their own.
    """
    after_sequences = data.main_stream.sequences is not None
    first, last = data.dates[[0, -1]]
    for dates, stream in further.values():
        days = dates[stream.reported.any(axis=(1, 2))]
        days = days[days <= min(filter(None, (period.end, known, dates[-1])))]
        if len(days) and (after_sequences or not stream.measure.is_count):
            first, last = min(first, dates[0]), max(last, days[-1])
    asked = period.first_day(pd.date_range(first, last))
    dates = pd.date_range(min(max(asked or data.dates[0], first), data.dates[0]), last, unit="us")
    if len(dates) > len(data.dates):
        more = ((data.dates[0] - dates[0]).days, (last - data.dates[-1]).days)
        data = replace(
            data,
            dates=dates,
            streams={name: one.moved(data.dates, dates) for name, one in data.streams.items()},
            imported=None
            if data.imported is None
            else np.pad(data.imported, (more, (0, 0), (0, 0))),
        )
    data = during(data, period)
    streams = {**data.streams, **{name: one.on(data.dates) for name, one in further.items()}}
    order = sorted(streams, key=lambda name: streams[name].sequences is not None)
    if after_sequences:
        data = replace(data, lead_in=None, earlier=streams[order[0]].earlier)
    return replace(data, streams={name: streams[name] for name in order})


def curves_in(data: Data) -> list[str]:
    """Return the streams that show the course of the epidemic: all but sequences."""
    return [name for name, stream in data.streams.items() if stream.sequences is None]


def with_curves(data: Data, wanted: str) -> Data:
    """Return the data without their sequences. What is `wanted` needs some other stream."""
    if not curves_in(data):
        raise InputError(
            f"Sequences alone show the variants' shares, and not the size of the epidemic, so they "
            f"give no {wanted}. Fit counts beside them, or see `bayesepi variants`."
        )
    return with_streams(data, curves_in(data))


def with_streams(data: Data, names: Collection[str]) -> Data:
    """Return the data with these streams alone, in the order that they have."""
    if len(names) == len(data.streams):
        return data
    kept = replace(data, streams={n: s for n, s in data.streams.items() if n in names})
    is_main = kept.main_stream is data.main_stream
    earlier = kept.main_stream.earlier
    return kept if is_main else replace(kept, lead_in=None, earlier=earlier, imported=None)


def by_region_id(given: Mapping[str, T], data: Data) -> dict[str, T]:
    """Return the mapping with the region's id for each key that is an id or a name.

    Letter case and leading zeros do not matter. Keys that name no region stay as they are.
    """

    def plain(label: str) -> str:
        return label.strip().casefold().lstrip("0")

    ids = dict(zip(map(plain, (*data.names, *data.regions)), data.regions * 2, strict=True))
    exact = set(data.regions)
    return {key if key in exact else ids.get(plain(key), key): one for key, one in given.items()}


def as_read(data: D) -> D:
    """Return the data without any treatment of suspect reports."""
    if not any(stream.findings for stream in data.streams.values()):
        return data
    return replace(data, streams={name: old.as_read for name, old in data.streams.items()})


def _released_like(stream: Stream, releases: Releases) -> Stream:
    released, tested = Stream.released(releases, stream.kind), stream.tested
    if tested is not None and tested.releases is not None:
        totals = tested.releases.until(releases.as_of[-1])
        tested = Stream.released(totals, tested.kind).moved(totals.calendar, releases.calendar)
    kept = {name: getattr(stream, name) for name in ("reporting", "per", "groups")}
    return replace(released, tested=tested, **kept)


def daily_imports(imported: Stream, local: Stream) -> Floats:
    """Return imported cases by day, spread over each report's span; zero where none is reported."""
    spans = np.maximum(imported.spans, local.spans)
    return np.nan_to_num(Stream(imported.values, spans).daily_rates()).clip(0)


def _swamped(week: Floats) -> NDArray[np.bool_]:
    """Return (age, region): whether one dominant day or a data revision distorts the week's sum."""
    counts = np.nan_to_num(week)
    added, largest = counts.clip(0).sum(axis=0), counts.max(axis=0)
    taken_back = added - counts.sum(axis=0)
    one_day = (largest > _ONE_DAY_SHARE * added) & (np.isfinite(week).sum(axis=0) > 3)
    return (one_day | (taken_back > added / 2)) & (np.maximum(largest, taken_back) >= _MANY_CASES)


def daily_mean(rates: Floats) -> Floats:
    """Return the mean over the first axis (days), ignoring NaN; NaN where all days are NaN."""
    known = (~np.isnan(rates)).sum(axis=0)
    return np.where(known > 0, np.nansum(rates, axis=0) / np.maximum(known, 1), np.nan)
