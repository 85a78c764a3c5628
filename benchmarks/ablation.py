"""Fits of `benchmarks.everyday` with each of the sampler's rules turned off in turn.

    python -m benchmarks.ablation PATTERN [--draw 2] [--seed 0]

The cost is the number of leapfrog steps in warm-up and sampling, discarded attempts included, as a
ratio to that with every rule. A ratio of exactly one means that the rule never applied. A fit that
fails its checks is marked with "!". The rules are those outside compiled code.
"""

import argparse
import math
import re
import tempfile
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd

import bayesepi as be
from bayesepi.readers.public_data.fetch import data_folder
from bayesepi.sampling.mcmc import sampler
from bayesepi.sampling.mcmc.chains import Chains, DrawBatch
from bayesepi.sampling.reparam import fit_transport
from bayesepi.sampling.reparam.seeding_shear import SeedingShear
from benchmarks.everyday_jobs import Job, draw_jobs

# Each rule's owner and name, and the value that turns it off.
RULES: dict[str, tuple[Any, str, Any]] = {
    "refitting the map": (sampler, "_MOST_REFITS", 0),
    "restarts": (sampler, "MOST_RESTARTS", 0),
    "a shorter step after divergences": (sampler, "_CAUTIOUS_STEP", math.inf),
    "slower growth of the step": (sampler, "_LATER_GROWTH", sampler._EARLY_GROWTH),
    "longer trajectories": (sampler, "_move_slowly", lambda _: False),
    "the preconditioner": (sampler.Sampler, "_learn_preconditioner", lambda _, __, state: state),
    "the search beyond a plateau": (fit_transport, "_beyond_a_plateau", lambda *_: None),
    "waiting for the latent values": (fit_transport, "_LATENT_SETTLED", math.inf),
    "the softplus": (fit_transport, "_with_softplus", lambda _, transport: transport),
    "the shear": (SeedingShear, "fitted", lambda shear, *_: shear),
}


def cost(data: be.Data, **options: Any) -> tuple[int, bool]:
    """Return a fit's leapfrog steps, and whether it passed its checks."""
    advance, steps = Chains.advance, []

    def counted(*arguments: Any) -> DrawBatch:
        block = advance(*arguments)
        steps.append(int(block.moves.n_steps.sum()))
        return block

    with patch.object(Chains, "advance", counted):
        fit = be.fit(data, progress=False, commuting_test=False, **options)
    return sum(steps), fit.verdict.passed


def ablate(job: Job, seed: int) -> dict[str, str]:
    data, options = be.read_data(**job.reading), job.fitting | {"seed": seed}
    usual, passed = cost(data, **options)
    column = {"steps with every rule": f"{usual}{'' if passed else '!'}"}
    for name, rule in RULES.items():
        with patch.object(*rule):
            steps, passed = cost(data, **options)
        ratio = "1" if steps == usual else f"{steps / usual:.2f}"
        column[name] = ratio + ("" if passed else "!")
    return column


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", help='a pattern for names like "SH, first wave"')
    parser.add_argument("--draw", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    options, columns = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        for job in draw_jobs(options.draw, data_folder(None), Path(scratch)):
            if re.search(options.only, job.name):
                columns[job.name] = ablate(job, options.seed)
                print(pd.DataFrame(columns).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
