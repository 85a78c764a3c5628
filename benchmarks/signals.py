"""Wastewater and surveys on real data, and a fall in testing, beside peers and simple rules.

    python -m benchmarks.signals DATA CASE [CASE ...] [--out FOLDER]

The rules of each score are in the README of its folder of DATA. --out saves the run.
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.analysis.forecasting.scores import covered, weighted_interval_score
from bayesepi.presets.study.toml import read_study
from bayesepi.readers.inputs.read import read_sources

EXAMPLES = Path(__file__).parents[1] / "examples"
LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
QUANTILES = [f"q{100 * level:g}" for level in LEVELS]
Scored = tuple[be.Fit, dict[str, float]]


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, parse_dates=["date"], index_col="date")


def delay(folder: Path, dataset: str, *names: str) -> dict[str, Any]:
    """Return the distribution of the sum of a peer's delays."""
    table, total = pd.read_csv(folder / "delays.csv").query(f"dataset == '{dataset}'"), np.ones(1)
    for name in names:
        rows = table[table["delay"] == name]
        total = np.convolve(total, np.bincount(rows["day"], rows["probability"]))
    return {"probabilities": list(total)}


def overall(table: pd.DataFrame, stream: str | None = None) -> pd.DataFrame:
    table = table if stream is None else table[table["stream"] == stream]
    return table[table["region"] == "overall"].set_index("date")


def example(
    name: str, folder: Path, survey_until: str = "", end: str | None = None, **options: Any
) -> be.Fit:
    """Fit an example's study to the files in `folder`, as if it stood beside them."""
    with tempfile.TemporaryDirectory() as scratch:
        for path in (*folder.iterdir(), EXAMPLES / name):
            shutil.copyfile(path, Path(scratch) / path.name)
        if survey_until:
            rows = pd.read_csv(folder / "survey.csv")
            rows[rows["date"] < survey_until].to_csv(Path(scratch) / "survey.csv", index=False)
        study = read_study(Path(scratch) / name)
        data = read_sources(study.data.model_copy(update={"end": end and pd.Timestamp(end).date()}))
        return be.fit(data, study=study, progress=False, **options)


def zurich(data: Path, **options: Any) -> Scored:
    folder = data / "wastewater"
    rows = read(folder / "zurich.csv")
    samples = rows.loc[rows["fitted"] == 1, ["copies_per_ml", "flow_m3_day"]]
    fit = be.fit(
        be.read_data(
            samples.reset_index(), kind="wastewater", label="wastewater", population=471_000
        ),
        generation_time=delay(folder, "zurich", "generation"),
        delay=delay(folder, "zurich", "infection_to_onset", "onset_to_shedding"),
        progress=False,
        **options,
    )
    held = rows[rows["fitted"] == 0].dropna(subset="copies_per_ml").loc["2022-01-04":"2022-04-27"]
    dilution = held["flow_m3_day"] / samples["flow_m3_day"].median()
    predicted = np.log(overall(fit.expected(noise=True)).loc[held.index, QUANTILES].to_numpy())
    truth = np.log(held["copies_per_ml"] * dilution).to_numpy()
    return fit, {
        "days": len(held),
        "log WIS (EpiSewer 0.127)": weighted_interval_score(predicted, truth, LEVELS).mean(),
        "error of the median (0.209)": np.abs(predicted[:, 2] - truth).mean(),
        **{f"{s:.0%} coverage": covered(predicted, truth, s, LEVELS).mean() for s in (0.5, 0.95)},
    }


