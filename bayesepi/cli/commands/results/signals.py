"""``bayesepi signals``: what each signal of a saved run shows, and how far it can be trusted."""

import bayesepi as be
from bayesepi.cli.options.common import OutFolder, RunFolder
from bayesepi.cli.shared.status import Status


def command(run: RunFolder, /, *, out: OutFolder = None) -> Status:
    """Say which signal drives the trend, and write each one's expectation and ascertainment."""
    from bayesepi.cli.shared.output import write_outputs

    fitted = be.load(run)
    result = fitted.signals()
    tables = {
        "signals.csv": result.table,
        "expected.csv": fitted.expected(),
        "ascertainment.csv": fitted.ascertainment(),
    }
    write_outputs(out or run, tables, {}, [str(result)])
    return Status.of(fitted.verdict.passed)
