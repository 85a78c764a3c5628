"""A fit's forecast in the form that a hub asks for."""

import io
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.analysis.forecasting.forecast import Forecast, forecast
from bayesepi.analysis.forecasting.hub.horizons import end_column
from bayesepi.analysis.forecasting.hub.plan import Plan, make_plan
from bayesepi.analysis.forecasting.hub.targets import (
    HORIZON,
    LOCATION,
    STEPS,
    constants,
    share_out_of,
)
from bayesepi.analysis.forecasting.hub.tasks import NO_VALUE, Output, Round, Task, read_hub
from bayesepi.analysis.forecasting.hub.validation import OUTPUT_COLUMNS, faults
from bayesepi.analysis.forecasting.hubverse import submission_path
from bayesepi.analysis.forecasting.nowcast import nowcast
from bayesepi.analysis.forecasting.projection import DAMPING
from bayesepi.analysis.forecasting.scores import whole_quantiles
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError, listing
from bayesepi.core.setting_names import Message
from bayesepi.core.tables import write_csv
from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.inference.runs.run import Run
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.methods import require_draws

_PREFERRED = ("quantile", "sample", "cdf", "median", "mean")


@dataclass(frozen=True, eq=False, repr=False)
class Submission(Displayed):
    """One round's forecasts for a hub, which have passed the checks of its tasks.json."""

    table: pd.DataFrame
    """The rows of the file."""
    forecast: Forecast
    """The forecast that the rows summarise."""
    notes: tuple[str, ...]
    """Notes on what is left out, and why."""
    _plan: Plan

    def save(self, folder: str | os.PathLike[str], model_id: str) -> Path:
        """Write TEAM-MODEL/DATE-TEAM-MODEL.csv in a folder such as the hub's model-output."""
        path = Path(folder).expanduser() / submission_path(model_id, self._plan.round.name)
        _check(self.table, self._plan.round)
        write_csv(self.table, path)
        return path

    def _parts(self) -> Parts:
        round, request, stream, ends, locations, _ = self._plan
        first, last = min(ends), max(ends)
        return [
            f"Submission of {stream} as {request.target.name!r} for the round {round.name}, due "
            f"on {round.due:%Y-%m-%d}: {len(self.table):,} rows, valid by the hub's tasks.json.",
            f"  Horizons: {first} (to {ends[first]:%Y-%m-%d}) to {last} (to {ends[last]:%Y-%m-%d})",
            f"  Locations: {listing(locations)}",
            *(f"  {note}" for note in self.notes),
            *(f"Warning: {warning}" for warning in self.forecast.warnings),
        ]


def check_before_fitting(
    hub: Path, study: Study, data: Data, model_id: str, **choices: Any
) -> None:
    """Raise the errors that a submission would otherwise raise only after the fit."""
    require_draws(study.method, "a submission")
    submission_path(model_id, make_plan(read_hub(hub), data, **choices).round.name)


def submission(
    run: Run,
    plan: Plan,
    *,
    samples: int = 0,
    damping: float = DAMPING,
    draws: int | None = None,
    seed: int | None = None,
) -> Submission:
    """Forecast what `plan` asks for, and return the validated table. See `Fit.submission`."""
    plan, today = _without_settled_horizons(plan, run), run.data.dates[-1]
    step, ends = STEPS[str(plan.request.target.time_unit)], sorted(plan.ends.values())
    days, weeks_end = max((ends[-1] - today).days, 1), ends[-1].day_name() if step > 1 else None
    coming = forecast(run, days=days, weeks_end=weeks_end, damping=damping, draws=draws, seed=seed)
    paths = coming.paths[plan.stream]
    if ends[0] <= today:
        days = (today - ends[0]).days + 1
        past = nowcast(run, days=days, sum=step, draws=len(paths), seed=seed).paths[plan.stream]
        paths = xr.concat([past, paths], "date", join="inner")
    if unreached := [f"{end:%Y-%m-%d}" for end in ends if end not in paths.indexes["date"]]:
        raise InputError(
            f"The fit neither has a report of {listing(unreached)} nor forecasts one. End it on "
            "the day of its last report with --end."
        )
    if samples and not any("sample" in task.outputs for task in plan.request.tasks):
        raise InputError("The hub takes no samples of this target. Leave out --samples.")
    weights = None
    if whole := share_out_of(plan.request.target):
        paths = paths * whole / run.data.streams[plan.stream].per
        weights = run.data.population.sum(axis=0)
    parts = [
        part for task in plan.request.tasks for part in _rows(plan, task, paths, samples, weights)
    ]
    if not parts:
        raise InputError("The hub has no task for these regions and horizons together.")
    table = pd.concat(parts, ignore_index=True).reindex(
        columns=plan.round.columns + OUTPUT_COLUMNS, fill_value=NO_VALUE
    )
    if (table["value"] % 1 == 0).all():
        table["value"] = table["value"].astype(int)
    _check(table, plan.round)
    return Submission(table, coming, tuple(map(Message, plan.notes)), plan)


