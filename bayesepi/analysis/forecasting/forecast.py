"""Forecasts of reports, with uncertainty from the parameters, the trend and observation noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.analysis.forecasting import hubverse
from bayesepi.analysis.forecasting.coming_reports import ComingReports
from bayesepi.analysis.forecasting.count_mixture import CountMixture
from bayesepi.analysis.forecasting.projection import (
    DAMPING,
    Drawn,
    Projection,
    check_days,
    check_options,
    solved_draws,
    unchanged,
)
from bayesepi.analysis.forecasting.regional_noise import relative_noise
from bayesepi.analysis.forecasting.reporting_days import days_off
from bayesepi.analysis.forecasting.scores import HUB_LEVELS
from bayesepi.analysis.posterior.by_region import (
    LEVELS,
    ByAge,
    by_age,
    by_place,
    quantile_columns,
    quantile_table,
    tidy,
    with_total,
)
from bayesepi.core import wording
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError, unknown
from bayesepi.core.types import WEEK, Floats
from bayesepi.core.verdict import OVERALL
from bayesepi.data.cadence import (
    Cadence,
    Periods,
    cadence,
    report_days,
    weekday_number,
)
from bayesepi.data.data import Data, with_curves
from bayesepi.data.places import Places
from bayesepi.data.stream import Stream
from bayesepi.inference.runs.run import Run

_PER = 100_000
_NESTED_DAYS = 28
_LEAST_WHOLE = 100
_PEAK_LEVELS = (0.025, 0.5, 0.975)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayed):
    """Sample paths of each stream. Every table has the total first, as the region "overall"."""

    data: Data
    """The data that were fitted."""
    paths: Mapping[str, xr.DataArray]
    """Each stream's reports, as (draw, date, region), dated by the last day that they cover."""
    expected: Mapping[str, xr.DataArray]
    """Each stream's expected curve, daily from the origin on, without noise or weekday effects."""
    cadence: Mapping[str, int]
    """For each stream, the days from one report to the next; 30 for calendar months."""
    warnings: tuple[str, ...] = ()
    _shares: Mapping[str, Floats] = field(default_factory=dict)
    """For each stream, the share of each past count that has probably been reported."""
    _mixtures: Mapping[str, CountMixture] = field(default_factory=dict)
    """For each stream, the distributions that `paths` were drawn from, without the total."""
    _by_age: Mapping[str, ByAge] = field(default_factory=dict)

    @property
    def origin(self) -> pd.Timestamp:
        """The last day of the data."""
        return self.data.dates[-1]

    def quantiles(self, levels: Sequence[float] = LEVELS, *, by_age: bool = False) -> pd.DataFrame:
        """Return the mean and quantiles (columns such as q2.5) by stream, region and date.

        With `by_age`, each age group has rows of its own.
        """
        return quantile_table(self.paths, levels, self._by_age if by_age else None)

    def samples(self, count: int | None = None) -> pd.DataFrame:
        """Return a row for each stream, region, draw and date: all draws, or `count` evenly spaced.

        A draw is one joint future of all streams, regions and dates.
        """
        tables = []
        for stream, paths in self.paths.items():
            if count is not None and not 1 <= count <= len(paths):
                raise InputError(f"{count} sample paths were asked for. Give 1 to {len(paths)}.")
            rows = slice(None) if count is None else np.arange(count) * len(paths) // count
            tables.append(tidy({"value": paths[rows]}, stream=stream))
        return pd.concat(tables, ignore_index=True)

    def peak(self) -> pd.DataFrame:
        """Return the day and height of the expected curve's highest point, from the origin on.

        `p_passed` is the chance that this is the origin itself, and `p_later` that it is the last
        day, so that the peak lies beyond the forecast. Heights are in the units of a report.
        """
        tables = []
        for stream, expected in self.expected.items():
            dates = expected["date"].to_numpy()
            height = expected.max("date")
            day = height.copy(data=expected.to_numpy().argmax(axis=1))
            columns = {
                name: at.copy(data=dates[at.round().astype(int)])
                for name, at in quantile_columns(day, _PEAK_LEVELS, "date_").items()
            }
            columns |= quantile_columns(height, _PEAK_LEVELS, "height_")
            columns["p_passed"] = (day == 0).mean("draw")
            columns["p_later"] = (day == len(dates) - 1).mean("draw")
            tables.append(tidy(columns, stream=stream))
        return pd.concat(tables, ignore_index=True)

    def exceedance(
        self, threshold: float, *, stream: str | None = None, incidence7: bool = False
    ) -> pd.DataFrame:
        """Return the probability of exceeding `threshold` on each date, and on any date up to it.

        The threshold is a count in one report, or with `incidence7` the count in the last seven
        days per 100,000 people.
        """
        stream = self.stream(stream)
        if not 0 <= threshold < np.inf:
            raise InputError(f"The threshold is {threshold}. Give a number from 0 up.")
        above = (self._incidence7(stream) if incidence7 else self.paths[stream]) > threshold
        crossed = above.copy(data=np.logical_or.accumulate(above.to_numpy(), axis=1))
        return tidy(
            {"p_above": above.mean("draw"), "p_crossed": crossed.mean("draw")}, stream=stream
        )

    def hubverse(self, *, samples: int = 0) -> pd.DataFrame:
        """Return the hubverse model-output table: means, 23 quantiles and `samples` paths."""
        return hubverse.model_output(
            self.quantiles(HUB_LEVELS),
            self.samples(samples) if samples else None,
            origin=self.origin,
            targets={
                name: hubverse.target_name(
                    name, self.data.streams[name].measure, *cadence_of(self, name)
                )
                for name in self.cadence
            },
        )

    def stream(self, name: str | None = None) -> str:
        """Return `name` after checking that the stream exists, or by default the main stream's."""
        if name is not None and name not in self.paths:
            raise unknown("stream", name, self.paths)
        return name or next(iter(self.paths))

    def span(self, stream: str) -> int:
        """Return the number of days that one report of the stream covers."""
        return self.data.streams[stream].measure.span(self.cadence[stream])

    def _parts(self) -> Parts:
        simulated = " from simulated data" * self.data.simulated
        lines = [f"Forecast{simulated} made on {self.origin:%Y-%m-%d}, for all regions together:"]
        for stream, paths in self.paths.items():
            low, middle, high = np.quantile(paths.sel(region=OVERALL)[:, -1], _PEAK_LEVELS)
            span = periods_of(self, stream).spans(self.data.streams[stream].measure)[-1]
            when, write = "on" if span == 1 else f"in the {span} days to", writer_of(self, stream)
            lines.append(
                f"  {stream} {when} {paths.indexes['date'][-1]:%Y-%m-%d}: {write(middle)} "
                f"(95% predictive interval {write(low)} to {write(high)})"
            )
        return [*lines, *(f"Warning: {warning}" for warning in self.warnings)]

    def _incidence7(self, stream: str) -> xr.DataArray:
        paths, observed = self.paths[stream], self.data.streams[stream]
        if observed.kind != "incidence" or observed.groups:
            what = "of wider regions" if observed.groups else f"a {observed.kind}"
            raise InputError(f"{stream} is {what}, so give the threshold as a count or a value.")
        weekly = paths * WEEK / periods_of(self, stream).lengths[:, None]
        if self.cadence[stream] == 1:
            complete = observed.with_midpoints().daily_rates() / self._shares.get(stream, 1.0)
            recent = with_total(complete[1 - WEEK :].sum(axis=1))
            joined = np.concatenate([np.tile(recent, (len(paths), 1, 1)), paths], axis=1)
            # A day without a report counts as the mean of the others.
            means = xr.DataArray(joined, dims=paths.dims).rolling(date=WEEK, min_periods=1).mean()
            weekly = paths.copy(data=WEEK * means[:, len(recent) :].to_numpy())
        return weekly * _PER / with_total(self.data.population.sum(axis=0))


