"""Fan charts of forecasts, nowcasts and scenarios, and the scores of a backtest."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesepi.analysis.forecasting.forecast import Forecast, cadence_of
from bayesepi.analysis.forecasting.interventions import find_region
from bayesepi.analysis.forecasting.nowcast import Nowcast
from bayesepi.analysis.forecasting.scenario import ScenarioResult
from bayesepi.core.errors import unknown
from bayesepi.core.types import Floats
from bayesepi.core.verdict import OVERALL
from bayesepi.data.cadence import Cadence, cadence
from bayesepi.data.data import Data
from bayesepi.data.places import Places
from bayesepi.report.content.analyses import ALL_REGIONS
from bayesepi.report.figures import style

_MOST_PANELS = 20
_LEAST_HISTORY_DAYS, _LEAST_HISTORY_REPORTS = 42, 8
_SHADES = {95: 0.18, 50: 0.3}


@style.house_style()
def forecast_figure(
    forecast: Forecast, *, stream: str | None = None, regions: Sequence[str] | None = None
) -> Figure:
    """Draw the latest reports and the forecast's fan chart, in total and for `regions`.

    By default these are all regions or, of many, those with the highest forecasts.
    """
    stream, data = forecast.stream(stream), forecast.data
    paths, step = forecast.paths[stream], forecast.cadence[stream]
    first = (paths.indexes["date"][0] - data.dates[0]).days
    shown = max(_LEAST_HISTORY_DAYS, _LEAST_HISTORY_REPORTS * step, step * paths.sizes["date"])
    every = cadence_of(forecast, stream)
    past = every.periods(data.dates, first, max(first - shown, 0), first - 1)
    places = Places.of(data, stream)
    if places.stream.samples is not None:  # They are taken on any day.
        past = Cadence(1).periods(data.dates, 0, max(first - shown, 0), len(data.dates) - 1)
    observed = places.observed(past) if len(past.ends) else None

    figure, panels = _region_panels(data := _on_own_regions(data, stream), regions, paths)
    for column, axes in panels.items():
        if observed is not None:
            dates = data.dates[past.ends]
            axes.plot(dates, observed[:, column], ".", color=style.BLACK, ms=3, label="reported")
        _fan(axes, paths[..., column], style.BLUE, "forecast", "prediction", 95, 50)
        axes.axvline(forecast.origin, color=style.GREY, lw=0.6, ls=":")
    title = f"Forecast of {stream} made on {forecast.origin:%Y-%m-%d}"
    return _finished(figure, data, title, data.streams[stream].unit(stream, *every))


@style.house_style()
def nowcast_figure(
    nowcast: Nowcast, *, stream: str | None = None, regions: Sequence[str] | None = None
) -> Figure:
    """Draw the counts reported so far and their nowcast, in total and for `regions`."""
    stream, data = stream or next(iter(nowcast.paths)), nowcast.data
    if stream not in nowcast.paths:
        raise unknown("stream", stream, nowcast.paths)
    paths, reported = nowcast.paths[stream], nowcast.reported[stream]
    dates = reported.indexes["date"]
    width = 0.8 * ((dates[1] - dates[0]).days if len(dates) > 1 else 1)
    figure, panels = _region_panels(data := _on_own_regions(data, stream), regions, paths)
    for column, axes in panels.items():
        so_far = reported[:, column]
        axes.bar(dates, so_far, width, color=style.GREY, alpha=0.6, label="reported so far")
        _fan(axes, paths[..., column], style.BLUE, "once complete", "prediction", 95, 50)
    monthly = cadence(data.streams[stream], data.dates).monthly
    unit = data.streams[stream].unit(stream, nowcast.spans[stream], monthly)
    return _finished(figure, data, f"Nowcast of {stream} up to {dates[-1]:%Y-%m-%d}", unit)


@style.house_style()
def scenario_figure(
    result: ScenarioResult, *, quantity: str | None = None, regions: Sequence[str] | None = None
) -> Figure:
    """Draw the baseline and the scenario in total, their difference, and the change by region.

    By default the regions are all or, of many, those that change most.
    """
    data = result.data
    quantity = quantity or next(iter(data.streams))
    if quantity not in result.baseline:
        raise unknown("quantity", quantity, result.baseline)
    before, after = result.baseline[quantity], result.changed[quantity]
    data = _on_own_regions(data, quantity) if quantity in data.streams else data
    totals = before.sum("date").to_numpy()
    percent = 100 * (after.sum("date").to_numpy() - totals) / np.where(totals > 0, totals, np.inf)
    columns = _columns(data, regions, np.abs(np.median(percent, axis=0)))

    height = max(3.0, 0.19 * len(columns) + 1)
    figure, (courses, difference, changes) = style.panels(3, size=(3.8, height))
    _fan(courses, before[..., 0], style.GREY, "baseline", "credible", 95)
    _fan(courses, after[..., 0], style.BLUE, "scenario", "credible", 95)
    stream = data.streams.get(quantity)
    unit = stream.unit(quantity) if stream else f"{quantity} per day"
    courses.set(title=_title(data, columns[0]), ylabel=f"expected {unit}", ylim=(0, None))
    _fan(difference, (after - before)[..., 0], style.VERMILION, "difference", "credible", 95, 50)
    difference.axhline(0, color=style.BLACK, lw=0.6)
    difference.set_title("Scenario less baseline, draw by draw")
    for axes in (courses, difference):
        style.date_axis(axes)
        if before.indexes["date"][0] <= data.dates[-1] < before.indexes["date"][-1]:
            axes.axvline(data.dates[-1], color=style.GREY, lw=0.6, ls=":")

    low, middle, high = np.quantile(percent[:, columns], [0.025, 0.5, 0.975], axis=0)
    rows = np.arange(len(columns))
    changes.hlines(rows, low, high, color=style.VERMILION)
    changes.plot(middle, rows, "o", color=style.VERMILION, ms=4)
    changes.axvline(0, color=style.BLACK, lw=0.6)
    changes.set_yticks(rows, [_title(data, column) for column in columns])
    changes.set(title="Change over the period", xlabel="%, median and 95% credible interval")
    changes.set_ylim(len(rows) - 0.5, -0.5)
    style.legend_below(figure)
    title = result.description[0].upper() + result.description[1:]
    # Matplotlib's own wrapping reads "$" in a name as mathematics.
    figure.suptitle(textwrap.fill(title + " (simulated data)" * data.simulated, 110))
    return figure


@style.house_style()
def backtest_figure(scores: pd.DataFrame) -> Figure:
    """Draw, by horizon and origin, the mean WIS beside the baseline's, and the coverage."""
    horizons = scores.groupby("horizon")
    figure, panels = style.panels(2 * len(horizons), columns=2, size=(4.6, 2.4))
    for (horizon, rows), score, coverage in zip(horizons, panels[::2], panels[1::2], strict=True):
        means = rows.groupby("origin").mean(numeric_only=True)
        score.plot(means["baseline_wis"], ".-", color=style.GREY, label="baseline")
        score.plot(means["wis"], ".-", color=style.BLUE, label="forecast")
        score.set(title=f"Week {horizon}: mean WIS (lower is better)", ylim=(0, None))
        for share, colour in ((95, style.BLUE), (50, style.ORANGE)):
            coverage.plot(100 * means[f"covered{share}"], ".-", color=colour, label=f"{share}%")
            coverage.axhline(share, color=colour, lw=0.6, ls=":")
        coverage.set(
            title=f"Week {horizon}: coverage, % of regions in the interval", ylim=(-3, 103)
        )
        for axes in (score, coverage):
            style.date_axis(axes)
            axes.legend()
    figure.supxlabel("forecast origin", fontsize="medium")
    return figure


