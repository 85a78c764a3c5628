"""How often 90% intervals for R and kappa hold the truth, on outbreaks simulated person by person.

Each outbreak has four districts, five first cases in one of them, R from 0.9 to 1.4 and kappa from
0.4 to 1.6. Those with under 20 reports are drawn again. Fits have constant transmission, know the
generation time and the ascertainment, and use `approximate`.

    python -m benchmarks.outbreak_coverage [OUTBREAKS] [DESIGN/DYNAMICS ...]
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesepi.core.runtime import runtime
from bayesepi.inference.mcmc.posterior import draw_posterior
from bayesepi.presets.study.schema import Study
from tests.outbreaks import counted, outbreak, sir_contacts, superspreading_contacts

LEAST_CASES = 20


class Design(NamedTuple):
    contacts: Callable[..., Any]
    days: int
    span: int
    ascertainment: float
    settings: dict[str, Any]
    seeds_counted: bool


DESIGNS = {
    "sir-daily": Design(sir_contacts, 56, 1, 1.0, {"fixed": {"gamma": 0.2}}, False),
    "sir-weekly": Design(sir_contacts, 56, 7, 1.0, {"fixed": {"gamma": 0.2}}, True),
    "superspreading-half-seen": Design(
        superspreading_contacts, 98, 7, 0.5, {"generation_time": {"mean": 8, "sd": 3}}, True
    ),
}


def trial(design: Design, dynamics: str, number: int) -> dict[str, float]:
    rng = np.random.default_rng([number, 17])
    reported: list[Any] = []
    while len(reported) < LEAST_CASES:
        truth = {"R0": rng.uniform(0.9, 1.4), "kappa": rng.uniform(0.4, 1.6)}
        cases = outbreak(*truth.values(), design.days, rng, contacts=design.contacts)
        cases = cases if design.seeds_counted else [case for case in cases if case.source >= 0]
        reported = [case for case in cases if rng.random() < design.ascertainment]
    fixed = design.settings.get("fixed", {}) | {"ascertainment": design.ascertainment}
    common = {"transmission": "constant", "method": "approximate", "draws": 200}
    study = Study.model_validate(design.settings | common | {"fixed": fixed, "dynamics": dynamics})
    with runtime("cpu") as machine:
        data = counted(reported, design.days, span=design.span)
        draws = draw_posterior(study, data, machine).sample.values
    row = {"cases": float(len(reported))}
    for name, true in truth.items():
        low, middle, high = np.quantile(draws[name], [0.05, 0.5, 0.95])
        row |= {f"{name} covered": low <= true <= high, f"{name} error": middle - true}
        row |= {f"{name} width": high - low}
    return row


def main(outbreaks: str = "100", *chosen: str) -> None:
    every = [f"{name}/{kind}" for name in DESIGNS for kind in ("stochastic", "deterministic")]
    for choice in chosen or every:
        name, dynamics = choice.split("/")
        rows = pd.DataFrame([trial(DESIGNS[name], dynamics, at) for at in range(int(outbreaks))])
        cases = rows.pop("cases")
        print(
            f"{choice}: {cases.min():.0f} to {cases.max():.0f} cases, median {cases.median():.0f}"
        )
        print(
            "  " + ", ".join(f"{key} {mean:.3f}" for key, mean in rows.mean().items()), flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
