"""The studies that the package grew from, computed again. To add one, list it in `STUDIES`."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayesepi.api.result import PathLike
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError, unknown
from bayesepi.core.setting_names import worded
from bayesepi.core.tables import write_csv
from bayesepi.readers.public_data.fetch import data_folder
from bayesepi.report.figures.style import save_figure
from bayesepi.studies import jakarta, koblenz, lattice, two_districts
from bayesepi.studies.bayesian import bayesian_rows
from bayesepi.studies.comparison import FAILED_CHECKS, NEEDS_DATA, OriginalStudy, Row

STUDIES = {one.STUDY.name: one.STUDY for one in (koblenz, two_districts, jakarta, lattice)}

_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Displayed):
    table: pd.DataFrame
    """``study, quantity, published, computed, status``."""
    folder: Path
    """Where the studies' input files were looked for."""

    @property
    def passed(self) -> bool:
        """Whether every Bayesian fit passed its checks."""
        return FAILED_CHECKS not in set(self.table["status"])

    def _parts(self) -> Parts:
        statuses = self.table.dropna(subset="published")["status"]
        tally = Counter(status.partition(" (")[0] for status in statuses)
        text = "Published values: " + ", ".join(f"{status} {n}" for status, n in tally.items())
        if tally[NEEDS_DATA]:
            text += worded(
                f"\nThe studies' input files are not all in {self.folder / 'rlp'}. Download them "
                "with `bayesepi data fetch`, or name their folder with --data."
            )
        return [text]


def reproduce(
    study: str | Sequence[str] = (),
    *,
    data: PathLike | None = None,
    out: PathLike | None = None,
    bayesian: bool = False,
    progress: bool = True,
) -> Reproduction:
    """Recompute the original studies, and set the results beside the published ones.

    Args:
        study: Only these studies, such as "koblenz", "two-district" or "jakarta".
        data: The folder of public data sets; by default the one that `fetch_data` fills.
        out: A folder for the plots and reproduction.csv.
        bayesian: Whether to fit the Koblenz and two-district data by MCMC too. `out` then gets
            their reports.
        progress: Whether to print each study's table and notes as it is done.

    Returns:
        A `Reproduction`, whose `table` says of each published value whether it is matched.

    Raises:
        InputError: If a study is unknown, or `out` cannot be written.

    Examples:
        >>> result = be.reproduce("jakarta", progress=False)
        >>> list(result.table.columns)
        ['study', 'quantity', 'published', 'computed', 'status']
    """
    names = dict.fromkeys([study] if isinstance(study, str) else study or STUDIES)
    for name in names:
        if name not in STUDIES:
            raise unknown("study", name, STUDIES)
    if data is not None and Path(data).is_file():
        raise InputError(f"--data {data} is a file. Name the folder that holds the folder rlp.")
    folder = data_folder(None if data is None else Path(data))
    out = None if out is None else Path(out).expanduser()

    rows: list[Row] = []
    for name in names:
        results = STUDIES[name].compute(folder)
        found = STUDIES[name].rows(results)
        if bayesian:
            found += bayesian_rows(name, folder, out, progress)
        if progress:
            print(_section(STUDIES[name], found), end="\n\n", flush=True)
        rows += found
        if out is not None:
            for title, draw in results.figures.items():
                save_figure(draw(), out / f"{name}-{title}.png")
    table = pd.DataFrame(rows)
    if out is not None:
        write_csv(table, out / "reproduction.csv")
    return Reproduction(table, folder)


def _section(study: OriginalStudy, rows: list[Row]) -> str:
    cells = [("quantity", "published", "computed", "status")]
    cells += [(row.quantity, _published(row), _computed(row), row.status) for row in rows]
    left, middle, right = (max(len(line[at]) for line in cells) for at in range(3))
    table = [f"  {a:<{left}}  {b:>{middle}}  {c:>{right}}  {d}" for a, b, c, d in cells]
    notes = [
        textwrap.fill(note, _WIDTH, initial_indent="  - ", subsequent_indent="    ")
        for note in study.notes
    ]
    return "\n".join([textwrap.fill(f"{study.name}: {study.credit}", _WIDTH), *table, *notes])


def _published(row: Row) -> str:
    return "" if row.published is None else str(row.published)


def _computed(row: Row) -> str:
    """Format the computed value with as many decimals as were published."""
    if row.computed is None:
        return ""
    if row.published is None:
        return f"{row.computed:.7g}"
    return f"{row.computed:.{len(str(row.published).partition('.')[2])}f}"
