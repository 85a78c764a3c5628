"""The day on which each of a hub's horizons ends."""

import pandas as pd

from bayesepi.analysis.forecasting.hub.targets import HORIZON, STEPS, Request
from bayesepi.analysis.forecasting.hub.tasks import Hub, Round, Task
from bayesepi.core.errors import InputError
from bayesepi.data.cadence import cadence, latest_report
from bayesepi.data.data import Data

_SATURDAY, _WEEK = 5, 7


def end_column(task: Task, round: Round) -> str | None:
    """Return the name of the task id that holds the target end date, if there is one."""
    return next((name for name in task.dated() if name != round.date_column), None)


def horizon_ends(
    hub: Hub, round: Round, request: Request, data: Data, stream: str
) -> dict[int, pd.Timestamp]:
    """Return the last day of each horizon that the hub accepts in this round."""
    target, counts = request.target, data.streams[stream]
    step, every = STEPS[str(target.time_unit)], cadence(counts, data.dates).days
    if every not in (1, step):
        raise InputError(
            f"{target.name!r} is by {target.time_unit}, but {stream} is reported every {every} "
            "days. Fit counts that are as fine as the hub's."
        )
    own_end = data.dates[latest_report(counts)] if every == _WEEK else None
    ends = {}
    for task in request.tasks:
        zero = round.date if step == 1 else _end_of_week_zero(hub, round, task, own_end)
        column = end_column(task, round)
        for horizon in task.ids[str(task.called(HORIZON))].allowed:
            if horizon.removeprefix("-").isdecimal():
                end = zero + pd.Timedelta(days=step * int(horizon))
                if column is None or f"{end:%Y-%m-%d}" in task.ids[column].allowed:
                    ends[int(horizon)] = end
    return dict(sorted(ends.items()))


def _end_of_week_zero(
    hub: Hub, round: Round, task: Task, own_end: pd.Timestamp | None
) -> pd.Timestamp:
    weekday = _SATURDAY if own_end is None else own_end.weekday()
    if (column := end_column(task, round)) is None:
        return round.date - pd.Timedelta(days=(round.date.weekday() - weekday) % _WEEK)
    listed = pd.to_datetime(pd.Series(task.ids[column].allowed), errors="coerce")
    day = listed.dt.day_name().mode()[0]
    if own_end is not None and own_end.day_name() != day:
        raise InputError(
            f"The hub's weeks end on {day}, and the data's on {own_end.day_name()}. Check how the "
            "weeks are dated (--week-label, --weeks), or fit daily counts."
        )
    if round.date.day_name() == day:
        return round.date
    return round.date + _offset_in_use(hub, [round.date_column, task.called(HORIZON), column])


def _offset_in_use(hub: Hub, columns: list[str | None]) -> pd.Timedelta:
    """Return the time from a round's date to the end of its horizon 0.

    tasks.json does not state it, so it is inferred from a submission in the hub's model-output.
    """
    submitted = hub.path.resolve().parent.parent.glob("model-output/*/*.csv")
    for path in sorted(submitted, key=lambda path: path.name, reverse=True):
        try:
            date, horizon, end = pd.read_csv(path)[columns].dropna().iloc[0]
            return pd.Timestamp(end) - pd.Timestamp(date) - pd.Timedelta(weeks=int(horizon))
        except (OSError, ValueError, KeyError, IndexError):
            continue
    raise InputError(
        f"The rounds of {hub.path} do not fall on the last day of a week, so it does not say which "
        "week a horizon is. Give --hub a clone of the hub with a submission in model-output/."
    )
