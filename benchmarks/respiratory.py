"""The COVID-19 hub's rounds with examples/respiratory.toml, beside the hub's models.

    python -m benchmarks.respiratory DATA OUT [--every 4] [--offset 0] [--variants "no visits" ...]

Each round sees only its own release. The hub's releases hold the visits only from 2025-06-18, so an
earlier round gets that release's, cut at its own newest week. A rerun resumes from the fits in OUT.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.scores import HUB_LEVELS, covered, weighted_interval_score
from bayesepi.data.data import with_streams
from bayesepi.inference.runs.run import Run
from bayesepi.inference.runs.storage import load_run, save_run
from bayesepi.presets.study.toml import read_study
from bayesepi.readers.inputs.read import read_sources

STUDY = Path(__file__).parents[1] / "examples" / "respiratory.toml"
KEYS = ["reference_date", "location", "horizon", "signal"]
SCORES = ["wis", "covered50", "covered95"]
COLUMNS = {"admissions": "admissions", "visits": "ed_proportion"}
FIRST_VISITS = "2025-06-18"
# Each variant's folder of fits, and its season.
VARIANTS = {
    "bayesepi": ("fits", "auto"),
    "no season": ("fits", "none"),
    "no visits": ("fits-admissions", "auto"),
}


def read(path: Path, *dates: str) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"location": str}, parse_dates=list(dates))


def with_earlier_visits(files: Path, out: Path) -> be.Data:
    if not (path := out / "vintages.parquet").exists():
        rows = read(files / "vintages.csv.gz", "as_of", "date")
        visits = rows[rows["as_of"] == FIRST_VISITS].drop(columns=["as_of", "admissions"])
        earlier = [
            own.drop(columns="ed_proportion")
            .merge(visits[visits["date"] <= own["date"].max()], how="outer")
            .assign(as_of=as_of)
            for as_of, own in rows[rows["as_of"] < FIRST_VISITS].groupby("as_of")
        ]
        out.mkdir(parents=True, exist_ok=True)
        pd.concat([*earlier, rows[rows["as_of"] >= FIRST_VISITS]]).to_parquet(path)
    paths = {"cases": path, "population": files / "population.csv"}
    return read_sources(read_study(STUDY).data.model_copy(update=paths))


def fitted(data: be.Data, folder: Path) -> Run:
    if not folder.exists():
        started = time.perf_counter()
        run = be.fit(data, study=STUDY, progress=False).run
        print(
            f"{folder.name}: {time.perf_counter() - started:.0f} s, {run.verdict.headline}",
            flush=True,
        )
        save_run(run, folder)
    return load_run(folder)


def scored(run: Run, truth: pd.DataFrame) -> pd.DataFrame:
    tables = []
    for name, paths in forecast(run, days=28).paths.items():
        by_location = paths.isel(region=slice(1, None))
        dates, regions = by_location.indexes["date"], list(run.data.regions)
        quantiles = np.quantile(by_location, HUB_LEVELS, axis=0).reshape(len(HUB_LEVELS), -1).T
        quantiles = quantiles.round(0 if name == "admissions" else 7)
        final = truth[COLUMNS[name]].loc[dates, regions].to_numpy().ravel()
        cells = pd.MultiIndex.from_product([range(len(dates)), regions], names=KEYS[2:0:-1])
        table = cells.to_frame(index=False).assign(
            reference_date=dates[0],
            signal=COLUMNS[name],
            wis=weighted_interval_score(quantiles, final),
            covered50=covered(quantiles, final, 0.5),
            covered95=covered(quantiles, final, 0.95),
            passed=run.verdict.passed,
        )
        tables.append(table[~np.isnan(final)])
    return pd.concat(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--offset", type=int, default=0)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=["bayesepi"])
    given = parser.parse_args()
    files = given.data / "respiratory"
    truth = read(files / "final.csv", "date").pivot(index="date", columns="location")
    whole, tables = with_earlier_visits(files, given.out), []
    for as_of in whole.main_stream.releases.as_of[given.offset :: given.every]:
        for name in given.variants:
            if not (saved := given.out / f"{name} {as_of:%F}.csv").exists():
                (folder, season), data = VARIANTS[name], whole.as_of(as_of)
                if name == "no visits":
                    data = with_streams(data, ["admissions"])
                run = fitted(data, given.out / folder / f"{as_of:%F}")
                transmission = run.study.transmission.model_copy(update={"season": season})
                run = replace(
                    run, study=run.study.model_copy(update={"transmission": transmission})
                )
                scored(run, truth).assign(model=name).to_csv(saved)
            tables.append(read(saved, "reference_date"))
    ours, peers = pd.concat(tables), read(files / "scores.csv.gz", "reference_date")
    for signal, rival in (("admissions", "CovidHub-ensemble"), ("ed_proportion", "INFLAenza")):
        asked = peers.loc[(peers["signal"] == signal) & peers["model"].str.contains(rival), KEYS]
        asked = asked.merge(ours[KEYS].drop_duplicates())
        by_model = pd.concat([ours, peers]).merge(asked).groupby("model")
        means = by_model[SCORES].mean().astype(float)[by_model.size() == len(asked)]
        print(f"{signal}, {len(asked)} forecasts:\n{means.to_string(float_format='{:.4g}'.format)}")
    print(ours.groupby(["model", "reference_date"])["passed"].all().groupby("model").sum())


if __name__ == "__main__":
    main()
