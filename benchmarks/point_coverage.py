"""How often the 95% limits of a point estimate hold the truth, on epidemics simulated by SciPy.

The peer is the textbook standard error of `scipy.optimize.curve_fit`, given the true equations.

    python -m benchmarks.point_coverage [REPEATS]
"""

import sys
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

from bayesepi.inference.fitting import fit_study
from bayesepi.presets.study.schema import Study
from tests.epidemics import as_data, commuting_sir, noisy

BETA, GAMMA, KAPPA, DAYS = 0.26, 0.2, 1.0, 42
INFECTIOUS = (300.0, 20.0, 10.0, 10.0)


def infections(_: Any, beta: float, kappa: float, *infectious: float) -> np.ndarray:
    return commuting_sir(beta, GAMMA, kappa, np.array(infectious), DAYS)[0].ravel()


def estimates(counts: np.ndarray) -> dict[str, tuple[float, float, bool]]:
    """For each method: beta, its standard error, and whether its limits hold the truth."""
    found = {}
    for method in ("least-squares", "bisection"):
        study = Study.model_validate({"method": method, "observation": {"weekday": "none"}})
        row = fit_study(study, as_data(counts)).summary.loc["beta"]
        found[method] = row["mean"], row["sd"], row["q2.5"] <= BETA <= row["q97.5"]
    best, covariance = curve_fit(
        infections, None, counts.ravel(), (BETA, KAPPA, *INFECTIOUS), ftol=1e-5
    )
    error = np.sqrt(covariance[0, 0])
    return found | {"curve_fit": (best[0], error, abs(best[0] - BETA) <= 1.96 * error)}


def main(repeats: int = 100) -> None:
    mean, rng = infections(None, BETA, KAPPA, *INFECTIOUS), np.random.default_rng(0)
    results = [estimates(noisy(mean.reshape(DAYS, -1), rng)) for _ in range(repeats)]
    print(f"{repeats} simulated epidemics with beta = {BETA}")
    for method in results[0]:
        beta, error, covered = np.array([result[method] for result in results]).T
        print(
            f"{method:<14} mean {beta.mean():.4f}, sd {beta.std(ddof=1):.4f}, "
            f"standard error / sd {error.mean() / beta.std(ddof=1):.2f}, "
            f"coverage {covered.mean():.1%}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