def simulated(data: Path, **options: Any) -> Scored:
    folder = data / "wastewater"
    truth = read(folder / "simulated_admissions.csv").loc[:"2023-11-29"]
    samples = {"file": folder / "simulated_samples.csv", "kind": "wastewater", "log_base": "e"}
    fit = be.fit(
        be.read_data(
            truth["admissions"], label="admissions", population=3e6, streams={"wastewater": samples}
        ),
        generation_time=delay(folder, "simulated", "generation"),
        delay=delay(folder, "simulated", "infection_to_admission"),
        streams={"wastewater": {"delay": delay(folder, "simulated", "infection_to_shedding")}},
        progress=False,
        **options,
    )
    rt = overall(fit.rt()).loc[truth.index, [f"Rt_{name}" for name in QUANTILES]].to_numpy()
    true = truth["true_rt"].to_numpy()
    return fit, {
        "error of Rt (Rt = 1: 0.091)": np.abs(rt[:, 2] - true).mean(),
        **{f"{s:.0%} coverage": covered(rt, true, s, LEVELS).mean() for s in (0.5, 0.95)},
    }


def new_zealand(data: Path, **options: Any) -> Scored:
    fit = example("wastewater.toml", data / "wastewater", **options)
    peer = read(data / "wastewater" / "nz_peer.csv").query("signals == 'both' and quantity == 'rt'")
    apart = (overall(fit.rt())["Rt_q50"] - peer["median"]).loc["2022-02-01":"2022-12-17"]
    monthly = overall(fit.ascertainment(), "cases")["q50"].resample("MS").mean()
    months = {"July (0.46)": "07", "October (0.42)": "10", "December (0.47)": "12"}
    ratios = {name: monthly[f"2022-{m}-01"] / monthly["2022-04-01"] for name, m in months.items()}
    return fit, {"difference of Rt (cases alone: 0.034)": apart.abs().mean(), **ratios}


def england(data: Path, **options: Any) -> Scored:
    fit = example("survey.toml", data / "surveys", **options)
    peer = read(data / "surveys" / "peer.csv").query("quantity == 'rt'")["q0.5"]
    apart = (overall(fit.rt())["Rt_q50"] - peer).abs()
    return fit, {
        "difference of Rt, winter (rules: 0.068, 0.063)": apart["2020-10-01":"2021-01-31"].mean(),
        "difference of Rt, late 2021 (0.046, 0.059)": apart["2021-07-01":"2021-12-17"].mean(),
    }


def stopped(data: Path, first: str, last: str, **options: Any) -> Scored:
    fit = example("survey.toml", data / "surveys", first, last, **options)
    ours = fit.expected().query("stream == 'survey'")
    both = ours.merge(read(data / "surveys" / "prevalence.csv").loc[first:last].reset_index())
    inside = both["share"].between(both["q2.5"], both["q97.5"])
    error = np.log(both["q50"] / both["share"]).abs().mean()
    return fit, {"error of log prevalence": error, "95% coverage": inside.mean()}


def testing(data: Path, **options: Any) -> Scored:
    path = data / "germany" / "testing_ends_2023.csv"
    reading = {"value_column": "cases", "streams": {"admissions": {}}, "end": "2023-03-12"}
    both = be.read_data(path, population=83.2e6, **reading)
    fit = be.fit(both, disease="covid19-omicron", progress=False, **options)
    low, middle, high = np.quantile(fit.forecast(days=7).paths["cases"][:, 0, 0], [0.1, 0.5, 0.9])
    return fit, {"next week's 40,298: 10%": low, "50%": middle, "90%": high}


CASES: dict[str, Callable[..., Scored]] = {
    "zurich": zurich,
    "simulated": simulated,
    "nz": new_zealand,
    "england": england,
    "stopped-1": partial(stopped, first="2021-02-01", last="2021-07-31"),
    "stopped-2": partial(stopped, first="2021-07-01", last="2021-12-31"),
    "testing": testing,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    for name in given.cases:
        fit, scores = CASES[name](given.data)
        print(f"{name}: {fit.run.record['seconds']:.0f} s. {fit.verdict.headline}")
        print(*(f"  {score}: {value:.3f}" for score, value in scores.items()), sep="\n")
        print(
            *(f"  {c.level}: {c.message}" for c in fit.verdict.checks if c.level != "pass"),
            sep="\n",
        )
        print(fit.signals(), flush=True)
        if given.out:
            fit.save(given.out / name, replace=True, report=False)


if __name__ == "__main__":
    main()
