"""What the options of all commands share."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

Flag = Annotated[bool, Parameter(negative=(), show_default=False)]
Repeated = Annotated[tuple[str, ...], Parameter(negative=(), show_default=False)]
Several = Annotated[Repeated, Parameter(consume_multiple=True)]

RunFolder = Annotated[Path, Parameter(help="The folder that `bayesepi fit` wrote.")]
OutFolder = Annotated[Path | None, Parameter(help="The folder to write to; by default the run's.")]
Seed = Annotated[int | None, Parameter(help="By default, that of the fit.")]
Scheduler = Annotated[
    str | None, Parameter(help="The address of a dask scheduler to run the fits on.")
]
_FADING = "The mean share of the growth rate that fades each week, from 0 to 1; 0.5 by default."
Damping = Annotated[float | None, Parameter(help=_FADING)]


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set, so that the public function's defaults fill the rest."""
    return {name: value for name, value in options.items() if value is not None}


DATA_FILES = (".csv", ".tsv", ".xlsx", ".ods", ".parquet")
"""Endings that show a file of data in the place of a study file."""
