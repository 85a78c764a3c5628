"""Two districts: SIR with the net flow of commuters, fitted by dichotomy and projected."""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

import bayesepi as be
from bayesepi.core.types import Floats
from bayesepi.data.quality.overview import describe
from bayesepi.inference.point.least_squares import least_squares
from bayesepi.inference.point.optimisers import dichotomy
from bayesepi.report.figures.dynamics import curves_figure
from bayesepi.studies.comparison import OriginalStudy, Results
from bayesepi.studies.inputs import WORKBOOK, daily_values

DISTRICTS = ("Ahrweiler", "KS Koblenz")
POPULATION = np.array([122_371.0, 101_579.0])
COMMUTERS = np.array([[0.0, 425.0], [303.0, 0.0]])
GAMMA = 0.1
POINTS = 45
BOUNDS = (0.0, 2.0)
_LITERATURE_BETA = 0.093
_PROJECTED_DAYS = 200
# Each scenario's scale of commuting, and the share of the net flow that changes N every day.
_SCENARIOS = {"no mobility": (0.0, 0.0), "mobility": (1.0, 1.0), "mobility, N fixed": (1.0, 0.0)}

_STATISTICS = (
    *("mean", "standard error", "median", "mode", "sd"),
    *("excess kurtosis", "skewness", "min", "max", "sum"),
)
_DESCRIBED = {
    "Altenkirchen": "632.8565217 61.36177425 474.1 270.4 416.1758013 "
    "-1.658946425 0.356255998 163.5 1257.3 29111.4",
    "KS Koblenz": "567.0782609 38.63562346 514.6 375.7 262.0395474 "
    "-1.022164535 0.329516568 167.6 1062.7 26085.6",
}


def _network() -> be.Network:
    return be.Network.of(COMMUTERS, POPULATION, coupling="net-flow")


