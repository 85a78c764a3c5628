"""``bayesepi report``: the report of a saved run."""

from pathlib import Path

import bayesepi as be


def command(run: Path, /, *, out: Path | None = None) -> None:
    """Write the report of a saved run again.

    Parameters
    ----------
    run
        The folder that `bayesepi fit` wrote.
    out
        The HTML file to write; by default report.html in that folder, with its tables beside it.
    """
    from bayesepi.api.result import report_failure
    from bayesepi.core.errors import InputError
    from bayesepi.inference.runs.folder import REPORT

    path = run / REPORT if out is None else out
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is one HTML file, so --out {path} should end in .html.")
    fit = be.load(run)
    if out is None and path.exists():  # Without its functions, a run gives a shorter report.
        fit.run.model.require_functions()
    if out is not None:
        fit.report(path)
    elif failure := report_failure(fit.run, run):
        raise InputError(failure)
    print(f"Wrote {path}")
