"""Nowcasts of German hospitalisations by the hub's rule, each from that day's own releases.

    python -m benchmarks.nowcasts [--offset DAYS] [--days N] [--warnings]

It needs nowcast/ and hub/ in the data folder. The days are every 8th from 2021-11-22 plus the
offset. Settings were chosen at offsets 2, 4 and 6, and never at 0. With --warnings it counts
how often the warning of late reports fires, on complete series and on single releases.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.prefit.screening import looks_incomplete
from bayesepi.presets.screening import screened_for
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.readers.public_data.fetch import data_folder
from benchmarks.workloads import german_districts

STUDY = Path(__file__).parents[1] / "examples" / "hospitalisations.toml"
LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


def hospitalisations() -> be.Data:
    folder = data_folder(None)
    return be.read_data(
        folder / "nowcast" / "vintages.csv.gz",
        population=folder / "hub" / "states.csv",
        mobility=folder / "hub" / "commuters.csv",
        last_days=56,
    )


def scores(offset: int, days: int) -> None:
    folder, whole, rows = data_folder(None) / "nowcast", hospitalisations(), {}
    final = pd.read_csv(folder / "final.csv", parse_dates=["date"])
    peers = pd.read_csv(folder / "scores.csv", parse_dates=["as_of"])
    first = pd.Timestamp("2021-11-22") + pd.Timedelta(days=offset)
    for day in pd.date_range(first, "2022-03-07", freq="8D")[:days]:
        started = time.perf_counter()
        fit = be.fit(whole.as_of(day), study=STUDY, progress=False)
        table = fit.nowcast(sum=7).quantiles().merge(final, on=["date", "region"])
        errors = table[["sum7"]].to_numpy() - table.filter(regex="^q").to_numpy()
        rows[day] = {
            "wis": 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(),
            "covered50": table["sum7"].between(table["q25"], table["q75"]).mean(),
            "covered95": table["sum7"].between(table["q2.5"], table["q97.5"]).mean(),
            "passed": fit.verdict.passed,
            "seconds": time.perf_counter() - started,
        }
        print(
            f"{day:%Y-%m-%d}",
            {name: round(float(x), 2) for name, x in rows[day].items()},
            flush=True,
        )
    print(pd.DataFrame(rows).T.astype(float).agg(["mean", "max"]).round(3))
    print(peers[peers["as_of"].isin(rows)].groupby("model")["wis"].mean().sort_values().round(1))


def warnings() -> None:
    """On 8 weeks of the districts' complete cases by state, and of single releases."""

    def warns(data: be.Data) -> bool:
        data = screened_for(Study(), data)
        model = build_model(Study(), data)
        return looks_incomplete(model, model.main)

    rng, folder = np.random.default_rng(0), data_folder(None)
    states = pd.read_csv(folder / "germany" / "districts.csv")["state"].unique()
    starts = rng.choice(pd.date_range("2020-03-03", "2022-03-20").strftime("%Y-%m-%d"), 20)
    complete = [warns(german_districts(f"state={rng.choice(states)}", day, 56)) for day in starts]
    print(f"Complete series: {sum(complete)} of {len(complete)} warn")
    releases = pd.read_csv(folder / "nowcast" / "vintages.csv.gz").set_index("as_of")
    days = rng.choice(releases.index.unique()[56:], 20, replace=False)
    options = {"population": folder / "hub" / "states.csv", "last_days": 56}
    late = [
        warns(be.read_data(releases.loc[day].reset_index(drop=True), **options)) for day in days
    ]
    print(f"Single releases: {sum(late)} of {len(late)} warn")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--offset", type=int, default=0)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--warnings", action="store_true")
    options = parser.parse_args()
    warnings() if options.warnings else scores(options.offset, options.days)


if __name__ == "__main__":
    main()