def _check(table: pd.DataFrame, round: Round) -> None:
    written = pd.read_csv(io.StringIO(table.to_csv(index=False)), dtype=str, keep_default_na=False)
    if found := list(dict.fromkeys(faults(written, round))):
        raise InputError(
            f"The hub would reject this submission, so none is written. {' '.join(found)}"
        )


def _without_settled_horizons(plan: Plan, run: Run) -> Plan:
    """Drop the optional horizons that are already reported, unless the fit models late reports.

    Without a model of right truncation, their quantiles would claim certainty. If no horizon would
    remain, all are kept.
    """
    if any(reports.truncated for reports in run.model.signals if reports.name == plan.stream):
        return plan
    required = {h for task in plan.request.tasks for h in task.ids[_horizon(task)].required}
    past = [h for h, end in plan.ends.items() if end <= run.data.dates[-1]]
    if not past:
        return plan
    kept = {h: end for h, end in plan.ends.items() if h not in past or str(h) in required}
    outcome = "left out" if 0 < len(kept) < len(plan.ends) else "taken as complete"
    note = (
        f"Counts that are already reported (horizon {listing([str(h) for h in past])}) are "
        f"{outcome}: a nowcast needs a file of several releases."
    )
    return plan._replace(ends=kept or plan.ends, notes=[note, *plan.notes])


def _horizon(task: Task) -> str:
    return str(task.called(HORIZON))


def _rows(
    plan: Plan, task: Task, paths: xr.DataArray, samples: int, weights: Floats | None
) -> Iterator[pd.DataFrame]:
    """Yield a task's rows. A location of several regions is their sum, or their weighted mean."""
    horizon, place, end = _horizon(task), task.called(LOCATION), end_column(task, plan.round)
    horizons = [h for h in plan.ends if str(h) in task.ids[horizon].allowed]
    codes = [code for code in plan.locations if not place or code in task.ids[place].allowed]
    if not horizons or not codes:
        return
    by_region = paths.sel(date=[plan.ends[h] for h in horizons]).to_numpy()[..., 1:]
    counts = np.stack(
        [
            by_region[..., own].sum(axis=2)
            if weights is None
            else np.average(by_region[..., own], axis=2, weights=weights[own])
            for own in (plan.locations[code] for code in codes)
        ]
    )
    for kind in _kinds(plan, task, samples):
        output = task.outputs[kind]
        ids, values = _summary(kind, output, counts.swapaxes(0, 1), samples)
        values = values.round(0 if output.whole else 4 if weights is None else 7).clip(
            output.least, output.most
        )
        names = [place or "", horizon, "output_type_id"]
        rows = pd.MultiIndex.from_product([codes, horizons, ids], names=names).to_frame(index=False)
        if kind == "sample":
            apart = [name for name in names[:2] if output.apart is None or name in output.apart]
            rows["output_type_id"] = (rows.groupby([*apart, names[2]]).ngroup() + 1).astype(str)
        if end:
            rows[end] = rows[horizon].map({h: f"{day:%Y-%m-%d}" for h, day in plan.ends.items()})
        same = constants(plan.request.target, task, plan.round)
        yield rows.assign(**same, output_type=kind, value=np.moveaxis(values, 0, -1).ravel())


def _kinds(plan: Plan, task: Task, samples: int) -> list[str]:
    """Return the output types that are required or asked for, and the most informative on offer."""
    offered = {kind for one in plan.request.tasks for kind in one.outputs}
    wanted = {next(kind for kind in _PREFERRED if kind in offered), *["sample"] * bool(samples)}
    return [kind for kind, output in task.outputs.items() if output.required or kind in wanted]


def _summary(kind: str, output: Output, counts: Floats, samples: int) -> tuple[list[str], Floats]:
    """Return the output type's ids and their values, with ids in place of draws on axis 0."""
    if kind == "sample":
        count, least, most = samples or output.samples[0], output.samples[0], output.samples[-1]
        if count not in output.samples or count > len(counts):
            raise InputError(
                f"The hub takes {least} to {most} samples, and the forecast has {len(counts)} "
                "draws. Set --samples and --draws to suit."
            )
        return list(map(str, range(count))), counts[np.arange(count) * len(counts) // count]
    if kind in ("mean", "median"):
        return [NO_VALUE], (np.mean if kind == "mean" else np.median)(counts, axis=0)[None]
    try:
        ids = sorted(output.ids.allowed, key=float)
        levels = [float(level) for level in ids]
        if kind == "cdf":
            return ids, np.array([(counts <= level).mean(axis=0) for level in levels])
        return ids, whole_quantiles(counts, levels)
    except ValueError:
        raise InputError(f"The hub's {kind} levels are not numbers of that kind.") from None
