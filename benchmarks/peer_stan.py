"""Stan's side of `benchmarks.speed`. It runs in an environment that has PyStan and not bayesepi.

Arguments: a JSON file with the job, and the .npz file to write for each seed.
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
import stan


def main() -> None:
    job = json.loads(Path(sys.argv[1]).read_text())
    compiling = None
    for seed, out in zip(job["seeds"], sys.argv[2:], strict=True):
        started = time.perf_counter()
        model = stan.build(job["program"], data=job["data"], random_seed=seed + 1)
        # Compilation does not depend on the seed, so the first one's time stands for all.
        compiling = compiling or time.perf_counter() - started
        started = time.perf_counter()
        fit = model.sample(
            num_chains=2, num_warmup=job["warmup"], num_samples=job["draws"], init=[job["init"]] * 2
        )
        warm = time.perf_counter() - started
        # PyStan's last axis alternates between the chains.
        draws = {name: fit[name].reshape(-1, job["draws"], 2).T for name in fit.param_names}
        peak = max(
            resource.getrusage(who).ru_maxrss
            for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        np.savez(out, cold=compiling + warm, warm=warm, peak_kb=peak, **draws)


if __name__ == "__main__":
    main()
