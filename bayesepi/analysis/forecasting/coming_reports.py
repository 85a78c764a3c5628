"""A stream's future reports, drawn around the daily counts that a projection expects."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesepi.analysis.forecasting.count_mixture import CountMixture
from bayesepi.analysis.forecasting.projection import Drawn
from bayesepi.analysis.forecasting.reporting_days import as_published, on_reporting_days
from bayesepi.analysis.forecasting.reporting_periods import Periods, over_periods
from bayesepi.analysis.forecasting.still_to_come import completed_counts
from bayesepi.io.core.data import Floats, Stream
from bayesepi.model.observation.reports import CountSignal, Values
from bayesepi.model.prior_draws import scatter_by_draw


@dataclass(frozen=True)
class ComingReports:
    """Its methods return (draw, period, region) counts, and the distributions behind them."""

    stream: Stream
    reports: CountSignal
    values: Values
    mean: Floats
    """(draw, day, age, region): the expected daily counts, from the day `first` on."""
    noise: Floats
    """(age, region): the factor on the variance beyond Poisson's."""
    first: int
    by_chance: Drawn | None
    """The counts that a stochastic epidemic has drawn itself, since they steer its course."""
    rng: np.random.Generator

    def by_report(self, periods: Periods) -> tuple[Floats, CountMixture]:
        """Draw one report for each period."""
        ends, spans = periods.ends - self.first, periods.spans(self.stream.measure)
        sums = over_periods(self.mean, ends, spans)
        if self.by_chance is None:
            counts, excess = self._drawn(sums, spans[:, None, None])
        else:
            counts, excess = (over_periods(part, ends, spans) for part in self.by_chance)
        parts = np.zeros_like(sums), sums, excess
        return counts.sum(axis=2), CountMixture(*(part.sum(axis=2) for part in parts))

    def by_day(self, periods: Periods, off: Any) -> tuple[Floats, CountMixture]:
        """Draw a report for each day, and add them up with those already made in each period.

        `off` is (day, region): the days whose counts are held over for the next report.
        """
        ends, spans = periods.ends - self.first, periods.spans(self.stream.measure)
        drawn = self.by_chance or self._drawn(self.mean, 1)
        daily, excess, mean = (on_reporting_days(x, off[self.first :]) for x in (*drawn, self.mean))
        stream = as_published(self.stream)
        so_far = stream.daily_rates()[self.first :]
        if self.reports.truncated:
            so_far = completed_counts(
                stream, self.reports, self.values, self.mean, self.first, self.rng
            )
        known = np.full_like(daily, np.nan)
        known[:, : len(stream.values) - self.first] = so_far
        to_come = np.isnan(known)
        counts = over_periods(np.where(to_come, daily, known), ends, spans).clip(0).round()
        parts = np.nan_to_num(known), mean * to_come, excess * to_come
        mixture = CountMixture(*(over_periods(part.sum(axis=2), ends, spans) for part in parts))
        return counts.sum(axis=2), mixture

    def _drawn(self, mean: Floats, spans: Any) -> tuple[Floats, Floats]:
        """Return counts around `mean`, and their variance beyond Poisson's."""
        scatter = scatter_by_draw(self.reports, self.values, mean, spans / self.noise)
        # A generator of its own keeps scoring from changing the counts.
        return scatter.draw(self.rng), mean**2 / scatter.numpy_size(self.rng.spawn(1)[0])
