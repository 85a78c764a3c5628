"""What a set of parameter values implies: Rt, growth, expected reports and their likelihood."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesepi.core.batches import concatenated, in_batches
from bayesepi.core.types import Values
from bayesepi.model.joint import JointModel
from bayesepi.model.protocols import Evaluation, RtAndGrowth


class Quantities(NamedTuple):
    """Generated quantities: JAX arrays for one draw, or NumPy arrays with a first axis of draws."""

    values: dict[str, Any]
    """Every parameter, with those that are fixed or derived."""
    overall: RtAndGrowth
    regional: RtAndGrowth
    infections: Any
    signals: tuple[Evaluation, ...]

    @property
    def expected(self) -> tuple[Any, ...]:
        """For each signal, the mean of each report."""
        return tuple(each.expected for each in self.signals)

    @property
    def log_likelihood(self) -> tuple[Any, ...]:
        return tuple(each.log_likelihood for each in self.signals)


def quantities(model: JointModel, sampled: Values) -> Quantities:
    """Run the model for one draw of the sample sites, and return its generated quantities."""
    values = model.complete(sampled)
    latent = model.latent(values)
    return Quantities(
        parameters_among(values),
        model.infections.rates(values, latent, over=(1, 2)),
        model.infections.rates(values, latent, over=(1,)),
        latent.infections,
        model.evaluate(values, latent),
    )


def evaluations(model: JointModel, sampled: Values) -> tuple[Evaluation, ...]:
    """Return the `signals` of `quantities` alone, which compiles sooner."""
    values = model.complete(sampled)
    return model.evaluate(values, model.latent(values))


def parameters_among(values: Values) -> dict[str, Any]:
    """Return the values without the random inputs of a simulation."""
    return {name: value for name, value in values.items() if not name.startswith("random/")}


def headline(result: Quantities) -> dict[str, Any]:
    """Return what a fit keeps and checks of a batch: parameters, overall Rt, last regional Rt."""
    return result.values | {
        "Rt": result.overall.reproduction,
        "Rt_latest": result.regional.reproduction[:, -1].copy(),
    }


def quantities_of(model: JointModel, draws: Values, seed: int = 0) -> Quantities:
    """Return `quantities` for each draw (first axis), padding the model to reuse compiled code."""
    return concatenated(quantities_in_batches(model, draws, seed))


def quantities_in_batches(model: JointModel, draws: Values, seed: int = 0) -> Iterator[Quantities]:
    """Yield `quantities_of` a few draws at a time. `seed` is for signals that draw in JAX."""
    longer, count = model.padded, len(next(iter(draws.values())))
    keys = random_keys(model, count, np.random.default_rng([seed, 7]))
    for batch in in_batches(quantities, longer, longer.resized(draws) | keys):
        by_day = jax.tree.map(lambda leaf: leaf[:, : model.days], batch._replace(values={}))
        yield by_day._replace(values=model.resized(batch.values))


def random_keys(model: JointModel, count: int, rng: np.random.Generator) -> dict[str, Any]:
    """Return `count` JAX keys for each signal that draws its reports in compiled code."""
    names = [signal.key_name for signal in model.signals if signal.draws_in_jax]
    return {name: rng.integers(2**32, size=(count, 2), dtype=np.uint32) for name in names}
