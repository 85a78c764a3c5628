"""For those who fit every week: what changed, and several diseases on one page."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from bayesepi.analysis.comparison import changes as compared
from bayesepi.api.fitting import load
from bayesepi.api.result import Fit, PathLike
from bayesepi.core.errors import InputError
from bayesepi.core.runtime import on_cpu
from bayesepi.inference.runs.folder import REPORT


@on_cpu()
def changes(old: Fit | PathLike, new: Fit | PathLike) -> compared.Changes:
    """Say what moved since an earlier run, why, and how that run's forecast fared.

    Where earlier counts were revised, a quick fit to the revised counts of the old days tells their
    effect on Rt from that of the new days.

    Args:
        old: The earlier fit, or its folder.
        new: The later one.

    Returns:
        `Changes`, with a `table` by region and the old `forecast` beside what came. Print it for
        the sentences.

    Raises:
        InputError: If the runs are of different places or diseases, or in the wrong order.

    Examples:
        >>> float(be.changes("demo", "demo").table["by_new_days"].abs().max())
        0.0
    """
    return compared.changes(*((x if isinstance(x, Fit) else load(x)).run for x in (old, new)))


@on_cpu()
def overview(
    runs: Sequence[PathLike] | Mapping[str, PathLike], path: PathLike = "overview.html"
) -> None:
    """Write one page with each run's trend, level, forecast and trust, linked to its report.

    Args:
        runs: The folders of saved runs, or those by the headings that they are to have. By default
            a heading is the study's title, or else its disease or the folder's name.
        path: The HTML file to write. Its links are relative, so move it with the runs.

    Raises:
        InputError: If a folder holds no run or a point estimate, or the file cannot be written.

    Examples:
        >>> be.overview(["demo"], "overview.html")
    """
    from bayesepi.report.pages.overview_page import Entry, write_overview

    if isinstance(runs, str | os.PathLike) or not runs:
        raise InputError("Give a list of one or more folders of runs.")
    path, entries = Path(path).expanduser(), []
    for heading, given in runs.items() if isinstance(runs, Mapping) else ((None, x) for x in runs):
        folder = Path(given).expanduser()
        report = folder / REPORT
        link = Path(os.path.relpath(report, path.parent)).as_posix() if report.exists() else None
        entries.append(Entry.of(load(folder).run, heading, folder.resolve().name, link))
    write_overview(entries, path)
