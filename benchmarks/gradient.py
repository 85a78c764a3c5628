"""One gradient of the default model on all 400 districts over 90 days, and the machine's limit.

    python benchmarks/gradient.py DATA

It uses only what the release has too: put another version's source on PYTHONPATH to time that.
The limit is the time of one pair of products with the commuting matrix a day, in NumPy.
"""

import sys
import timeit
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import bayesepi as be

DAYS = 90
# Out to work and back, forwards and backwards.
PAIRS_OF_PRODUCTS = 2 * DAYS


def milliseconds(call: Callable[[], Any]) -> float:
    call()
    return 1e3 * float(np.median(timeit.repeat(call, number=1, repeat=40)))


def as_fitted(model: Any) -> Any:
    """With commuting worked out once a day, in the versions whose fits do that."""
    if hasattr(model, "with_infections"):
        infections = model.infections
        return model.with_infections(infections.solved_by(infections.solver, held=True))
    try:
        from bayesepi.dynamics.compartmental.network import with_held_commuting
    except ImportError:
        return model
    return replace(model, network=with_held_commuting(model.network))


def main() -> None:
    import jax  # After bayesepi, which sets its flags.
    from numpyro.infer import init_to_median
    from numpyro.infer.util import initialize_model, potential_energy

    folder = Path(sys.argv[1]) / "germany"
    data = be.read_data(
        folder / "cases.csv",
        population=folder / "districts.csv",
        mobility=folder / "commuters.csv",
        start="2020-09-01",
        end="2020-11-29",
    )
    model = jax.device_put(as_fitted(be.numpyro_model(data)))
    found = initialize_model(jax.random.key(0), model, init_strategy=init_to_median)
    point = found.param_info.z
    gradient = jax.jit(jax.value_and_grad(lambda z, model: potential_energy(model, (), {}, z)))
    ours = milliseconds(lambda: jax.block_until_ready(gradient(point, model)))

    there = data.commuters.toarray().astype(np.float32)
    back, people = there.T.copy(), np.ones(len(there), np.float32)
    with threadpool_limits(1):
        limit = milliseconds(lambda: [people @ there @ back for _ in range(PAIRS_OF_PRODUCTS)])
    print(f"{ours:.1f} ms a gradient, and {limit:.1f} ms for its matrix products alone")


if __name__ == "__main__":
    main()
