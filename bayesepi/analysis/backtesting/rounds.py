"""The rounds of a hub as origins: which can be forecast, and what each may see."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bayesepi.analysis.forecasting.hub.horizons import horizon_ends
from bayesepi.analysis.forecasting.hub.plan import asks_for
from bayesepi.analysis.forecasting.hub.streams import choose_stream
from bayesepi.analysis.forecasting.hub.targets import choose_target
from bayesepi.analysis.forecasting.hub.tasks import Hub, Round
from bayesepi.core.errors import InputError
from bayesepi.data.data import Data

_DAY, _WEEK, _OFF_SEASON = (pd.Timedelta(days=days) for days in (1, 7, 35))


class Rules(NamedTuple):
    """What one round asks for."""

    date: pd.Timestamp
    known: pd.Timestamp
    """The last day whose counts or release it may see."""
    target: str
    ends: dict[int, pd.Timestamp]
    """The last day of each horizon from 0 up."""
    levels: tuple[float, ...]
    notes: tuple[str, ...] = ()
    """Why this stream answers the target, if it was picked from several."""


def open_rounds(hub: Hub, target: str | None, data: Data) -> dict[pd.Timestamp, Round]:
    """Return the rounds, by date, for which recent counts were available."""
    rounds = [one for one in hub.rounds if asks_for(one, target)] or hub.rounds
    return {one.date: one for one in rounds if _known(one, data) is not None}


def answering(hub: Hub, target: str | None, streams: Mapping[str, str], stream: str | None) -> str:
    """Return the stream that answers the target, as the hub first asked for it."""
    first = next((one for one in hub.rounds if asks_for(one, target)), hub.rounds[0])
    request, _ = choose_target(first, target, shares="proportion" in streams.values())
    return choose_stream(request.target, streams, stream)[0]


def rules_of(
    hub: Hub,
    round: Round,
    target: str | None,
    data: Data,
    streams: Mapping[str, str],
    stream: str | None,
) -> Rules:
    """Return what the round asks of a stream. See `choose_stream` for the last arguments."""
    request, _ = choose_target(round, target, shares="proportion" in streams.values())
    name = request.target.name
    _, notes = choose_stream(request.target, streams, stream)
    outputs = [task.outputs["quantile"] for task in request.tasks if "quantile" in task.outputs]
    if request.target.time_unit != "week" or not outputs:
        raise InputError(f"Backtests score quantiles of weekly counts, which {name!r} is not.")
    ends = horizon_ends(hub, round, request, data, next(iter(data.streams)))
    levels = tuple(sorted(map(float, outputs[0].ids.allowed)))
    ahead = {horizon: end for horizon, end in ends.items() if horizon >= 0}
    return Rules(round.date, _known(round, data), name, ahead, levels, tuple(notes))


def thinned(dates: Sequence[pd.Timestamp], every: int) -> list[pd.Timestamp]:
    """Return one date in `every`, restarting after each off-season (a gap of over 35 days)."""
    if every < 1:
        raise InputError(f"--every is {every}. Give a whole number from 1 up.")
    days = pd.Series(dates)
    return list(days[days.groupby((days.diff() > _OFF_SEASON).cumsum()).cumcount() % every == 0])


def _known(round: Round, data: Data) -> pd.Timestamp | None:
    """Return the day of the release that the round may use, or without releases its deadline.

    A release that came after the deadline, but before the round's date, is taken to have put the
    deadline off. One of the date itself may already hold the count of horizon 0.
    """
    eve = round.date - _DAY
    deadline = min(round.due, eve)
    if (releases := data.main_stream.releases) is None:
        return deadline if data.dates[0] < deadline < data.dates[-1] + _WEEK else None
    fresh = releases.as_of[(round.date - _WEEK <= releases.as_of) & (releases.as_of <= eve)]
    in_time = fresh[fresh <= deadline]
    return in_time[-1] if len(in_time) else fresh[0] if len(fresh) else None
