"""What a submission will hold. It needs only the data, so faults show before any fit."""

import datetime as dt
from typing import NamedTuple

import pandas as pd

from bayesepi.analysis.forecasting.hub.horizons import horizon_ends
from bayesepi.analysis.forecasting.hub.locations import locate
from bayesepi.analysis.forecasting.hub.streams import choose_stream, kinds_of
from bayesepi.analysis.forecasting.hub.targets import LOCATION, Request, choose_target
from bayesepi.analysis.forecasting.hub.tasks import NO_VALUE, Hub, Round
from bayesepi.core.errors import InputError, listing
from bayesepi.data.cadence import as_day
from bayesepi.data.data import Data

_DAY, _STALE = pd.Timedelta(days=1), pd.Timedelta(days=14)


class Plan(NamedTuple):
    """The round, target, stream, horizons and locations of a submission."""

    round: Round
    request: Request
    stream: str
    ends: dict[int, pd.Timestamp]
    """The last day of each horizon."""
    locations: dict[str, list[int]]
    """For each of the hub's locations, the indices of the regions that sum to it."""
    notes: list[str]


def make_plan(
    hub: Hub,
    data: Data,
    *,
    target: str | None = None,
    stream: str | None = None,
    reference_date: dt.date | str | None = None,
    total: str | None = None,
) -> Plan:
    releases = data.main_stream.releases
    known = max(data.dates[-1] + _DAY, releases.as_of[-1] if releases else data.dates[-1])
    round = _round(hub, known, reference_date, target)
    request, notes = choose_target(round, target, shares="proportion" in kinds_of(data).values())
    stream, of_stream = choose_stream(request.target, kinds_of(data), stream)
    ends = horizon_ends(hub, round, request, data, stream)
    ends = {horizon: end for horizon, end in ends.items() if end >= data.dates[0] + 6 * _DAY}
    if not ends:
        raise InputError(
            f"The round of {round.date:%Y-%m-%d} has no horizon that these data reach. Choose "
            "another --reference-date."
        )
    columns = [(task, task.called(LOCATION)) for task in request.tasks]
    codes = [code for task, name in columns if name for code in task.ids[name].allowed]
    if codes:
        locations, of_places = locate(data, list(dict.fromkeys(codes)), total)
    else:
        locations, of_places = {NO_VALUE: list(range(len(data.regions)))}, []
    required = [code for task, name in columns if name for code in task.ids[name].required]
    if lacking := [code for code in dict.fromkeys(required) if code not in locations]:
        raise InputError(
            f"The hub requires the location {listing(lacking)}, which these data do not give. Fit "
            "all its regions, or name their sum with --total."
        )
    if known > max(round.date, round.due) + _DAY or data.dates[-1] >= round.date > round.due:
        notes.append("The fit saw counts that came after this round was due. See --as-of.")
    if round.date - known >= _STALE:
        notes.append(f"The data end {(round.date - data.dates[-1]).days} days before this round.")
    return Plan(round, request, stream, ends, locations, of_stream + of_places + notes)


def asks_for(round: Round, target: str | None) -> bool:
    """Return whether the round has this target. Every round matches None."""
    return target is None or any(one.name == target for t in round.tasks for one in t.targets)


def _round(hub: Hub, known: pd.Timestamp, date: dt.date | str | None, target: str | None) -> Round:
    """Return the round on `date`, or by default the first on or after the day `known`."""
    wanted = known if date is None else as_day(date, "reference date")
    rounds = [one for one in hub.rounds if asks_for(one, target)] or hub.rounds
    for round in rounds:
        if wanted <= round.date < wanted + (_STALE if date is None else _DAY):
            return round
    nearest = min(rounds, key=lambda one: abs(one.date - wanted))
    when = "on" if date is not None else f"in the {_STALE.days} days from"
    raise InputError(
        f"{hub.path} has no round {when} {wanted:%Y-%m-%d}. The nearest is "
        f"{nearest.date:%Y-%m-%d}. Choose one with --reference-date, or update the hub's files."
    )
