"""Variants on real and simulated data, beside published estimates and multinomial regression.

    python -m benchmarks.variants DATA alpha | clades | forecasts | simulated | scaling

The rules of each score are in the README of DATA/variants.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.analysis.forecasting.scores import HUB_LEVELS, weighted_interval_score
from bayesepi.presets.study.toml import make_study
from bayesepi.readers.inputs.read import read_sources
from bayesepi.sampling.reparam.coordinates import ParameterPacking, log_density_and_gradient
from tests.simulated_variants import GENERATION, simulate

EXAMPLE = Path(__file__).parents[1] / "examples" / "variants.toml"
ENDS = ["q50", "q2.5", "q97.5"]
DAY = pd.Timedelta(days=1)


def england(folder: Path, end: str, *, typed: bool, cases: bool = True) -> be.Data:
    """Read England's data. Only a share of the S-gene failures were Alpha."""
    table = pd.read_csv(folder / "england.csv")
    alpha = table["sgtf"] * table["alpha_share_of_sgtf"]
    samples = table[["date", "region"]].assign(
        Alpha=alpha, other=table["sgtf"] + table["other"] - alpha
    )
    common: dict[str, Any] = {"population": folder / "england_regions.csv", "end": end}
    if not cases:
        return be.read_data(samples, kind="sequences", label="sequences", **common)
    streams = {"sequences": {"file": samples, "kind": "sequences"}} if typed else {}
    return be.read_data(table[["date", "region", "cases"]], streams=streams, **common)


def alpha(folder: Path, options: Any) -> Iterator[dict[str, Any]]:
    denmark: dict[str, Any] = {"value_column": "alpha", "denominator_column": "sequenced"}
    every = {
        "Denmark": be.read_data(folder / "denmark.csv", kind="sequences", **denmark),
        "England": england(folder, "2021-01-04", typed=True, cases=False),
        "England, with cases": england(folder, "2021-01-04", typed=True),
    }
    for name, data in every.items():
        fit = be.fit(data, generation_time=(5.5, 2.1), method=options.method, progress=False)
        result = fit.variants()
        yield {
            "data": name,
            **result.advantages("other").iloc[0][ENDS],
            "ratio": result.advantages("other", ratio=True).iloc[0]["q50"],
            "passed": fit.verdict.passed,
            "seconds": fit.run.record["seconds"],
        }


def clades(folder: Path, options: Any) -> Iterator[dict[str, Any]]:
    final = pd.read_csv(folder / "clade_final.csv", parse_dates=["date"])
    peers = pd.read_csv(folder / "clade_forecasts.csv.gz", parse_dates=["as_of"])
    peers = peers[peers["model"] == "MLR"].rename(
        columns=dict(zip(("share", "lower", "upper"), ENDS, strict=True))
    )
    with tempfile.TemporaryDirectory() as scratch:
        for file in (EXAMPLE, *folder.glob("clade_*")):
            shutil.copyfile(file, Path(scratch) / file.name)
        for as_of, rounds in peers.groupby("as_of"):
            study = make_study(Path(scratch) / EXAMPLE.name, data={"as_of": as_of.date()})
            data = read_sources(study.data)
            fit = be.fit(data, study=study, method=options.method, progress=False)
            ours = fit.variants(days=(as_of - data.dates[-1]).days + 28).shares()
            for (place, lead), theirs in rounds.groupby(["location", "lead"]):
                day = as_of + lead * DAY
                near = (final["location"] == place) & ((final["date"] - day).abs() <= 3 * DAY)
                counts = final[near].groupby("variant")["sequences"].sum()
                own = ours[(ours["region"] == place) & (ours["date"] == day)]
                for model, rows in {"bayesepi": own, "MLR": theirs}.items():
                    yield {
                        "model": model,
                        "tuned_on": as_of.day == 1,
                        "lead": lead,
                        "passed": fit.verdict.passed,
                        "seconds": fit.run.record["seconds"],
                        **misplaced(rows.set_index("variant")[ENDS], counts),
                    }


def misplaced(forecast: pd.DataFrame, counts: pd.Series) -> dict[str, float]:
    """Return the share given to the wrong variants, and how many shares lie in their intervals."""
    truth, medians = counts / counts.sum(), forecast["q50"] / forecast["q50"].sum()
    judged = truth[truth.between(0.05, 0.95) & (counts.sum() >= 1000)]
    ends = forecast.reindex(judged.index, fill_value=0.0)
    return {
        "misplaced": medians.sub(truth, fill_value=0).abs().sum() / 2,
        "judged": len(judged),
        "covered": judged.between(ends["q2.5"], ends["q97.5"]).sum(),
    }


