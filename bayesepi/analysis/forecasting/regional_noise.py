"""Each region's recent observation noise, relative to the fit's shared overdispersion."""

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.inference.runs.run import Run

_RECENT_REPORTS = 28
# The fitted overdispersion weighs as much as 4 reports, and residuals are capped at 5 sds.
_PRIOR_REPORTS, _WILDEST = 4.0, 25.0
_LEAST = 0.05


def relative_noise(run: Run, stream: str) -> Floats:
    """Return the (age, region) factor on the extra-Poisson variance that recent residuals imply."""
    cells = run.data.population.shape
    if "posterior_predictive" not in run.results.children:
        return np.ones(cells)
    observed = run.results["observed_data"][stream].to_numpy()
    predicted, expected = (
        draws.to_numpy().reshape(-1, *observed.shape).astype(float)
        for draws in (
            run.results["posterior_predictive"][stream],
            run.results["trajectories"][f"expected_{stream}"],
        )
    )
    mean, doubt = expected.mean(axis=0), expected.var(axis=0)
    variance = np.maximum(predicted.var(axis=0) - doubt, mean + 1e-9)
    squares = np.minimum(((observed - mean) ** 2 + doubt) / variance, _WILDEST)
    later_reports = np.cumsum(np.isfinite(squares)[::-1], axis=0)[::-1]
    # Small counts are mostly Poisson noise, and say little about the rest.
    weights = np.where(later_reports <= _RECENT_REPORTS, 1 - mean / variance, np.nan)
    excess = np.nansum(weights * (squares - 1), axis=0)
    factor = 1 + excess / (np.nansum(weights**2, axis=0) + _PRIOR_REPORTS)
    return np.maximum(factor, _LEAST).reshape(cells)
