"""``bayesepi overview``: one page for several saved runs."""

from pathlib import Path

import bayesepi as be
from bayesepi.core.errors import InputError


def command(*runs: Path, out: Path = Path("overview.html")) -> None:
    """Write one page with each run's trend, level, forecast and trust, linked to its report.

    Parameters
    ----------
    runs
        The folders that `bayesepi fit` or `bayesepi update` wrote.
    out
        The HTML file to write.
    """
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The overview is one HTML file, so --out {out} should end in .html.")
    be.overview(runs, out)
    print(f"Wrote {out}")
