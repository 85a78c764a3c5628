"""The fitted epidemic run on into the future, compartment by compartment.

Transmission stays at its last fitted level. That makes these paths a what-if rather than a
forecast, which also allows for changes in transmission that have not happened yet.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesepi.core.batches import over_draws
from bayesepi.core.runtime import runtime
from bayesepi.core.types import Floats, Values
from bayesepi.inference.runs.run import Run
from bayesepi.model.joint import JointModel

QUANTILES = (0.025, 0.5, 0.975)
_MOST_CELLS = 20_000_000
_LEAST_DRAWS, _MOST_DRAWS = 50, 200


class CompartmentPaths(NamedTuple):
    """Quantiles of the compartments over time, as (quantile, day, series, place), all ages summed.

    The series are the compartments at the end of each day, and then that day's new infections.
    The places are all regions together, and then each region.
    """

    dates: pd.DatetimeIndex
    compartments: tuple[str, ...]
    as_fitted: Floats
    isolated: Floats | None
    """The same draws with no commuting from the first day on; None if no one commutes."""


def compartment_paths(run: Run, *, days: int) -> CompartmentPaths:
    """Return the paths from the first day of the data until `days` after the last."""
    model = run.model_ahead(days)
    compartments = tuple(model.infections.compartments.compartments)
    cells = model.days * (len(compartments) + 1) * len(run.data.regions)
    draws = run.draws(int(np.clip(_MOST_CELLS // cells, _LEAST_DRAWS, _MOST_DRAWS)))

    def quantiles(commuting: float) -> Floats:
        paths = over_draws(_paths, model, draws, commuting)
        # Sorting in place spares a copy, and leaves the draws whose solve failed at the end.
        paths.sort(axis=0)
        solved = np.isfinite(paths).sum(axis=0)
        ranks = np.multiply.outer(QUANTILES, np.maximum(solved - 1, 0)).round().astype(int)
        return np.take_along_axis(paths, ranks, axis=0)

    with runtime("cpu"):
        return CompartmentPaths(
            pd.date_range(run.data.dates[0], periods=model.days),
            compartments,
            quantiles(1.0),
            None if model.infections.network.outflow is None else quantiles(0.0),
        )


def _paths(model: JointModel, sampled: Values, commuting: float) -> Array:
    inputs = model.inputs(model.complete(sampled))
    kappa = commuting * inputs.parameters.get("kappa", 1.0)
    latent = model.run(inputs._replace(parameters=inputs.parameters | {"kappa": kappa}))
    people = [latent.states[name][1:] for name in inputs.compartments.compartments]
    by_region = jnp.stack([*people, latent.infections], axis=1).sum(axis=2)
    paths = jnp.concatenate([by_region.sum(axis=-1, keepdims=True), by_region], axis=-1)
    return jnp.where(jnp.isfinite(paths), paths, jnp.nan).astype(jnp.float32)
