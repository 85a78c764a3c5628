"""Before a fit: getting data, and looking them over. Only a study file loads JAX here."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError
from bayesepi.data.data import Data
from bayesepi.data.quality.flags import Flag, find_flags
from bayesepi.data.quality.overview import overview
from bayesepi.data.quality.repetition import how_to_repeat
from bayesepi.data.quality.screening import Known, screened
from bayesepi.readers.core.sources import Sources, validated
from bayesepi.readers.inputs.line_list.delays import Delay
from bayesepi.readers.inputs.read import Read, read_in_full
from bayesepi.signals.truncation.of_stream import share_so_far


@dataclass(frozen=True, eq=False, repr=False)
class DataCheck(Displayed):
    """Print it for how the files were read, the counts' statistics, and what looks wrong."""

    data: Data
    _found: dict[str, list[Flag]]
    options: dict[str, Any] = field(default_factory=dict)
    """The keywords of `read_data` that repeat this reading. Empty if no files were given."""
    _delay: Delay | None = None
    _screened: Data | None = None

    def flags(self) -> pd.DataFrame:
        """Return ``stream, date, region, problem, size``. The size is a count, or a gap's days."""
        rows = [
            (stream, self.data.dates[day], self.data.regions[region], problem, size)
            for stream, flags in self._found.items()
            for problem, region, day, size in flags
        ]
        return pd.DataFrame(rows, columns=["stream", "date", "region", "problem", "size"])

    def suspect_reports(self) -> pd.DataFrame:
        """Return ``stream, region, problem, start, end, treatment`` of reports that a fit doubts.

        The region is "overall" where all are concerned. The treatment is "omit", "pool" or "keep".
        """
        data, columns = self._screened or self.data, ["problem", "start", "end", "treatment"]
        rows = [
            (
                name,
                "overall" if found.region is None else data.regions[found.region],
                found.problem,
                data.dates[found.first],
                data.dates[found.last],
                found.treatment,
            )
            for name, stream in data.streams.items()
            for found in stream.findings
        ]
        return pd.DataFrame(rows, columns=["stream", "region", *columns])

    def table(self) -> pd.DataFrame:
        """Return the counts as read: ``date, region, value``, each dated by its last day."""
        # Gaps have no row. There is an `age` and a `stream` only where there are several.
        data = self.data
        values = np.stack([stream.values for stream in data.streams.values()]).swapaxes(2, 3)
        stream, day, region, age = reported = np.nonzero(~np.isnan(values))
        counts = values[reported]
        table = pd.DataFrame(
            {
                "date": data.dates[day],
                "region": np.array(data.regions, object)[region],
                "value": _whole_if_possible(counts),
            }
        )
        if len(data.ages) > 1:
            table["age"] = np.array(data.ages, object)[age]
        if len(data.streams) > 1:
            table["stream"] = np.array(list(data.streams), object)[stream]
        return table

    def commuters(self) -> pd.DataFrame:
        """Return the commuters between different regions as read: ``home, work, commuters``."""
        if self.data.commuters is None:
            raise InputError("No commuters were read. Name their file with --mobility.")
        routes, regions = self.data.commuters.tocoo(), np.array(self.data.regions, object)
        table = {"home": regions[routes.row], "work": regions[routes.col]}
        return pd.DataFrame(table | {"commuters": _whole_if_possible(routes.data)})

    def delays(self) -> pd.DataFrame:
        """Return the reporting delay distribution of a line list: ``day, probability``."""
        if self._delay is None:
            raise InputError(
                "No delay was estimated. That takes the file of a line list with ten or more cases "
                "that have both dates: name those with --date-column and --as-of-column."
            )
        return self._delay.table()

    def _parts(self) -> Parts:
        repeat = ["", how_to_repeat(self.options)] if self.options else []
        return [overview(self._screened or self.data, self._found), *repeat]


def _whole_if_possible(counts: np.ndarray) -> np.ndarray:
    return counts.round(6) if (counts % 1).any() else counts.astype(np.int64)


def check_data(
    cases: Data | str | os.PathLike[str] | None,
    *,
    study: str | os.PathLike[str] | None = None,
    **options: Any,
) -> DataCheck:
    """Describe surveillance counts, and flag gaps, data revisions, batch reports and outliers.

    Args:
        cases: The result of `read_data`, or a file of counts, which needs no population here.
            With a `study` that names the file, it is None.
        study: A study file, whose `[data]` are read. Other arguments override what it says.
        **options: With files, the keywords of `read_data`.

    Returns:
        A `DataCheck`. Print it for an overview. `flags()` lists the odd reports, and
        `suspect_reports()` those that a fit would doubt. `table()`, `commuters()` and `delays()`
        give what was read, and `options` repeat the reading.

    Raises:
        InputError: If a file cannot be read without guessing.

    Examples:
        >>> checked = be.check_data("demo/cases.csv")
        >>> checked.table().shape
        (392, 3)
    """
    if isinstance(cases, pd.DataFrame | pd.Series) or (
        isinstance(cases, Data) and (options or study)
    ):
        raise InputError("Pass tables and their options through read_data(...), and check that.")
    if isinstance(cases, Data):
        read = Read(cases, {}, None)
    else:
        read = read_in_full(_sources(study, {"cases": cases, **options}), need_population=False)
    flags = {name: find_flags(read.data, name) for name in read.data.streams}
    return DataCheck(read.data, flags, read.options, read.delay, _screened(read.data, study))


def _screened(data: Data, study: str | os.PathLike[str] | None) -> Data:
    """Return the data as a fit would screen them."""
    if study is None:
        shares = {name: share_so_far(stream, data.dates) for name, stream in data.streams.items()}
        return screened(data, {name: Known(own) for name, own in shares.items()})
    from bayesepi.presets.screening import screened_for
    from bayesepi.presets.study.toml import make_study

    return screened_for(make_study(study), data)


def _sources(study: str | os.PathLike[str] | None, options: dict[str, Any]) -> Sources:
    sources = validated(Sources, options)
    if study is None:
        return sources
    from bayesepi.presets.study.toml import make_study

    return make_study(study, data=sources.model_dump(exclude_defaults=True)).data or sources


def fetch_data(
    folder: str | os.PathLike[str] | None = None,
    *,
    mirror: str | None = None,
    progress: bool = True,
) -> list[Path]:
    """Download the German case, population and commuting files, check them and tidy them.

    Files that are already there are kept. They belong to their publishers, whose terms apply.

    Args:
        folder: Where to keep them. By default BAYESEPI_DATA, or else your cache folder.
        mirror: An address to use in place of https://raw.githubusercontent.com.
        progress: Whether to print each file with its publisher and terms.

    Returns:
        The paths of the three tidy files, which `read_data` takes as they are.

    Raises:
        InputError: If a download fails, or a file's checksum is not the expected one.

    Examples:
        >>> files = be.fetch_data("data")  # doctest: +SKIP
    """
    from bayesepi.readers.public_data import fetch

    def say(text: str) -> None:
        if progress:
            print(text, flush=True)

    kept = fetch.data_folder(None if folder is None else Path(folder))
    say(f"Data folder: {kept}\nThe files belong to their publishers, whose terms apply.\n")
    for download in fetch.DOWNLOADS:
        say(f"{download.path}\n  {download.terms}.")
        is_new = fetch.fetch(download, kept, host=mirror or fetch.HOST)
        say(f"  {'Downloaded' if is_new else 'Already there'}; the checksum matches.")
    return fetch.write_tidy(kept)
