"""One side of `benchmarks.speed`, in a new process.

Arguments: the sampler, the state, the warm-up and draws for a peer, and the .npz file to write.
Each sampler gives arrays of (chain, draw, ...), and the seconds that it spent warm.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesepi as be
from benchmarks.workloads import german_districts

HERE = Path(__file__).parent
# With gamma fixed and every report taken as it stands, all samplers have the same posterior.
FIXED = {"gamma": 0.2}
Found = tuple[dict[str, Any], float]


def own(data: be.Data, method: str, **options: int) -> Found:
    run = be.fit(data, method=method, fixed=FIXED, progress=False, **options).run
    draws = {name: array.to_numpy() for name, array in run.results["posterior"].data_vars.items()}
    return draws, run.record["sampling_seconds"]


def plain(data: be.Data) -> dict[str, Any]:
    """The data and priors as arrays, for the peers that have their own code."""
    population, days = data.population[0], len(data.dates)
    away = data.commuters.toarray() / population[:, None]
    knots = np.arange(days - 1, -7, -7)[::-1]
    daily = np.array([np.interp(np.arange(days), knots, row) for row in np.eye(len(knots))])
    initial = be.numpyro_model(data, fixed=FIXED).priors["initial_cases"]
    centre, sd = initial.arguments
    return FIXED | {
        "days": days,
        "regions": len(population),
        "knots": len(knots),
        "cases": data.main_stream.values.astype(int).ravel(),
        "weekday": data.dates.day_of_week.to_numpy() + 1,
        "population": population,
        "initial_centre": centre,
        "initial_sd": sd,
        "shared_sd": initial.shared_sd,
        "shares": away - np.diag(away.sum(axis=1)),
        "to_days": daily + 4 * np.diff(daily, prepend=daily[:, :1]),
        "largest_kappa": 1 / away.sum(axis=1).max(),
    }


def stan(data: be.Data, warmup: int, draws: int, folder: Path) -> Found:
    from cmdstanpy import CmdStanModel

    given = plain(data)
    model = CmdStanModel(
        stan_file=shutil.copy(HERE / "weekly.stan", folder),
        stanc_options={"O1": True},
        cpp_options={"STAN_NO_RANGE_CHECKS": True},
    )
    start = {
        **{"baseline": 0.02, "kappa": 1.0, "persistence": 0.2},
        **{"trend_sd": 0.03, "regional_sd": 0.03, "overdispersion": 0.4},
        "log_first": given["initial_centre"],
        "trend_steps": np.zeros(given["knots"] - 1),
        "white": np.zeros((given["regions"], given["knots"])),
        "weekday_effect": np.zeros(7),
    }
    started = time.perf_counter()
    fit = model.sample(
        given, chains=2, seed=1, inits=start, iter_warmup=warmup, iter_sampling=draws
    )
    seconds = time.perf_counter() - started
    by_chain = {n: v.reshape(2, draws, -1) for n, v in fit.stan_variables().items()}
    return by_chain, seconds


def nutpie(data: be.Data, warmup: int, draws: int) -> Found:
    """On our density, in our coordinates, with its low-rank adaptation for our transport."""
    import jax
    from nutpie import sample
    from nutpie.compiled_pyfunc import from_pyfunc

    from bayesepi.core.compiling import compiled
    from bayesepi.inference.target import ModelTarget
    from bayesepi.sampling.reparam.coordinates import log_density
    from bayesepi.sampling.target import natural

    model = be.numpyro_model(data, fixed=FIXED)
    target = ModelTarget(model, padded=False)
    # The priors' medians, with a growth rate of 2% a day in R0's place.
    start = target.starts(np.random.default_rng(0))[0] + target.layout.join({"R0": 0.02})
    gradient = compiled(jax.value_and_grad(lambda x: log_density(model, x)), optimised=True)
    gradient(start)

    def density(x: Any) -> tuple[float, Any]:
        value, slope = gradient(x)
        return float(value), np.array(slope)

    peer = from_pyfunc(
        len(start),
        lambda: density,
        lambda *_: lambda x: {"x": x.copy()},
        [np.dtype(float)],
        [start.shape],
        ["x"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).normal(start, 0.003),
    )
    started = time.perf_counter()
    options = {"chains": 2, "seed": 1, "progress_bar": False, "low_rank_modified_mass_matrix": True}
    vectors = sample(peer, draws=draws, tune=warmup, **options).posterior["x"].to_numpy()
    seconds = time.perf_counter() - started
    return jax.jit(jax.vmap(jax.vmap(lambda x: natural(model, x))))(vectors), seconds


def tmb(data: be.Data, folder: Path) -> Found:
    def in_r(value: Any) -> str:
        numbers = f"c({','.join(map(str, np.ravel(value, order='F')))})"
        return f"matrix({numbers}, {len(value)})" if np.ndim(value) == 2 else numbers

    given, out = folder / "data.R", folder / "tmb.csv"
    given.write_text(f"list({','.join(f'{n}={in_r(v)}' for n, v in plain(data).items())})")
    subprocess.run(["Rscript", HERE / "laplace.R", HERE / "laplace.cpp", given, out], check=True)
    return {n: v.to_numpy().reshape(2, -1) for n, v in pd.read_csv(out).items()}, np.nan


def main() -> None:
    sampler, state, warmup, draws, out = sys.argv[1:]
    data = german_districts(f"state={state}", "2020-09-01", 90, trust_reports=True)
    folder = Path(out).parent
    found, warm = {
        "nuts": lambda: own(data, "nuts"),
        "approximate": lambda: own(data, "approximate"),
        "laplace": lambda: own(data, "laplace"),
        # NumPyro's own NUTS and adaptation, on our density and coordinates, from near the mode.
        "numpyro": lambda: own(data, "numpyro", chains=2, draws=int(draws)),
        "stan": lambda: stan(data, int(warmup), int(draws), folder),
        "nutpie": lambda: nutpie(data, int(warmup), int(draws)),
        "tmb": lambda: tmb(data, folder),
    }[sampler]()
    np.savez(out, warm=warm, **{n: np.reshape(v, (*v.shape[:2], -1)) for n, v in found.items()})


if __name__ == "__main__":
    main()
