"""A point estimate from end to end: pose the problem, search, and judge the result."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesepi.core.batches import over_draws
from bayesepi.core.progress import Progress
from bayesepi.core.runtime import runtime
from bayesepi.core.types import Floats
from bayesepi.core.verdict import Verdict
from bayesepi.data.data import Data
from bayesepi.inference import step_size
from bayesepi.inference.diagnostics.checks import step_error_check
from bayesepi.inference.diagnostics.count_checks import count_checks
from bayesepi.inference.diagnostics.fit_checks import gross_misfits
from bayesepi.inference.diagnostics.summary import COLUMNS, row_names
from bayesepi.inference.mcmc.inference_data import Labels
from bayesepi.inference.point import checks as point_checks
from bayesepi.inference.point.plan import noise_names, point_study
from bayesepi.inference.point.problem import Problem, counts_as_read, evaluate, pose
from bayesepi.inference.point.search import Found, scan, search
from bayesepi.inference.point.standard_errors import results_of, standard_errors
from bayesepi.inference.runs.fingerprint import versions
from bayesepi.inference.runs.run import Run
from bayesepi.inference.target import explain_no_start
from bayesepi.model.quantities import Quantities, quantities
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.reparam.initial_values import NoStartError

_BY_CELL = ("date", "age", "region")


def fit_point(
    study: Study, data: Data, progress: Progress | None = None, *, transmission_only: bool = False
) -> Run:
    """Minimise the squared differences between the reports and their expected values.

    With `transmission_only`, every other unknown is held, even one that has a prior.
    """
    progress, started = progress or Progress(), time.perf_counter()
    asked, study = study, point_study(study)
    problem = pose(study, data, transmission_only=transmission_only)
    with runtime(study.device):
        progress.stage("Searching")
        problem, found, solver_error = _minimise(study, problem)
        progress.stage("Checking the fit")
        solved = over_draws(quantities, problem.model, draw_at(found.place, problem))
        estimate = jax.tree.map(lambda rows: rows[0], solved)
        errors = standard_errors(problem, found.place, estimate)

    labels = Labels(problem.model)
    summary = _summary(labels, problem, results_of(estimate), errors.standard_errors)
    residuals = problem.observed - problem.listed(estimate.expected)
    error = float(np.sqrt(np.mean(residuals[: len(problem.cells[0])] ** 2)))
    checks = (
        point_checks.plan_check(asked, problem),
        *point_checks.search_checks(found, problem, summary),
        point_checks.residual_check(problem, errors.standardised, error),
        step_error_check(solver_error, problem.model),
    )
    record = {
        "versions": versions(),
        "seed": study.seed,
        "step_error": solver_error,
        "sum_of_squares": float(np.square(problem.weights * residuals).sum()),
        "error": error,
        "reports": len(residuals),
        "parameters": point_checks.roles(problem, estimate.values),
        "seconds": time.perf_counter() - started,
    }
    solver = study.solver.model_copy(
        update={"steps_per_day": problem.model.infections.solver.steps_per_day}
    )
    resolved = study.model_copy(update={"solver": solver})
    results = _results(labels, study, data, solved)
    run = Run(resolved, data, results, summary, Verdict(checks), record)
    return replace(
        run, verdict=Verdict((*checks, *count_checks(run.model, study.method), *gross_misfits(run)))
    )


def draw_at(place: Floats, problem: Problem) -> dict[str, Floats]:
    """Return the value of every unknown at this point of the unit box, as a single draw."""
    return {name: np.asarray(value)[None] for name, value in evaluate(place, problem)[0].items()}


def settled_at(place: Floats, problem: Problem, study: Study) -> tuple[Problem, float]:
    """Return the problem with as short a solver step as this point needs, and the error there."""
    solver, error = step_size.settled(study, problem.model, draw_at(place, problem))
    if solver != problem.model.infections.solver:
        problem = replace(problem, model=step_size.with_steps(problem.model, solver.steps_per_day))
    return problem, error


def _minimise(study: Study, problem: Problem) -> tuple[Problem, Found, float]:
    """Search, and repeat for as long as the solver needs a shorter step at the estimate."""
    try:
        line = scan(problem)
        # Settling the step on the scan's best point spares most searches a second run.
        problem, _ = settled_at(line.best, problem, study)
        found = search(study.method, problem, line, study.seed)
    except NoStartError:
        if finer := step_size.finer(study, problem.model, np.inf):
            return _minimise(study, replace(problem, model=finer))
        raise explain_no_start(problem.model) from None
    settled, error = settled_at(found.place, problem, study)
    return (problem, found, error) if settled is problem else _minimise(study, settled)


def _summary(
    labels: Labels, problem: Problem, values: Mapping[str, Any], errors: Mapping[str, Any]
) -> pd.DataFrame:
    """Return the summary table, with Wald limits. What the data do not affect has a NaN error."""
    idle = [s.name for s in problem.model.sites if s.scale and s not in problem.searched]
    shown = values.keys() - {*idle, *noise_names(problem.model)}
    variables = labels.parameters({n: np.asarray(values[n])[None, None] for n in sorted(shown)})
    rows = {name: [name] for name in problem.model.infections.leading if name in values}
    rows |= {
        str(name): row_names(variables[name])
        for name in sorted(variables, key=lambda name: variables[name].ndim > 2)
    }
    possible = {site.name: (-np.inf, np.inf) for site in problem.model.sites}
    for name in possible.keys() & problem.model.priors.keys():
        prior = problem.model.priors[name]
        possible[name] = (
            -np.inf if prior.low is None else prior.low,
            np.inf if prior.high is None else prior.high,
        )
    reach = stats.t.ppf(0.975, problem.spare) * np.array([[-1], [1]])
    parts = []
    for name, index in rows.items():
        value, error = np.ravel(values[name]), np.ravel(errors[name])
        low, high = np.clip(value + reach * error, *possible.get(name, (0, np.inf)))
        columns = dict(zip(COLUMNS, (value, error, low, value, high, np.nan, np.nan), strict=True))
        parts.append(pd.DataFrame(columns, index=index))
    return pd.concat(parts).rename_axis("parameter")


def _results(labels: Labels, study: Study, data: Data, solved: Quantities) -> xr.DataTree:
    """Return the groups of a Bayesian fit that apply, with the estimate as the only draw."""
    solved = jax.tree.map(lambda rows: rows[None], solved)
    posterior = labels.parameters(results_of(solved))
    observed = {name: (_BY_CELL, counts) for name, counts in counts_as_read(study, data).items()}
    groups = {
        "posterior": posterior.assign_attrs(point_estimate=study.method),
        "trajectories": labels.trajectories(solved, np.arange(1)),
        "observed_data": labels.dataset(observed),
        "constant_data": labels.constants(),
    }
    return xr.DataTree.from_dict(groups)
