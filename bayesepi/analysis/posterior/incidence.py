"""The fitted 7-day incidence per 100,000 people, overall and by region."""

from typing import NamedTuple

import numpy as np

from bayesepi.analysis.posterior.by_region import with_total
from bayesepi.core.types import WEEK, Floats
from bayesepi.inference.runs.run import Run
from bayesepi.signals.counts import stream_options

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

    name, options = next(iter(stream_options(run.study, run.data).items()))
    main = run.model.streams[0]
    as_counted = counts_all_infections(run) and main.changes is None and not options.delay
    return Incidence(name if as_counted else "infections", values)


def counts_all_infections(run: Run) -> bool:
    """Return whether the model takes the main stream for every infection, with none unreported."""
    options = next(iter(stream_options(run.study, run.data).values()))
    complete = np.all(run.model.fixed.get("ascertainment", 0) == 1)
    return bool(complete and run.data.main_stream.measure.counts_flow and not options.of)
