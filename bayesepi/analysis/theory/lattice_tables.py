"""The lattice automaton's runs as tables, among them the two that a fit reads."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesepi.dynamics.lattice.automaton import LatticeRuns

REGION = "simulated lattice"
# A step is read as a day. A fit needs dates, and these mean nothing more.
FIRST_DAY = "2000-01-01"


def case_table(runs: LatticeRuns, *, run: int = 0) -> pd.DataFrame:
    """Return one run's new infections as daily cases: ``date, region, cases``."""
    cases = runs.incidence[run]
    dates = pd.date_range(FIRST_DAY, periods=len(cases))
    return pd.DataFrame({"date": dates, "region": REGION, "cases": cases})


def population_table(runs: LatticeRuns) -> pd.DataFrame:
    """Return the number of people on the lattice at the start: ``region, population``."""
    population = sum(counts[0, 0] for counts in runs.states.values())
    return pd.DataFrame({"region": [REGION], "population": [population]})


def state_table(runs: LatticeRuns) -> pd.DataFrame:
    """Return the people in each state and the new infections, a row for each run and step."""
    infections = np.pad(runs.incidence, ((0, 0), (1, 0)))
    run, step = np.indices(infections.shape)
    columns: dict[str, ArrayLike] = {
        "run": run + 1,
        "step": step,
        **runs.states,
        "new_infections": infections,
    }
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})
