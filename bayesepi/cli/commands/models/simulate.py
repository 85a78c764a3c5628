"""``bayesepi simulate``: solve a model for given values."""

import sys
from dataclasses import replace
from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.common import given
from bayesepi.cli.options.forcing import Changes
from bayesepi.cli.options.model import ModelOptions
from bayesepi.cli.options.stochastic import StochasticOptions
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import InputError

_MOST_ROWS = 5_000_000
_MOST_STEPS_A_DAY = 4096
_NOTABLE_ERROR = 1e-2


def command(
    *,
    model: ModelOptions | None = None,
    days: int = 180,
    changes: Changes | None = None,
    stochastic_runs: StochasticOptions | None = None,
    solver: str | None = None,
    steps_per_day: int | None = None,
    order: int | None = None,
    out: Path = Path("simulation"),
) -> Status:
    """Solve a compartmental model for given values, and write a table and a plot.

    Parameters
    ----------
    days
        How many days to run.
    solver
        rk4 (the default), euler, taylor, tsit5, dopri5, dopri8, or kvaerno5 for stiff models.
    steps_per_day
        For rk4, euler and taylor. By default rk4 takes as many as it needs, and the others one.
    order
        The order of taylor; 4 by default.
    out
        The folder for simulation.csv and simulation.png.
    """
    from bayesepi.cli.options.model_setup import set_up
    from bayesepi.core.tables import write_csv
    from bayesepi.report.figures.style import save_figure

    setup = set_up(model or ModelOptions())
    most_days = _MOST_ROWS // max(len(setup.regions), 50)
    if not 1 <= days <= most_days:
        raise InputError(f"--days is {days}. Give 1 to {most_days}.")
    daily, start = (changes or Changes()).resolve(setup, days)
    method = replace(setup.solver, **given(name=solver, steps_per_day=steps_per_day, order=order))
    if method.steps_per_day > _MOST_STEPS_A_DAY:
        raise InputError(f"--steps-per-day is {steps_per_day}. Give at most {_MOST_STEPS_A_DAY}.")

    solution = be.solve(
        setup.model,
        setup.parameters,
        setup.initial,
        days=days,
        start=start,
        network=replace(setup.network, regions=setup.regions or None),
        daily=daily,
        solver=method,
        refine=method.name == "rk4" and steps_per_day is None,
    )
    method, error = solution.solver, solution.error
    write_csv(solution.table, out / "simulation.csv")
    save_figure(be.plot(solution), out / "simulation.png")
    if not error < float("inf"):
        print(
            f"The solver {method.name} failed, and {out} holds no usable result. Raise "
            "--steps-per-day, try --solver kvaerno5, or check that every rate stays finite.",
            file=sys.stderr,
        )
        return Status.DIAGNOSTICS_FAILED
    print(solution)
    if error > _NOTABLE_ERROR:
        print("That error will show. Raise --steps-per-day to lessen it.", file=sys.stderr)
    print(f"Wrote {out / 'simulation.csv'} and {out / 'simulation.png'}.")
    if stochastic_runs is not None:
        stochastic_runs.add_runs(setup, solution.trajectory, daily, method.steps_per_day, out)
    return Status.DONE
