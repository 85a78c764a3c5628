"""What the last days' counts will be once their late reports are in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.analysis.forecasting.forecast import writer_for
from bayesepi.analysis.forecasting.projection import (
    Projection,
    check_days,
    check_options,
    solved_draws,
    unchanged,
)
from bayesepi.analysis.forecasting.reporting_days import as_published
from bayesepi.analysis.posterior.by_region import (
    ByAge,
    by_age,
    by_place,
    quantile_table,
)
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError
from bayesepi.core.verdict import OVERALL
from bayesepi.data.cadence import (
    Periods,
    cadence,
    latest_report,
    over_periods,
)
from bayesepi.data.data import Data, with_curves
from bayesepi.data.places import Places
from bayesepi.data.stream import Stream
from bayesepi.inference.runs.run import Run

DAYS = 29
_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


@dataclass(frozen=True, eq=False, repr=False)
class Nowcast(Displayed):
    """Draws of each stream's final counts. The total comes first, as the region "overall"."""

    data: Data
    """The data that were fitted."""
    paths: Mapping[str, xr.DataArray]
    """Each stream's counts, as (draw, date, region), dated by the last day that they cover."""
    reported: Mapping[str, xr.DataArray]
    """Each stream's counts as reported so far, as (date, region)."""
    spans: Mapping[str, int]
    """For each stream, the days that one count adds up. For months, the length of the last one."""
    warnings: tuple[str, ...] = ()
    _by_age: Mapping[str, ByAge] = field(default_factory=dict)

    def quantiles(self, levels: Sequence[float] = _LEVELS, *, by_age: bool = False) -> pd.DataFrame:
        """Return the mean and quantiles (columns such as q2.5) by stream, region and date.

        With `by_age`, each age group has rows of its own.
        """
        return quantile_table(self.paths, levels, self._by_age if by_age else None)

    def _parts(self) -> Parts:
        lines = [f"Nowcast{' of simulated data' * self.data.simulated}, for all regions together:"]
        for stream, paths in self.paths.items():
            low, middle, high = np.quantile(paths.sel(region=OVERALL)[:, -1], (0.025, 0.5, 0.975))
            when = "on" if self.spans[stream] == 1 else f"in the {self.spans[stream]} days to"
            write = writer_for(self.data.streams[stream])
            lines.append(
                f"  {stream} {when} {paths.indexes['date'][-1]:%Y-%m-%d}: "
                f"{write(float(self.reported[stream][-1, 0]))} reported so far, {write(middle)} in "
                f"the end (95% prediction interval {write(low)} to {write(high)})"
            )
        return [*lines, *(f"Warning: {warning}" for warning in self.warnings)]


def nowcast(
    run: Run, *, days: int = DAYS, sum: int = 1, draws: int | None = None, seed: int | None = None
) -> Nowcast:
    """Draw the final counts of the last `days` days. See `Fit.nowcast`."""
    check_options(run.study.method, draws=draws, damping=0, seed=seed)
    check_days(days, least=1)
    check_days(sum, least=1)
    data = with_curves(run.data, "nowcast")
    periods = {
        name: _periods(name, stream, data.dates, days, sum) for name, stream in data.streams.items()
    }
    # A report that ends within those days may begin before them.
    longest = max(int(stream.as_read.spans.max()) for stream in data.streams.values())
    first = max(min(int(ends[0] - spans[0]) for ends, spans in periods.values()) + 2 - longest, 0)
    projection = Projection.of(run, horizon=0, first=first, draws=draws, seed=seed)
    paths, present = projection.follow(unchanged, projection.continued(unchanged, damping=0))
    (solved, warnings), rng = solved_draws(run, projection, paths), projection.future.rng
    values = {name: value[solved] for name, value in present.values.items()}

    final, reported, ages = {}, {}, {}
    for reports, mean in zip(projection.model.curves, paths.means, strict=True):
        name, stream = reports.name, data.streams[reports.name]
        ends, span = periods[name]
        counts = reports.completed(as_published(stream), values, mean[solved].clip(0), first, rng)
        so_far, dates = np.nan_to_num(stream.as_read.values)[None], data.dates[list(ends)]
        places, days_in = Places.of(data, name), np.ones_like(span)[:, None]
        if stream.measure.over_days == "mean":  # Each of its days is added up, as a count's are.
            so_far, days_in = so_far * stream.spans, span[:, None]
        cells = over_periods(counts, ends - first, span) / days_in[..., None]
        final[name] = by_place(places.over_ages(cells), dates, places)
        ages[name] = by_age(cells, dates, places, data)
        known = over_periods(places.over_ages(so_far), ends, span) / days_in
        if not stream.measure.is_count:
            known[:, np.isnan(places.observed(periods[name])[:, 1:])] = np.nan
        reported[name] = by_place(known, dates, places)[0]
        if reports.truncated:
            continue
        if not reports.takes_counts:
            warnings.append(f"The signal of {name} takes its reports as complete.")
        else:
            warnings.append(
                f"There is only one release of {name}, so its counts are taken as complete. Fit a "
                "file of several releases, or give the `completeness` of the last days."
            )
    spans = {name: int(own.lengths[-1]) for name, own in periods.items()}
    return Nowcast(data, final, reported, spans, tuple(warnings), ages)


def _periods(name: str, stream: Stream, dates: pd.DatetimeIndex, days: int, summed: int) -> Periods:
    """Return the last day of each count to nowcast, and the number of days that it adds up."""
    every, last = cadence(stream, dates), latest_report(stream)
    periods = every.periods(dates, last, last - days + 1, last)
    spans = periods.spans(stream.measure)
    if summed > 1 and stream.measure.over_days != "last":
        if every.monthly:
            raise InputError(f"{name} is reported by month, so leave out --sum.")
        if summed % every.days:
            raise InputError(
                f"{name} is reported every {every.days} days, so --sum must be a multiple of that."
            )
        spans = np.full_like(spans, summed)
    if not (whole := periods.ends >= spans - 1).any():
        raise InputError(
            f"The fit has fewer than {spans[-1]} days of {name}. Give a smaller --sum."
        )
    return Periods(periods.ends[whole], spans[whole])
