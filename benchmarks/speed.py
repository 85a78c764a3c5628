"""bayesepi beside Stan, nutpie, NumPyro and TMB, on the weekly model of a state over 90 days.

    python -m benchmarks.speed FOLDER [nuts approximate laplace stan nutpie numpyro tmb]

Stan needs cmdstanpy and CmdStan, nutpie its package, and TMB Debian's r-cran-tmb. Each starts in a
new process with nothing compiled. "Cold" is that whole process, "cpu" its processor time, and
"warm" only warm-up and sampling. Results stay in FOLDER, and the table shows all that are there.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.sampling.diagnostics.convergence import convergence

SAMPLERS = ("nuts", "approximate", "laplace", "stan", "nutpie", "numpyro", "tmb")
DRAWS = {"stan": 1500, "nutpie": 8000, "numpyro": 4000}
COMPARED = ("kappa", "trend_sd", "regional_sd", "persistence", "overdispersion")


def run(sampler: str, options: argparse.Namespace) -> None:
    out = options.folder.resolve() / f"{sampler}.npz"
    draws = options.draws or DRAWS.get(sampler, 0)
    arguments = map(str, (sampler, options.state, options.warmup, draws, out))
    started, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-m", "benchmarks.peers.samplers", *arguments]
        subprocess.run(command, env=os.environ | {"XDG_CACHE_HOME": empty}, check=True)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used
    times = {"cold": time.perf_counter() - started, "cpu": cpu}
    out.with_suffix(".json").write_text(json.dumps(times))


def row(path: Path) -> dict[str, float | str]:
    draws = dict(np.load(path))
    times = json.loads(path.with_suffix(".json").read_text()) | {"warm": float(draws.pop("warm"))}
    r_hats, sizes = convergence(np.concatenate(list(draws.values()), axis=-1))
    ess = np.nanmin(sizes)
    rates = {"draws": np.prod(draws["kappa"].shape[:2]), "r_hat": np.nanmax(r_hats), "ess": ess}
    rates |= {f"ess/s {name}": ess / seconds for name, seconds in times.items()}
    moments = {name: f"{draws[name].mean():.3f} ± {draws[name].std():.3f}" for name in COMPARED}
    return {name: f"{value:.4g}" for name, value in (times | rates).items()} | moments


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("samplers", nargs="*", default=SAMPLERS)
    parser.add_argument("--state", default="RP")
    parser.add_argument("--warmup", type=int, default=400, help="for each of a peer's two chains")
    parser.add_argument("--draws", type=int, help="for each of them; by default, as in DRAWS")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for sampler in options.samplers:
        run(sampler, options)
    print(pd.DataFrame({p.stem: row(p) for p in sorted(options.folder.glob("*.npz"))}).to_string())


if __name__ == "__main__":
    main()
