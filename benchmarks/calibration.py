"""Simulation-based calibration of the default model, and of a likelihood that is wrong on purpose.

    python -m benchmarks.calibration [nuts] [approximate] [wrong] [--out DIR]

All use the bundled design (three coupled districts, four weeks), `sir` with weekly transmission and
the default priors, and 2 chains of 200 draws. The wrong one fits a Poisson likelihood to the same
negative binomial counts.
"""

import argparse
from pathlib import Path

from bayesepi.analysis.sbc.calibration import calibrate
from bayesepi.presets.study.schema import Study
from bayesepi.report.figures.checks import rank_figure

CASES = {
    "approximate": ({"method": "approximate"}, 110),
    "nuts": ({"method": "nuts"}, 110),
    "wrong": ({"method": "approximate", "observation": {"likelihood": "poisson"}}, 20),
}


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
        result = calibrate(study, simulations=count, simulate_from=Study(), out=out)
        print(f"{name}\n{result!r}\n", flush=True)
        if out:
            rank_figure(result).savefig(out / "ranks.png", dpi=120)


if __name__ == "__main__":
    main()
