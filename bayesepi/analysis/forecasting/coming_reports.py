"""A stream's future reports, drawn around the daily counts that a projection expects."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.analysis.forecasting.count_mixture import CountMixture
from bayesepi.analysis.forecasting.projection import Drawn
from bayesepi.analysis.forecasting.reporting_days import as_published, on_reporting_days
from bayesepi.core.types import Floats, Values
from bayesepi.data.cadence import Periods, over_periods
from bayesepi.data.places import Places
from bayesepi.data.stream import Stream


@dataclass(frozen=True)
class ComingReports:
    """A sampler of one stream's future reports.

    Its methods return (draw, period, age, region) reports, and for counts the distributions behind
    them by place.
    """

    places: Places
    signal: Any
    """Its signal. Unless the reports were drawn `by_chance`, that is a `signals.Counts`."""
    values: Values
    mean: Floats
    """The expected daily counts from day `first` on, with shape (draw, day, age, region)."""
    noise: Floats
    """The factor on the extra-Poisson variance, with shape (age, region)."""
    first: int
    by_chance: Drawn | None
    """The reports, if the simulation has already drawn them."""
    rng: np.random.Generator

    @property
    def stream(self) -> Stream:
        return self.places.stream

    def by_report(self, periods: Periods) -> tuple[Floats, CountMixture]:
        """Draw one report for each period."""
        ends, spans = periods.ends - self.first, periods.spans(self.stream.measure)
        sums = over_periods(self.mean, ends, spans)
        if self.by_chance is None:
            counts, excess = self._drawn(sums, spans[:, None, None])
        else:
            counts, excess = (over_periods(part, ends, spans) for part in self.by_chance)
        parts = np.zeros_like(sums), sums, excess
        return counts, CountMixture(*map(self.places.over_ages, parts))

    def by_day(self, periods: Periods, off: Any) -> tuple[Floats, CountMixture]:
        """Draw a report for each day, and add them up with those already made in each period.

        `off` is a (day, region) mask of the days whose counts are held over for the next report.
        """
        ends, spans = periods.ends - self.first, periods.spans(self.stream.measure)
        drawn = self.by_chance or self._drawn(self.mean, 1)
        daily, excess, mean = (on_reporting_days(x, off[self.first :]) for x in (*drawn, self.mean))
        stream = as_published(self.stream)
        so_far = stream.daily_rates()[self.first :]
        if self.signal.truncated:
            so_far = self.signal.completed(stream, self.values, self.mean, self.first, self.rng)
        known = np.full_like(daily, np.nan)
        known[:, : len(stream.values) - self.first] = so_far
        to_come = np.isnan(known)
        counts = over_periods(np.where(to_come, daily, known), ends, spans)
        counts = counts.clip(0).round() if self.signal.takes_counts else counts
        parts = np.nan_to_num(known), mean * to_come, excess * to_come
        by_place = map(self.places.over_ages, parts)
        mixture = CountMixture(*(over_periods(part, ends, spans) for part in by_place))
        if self.stream.measure.over_days == "mean":
            counts = counts / spans[:, None, None]
        return counts, mixture

    def _drawn(self, mean: Floats, spans: Any) -> tuple[Floats, Floats]:
        """Return counts drawn around `mean`, and their extra-Poisson variance."""
        distribution = self.signal.around(self.values, mean, spans / self.noise)
        # A generator of its own keeps scoring from changing the counts.
        return distribution.draw(self.rng), mean**2 / distribution.numpy_size(self.rng.spawn(1)[0])
