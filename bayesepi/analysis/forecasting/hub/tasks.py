"""A hub's tasks.json: its rounds, and what each of them accepts.

See https://docs.hubverse.io/en/latest/user-guide/tasks.html. Schema versions 1 to 6 are read.
"""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesepi.core.errors import InputError

NO_VALUE = "NA"
_ORIGINS = ("reference_date", "origin_date", "forecast_date", "nowcast_date")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MOST_BYTES = 10_000_000  # FluSight's file has 30,000.


class _TooLargeError(Exception):
    pass


class Choices(NamedTuple):
    """The values that a column may hold, as they are written in a submission."""

    required: tuple[str, ...]
    allowed: tuple[str, ...]


class Output(NamedTuple):
    """The hub's rules for one output type, such as quantiles or samples."""

    required: bool
    ids: Choices
    whole: bool
    """Whether its values must be whole numbers."""
    least: float
    most: float
    samples: range
    """How many samples a forecast may have."""
    apart: tuple[str, ...] | None
    """The hub's `compound_taskid_set`: the task ids that are fixed within a sample. None is all."""


class Target(NamedTuple):
    name: str
    keys: Mapping[str, str]
    """The task ids and values that identify the target."""
    title: str
    units: str
    time_unit: str | None
    """The unit of its horizons, such as "week", or None if it has no horizons."""


class Task(NamedTuple):
    """One entry of a round's `model_tasks`. Its task ids are columns of a submission."""

    ids: Mapping[str, Choices]
    outputs: Mapping[str, Output]
    targets: tuple[Target, ...]

    def called(self, pattern: str) -> str | None:
        """Return the first task id whose name matches the regular expression, or None."""
        return next((name for name in self.ids if re.search(pattern, name, re.IGNORECASE)), None)

    def dated(self) -> list[str]:
        """Return the names of the task ids that hold dates."""
        return [name for name, own in self.ids.items() if _DATE.fullmatch(own.allowed[0])]


class Round(NamedTuple):
    name: str
    """The round's id, with which a submission's file name begins."""
    date: pd.Timestamp
    date_column: str | None
    due: pd.Timestamp
    tasks: tuple[Task, ...]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.tasks for name in task.ids))


class Hub(NamedTuple):
    path: Path
    rounds: tuple[Round, ...]
    """The hub's rounds, sorted by date."""


def read_hub(source: str | os.PathLike[str]) -> Hub:
    """Read a hub's rounds, given its tasks.json or its folder."""
    path = Path(source).expanduser()
    if path.is_dir():
        path = path / "tasks.json" if path.name == "hub-config" else path / "hub-config/tasks.json"
    remedy = "Give the hub's hub-config/tasks.json with --hub."
    try:
        whole = _document(path)
        entries, _ = _resolved(whole["rounds"], whole, {})
        rounds = [one for entry in entries for one in _rounds(entry)]
    except _TooLargeError:
        raise InputError(
            f"{path} is larger than {_MOST_BYTES // 10**6} MB, counting what each $ref points to. "
            f"{remedy}"
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not JSON: {error}. {remedy}") from None
    except KeyError as error:
        raise InputError(f"{path} lacks the entry {error}. {remedy}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError):
        raise InputError(f"{path} does not follow the hubverse's schema. {remedy}") from None
    if not rounds:
        raise InputError(f"{path} has no round with a date, so it asks for no forecast.")
    return Hub(path, tuple(sorted(rounds, key=lambda one: one.date)))


def _document(path: Path) -> Any:
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise _TooLargeError
    return json.loads(content)


def _resolved(node: Any, whole: Any, known: dict[str, tuple[Any, int]]) -> tuple[Any, int]:
    """Replace each reference, such as to "#/$defs/locations", by what it points to.

    Return the result and about how many bytes it would take as JSON. Each reference is followed
    once and kept in `known`, so the size is found without expanding the document.
    """
    if isinstance(node, dict) and "$ref" in node:
        if (pointer := node["$ref"]) not in known:
            target = reduce(getitem, pointer.removeprefix("#/").split("/"), whole)
            known[pointer] = _resolved(target, whole, known)
        return known[pointer]
    if not isinstance(node, list | dict):
        return node, len(str(node))
    items = node.items() if isinstance(node, dict) else enumerate(node)
    parts = {key: _resolved(item, whole, known) for key, item in items}
    size = 2 + sum(own + 1 for _, own in parts.values())
    size += sum(map(len, node)) if isinstance(node, dict) else 0
    if size > _MOST_BYTES:
        raise _TooLargeError
    values = {key: value for key, (value, _) in parts.items()}
    return values if isinstance(node, dict) else list(values.values()), size


def _rounds(entry: Any) -> Iterator[Round]:
    tasks, name = [_task(task) for task in entry["model_tasks"]], entry["round_id"]
    by_variable = entry["round_id_from_variable"]
    column = name if by_variable else next((n for n in _ORIGINS if n in tasks[0].ids), None)
    days: dict[str, list[Task]] = {}
    for task in tasks:
        for day in task.ids[column].allowed if column else (name,):
            days.setdefault(day, []).append(task)
    due = entry.get("submissions_due") or {"relative_to": column, "end": 0}
    for day in filter(_DATE.fullmatch, days):
        date = pd.Timestamp(day)
        last = date + pd.Timedelta(days=due["end"]) if "relative_to" in due else due["end"]
        yield Round(
            day if by_variable else name, date, column, pd.Timestamp(last), tuple(days[day])
        )


def _task(entry: Any) -> Task:
    return Task(
        {name: _choices(values) for name, values in entry["task_ids"].items()},
        {name: _output(output) for name, output in entry["output_type"].items()},
        tuple(map(_target, entry["target_metadata"])),
    )


def _choices(entry: Any) -> Choices:
    required, optional = (
        tuple(map(_written, _listed(entry.get(name)))) for name in ("required", "optional")
    )
    return Choices(required, tuple(dict.fromkeys(required + optional)) or (NO_VALUE,))


def _output(entry: Any) -> Output:
    ids = _choices(entry.get("output_type_id") or entry.get("type_id") or {})
    sampling, value = entry.get("output_type_id_params", {}), entry["value"]
    return Output(
        # Before version 4, an output type was required if any of its ids was.
        entry.get("is_required", sampling.get("is_required", bool(ids.required))),
        ids,
        value["type"] == "integer",
        float(value.get("minimum", -math.inf)),
        float(value.get("maximum", math.inf)),
        range(sampling.get("min_samples_per_task", 0), sampling.get("max_samples_per_task", 0) + 1),
        sampling.get("compound_taskid_set"),
    )


def _target(entry: Any) -> Target:
    keys = {name: str(_listed(key)[0]) for name, key in (entry.get("target_keys") or {}).items()}
    title, units = (str(entry.get(name, "")) for name in ("target_name", "target_units"))
    time_unit = entry.get("time_unit") if entry.get("is_step_ahead") else None
    return Target(str(entry["target_id"]), keys, title, units, time_unit)


def _written(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _listed(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [] if values is None else [values]
