"""Default fits of weekly counts, whose noise a weekly trend can mimic, by both MCMC methods.

python -m benchmarks.weekly_series [--seeds 3] [--methods approximate nuts] [--only TEXT]
"""

import argparse
import itertools
import time
from collections.abc import Iterator

import pandas as pd

import bayesepi as be
from bayesepi.readers.public_data.fetch import data_folder

STATES = ["06", "12", "13", "17", "36", "39", "42", "48"]


def series() -> Iterator[tuple[str, be.Data, str]]:
    """Yield a name, the counts and their disease."""
    folder = data_folder(None)
    german = pd.read_csv(folder / "germany/testing_ends_2023.csv").head(10)
    for column in ("admissions", "cases"):
        data = be.read_data(german, value_column=column, kind="weekly", population=84.36e6)
        yield f"German {column}, 10 weeks", data, "covid19-omicron"
    final = pd.read_csv(folder / "respiratory/final.csv", dtype={"location": str})
    admissions = final[["date", "location", "admissions"]].dropna()
    population = folder / "respiratory/population.csv"
    for states in (STATES[:1], STATES):
        data = be.read_data(admissions, population=population, regions=states, last_days=7 * 56)
        yield (
            f"COVID-19 admissions of {len(states)} states, {len(data.dates) // 7} weeks",
            data,
            "covid19",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--methods", nargs="+", default=["approximate", "nuts"])
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    for (name, data, disease), method, seed in itertools.product(
        series(), options.methods, range(options.seeds)
    ):
        if options.only not in name:
            continue
        started = time.perf_counter()
        fit = be.fit(data, disease=disease, method=method, seed=seed, progress=False)
        summary, failed = fit.summary(), [c.code for c in fit.verdict.checks if c.level == "fail"]
        noise = summary.loc["overdispersion", ["q2.5", "q50", "q97.5"]].round(2).tolist()
        print(
            f"{name}, {method}, seed {seed}: {failed or 'passed'}, R-hat "
            f"{summary['r_hat'].max():.3f}, ESS {summary['ess_bulk'].min():.0f}, overdispersion "
            f"{noise}, {time.perf_counter() - started:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
