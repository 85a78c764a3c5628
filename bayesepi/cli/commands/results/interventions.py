"""``bayesepi interventions``: by how much each measure cut transmission, from a saved run."""

import bayesepi as be
from bayesepi.cli.options.common import OutFolder, RunFolder
from bayesepi.cli.shared.status import Status


def command(run: RunFolder, /, *, out: OutFolder = None) -> Status:
    """Say by how much each intervention of a saved run cut transmission."""
    from bayesepi.cli.shared.output import write_outputs

    fitted = be.load(run)
    result = fitted.interventions()
    tables, figures = {"interventions.csv": result.table}, {"interventions.png": be.plot(result)}
    write_outputs(out or run, tables, figures, [str(result)])
    return Status.of(fitted.verdict.passed)