def writer_of(result: Forecast, stream: str | None = None) -> Callable[[float], str]:
    """Return the function that writes a stream's numbers: whole, but for small fractions."""
    return writer_for(result.data.streams[result.stream(stream)])


def writer_for(stream: Stream) -> Callable[[float], str]:
    if stream.kind in ("proportion", "survey"):
        return lambda share: f"{wording.number(100 * share / stream.per)}%"
    values = np.nan_to_num(stream.values)
    fractions = (values != values.round()).any() and np.abs(values).max() < _LEAST_WHOLE
    return wording.number if fractions else wording.whole


def cadence_of(result: Forecast, stream: str) -> Cadence:
    monthly = cadence(result.data.streams[stream], result.data.dates).monthly
    return Cadence(result.cadence[stream], monthly)


def periods_of(result: Forecast, stream: str) -> Periods:
    """Return the reporting periods that the stream's forecast covers."""
    dates = result.paths[stream].indexes["date"]
    return Periods.ending(dates, *cadence_of(result, stream), result.data.dates[0])


def mixture_of(result: Forecast, stream: str) -> CountMixture:
    """Return the stream's predictive distributions, shaped like its `paths` (total first)."""
    return CountMixture(*map(with_total, result._mixtures[stream]))


def forecast(
    run: Run,
    *,
    days: int = 14,
    weeks_end: str | None = None,
    damping: float = DAMPING,
    draws: int | None = None,
    seed: int | None = None,
) -> Forecast:
    """Forecast every stream, as often as it reports.

    Args:
        run: A Bayesian fit.
        days: How far to look beyond the data. A report that covers the last day is included whole.
        weeks_end: A weekday such as "Saturday", to add daily streams up to weeks that end on it.
            The current week then includes what has been reported of it.
        damping: The mean share of the growth rate that fades each week, if transmission is weekly.
        draws: The number of sample paths: by default 1,000, or fewer for very many regions.
        seed: By default, that of the fit.
    """
    check_options(run.study.method, draws=draws, damping=damping, seed=seed)
    check_days(days, least=1)
    data, today = with_curves(run.data, "forecast of counts"), len(run.data.dates) - 1
    weekday = None if weeks_end is None else weekday_number(weeks_end)
    streams = data.streams.values()
    due = [report_days(stream, data.dates, days, weekday) for stream in streams]
    if min(int(ends[0] - lengths[0]) for (ends, lengths), _ in due) < -1:
        raise InputError("The data begin within the first week to forecast. Fit a longer period.")
    # What is drawn must not depend on what is asked for, so short forecasts are cut from a longer.
    nested = run.edition.forecasts_are_nested
    reach = max(days, _NESTED_DAYS * nested)
    drawn_for = [report_days(stream, data.dates, reach, weekday)[0] for stream in streams]
    first = min(today, *(int(ends[0] - lengths[0]) + 1 for ends, lengths in drawn_for))
    horizon = max(int(periods.ends[-1]) for periods in drawn_for) - today
    if nested:
        first, horizon = max(min(first, today - WEEK + 1), 0), max(horizon, _NESTED_DAYS + WEEK)
    projection = Projection.of(run, horizon=horizon, first=first, draws=draws, seed=seed)
    paths, present = projection.follow(unchanged, projection.continued(unchanged, damping=damping))
    (solved, warnings), rng = solved_draws(run, projection, paths), projection.future.rng
    values = {name: value[solved] for name, value in present.values.items()}

    counts, mixtures, expected, ages = {}, {}, {}, {}
    rngs = rng.spawn(len(streams)) if nested else [rng] * len(streams)
    for at, reports in enumerate(projection.model.curves):
        stream, ((ends, _), every) = data.streams[reports.name], due[at]
        by_chance, mean, noise = None, paths.means[at][solved], np.ones(())
        if reports.name in paths.drawn:
            by_chance = Drawn(*(part[solved] for part in paths.drawn[reports.name]))
        else:
            mean, noise = mean.clip(0), relative_noise(run, reports.name)
        places = Places.of(data, reports.name)
        coming = ComingReports(places, reports, values, mean, noise, first, by_chance, rngs[at])
        daily = cadence(stream, data.dates).days == 1
        if daily and (nested or stream.measure.span(every.days) > 1):
            drawn, mixture = coming.by_day(drawn_for[at], days_off(stream, projection.calendar))
        else:
            drawn, mixture = coming.by_report(drawn_for[at])
        mixtures[reports.name] = CountMixture(*(part[:, : len(ends)] for part in mixture))
        drawn, dates = drawn[:, : len(ends)], projection.calendar[list(ends)]
        counts[reports.name] = by_place(places.over_ages(drawn), dates, places)
        ages[reports.name] = by_age(drawn, dates, places, data)
        curve = places.over_ages(paths.levels[at][solved, today - first : ends[-1] - first + 1])
        span = every.days if stream.measure.adds_up else 1
        expected[reports.name] = by_place(
            curve * span, projection.calendar[today : ends[-1] + 1], places
        )
    steps = {name: every.days for name, (_, every) in zip(data.streams, due, strict=True)}
    shares = {reports.name: reports.share_so_far() for reports in run.model.curves}
    return Forecast(data, counts, expected, steps, tuple(warnings), shares, mixtures, ages)
