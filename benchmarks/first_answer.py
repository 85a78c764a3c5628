"""The wait for one district's Rt, in a new process with nothing compiled, beside EpiEstim.

    python -m benchmarks.first_answer [--release FOLDER] [--repeats 3]

FOLDER holds another version's source, whose default fit is timed too. EpiEstim needs Debian's
r-cran-epiestim. The programs take turns, and the table has the median of each one's times.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.readers.public_data.fetch import data_folder
from benchmarks.workloads import district_files

COLOGNE, FIRST, LAST, GENERATION = "05315", "2020-09-01", "2020-11-29", ("5.5", "2.1")
HERE = Path(__file__).parent


def time_command(command: list[str], source: Path) -> dict[str, float]:
    """Return the seconds until a command's first output, and until its end."""
    with tempfile.TemporaryDirectory() as empty:
        started = time.perf_counter()
        fresh = os.environ | {"XDG_CACHE_HOME": empty}
        with subprocess.Popen(
            command, cwd=source, env=fresh, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            process.stdout.readline()
            first = time.perf_counter() - started
            process.communicate()
        if process.returncode:
            sys.exit(f"{' '.join(command)} ended with status {process.returncode}.")
        return {"to the estimates": first, "to the end": time.perf_counter() - started}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    inputs = district_files(data_folder(None).resolve() / "germany")
    cases, people = str(inputs["cases"]), str(inputs["population"])
    fit = [sys.executable, "-m", "bayesepi", "fit", "--cases", cases, "--population", people]
    fit += ["--regions", COLOGNE, "--start", FIRST, "--end", LAST, "--replace"]
    fit += ["--generation-time", ",".join(GENERATION)]
    with tempfile.TemporaryDirectory() as scratch:
        jobs = {
            name: ([*fit, "--method", name, "--out", f"{scratch}/{name}"], HERE.parent)
            for name in ("nuts", "laplace")
        }
        files = {name: f"{scratch}/{name}/tables/rt.csv" for name in jobs}
        if options.release:
            jobs["release"] = ([*fit, "--out", f"{scratch}/release"], options.release)
        if shutil.which("Rscript"):
            files["EpiEstim"] = f"{scratch}/epiestim.csv"
            given = [cases, COLOGNE, FIRST, LAST, *GENERATION, files["EpiEstim"]]
            jobs["EpiEstim"] = (["Rscript", "peers/epiestim.R", *given], HERE)
        turns = [
            (name, time_command(*job)) for _ in range(options.repeats) for name, job in jobs.items()
        ]
        table = pd.DataFrame([{"name": n, **t} for n, t in turns]).groupby("name").median()
        rt = {name: pd.read_csv(file).groupby("date").first() for name, file in files.items()}
    # EpiEstim takes the epidemic to begin with the data, so its first weeks are left out.
    days = rt["nuts"].index[17:-3]
    for name, found in rt.items():
        ours, theirs = rt["nuts"].loc[days], found.loc[days]
        table.loc[name, "Rt from nuts"] = np.abs(theirs["Rt_q50"] - ours["Rt_q50"]).mean()
        table.loc[name, "width"] = (theirs["Rt_q97.5"] - theirs["Rt_q2.5"]).mean()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
