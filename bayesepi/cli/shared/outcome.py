"""How a command ends once its run is saved."""

import sys
from collections.abc import Collection
from pathlib import Path

import bayesepi as be
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import listing
from bayesepi.inference.runs.folder import REPORT, other_files


def conclude(fit: "be.Fit", folder: Path, *, inputs: Collection[str] = ()) -> Status:
    """Print the estimates and the verdict, and add the report."""
    from bayesepi.api.result import report_failure

    print(f"{fit!r}\n\nSaved the run in {folder}", flush=True)
    if kept := [name for name in other_files(folder) if name not in inputs]:
        print(f"Left as they were, and not from this run: {listing(kept)}")
    try:
        failure = report_failure(fit.run, folder)
    except KeyboardInterrupt:
        print(f"Interrupted. To write the report: bayesepi report {folder}", file=sys.stderr)
        return Status.INTERRUPTED
    if failure is None:
        print(f"Open {folder / REPORT}")
    else:
        print(failure, file=sys.stderr)
    return Status.of(fit.verdict.passed)
