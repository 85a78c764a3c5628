"""Validation of a submission, as text, against the rules of its round alone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.hub.tasks import NO_VALUE, Output, Round, Task
from bayesepi.core.errors import listing

OUTPUT_COLUMNS = ["output_type", "output_type_id", "value"]


def faults(rows: pd.DataFrame, round: Round) -> Iterator[str]:
    """Yield a sentence for each reason why the hub would reject these rows, read as strings."""
    columns = round.columns
    if sorted(rows.columns) != sorted(columns + OUTPUT_COLUMNS):
        yield f"Its columns must be {listing(columns + OUTPUT_COLUMNS)}."
        return
    if rows.empty:
        yield "It has no rows."
    if rows.duplicated([*columns, "output_type", "output_type_id"]).any():
        yield "Some rows are repeated."
    if round.date_column and (rows[round.date_column] != f"{round.date:%Y-%m-%d}").any():
        yield f"Some rows are not of the round {round.name}."
    accepted = np.zeros(len(rows), bool)
    for task in round.tasks:
        allowed = {n: task.ids[n].allowed if n in task.ids else (NO_VALUE,) for n in columns}
        of_task = rows[columns].isin(allowed).all(axis=1)
        for kind, output in task.outputs.items():
            own = of_task & (rows["output_type"] == kind)
            if kind != "sample":
                own &= rows["output_type_id"].isin(output.ids.allowed)
            accepted |= own.to_numpy()
            if own.any():
                yield from _missing_tasks(rows[own], task)
                yield from _output_faults(rows[own], columns, kind, output)
            elif output.required and (of_task.any() or _compulsory(task)):
                names = listing([target.name for target in task.targets])
                yield f"It lacks the {kind} output of {names}, which the hub requires."
    if not accepted.all():
        yield f"The hub has no task for the row {','.join(rows[~accepted].iloc[0])}."


def _compulsory(task: Task) -> bool:
    """Return whether the task must be submitted: it cannot be skipped by omitting optional ids."""
    free = [own for name, own in task.ids.items() if name not in task.dated()]
    return all(own.required or own.allowed == (NO_VALUE,) for own in free)


def _missing_tasks(rows: pd.DataFrame, task: Task) -> Iterator[str]:
    # Dates follow from the round and the horizon.
    free = [name for name in task.ids if name not in task.dated()]
    for name in free:
        others = ["output_type", *(other for other in free if other != name)]
        if missing := _lacking(rows, others, name, task.ids[name].required):
            yield f"It lacks the {name} {listing(missing)}, which the hub requires."


def _output_faults(
    rows: pd.DataFrame, columns: list[str], kind: str, output: Output
) -> Iterator[str]:
    values = pd.to_numeric(rows["value"], errors="coerce")
    if not (np.isfinite(values) & values.between(output.least, output.most)).all():
        yield f"Some {kind} values are not numbers from {output.least:g} to {output.most:g}."
    elif output.whole and (values % 1 != 0).any():
        yield f"Some {kind} values are not whole numbers."
    if kind == "sample":
        if not rows.groupby(columns).size().isin(output.samples).all():
            yield f"Each forecast needs {output.samples[0]} to {output.samples[-1]} samples."
    elif missing := _lacking(rows, columns, "output_type_id", output.ids.required):
        yield f"It lacks the {kind} {listing(missing)}, which the hub requires."
    if kind in ("quantile", "cdf"):
        levels = pd.to_numeric(rows["output_type_id"], errors="coerce")
        ordered = rows.assign(value=values, output_type_id=levels).sort_values("output_type_id")
        if (ordered.groupby(columns)["value"].diff() < 0).any():
            yield f"Some {kind} values fall as the level rises."


def _lacking(rows: pd.DataFrame, by: list[str], name: str, required: tuple[str, ...]) -> list[str]:
    """Return the required values of column `name` that are missing from some group of rows."""
    groups = rows.groupby(by).ngroup()
    return [one for one in required if groups[rows[name] == one].nunique() < groups.nunique()]
