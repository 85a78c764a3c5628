"""``bayesepi demo``: the whole job on bundled data."""

from pathlib import Path
from typing import Literal

import bayesepi as be
from bayesepi.cli.shared.outcome import conclude
from bayesepi.cli.shared.status import Status


def command(
    *, out: Path = Path("demo"), example: Literal["wave", "signals", "koblenz", "school"] = "wave"
) -> Status:
    """Fit a bundled example and write its report, offline.

    Parameters
    ----------
    out
        The folder for the input files, the run and the report.
    example
        wave is simulated among real commuters, with changing transmission, late reports and a map;
        signals has cases, admissions, visits and wastewater there; koblenz has constant
        transmission; school is a real outbreak of influenza.
    """
    out = out.expanduser()
    fit = be.demo(out, example=example, report=False)
    if fit.data.simulated:
        print("The commuters are real. The cases are simulated from the values under 'truth'.")
    inputs = [file.name for file in fit.study.data.files()] if fit.study.data else []
    status = conclude(fit, out, inputs=inputs)
    print(f"The input files there show one way to lay out your own: {', '.join(inputs)}")
    return status
