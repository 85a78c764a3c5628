"""The Laplace approximation beside NUTS, and an update beside a new fit, on the everyday fits.

    python -m benchmarks.methods laplace [--only PATTERN]
    python -m benchmarks.methods update [--only PATTERN]

Both share one process, so the times are those with all code compiled.
"""

import argparse
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.readers.public_data.fetch import data_folder
from benchmarks.everyday_jobs import draw_jobs


def distances(fit: be.Fit, reference: be.Fit) -> tuple[Any, Any]:
    """Return the distance of each day's median Rt in the reference's sds, and the ratio of sds."""
    ours, theirs = (one.run.results["posterior"]["Rt"] for one in (fit, reference))
    over = ("chain", "draw")
    sd = theirs.std(over)
    return (np.abs(ours.median(over) - theirs.median(over)) / sd).values, (
        ours.std(over) / sd
    ).values


def timed(fit: Callable[[], be.Fit]) -> tuple[be.Fit, float]:
    started = time.process_time()
    return fit(), time.process_time() - started


def laplace(data: be.Data, options: dict[str, Any]) -> dict[str, Any]:
    exact = be.fit(data, **options)
    fit, seconds = timed(lambda: be.fit(data, method="laplace", **options))
    shift, ratio = distances(fit, exact)
    levels = {check.level for check in fit.verdict.checks if check.code == "laplace"}
    return {
        "close": np.mean((shift < 0.3) & (np.abs(ratio - 1) < 0.25)),
        "says": next(level for level in ("fail", "warn", "pass") if level in levels),
        "seconds": seconds,
        "nuts_passed": exact.verdict.passed,
    }


def update(data: be.Data, options: dict[str, Any]) -> dict[str, Any]:
    week = pd.Timedelta(days=7)
    old = be.fit(data.window(end=data.dates[-1] - week), **options)
    newer = data.window(data.dates[0] + week)
    (new, afresh), (moved, warm) = (
        timed(lambda: be.fit(newer, **options)),
        timed(lambda: old.update(newer, progress=False)),
    )
    return {
        "afresh": afresh,
        "update": warm,
        "ratio": afresh / warm,
        "warm_start": moved.run.record["warm_start"],
        "largest_distance": distances(moved, new)[0].max(),
        "passed": moved.verdict.passed,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["laplace", "update"])
    parser.add_argument("--only", default="")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for job in draw_jobs(2, data_folder(None), Path(scratch)):
            if re.search(given.only, job.name):
                reading = dict(job.reading)
                data = be.read_data(reading.pop("cases"), **reading)
                run = laplace if given.case == "laplace" else update
                found = run(data, {"progress": False, **job.fitting})
                shown = {
                    k: round(float(v), 2) if isinstance(v, float) else v for k, v in found.items()
                }
                print(f"{job.name}, {len(data.regions)} regions: {shown}", flush=True)


if __name__ == "__main__":
    main()
