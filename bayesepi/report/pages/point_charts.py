"""A small chart for every region, laid out for the SVG in templates/point_parts.html.

Matplotlib takes about a tenth of a second a panel, and a country needs hundreds.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import EngFormatter, MaxNLocator

from bayesepi.analysis.posterior.by_region import with_total
from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.model.protocols import Signal
from bayesepi.report.content.analyses import ALL_REGIONS

# The plotting area, in the SVG's units.
WIDTH, HEIGHT = 1000, 500
_MOST_POINTS = 100


class Chart(NamedTuple):
    title: str
    lines: list[str]
    """The points of a polyline for each curve."""
    dots: str
    """An SVG path with a dot for each report."""
    levels: list[tuple[int, str]]
    """The ticks of the vertical axis, as (position, label)."""
    days: list[tuple[int, str]]


def chart(
    title: str, dates: pd.DatetimeIndex, curves: Floats, observed: Floats | None = None
) -> Chart:
    """Lay out (curve, date) `curves`. The vertical axis includes zero if `observed` is given."""
    everything = np.append(curves, [] if observed is None else [*observed, 0.0, 1.0])
    locator = MaxNLocator(4, steps=[1, 2, 5, 10])
    ticks = np.array(locator.tick_values(np.nanmin(everything), np.nanmax(everything) + 1))
    across = np.linspace(0, WIDTH, len(dates)).round().astype(int)

    def points(values: Floats, kept: np.ndarray) -> list[str]:
        return [f"{x},{y}" for x, y in zip(across[kept], heights(values[kept]), strict=True)]

    def heights(values: Floats) -> list[int]:
        return np.interp(values, ticks[[0, -1]], [HEIGHT, 0]).round().astype(int).tolist()

    lines = []
    for curve in curves:
        known = np.flatnonzero(np.isfinite(curve))
        lines.append(" ".join(points(curve, _thinned(curve) if observed is None else known)))
    dots = [] if observed is None else points(observed, np.flatnonzero(np.isfinite(observed)))
    # Abbreviated labels must still differ from each other.
    label = EngFormatter(sep="") if ticks[1] - ticks[0] >= 1000 else "{:,.10g}".format
    return Chart(
        title,
        lines,
        "".join(f"M{dot}h0" for dot in dots),
        list(zip(heights(ticks), map(label, ticks), strict=True)),
        [(across[at], f"{dates[at].day} {dates[at]:%b %Y}") for at in (0, len(dates) // 2, -1)],
    )


def report_charts(
    reports: Signal, data: Data, expected: Floats, observed: Floats
) -> tuple[str, list[Chart]]:
    """Return the unit and a chart for each place. `expected` is (curve, date, age, region)."""
    span = np.median(reports.spans[reports.reported]).round()
    period = "a day" if span == 1 else f"in {span:g} days"
    unit = f"{reports.name} {period if reports.measure.adds_up else 'on the day'}"
    curves, dots = (with_total((x * span / reports.spans).sum(-2)) for x in (expected, observed))
    charts = [
        chart(name, data.dates, curves[..., at], dots[:, at])
        for at, name in shown_regions(data)
        if np.isfinite(dots[:, at]).any()
    ]
    return unit, charts


def shown_regions(data: Data) -> list[tuple[int, str]]:
    """Return each place's index and name. The total is index 0, and is omitted for one region."""
    return list(enumerate([ALL_REGIONS, *data.names]))[len(data.names) == 1 :]


def _thinned(curve: Floats) -> np.ndarray:
    """Return the indices of the days to draw: evenly spaced ones, and the peak."""
    even = np.linspace(0, len(curve) - 1, _MOST_POINTS).round().astype(int)
    return np.union1d(even, curve.argmax())
