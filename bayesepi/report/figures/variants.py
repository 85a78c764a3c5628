"""The variants' shares over time, as a stacked chart, and their Rt."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesepi.analysis.forecasting.variants import Variants
from bayesepi.core.types import WEEK
from bayesepi.core.verdict import OVERALL
from bayesepi.data.sequences import OTHER
from bayesepi.report.figures import style

_MOST_PANELS, _LEAST_SEQUENCES, _VISIBLE_SHARE = 12, 10, 0.01
# Paul Tol's "muted" scheme and three of his "light" one, which are safe for colour-blind readers.
_COLOURS = ("#88CCEE", "#CC6677", "#DDCC77", "#117733", "#AA4499", "#44AA99", "#332288", "#999933")
_COLOURS += ("#882255", "#EE8866", "#77AADD", "#FFAABB")  # type: ignore[assignment]


def colours_of(result: Variants) -> dict[str, str]:
    named = {name: _COLOURS[at % len(_COLOURS)] for at, name in enumerate(result.names)}
    return named | {OTHER: "#BBBBBB"}


@style.house_style()
def variants_figure(result: Variants) -> Figure:
    """Draw the mean shares stacked, for the total and the regions with the most sequences."""
    data, shares, colours = result.data, result.shares(), colours_of(result)
    counts = result._observed
    sizes = data.population.sum(axis=0) if counts is None else counts.sum(axis=(0, 1))
    regions = np.sort(np.argsort(-sizes, kind="stable")[: _MOST_PANELS - 1]).tolist()
    places = [None, *regions] if len(data.regions) > 1 else [0]
    size = (3.4, 2.3) if len(places) > 1 else (7.0, 3.2)
    figure, panels = style.panels(len(places), size=size)
    for axes, place in zip(panels, places, strict=True):
        rows = shares[shares["region"] == (OVERALL if place is None else data.regions[place])]
        means = rows.pivot(index="date", columns="variant", values="mean")[list(result.names)]
        axes.stackplot(
            means.index, means.T, labels=result.names, colors=[colours[n] for n in result.names]
        )
        if counts is not None and place is not None:
            _draw_sequences(axes, counts[..., place], data.dates, [colours[n] for n in means])
        if result.days:
            axes.axvspan(data.dates[-1], means.index[-1], color="white", alpha=0.35, lw=0)
            axes.axvline(
                data.dates[-1], color=style.BLACK, lw=0.8, ls="--", label="End of the data"
            )
        axes.set(xlim=means.index[[0, -1]], ylim=(0, 1))
        axes.set_title("All regions" if place is None else data.names[place])
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        style.date_axis(axes)
    figure.supylabel("Share of samples" + " (simulated)" * data.simulated, fontsize=9)
    style.legend_below(figure)
    return figure


@style.house_style()
def variant_rt_figure(result: Variants) -> Figure:
    """Draw each variant's overall Rt, on the days on which it makes up a hundredth or more."""
    rt, shares, colours = result.rt(), result.shares(), colours_of(result)
    figure, (axes,) = style.panels(1, size=(7.0, 3.0))
    for name, rows in rt[rt["region"] == OVERALL].groupby("variant", sort=False):
        own = shares[(shares["region"] == OVERALL) & (shares["variant"] == name)]
        shown = own["q50"].to_numpy()[: len(rows)] >= _VISIBLE_SHARE
        if shown.any():
            low, middle, high = (rows[q].where(shown) for q in ("q2.5", "q50", "q97.5"))
            style.band(axes, rows["date"], (low, high), 0.3, colour=colours[str(name)])
            axes.plot(rows["date"], middle, color=colours[str(name)], lw=2, label=name)
    axes.axhline(1, color=style.GREY, lw=0.8)
    axes.set_ylabel("Rt" + " (simulated)" * result.data.simulated)
    style.date_axis(axes)
    style.legend_below(figure)
    return figure


def _draw_sequences(
    axes: Axes, counts: np.ndarray, dates: pd.DatetimeIndex, colours: list[str]
) -> None:
    """Mark the borders between the variants in each week's sequences."""
    week = (len(dates) - 1 - np.arange(len(dates))) // WEEK
    weekly = pd.DataFrame(counts).groupby(week).sum()
    weekly = weekly[weekly.sum(axis=1) >= _LEAST_SEQUENCES]
    middles = dates[-1] - pd.to_timedelta(weekly.index * WEEK + 3, unit="D")
    shares = weekly.div(weekly.sum(axis=1), axis=0)
    borders = shares.cumsum(axis=1).where(shares > _VISIBLE_SHARE).where(lambda top: top < 0.995)
    for at, colour in enumerate(colours[:-1]):
        axes.plot(middles, borders[at], "o", ms=3.5, mfc=colour, mec=style.BLACK, mew=0.6)
    axes.plot([], [], "o", ms=3.5, mfc="white", mec=style.BLACK, label="A week's sequences")
