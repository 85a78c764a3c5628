"""A run's study on newer data, started from what that run has learnt."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayesepi.analysis.comparison.changes import changes
from bayesepi.analysis.comparison.commuting.finding import with_commuting_test
from bayesepi.core.errors import InputError
from bayesepi.core.progress import progress_bars
from bayesepi.core.runtime import on_cpu
from bayesepi.data.data import Data
from bayesepi.inference.fitting import as_asked, fit_study
from bayesepi.inference.runs.folder import check_destination
from bayesepi.inference.runs.run import Run
from bayesepi.inference.runs.storage import save_run
from bayesepi.presets.study.toml import make_study


@on_cpu()
def updated(
    old: Run,
    data: Data | None,
    options: Mapping[str, Any],
    sources: Mapping[str, Any] | None = None,
    *,
    out: Path | None,
    replace: bool,
    progress: bool,
) -> Run:
    """Fit the old run's study to `data`, or to its own files with `sources` laid over them."""
    from bayesepi.api.fitting import prepared

    if out is not None:
        check_destination(out, replace=replace)
    old.model.require_functions()
    study = as_asked(old)
    if data is None:
        if study.data is None and not (sources or {}).get("cases"):
            raise InputError("This run was fitted to data in memory. Give the newer ones: --cases.")
        # The old run's last day is no limit on the new one's. A new start replaces its window too.
        ended = {"end", "as_of"}
        ended |= {"start", "last_days"} if {"start", "last_days"} & {*(sources or ())} else set()
        if study.data is not None:
            kept = study.data.model_dump(exclude_unset=True, exclude=ended)
            study = study.model_copy(update={"data": type(study.data)(**kept)})
        study = make_study(study, data=sources or None)
    study, data = prepared(data, study, options)
    with progress_bars(progress) as bars:
        run = fit_study(study, data, bars, start=old.record.get("learnt"))
    # A study may be carried over to other places or diseases, and then has nothing to compare.
    with suppress(InputError):
        run = dataclasses.replace(run, record=run.record | {"changes": changes(old, run).record()})
    if out is not None:
        run = with_commuting_test(run)
        save_run(run, out, replace=replace)
    return run
