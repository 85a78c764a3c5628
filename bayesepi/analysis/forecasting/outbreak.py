"""The outlook for a small outbreak: where it spreads, whether it ends, and where it came from."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.projection import (
    DAMPING,
    OriginState,
    Paths,
    Projection,
    check_options,
    outcome,
    solved_draws,
)
from bayesepi.analysis.posterior.by_region import labelled, tidy, with_total
from bayesepi.analysis.posterior.introductions import introduction_sources
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Values
from bayesepi.core.verdict import OVERALL
from bayesepi.data.data import Data
from bayesepi.inference.runs.run import Run
from bayesepi.model.joint import JointModel

_MOST_WEEKS = 52
# A chain that has shown no case for so many mean generation times is taken to have ended. It takes
# more of them where cases go unreported.
_QUIET_GENERATIONS, _MOST_QUIET_GENERATIONS = 4, 12
_MOST_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class OutbreakOutlook(Displayed):
    """The chances of new cases and of an end, and the likely sources of each introduction."""

    data: Data
    """The data that were fitted."""
    chances: pd.DataFrame
    """A row for each region and each week's last day, from the last day of the data on.

    `cases` have been reported so far. `p_case` is the chance of a new one by that date, and so of
    a first one where there were none. `p_ended` is the chance of none after that date, provided
    that no more infection comes from outside. The total is first, as the region "overall".
    """
    sources: pd.DataFrame
    """A row for each introduction and each `source` that has a `probability` of 1% or more.

    An introduction is the `first` case in a region, or one after four generation times without
    any. Its source is a region, "outside", or "unreported" for earlier cases in the same region.
    """
    warnings: tuple[str, ...] = ()

    def _parts(self) -> Parts:
        overall = self.chances[self.chances["region"] == OVERALL]
        now, end = overall.iloc[0], overall.iloc[-1]
        simulated = " on simulated data" * self.data.simulated
        lines = [
            f"Outbreak{simulated}, as of {now['date']:%Y-%m-%d}.",
            "If no more infection comes from outside, the chance that the last case",
            f"  has been reported is {chance_text(now['p_ended'])},",
            f"  will have been by {end['date']:%Y-%m-%d} is {chance_text(end['p_ended'])}.",
        ]
        last = self.chances[self.chances["date"] == end["date"]].iloc[1:]
        if len(free := last[last["cases"] == 0].nlargest(_MOST_SHOWN, "p_case")):
            lines.append(f"The highest chances of a first case by {end['date']:%Y-%m-%d}:")
            lines += [f"  {row.name}: {chance_text(row.p_case)}" for row in free.itertuples()]
        if len(latest := self.sources.drop_duplicates(["region", "date"]).tail(_MOST_SHOWN)):
            lines.append("The likeliest sources of the latest introductions:")
            lines += [
                f"  {row.name}, {row.date:%Y-%m-%d}: {row.source_name} "
                f"({chance_text(row.probability)})"
                for row in latest.itertuples()
            ]
        return [*lines, *(f"Warning: {warning}" for warning in self.warnings)]


def chance_text(chance: Any) -> str:
    """Format a probability, never as 0% or 100%, since draws cannot show certainty."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def outbreak_outlook(
    run: Run,
    *,
    weeks: int = 4,
    damping: float = DAMPING,
    draws: int | None = None,
    seed: int | None = None,
) -> OutbreakOutlook:
    """Simulate the outbreak on from the fit, with and without infection from outside."""
    check_options(run.study.method, draws=draws, damping=damping, seed=seed)
    if not run.model.infections.stochastic:
        raise InputError(
            "A deterministic epidemic never ends, and is in every region at once. For these "
            "chances, fit with --dynamics stochastic."
        )
    if not isinstance(weeks, int | np.integer) or not 1 <= weeks <= _MOST_WEEKS:
        raise InputError(f"The number of weeks is {weeks}. Give a whole one, 1 to {_MOST_WEEKS}.")
    data, generation = run.data, _typical(run, "generation_time")
    signal, lag = run.model.sizing, run.model.infections.lag
    generations = min(
        _QUIET_GENERATIONS / _typical(run, signal.share_name), _MOST_QUIET_GENERATIONS
    )
    # Whole weeks, so that counts which are reported by the week are whole too.
    horizon = WEEK * (weeks + math.ceil((generations * generation + lag) / WEEK))
    projection = Projection.of(run, horizon=horizon, first=len(data.dates), draws=draws, seed=seed)
    future = projection.continued(_with_outside, 1.0, damping=damping)
    opened, closed = (projection.follow(_with_outside, future, on)[0] for on in (1.0, 0.0))
    solved, warnings = solved_draws(run, projection, opened, closed)

    def so_far(paths: Paths) -> Any:
        counts = paths.drawn[signal.name].counts[solved].sum(axis=2)
        return np.pad(counts, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)

    ends = WEEK * np.arange(weeks + 1)
    dates = data.dates[-1] + pd.to_timedelta(ends, "D")
    new, remaining = so_far(opened)[:, ends], so_far(closed)[:, -1:] - so_far(closed)[:, ends]
    chances = tidy(
        {
            "p_case": (labelled(new, dates, data) > 0).mean("draw"),
            "p_ended": (labelled(remaining, dates, data) == 0).mean("draw"),
        }
    )
    cases = with_total(signal.observed.sum(axis=(0, 1)))
    chances.insert(2, "cases", np.repeat(cases, len(dates)).astype(int))
    if signal.share_name not in run.study.fixed and _typical(run, signal.share_name) == 1:
        warnings.append(
            "Every infection was taken to be reported. If many are missed, the outbreak is less "
            "likely to have ended: fix the ascertainment, or give it a prior."
        )
    sources = introduction_sources(run, math.ceil(_QUIET_GENERATIONS * generation))
    return OutbreakOutlook(data, chances, sources, tuple(warnings))


def _typical(run: Run, name: str) -> float:
    fixed = run.model.fixed
    return float(np.median(fixed[name] if name in fixed else run.results["posterior"][name]))


def _with_outside(model: JointModel, draw: Values, outside: Any) -> tuple[Paths, OriginState]:
    """Simulate one draw, scaling infection from outside by `outside` after the fitted days."""
    values = model.complete(draw)
    inputs = model.inputs(values)
    factor = jnp.where(np.arange(model.days) < model.fitted_days, 1.0, outside)[:, None, None]
    changed = inputs._replace(
        daily=inputs.daily | {"importation": factor * inputs.parameters["importation"]},
        imported={name: factor * people for name, people in inputs.imported.items()},
    )
    return outcome(model, values, model.run(changed))
