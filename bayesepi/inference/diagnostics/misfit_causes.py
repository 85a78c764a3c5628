"""What in the user's input most likely made a fit miss its counts."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayesepi.core.errors import listing
from bayesepi.core.types import WEEK
from bayesepi.data.data import Data
from bayesepi.data.quality.flags import find_flags
from bayesepi.dynamics.compartmental.compartments import TIME
from bayesepi.inference.diagnostics.residuals import Residuals
from bayesepi.model.protocols import Signal
from bayesepi.sampling.methods import gives_draws

if TYPE_CHECKING:  # `Run` imports from this package, so avoid a cycle.
    from bayesepi.inference.runs.run import Run
_MOST_CAUSES = 2
_EXHAUSTED, _SHORT_OF_COUNTS = 0.9, 1.2
_BATCHED_SHARE = 0.1
_WEEKDAY_SHARE, _WEEKDAY_DAYS = 0.4, 21


def likeliest_cause(run: "Run", residuals: Residuals, *, in_runs: bool) -> str:
    """Return up to two likely causes with remedies. `in_runs` says the curve itself is wrong."""
    if not run.model.signal(residuals.name).measure.is_count and not in_runs:
        return "Look for outliers in its figure, and check its unit and its options of reading."
    return " ".join(itertools.islice(_causes(run, residuals, in_runs), _MOST_CAUSES)) or (
        "Check --kind and the population. Give a sudden change as a change point, or fit a shorter "
        "period."
        if in_runs
        else "Look at the counts with `bayesepi check`, or add them up to weeks."
    )


def in_region(data: Data, region: int) -> str:
    """Return " in <name>" for a message, or "" if there is only one region."""
    return f" in {data.names[region]}" if len(data.regions) > 1 else ""


def _causes(run: "Run", residuals: Residuals, in_runs: bool) -> Iterator[str]:
    study, name = run.study, residuals.name
    signal, infections = run.model.signal(name), run.model.infections
    sampled = gives_draws(study.method)
    counted = signal.counts_people and signal.members is None
    if counted and (region := _exhausted_region(run, residuals, signal)) is not None:
        yield (
            f"Susceptibles are depleted in the model{in_region(run.data, region)}, so the "
            f"population of {run.data.population[:, region].sum():,.0f} may be too small. Check it "
            "and the ascertainment, and that the counts are not cumulative or rolling sums."
        )
    varies = any(TIME in flow.expression.names for flow in infections.compartments.infections)
    if in_runs and varies:
        yield "The way in which the force of infection depends on t may not suit these counts."
    elif in_runs and not infections.drifts and infections.turns:
        yield (
            "Transmission may also have changed on other dates than those given: add them, or use "
            "--transmission weekly."
        )
    elif in_runs and not infections.drifts:
        how = "--transmission weekly" if sampled else "--method approximate"
        yield f"Constant transmission cannot follow a change in the trend: use {how}."
    if "weekday" in signal.leaves_out and _has_weekday_pattern(residuals):
        yield "The counts have day-of-week effects, which the fit leaves out: use --weekday shared."
    if "outliers" in signal.leaves_out and (batch := _largest_batch(run, name)):
        yield (
            f"Batch reports or outliers hold many of the counts, such as {batch}: use "
            "--likelihood robust, or leave the days before a batch blank and use --absent later."
        )
    if sampled and "overdispersion" in signal.leaves_out:
        yield (
            "The Poisson likelihood allows no overdispersion: use --likelihood negative-binomial."
        )
    numbers = [n for n, given in (infections.initial or {}).items() if not isinstance(given, str)]
    if in_runs and (held := sorted({*study.fixed, *numbers})):
        yield f"The values given for {listing(held)} may not suit these counts."


def _exhausted_region(run: "Run", residuals: Residuals, signal: Signal) -> int | None:
    """Return the region whose counts need more people than are left to infect, if any.

    An outbreak may truly reach nearly everyone, so the fit must also fall short of the counts.
    """
    people = run.data.population.sum(axis=0)
    infections = run.results["trajectories"].dataset["infections"]
    fitted = infections.sum(set(infections.dims) - {"chain", "draw", "region"})
    needed = fitted.median(("chain", "draw")).to_numpy()
    seen, expected = (np.nansum(a, axis=(0, 1)) for a in (residuals.observed, residuals.expected))
    needed = needed * (seen > _SHORT_OF_COUNTS * expected)
    if run.data.streams[residuals.name].measure.adds_up:
        share = np.max(run.model.fixed.get(signal.share_name, 1.0))
        needed = np.maximum(needed, seen / share)
    region = int((needed / people).argmax())
    return region if needed[region] > _EXHAUSTED * people[region] else None


def _has_weekday_pattern(residuals: Residuals) -> bool:
    """Return whether the day of the week explains much of the residuals' variance."""
    daily = residuals.reported & (residuals.spans == 1)
    days = np.flatnonzero(daily.any(axis=(1, 2)))
    if len(days) < _WEEKDAY_DAYS:
        return False
    seen, fitted = (
        np.where(daily, array, 0).sum(axis=(1, 2))[days]
        for array in (residuals.observed, residuals.expected)
    )
    relative, weekdays = (seen - fitted) / (seen + fitted + 1), days % WEEK
    means = np.bincount(weekdays, relative) / np.maximum(np.bincount(weekdays), 1)
    unexplained = np.square(relative - means[weekdays]).sum() / (len(days) - WEEK)
    return bool(unexplained < (1 - _WEEKDAY_SHARE) * relative.var(ddof=1))


def _largest_batch(run: "Run", name: str) -> str | None:
    data = run.data
    flags = [flag for flag in find_flags(data, name) if flag.problem in ("batch", "outlier")]
    if sum(f.size for f in flags) <= _BATCHED_SHARE * np.nansum(data.streams[name].values.clip(0)):
        return None
    top = max(flags, key=lambda flag: flag.size)
    return f"{top.size:,.0f}{in_region(data, top.region)} on {data.dates[top.day]:%Y-%m-%d}"
