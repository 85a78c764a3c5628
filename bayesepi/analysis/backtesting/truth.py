"""Final counts from a file of their own, in the order of a backtest's regions."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesepi.analysis.forecasting.hub.locations import positions
from bayesepi.core.errors import InputError, listing
from bayesepi.data.data import Data
from bayesepi.data.stream import Stream
from bayesepi.readers.core.sources import Reading, Sources
from bayesepi.readers.inputs.read import read_sources

Truth = Data | str | os.PathLike[str]


def final_counts(truth: Truth, source: Data | Sources, data: Data) -> Data:
    """Return the truth's counts for the regions of `data`, with NaN for any that it lacks."""
    final = truth if isinstance(truth, Data) else _read(Path(truth).expanduser(), source, data)
    found = positions(final, list(zip(data.regions, data.names, strict=True)))
    if len(data.regions) == len(final.regions) == 1:
        found = [0]
    if all(at is None for at in found):
        raise InputError(
            f"The --truth has none of the regions {listing(data.regions)}, but "
            f"{listing(final.regions)}."
        )
    final = final.select([final.regions[at or 0] for at in found])
    counts = final.main_stream
    values = np.where([at is None for at in found], np.nan, counts.values)
    return replace(
        final, streams={"truth": Stream(values, counts.spans, counts.kind, per=counts.per)}
    )


def _read(path: Path, source: Data | Sources, data: Data) -> Data:
    """Read the truth with the layout options of the cases file, or with defaults if those fail."""
    plain = Sources(cases=path, population=float(data.population.sum()))
    if len(data.regions) > 1:
        plain = Sources(cases=path)
    if isinstance(source, Data):
        return read_sources(plain)
    places = {"population", "population_column", "regions", "aliases"}
    plain = plain.model_copy(update={name: getattr(source, name) for name in places})
    layout = Reading.model_fields.keys() - {"as_of_column", "release_counts"}
    with suppress(InputError):
        return read_sources(plain.model_copy(update={n: getattr(source, n) for n in layout}))
    with suppress(InputError):
        return read_sources(plain)
    return read_sources(plain.model_copy(update={"kind": source.kind}))
