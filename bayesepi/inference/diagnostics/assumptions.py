"""Checks on what a fit assumes: the generation time, a season, and complete recent counts."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayesepi.core.verdict import LOOK_INCOMPLETE, OVERALL, Check
from bayesepi.infections.diseases import get_disease
from bayesepi.infections.generation_time import MEAN, SD
from bayesepi.infections.transmission import sudden_dates
from bayesepi.prefit.screening import looks_incomplete
from bayesepi.prefit.season import YEAR, obstacle_to_season, rates_so_far, wants_season
from bayesepi.signals.counts import CountSignal

if TYPE_CHECKING:
    from bayesepi.inference.runs.run import Run

_RATES = {"gamma", "sigma"}


def assumption_checks(run: "Run") -> Iterator[Check]:
    yield _generation_time_check(run)
    for reports in run.model.streams:
        if reports.measure.adds_up and reports.reported.any():
            yield _late_reports_check(run, reports)
    if wants_season(run.study):
        yield season_check(run)
    if dates := sudden_dates(run.study.transmission, run.data.dates):
        message = (
            f"Transmission may change within days around {', '.join(map(str, dates))}. If only "
            "testing or reporting changed then, give the day with --reporting-change."
        )
        yield Check("Sudden changes", "pass", message)


def generation_days(run: "Run") -> float:
    """Return the posterior median of the mean generation time."""
    return float(np.median(run.results["posterior"]["generation_time"]))


def _generation_time_check(run: "Run") -> Check:
    study, rests = run.study, "R0 and Rt rest on it, and growth rates do not."
    days = generation_days(run)
    if run.model.reference:
        rests += " With so many regions, it is left as its prior has it."
        if "kappa" in run.model.priors:
            rests += " The estimate of kappa is for its median, so kappa's interval is too narrow."
    if (given := study.generation) is not None:
        source = "as given"
        if study.generation_time is None and study.disease is not None:
            disease = get_disease(study.disease)
            source = f"that of {disease.name} ({disease.source})"
        if given_rates := sorted(_RATES & {*study.priors, *study.fixed}):
            rests += f" It does not follow your {' and '.join(given_rates)}."
        spread = run.summary["q50"].get(SD, run.model.fixed.get(SD, given.moments[1]))
        found = (
            f"The generation time is {source}: about {days:.1f} days, with an sd of {spread:.1f}."
        )
        if MEAN in run.model.priors and not run.model.reference:
            found += " These are as fitted, with that as the prior."
        return Check("Generation time", "pass", f"{found} {rests}")
    shape = "exponential, " * (len(study.compartments.infected) == 1)
    found = f"follows from the model's compartments: {shape}about {days:.1f} days"
    chosen = not isinstance(study.model, str) or _RATES & {*study.priors, *study.fixed}
    if chosen or not run.model.streams[0].measure.counts_flow:
        return Check("Generation time", "pass", f"The generation time {found}. {rests}")
    message = (
        f"No disease was named, so the generation time {found}. {rests} Set it with --disease or "
        "--generation-time."
    )
    return Check("Generation time", "warn", message)


def season_check(run: "Run") -> Check:
    if obstacle := obstacle_to_season(run.study, run.data):
        return Check("Season", "pass", f"Forecasts know no season, as {obstacle}.")
    message = (
        f"Forecasts follow a season, learnt from {len(rates_so_far(run.data)) / YEAR:.1f} years of "
        "counts. The estimates of Rt do not rest on it."
    )
    return Check("Season", "pass", message)


def _late_reports_check(run: "Run", reports: CountSignal) -> Check:
    name, share = reports.name, reports.share_so_far()
    if reports.truncated:
        last = np.flatnonzero(reports.reported.any(axis=(1, 2)))[-1]
        weights = np.where(reports.reported, reports.counts, 0).sum(axis=0)
        source = "As given" if reports.truncation is None else "By the earlier releases"
        message = (
            f"{source}, the newest count of {name} is about "
            f"{np.average(share[last], weights=weights + 1e-9):.0%} of what it will be. "
            "The fit allows for that."
        )
        return Check("Late reports", "pass", message, subject=name)
    if not looks_incomplete(run.model, reports, run.data.streams[name]):
        message = f"The last days of {name} are taken as complete, as there is one release only."
        return Check("Late reports", "pass", message, subject=name)
    message = (
        f"The last days of {name} are taken as complete, but they fall away as late reports would. "
        "If some are still to come, the latest Rt and the forecast are far too low. Give the "
        "earlier releases too (--as-of-column), or end the fit before the incomplete days "
        "(--end)."
    )
    obscures = (OVERALL, *run.data.regions) if reports is run.model.streams[0] else ()
    return Check("Late reports", "warn", message, "", name, obscures, LOOK_INCOMPLETE)
