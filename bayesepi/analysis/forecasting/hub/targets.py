"""Which of a round's targets a model of counts or shares can forecast."""

import re
from typing import NamedTuple

from bayesepi.analysis.forecasting.hub.tasks import Choices, Round, Target, Task
from bayesepi.core.errors import InputError, listing, unknown

STEPS = {"day": 1, "week": 7}
HORIZON, LOCATION = "horizon|ahead|^step", "location|region|^geo|state|country|county|jurisdiction"
_OUTPUTS = {"quantile", "sample", "mean", "median", "cdf"}
_RATE = re.compile(r"\b(rates?|per\s+\d\w*)\b", re.I)
_SHARE = re.compile(r"\b(prop(ortion)?s?|share)\b", re.I)
_PERCENT = re.compile(r"\b(perc(ent\w*)?|pct)\b|%", re.I)
_EVERYONE = re.compile(r"all([ _]ages)?|overall|total|0+\+|0-1[0-9]{2}", re.I)


class Request(NamedTuple):
    """A target, and the tasks that ask for it."""

    target: Target
    tasks: tuple[Task, ...]


def share_out_of(target: Target) -> float | None:
    """Return 1 for a target that is a proportion, 100 for a percentage, and otherwise None."""
    for text in (target.units, target.name):
        if _PERCENT.search(words := str(text).replace("_", " ")):
            return 100.0
        if _SHARE.search(words):
            return 1.0
    return None


def choose_target(
    round: Round, name: str | None, *, shares: bool = False
) -> tuple[Request, list[str]]:
    """Return the request for the named target, and notes on targets that cannot be forecast.

    Without a name, the round must have exactly one target that can be forecast. Those that are
    `shares` can be only if the data have some.
    """
    requests: dict[str, Request] = {}
    obstacles: dict[str, str] = {}
    for task in round.tasks:
        for target in task.targets:
            if obstacle := _obstacle(target, task, round, shares):
                obstacles[target.name] = obstacle
            else:
                earlier = requests[target.name].tasks if target.name in requests else ()
                requests[target.name] = Request(target, (*earlier, task))
    notes = {
        target: f"bayesepi cannot forecast {target!r}: {obstacle}."
        for target, obstacle in obstacles.items()
        if target not in requests
    }
    choices = f" Choose a --target from: {listing(requests)}." if requests else ""
    if name in notes:
        raise InputError(notes[name] + choices)
    if name is not None and name not in requests:
        raise unknown("target", name, [*requests, *notes])
    if name is None and len(requests) != 1:
        why = "The hub has several targets." if requests else " ".join(notes.values())
        raise InputError(why + choices)
    return requests[name or next(iter(requests))], list(notes.values())


def constants(target: Target, task: Task, round: Round) -> dict[str, str | None]:
    """Return the task ids that are the same in every row, with None where the hub stratifies."""
    varying = (task.called(HORIZON), task.called(LOCATION), *task.dated())
    others = {name: _undivided(own) for name, own in task.ids.items() if name not in varying}
    date = {round.date_column: f"{round.date:%Y-%m-%d}"} if round.date_column else {}
    return others | dict(target.keys) | date


def _obstacle(target: Target, task: Task, round: Round, shares: bool) -> str | None:
    if target.time_unit not in STEPS or task.called(HORIZON) is None:
        return "it is not a count some days or weeks ahead"
    if share_out_of(target):
        if not shares:
            return "it is a share, and no stream was read with --kind proportion or percent"
    elif _RATE.search(f"{target.name} {target.units}".replace("_", " ")):
        return "it is a rate, not a count"
    if re.search(r"\bcum(ulative)?\b", f"{target.name} {target.title}".replace("_", " "), re.I):
        return "it is cumulative"
    needed = {kind for kind, output in task.outputs.items() if output.required}
    if needed - _OUTPUTS or not _OUTPUTS & task.outputs.keys():
        return f"it needs the output type {listing(sorted(task.outputs.keys() - _OUTPUTS))}"
    if split := [name for name, value in constants(target, task, round).items() if value is None]:
        return f"it is asked for by {listing(split)}"
    return None


def _undivided(choices: Choices) -> str | None:
    values = choices.required or choices.allowed
    if len(values) > 1 and not choices.required:
        values = tuple(filter(_EVERYONE.fullmatch, values))
    return values[0] if len(values) == 1 else None
