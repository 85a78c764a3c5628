"""Jakarta: SEIRS solved by the differential transformation method, and its sensitivity."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial.polynomial import polyval

import bayesepi as be
from bayesepi.analysis.theory.sensitivity import one_at_a_time
from bayesepi.core.types import Floats
from bayesepi.dynamics.compartmental.catalogue import SEIRS
from bayesepi.dynamics.compartmental.rates import complete_parameters
from bayesepi.report.figures.dynamics import curves_figure, sensitivity_figure
from bayesepi.studies.comparison import OriginalStudy, Results

# The catalogue's SEIRS has this study's population and rates as its defaults.
POPULATION = SEIRS.population
PARAMETERS = complete_parameters(SEIRS, {}, POPULATION)
INITIAL = {"S": 1.5e6, "E": 5e5, "I": 3e5, "R": 2e5}
_ORDER = 4
_DAYS = 5
_LONG_RUN = np.arange(150, 3001)  # The first wave, which is over by then, would dwarf the others.
_COEFFICIENTS = {
    "S": ("-62199.7955", "-803.597", "1098.365", "-40.925"),
    "E": ("-60221.0748", "8992.022", "-1689.3798", "253.834"),
    "I": ("25987.355", "-11816.095", "2049.2717", "-274.6727"),
    "R": ("78769.348", "3069.0254", "-1074.86", "141.32"),
}

# The study adds the births at every order of its recurrence. That is the series of a birth rate
# births * (1 + t + t² + ...), so this model has exactly its coefficients.
_AS_PUBLISHED = replace(
    SEIRS,
    flows=[
        be.Flow(None, "S", "births / (1 - t)") if flow.source is None else flow
        for flow in SEIRS.flows
    ],
)


def _series(model: be.CompartmentModel) -> Floats:
    """Return the Taylor coefficients of the solution, with shape (order, compartment)."""
    series = be.taylor_coefficients(model, PARAMETERS, INITIAL, order=_ORDER)
    return np.column_stack(list(series.values()))


def _solution(solver: be.Solver) -> Floats:
    """Return the people in each compartment by this solver, with shape (day, compartment)."""
    states = be.simulate(SEIRS, PARAMETERS, INITIAL, days=_DAYS, solver=solver).states
    return np.column_stack([states[name] for name in INITIAL])


def _compute(_: Path) -> Results:
    results = Results()
    _add_series(results)
    results.values["R0"] = float(be.reproduction_number(SEIRS, PARAMETERS, POPULATION))
    endemic = be.equilibria(SEIRS, PARAMETERS, POPULATION)[-1]
    results.values |= {f"endemic {name}": people for name, people in endemic.state.items()}

    varied = ("beta", "sigma", "gamma", "phi", "delta")
    effects = one_at_a_time(SEIRS, PARAMETERS, INITIAL, days=3, vary=varied)
    for row in effects.ranking.query("change > 0").itertuples():
        quantity = f"{row.parameter} +10%: largest change in 3 days"
        results.corrected[f"{quantity}, in %"] = 100 * row.relative
        results.corrected[f"{quantity}, in people"] = row.people
    results.figures["sensitivity"] = partial(sensitivity_figure, effects)
    results.figures |= {f"waves-{name}": partial(_waves, name) for name in ("sigma", "gamma")}
    return results


def _add_series(results: Results) -> None:
    published, true = _series(_AS_PUBLISHED), _series(SEIRS)
    for at, name in enumerate(INITIAL):
        for order in range(1, _ORDER + 1):
            results.values[f"{name}, order {order}"] = published[order, at]
            if not np.isclose(true[order, at], published[order, at], rtol=1e-10):
                results.corrected[f"{name}, order {order}, births added once"] = true[order, at]

    days = np.arange(_DAYS + 1)
    exact = _solution(be.Solver("rk4", steps_per_day=64))
    curves = {
        "exact": exact,
        "published quartic": polyval(days, published).T,
        "corrected quartic": polyval(days, true).T,
        "quartic restarted daily": _solution(be.Solver("taylor", order=_ORDER)),
    }
    for label in list(curves)[1:]:
        errors = 100 * np.abs(curves[label] / exact - 1).max(axis=1)
        rows = results.values if label == "published quartic" else results.corrected
        rows |= {f"{label}: error on day {day}, in %": errors[day] for day in (3, 5)}
    title = "Jakarta study: the series of order 4"
    results.figures["series"] = partial(curves_figure, title, days, list(INITIAL), curves)


def _waves(name: str) -> Figure:
    """Draw a long run, with one parameter lowered and raised by a fifth."""
    values = PARAMETERS[name] * np.array([1.0, 0.8, 1.2])
    days = int(_LONG_RUN[-1])
    states = be.sweep(SEIRS, PARAMETERS, INITIAL, values={name: values}, days=days).states
    runs = np.stack([states[compartment][:, _LONG_RUN] for compartment in INITIAL], axis=-1)
    return curves_figure(
        f"Jakarta study: the waves after the first, by {name}",
        _LONG_RUN,
        list(INITIAL),
        {f"{name} = {value:.4g}": run for value, run in zip(values, runs, strict=True)},
    )


STUDY = OriginalStudy(
    name="jakarta",
    credit="V. Kostetska, Mathematical modelling of the dynamics of covid-19 pandemic, master's "
    "thesis, Karazin Kharkiv National University",
    published={
        f"{name}, order {order}": printed
        for name, row in _COEFFICIENTS.items()
        for order, printed in enumerate(row, start=1)
    },
    compute=_compute,
    notes=(
        "The published coefficients add the births at every order; they belong at order 0 alone.",
        "The study finds by eye that sigma matters most. Measured, it comes second.",
    ),
)
