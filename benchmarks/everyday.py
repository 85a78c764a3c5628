"""24 default fits of real counts, each in a new process with nothing compiled.

    python -m benchmarks.everyday results.jsonl [--draw 2] [--release FOLDER] [--only TEXT] [--kept]

FOLDER holds another version's source, as from `git archive`, which then runs beside this one.
With --kept, each finds what the fits before it compiled, as on a user's own machine.
Results are added to the file as they come, and what it already holds is not run again.
The sampler was tuned on draws 0 and 1.
"""

import argparse
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi.readers.public_data.fetch import data_folder
from benchmarks.everyday_jobs import Job, draw_jobs

HERE = Path(__file__).parent


def run(job: Job, source: Path, most_seconds: float, cache: Path | None) -> dict[str, Any]:
    def processor_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    command = [sys.executable, str(HERE / "everyday_fit.py"), json.dumps(job, default=str)]
    started, used = time.perf_counter(), processor_seconds()
    with tempfile.TemporaryDirectory() as empty:
        variables = os.environ | {"XDG_CACHE_HOME": str(cache or empty), "PYTHONPATH": str(source)}
        variables.pop("XLA_FLAGS", None)
        try:
            printed = subprocess.check_output(command, env=variables, timeout=most_seconds)
            result = json.loads(printed.splitlines()[-1])
        except subprocess.TimeoutExpired:
            result = {"passed": False, "failed": ["unfinished"]}
    return result | {"seconds": time.perf_counter() - started, "cpu": processor_seconds() - used}


def read(path: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def show(rows: list[dict[str, Any]]) -> None:
    table = pd.DataFrame(rows).set_index(["version", "job"])
    print(table.round(3).to_string())
    print(table.groupby("version")["passed"].agg(["sum", "count"]))
    if {"release", "this"} <= set(table.index.get_level_values("version")):
        times = table[["seconds", "cpu"]]
        ratios = (times.loc["release"] / times.loc["this"]).dropna()
        print("The release's time over this one's:", ratios.describe().round(1), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--draw", type=int, default=2)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--only", default="", help='a pattern for names like "release BY, first"')
    parser.add_argument("--most-minutes", type=float, default=15)
    parser.add_argument("--kept", action="store_true")
    options = parser.parse_args()
    sources = {"this": HERE.parent} | ({"release": options.release} if options.release else {})
    with tempfile.TemporaryDirectory() as scratch:
        for job in draw_jobs(options.draw, data_folder(None), Path(scratch)):
            for version, source in sources.items():
                done = {(row["version"], row["job"]) for row in read(options.results)}
                asked = re.search(options.only, f"{version} {job.name}")
                wanted = asked and (version, job.name) not in done
                if wanted and (job.in_release or version == "this"):
                    cache = Path(scratch, version) if options.kept else None
                    row = run(job, source.resolve(), 60 * options.most_minutes, cache)
                    with options.results.open("a") as file:
                        print(json.dumps({"version": version, "job": job.name} | row), file=file)
    show(read(options.results))


if __name__ == "__main__":
    main()
