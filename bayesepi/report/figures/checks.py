"""Checks of a model: what its priors predict, how much they decide, and its calibration."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesepi.analysis.priors.predictive import PriorPredictive
from bayesepi.analysis.priors.sensitivity import THRESHOLD, PriorSensitivity
from bayesepi.analysis.sbc.calibration import LEVELS, Calibration
from bayesepi.analysis.sbc.uniformity import cumulative_counts, uniform_band
from bayesepi.report.figures import style
from bayesepi.report.figures.style import BLACK, BLUE, GREY, ORANGE, VERMILION

_CURVES = 12
_BINS = 10


@style.house_style()
def prior_predictive_figure(result: PriorPredictive) -> Figure:
    """Draw each stream's total over regions against its prior predictive intervals."""
    streams = result.features["stream"].unique()
    figure, all_axes = style.panels(len(streams), columns=1, size=(7.0, 3.4))
    for axes, stream in zip(all_axes, streams, strict=True):
        observed, predicted = result.counts(stream)
        reported = ~np.isnan(observed).all(axis=1)
        dates, totals = result.data.dates[reported], np.nansum(predicted[:, reported], axis=2)
        for share, alpha in ((0.95, 0.15), (0.5, 0.3)):
            band = np.quantile(totals, [(1 - share) / 2, (1 + share) / 2], axis=0)
            style.band(axes, dates, band, alpha, f"{share:.0%} prior predictive interval")
        curves = axes.plot(dates, totals[:_CURVES].T, color=BLUE, linewidth=0.5, alpha=0.6)
        curves[0].set_label("simulated from the prior")
        axes.plot(dates, np.nansum(observed[reported], axis=1), ".", color=BLACK, label="reported")
        axes.set_yscale("symlog", linthresh=1, linscale=0.3)
        axes.set(ylabel=f"{stream}, all regions", ylim=(0, None))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        style.date_axis(axes)
    style.legend_below(figure, columns=2)
    return figure


@style.house_style()
def prior_sensitivity_figure(result: PriorSensitivity) -> Figure:
    """Draw each estimate's sensitivity to its strongest prior and to the likelihood."""
    table = result.table
    figure, (axes,) = style.panels(1, size=(6.5, 1.2 + 0.42 * len(table)))
    for part, offset, colour in (("prior", -0.2, ORANGE), ("likelihood", 0.2, BLUE)):
        rows = np.arange(len(table)) + offset
        axes.barh(rows, table[part], 0.4, color=colour, label=f"to the {part}")
        label = "noise" if part == "prior" else None
        axes.plot(table[f"{part}_noise"], rows, "|", color=BLACK, label=label)
    axes.axvline(THRESHOLD, color=GREY, linestyle=":", label="threshold")
    axes.set_yticks(
        range(len(table)), table.index + "\n(prior of " + table["strongest_prior"] + ")"
    )
    axes.set(xlabel="sensitivity to power-scaling", xlim=(0, None))
    axes.invert_yaxis()
    style.legend_below(figure)
    return figure


@style.house_style()
def rank_figure(result: Calibration) -> Figure:
    """Draw the rank histogram and ECDF difference of each parameter's least uniform element.

    The ECDF difference leaves its grey band exactly when the test fails.
    """
    shown, count = result.worst_elements(), len(result.ranks)
    figure, all_axes = style.panels(2 * len(shown), columns=4, size=(2.7, 1.7))
    uniform = np.arange(LEVELS + 1) / LEVELS
    for bars, curve, (label, test) in zip(
        all_axes[::2], all_axes[1::2], shown.iterrows(), strict=True
    ):
        ranks = result.ranks[label].to_numpy()
        colour = VERMILION if test["p_value"] <= test["limit"] else BLUE
        bars.hist(ranks, _BINS, range=(0, LEVELS), color=colour, rwidth=0.9)
        bars.axhline(count / _BINS, color=BLACK, linewidth=0.8)
        bars.set(title=str(label), ylabel="simulations")
        low, high, found = (
            np.append(0, counts) / count - uniform
            for counts in (
                *uniform_band(count, LEVELS, test["limit"]),
                cumulative_counts(ranks, LEVELS),
            )
        )
        curve.fill_between(range(LEVELS + 1), low, high, color=GREY, alpha=0.25, linewidth=0)
        curve.plot(found, color=colour)
        curve.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        p_value = f"p = {test['p_value']:.2g}" if test["p_value"] > 1e-9 else "p < 1e-9"
        curve.set(title=p_value, ylabel="cumulative excess")
    figure.supxlabel(f"Rank of the true value among {LEVELS - 1} posterior draws", fontsize=9)
    figure.suptitle(f"Simulation-based calibration over {count} data sets")
    return figure
