"""Where the infection came from each time that it appeared in a region that had none.

Each source's chance is its share of the region's force of infection in the days of that report.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesepi.core.batches import in_batches
from bayesepi.core.types import Floats, Values
from bayesepi.dynamics.solving.day import Day
from bayesepi.inference.runs.run import Run
from bayesepi.model.joint import JointModel

OUTSIDE, UNREPORTED = "outside", "unreported"
_NAMES = {OUTSIDE: "outside these regions", UNREPORTED: "unreported cases there"}
_COLUMNS = ("region", "name", "date", "first", "source", "source_name", "probability")
_LEAST_PROBABILITY = 0.01
_DRAWS = 100


class _Introductions(NamedTuple):
    reported_on: Any
    region: Any
    days: Any
    """The days of infection that each report covers, as (introduction, day), padded by the last."""
    weights: Any
    """The weights of a mean over those days, which are zero on the padding."""

    @classmethod
    def of(cls, model: JointModel, quiet_days: int) -> Self:
        main, lag = model.sizing, model.infections.lag
        region, day = np.nonzero(main.observed.sum(axis=1).T > 0)
        spans = main.spans[day, :, region].max(axis=1)
        after_quiet = np.diff(day, prepend=0) - spans >= quiet_days
        new = after_quiet | (np.diff(region, prepend=-1) > 0)
        day, region, spans = day[new], region[new], spans[new, None]
        within = np.arange(int(main.spans[main.informative].max()))
        days = np.minimum(day[:, None] - spans + 1 + within, day[:, None]) - lag
        return cls(day, region, np.maximum(days, 0).astype(int), (within < spans) / spans)


def introduction_sources(run: Run, quiet_days: int) -> pd.DataFrame:
    """Return a row for each introduction and each likely source, the likeliest first.

    An introduction is a region's first case, or one after `quiet_days` without any.
    """
    data, found = run.data, _Introductions.of(run.model, quiet_days)
    if not len(found.region):
        return pd.DataFrame(columns=list(_COLUMNS))
    batches = in_batches(_shares, run.model, run.draws(_DRAWS), found)
    chances: Floats = np.sum([batch.sum(axis=0) for batch in batches], axis=0) / _DRAWS

    rows = []
    for at in np.lexsort((found.region, found.reported_on)):
        region = found.region[at]
        sources = [*zip(data.regions, data.names, strict=True), (OUTSIDE, _NAMES[OUTSIDE])]
        sources[region] = UNREPORTED, _NAMES[UNREPORTED]
        first = at == 0 or found.region[at - 1] != region
        place = data.regions[region], data.names[region], data.dates[found.reported_on[at]], first
        likeliest, *others = np.argsort(-chances[at])
        listed = [likeliest, *(each for each in others if chances[at, each] >= _LEAST_PROBABILITY)]
        rows += [(*place, *sources[source], chances[at, source]) for source in listed]
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _shares(model: JointModel, sampled: Values, found: _Introductions) -> Array:
    """Return each source's probability, as (introduction, source): the regions, then outside."""
    outbreak = model.latent(model.complete(sampled))
    renewal, (simulator, _, calendar) = outbreak.inputs.renewal, outbreak.inputs.by_day()
    assert renewal is not None
    potentials = outbreak.inputs.infectiousness(outbreak)
    span = np.arange(found.days.shape[1])
    by_lag = jnp.pad(renewal.kernel.probabilities, (1, len(span)))
    between = by_lag[np.maximum(span[:, None] - span, 0)]

    def of_one(region: Array, days: Array, weights: Array) -> Array:
        middle = jnp.round(weights @ days).astype(int)
        day: Day = jax.tree.map(lambda by_day: by_day[middle], calendar)
        state = {name: people[middle] for name, people in outbreak.states.items()}

        def infections(potential: Array) -> Array:
            forces = simulator.forces(renewal, state, potential, day).items()
            return jnp.stack([force * state[flow.source] for flow, force in forces])[
                ..., region
            ].sum()

        # The report's own cases cannot have been its source.
        own = weights @ between @ outbreak.infections[days, :, region]
        potential = jnp.tensordot(weights, potentials[days], 1).at[:, region].add(-own).clip(0)
        total, slopes = jax.value_and_grad(infections)(potential)
        by_region = (slopes * potential).sum(axis=0).clip(0)
        parts = jnp.append(by_region, jnp.maximum(total - by_region.sum(), 1e-300))
        return parts / parts.sum()

    return jax.vmap(of_one)(found.region, found.days, found.weights)
