"""Seven districts around Koblenz: SIR with visitors, fitted to two periods by dichotomy."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

import bayesepi as be
from bayesepi.core.types import Floats
from bayesepi.inference.point.least_squares import least_squares
from bayesepi.inference.point.optimisers import Dichotomy, dichotomy, swarm
from bayesepi.report.figures.dynamics import curves_figure
from bayesepi.studies.comparison import OriginalStudy, Results
from bayesepi.studies.inputs import DESTATIS, WORKBOOK, daily_values, koblenz_commuters

# As the workbook spells them, in the order of the commuter tables.
DISTRICTS = (
    *("KS Koblenz", "Ahrweiler", "Mayen-Koblenz", "Neuwied"),
    *("Rhein-Hunsrück", "Rhein-Lahn-Kreis", "Westerwaldkreis"),
)
GAMMA = 0.1
POINTS = 45
BOUNDS = (0.0, 4.0)
FIRST_DAY = "2020-05-09"
# Each period's first day, and the mean of the reproduction numbers reported for it.
PERIODS = {"autumn": ("2020-09-01", 1.12), "winter": ("2021-01-01", 0.9325)}


class Period(NamedTuple):
    """One period as the study sets it up."""

    observed: Floats
    """The (day, district) values that the study compares with the compartment I."""
    initial: dict[str, Floats]
    network: be.Network
    mobility: Floats
    """The mobility index during each daily step."""


def set_up(incidence: pd.DataFrame, start: str, mobility: Floats, *, year: int = 2020) -> Period:
    """Set up the period from `start`, given 7-day incidences from the workbook's first day on."""
    commuters = 7 * koblenz_commuters(year)
    population = commuters.sum(axis=1)
    people = incidence * population / (7 * 100_000)
    observed = people.loc[start:].to_numpy()[:POINTS]
    recovered = people[people.index < start].sum().to_numpy()
    initial = {"S": population - observed[0] - recovered, "I": observed[0], "R": recovered}
    network = be.Network.of(commuters, population, coupling="visitors")
    return Period(observed, initial, network, mobility)


def infectious(beta: ArrayLike, period: Period, kappa: float = 1.0) -> Array:
    run = be.simulate(
        "sir",
        {"beta": beta, "gamma": GAMMA, "kappa": kappa},
        period.initial,
        days=POINTS - 1,
        network=period.network,
        daily={"mobility": period.mobility},
    )
    return run.states["I"]


def search(period: Period) -> Dichotomy:
    """Find beta by dichotomy, with the study's own settings."""
    return dichotomy(_squares, *BOUNDS, args=(period,), tolerance=0.01, gap=0.001)


def _residuals(beta: Array, period: Period) -> Array:
    return infectious(beta.reshape(()), period) - period.observed


def _squares(beta: Array, period: Period) -> Array:
    return jnp.sum(_residuals(beta, period) ** 2)


def _error(squares: ArrayLike) -> float:
    return float(np.sqrt(squares / (POINTS * len(DISTRICTS))))


def _compute(folder: Path) -> Results:
    results = Results()
    incidence = daily_values(folder / WORKBOOK, DISTRICTS, FIRST_DAY, "2021-02-14")
    if incidence is None:
        return results
    _add_period(results, "autumn", incidence, np.ones(POINTS - 1))
    change = daily_values(folder / DESTATIS, ["RP"], "2020-12-27", "2021-02-14")
    if change is not None:
        # Each step holds the mean of the seven days that end with it.
        weekly = change["RP"].rolling(7).mean().dropna().to_numpy()
        _add_period(results, "winter", incidence, 1 + weekly / 100)
    return results


def _add_period(results: Results, name: str, incidence: pd.DataFrame, mobility: Floats) -> None:
    start, reported = PERIODS[name]
    period = set_up(incidence, start, mobility)
    found = search(period)
    curves = {
        "literature beta, no mobility": infectious(GAMMA * reported, period, kappa=0.0),
        "literature beta, mobility": infectious(GAMMA * reported, period),
    }
    values = {
        "fitted beta": float(found.estimate),
        "fitted R0": float(found.estimate) / GAMMA,
        **{
            f"error, {run}": _error(((people - period.observed) ** 2).sum())
            for run, people in curves.items()
        },
        # The study reports the mean over the last two probes, not the error at its estimate.
        "error, fitted beta, mobility": _error(found.probe_values.mean()),
    }

    best, as_in_text = (
        least_squares(_residuals, found.estimate, *BOUNDS, args=(setting,), starts=3)
        for setting in (period, set_up(incidence, start, mobility, year=2019))
    )
    corrected = {
        "error at the fitted beta itself": _error(found.value),
        "beta by least squares": float(best.estimate[0]),
        "beta by particle swarm": float(swarm(_squares, *BOUNDS, args=(period,)).estimate[0]),
        "error at that minimum": _error(best.value),
        "beta with the 2019 commuters": float(as_in_text.estimate[0]),
        "error with the 2019 commuters": _error(as_in_text.value),
    }
    results.values |= {f"{name}: {quantity}": value for quantity, value in values.items()}
    results.corrected |= {f"{name}: {quantity}": value for quantity, value in corrected.items()}

    curves["fitted beta, mobility"] = infectious(float(found.estimate), period)
    curves["least squares (corrected)"] = infectious(float(best.estimate[0]), period)
    results.figures[name] = partial(
        curves_figure,
        f"Koblenz study, {name}: infectious people",
        pd.date_range(start, periods=POINTS),
        DISTRICTS,
        curves,
        observed=period.observed,
    )


STUDY = OriginalStudy(
    name="koblenz",
    credit="Ye. Antonenko, Mathematical modelling of an epidemic with mobility, master's thesis, "
    "Dnipro University of Technology",
    published={
        "autumn: fitted beta": "0.1137529296875",
        "autumn: fitted R0": "1.137529296875",
        "autumn: error, literature beta, no mobility": "13.995675498460121",
        "autumn: error, literature beta, mobility": "13.8053239701417",
        "autumn: error, fitted beta, mobility": "13.56947825385649",
        "winter: fitted beta": "0.0903212890625",
        "winter: fitted R0": "0.903212890625",
        "winter: error, literature beta, no mobility": "52.33320563652787",
        "winter: error, literature beta, mobility": "47.33379240208764",
        "winter: error, fitted beta, mobility": "46.292473092572266",
    },
    compute=_compute,
    notes=(
        "The two winter errors with mobility probably come from another release of the Destatis "
        "index; that is unconfirmed.",
        "Two digits of 13.8053239701417 are illegible in the available copy, and were recomputed.",
        "The dichotomy stops on an interval 0.009 wide. The corrected rows give the true minima.",
    ),
)
