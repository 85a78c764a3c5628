"""After a fit: how far would the estimates move if the priors, or the data, weighed a little more?

This is power-scaling (Kallioinen, Paananen, Bürkner and Vehtari 2023). Raising a density to a power
near one only reweights the draws, so nothing is refitted.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from bayesepi.core.display import Displayed, Formatted, Parts
from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.core.verdict import Check, Verdict
from bayesepi.inference.runs.run import Run
from bayesepi.sampling.methods import require_draws

THRESHOLD = 0.05
"""The method's own limit for a sensitivity that matters."""

_POWER = 1.01
_SHIFTS = 20
_BY_DRAW = ("chain", "draw")
_COLUMNS = ["strongest_prior", "prior", "prior_noise", "likelihood", "likelihood_noise", "finding"]
_ROBUST, _UNCLEAR, _PRIOR_LED, _BOTH = "robust", "unclear", "prior", "prior and data"
_ADVICE = {
    _PRIOR_LED: "set by the prior of {}, with no clear pull from the data. Make sure that this "
    "prior says what is known.",
    _BOTH: "moved by the prior of {} as well as by the data, so either the data are weak or the "
    "two conflict. Try another prior before you quote this.",
    _UNCLEAR: "the effect of the prior of {} is lost in the noise of these draws. Raise --draws.",
}


@dataclass(frozen=True, eq=False, repr=False)
class PriorSensitivity(Displayed):
    """How far each estimate moves when a prior or the likelihood is power-scaled."""

    table: pd.DataFrame
    """For each estimate: its sensitivity to the prior that moves it most, and to the likelihood.

    Each has a `_noise` column: what unrelated weights give with these draws.
    """
    verdict: Verdict

    def _parts(self) -> Parts:
        table = Formatted(self.table.rename_axis(None), float_format="{:.3f}".format)
        return [table, "", *(f"  {c.level:<4}  {c.message}" for c in self.verdict.checks)]


def prior_sensitivity(run: Run) -> PriorSensitivity:
    """Return the power-scaling sensitivity of each scalar parameter, and of the last day's Rt.

    Each prior is scaled in turn. Effects that are normal around zero, such as the weekly steps,
    count as structure and stay as they are.
    """
    require_draws(run.study.method, "prior sensitivity")
    by_report = run.results["log_likelihood"].dataset
    posterior = run.results["posterior"].dataset.sel(draw=by_report["draw"])
    count = posterior.sizes["chain"] * posterior.sizes["draw"]

    def rows(array: Any) -> Floats:
        return array.transpose(*_BY_DRAW, ...).to_numpy().reshape(count, *array.shape[2:])

    def total(values: Floats) -> Floats:
        return values.reshape(count, -1).sum(axis=1, dtype=float)

    likelihood = np.sum([total(rows(stream)) for stream in by_report.values()], axis=0)
    priors = {
        name: total(np.log(np.maximum(prior.density(rows(posterior[name])), 1e-300)))
        for name, prior in run.model.priors.items()
    }
    if not priors:
        raise InputError("Every parameter that takes a prior is fixed in this run. Free one.")
    estimates = {str(name): rows(v) for name, v in posterior.items() if v.dims == _BY_DRAW}
    estimates["Rt, last day"] = rows(posterior["Rt"])[:, -1]
    varying = {name: x for name, x in estimates.items() if np.ptp(x) > 1e-9 * np.abs(x).max()}
    table = sensitivity_table(varying, priors, likelihood)
    return PriorSensitivity(table, Verdict(tuple(_checks(table, run.verdict.passed))))


def sensitivity_table(
    estimates: Mapping[str, Floats], log_priors: Mapping[str, Floats], log_likelihood: Floats
) -> pd.DataFrame:
    """Return `PriorSensitivity.table`, from arrays with one value per draw, in chain order."""
    rows = []
    for draws in estimates.values():
        pulls = {name: _Pull.of(draws, log_prior) for name, log_prior in log_priors.items()}
        source = max(pulls, key=lambda name: (pulls[name].is_clear, pulls[name].size))
        prior, likelihood = pulls[source], _Pull.of(draws, log_likelihood)
        if prior.is_clear:
            finding = _BOTH if likelihood.is_clear else _PRIOR_LED
        else:
            finding = _UNCLEAR if prior.size > THRESHOLD else _ROBUST
        rows.append((source, *prior, *likelihood, finding))
    return pd.DataFrame(rows, pd.Index(list(estimates), name="estimate"), _COLUMNS)


def sensitivity(draws: Floats, log_density: Floats) -> float:
    """Return how far the draws' distribution moves for each doubling of the density's power."""
    order = np.argsort(draws)
    gaps, distances = np.diff(draws[order]), []
    for power in (_POWER, 1 / _POWER):
        weights = special.softmax((power - 1) * log_density[order])
        distances.append(max(_distance(gaps[::way], weights[::way]) for way in (1, -1)))
    return float(np.mean(distances) / np.log2(_POWER))


def _distance(gaps: Floats, weights: Floats) -> float:
    """Return the cumulative Jensen-Shannon distance between sorted draws and their reweighting."""
    before, after = np.arange(1, len(weights)) / len(weights), weights.cumsum()[:-1]
    middle = (before + after) / 2
    divergence = gaps @ (special.rel_entr(before, middle) + special.rel_entr(after, middle))
    return float(np.sqrt(max(divergence, 0) / np.log(2) / (gaps @ (before + after))))


class _Pull(NamedTuple):
    size: float
    noise: float
    """The largest sensitivity when the weights are rotated, which keeps their autocorrelation."""

    @classmethod
    def of(cls, draws: Floats, log_density: Floats) -> Self:
        shifts = np.arange(_SHIFTS + 1) * len(draws) // (_SHIFTS + 1)
        size, *unrelated = (sensitivity(draws, np.roll(log_density, shift)) for shift in shifts)
        return cls(size, max(unrelated))

    @property
    def is_clear(self) -> bool:
        return self.size > max(THRESHOLD, self.noise)


def _checks(table: pd.DataFrame, fit_passed: bool) -> Iterator[Check]:
    if not fit_passed:
        yield Check("Sensitivity", "fail", "The fit failed its checks, so do not rely on these.")
    robust = table["finding"] == _ROBUST
    for (finding, source), rows in table[~robust].groupby(["finding", "strongest_prior"]):
        message = f"{', '.join(rows.index)}: {_ADVICE[finding].format(source)}"
        yield Check("Sensitivity", "warn", message)
    if robust.any():
        message = f"{', '.join(table.index[robust])}: hardly moved by any prior."
        yield Check("Sensitivity", "pass", message)
