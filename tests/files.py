"""Small invented input files, and reading them."""

import re

import numpy as np
import pandas as pd

from bayesepi.readers.core.sources import Sources
from bayesepi.readers.inputs.read import read_sources

DAYS = pd.date_range("2021-03-10", periods=6, name="date")
COUNTS = pd.DataFrame(
    {"Lübeck": [1204, 987, 1310, 640, 1500, 1122], "Köln": [7, 0, 12, 5, 9, 4]}, DAYS
).rename_axis(columns="region")
LONG = COUNTS.stack().reset_index(name="cases")
PEOPLE = {"Lübeck": 216_000, "Köln": 1_080_000}


def write(folder, text, name="cases.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def read(path, **options):
    """As `check` reads: a population is not needed."""
    return read_sources(Sources(cases=path, **options), need_population=False)


def counts_of(data, stream="cases"):
    values = data.streams[stream].values.sum(axis=1)
    return pd.DataFrame(values, data.dates, data.regions)


def reports_of(data, region=0):
    """{last day: (count, days covered)}"""
    stream = data.main_stream
    return {
        f"{data.dates[day]:%Y-%m-%d}": (stream.values[day, 0, region], stream.spans[day, 0, region])
        for day in np.flatnonzero(stream.reported[:, 0, region])
    }


def assert_counts(data, expected=COUNTS):
    assert list(data.dates) == list(expected.index)
    assert sorted(data.regions) == sorted(expected.columns)
    np.testing.assert_array_equal(counts_of(data)[list(expected.columns)], expected)


def warnings_of(data):
    """As they are written, with flags."""
    return [str.__str__(note.sentence) for note in data.notes if note.warns]


def options_in(message):
    """The flags in a message that have a value, in order, as keywords."""
    found = re.findall(r"--([a-z-]+) ('[^']*'|[a-z0-9]+)", message)
    return [{flag.replace("-", "_"): value.strip("'")} for flag, value in found]
