"""What `plot` draws for each kind of result.

For a new kind, add its figure's function at the end. Its first annotation says what it draws.
"""

import datetime as dt
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesepi.analysis.backtesting.backtest import Backtest
from bayesepi.analysis.comparison.three_way import INFECTIOUS, VARIANTS, ThreeWay
from bayesepi.api.models import Solution
from bayesepi.api.result import Fit
from bayesepi.core.errors import InputError, unknown
from bayesepi.dynamics.solving.simulation import Trajectory
from bayesepi.report.figures import checks, dynamics, forecast
from bayesepi.report.figures.attribution import attribution_figure
from bayesepi.report.figures.backtest import peers_figure
from bayesepi.report.figures.diagram import flow_diagram
from bayesepi.report.figures.interventions import interventions_figure
from bayesepi.report.figures.lattice import lattice_curves
from bayesepi.report.figures.maps import map_of
from bayesepi.report.figures.variants import variants_figure


@singledispatch
def figure_of(result: object, **options: Any) -> Figure:
    raise InputError(
        f"There is no figure of a {type(result).__name__}. Print it instead; help(be.plot) lists "
        "what can be drawn."
    )


def _backtest(result: Backtest) -> Figure:
    if result.peers is None or result.peers.empty:
        return forecast.backtest_figure(result.scores)
    return peers_figure(result.scores, result.peers)


def _solution(solved: Solution) -> Figure:
    return dynamics.simulation_figure(solved.model, solved.table)


def _fit(fit: Fit, *, name: str = "fit", date: dt.date | str | None = None) -> Figure:
    kind, _, layer = name.partition("_")
    if kind == "map":
        return map_of(fit.run, layer or None, date)
    if name not in (figures := fit.figures()):
        raise unknown("figure", name, figures)
    if date is not None:
        raise InputError(f"Only maps are of one date, and {name!r} is none. Leave the date out.")
    return figures[name]


def _trajectory(run: Trajectory, *, exact: Any = None) -> Figure:
    if len(next(iter(run.states.values()))) == len(run.incidence):  # The first axis is the runs.
        return dynamics.runs_figure(run.incidence, exact)
    totals = [np.reshape(people, (len(people), -1)).sum(axis=1) for people in run.states.values()]
    days, curves = np.arange(len(totals[0])), {"people": np.transpose(totals)}
    return dynamics.curves_figure("Simulated", days, list(run.states), curves)


def _three_way(result: ThreeWay) -> Figure:
    people = result.courses[INFECTIOUS].isel(region=[0])
    curves = dict(zip(VARIANTS, people.to_numpy(), strict=True))
    return dynamics.curves_figure("Projected", people.indexes["date"], ["Infectious"], curves)


def _table(table: pd.DataFrame) -> Figure:
    for columns, draw in _TABLES.items():
        if set(columns) <= set(table.columns):
            return draw(table)
    raise InputError(
        "Only the tables of bifurcation, elasticities and sobol_indices have a figure. Plot the "
        "result that this one came from, or use the table's own plot method."
    )


_TABLES = {
    ("value", "R0", "infected", "stable"): dynamics.bifurcation_figure,
    ("parameter", "R0", "peak", "infections"): dynamics.elasticity_figure,
    ("outcome", "parameter", "first_order", "total"): dynamics.sobol_figure,
}
for _drawing in (
    *(_fit, _backtest, _solution, _table, _three_way, _trajectory, attribution_figure),
    *(forecast.forecast_figure, forecast.nowcast_figure, forecast.scenario_figure),
    *(checks.prior_predictive_figure, checks.prior_sensitivity_figure, checks.rank_figure),
    *(dynamics.sensitivity_figure, dynamics.sweep_figure, flow_diagram, lattice_curves),
    *(interventions_figure, variants_figure),
):
    figure_of.register(_drawing)  # type: ignore[arg-type]
