"""Where infections came from: shares by region, and the largest routes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesepi.analysis.posterior.attribution import ORIGINS, Attribution
from bayesepi.report.figures import style

_MOST_ROWS = 20
_LONGEST_NAME = 24
_COLOURS = {"elsewhere": style.BLUE, "visitors": style.ORANGE, "outside": style.GREY}


@style.house_style()
def attribution_figure(result: Attribution) -> Figure:
    """Draw the regions with the largest shares from commuting, beside the largest routes."""
    routes = result.routes.head(_MOST_ROWS)
    regions = len(result.shares) // len(ORIGINS)
    rows = max(min(regions, _MOST_ROWS + 1), len(routes))
    figure, all_axes = style.panels(2 if len(routes) else 1, size=(5.2, 1.3 + 0.22 * rows))
    _draw_shares(all_axes[0], result.shares)
    if len(routes):
        _draw_routes(all_axes[1], routes)
    style.legend_below(figure, columns=2)
    return figure


def _draw_shares(axes: Axes, shares: pd.DataFrame) -> None:
    by_origin = {origin: rows.reset_index() for origin, rows in shares.groupby("origin")}
    commuting = by_origin["commuting"]
    ranked = commuting["mean"].iloc[1:].sort_values(ascending=False).index
    shown = [0, *ranked[:_MOST_ROWS]]
    left = np.zeros(len(shown))
    for origin, colour in _COLOURS.items():
        if (share := by_origin[origin]["mean"][shown].to_numpy()).any():
            axes.barh(range(len(shown)), share, left=left, color=colour, label=ORIGINS[origin])
            left += share
    _finish(axes, commuting.loc[shown], [_short(name) for name in commuting["name"][shown]])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    cut = f": the top {_MOST_ROWS} of {len(ranked)}" if len(ranked) > _MOST_ROWS else ""
    axes.set(title=f"Where residents were infected{cut}", xlabel="share of their infections")


def _draw_routes(axes: Axes, routes: pd.DataFrame) -> None:
    rows, elsewhere = range(len(routes)), routes["mean"] - routes["from_visitors"]
    axes.barh(rows, elsewhere, color=_COLOURS["elsewhere"])
    axes.barh(rows, routes["from_visitors"], left=elsewhere, color=_COLOURS["visitors"])
    ends = zip(routes["source_name"], routes["destination_name"], strict=True)
    _finish(axes, routes, [f"{_short(source)} → {_short(to)}" for source, to in ends])
    axes.set(title="The largest routes", xlabel="infections")


def _finish(axes: Axes, rows: pd.DataFrame, labels: list[str]) -> None:
    label = "95% credible interval of the part due to commuting"
    axes.hlines(
        range(len(rows)), rows["q2.5"], rows["q97.5"], style.BLACK, linewidth=1, label=label
    )
    axes.set_yticks(range(len(rows)), labels)
    axes.set(xlim=(0, None), ylim=(len(rows) - 0.4, -0.6))


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