@partial(jax.jit, static_argnames="days")
def _run(beta: ArrayLike, first: Array, kappa: float, drift: float, days: int) -> dict[str, Array]:
    """Return the state after each step of the study's scheme: move people, then solve one day."""
    network = _network()
    arrivals = drift * (COMMUTERS.sum(axis=0) - COMMUTERS.sum(axis=1))

    def step(state: dict[str, Array], day: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        everyone = POPULATION + day * arrivals
        # The same number commute every day, so their share changes with the population.
        present = network.present(state["I"], kappa * POPULATION / everyone)
        start = {"S": state["S"], "I": present, "R": everyone - state["S"] - present}
        solved = be.simulate("sir", {"beta": beta, "gamma": GAMMA}, start, days=1).states
        after = {name: state[name] + solved[name][1] - solved[name][0] for name in state}
        return after, after

    initial = {"S": POPULATION - first, "I": first, "R": jnp.zeros(2)}
    return jax.lax.scan(step, initial, jnp.arange(1, days + 1))[1]


def _squares(beta: ArrayLike, observed: Array, kappa: float, drift: float) -> Array:
    """Return the study's sum of squares, in which the model runs one day ahead of the data."""
    return jnp.sum((_run(beta, observed[0], kappa, drift, POINTS)["I"] - observed) ** 2)


def _corrected_residuals(beta: Array, observed: Array, kappa: float) -> Array:
    """Return the residuals of the coupled equations, with N fixed and the days aligned."""
    parameters = {"beta": beta[0], "gamma": GAMMA, "kappa": kappa}
    initial = {"S": POPULATION - observed[0], "I": observed[0]}
    run = be.simulate("sir", parameters, initial, days=POINTS - 1, network=_network())
    return run.states["I"] - observed


def _error(squares: ArrayLike) -> float:
    return float(np.sqrt(squares / (POINTS * len(DISTRICTS))))


def _fit(observed: Floats, scenario: str) -> tuple[float, float]:
    """Return the study's estimate of beta, and its root mean square error."""
    args = (observed, *_SCENARIOS[scenario])
    found = dichotomy(_squares, *BOUNDS, args=args, tolerance=0.001, gap=0.0005)
    return float(found.estimate), _error(found.value)


def _compute(folder: Path) -> Results:
    results = Results()
    table = daily_values(
        folder / WORKBOOK, [*DISTRICTS, "Altenkirchen"], "2022-01-01", "2022-02-15"
    )
    if table is None:
        return results
    for district in _DESCRIBED:
        for name, value in describe(table[district]).items():
            results.values[f"{district}: {name}"] = value
    _add_fits(results, table.iloc[1:][list(DISTRICTS)])
    _add_corrections(results, table.iloc[1:])
    return results


def _add_fits(results: Results, table: pd.DataFrame) -> None:
    observed = table.to_numpy()
    run = partial(_run, days=_PROJECTED_DAYS)
    literature = run(_LITERATURE_BETA, observed[0], *_SCENARIOS["no mobility"])["I"][:POINTS]
    squares = ((literature - observed) ** 2).sum()
    results.values["error, literature beta, no mobility"] = _error(squares)
    curves, projections = {"literature beta, no mobility": literature}, {}

    for scenario in ("no mobility", "mobility"):
        label = f"fitted beta, {scenario}"
        beta, error = _fit(observed, scenario)
        results.values |= {label: beta, f"error, {label}": error}
        states = run(beta, observed[0], *_SCENARIOS[scenario])
        curves[label] = states["I"][:POINTS]
        projections[label] = np.hstack([states[name] for name in "SIR"])[:, [0, 2, 4, 1, 3, 5]]
        for district, people in zip(DISTRICTS, np.asarray(states["I"]).T, strict=True):
            results.values[f"{district}: day of the peak, {scenario}"] = float(people.argmax() + 1)
            results.values[f"{district}: height of the peak, {scenario}"] = float(people.max())

    title = "Two-district study: 7-day incidence, taken as infectious people"
    results.figures["fit"] = partial(
        curves_figure, title, table.index, DISTRICTS, curves, observed=observed
    )
    results.figures["projection"] = partial(
        curves_figure,
        f"Two-district study: the fitted models run for {_PROJECTED_DAYS} days",
        np.arange(1, _PROJECTED_DAYS + 1),
        [f"{district}: {name}" for district in DISTRICTS for name in "SIR"],
        projections,
    )


def _add_corrections(results: Results, table: pd.DataFrame) -> None:
    observed = table[list(DISTRICTS)].to_numpy()
    fits = {
        "mobility, N fixed": _fit(observed, "mobility, N fixed"),
        "mobility, Altenkirchen": _fit(table[list(_DESCRIBED)].to_numpy(), "mobility"),
    }
    for scenario, kappa in (("no mobility", 0.0), ("mobility, N fixed", 1.0)):
        best = least_squares(_corrected_residuals, 0.15, *BOUNDS, args=(observed, kappa), starts=3)
        fits[f"{scenario}, days aligned"] = float(best.estimate[0]), _error(best.value)
    for scenario, (beta, error) in fits.items():
        results.corrected |= {f"beta, {scenario}": beta, f"error, {scenario}": error}


STUDY = OriginalStudy(
    name="two-district",
    credit="R. Norets, Mathematical modelling of the spread of epidemic diseases with commuting, "
    "bachelor's thesis, Dnipro University of Technology, 2023",
    published={
        "error, literature beta, no mobility": "585.49463",
        "fitted beta, no mobility": "0.1498708",
        "error, fitted beta, no mobility": "259.09721",
        "fitted beta, mobility": "0.1518234",
        "error, fitted beta, mobility": "216.58571",
        **{
            f"{district}: {name}": printed
            for district, row in _DESCRIBED.items()
            for name, printed in zip(_STATISTICS, row.split(), strict=True)
        },
    },
    compute=_compute,
    notes=(
        "The text and the statistics are of Altenkirchen, but the fits come from Ahrweiler.",
        "The gain from mobility comes from a daily drift in the populations: see 'N fixed'.",
    ),
)
