"""Figures of a Bayesian fit, which the gallery draws in the house style."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import stats

from bayesepi.analysis.forecasting.signal_tables import ascertainment_draws
from bayesepi.analysis.posterior.by_region import LEVELS
from bayesepi.core.types import Floats
from bayesepi.inference.runs.run import Run
from bayesepi.report.content.analyses import ALL_AGES, MOST_PANELS, QUANTILE_NAMES, Material
from bayesepi.report.content.estimates import scalars
from bayesepi.report.figures import style
from bayesepi.signals.drift import has_survey

_MOST_ROWS = 24
_LONGEST_NAME = 36
_WIDTH, _SINGLE = 10.2, (6.8, 2.9)
_PANEL = (3.4, 2.0)


def fit_figure(material: Material, stream: str) -> Figure:
    """Draw the reports in their predictive intervals, in total and for the busiest regions."""
    cells = {title: (0, place) for title, place in material.panels(stream).items()}
    return _reports_in_bands(material, stream, cells)


def age_figure(material: Material, stream: str) -> Figure:
    """Draw the reports in their predictive intervals for each age group, over all regions."""
    ages = (ALL_AGES, *material.run.data.ages)
    return _reports_in_bands(material, stream, {age: (at, 0) for at, age in enumerate(ages)})


def rt_figure(material: Material) -> Figure:
    """Draw the overall Rt by day, beside the growth rate."""
    figure, (left, right) = style.panels(2, size=(_WIDTH / 2, 2.7))
    dates = material.run.data.dates
    rt, growth = (material.quantiles(name)[:, 0] for name in ("Rt", "growth"))
    for axes, quantiles, level in ((left, rt, 1), (right, np.expm1(growth), 0)):
        _ribbons(axes, dates, quantiles, 95, "credible")
        axes.axhline(level, color=style.BLACK, linewidth=0.8, linestyle="--", label="no growth")
        axes.set_xlim(dates[0], dates[-1])
        style.date_axis(axes)
    left.set_ylabel("reproduction number, Rt")
    right.set_ylabel("growth per day")
    right.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    return _finished(material, figure)


def regions_figure(material: Material) -> Figure:
    """Draw each region's Rt on the last day or, of many regions, the highest and the lowest."""
    ranked = material.latest.iloc[1:].sort_values("Rt_q50", ascending=False)
    half, cut = _MOST_ROWS // 2, len(ranked) > _MOST_ROWS
    rows = pd.concat([ranked.head(half), ranked.tail(half)]) if cut else ranked
    figure, (axes,) = style.panels(1, size=(_SINGLE[0], 0.9 + 0.21 * len(rows)))
    heights = np.arange(len(rows), dtype=float)
    if cut:
        heights[half:] += 1
        axes.axhline(half, color=style.GREY, linewidth=0.8, linestyle=":")
        axes.set_title(f"The {half} highest and the {half} lowest of {len(ranked)} regions")
    low, lower, middle, upper, high = (rows[f"Rt_{name}"] for name in QUANTILE_NAMES)
    axes.hlines(heights, low, high, style.BLUE, linewidth=1, label="95% credible interval")
    axes.hlines(heights, lower, upper, style.BLUE, linewidth=4, label="50% credible interval")
    axes.plot(middle, heights, "o", color="white", mec=style.BLUE, markersize=5, label="median")
    axes.axvline(1, color=style.BLACK, linewidth=0.8, linestyle="--", label="no growth")
    axes.set_yticks(heights, [_short(name) for name in rows["name"]])
    axes.set_ylim(heights[-1] + 0.7, -0.7)
    axes.set_xlabel(f"Rt on {material.run.data.dates[-1]:%Y-%m-%d}")
    return _finished(material, figure)


def ascertainment_figure(material: Material) -> Figure:
    """Draw the ascertainment of each stream in which it changes, over all regions."""
    draws, names, dates = (
        ascertainment_draws(material.run),
        material.drifting,
        material.run.data.dates,
    )
    figure, panels = style.panels(len(names), size=(_WIDTH / max(min(len(names), 3), 2), 2.6))
    for axes, name in zip(panels, names, strict=True):
        shares, signal = draws[name].to_numpy()[..., 0], material.run.model.signal(name)
        if absolute := signal.takes_counts and has_survey(material.run.data):
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        else:
            shares = shares / np.exp(np.log(shares).mean(axis=1, keepdims=True))
            axes.axhline(1, color=style.BLACK, linewidth=0.8, linestyle="--")
        _ribbons(axes, dates, np.quantile(shares, LEVELS, axis=0), 95, "credible")
        unit = "share of infections" if absolute else "relative to its average"
        axes.set(title=_short(name), ylabel=unit, xlim=(dates[0], dates[-1]), ylim=(0, None))
        style.date_axis(axes)
    return _finished(material, figure)


