"""``bayesepi reproduce``: the studies that the package grew from, computed again."""

from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.common import Flag, Several
from bayesepi.cli.shared.status import Status


def command(
    *,
    study: Several = (),
    data: Path | None = None,
    csv: Path | None = None,
    out: Path | None = None,
    bayesian: Flag = False,
) -> Status:
    """Recompute the original studies, and set the results beside the published ones.

    Parameters
    ----------
    study
        Only these studies, such as koblenz, two-district or jakarta.
    data
        The folder of public data sets; by default BAYESEPI_DATA, or what `data fetch` fills.
    csv
        A file for the table.
    out
        A folder for the plots and the table.
    bayesian
        Also fit the Koblenz and two-district data by MCMC; with --out, write their reports.
    """
    from bayesepi.core.tables import write_csv

    result = be.reproduce(study, data=data, out=out, bayesian=bayesian)
    print(result)
    if csv is not None:
        write_csv(result.table, csv)
    for path in filter(None, (csv, out and out / "reproduction.csv")):
        print(f"Wrote {path}.")
    print("Add --out DIR for the plots." if out is None else f"The plots are in {out}.")
    return Status.of(result.passed)