def forecasts(folder: Path, options: Any) -> Iterator[dict[str, Any]]:
    """Score England's weekly cases by region, two to four weeks ahead."""
    table = pd.read_csv(folder / "england.csv", parse_dates=["date"])
    weekly = table.pivot(index="date", columns="region", values="cases").rolling(7).sum()
    for origin in pd.date_range("2020-11-22", "2020-12-13", freq="7D"):
        for typed in (False, True):
            data = england(folder, f"{origin:%Y-%m-%d}", typed=typed)
            fit = be.fit(data, disease="covid19", method=options.method, progress=False)
            paths = fit.forecast(days=28, weeks_end="Sunday").paths["cases"][:, 1:, 1:]
            truth = weekly.loc[paths.indexes["date"], list(data.regions)].to_numpy().ravel()
            quantiles = np.quantile(paths, HUB_LEVELS, axis=0).reshape(len(HUB_LEVELS), -1).T
            yield {
                "origin": origin,
                "typed": typed,
                "wis": weighted_interval_score(quantiles, truth).mean(),
                "log_wis": weighted_interval_score(np.log(quantiles), np.log(truth)).mean(),
                "covered": np.mean((quantiles[:, 1] <= truth) & (truth <= quantiles[:, -2])),
                "passed": fit.verdict.passed,
                "seconds": fit.run.record["seconds"],
                "warned": fit.variants().turning is not None if typed else None,
            }


def simulated(folder: Path, options: Any) -> Iterator[dict[str, Any]]:
    """Recover the advantage, and the days on which the variant reaches 1% and half of a region."""
    for seed in range(options.runs):
        truth = simulate(seed, ratio=np.random.default_rng([seed, 1]).uniform(1.4, 1.9))
        data = be.read_data(**truth.reading)
        fit = be.fit(data, generation_time=GENERATION, method=options.method, progress=False)
        result = fit.variants(days=28)
        middle, low, high = result.advantages("Old").iloc[0][ENDS]
        row = {"advantage_error": middle - truth.advantage}
        row["advantage_covered"] = low <= truth.advantage <= high
        for name, share in {"arrival": 0.01, "half": 0.5}.items():
            above = truth.shares.rolling(7, center=True, min_periods=1).mean() >= share
            days = above.idxmax()[above.any()]
            found = result.passing(share).query("variant == 'New'").set_index("region")
            found = found.loc[days.index]
            row[f"{name}_error"] = ((found["date_q50"] - days) / DAY).abs().mean()
            row[f"{name}_covered"] = (
                1 - ((days < found["date_q2.5"]) | (days > found["date_q97.5"])).mean()
            )
        yield row | {"passed": fit.verdict.passed}


def scaling(folder: Path, options: Any) -> Iterator[dict[str, Any]]:
    """Time a gradient, and measure its memory, for eight regions with ever more strains."""
    rng, dates = np.random.default_rng(0), pd.date_range("2022-01-01", periods=90)
    for strains in (1, 2, 4, 8, 12):
        labels = [dates, list("ABCDEFGH"), [f"V{at}" for at in range(strains)]]
        table = pd.MultiIndex.from_product(labels, names=["date", "region", "variant"]).to_frame(
            False
        )
        table["count"] = rng.poisson(20, len(table))
        cases = table.groupby(["date", "region"], as_index=False)["count"].sum()
        streams = {"sequences": {"file": table, "kind": "sequences"}} if strains > 1 else {}
        data = be.read_data(cases, population=dict.fromkeys("ABCDEFGH", 1e6), streams=streams)
        model: Any = jax.device_put(be.numpyro_model(data, generation_time=GENERATION))
        vector = np.zeros(ParameterPacking(model.sites).size)
        compiled = log_density_and_gradient.lower(model, vector).compile()
        started = time.process_time()
        for _ in range(300):
            jax.block_until_ready(compiled(model, vector))
        yield {
            "strains": strains,
            "ms": (time.process_time() - started) / 0.3,
            "MB": compiled.memory_analysis().temp_size_in_bytes / 1e6,
        }


def main() -> None:
    cases = {one.__name__: one for one in (alpha, clades, forecasts, simulated, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--method", default="nuts")
    parser.add_argument("--runs", type=int, default=20)
    options = parser.parse_args()
    table = pd.DataFrame(cases[options.case](options.data / "variants", options))
    if options.case != "clades":
        print(table.to_string(index=False, float_format="{:.4f}".format))
    groups = {
        "clades": [["model"], ["model", "tuned_on"], ["model", "lead"]],
        "forecasts": ["typed"],
    }
    for keys in groups.get(options.case, ()):
        print(table.groupby(keys).mean(numeric_only=True).round(4))
    if options.case == "simulated":
        print(table.mean().round(4), table["advantage_error"].abs().mean(), sep="\n")


if __name__ == "__main__":
    main()
