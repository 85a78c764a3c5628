"""How a gradient's time and memory grow with the days, and with the regions.

    python -m benchmarks.growth

The model is the default one, on simulated counts. Every region has flows to its ten nearest
neighbours. Memory is the compiled function's working space, as XLA reports it.
"""

import timeit

import jax
import numpy as np
import pandas as pd
from scipy import sparse

from bayesepi.data.data import Data
from bayesepi.data.stream import Stream
from bayesepi.inference.target import ModelTarget
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.reparam.coordinates import log_density

NEIGHBOURS = [-5, -4, -3, -2, -1, 1, 2, 3, 4, 5]
PAIRS = [((36, 90), (36, 900)), ((40, 90), (400, 90)), ((200, 90), (2000, 90))]


def measure(regions: int, days: int) -> tuple[float, float]:
    counts = np.random.default_rng(0).poisson(10, (days, 1, regions)).astype(float)
    labels = tuple(map(str, range(regions)))
    data = Data(
        dates=pd.date_range("2021-01-01", periods=days),
        regions=labels,
        names=labels,
        population=np.full((1, regions), 2e5),
        streams={"cases": Stream(counts, np.ones(counts.shape, dtype=int))},
        commuters=sparse.diags_array(
            [2000.0] * len(NEIGHBOURS), offsets=NEIGHBOURS, shape=(regions, regions)
        ).tocsr(),
        simulated=True,
    )
    model = build_model(Study(), data)
    start = ModelTarget(model, padded=False).starts(np.random.default_rng(0))[0]
    arguments = jax.device_put((model, start))
    gradient = jax.jit(jax.grad(log_density, argnums=1)).lower(*arguments).compile()
    seconds = timeit.repeat(lambda: gradient(*arguments).block_until_ready(), number=1, repeat=25)
    return float(np.median(seconds)), gradient.memory_analysis().temp_size_in_bytes


def main() -> None:
    for small, large in PAIRS:
        (time, memory), (more_time, more_memory) = measure(*small), measure(*large)
        print(
            "{} regions x {} days -> {} x {}: ".format(*small, *large)
            + f"time {1e3 * time:.2f} -> {1e3 * more_time:.2f} ms ({more_time / time:.1f}x), "
            f"memory {memory / 1e6:.1f} -> {more_memory / 1e6:.1f} MB "
            f"({more_memory / memory:.1f}x)",
            flush=True,
        )


if __name__ == "__main__":
    main()
