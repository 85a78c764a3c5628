"""``bayesepi changes``: what moved between two saved runs."""

from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.common import OutFolder
from bayesepi.cli.shared.status import Status


def command(old: Path, new: Path, /, *, out: OutFolder = None) -> Status:
    """Say what moved since an earlier run, why, and how that run's forecast fared.

    Parameters
    ----------
    old
        The folder of the earlier run.
    new
        The folder of the later one.
    """
    from bayesepi.cli.shared.output import write_outputs

    result = be.changes(old, new)
    tables = {"changes.csv": result.table, "changes_forecast.csv": result.forecast}
    write_outputs(out or new, tables, {}, [str(result)])
    return Status.of(not result.warnings)
