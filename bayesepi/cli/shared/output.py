"""The tables and figures of a command, written into one folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import bayesepi as be
from bayesepi.core.errors import listing
from bayesepi.core.tables import write_csv
from bayesepi.report.figures.style import save_figure


def by_stream(name: str, result: Any) -> dict[str, Figure]:
    """Draw each stream of a forecast or a nowcast, keyed as name.png, name_2.png and so on."""
    return {
        f"{name}_{number}.png" if number > 1 else f"{name}.png": be.plot(result, stream=stream)
        for number, stream in enumerate(result.paths, 1)
    }


def write_outputs(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, Figure],
    findings: Sequence[str],
) -> None:
    for name, table in tables.items():
        write_csv(table, folder / name)
    for name, figure in figures.items():
        save_figure(figure, folder / name)
    print(*findings, f"Wrote {listing([*tables, *figures])} to {folder}.", sep="\n")
