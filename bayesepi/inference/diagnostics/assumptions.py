"""Checks on what a fit assumes of its data: a season, and complete recent counts."""

from collections.abc import Iterator

import numpy as np

from bayesepi.core.verdict import LOOK_INCOMPLETE, OVERALL, Check
from bayesepi.model.joint import JointModel
from bayesepi.model.protocols import Signal
from bayesepi.prefit.screening import looks_incomplete
from bayesepi.prefit.season import YEAR
from bayesepi.prefit.season_choice import obstacle_to_season, wants_season
from bayesepi.prefit.years import rates_so_far

# A smaller revision of the newest count is within a day's usual noise.
_TOLERATED_REVISION = 0.1


def assumption_checks(model: JointModel) -> Iterator[Check]:
    for signal in model.signals:
        counted = signal.measure.adds_up and signal.counts_people
        if (counted or signal.truncated) and signal.reported.any():
            yield _late_reports_check(model, signal)
    if wants_season(model):
        yield season_check(model)


def season_check(model: JointModel) -> Check:
    if obstacle := obstacle_to_season(model):
        return Check("Season", "pass", f"Forecasts know no season, as {obstacle}.")
    years = len(rates_so_far(model.context.data)) / YEAR
    message = (
        f"Forecasts follow a season, learnt from {years:.1f} years of reports. The estimates of Rt "
        "do not rest on it."
    )
    return Check("Season", "pass", message)


def _late_reports_check(model: JointModel, signal: Signal) -> Check:
    name, share = signal.name, signal.share_so_far()
    if signal.truncated:
        last = np.flatnonzero(signal.reported.any(axis=(1, 2)))[-1]
        weights = np.where(signal.reported, signal.observed, 0).sum(axis=0)
        source = "By the earlier releases" if signal.estimates_truncation else "As given"
        message = (
            f"{source}, the newest count of {name} is about "
            f"{np.average(share[last], weights=weights + 1e-9):.0%} of what it will be. "
            "The fit allows for that."
        )
        return Check("Late reports", "pass", message, subject=name)
    obscures = (OVERALL, *model.context.data.regions) if signal is model.main else ()
    releases = None if signal.takes_counts else model.context.data.streams[name].releases
    growth = releases.typical_growth() if releases else None
    if growth is not None and growth[0] > _TOLERATED_REVISION:
        message = (
            f"The signal of {name} takes its last days as complete, but later releases have "
            f"typically raised the newest count by {growth[0]:.0%}. So the latest Rt and the "
            "forecast are too low. Allow for that with signals.Counts, or end the fit before the "
            "incomplete days (--end)."
        )
        return Check("Late reports", "warn", message, "", name, obscures, LOOK_INCOMPLETE)
    if not looks_incomplete(model, signal):
        why = "there is one release only" if signal.takes_counts else "its signal takes them so"
        message = f"The last days of {name} are taken as complete, as {why}."
        return Check("Late reports", "pass", message, subject=name)
    message = (
        f"The last days of {name} are taken as complete, but they fall away as late reports would. "
        "If some are still to come, the latest Rt and the forecast are far too low. Give the "
        "earlier releases too (--as-of-column), or end the fit before the incomplete days "
        "(--end)."
    )
    return Check("Late reports", "warn", message, "", name, obscures, LOOK_INCOMPLETE)
