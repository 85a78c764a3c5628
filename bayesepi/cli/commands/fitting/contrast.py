"""``bayesepi contrast``: a given and a fitted beta, each with and without mobility."""

from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.common import Flag
from bayesepi.cli.options.fit import NO_OPTIONS, FitOptions, StudyFile
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import InputError, listing

_TABLES = ("estimates", "errors", "curves", "peaks", "projection")
_FILES = ("contrast.html", *(f"{name}.csv" for name in _TABLES))


def command(
    study: StudyFile = None,
    /,
    *,
    options: FitOptions = NO_OPTIONS,
    beta: float | None = None,
    days: int = 365,
    out: Path = Path("contrast"),
    replace: Flag = False,
) -> Status:
    """Compare a given and a fitted beta, each with and without mobility, and project their peaks.

    Parameters
    ----------
    beta
        The given transmission rate a day; by default the beta or R0 of --fix or the study.
    days
        How far to project beyond the data.
    out
        The folder for the tables and the page.
    replace
        Replace the files of an earlier comparison there.
    """
    from bayesepi.report.pages.three_way_page import estimates_table, peaks_table, write_contrast
    from bayesepi.sampling.methods import POINT_METHODS

    if options.transmission == "weekly" or options.method not in (None, *POINT_METHODS):
        raise InputError(
            "The comparison is of one constant beta, fitted by bisection, least-squares or swarm. "
            "Leave out --transmission and --method."
        )
    out = out.expanduser()
    resolved, data = options.resolve(study)
    present = [out / name for name in _FILES if (out / name).exists()]
    for path in present:
        if resolved.data and any(path.samefile(file) for file in resolved.data.files()):
            raise InputError(f"{path} is one of the input files. Choose another folder.")
    if present and not replace:
        raise InputError(
            f"{out} already holds {listing([path.name for path in present])}. Choose another "
            "folder, or add --replace."
        )
    result = be.three_way(data, study=resolved, beta=beta, days=days)
    overall = peaks_table(result).iloc[0, 1:]
    table = estimates_table(result).assign(**{"Most infectious at once": overall.to_numpy()})
    print(table.set_index("Variant").rename_axis(None).to_string(), result.verdict, sep="\n\n")
    print(f"\nOpen {write_contrast(result, out)}; the tables are beside it.")
    return Status.of(result.verdict.passed)
