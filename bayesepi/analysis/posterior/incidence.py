"""The fitted 7-day incidence per 100,000 people, overall and by region."""

from typing import NamedTuple

import numpy as np

from bayesepi.analysis.posterior.by_region import with_total
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.quality.screening import reporting_changes
from bayesepi.inference.runs.run import Run

_PEOPLE = 100_000


class Incidence(NamedTuple):
    what: str
    """What is counted: the main stream's name if it equals the infections, or else "infections"."""
    values: Floats
    """The median and the ends of its 95% credible interval, with shape (3, place, day)."""


def weekly_incidence(run: Run) -> Incidence:
    """Return the fitted infections of the last 7 days per 100,000 people, on each day.

    Being fitted, it allows for late and missing reports. The first place is the total.
    """
    infections = run.results["trajectories"].dataset["infections"]
    by_region = infections.sum("age") if "age" in infections.dims else infections
    daily = with_total(by_region.to_numpy().reshape(-1, *by_region.shape[2:]))
    so_far = np.cumsum(daily, axis=1, dtype=float)
    so_far[:, WEEK:] -= so_far[:, :-WEEK].copy()
    days = np.minimum(np.arange(len(run.data.dates)) + 1, WEEK)[:, None]
    weekly = so_far * (WEEK / days) * (_PEOPLE / with_total(run.data.population.sum(axis=0)))
    values = np.quantile(weekly, (0.5, 0.025, 0.975), axis=0).swapaxes(1, 2)

    main, fixed = run.model.main, run.model.fixed
    changed = any(reporting_changes(run.data, run.data.main_stream))
    as_counted = main.counts_all_infections(fixed) and not (changed or main.mean_delay)
    if any(check.code == "level" for check in run.verdict.checks):
        return Incidence("infections (on an arbitrary scale)", values)
    return Incidence(main.name if as_counted and not main.drift_process else "infections", values)
