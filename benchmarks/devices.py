"""One gradient of all 400 districts over 90 days, for several chains at once, on one device.

    python -m benchmarks.devices cpu|gpu [--chains 1 4 32]

The chains are vectorised, as on a GPU. A CPU runs them in threads instead, so see its time for one.
"""

import argparse

import numpy as np

import bayesepi as be
from benchmarks.gradient import as_fitted, milliseconds
from benchmarks.workloads import german_districts


def main() -> None:
    import jax  # After bayesepi, which sets its flags.

    from bayesepi.core.compiling import compiled
    from bayesepi.core.runtime import runtime
    from bayesepi.sampling.reparam.coordinates import ParameterPacking, log_density_and_gradient

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("device", choices=["cpu", "gpu"])
    parser.add_argument("--chains", type=int, nargs="+", default=[1, 4, 32])
    options = parser.parse_args()
    data = german_districts(None, "2020-09-01", 90)
    gradients = compiled(jax.vmap(log_density_and_gradient, (None, 0)), optimised=True)
    with runtime(options.device) as machine:
        model = jax.device_put(
            as_fitted(be.numpyro_model(data, disease="covid19", solver={"steps_per_day": 1}))
        )
        for chains in options.chains:
            shape = (chains, ParameterPacking(model.sites).size)
            vectors = jax.device_put(0.01 * np.random.default_rng(0).standard_normal(shape))
            taken = milliseconds(lambda at=vectors: jax.block_until_ready(gradients(model, at)))
            print(f"{machine.devices[0].device_kind}, {chains} at once: {taken:.1f} ms")


if __name__ == "__main__":
    main()
