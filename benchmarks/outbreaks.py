"""Stochastic fits to real outbreaks by district: one-week forecasts, and the time for one fit.

    python -m benchmarks.outbreaks DATA forecasts|timing measles|ebola [--method nuts]
    python -m benchmarks.outbreaks DATA season|agreement

DATA is the folder of real data, whose READMEs define the weeks and the peers' scores. Every origin
sees the same number of weeks, so that the model is compiled once. For a timing, give the process
an empty JAX_COMPILATION_CACHE_DIR. `season` times 150 districts, and `agreement` fits a wave of
thousands of cases under both dynamics.
"""

import argparse
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayesepi as be
from benchmarks.workloads import district_files

KEPT = 1 / 200


class Outbreak(NamedTuple):
    data: be.Data
    origins: str
    weeks_seen: int
    peer: str


def measles(folder: Path) -> Outbreak:
    data = be.read_data(**district_files(folder / "measles"), week_label="first")
    return Outbreak(data, "2002-03-31:2002-06-23", 52, "hhh4: log score 1.102, RPS 0.748")


def ebola(folder: Path) -> Outbreak:
    daily = pd.read_csv(folder / "outbreaks/ebola_confirmed.csv", index_col=0, parse_dates=True)
    cases, population = daily.resample("W-SAT").sum(), folder / "outbreaks/ebola_districts.csv"
    data = be.read_data(cases=cases.reset_index(), population=population, week_label="last")
    return Outbreak(data, "2014-08-30:2015-02-21", 15, "baseline: log score 3.123, RPS 6.55")


def forecasts(outbreak: Outbreak, disease: str, method: str) -> None:
    result = be.backtest(
        outbreak.data,
        origins=outbreak.origins,
        horizons=1,
        window=7 * outbreak.weeks_seen,
        disease=disease,
        dynamics="stochastic",
        method=method,
    )
    print(result)
    scores = result.scores.query("region != 'overall'")
    log_score, rps = scores[["log_score", "rps"]].mean()
    print(f"{len(scores)} cells: log score {log_score:.3f}, RPS {rps:.3f}. {outbreak.peer}")


def timing(outbreak: Outbreak, disease: str, method: str) -> None:
    """Of a fit to all weeks up to the last origin."""
    data = outbreak.data.window(end=outbreak.origins.partition(":")[2])
    timed_fit(data, disease=disease, method=method)


def season(folder: Path) -> None:
    """No rare disease is at hand for so many districts, so one COVID-19 case in 200 is kept."""
    paths = district_files(folder / "germany")
    daily = pd.read_csv(paths.pop("cases"), index_col="date", parse_dates=True)
    weekly = daily.loc["2020-08-03":"2021-02-28"].resample("W").sum().clip(lower=0)
    weekly[:] = np.random.default_rng(0).binomial(weekly, KEPT)
    southern = [region for region in weekly if "07" < region < "10"][-150:]
    data = be.read_data(weekly.reset_index(), week_label="last", regions=southern, **paths)
    timed_fit(data, disease="covid19", method="approximate", fixed={"ascertainment": KEPT})


def agreement(folder: Path) -> None:
    paths = district_files(folder / "germany")
    data = be.read_data(**paths, regions="state=SL", start="2021-10-15", end="2021-12-15")
    chance, curve = (
        be.fit(data, disease="covid19", dynamics=dynamics, method="approximate", progress=False)
        for dynamics in ("stochastic", "deterministic")
    )
    ours, theirs = chance.summary(), curve.summary()
    days = [row for row in theirs.index if row.startswith("Rt[")]
    difference = (ours["mean"] - theirs["mean"]).abs()
    table = {"difference": difference, "in sds": difference / theirs["sd"]}
    table["ratio of sds"] = ours["sd"] / theirs["sd"]
    print(
        chance.verdict, curve.verdict, pd.DataFrame(table).loc[days].describe().round(3), sep="\n"
    )
    print(pd.DataFrame({"stochastic": ours.loc["kappa"], "deterministic": theirs.loc["kappa"]}))


def timed_fit(data: be.Data, **options: Any) -> None:
    started, cpu = time.perf_counter(), time.process_time()
    print(be.fit(data, dynamics="stochastic", progress=False, **options))
    print(f"{time.perf_counter() - started:.0f} s, and {time.process_time() - cpu:.0f} s of CPU")


def main() -> None:
    jobs = {job.__name__: job for job in (forecasts, timing)}
    alone = {job.__name__: job for job in (season, agreement)}
    outbreaks = {read.__name__: read for read in (measles, ebola)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("job", choices=[*jobs, *alone])
    parser.add_argument("disease", choices=outbreaks, nargs="?", default="measles")
    parser.add_argument("--method", default="approximate")
    given = parser.parse_args()
    if given.job in alone:
        alone[given.job](given.data)
    else:
        jobs[given.job](outbreaks[given.disease](given.data), given.disease, given.method)


if __name__ == "__main__":
    main()
