"""The further analyses that ``bayesepi analyse`` can be asked for."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from cyclopts import Parameter

import bayesepi as be
from bayesepi.cli.options.common import Flag, Several
from bayesepi.cli.options.model import Setup, number
from bayesepi.core.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd

_BRANCH_POINTS, _SWEPT_RUNS, _MOST_VALUES = 121, 7, 10_000
_MOST_DAYS = 100_000


class Section(NamedTuple):
    name: str
    title: str
    table: "pd.DataFrame"
    drawn: object = None
    """The result to plot, if the section has a figure."""
    printed: bool = True


@Parameter(name="*", group="Further analyses")
@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    sensitivity: Flag = False
    """Local sensitivity analysis: lower and raise each parameter in turn, and give elasticities."""
    sobol: Flag = False
    """Global sensitivity analysis: vary all parameters together, and give Sobol indices."""
    bifurcation: str | None = None
    """Follow the equilibria along a parameter: NAME, or NAME=LOW:HIGH[:COUNT]."""
    sweep: str | None = None
    """Run the model at several values of a parameter: NAME, or NAME=LOW:HIGH[:COUNT]."""
    observe: Several = ()
    """Identifiability: which parameters these series would pin down. Each is incidence, a flow such
    as "I->R", or a compartment."""
    days: int = 200
    """The length of each run, and of the observations."""
    vary: Several = ()
    """The parameters to vary or to identify; all by default."""
    change: float = 0.1
    """The share by which --sensitivity and --sobol move a parameter each way."""
    every: int = 1
    """Days between the counts of --observe."""
    noise: float = 0.2
    """The coefficient of variation of those counts when they are large."""
    reported: float = 1.0
    """A guess at the ascertainment: the share that those counts catch. Below 1, it is unknown
    too."""

    def sections(self, setup: Setup) -> Iterator[Section]:
        from bayesepi.analysis.theory.sensitivity import one_at_a_time

        if not 1 <= self.days <= _MOST_DAYS:
            raise InputError(f"--days is {self.days}. Give a number from 1 to {_MOST_DAYS:,}.")
        problem = (setup.model, setup.parameters, setup.initial)
        options: dict[str, Any] = {"days": self.days, "network": setup.network}
        options |= {"vary": self.vary or None, "solver": setup.solver.refined()}
        span = f"±{self.change * 100:g}% over {self.days} days"
        if self.bifurcation:
            yield _bifurcation(setup, self.bifurcation)
        if self.sweep:
            yield _sweep(setup, self.sweep, self.days)
        if self.sensitivity:
            result = one_at_a_time(*problem, change=self.change, **options)
            title = f"The largest change in any compartment, with one parameter {span}"
            yield Section("sensitivity", title, result.ranking, result)
            title = "Elasticities: the percent change for one percent of each parameter"
            yield Section("elasticities", title, be.elasticities(*problem, **options))
        if self.sobol:
            table = be.sobol_indices(*problem, change=self.change, **options)
            title = f"Sobol indices, with all parameters {span}"
            yield Section("sobol", title, table, table)
        if self.observe:
            options |= {"every": self.every, "noise": self.noise, "reported": self.reported}
            table = be.identifiability(*problem, observe=self.observe, **options)
            title = f"What {self.days} days of {', '.join(self.observe)} would identify"
            yield Section("identifiability", title, table)


def _bifurcation(setup: Setup, text: str) -> Section:
    name, values = _values(setup, "--bifurcation", text, (0.02, 2.0), _BRANCH_POINTS)
    table = be.bifurcation(
        setup.model, setup.parameters, setup.population, vary=name, values=values
    )
    return Section("bifurcation", f"Equilibria along {name}", table, table, printed=False)


def _sweep(setup: Setup, text: str, days: int) -> Section:
    import pandas as pd

    from bayesepi.analysis.theory.sensitivity import solved

    name, values = _values(setup, "--sweep", text, (0.5, 1.5), _SWEPT_RUNS)
    problem = (setup.model, setup.parameters, setup.initial)
    runs = be.sweep(*problem, values={name: values}, days=days, solver=setup.solver.refined())
    index = pd.MultiIndex.from_product([values, range(days + 1)], names=["value", "day"])
    states = {column: solved(runs.states[column]) for column in setup.model.compartments}
    table = pd.DataFrame({column: x.ravel() for column, x in states.items()}, index).reset_index()
    return Section("sweep", f"Runs along {name}", table, runs, printed=False)


def _values(
    setup: Setup, option: str, text: str, factors: tuple[float, float], count: float
) -> tuple[str, list[float]]:
    """The parameter and the values that `text` names; by default, `factors` of its own value."""
    import numpy as np

    from bayesepi.dynamics.compartmental.rates import complete_parameters

    if setup.regions:
        raise InputError(f"{option} is for one population. Leave out the files of regions.")
    name, _, span = (part.strip() for part in text.partition("="))
    if name not in setup.model.parameters:
        raise unknown(f"parameter for {option},", name, setup.model.parameters)
    own = float(complete_parameters(setup.model, setup.parameters, setup.population)[name])
    ends = [number(x, option) for x in span.split(":")] if span else [own * x for x in factors]
    if len(ends) == 3:
        count = ends.pop()
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] or not 2 <= count <= _MOST_VALUES:
        raise InputError(
            f"{option} {text} gives no range. Write {name}=LOW:HIGH, rising from 0 or more, or "
            f"{name}=LOW:HIGH:COUNT with 2 to {_MOST_VALUES:,} values."
        )
    return name, np.linspace(ends[0], ends[1], int(count)).tolist()
