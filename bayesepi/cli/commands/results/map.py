"""``bayesepi map``: the maps of a saved run, as an image."""

import datetime as dt
from pathlib import Path
from typing import Literal

import bayesepi as be
from bayesepi.cli.options.common import RunFolder
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import InputError


def command(
    run: RunFolder,
    /,
    *,
    show: Literal["incidence", "rt", "growth", "routes"] | None = None,
    date: dt.date | None = None,
    out: Path | None = None,
) -> Status:
    """Map incidence, Rt, the chance of growth and the routes of infection.

    Parameters
    ----------
    show
        One of these maps; by default all.
    date
        The day to show, as YYYY-MM-DD; by default the last. Routes are of the whole period.
    out
        The image to write, as .png, .svg or .pdf; by default map.png in that folder.
    """
    from bayesepi.report.figures.style import save_figure

    path = (out or run / "map.png").expanduser()
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"A map is an image, so --out {path} should end in .png, .svg or .pdf.")
    fitted = be.load(run)
    save_figure(be.plot(fitted, name=f"map_{show}" if show else "map", date=date), path)
    print(f"Wrote {path}")
    return Status.of(fitted.verdict.passed)