def _on_own_regions(data: Data, stream: str) -> Data:
    """Return the data with the labels of the stream's own regions, for titles and choices."""
    places = Places.of(data, stream)
    if places.regions == (OVERALL,):
        return replace(data, regions=(), names=())
    return replace(data, regions=places.regions, names=places.names)


def _columns(data: Data, regions: Sequence[str] | None, weight: Floats) -> list[int]:
    """Return the places to show, where 0 is the total. Of too many, keep the largest `weight`s."""
    if regions is not None:
        named = [regions] if isinstance(regions, str) else regions
        return [0, *dict.fromkeys(1 + find_region(label, data) for label in named)]
    if len(data.regions) == 1:
        return [1]
    return [0, *sorted(1 + np.argsort(-weight[1:], kind="stable")[: _MOST_PANELS - 1])]


def _region_panels(
    data: Data, regions: Sequence[str] | None, paths: xr.DataArray
) -> tuple[Figure, dict[int, Axes]]:
    columns = _columns(data, regions, paths.median("draw").sum("date").to_numpy())
    figure, panels = style.panels(len(columns), size=(3.4, 2.2) if columns[1:] else (7.0, 3.4))
    for column, axes in zip(columns, panels, strict=True):
        style.date_axis(axes)
        axes.set_title(_title(data, column))
    return figure, dict(zip(columns, panels, strict=True))


def _finished(figure: Figure, data: Data, title: str, unit: str) -> Figure:
    for axes in figure.axes:
        axes.set_ylim(bottom=0)
    figure.supylabel(unit, fontsize="medium")
    style.legend_below(figure)
    if 1 < len(figure.axes) <= len(data.regions):
        title += f", with {len(figure.axes) - 1} of {len(data.regions)} regions"
    figure.suptitle(title + " (simulated data)" * data.simulated)
    return figure


def _title(data: Data, column: int) -> str:
    return data.names[column - 1] if column else ALL_REGIONS


def _fan(axes: Axes, draws: xr.DataArray, colour: str, label: str, kind: str, *shares: int) -> None:
    dates, values = draws.indexes["date"], draws.to_numpy()
    if len(dates) == 1:
        # A single report has no width, so it is drawn as a bar.
        dates = dates[0] + pd.to_timedelta([-12, 12], unit="h")
        values = np.repeat(values, 2, axis=1)
    axes.plot(dates, np.median(values, axis=0), color=colour, lw=1.3, label=f"{label}, median")
    for share in shares:
        limits = np.percentile(values, [50 - share / 2, 50 + share / 2], axis=0)
        # A scenario has several fans, each in its own colour, so each needs its own entry.
        whose = f"{label}, " * (kind == "credible")
        style.band(axes, dates, limits, _SHADES[share], f"{whose}{share}% {kind} interval", colour)
