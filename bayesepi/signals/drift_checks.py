"""What a fit says of a change in ascertainment, and of signals that part ways."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesepi.core import wording
from bayesepi.core.types import WEEK, Floats
from bayesepi.core.verdict import Check
from bayesepi.data.cadence import latest_report

if TYPE_CHECKING:
    from bayesepi.model.joint import JointModel

_INTERVAL = (0.5, 0.025, 0.975)
_RECENT_DAYS, _LEAST_MONTHLY_DAYS = 28, 90
# A change is told from this factor on. Within the recent days, the larger one is a conflict.
_NOTABLE, _CONFLICT = np.log(1.1), np.log(1.3)


def drift_checks(model: "JointModel", name: str, logs: Floats, *, steady: bool) -> Iterator[Check]:
    """Yield the findings on a stream's log ascertainment, given as (draw, day, region or 1)."""
    data = model.context.data
    if len(data.streams) == 1:
        message = (
            f"The ascertainment of {name} may drift, and no other signal tells that from a change "
            "in transmission. Rt then rests on the two priors. Add a signal, or drop the drift."
        )
        yield Check("Ascertainment", "warn", message, subject=name)
        return
    if steady:
        message = (
            f"Of the signals, the steadiest is taken to be {name}. Where they part ways, "
            "the change is put down to the others."
        )
        yield Check("Ascertainment", "pass", message, subject=name)
        return
    stream = data.streams[name]
    reported = np.flatnonzero(np.isfinite(stream.daily_rates()).any(axis=(1, 2)))
    days = slice(reported[0], latest_report(stream) + 1)
    people = data.population.sum(axis=0)
    paths = logs[:, days] @ (people / people.sum() if logs.shape[-1] > 1 else np.ones(1))
    yield Check("Ascertainment", "pass", _change(name, paths, data.dates[days]), subject=name)
    recent = paths[:, -1] - paths[:, max(paths.shape[1] - _RECENT_DAYS, 0)]
    if _is_clear(recent, _CONFLICT):
        others = [signal for signal in model.signals if signal.name != name]
        way = "fallen" if np.median(recent) < 0 else "risen"
        message = (
            f"The signals conflict: over four weeks, the level of {name} has {way} by "
            f"{abs(np.expm1(np.median(recent))):.0%} against "
            f"{wording.joined([signal.name for signal in others])}. That is put down to testing or "
            "reporting, and not to transmission."
        )
        if not any(signal.mean_delay for signal in model.signals):
            message += " If one merely lags the other, give its delay."
        yield Check("Conflict", "warn", message, subject=name)


def _change(name: str, paths: Floats, dates: pd.DatetimeIndex) -> str:
    """Return a sentence on the last week, against the earlier period that differs most surely."""
    if len(dates) >= _LEAST_MONTHLY_DAYS:
        periods = dates.strftime("in %B %Y")
    else:
        ends = dates[-1] - pd.to_timedelta((dates[-1] - dates).days // WEEK * WEEK, unit="D")
        periods = pd.Index([f"in the week to {wording.day(end)}" for end in ends])
    earlier = pd.DataFrame(paths.T).groupby(periods, sort=False).mean()
    earlier = earlier.iloc[: max(len(earlier) - 1, 1)]  # The last period is the present.
    changes = paths[:, -WEEK:].mean(axis=1) - earlier
    sureness = changes.mean(axis=1).abs() - 2 * changes.std(axis=1)
    when = sureness.idxmax()
    if not _is_clear(change := changes.loc[when].to_numpy(), _NOTABLE):
        return f"There is no clear change in how much of the epidemic shows in {name}."
    middle, low, high = np.exp(np.quantile(change, _INTERVAL))
    write = wording.percent if middle < 1 else wording.number
    size = f"{write(middle)} {'of' if middle < 1 else 'times'}"
    catch = "catch {} what they" if name.endswith("s") else "catches {} what it"
    return (
        f"The {name} now {catch.format(size)} did {when}, for as many infections (95% credible "
        "interval "
        f"{wording.between(low, high, write)})."
    )


def _is_clear(change: Floats, least: float) -> bool:
    middle, low, high = np.quantile(change, _INTERVAL)
    return bool(abs(middle) > least and low * high > 0)
