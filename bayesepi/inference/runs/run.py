"""A finished fit: what was asked, the data, the draws, and the verdict."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.types import Floats
from bayesepi.core.verdict import Verdict
from bayesepi.data.data import Data
from bayesepi.model.joint import JointModel
from bayesepi.presets.editions import CURRENT, Edition
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    study: Study
    """The study, with the number of chains and the solver's step filled in."""
    data: Data
    results: xr.DataTree
    """ArviZ's groups, and "trajectories"."""
    summary: pd.DataFrame
    verdict: Verdict
    record: dict[str, Any]
    """Versions, timings and other facts that fit into JSON."""
    edition: Edition = CURRENT
    """The edition of the model's formulas under which the run was fitted."""
    saved_parameters: dict[str, Any] | None = None
    """The manifest's priors and fixed values, if a user's function is missing to derive them."""

    @cached_property
    def model(self) -> JointModel:
        return build_model(self.study, self.data, edition=self.edition)

    def model_ahead(self, days: int) -> JointModel:
        """Return the model as it was fitted, with its calendar extended by this many days."""
        return build_model(self.study, self.data, horizon=days, edition=self.edition)

    def draws(self, count: int | None = None) -> dict[str, Floats]:
        """Return the unknowns, with draws on the first axis: all, or `count` evenly spaced ones."""
        posterior = self.results["posterior"].dataset
        total = posterior.sizes["chain"] * posterior.sizes["draw"]
        rows = np.arange(total) if count is None else np.arange(count) * total // count
        return {
            site.name: posterior[site.name].to_numpy().reshape(total, *site.shape)[rows]
            for site in self.model.sites
        }
