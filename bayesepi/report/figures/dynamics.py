"""Figures of how a model behaves: its runs, bifurcation, sensitivity, sweeps and chance."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator
from numpy.typing import ArrayLike

from bayesepi.analysis.theory.sensitivity import OneAtATime, Sweep
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.report.figures import style
from bayesepi.report.figures.style import BLACK, BLUE, GREY, PALETTE, SKY, VERMILION

_DASHES = ("-", "--", "-.", ":")
_MOST_RUNS_DRAWN = 50


@style.house_style()
def simulation_figure(model: CompartmentModel, table: pd.DataFrame) -> Figure:
    """Draw all compartments, the infected ones and new infections, from a `Solution`'s table."""
    time = "date" if "date" in table else "day"
    totals = table.groupby(time)[list(model.compartments)].sum(min_count=1)
    figure, (everyone, infected, new) = style.panels(3, size=(4.2, 3.2))
    for at, name in enumerate(model.compartments):
        colour, dashes = PALETTE[at % len(PALETTE)], _DASHES[at // len(PALETTE) % len(_DASHES)]
        for axes in (everyone, infected) if name in model.infected else (everyone,):
            axes.plot(totals[name], dashes, label=name, color=colour)
    _legend(everyone)
    _legend(infected)

    if "age" in table:
        places = table.groupby([time, "region"], sort=False, as_index=False)
        table = places[["new_infections"]].sum(min_count=1)
    regions = table.groupby("region", sort=False) if "region" in table else [("", table)]
    many: dict[str, Any] = {"color": GREY, "linewidth": 0.5} if len(regions) > len(PALETTE) else {}
    for name, rows in regions:
        new.plot(rows[time], rows["new_infections"], label=name, **many)
    if 1 < len(regions) <= len(PALETTE):
        _legend(new)

    daily = "New infections a day" + ", by region" * (len(regions) > 1)
    for axes, title in ((everyone, "People"), (infected, "Infected people"), (new, daily)):
        _finish(axes, title, dated=time == "date")
    figure.suptitle(f"{model.name} (simulated)")
    return figure


@style.house_style()
def curves_figure(
    title: str,
    times: Any,
    names: Sequence[str],
    curves: Mapping[str, ArrayLike],
    *,
    observed: ArrayLike | None = None,
) -> Figure:
    """Draw a panel for each name, with several runs and the data. Arrays are (time, name)."""
    figure, all_axes = style.panels(
        len(names), columns=2 if len(names) == 4 else 3, size=(4.0, 2.6)
    )
    for at, (axes, name) in enumerate(zip(all_axes, names, strict=True)):
        if observed is not None:
            axes.plot(times, np.asarray(observed)[:, at], ".", color=BLACK, ms=4, label="data")
        for count, (label, values) in enumerate(curves.items()):
            axes.plot(times, np.asarray(values)[:, at], _DASHES[count % 4], label=label)
        _finish(axes, name, dated=isinstance(times, pd.DatetimeIndex))
    figure.suptitle(title)
    lines = all_axes[0].get_lines()
    figure.legend(handles=lines, loc="outside lower center", ncols=min(len(lines), len(names), 4))
    return figure


@style.house_style()
def bifurcation_figure(branches: pd.DataFrame) -> Figure:
    """Draw the infected people at each equilibrium, from the table that `bifurcation` gives."""
    figure, (axes,) = style.panels(1, size=(6.0, 3.6))
    for stable, label, edge, face in (
        (True, "stable", BLUE, BLUE),
        (False, "unstable", VERMILION, "none"),
    ):
        points = branches[branches["stable"] == stable]
        axes.scatter(points["value"], points["infected"], 12, face, edgecolors=edge, label=label)
    curve = branches.drop_duplicates("value").dropna().sort_values("value")
    values, excess = curve["value"].to_numpy(), curve["R0"].to_numpy() - 1
    for count, at in enumerate(np.flatnonzero(np.diff(excess > 0))):
        crossing = values[at] - excess[at] * np.diff(values)[at] / np.diff(excess)[at]
        axes.axvline(crossing, color=GREY, linestyle=":", label=None if count else "R0 = 1")
    axes.set(xlabel=branches.attrs.get("vary", "value"), ylabel="infected people at equilibrium")
    axes.legend()
    return figure


@style.house_style()
def sensitivity_figure(result: OneAtATime) -> Figure:
    """Draw the parameters' ranking, and the infected people with each one lowered and raised."""
    names = list(result.ranking["parameter"].unique())
    figure, (bars, *others) = style.panels(len(names) + 1)
    for side, (sign, colour) in enumerate(((-1, BLUE), (1, VERMILION))):
        effects = result.ranking[result.ranking["change"] * sign > 0]["relative"]
        label = f"{sign * result.change * 100:+g}%"
        bars.barh(np.arange(len(names)) + sign / 5, effects, 0.4, color=colour, label=label)
        for axes, name in zip(others, names, strict=True):
            axes.plot(result.curves[name][side], color=colour)
    bars.set_yticks(range(len(names)), names)
    bars.set_title("Largest change in any compartment")
    bars.invert_yaxis()
    if result.ranking["relative"].max() > 5:  # A wave that moves changes small counts manyfold.
        bars.set_xscale("log")
        bars.xaxis.set_major_locator(LogLocator(numticks=4))
    bars.xaxis.set_major_formatter(lambda share, _: f"{100 * share:,g}%")
    bars.tick_params(which="minor", labelbottom=False)
    bars.legend()
    for axes, name in zip(others, names, strict=True):
        axes.plot(result.baseline, color=BLACK, linewidth=1)
        axes.set(title=name, xlabel="day", ylabel="infected")
    return figure


@style.house_style()
def sobol_figure(indices: pd.DataFrame) -> Figure:
    """Draw a panel for each outcome, from the table that `sobol_indices` gives."""
    height = 1.2 + 0.22 * indices["parameter"].nunique()
    outcomes = indices.groupby("outcome", sort=False)
    figure, all_axes = style.panels(len(outcomes), size=(3.4, height))
    for axes, (outcome, rows) in zip(all_axes, outcomes, strict=True):
        axes.barh(rows["parameter"], rows["total"], color=SKY, label="with interactions")
        axes.barh(rows["parameter"], rows["first_order"], 0.4, color=BLUE, label="alone")
        axes.set(title=outcome, xlabel="share of variance", xlim=(0, 1))
        axes.invert_yaxis()
    style.legend_below(figure)
    return figure


@style.house_style()
def elasticity_figure(table: pd.DataFrame) -> Figure:
    """Draw a panel for each outcome, from the table that `elasticities` gives."""
    outcomes = table.columns.drop("parameter")
    figure, all_axes = style.panels(len(outcomes), size=(3.4, 1.2 + 0.22 * len(table)))
    for axes, outcome in zip(all_axes, outcomes, strict=True):
        axes.barh(table["parameter"], table[outcome], color=BLUE)
        axes.set(title=outcome, xlabel="elasticity")
        axes.invert_yaxis()
    return figure


@style.house_style()
def sweep_figure(runs: Sweep) -> Figure:
    """Draw each compartment's total in each run, coloured by the first swept parameter."""
    states, (parameter, by_run) = runs.states, next(iter(runs.values.items()))
    values = np.reshape(by_run, (len(by_run), -1)).mean(axis=1).tolist()
    figure, all_axes = style.panels(len(states), columns=2 if len(states) == 4 else 3)
    scale = mpl.cm.ScalarMappable(mpl.colors.Normalize(min(values), max(values)), "viridis")
    for axes, (name, people) in zip(all_axes, states.items(), strict=True):
        axes.set_prop_cycle(color=scale.to_rgba(np.asarray(values)))
        axes.plot(np.reshape(people, (*people.shape[:2], -1)).sum(axis=-1).T, linewidth=1)
        axes.set(title=name, xlabel="day")
    figure.colorbar(scale, ax=all_axes, label=parameter)
    return figure


@style.house_style()
def runs_figure(incidence: ArrayLike, exact: ArrayLike | None = None) -> Figure:
    """Draw stochastic runs' new infections and their totals, beside the `exact` ODE solution."""
    new = np.reshape(incidence, (*np.shape(incidence)[:2], -1)).sum(axis=-1)
    days = np.arange(1, new.shape[1] + 1)
    figure, (curves, sizes) = style.panels(2, size=(4.6, 3.2))
    shown = curves.plot(days, new[:_MOST_RUNS_DRAWN].T, color=BLUE, linewidth=0.5, alpha=0.3)
    shown[0].set_label(f"{len(shown)} runs")
    if exact is not None:
        solved = np.reshape(exact, (len(days), -1)).sum(axis=-1)
        curves.plot(days, solved, color=BLACK, label="the equations")
        sizes.axvline(solved.sum(), color=BLACK)
    curves.set(xlabel="day", ylabel="new infections")
    curves.legend()
    sizes.hist(new.sum(axis=1), bins=40, color=BLUE)
    sizes.set(xlabel="infections in all", ylabel="runs")
    figure.suptitle("Stochastic (chain-binomial) simulation")
    return figure


def _legend(axes: Axes) -> None:
    # Given the labels outright, matplotlib also shows those that begin with an underscore.
    lines = axes.get_lines()
    axes.legend(lines, [str(line.get_label()) for line in lines], ncols=1 + len(lines) // 9)


def _finish(axes: Axes, title: str, *, dated: bool) -> None:
    axes.set_title(title)
    if axes.get_ylim()[1] > 10_000:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    if dated:
        style.date_axis(axes)
    else:
        axes.set_xlabel("day")
