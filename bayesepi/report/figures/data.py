"""The counts as they were read, with the flagged reports marked."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.data.quality.flags import Flag, Problem, over_ages
from bayesepi.data.reporting import Finding
from bayesepi.report.figures import style

_MOST_REGIONS = 24
_MARKERS: dict[Problem, tuple[str, str]] = {
    "revision": ("v", style.PURPLE),
    "batch": ("s", style.ORANGE),
    "outlier": ("o", style.VERMILION),
    "excess": ("X", style.BLACK),
}


@style.house_style()
def data_figure(data: Data, flags: Mapping[str, list[Flag]]) -> Figure:
    """Draw a panel for each stream and region or, of many regions, those with the most cases."""
    totals = np.nansum(data.main_stream.values, axis=(0, 1))
    room = max(_MOST_REGIONS // len(data.streams), 1)
    regions = sorted(np.argsort(-totals, kind="stable")[:room])
    count = len(regions) * len(data.streams)
    size = (7.0, 3.2) if count == 1 else (3.4, 2.1)
    figure, panels = style.panels(count, columns=4 if count > 9 else 3, size=size)
    rates = {
        name: over_ages(stream.as_read).daily_rates()[:, 0] for name, stream in data.streams.items()
    }
    for axes, (name, region) in zip(panels, product(data.streams, regions), strict=True):
        own = [flag for flag in flags[name] if flag.region == region]
        _draw(axes, data.dates, rates[name][:, region], own)
        for finding in data.streams[name].findings:
            if finding.region in (None, region):
                _mark(axes, data.dates, finding)
        title = (data.streams[name].groups or data.names)[region]
        axes.set(title=title, ylabel=data.streams[name].unit(name))
    style.legend_below(figure)
    if len(regions) < len(data.regions):
        figure.suptitle(f"The {len(regions)} of {len(data.regions)} regions with the most cases")
    return figure


def _draw(axes: Axes, dates: pd.DatetimeIndex, rates: Floats, flags: list[Flag]) -> None:
    edges = pd.date_range(dates[0], periods=len(dates) + 1) - style.HALF_DAY
    axes.stairs(rates, edges, fill=True, color=style.BLUE, linewidth=0)
    for flag in flags:
        if flag.problem == "gap":
            span = edges[flag.day], edges[flag.day + int(flag.size)]
            axes.axvspan(*span, color=style.GREY, alpha=0.25, linewidth=0, label="gap")
    for problem, (marker, colour) in _MARKERS.items():
        if days := [flag.day for flag in flags if flag.problem == problem]:
            axes.plot(dates[days], rates[days], marker, color=colour, markersize=4, label=problem)
    style.date_axis(axes)


def _mark(axes: Axes, dates: pd.DatetimeIndex, finding: Finding) -> None:
    first, last = dates[finding.first] - style.HALF_DAY, dates[finding.last] + style.HALF_DAY
    if finding.problem in ("step", "disagreement"):
        axes.axvline(first, color=style.ORANGE, linestyle="--", label=finding.problem)
    elif finding.problem != "schedule":
        axes.axvspan(first, last, color=style.ORANGE, alpha=0.3, lw=0, zorder=0, label="suspect")
