"""``bayesepi compare``: which run predicts best, or whether the data support commuting."""

import sys
from functools import partial
from pathlib import Path
from typing import Literal

import bayesepi as be
from bayesepi.cli.options.common import Flag, Scheduler, given
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import InputError


def command(
    *runs: Path,
    mixing: Flag = False,
    holdout: int | None = None,
    shuffles: int | None = None,
    method: Literal["approximate", "nuts"] | None = None,
    scheduler: Scheduler = None,
    csv: Path | None = None,
) -> Status:
    """Compare saved runs by leave-one-out cross-validation, or test one run's commuting matrix.

    Parameters
    ----------
    runs
        Folders that `bayesepi fit` wrote.
    mixing
        Test one run's commuting matrix, and refit it under each rival pattern: no mixing, mixing
        by population, spread to neighbours, and shuffled matrices. The run and its report keep
        the table.
    holdout
        Refit without this many last weeks, and score the forecast of them: 2 by default, but 0
        with --mixing.
    shuffles
        With --mixing, how many shuffled matrices to fit; 3 by default.
    method
        With --mixing, how to fit; approximate by default.
    csv
        Also write the table to this file.
    """
    if not runs:
        raise InputError("Name the runs to compare, or one run and --mixing.")
    if mixing and len(runs) > 1:
        raise InputError("--mixing makes its own fits from one run. Name only that one.")
    if not mixing and (shuffles is not None or method is not None):
        raise InputError("--shuffles and --method belong to --mixing. Add it, or leave them out.")
    if len({run.resolve() for run in runs}) < len(runs):
        raise InputError("A run is named twice. Name each once.")

    from bayesepi.analysis.parallel import connect
    from bayesepi.core.tables import write_csv

    fits = {str(run): be.load(run) for run in runs}
    first = fits[str(runs[0])]
    record, options = first.run.record, given(method=method, shuffles=shuffles, holdout=holdout)
    with connect(scheduler) as client:
        test = first.compare_mixing if mixing else partial(be.compare, fits)
        result = test(client=client, **options)
    print(result, flush=True)
    if mixing:
        if be.load(runs[0]).run.record != record:
            raise InputError(
                f"{runs[0]} changed during the comparison, so it is left as it is now."
            )
        _keep(first, runs[0])
    if csv is not None:
        write_csv(result.table.reset_index(), csv)
    return Status.of(result.passed)


def _keep(fit: "be.Fit", folder: Path) -> None:
    from bayesepi.api.result import report_failure

    fit.save(folder, replace=True, report=False)
    added = f"Added this to the report in {folder}."
    print(report_failure(fit.run, folder) or added, file=sys.stderr)
