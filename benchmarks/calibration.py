"""Simulation-based calibration of the default model, and of a likelihood that is wrong on purpose.

    python -m benchmarks.calibration [nuts] [approximate] [wrong] [signals] [--out DIR]

All use `sir` with weekly transmission and the default priors, and 2 chains of 200 draws. The design
is three coupled districts over four weeks. The wrong one fits a Poisson likelihood to the same
negative binomial counts. `signals` has one region and five weeks, with every kind of signal.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.analysis.sbc.calibration import calibrate
from bayesepi.presets.study.schema import Study
from bayesepi.report.figures.checks import rank_figure

CASES = {
    "approximate": ({"method": "approximate"}, 110),
    "nuts": ({"method": "nuts"}, 110),
    "wrong": ({"method": "approximate", "observation": {"likelihood": "poisson"}}, 20),
    "signals": ({"method": "approximate"}, 110),
}


def every_signal() -> be.Data:
    """Return a design with cases, both kinds of share, a rate, a survey and two plants' samples."""
    days = pd.date_range("2023-01-01", periods=35, name="date")
    weeks, rng = days[6::7], np.random.default_rng(0)

    def weekly(kind: str, values: list[float], tested: int | None = None) -> dict[str, object]:
        table = pd.DataFrame({"value": values}, weeks).reset_index()
        if tested is None:
            return {"file": table, "kind": kind}
        return {"file": table.assign(tested=tested), "kind": kind, "denominator_column": "tested"}

    sampled = pd.MultiIndex.from_product([days[1::3], ["north", "south"]], names=["date", "site"])
    copies = pd.DataFrame({"copies": rng.lognormal(7, 0.5, len(sampled))}, sampled).reset_index()
    streams = {
        "visits": weekly("proportion", [0.011, 0.012, 0.010, 0.013, 0.012]),
        "positivity": weekly("proportion", [80, 95, 70, 88, 91], tested=2000),
        "consultations": weekly("rate", [21.5, 24.1, 19.8, 25.0, 22.3]),
        "survey": weekly("survey", [8, 11, 7, 9, 10], tested=10_000),
        "wastewater": {"file": copies, "kind": "wastewater", "limit": 400},
    }
    cases = pd.Series(rng.poisson(200, len(days)), days, name="cases")
    return be.read_data(cases, population=5e6, streams=streams)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="a folder for the figures, and to resume from")
    options = parser.parse_args()

    for name in options.cases:
        settings, count = CASES[name]
        out = options.out and options.out / name
        study = Study(seed=options.seed, **settings)
        data, truth = (every_signal(), None) if name == "signals" else (None, Study())
        result = calibrate(study, data, simulations=count, simulate_from=truth, out=out)
        print(f"{name}\n{result!r}\n", flush=True)
        if out:
            rank_figure(result).savefig(out / "ranks.png", dpi=120)


if __name__ == "__main__":
    main()
