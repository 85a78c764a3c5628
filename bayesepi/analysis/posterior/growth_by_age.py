"""Rt and the growth rate of each age group, over all regions."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesepi.analysis.posterior.by_region import LEVELS, NO_AGES
from bayesepi.core.batches import over_draws
from bayesepi.core.errors import InputError
from bayesepi.core.types import Values
from bayesepi.core.verdict import OVERALL
from bayesepi.data.data import with_curves
from bayesepi.inference.runs.run import Run
from bayesepi.model.joint import JointModel

_MOST_DRAWS = 1000


def growth_by_age(run: Run) -> pd.DataFrame:
    """Return the columns of `growth_table` by age and date.

    An age group's growth is the total's, plus the change in its share of the infections. Its Rt is
    the reproduction number that goes with that growth, against the total's, so it says how its own
    infections are going and not how many its people cause.
    """
    data, sizes = with_curves(run.data, "Rt"), run.results["posterior"].sizes
    if len(data.ages) == 1:
        raise InputError(NO_AGES)
    draws = run.draws(min(sizes["chain"] * sizes["draw"], _MOST_DRAWS))
    found = over_draws(_rates, run.model, draws, often=False)
    reproduction, growth = (x.swapaxes(1, 2).reshape(len(x), -1) for x in found)
    table = pd.MultiIndex.from_product([data.ages, data.dates], names=["age", "date"]).to_frame(
        False
    )
    for name, rows in {"Rt": reproduction, "growth": growth}.items():
        table[[f"{name}_q{100 * level:g}" for level in LEVELS]] = np.quantile(rows, LEVELS, 0).T
    table["p_growing"], table["doubling_days"] = (
        (growth > 0).mean(0),
        np.log(2) / table["growth_q50"],
    )
    return table.assign(region=OVERALL, name=OVERALL)[["region", "name", *table]]


def _rates(model: JointModel, draw: Values) -> tuple[Any, Any]:
    values = model.complete(draw)
    latent, timing = model.latent(values), model.infections.history.timing(values)
    total = model.infections.rates(values, latent, over=(1, 2))
    by_age = latent.infections.sum(axis=2) + 1e-12
    shares = jnp.log(by_age / by_age.sum(axis=1, keepdims=True))
    growth = total.growth[:, None] + jnp.asarray(jnp.gradient(shares, axis=0))
    ratio = timing.reproduction_at(growth) / timing.reproduction_at(total.growth)[:, None]
    return total.reproduction[:, None] * ratio, growth
