"""Growth and forecasts by age group."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesepi.report.content.analyses import Material
from bayesepi.report.figures import style

_PANEL = (3.4, 2.1)


def growth_by_age_figure(material: Material) -> Figure:
    """Draw each age group's daily growth, over all regions."""
    assert material.by_age is not None
    figure, panels = style.panels(len(material.run.data.ages), size=_PANEL)
    for axes, (age, rows) in zip(panels, material.by_age.groupby("age", sort=False), strict=True):
        low, middle, high = (np.expm1(rows[f"growth_q{level}"]) for level in (2.5, 50, 97.5))
        style.band(axes, rows["date"], (low, high), 0.25, "95% credible interval")
        axes.plot(rows["date"], middle, color=style.BLUE, lw=1.2, label="median")
        axes.axhline(0, color=style.BLACK, lw=0.8, ls="--", label="no growth")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_title(str(age))
        style.date_axis(axes)
    for axes in panels[1:]:
        axes.sharey(panels[0])
    panels[0].autoscale(axis="y")
    return _finished(material, figure, "growth per day")


def forecast_by_age_figure(material: Material) -> Figure:
    """Draw each age group's reports of the main stream and their forecast, over all regions."""
    forecast, data = material.forecast, material.run.data
    assert forecast is not None
    name, bands = forecast.stream(), material.bands[forecast.stream()]
    table = forecast.quantiles(by_age=True)
    table = table[(table["stream"] == name) & (table["region"] == table["region"].iloc[0])]
    scale = bands.span / forecast.span(name) if data.main_stream.measure.adds_up else 1
    figure, panels = style.panels(len(data.ages), size=_PANEL)
    for at, (axes, age) in enumerate(zip(panels, data.ages, strict=True), 1):
        rows = table[table["age"] == age]
        axes.plot(data.dates, bands.observed[:, at, 0], "k.", ms=3, label="reported")
        limits = scale * rows[["q2.5", "q97.5"]].to_numpy().T
        style.band(axes, rows["date"], limits, 0.25, "95% prediction interval")
        axes.plot(rows["date"], scale * rows["q50"], color=style.BLUE, lw=1.3, label="forecast")
        axes.set(title=age, ylim=(0, None))
        style.date_axis(axes)
    return _finished(material, figure, bands.unit)


def _finished(material: Material, figure: Figure, unit: str) -> Figure:
    figure.supylabel(unit + " (simulated)" * material.run.data.simulated, fontsize="medium")
    style.legend_below(figure)
    return figure
