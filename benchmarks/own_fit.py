"""Our side of `benchmarks.speed`: a whole `fit` from a new process, and then the same again.

Arguments: workload, method, device, seed, and the .npz file to write.
"""

import resource
import sys
import time


def main() -> None:
    started = time.perf_counter()
    import numpy as np

    import bayesepi as be
    from benchmarks import workloads

    workload, method, device, seed, out = sys.argv[1:]
    options = workloads.STUDIES[workload] | {"method": method, "device": device, "seed": int(seed)}
    data = workloads.read(workload)
    be.fit(data, progress=False, **options)
    cold = time.perf_counter() - started
    fit = be.fit(data, progress=False, **options)
    warm = time.perf_counter() - started - cold

    results = fit.run.results
    arrays = dict(results["posterior"].data_vars) | {"regional_Rt": results["trajectories"]["Rt"]}
    draws = {name: array.to_numpy().reshape(*array.shape[:2], -1) for name, array in arrays.items()}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    np.savez(out, cold=cold, warm=warm, peak_kb=peak, **draws)
    if not fit.verdict.passed:
        print(f"{workload}, {method}, seed {seed}: {fit.verdict}")


if __name__ == "__main__":
    main()
