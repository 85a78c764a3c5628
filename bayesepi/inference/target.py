"""An epidemic model as the target of the samplers."""

from typing import Any

import jax
import numpy as np

from bayesepi.core.batches import concatenated
from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats, Values
from bayesepi.model.joint import JointModel
from bayesepi.model.names import RESULTS
from bayesepi.model.predictive import prior_medians
from bayesepi.model.quantities import headline, quantities_in_batches, quantities_of
from bayesepi.sampling.target import Target

_CANDIDATES = 48
_MORE_SEEDS = 0.01


class ModelTarget(Target):
    """The sampler may run on the padded model, but returns draws of the given one."""

    density: JointModel

    def __init__(self, model: JointModel, *, padded: bool = True) -> None:
        super().__init__(model.padded if padded else model)
        self.model = model

    def values(self, vectors: Floats) -> dict[str, Floats]:
        return self.model.resized(super().values(vectors))

    def derived(self, values: Values) -> dict[str, Floats]:
        given = {*values, *self.model.fixed, *(() if self.model.curves else RESULTS)}
        return concatenated(
            {name: rows for name, rows in headline(batch).items() if name not in given}
            for batch in quantities_in_batches(self.model, values)
        )

    def starts(self, rng: np.random.Generator) -> Floats:
        """Return points spread over the scalars' priors, with all zero-mean effects at zero."""
        model, layout = self.density, self.layout
        varied = [site for site in model.sites if site.name in model.priors and not site.dims]
        varied = [site for site in varied if not (layout.hierarchical and site in layout.hyper)]
        levels = {site.name: (rng.permutation(_CANDIDATES) + 0.5) / _CANDIDATES for site in varied}
        # Most rates are near zero, since over months even modest growth exhausts the susceptibles.
        rates = np.append(0.0, rng.permutation(np.linspace(-0.6, 1, _CANDIDATES) ** 3))
        medians = {n: prior.unconstrained(prior.quantile(0.5)) for n, prior in model.priors.items()}
        medians |= {name: prior.unconstrained for name, prior in model.conditional.items()}
        vectors, as_growth = [], model.infections.sampled_as_growth(model)
        for index, growth in enumerate(rates):
            parts = dict(medians)
            for name in levels if index else ():
                prior = model.priors[name]
                parts[name] = prior.unconstrained(prior.quantile(levels[name][index - 1]))
            vectors.append(layout.join(parts | ({as_growth: growth} if as_growth else {})))
        return np.array(vectors)

    def without_residuals(self, vector: Floats) -> Any:
        if self.model.infections.stochastic:  # The infections are conditioned on the counts.
            return None
        found = quantities_of(self.density, super().values(vector[None]))
        values, expected = jax.tree.map(lambda rows: rows[0], (found.values, found.expected))
        return self.density.without_residuals(values, expected)

    def seed_shares(self, vector: Floats) -> Floats:
        """Return the shares of each group's first infections that stem from each one's seed.

        A group is an age group in a region. Entry (i, j) is the elasticity of i's infections in j's
        initial cases, on the day of i's first infection.
        """
        seeds, priors = len(self.layout.hyper) + self.layout.seeds, self.model.priors
        if not any(s.acts_as == "seed" and priors[s.name].in_logs for s in self.model.sites):
            return super().seed_shares(vector)
        vectors = np.tile(vector, (len(seeds) + 1, 1))
        vectors[1 + np.arange(len(seeds)), seeds] += np.log1p(_MORE_SEEDS)
        batches = quantities_in_batches(self.density, super().values(vectors))
        infections = np.concatenate([batch.infections for batch in batches])
        infections = infections.reshape(len(vectors), -1, len(seeds))
        days = (infections[0, :-1].cumsum(axis=0) < 1).sum(axis=0)
        first = infections[:, days, np.arange(len(seeds))] + 1e-12
        shares = np.nan_to_num(first[1:] / first[0] - 1).T.clip(0) / _MORE_SEEDS
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)


def explain_no_start(model: JointModel) -> InputError:
    """Return an error that names the parameter or report that fails at the priors' medians."""
    medians, data = jax.tree.map(lambda x: x[None], prior_medians(model)), model.context.data
    result = quantities_of(model, medians)
    opening = "The fit found no valid starting point."
    for name in model.described:
        derived = name not in medians and name in result.values
        if derived and not np.isfinite(result.values[name]).all():
            return InputError(
                f"{opening} {name} is not a finite number: every infected compartment needs a "
                "way out at a rate above zero, and infection must be possible."
            )
    shown = ", ".join(f"{n} = {v[0]:.3g}" for n, v in result.values.items() if v.ndim == 1)
    for signal, log_likelihood in zip(model.signals, result.log_likelihood, strict=True):
        for day, _, region in np.argwhere(~np.isfinite(log_likelihood[0]))[:1]:
            return InputError(
                f"{opening} The model gives no valid number of {signal.name} for "
                f"{data.names[region]} on {data.dates[day]:%Y-%m-%d}, with {shown}. Either "
                "initial_cases and the ascertainment imply more infected people than live there, "
                "or the rates are too fast for the solver: check them, or try --solver kvaerno5."
            )
    return InputError(
        f"{opening} The gradient is not finite with {shown}. Check the model's expressions for "
        "a root, a logarithm or a division at zero."
    )
