"""The effects of interventions on transmission."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesepi.analysis.posterior.measure_effects import InterventionEffects
from bayesepi.core.verdict import OVERALL
from bayesepi.report.figures import style

_LABEL_WIDTH, _MOST_LINES = 34, 3


@style.house_style()
def interventions_figure(result: InterventionEffects) -> Figure:
    """Draw each measure's cut in transmission with its intervals, and each region's median."""
    table = result.table
    typical = table[table["region"] == OVERALL]
    figure, (axes,) = style.panels(1, size=(6.6, 1.3 + 0.42 * len(typical)))
    for at, (_, row) in enumerate(typical.iterrows()):
        colour = style.BLUE if row["separable"] else style.GREY
        label = "median, 50% and 95% credible intervals"
        label = label if row["separable"] else "cannot be told from another measure"
        axes.hlines(at, row["q2.5"], row["q97.5"], colour, linewidth=1.2)
        axes.hlines(at, row["q25"], row["q75"], colour, linewidth=4)
        axes.plot(
            row["q50"], at, "o", color=colour, markeredgecolor="white", markersize=8, label=label
        )
        regional = table.loc[
            (table["measure"] == row["measure"]) & (table["region"] != OVERALL), "q50"
        ]
        if len(regional):
            below = np.full(len(regional), at + 0.28)
            axes.plot(regional, below, "|", color=style.VERMILION, label="each region's median")
    labels = [
        textwrap.fill(name, _LABEL_WIDTH, max_lines=_MOST_LINES, placeholder=" …")
        for name in typical["measure"]
    ]
    axes.set_yticks(range(len(typical)), labels)
    axes.axvline(0, color=style.BLACK, linewidth=0.8)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(
        title="Effect of each intervention" + ", from simulated data" * result.simulated,
        xlabel="cut in transmission (below 0 is a rise)",
        xlim=(max(min(typical["q2.5"].min(), 0) - 0.05, -1), 1),
        ylim=(len(typical) - 0.4, -0.6),
    )
    style.legend_below(figure)
    return figure
