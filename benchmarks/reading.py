"""How the time and memory of reading grow with the file, beside pandas on the same clean file.

Run as `python -m benchmarks.reading [tables|linelists]`. The tables need the files of `bayesepi
data fetch`, and the larger holds ten copies of every German district. The line lists are invented.
"""

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.readers.core.sources import Sources
from bayesepi.readers.inputs.read import read_sources
from bayesepi.readers.public_data.fetch import data_folder

COPIES = 10
REPEATS = 3
ROWS = 5_000_000
LISTS = ("onset", "onset and report", "hashed ids and times")


def with_bayesepi(path: Path) -> object:
    return read_sources(Sources(cases=path), need_population=False)


def with_pandas(path: Path) -> object:
    """Told the layout and the types, and checking nothing."""
    table = pd.read_csv(path, dtype={"region": "category"}, parse_dates=["date"])
    if "region" in table:
        return table.pivot(index="date", columns="region", values="cases").to_numpy(float)
    return table.set_index("date").to_numpy(float)


def cost(read: Callable[[], object]) -> tuple[float, float]:
    """The least processor seconds of a few runs, and the peak megabytes of one more."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        read()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def tables() -> None:
    once = pd.read_csv(data_folder(None) / "germany" / "cases.csv", index_col="date")
    larger = pd.concat([once.add_prefix(str(copy + 1)) for copy in range(COPIES)], axis=1)
    print("layout  copies  seconds  peak MB  pandas seconds  time / pandas")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cases.csv"
        for layout in ("wide", "long"):
            costs = []
            for copies, table in ((1, once), (COPIES, larger)):
                if layout == "long":
                    table = table.rename_axis(columns="region").stack().rename("cases")
                table.to_csv(path)
                seconds, peak = cost(partial(with_bayesepi, path))
                peer, _ = cost(partial(with_pandas, path))
                costs.append((seconds, peak))
                print(
                    f"{layout:6}  {copies:6}  {seconds:7.2f}  {peak:7.0f}  {peer:14.2f}"
                    f"  {seconds / peer:13.1f}"
                )
            report_growth(layout, costs)


def line_list(rows: int, layout: str) -> pd.DataFrame:
    """Two years of cases in 400 districts, of which one in twenty has no date of onset."""
    rng = np.random.default_rng(0)
    onset = np.datetime64("2020-03-01") + rng.integers(0, 730, rows)
    report = onset + rng.gamma(2, 2.5, rows).astype(int)
    table = pd.DataFrame(
        {
            "case_id": "c" + pd.Series(rng.permutation(rows)).astype(str),
            "date_onset": pd.Series(onset).where(rng.random(rows) > 0.05),
            "date_report": report,
            "district": np.char.zfill(np.arange(1001, 1401).astype(str), 5)[
                rng.integers(0, 400, rows)
            ],
            "age": rng.integers(0, 100, rows),
            "sex": rng.choice(["f", "m"], rows),
            "outcome": rng.choice(["recovered", "in care", "died"], rows),
        }
    )
    if layout == "hashed ids and times":
        table["case_id"] = [f"{number:016x}" for number in rng.integers(0, 2**63, rows).tolist()]
        table["date_report"] += pd.to_timedelta(rng.integers(0, 86_400, rows), "s")
    return table.drop(columns="date_report") if layout == "onset" else table


def count_with_pandas(path: Path) -> object:
    """Told which columns are dates, and checking nothing."""
    dates = [name for name in pd.read_csv(path, nrows=0) if name.startswith("date")]
    table = pd.read_csv(path, dtype={"district": "category"}, parse_dates=dates)
    return table.groupby([*(table[name].dt.normalize() for name in dates), "district"]).size()


def alone(reader: str, path: Path) -> tuple[float, float]:
    """The least processor seconds, and the peak megabytes, each run in a process of its own.

    Arrow's memory is hidden from tracemalloc, so this is the growth of the whole process.
    """
    command = [sys.executable, "-m", "benchmarks.reading", reader, str(path)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(REPEATS)]
    seconds, peak = np.min(runs, axis=0)
    return seconds, peak


def measure(reader: str, path: Path) -> None:
    def peak() -> float:
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3

    before, start = peak(), time.process_time()
    {"bayesepi": with_bayesepi, "pandas": count_with_pandas}[reader](path)
    print(json.dumps([time.process_time() - start, peak() - before]))


def line_lists() -> None:
    print(f"{'line list':20}  {'rows':>9}  seconds  peak MB  pandas seconds  its MB  time / pandas")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cases.csv"
        for layout in LISTS:
            costs = []
            for rows in (ROWS // COPIES, ROWS):
                line_list(rows, layout).to_csv(path, index=False)
                (seconds, peak), (peer, its) = alone("bayesepi", path), alone("pandas", path)
                costs.append((seconds, peak))
                print(
                    f"{layout:20}  {rows:9,}  {seconds:7.2f}  {peak:7.0f}  {peer:14.2f}  {its:6.0f}"
                    f"  {seconds / peer:13.1f}"
                )
            report_growth(layout, costs)


def report_growth(layout: str, costs: list[tuple[float, float]]) -> None:
    (seconds, peak), (more_seconds, more_peak) = costs
    print(
        f"{layout}: {COPIES} times the file takes {more_seconds / seconds:.1f} times the time and "
        f"{more_peak / peak:.1f} times the memory"
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case [reader, file]:
            measure(reader, Path(file))
        case parts:
            for name, part in {"tables": tables, "linelists": line_lists}.items():
                if name in parts or not parts:
                    part()
