"""Parameters drawn from the prior, and reports drawn from the model, with draws as the first axis.

NumPy draws most of them, in less time than JAX's samplers take to compile.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array
from numpyro import handlers

from bayesepi.core.batches import over_draws
from bayesepi.core.types import Floats, Values
from bayesepi.model.joint import JointModel, numpyro_tracing
from bayesepi.model.protocols import LEVELS, Evaluation
from bayesepi.model.quantities import Quantities, evaluations, random_keys


def prior_draws(model: JointModel, rng: np.random.Generator, count: int) -> dict[str, Floats]:
    """Return `count` prior draws of every sample site."""
    draws: dict[str, Floats] = {}
    for site in model.sites:
        if site.name in model.priors:
            draws[site.name] = model.priors[site.name].draw(rng, count, site.shape)
        elif site.scale is not None:
            noise = rng.standard_normal((count, *site.shape))
            if site.zero_sum:
                noise -= noise.mean(axis=-1, keepdims=True)
            scale = (model.fixed | draws)[site.scale] if isinstance(site.scale, str) else site.scale
            draws[site.name] = noise * np.reshape(scale, (-1,) + (1,) * len(site.shape))
    if model.conditional:
        keys = rng.integers(2**32, size=(count, 2), dtype=np.uint32)
        draws |= over_draws(_conditional_draw, model, (draws, keys), often=False)
    return draws


def prior_medians(model: JointModel) -> dict[str, Floats]:
    medians: dict[str, Any] = {name: prior.quantile(0.5) for name, prior in model.priors.items()}
    medians |= {name: prior.median for name, prior in model.conditional.items()}
    return {site.name: np.zeros(site.shape) + medians.get(site.name, 0.0) for site in model.sites}


def replicates(
    model: JointModel, values: Values, found: Sequence[Evaluation], rng: np.random.Generator
) -> list[Floats]:
    """Draw each signal's reports again, with NaN where there is none.

    Under stochastic infections, each report is drawn given the real reports before it.
    """
    return [
        np.where(signal.reported, signal.replicate(values, evaluation, rng), np.nan)
        for signal, evaluation in zip(model.signals, found, strict=True)
    ]


def new_reports(model: JointModel, result: Quantities, rng: np.random.Generator) -> list[Floats]:
    """Draw each signal's reports from a new epidemic, not conditioned on the real reports."""
    found, count = result.signals, len(result.infections)
    if shape := model.infections.chance_shape:
        sampled = {site.name: result.values[site.name] for site in model.sites}
        sampled |= {LEVELS: rng.random((count, *shape))} | random_keys(model, count, rng)
        found = over_draws(evaluations, model, sampled)
    return replicates(model, result.values, found, rng)


def _conditional_draw(model: JointModel, draw: tuple[Values, Array]) -> dict[str, Array]:
    with numpyro_tracing():
        return handlers.seed(model.sample, draw[1])({**model.fixed, **draw[0]})
