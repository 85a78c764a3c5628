"""Stochastic runs as tables, among them the two from which a fit reads a lattice's epidemic."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesepi.dynamics.lattice.automaton import LatticeRuns
from bayesepi.dynamics.solving.simulation import Trajectory

REGION = "simulated lattice"
# A step is read as a day. A fit needs dates, and these mean nothing more.
FIRST_DAY = "2000-01-01"


def case_table(runs: LatticeRuns) -> pd.DataFrame:
    """Return the first run's new infections as daily cases: ``date, region, cases``."""
    cases = runs.incidence[0]
    dates = pd.date_range(FIRST_DAY, periods=len(cases))
    return pd.DataFrame({"date": dates, "region": REGION, "cases": cases})


def population_table(runs: LatticeRuns) -> pd.DataFrame:
    """Return the number of people on the lattice at the start: ``region, population``."""
    population = sum(counts[0, 0] for counts in runs.states.values())
    return pd.DataFrame({"region": [REGION], "population": [population]})


def state_table(runs: LatticeRuns | Trajectory, states: Iterable[str], time: str) -> pd.DataFrame:
    """Return the people in these `states` and the new infections, summed over any regions.

    There is a row for each run and time step, and `time` names the column of the steps.
    """
    new = np.insert(np.asarray(runs.incidence), 0, 0, axis=1)
    count, steps = new.shape[:2]
    columns = {name: runs.states[name] for name in states} | {"new_infections": new}
    totals = {
        name: np.reshape(people, (count * steps, -1)).sum(axis=1).astype(np.int64)
        for name, people in columns.items()
    }
    index = pd.MultiIndex.from_product([range(1, count + 1), range(steps)], names=["run", time])
    return pd.DataFrame(totals, index).reset_index()