def prior_figure(material: Material) -> Figure:
    """Draw each scalar's prior and posterior, scaled to equal peaks, and any true value."""
    run = material.run
    names = scalars(run)[:MOST_PANELS]
    figure, panels = style.panels(len(names), size=(_PANEL[0], 1.7))
    for axes, name in zip(panels, names, strict=True):
        known = [material.truth[name]] if name in material.truth else []
        _prior_and_posterior(axes, run, name, known)
        axes.set_title(f"{name} (weakly identified)" if name in material.mostly_prior else name)
    return _finished(material, figure)


def _prior_and_posterior(axes: Axes, run: Run, name: str, known: list[float]) -> None:
    exact = run.model.priors.get(name)
    before, after = (np.ravel(run.results[group].dataset[name]) for group in ("prior", "posterior"))
    before = before[np.isfinite(before)]
    inner = np.quantile(after, [0.0005, 0.9995])
    # The prior's tails may be left out, so that a sharp posterior is more than a line.
    room = inner + 6 * np.ptp(inner) * np.array([-1, 1])
    outer = np.clip(np.quantile(before, [0.01, 0.97]), *room)
    ends = [*inner, *outer, *known]
    grid = np.union1d(np.linspace(min(ends), max(ends), 120), np.linspace(inner[0], inner[1], 80))
    curves = {
        "prior": (exact.density(grid) if exact else _density(before, grid), style.GREY),
        "posterior": (_density(after, grid), style.BLUE),
    }
    for label, (density, colour) in curves.items():
        peak = density[np.isfinite(density)].max(initial=0) or 1
        style.band(axes, grid, (density / peak, 0), 0.35, label, colour)
        axes.plot(grid, density / peak, color=colour, linewidth=1)
    for value in known:
        axes.axvline(value, color=style.VERMILION, linestyle="--", label="true value")
    axes.set(ylim=(0, 1.05), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _density(draws: Floats, grid: Floats) -> Floats:
    if np.ptp(draws) <= 1e-9 * np.abs(draws).max():
        return np.isclose(grid, draws[0]).astype(float)
    return stats.gaussian_kde(draws)(grid)


def _reports_in_bands(
    material: Material, stream: str, cells: Mapping[str, tuple[int, int]]
) -> Figure:
    bands, dates = material.bands[stream], material.run.data.dates
    columns = 2 if len(cells) == 4 else 3
    size = _SINGLE if len(cells) == 1 else (_WIDTH / min(columns, len(cells)), _PANEL[1])
    figure, panels = style.panels(len(cells), columns=columns, size=size)
    # Both edges of each day, so that a band covers exactly the days of its report.
    edges = (dates - style.HALF_DAY).append(dates + style.HALF_DAY).sort_values()
    for index, (axes, (title, cell)) in enumerate(zip(panels, cells.items(), strict=True)):
        steps = np.repeat(bands.predicted[..., *cell], 2, axis=1)
        if material.run.data.streams[stream].measure.is_count or bands.span > 1:
            _ribbons(axes, edges, steps, 90, "posterior predictive")
        elif (sampled := ~np.isnan(bands.predicted[0, :, *cell])).any():
            # Samples are days apart, so their intervals are joined.
            lines = bands.predicted[..., *cell][:, sampled]
            _ribbons(axes, dates[sampled], lines, 90, "posterior predictive")
        dot = 2.6 if len(dates) < 100 else 1.6
        axes.plot(
            dates, bands.observed[:, *cell], "ko", markersize=dot, label="reported", clip_on=False
        )
        axes.set(title=_short(title), xlim=(edges[0], edges[-1]))
        if whole := material.run.model.signal(stream).counts_people:
            axes.set_ylim(0, max(axes.get_ylim()[1], 1))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=whole, steps=[1, 2, 2.5, 5, 10]))
        if material.run.data.streams[stream].samples is not None:
            axes.set_yscale("log")
        if index % columns == 0:
            axes.set_ylabel(bands.unit)
        style.date_axis(axes)
    return _finished(material, figure)


def _ribbons(axes: Axes, dates: Sequence, quantiles: Floats, outer: int, kind: str) -> None:
    low, lower, middle, upper, high = quantiles
    style.band(axes, dates, (low, high), 0.18, f"{outer}% {kind} interval")
    style.band(axes, dates, (lower, upper), 0.35, f"50% {kind} interval")
    axes.plot(dates, middle, color=style.BLUE, linewidth=1, label="median")


def _finished(material: Material, figure: Figure) -> Figure:
    """Add the legend, and mark simulated data on the figure itself, since it may be shared."""
    if material.run.data.simulated:
        figure.suptitle("Simulated data", x=0.995, ha="right", fontsize="small", color=style.GREY)
    style.legend_below(figure)
    return figure


def _short(name: str) -> str:
    return textwrap.wrap(name, _LONGEST_NAME)[0] + "…" if len(name) > _LONGEST_NAME else name
