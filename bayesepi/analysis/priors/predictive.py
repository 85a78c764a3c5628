"""Before any fit: could the priors have produced counts like these?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.display import Displayed, Formatted, Parts
from bayesepi.core.errors import InputError
from bayesepi.core.runtime import runtime
from bayesepi.core.types import Floats
from bayesepi.core.verdict import Check, Verdict
from bayesepi.data.data import Data, with_curves
from bayesepi.inference.mcmc.inference_data import prior_groups
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study

# Each feature of the counts, with the settings that bear on it.
FEATURES = {
    "first level": "initial_cases and the ascertainment",
    "total": "R0 or beta, and the ascertainment",
    "growth": "R0 or beta, and gamma",
    "roughness": "overdispersion, the day-of-week effects and the likelihood",
}
_QUANTILES = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}
_RARE, _MOST_UNSOLVED = 0.01, 0.05
_PARTS = 4


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive(Displayed):
    """A prior predictive check: counts simulated from the prior, beside the observed ones."""

    data: Data
    groups: xr.DataTree
    """ArviZ's prior, prior_predictive, observed_data and constant_data."""
    features: pd.DataFrame
    """For each stream and feature: its observed value, and its quantiles under the prior.

    `p_below` is the prior's chance of a smaller value than the observed one, ties counting half.
    """
    verdict: Verdict

    def counts(self, stream: str) -> tuple[Floats, Floats]:
        """Return the observed (date, series) counts, and solved draws as (draw, date, series)."""
        return _counts(self.groups, stream)[:2]

    def _parts(self) -> Parts:
        table = Formatted(self.features, index=False, float_format=_shown)
        return [table, "", *(f"  {c.level:<4}  {c.message}" for c in self.verdict.checks)]


def prior_predictive(study: Study, data: Data) -> PriorPredictive:
    """Simulate from the priors, and place a few features of the real counts among the results."""
    with runtime(study.device):
        model = build_model(study, data)
        if not model.sites:
            raise InputError("Every parameter is fixed, so there is no prior. Use `simulate`.")
        groups = xr.DataTree.from_dict(prior_groups(model, study.seed))
    rows = []
    for stream in with_curves(data, "prior predictive counts").streams:
        observed, predicted, solved = _counts(groups, stream)
        if not solved:
            raise InputError(
                "No draw from the priors could be solved: they put more people in the model than "
                "live there, or the rates are too fast for the solver. Check the priors."
            )
        for name, values in _features(np.concatenate([observed[None], predicted])).items():
            seen, drawn = values[0], values[1:]
            row = {"stream": stream, "feature": name, "observed": seen}
            row |= dict(zip(_QUANTILES, np.quantile(drawn, list(_QUANTILES.values())), strict=True))
            rows.append(row | {"p_below": ((drawn < seen).mean() + (drawn <= seen).mean()) / 2})
    features = pd.DataFrame(rows)
    return PriorPredictive(data, groups, features, Verdict(tuple(_checks(features, solved))))


def _counts(groups: xr.DataTree, stream: str) -> tuple[Floats, Floats, float]:
    observed = groups["observed_data"].dataset[stream].to_numpy()
    observed = observed.reshape(len(observed), -1)
    predicted = groups["prior_predictive"].dataset[stream].to_numpy().reshape(-1, *observed.shape)
    solved = (np.isnan(predicted) == np.isnan(observed)).all(axis=(1, 2))
    return observed, predicted[solved].astype(float), solved.mean()


def _features(counts: Floats) -> dict[str, Floats]:
    """Return summary statistics of each data set in (set, date, series). All share their gaps."""
    counts = counts[:, ~np.isnan(counts[0]).all(axis=1)]
    if not counts.size:
        return {}
    part = max(counts.shape[1] // _PARTS, 1)
    first, last = (np.nanmean(some, axis=(1, 2)) for some in (counts[:, :part], counts[:, -part:]))
    features = {
        "first level": first,
        "total": np.nansum(counts, axis=(1, 2)),
        "growth": (last + 0.5) / (first + 0.5),
    }
    # A second difference of logarithms is zero along any exponential curve.
    bends = np.abs(np.diff(np.log1p(counts.clip(0)), n=2, axis=1))
    if not np.isnan(bends[0]).all() and not (counts < 0).any():
        features["roughness"] = np.nanmean(bends, axis=(1, 2))
    return features


def _checks(features: pd.DataFrame, solved: float) -> Iterator[Check]:
    rare = features[np.minimum(features["p_below"], 1 - features["p_below"]) < _RARE]
    for _, row in rare.iterrows():
        side = "above" if row["p_below"] > 0.5 else "below"
        yield Check(
            "Prior predictive",
            "warn",
            f"The {row['feature']} of {row['stream']}, {_shown(row['observed'])}, is {side} "
            f"{1 - _RARE:.0%} of what the priors predict (95% from {_shown(row['q2.5'])} to "
            f"{_shown(row['q97.5'])}). Check {FEATURES[row['feature']]}.",
        )
    if rare.empty:
        message = "The priors could have produced these counts: no feature is in their outer 1%."
        yield Check("Prior predictive", "pass", message)
    if solved < 1 - _MOST_UNSOLVED:
        yield Check(
            "Prior predictive",
            "warn",
            f"{1 - solved:.0%} of the draws could not be solved and are left out. They start with "
            "more cases than people, or are too fast for the solver's step.",
        )


def _shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
