"""Counts drawn from the model: draws along the first axis, and NaN where there is no report.

NumPy draws them, in less time than JAX's gamma and Poisson samplers take to compile.
"""

import numpy as np
from jax import Array

from bayesepi.core.types import Floats, Values
from bayesepi.infections.filter_periods import with_variance
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.prior_draws import count_draws, scatter_by_draw
from bayesepi.model.quantities import Quantities, over_draws


def counts_around(
    model: EpidemicModel, result: Quantities, rng: np.random.Generator
) -> list[Floats]:
    """Draw replicate counts for each stream, around each draw's expected counts.

    Under stochastic dynamics, each report is drawn given the real reports before it.
    """
    counts = []
    for reports, mean in zip(model.streams, result.expected, strict=True):
        scatter = scatter_by_draw(reports, result.values, mean, reports.spans)
        if result.variance is not None and reports is model.streams[0]:
            scatter = with_variance(scatter, result.variance)
        counts.append(np.where(reports.reported, scatter.draw(rng), np.nan))
    return counts


def new_counts(model: EpidemicModel, result: Quantities, rng: np.random.Generator) -> list[Floats]:
    """Draw each stream's counts from a new epidemic, not conditioned on the real reports."""
    if model.stochastic is None:
        return counts_around(model, result, rng)
    sampled = {site.name: result.values[site.name] for site in model.sites}
    shape = (len(result.infections), model.stochastic.periods(model.days), *model.population.shape)
    main, means = over_draws(_simulated, model, (sampled, rng.random(shape)))
    others = (
        count_draws(reports, result.values, mean, reports.spans, rng)
        for reports, mean in zip(model.streams[1:], means, strict=True)
    )
    pairs = zip(model.streams, (main, *others), strict=True)
    return [np.where(reports.reported, counts, np.nan) for reports, counts in pairs]


def _simulated(model: EpidemicModel, draw: tuple[Values, Array]) -> tuple[Array, list[Array]]:
    values = model.complete(draw[0])
    outbreak = model.run(model.course(values).drawing(draw[1]))
    return model.main_counts(outbreak), [each.mean for each in model.scatters(values, outbreak)[1:]]
