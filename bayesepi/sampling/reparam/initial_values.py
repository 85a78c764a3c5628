"""Finding a starting point with a finite posterior density, in the basin of the right mode."""

import numpy as np

from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.prior_draws import prior_medians
from bayesepi.model.quantities import quantities_of
from bayesepi.sampling.reparam.coordinates import vector_of
from bayesepi.sampling.reparam.mode_search import PotentialEnergy, descend

_CANDIDATES = 48
_DESCENTS = 4


class NoStartError(ArithmeticError):
    """The density is finite at none of the points that were tried."""


def find_start(
    model: EpidemicModel, potential: PotentialEnergy, rng: np.random.Generator
) -> Floats:
    """Return the best of many vectors spread over the prior, optimised if there is no hierarchy.

    A hierarchy has no useful joint mode: its scales would shrink to zero, and take kappa along.
    """
    hierarchical = potential.layout.scales.any()
    medians = prior_medians(model)
    varied = [
        site.name
        for site in model.sites
        if site.scale is None
        and not site.dims
        and not (hierarchical and site in potential.layout.hyper)
    ]
    levels = {name: rng.permutation(_CANDIDATES) + 0.5 for name in varied}
    points = [medians] + [
        medians | {n: model.priors[n].quantile(levels[n][index] / _CANDIDATES) for n in varied}
        for index in range(_CANDIDATES)
    ]
    # Most rates are near zero, since over months even modest growth exhausts the susceptibles.
    growth = np.append(0.0, rng.permutation(np.linspace(-0.6, 1, _CANDIDATES) ** 3))
    candidates = np.array([vector_of(model, *pair) for pair in zip(points, growth, strict=True)])
    energies, _ = potential.energies(candidates)
    if not np.isfinite(energies).any():
        raise NoStartError
    if not hierarchical:
        best = candidates[np.argsort(energies)[: min(_DESCENTS, np.isfinite(energies).sum())]]
        candidates = np.array([descend(potential.energy, point, steps=100)[0] for point in best])
        energies, _ = potential.energies(candidates)
    return candidates[np.argmin(energies)]


def explain_no_start(model: EpidemicModel, data: Data) -> InputError:
    """Return an error that names the parameter or report that fails at the priors' medians."""
    medians = {name: value[None] for name, value in prior_medians(model).items()}
    result = quantities_of(model, medians)
    opening = "The fit found no valid starting point."
    for name in ("R0", "beta", "generation_time"):
        if name in result.values and not np.isfinite(result.values[name]).all():
            return InputError(
                f"{opening} {name} is not a finite number: every infected compartment needs a "
                "way out at a rate above zero, and infection must be possible."
            )
    shown = ", ".join(f"{n} = {v[0]:.3g}" for n, v in result.values.items() if v.ndim == 1)
    for reports, log_likelihood in zip(model.streams, result.log_likelihood, strict=True):
        for day, _, region in np.argwhere(~np.isfinite(log_likelihood[0]))[:1]:
            return InputError(
                f"{opening} The model gives no valid number of {reports.name} for "
                f"{data.names[region]} on {data.dates[day]:%Y-%m-%d}, with {shown}. Either "
                "initial_cases and the ascertainment imply more infected people than live there, "
                "or the rates are too fast for the solver: check them, or try --solver kvaerno5."
            )
    return InputError(
        f"{opening} The gradient is not finite with {shown}. Check the model's expressions for "
        "a root, a logarithm or a division at zero."
    )
