"""The quick way of reading a long file, against Python's `csv`."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayesepi.core.errors import InputError
from bayesepi.readers.formats import bulk, grid, large_text
from tests.files import assert_counts, read, write

CELLS = st.sampled_from(
    ["", " ", "7", "a b", " a", "a,b", 'say "no"', "x\ny", "Köln", "'007", "\xa0"]
)
ROWS = st.lists(st.lists(CELLS, min_size=3, max_size=3) | st.lists(CELLS, max_size=5), max_size=12)


def contents(path):
    try:
        found = grid.read_grid(path, "cases")
    except InputError as error:
        return error.message
    filled = found.codes.any(axis=1)
    cells = [[*row, "", ""][:5] for row in found.texts[found.codes[filled]].tolist()]
    return cells, found.lines[filled].tolist(), found.fields[filled].tolist()


@settings(derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    ROWS, st.sampled_from(["\n", "\r\n"]), st.sampled_from(["", '1,"open\n2,3,4\n', '1, "a",b\n'])
)
def test_any_rows_are_split_alike(tmp_path, monkeypatch, rows, newline, last):
    text = io.StringIO()
    csv.writer(text, lineterminator=newline).writerows([["a", "b", "c"]] * 14 + rows)
    path = write(tmp_path, text.getvalue() + last)
    with monkeypatch.context() as patch:
        patch.setattr(large_text, "LEAST_LENGTH", 0)
        quick = contents(path)
    assert quick == contents(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p"]
)
def test_a_long_line_list_with_a_title_times_and_a_repeated_id(tmp_path, monkeypatch, spelling):
    monkeypatch.setattr(bulk, "LEAST_VARIED_ROWS", 1000)
    rng, rows = np.random.default_rng(0), 25_000
    times = pd.Timestamp("2022-05-02") + pd.to_timedelta(rng.integers(0, 86_400 * 30, rows), "s")
    ids = [f"{number:x}-case" for number in rng.integers(0, 2**62, rows).tolist()]
    ids[20_000] = f" {ids[5]} "
    table = pd.DataFrame({"case_id": ids, "onset": times, "region": rng.choice(["A", "B"], rows)})
    text = table.to_csv(index=False, date_format=spelling)
    path = write(tmp_path, f"Cases by day\n\n{text}Source: invented\n")
    monkeypatch.setattr(grid, "_from_rows", None)
    kept = table.drop(5)
    data = read(path, duplicates="last")
    assert_counts(data, pd.crosstab(kept["onset"].dt.normalize(), kept["region"]))
    assert "Left out rows of cases that come again: line 9." in "".join(data.notes)
