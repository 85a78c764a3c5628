"""``bayesepi check``: how the files were read, and what is in them."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import bayesepi as be
from bayesepi.cli.options.common import DATA_FILES
from bayesepi.core.errors import InputError
from bayesepi.readers.core.sources import Sources

_NO_OPTIONS = Sources()
_FORMATS = (".png", ".svg", ".pdf")


def command(
    study: Path | None = None,
    /,
    *,
    sources: Annotated[Sources, Parameter(name="*", negative=())] = _NO_OPTIONS,
    export: Path | None = None,
    export_mobility: Path | None = None,
    export_delays: Path | None = None,
    plot: Path | None = None,
) -> None:
    """Say how the files were read, describe the counts, and flag what looks wrong.

    It flags gaps, data revisions (negative counts), batch reporting and outliers. It names the
    suspect reports that a fit would allow for, and ends with the options that repeat its reading.

    Parameters
    ----------
    study
        A study file (.toml). Options override what it says.
    export
        Write the counts to this CSV file: date, region and value, each dated by its last day.
    export_mobility
        Write the commuters to this CSV file: home, work and commuters.
    export_delays
        Write a line list's reporting delay distribution to this CSV file: day and probability.
    plot
        Draw the counts and their flags to this PNG, SVG or PDF file.
    """
    from bayesepi.core.tables import write_csv

    if study is not None and study.suffix.lower() in DATA_FILES:
        raise InputError(f"{study} is not a study file. Name data with --cases {study}.")
    if plot is not None and plot.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot draw to {plot}. End its name with {', '.join(_FORMATS)}.")
    outputs = [path for path in (export, export_mobility, export_delays, plot) if path is not None]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("Two outputs have the same name. Give each its own.")
    checked = be.check_data(
        **{"cases": None} | sources.model_dump(exclude_defaults=True), study=study
    )
    inputs = [*Sources(**checked.options).files(), *filter(None, [study])]
    for output in outputs:
        if any(_same(output, file) for file in inputs):
            raise InputError(
                f"{output} is one of the input files. Choose another name to write to."
            )
    wanted = {
        export: checked.table,
        export_mobility: checked.commuters,
        export_delays: checked.delays,
    }
    tables = {path: table() for path, table in wanted.items() if path is not None}
    lines = [str(checked), ""]
    for path, table in tables.items():
        write_csv(table, path)
        lines.append(f"Wrote {path}")
    if plot is not None:
        from bayesepi.report.figures.style import save_figure

        save_figure(be.plot(checked), plot)
    lines.append(f"Wrote {plot}" if plot else "To see the counts and flags, add --plot counts.png")
    print(*lines, sep="\n")


def _same(one: Path, other: Path) -> bool:
    """Whether `one` is the file `other`, or a file in that folder of releases."""
    if "#" in other.name and not other.exists():  # It names a sheet.
        other = other.with_name(other.name.rpartition("#")[0] or other.name)
    if not (one.exists() and other.exists()):
        return False
    return one.samefile(other) or one.resolve().parent.samefile(other)
