"""The Laplace approximation beside NUTS, and warm starts beside new fits, on the everyday fits.

    python -m benchmarks.methods laplace|update|backtest [--only PATTERN]

All share one process, so the times are processor seconds with all code compiled.
"""

import argparse
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.readers.public_data.fetch import data_folder
from benchmarks.everyday_jobs import draw_jobs
from benchmarks.outbreaks import measles

SEEDS = (1, 2, 3)


def distances(fit: be.Fit, reference: be.Fit) -> tuple[Any, Any]:
    """Return the distance of each day's median Rt in the reference's sds, and the ratio of sds."""
    ours, theirs = (one.run.results["posterior"]["Rt"] for one in (fit, reference))
    over = ("chain", "draw")
    sd = theirs.std(over)
    return (np.abs(ours.median(over) - theirs.median(over)) / sd).values, (
        ours.std(over) / sd
    ).values


def timed(fit: Callable[[], Any]) -> tuple[Any, float]:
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
    old.update(newer, progress=False)  # To compile.
    rows = []
    for seed in SEEDS:
        new, afresh = timed(partial(be.fit, newer, seed=seed, **options))
        moved, warm = timed(partial(old.update, newer, seed=seed, progress=False))
        rows.append(
            {
                "afresh": afresh,
                "update": warm,
                "warm_start": moved.run.record["warm_start"],
                "passed": moved.verdict.passed,
                "distance": distances(moved, new)[0].max(),
            }
        )
    table = pd.DataFrame(rows)
    means = table.drop(columns="distance").mean()
    return {
        **means,
        "ratio": means["afresh"] / means["update"],
        "distance": table["distance"].max(),
    }


def backtest(data: be.Data, options: dict[str, Any]) -> dict[str, Any]:
    """Time four origins as one backtest, in which three start warm, and as four backtests."""
    origins = data.dates[-1] - pd.to_timedelta([28, 21, 14, 7], unit="D")
    run = partial(be.backtest, data, **{"window": 42} | options)
    run(origins=origins)  # To compile.
    warm = sum(timed(partial(run, origins=origins, seed=seed))[1] for seed in SEEDS)
    afresh = sum(timed(partial(run, origins=[o], seed=seed))[1] for seed in SEEDS for o in origins)
    return {"afresh": afresh / len(SEEDS), "warm": warm / len(SEEDS), "ratio": afresh / warm}


def workloads(
    pattern: str, *, with_outbreak: bool
) -> Iterator[tuple[str, be.Data, dict[str, Any]]]:
    with tempfile.TemporaryDirectory() as scratch:
        for job in draw_jobs(2, data_folder(None), Path(scratch)):
            if re.search(pattern, job.name):
                reading = dict(job.reading)
                yield job.name, be.read_data(reading.pop("cases"), **reading), job.fitting
    if with_outbreak and re.search(pattern, "measles"):
        data = measles(data_folder(None)).data.window(end="2002-05-12")
        yield "measles", data, {"disease": "measles", "dynamics": "stochastic", "window": 364}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    cases = {case.__name__: case for case in (laplace, update, backtest)}
    parser.add_argument("case", choices=cases)
    parser.add_argument("--only", default="")
    given = parser.parse_args()
    for name, data, fitting in workloads(given.only, with_outbreak=given.case == "backtest"):
        found = cases[given.case](data, {"progress": False, **fitting})
        shown = {k: round(float(v), 2) if isinstance(v, float) else v for k, v in found.items()}
        print(f"{name}, {len(data.regions)} regions: {shown}", flush=True)


if __name__ == "__main__":
    main()
