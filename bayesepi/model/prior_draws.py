"""Random parameters from the prior, and random counts around an expectation, with NumPy."""

from typing import Any

import numpy as np

from bayesepi.core.types import Floats, Values
from bayesepi.model.joint import EpidemicModel
from bayesepi.signals.counts import CountSignal
from bayesepi.signals.likelihoods import ObservationDistribution


def prior_draws(model: EpidemicModel, rng: np.random.Generator, count: int) -> dict[str, Floats]:
    """Return `count` prior draws of every sample site, along the first axis."""
    draws: dict[str, Floats] = {}
    for site in model.sites:
        shape = (count, *site.shape)
        if site.scale is None:
            draws[site.name] = model.priors[site.name].draw(rng, count, site.shape)
            continue
        noise = rng.standard_normal(shape)
        if site.zero_sum:
            noise -= noise.mean(axis=-1, keepdims=True)
        draws[site.name] = noise * _leading(model.scale(site, draws), noise.ndim)
    return draws


def prior_medians(model: EpidemicModel) -> dict[str, Floats]:
    return {
        site.name: np.zeros(site.shape)
        + (model.priors[site.name].quantile(0.5) if site.scale is None else 0.0)
        for site in model.sites
    }


def count_draws(
    reports: CountSignal, values: Values, mean: Floats, spans: Any, rng: np.random.Generator
) -> Floats:
    """Draw counts around `mean`. It and the complete `values` have draws as their first axis."""
    return scatter_by_draw(reports, values, mean, spans).draw(rng)


def scatter_by_draw(
    reports: CountSignal, values: Values, mean: Floats, spans: Any
) -> ObservationDistribution:
    """Return the observation distribution for `mean` and `values` with a first axis of draws."""
    by_draw = {name: _leading(v, mean.ndim) for name, v in values.items() if np.ndim(v) == 1}
    return reports.scatter_around(by_draw, mean, spans)


def _leading(by_draw: Any, ndim: int) -> Floats:
    return np.reshape(by_draw, (-1,) + (1,) * (ndim - 1))
