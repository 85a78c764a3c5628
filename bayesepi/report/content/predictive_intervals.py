"""Reports and their predictive bands on one daily calendar, whatever days each report spans."""

from typing import Any, NamedTuple

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.data.cadence import cadence
from bayesepi.inference.runs.run import Run

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_DRAWS = 1000


class Bands(NamedTuple):
    """Reports and predictive quantiles, as (day, age, region), with totals at age and region 0.

    Every report is scaled to the usual span, so that a count for three days is comparable with
    its daily neighbours. A sum takes in the cells that a report covers on that day. For what is no
    count, it is their mean, weighted by people.
    """

    observed: Floats
    """Each reported count on the middle day of its report, with NaN on the other days."""
    predicted: Floats
    """The predictive `QUANTILES`, on a further first axis, for every day that a report covers."""
    outer: Floats
    """Likewise, the ends of the 95% interval."""
    unit: str
    span: int
    """The usual number of days that a report adds up."""


def predictive_bands(run: Run, stream: str) -> Bands:
    """Return the posterior predictive bands of the counts as fitted, after negative corrections."""
    shape = run.data.streams[stream].values.shape

    def cells(group: str, name: str) -> Any:
        return run.results[group].dataset[name].to_numpy().reshape(-1, *shape)

    counts, spans = cells("observed_data", stream)[0], cells("constant_data", f"{stream}_span")[0]
    draws = cells("posterior_predictive", stream)
    draws = draws[:: -(-len(draws) // _MOST_DRAWS)]

    reported, measure = ~np.isnan(counts), run.data.streams[stream].measure
    spans = np.ones(shape, dtype=int) if measure.over_days == "last" else spans.astype(int)
    usual = int(np.bincount(spans[reported], minlength=2)[1:].argmax()) + 1
    # Months are shown as they were reported, whatever their lengths.
    monthly = measure.adds_up and cadence(run.data.streams[stream], run.data.dates).monthly
    scales = np.where(monthly & (spans >= 28) & (spans <= 31), 1, usual / spans)
    scales = scales if measure.adds_up else np.ones(shape)
    end, covered, middle = _covering_reports(reported, spans)
    people = run.data.population @ run.data.streams[stream].members

    def by_day(reports: Floats) -> Floats:
        scaled = reports * scales.astype(reports.dtype)
        spread = np.take_along_axis(scaled, end[None], axis=1)
        if measure.is_count:
            return _with_sums(np.where(covered, spread, 0))
        weighted = _with_sums(np.where(covered, spread * people, 0))
        return weighted / np.maximum(_with_sums(covered * people), 1e-9)

    covered_sums, middle_sums = _with_sums(covered) > 0, _with_sums(middle) > 0
    predicted = np.quantile(by_day(draws), (*QUANTILES, 0.025, 0.975), axis=0)
    predicted = np.where(covered_sums, predicted, np.nan)
    return Bands(
        np.where(middle_sums, by_day(counts[None])[0], np.nan),
        predicted[: len(QUANTILES)],
        predicted[len(QUANTILES) :],
        run.data.streams[stream].unit(stream, usual, monthly),
        usual,
    )


def _covering_reports(reported: Any, spans: Any) -> tuple[Any, Any, Any]:
    """Return for each day the next report's end, and whether the day is in it and is its middle."""
    last = len(reported) - 1
    day = np.arange(last + 1)[:, None, None]
    end = np.minimum.accumulate(np.where(reported, day, last)[::-1], axis=0)[::-1]
    span = np.take_along_axis(spans, end, axis=0)
    covered = np.take_along_axis(reported, end, axis=0) & (end - day < span)
    return end, covered, covered & (end - day == span // 2)


def _with_sums(cells: Any) -> Any:
    for axis in (-2, -1):
        cells = np.concatenate([cells.sum(axis=axis, keepdims=True), cells], axis=axis)
    return cells
