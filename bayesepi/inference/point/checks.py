"""The checks on a point estimate. Each says what it found, what follows, and what to change."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.errors import listing
from bayesepi.core.types import Floats
from bayesepi.core.verdict import Check
from bayesepi.inference.point.plan import INITIAL, names_of, noise_names, weekday_names
from bayesepi.inference.point.problem import Problem
from bayesepi.inference.point.search import Found
from bayesepi.presets.study.schema import Study

_AT_BOUND = 1e-4
_MOST_CORRELATION, _NEGLIGIBLE_ERROR = 0.3, 1e-3


def plan_check(asked: Study, problem: Problem) -> Check:
    """Report what was estimated, what was held, and which priors or fixed values go unused."""
    searched, noise = names_of(problem.searched), noise_names(problem.model)
    parts = [f"Estimated: {listing(searched)}, with transmission constant over time."]
    if problem.rounds:
        parts.append(f"{INITIAL} is matched to the first reports.")
    held = [
        f"{name} = {np.mean(value):.4g}"
        for name, value in problem.held.items()
        if name not in (*searched, *noise, INITIAL)
    ]
    if held:
        parts.append(f"Held: {listing(held)}. The standard errors take these as known.")
    used = {*problem.held, *problem.model.fixed} - {*noise}
    if unused := sorted({*asked.priors, *asked.fixed} - used):
        parts.append(f"A point estimate has no use for {listing(unused)}.")
    return Check("Estimated", "pass", " ".join(parts))


def search_checks(found: Found, problem: Problem, summary: pd.DataFrame) -> Iterator[Check]:
    if found.converged:
        yield Check("Search", "pass", f"The search found a minimum: {found.account}.")
    else:
        yield Check(
            "Search",
            "warn" if found.confounded else "fail",
            "The search stopped before it reached a minimum. Fix a parameter that the data cannot "
            "identify, or narrow its range with a Uniform prior.",
        )
    groups = [list(dict.fromkeys(problem.owners[list(group)])) for group in found.confounded]
    yield from _identification_checks(groups, problem, summary)
    yield from _bound_checks(found.place, problem)


def residual_check(problem: Problem, standardised: Floats, error: float) -> Check:
    """Check the main stream's standardised residuals for lag-1 autocorrelation."""
    cells, reports = problem.cells[0], problem.model.main
    series = cells % problem.opening_counts.size
    order = np.argsort(series, kind="stable")
    misses, follows = standardised[order], np.diff(series[order]) == 0
    pairs = misses[:-1][follows], misses[1:][follows]
    correlation = pairs[0] @ pairs[1] / max(misses @ misses, np.finfo(float).tiny)
    found = f"The root mean square error of {reports.name} is {error:.4g}"
    check = partial(Check, "Fit", code="residuals", subject=reports.name)
    if error < _NEGLIGIBLE_ERROR * problem.observed[: len(cells)].mean():
        return check("pass", f"{found}, which is next to nothing.")
    if not correlation > max(_MOST_CORRELATION, 2 / np.sqrt(len(cells))):
        return check("pass", f"{found}, and the residuals show no runs.")
    return check(
        "warn",
        f"{found}, and successive residuals have a correlation of {correlation:.2f}: the curves "
        "miss the shape of the counts, so the standard errors are too small. Try another model or "
        "change_points, or fit weekly transmission with --method approximate.",
    )


def roles(problem: Problem, values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a row for each parameter: how it got its value, and any range that was searched."""
    model = problem.model
    rows = {
        name: {"role": "the model's default"} for name in model.infections.compartments.parameters
    }
    rows |= {name: {"role": "given by day"} for name in model.infections.history.daily}
    rows |= {name: {"role": "derived"} for name in values}
    rows |= {name: {"role": "fixed"} for name in model.fixed}
    rows |= {name: {"role": "held"} for name in problem.held}
    if problem.rounds:
        rows[INITIAL] = {"role": "matched to the first reports"}
    ranges: dict[str, dict[str, Any]] = {}
    for name in names_of(problem.searched):
        low, high = problem.low[problem.owners == name], problem.high[problem.owners == name]
        ranges[name] = {"role": "estimated", "low": float(low.min()), "high": float(high.max())}
    others = {name: row for name, row in rows.items() if name not in (*ranges, *noise_names(model))}
    return [{"parameter": name, **row} for name, row in {**ranges, **others}.items()]


def _identification_checks(
    groups: list[list[str]], problem: Problem, summary: pd.DataFrame
) -> Iterator[Check]:
    together = [group for group in groups if len(group) > 1]
    for group in together:
        yield Check(
            "Identification",
            "warn",
            f"The data cannot tell {listing(group[:-1])} and {group[-1]} apart: other combinations "
            "fit as well. Give one of them a value under `fixed`.",
        )
    vague = list(dict.fromkeys(group[0] for group in groups if len(group) == 1))
    for side, name in enumerate(problem.owners):
        if name in summary.index and not any(name in group for group in groups):
            estimate, error = summary.loc[name, ["mean", "sd"]]
            low, high = problem.low[side], problem.high[side]
            # Its interval spans the whole range, or reaches zero where the range does not.
            if 4 * error > high - low or (low > 0 and 2 * error > estimate):
                vague.append(name)
    if vague:
        message = f"The data say little about {listing(vague)}. Give a value under `fixed`."
        yield Check("Identification", "warn", message)
    elif not together:
        yield Check("Identification", "pass", "The data identify every estimated parameter.")


def _bound_checks(place: Floats, problem: Problem) -> Iterator[Check]:
    # A region may well begin without cases, and a weekday have no reports.
    may_vanish = np.isin(problem.owners, [INITIAL, *weekday_names(problem.model)])
    at_low = (place < _AT_BOUND) & ~may_vanish
    sides = np.flatnonzero(at_low | (place > 1 - _AT_BOUND))
    stopped = dict(zip(problem.owners[sides], sides, strict=True))
    for name, side in stopped.items():
        end, bound = ("lower", problem.low[side]) if at_low[side] else ("upper", problem.high[side])
        wider = "" if bound == 0 else ", or a wider range with a Uniform prior"
        yield Check(
            "Bounds",
            "warn",
            f"{name} sits on its {end} bound, {bound:.4g}, so its standard error and limits are "
            f"only a guide. Give it a value under `fixed`{wider}.",
            subject=str(name),
        )
    if not stopped:
        yield Check("Bounds", "pass", "No estimate sits on a bound.")
