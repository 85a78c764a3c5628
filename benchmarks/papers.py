"""The three scripts in examples/papers, beside published estimates, NumPyro and a known truth.

    python -m benchmarks.papers flaxman [--method numpyro] [--seed 1]
    python -m benchmarks.papers swiss | li2020 | li2020-simulated

Each runs its script as it stands, and only passes the method and the seed on to `fit`.
"""

import argparse
import functools
import resource
import runpy
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi.readers.public_data.fetch import data_folder

SCRIPTS = Path(__file__).parents[1] / "examples" / "papers"
JUDGED = ["R0", "final_Rt", "attack_rate_percent", "deaths_averted", "reduction_lockdown"]
# The paper's estimates, and a seed within its prior.
LI_TRUTH = {"alpha": 0.14, "mu": 0.55, "beta": 1.12, "Z": 3.69, "D": 3.47, "travel_scale": 1.36}
LI_TRUTH |= {"E_Wuhan": 1400.0, "Iu_Wuhan": 900.0, "overdispersion": 0.3}


def run_script(name: str, data: Path, out: Path, **options: Any) -> be.Fit:
    script = str(SCRIPTS / f"{name}.py")
    with (
        mock.patch.object(sys, "argv", [script, str(data), str(out)]),
        mock.patch.object(be, "fit", functools.partial(be.fit, **options)),
    ):
        return runpy.run_path(script, run_name="__main__")["fit"]


def beside_flaxman(data: Path, out: Path) -> pd.DataFrame:
    """Return each mean's distance from the authors' in their sds, and the ratio of the sds."""
    ours, theirs = (
        pd.read_csv(path, keep_default_na=False, index_col=["quantity", "country"])
        for path in (out / "estimates.csv", data / "papers" / "flaxman" / "reference.csv")
    )
    distance = (ours["mean"] - theirs["mean"]).abs() / theirs["sd"]
    return pd.DataFrame({"distance": distance, "sd_ratio": ours["sd"] / theirs["sd"]})


def simulate_li(real: Path, folder: Path, seed: int) -> None:
    """Copy Li et al.'s files, with cases that SciPy simulates from `LI_TRUTH` and their travel."""
    shutil.copytree(real, folder, copy_function=shutil.copyfile)
    cities, trips = pd.read_csv(real / "cities.csv"), pd.read_csv(real / "travel.csv.gz")
    reading: dict[str, Any] = {"travel": trips, "travel_floor": 0.6, "end": "2020-01-23"}
    data = be.read_data(real / "cases.csv", population=cities, **reading)
    alpha, mu, beta, latent, infectious, scale, *seeds, noise = LI_TRUTH.values()

    def slope(_: float, y: np.ndarray, flows: np.ndarray) -> np.ndarray:
        s, e, found, missed, r, _ = y.reshape(6, -1)
        able = s + e + missed + r
        new, onsets = beta * s * (found + mu * missed) / (able + found), e / latent
        rates = np.array(
            [-new, new - onsets, alpha * onsets, (1 - alpha) * onsets, 0 * r, alpha * onsets]
        )
        rates[[2, 3, 4]] += np.array([-found, -missed, found + missed]) / infectious
        leaving = scale * np.array([s, e, missed, r]) / able
        rates[[0, 1, 3, 4]] += leaving @ flows - leaving * flows.sum(axis=1)
        return rates.ravel()

    people, wuhan = data.population[0], data.names.index("Wuhan")
    matrices = [matrix.toarray() for matrix in data.travel.on(len(data.dates))]
    share = 3 * matrices[0][wuhan] / people[wuhan] + (np.arange(len(people)) == wuhan)
    state, documented = np.zeros((6, len(people))), []
    state[[0, 1, 3]] = people - sum(seeds) * share, seeds[0] * share, seeds[1] * share
    for flows in matrices:
        state = solve_ivp(slope, (0, 1), state.ravel(), args=(flows,), rtol=1e-8).y[:, -1]
        documented.append(state.reshape(6, -1)[-1])
    daily = np.diff(documented, axis=0, prepend=0)
    lags = np.subtract.outer(*[np.arange(len(daily))] * 2)
    delay = stats.gamma(1.85, scale=9 / 1.85)
    mean = (delay.cdf(lags) - delay.cdf(lags - 1)) @ daily
    counts = np.random.default_rng(seed).negative_binomial(noise**-2, 1 / (1 + mean * noise**2))
    pd.DataFrame(counts, data.dates.rename("date"), data.regions).to_csv(folder / "cases.csv")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=["flaxman", "swiss", "li2020", "li2020-simulated"])
    parser.add_argument("--method", default="nuts")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--chains", type=int)
    parser.add_argument("--draws", type=int)
    options = vars(parser.parse_args())
    name, _, simulated = options.pop("name").partition("-")
    with tempfile.TemporaryDirectory() as scratch:
        data, out = data_folder(None), Path(scratch) / "run"
        if simulated:
            simulate_li(data / "papers" / name, Path(scratch) / "papers" / name, options["seed"])
            data = Path(scratch)
        started, processor = time.perf_counter(), time.process_time()
        fit = run_script(name, data, out, **options)
        seconds, processor = time.perf_counter() - started, time.process_time() - processor
        if name == "flaxman":
            print(beside_flaxman(data, out).groupby("quantity").agg(["min", "max"]).loc[JUDGED])
        else:
            table = pd.read_csv(out / "estimates.csv", index_col=0)
            print((table.assign(truth=pd.Series(LI_TRUTH)) if simulated else table).to_string())
    sampled = tuple(site.name for site in fit.run.model.sites)
    summary = fit.summary()
    ess = summary.loc[summary.index.str.split("[").str[0].isin(sampled), "ess_bulk"].min()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    moves = fit.idata["sample_stats"]
    print(
        f"Passed: {fit.verdict.passed}. {seconds:.0f} s, {processor:.0f} processor seconds and "
        f"{peak:.1f} GB for the whole script. The least ESS is {ess:.0f}: {ess / processor:.2f} a "
        f"processor second. {float(moves['n_steps'].mean()):.0f} steps a draw, and "
        f"{int(moves['diverging'].sum())} divergences."
    )


if __name__ == "__main__":
    main()
