"""The fitted days' counts, completed draw by draw with the reports that are still to come."""

import numpy as np

from bayesepi.core.types import Floats, Values
from bayesepi.data.stream import Stream
from bayesepi.model.prior_draws import scatter_by_draw
from bayesepi.prefit.truncation.completion import complete_counts
from bayesepi.prefit.truncation.shares import FACTORS, Changes
from bayesepi.signals.counts import CountSignal


def completed_counts(
    stream: Stream,
    reports: CountSignal,
    values: Values,
    mean: Floats,
    first: int,
    rng: np.random.Generator,
) -> Floats:
    """Return final counts as (draw, day, age, region), from day `first`, on which `mean` begins.

    A count is placed on the last day that it covers, with zero on the others. For a day that no
    report covers, the whole count is drawn.
    """
    days = slice(first, len(stream.values))
    spans, counts = stream.spans[days], stream.values[days]
    sums = np.pad(mean[:, : len(counts)].cumsum(axis=1), ((0, 0), (1, 0), (0, 0), (0, 0)))
    starts = np.maximum(np.arange(1, len(counts) + 1)[:, None, None] - spans, 0)
    expected = sums[:, 1:] - np.take_along_axis(sums, starts[None], axis=1)

    changes = Changes(1 / reports.completeness[days, None, None] - 1, 0.0)
    if reports.truncation is not None:
        # The fitted truncation factors have absorbed misfit on the newest days, and would carry it
        # to older ones. Fresh draws from their prior nowcast better.
        shared = rng.standard_normal((len(mean), FACTORS))
        own = rng.standard_normal((*shared.shape, counts[0].size))
        drawn = reports.truncation.on(days).changes(shared, own)
        changes = Changes(*(part.reshape(expected.shape) for part in drawn))
    size = scatter_by_draw(reports, values, expected, spans).size
    final = complete_counts(counts, changes, expected=expected, size=size, rng=rng)
    covered = np.isnan(counts) & ~np.isnan(stream.daily_rates()[days])
    return np.where(covered, 0.0, np.where(counts < 0, counts, final))
