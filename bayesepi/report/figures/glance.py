"""The one curve of a report's first screen: the reports, the fit and the forecast."""

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesepi.analysis.forecasting.forecast import cadence_of
from bayesepi.core.types import WEEK
from bayesepi.report.content.analyses import Material
from bayesepi.report.figures import style

_SHOWN_REPORTS, _SHOWN_DAYS, _REVISED = 16, 10 * WEEK, 1.02


@style.house_style()
def glance_figure(material: Material) -> Figure:
    """Draw the main stream over all regions, in a size that a phone can show whole."""
    data, name = material.run.data, material.run.model.main.name
    bands, forecast = material.bands[name], material.forecast
    shown = slice(-max(_SHOWN_DAYS, _SHOWN_REPORTS * bands.span), None)
    figure, (axes,) = style.panels(1, size=(4.2, 2.1))
    dates, reported = data.dates[shown], bands.observed[shown, 0, 0]
    axes.plot(dates, reported, ".", color=style.BLACK, ms=4, label="reported")
    top, unit = np.nanmax(reported, initial=0), bands.unit
    if material.run.model.main.truncated and forecast is not None:
        final = material.nowcast.paths[name][..., 0]
        growing = final.median("draw") > _REVISED * material.nowcast.reported[name][:, 0]
        final = final[:, max(int(np.argmax([*growing.to_numpy(), True])) - 1, 0) :]
        ends = np.quantile(final, (0.025, 0.5, 0.975), axis=0)
        days = final.indexes["date"] - pd.Timedelta(days=bands.span // 2)
        style.band(axes, days, ends[::2], 0.3, colour=style.BLUE)
        axes.plot(days, ends[1], color=style.BLUE, lw=1.2, label="once complete")
        top = max(top, ends[1].max())
    if forecast is not None:
        paths = forecast.paths[name][..., 0]
        ends = np.quantile(paths, (0.025, 0.25, 0.5, 0.75, 0.975), axis=0)
        days = paths.indexes["date"] - pd.Timedelta(days=forecast.span(name) // 2)
        if data.main_stream.measure.adds_up and not cadence_of(forecast, name).monthly:
            ends = ends * bands.span / forecast.span(name)
        if len(days) == 1:
            days, ends = days[0] + pd.to_timedelta([-3, 3], unit="D"), ends.repeat(2, axis=1)
        style.band(axes, days, ends[[0, 4]], 0.2, "95% interval", style.VERMILION)
        style.band(axes, days, ends[[1, 3]], 0.3, colour=style.VERMILION)
        axes.plot(days, ends[2], color=style.VERMILION, lw=1.8, label="forecast")
        # A wide interval must not flatten the reports.
        top = min(max(top, ends[4].max()), 2 * max(top, ends[2].max()))
    axes.set_ylim(0, 1.05 * top or 1)
    axes.set_title(unit[0].upper() + unit[1:] + " (simulated)" * data.simulated, loc="left")
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    style.date_axis(axes)
    axes.xaxis.set_major_formatter(DateFormatter("%d %b"))
    axes.xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=5, interval_multiples=False))
    figure.legend(
        loc="outside lower center", ncols=4, fontsize=8, handlelength=1.2, columnspacing=1
    )
    return figure
