"""How far an approximation is from the posterior, by importance sampling.

Pareto-smoothed weights (Vehtari et al. 2024) give the error of each mean and sd. With hundreds of
unknowns, a few draws take nearly all the weight however good the marginals are. The gradient of the
log weights then gives the same errors to first order, by Stein's identity, at any size.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayesepi.core import wording
from bayesepi.core.types import Floats
from bayesepi.core.verdict import Check

_HIGHEST_K, _LEAST_ESS, _MOST_FAILED = 0.7, 100, 0.05
_SHIFT, _SPREAD, _ENOUGH = 0.3, 1.25, 0.9
# A parameter that is off by this much is named, and by twice as much fails the fit.
_PARAMETER_SHIFT, _PARAMETER_SPREAD = 0.5, 1.5
_USE_MCMC = "Use --method nuts or approximate."


class Errors(NamedTuple):
    shift: Floats
    """The posterior mean less the approximation's, in the approximation's sds."""
    spread: Floats
    """The posterior sd over the approximation's."""

    def excess(self, shift: float, spread: float) -> Floats:
        """Return the larger of the two errors, each in units of its tolerance."""
        return np.maximum(np.abs(self.shift) / shift, np.abs(np.log(self.spread)) / np.log(spread))


class Accuracy(NamedTuple):
    pareto_k: float
    ess: float
    """The effective sample size of the weights."""
    failed: float
    """The share of draws at which the posterior has no density."""
    errors: dict[str, Errors]

    @property
    def weights_are_reliable(self) -> bool:
        return self.pareto_k <= _HIGHEST_K and self.ess >= _LEAST_ESS


def smoothed(log_weights: Floats) -> tuple[Floats, float]:
    """Return weights that add up to 1, with their tail smoothed, and that tail's Pareto shape k.

    The generalised Pareto distribution is fitted as by Zhang and Stephens (2009). ArviZ has this
    too, but takes as long to import as the draws take to make.
    """
    weights, count = np.exp(log_weights - log_weights.max()), len(log_weights)
    order = np.argsort(weights)
    size = math.ceil(min(count / 5, 3 * math.sqrt(count)))
    tail, cut = order[-size:], weights[order[-size - 1]]
    above = weights[tail] - cut
    if size < 5 or (quartile := above[int(size / 4 + 0.5) - 1]) < 1e-100:
        return weights / weights.sum(), -np.inf if np.ptp(log_weights) < 1e-6 else np.inf
    grid = 30 + int(size**0.5)
    slopes = 1 / above[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-slopes[:, None] * above).mean(axis=1)
    slope = special.softmax(size * (np.log(-slopes / shapes) - shapes - 1)) @ slopes
    shape = np.log1p(-slope * above).mean()
    scale, shape = -shape / slope, (size * shape + 5) / (size + 10)
    levels = (np.arange(size) + 0.5) / size
    weights[tail] = np.minimum(cut + stats.genpareto.ppf(levels, shape, scale=scale), 1)
    return weights / weights.sum(), float(shape)


def by_weights(draws: Floats, weights: Floats) -> Errors:
    """Return the errors of (draw, quantity) under importance weights, on normal scores."""
    scores = special.ndtri((stats.rankdata(draws, axis=0) - 0.5) / len(draws))
    mean = weights @ scores
    return Errors(mean, np.sqrt(weights @ (scores - mean) ** 2))


def by_gradient(draws: Floats, velocities: Floats) -> Errors:
    """Return the errors of (draw, quantity), given its rate of change up the log weights' gradient.

    They are exact for a normal posterior of one unknown. The velocity is there linear in the draw,
    with a slope of 1 less the ratio of the precisions.
    """
    centred = draws - draws.mean(axis=0)
    precision = np.maximum(1 - (centred * velocities).mean(axis=0) / draws.var(axis=0), 1e-2)
    return Errors(velocities.mean(axis=0) / draws.std(axis=0) / precision, precision**-0.5)


def accuracy_checks(accuracy: Accuracy) -> Iterator[Check]:
    """Yield a check of the derived series, such as Rt, and any on scalars that are far off."""
    errors, reliable = accuracy.errors, accuracy.weights_are_reliable
    k = f"Pareto k is {accuracy.pareto_k:.2f}, and the weights are worth {accuracy.ess:.0f} draws"
    how = f"By importance sampling ({k})" if reliable else "By the posterior's gradient"
    series = {name: one for name, one in errors.items() if len(one.shift) > 1}
    close = {name: (one.excess(_SHIFT, _SPREAD) <= 1).mean() for name, one in series.items()}
    scalars = {
        name: float(one.excess(_PARAMETER_SHIFT, _PARAMETER_SPREAD)[0])
        for name, one in errors.items()
        if name not in series
    }
    worst = max(scalars, key=scalars.__getitem__, default=None)
    if accuracy.failed > _MOST_FAILED:
        found = f"{accuracy.failed:.0%} of its draws are impossible under the model"
    elif poor := [name for name, share in close.items() if share < _ENOUGH]:
        found = (
            f"{how[0].lower()}{how[1:]}, {1 - close[poor[0]]:.0%} of the values of {poor[0]} are "
            f"off by over {_SHIFT} sd, or in their sd by over {_SPREAD - 1:.0%}"
        )
    elif worst and scalars[worst] > 2:
        found = f"{how[0].lower()}{how[1:]}, {_off(worst, errors[worst])}"
    else:
        found = ""
    if found:
        message = f"The Laplace approximation is not to be trusted: {found}. {_USE_MCMC}"
        yield Check("Laplace", "fail", message)
        return
    message = f"{how}, the Laplace approximation is close to the posterior."
    if not reliable:
        message += (
            f" That check is the weaker one, and importance sampling cannot confirm it: {k}. "
            "It can miss that a parameter's interval is only half as wide as it should be. "
            "Confirm results that matter with --method nuts."
        )
    yield Check("Laplace", "pass" if reliable else "warn", message)
    if off := [_off(name, errors[name]) for name, excess in scalars.items() if excess > 1]:
        message = f"In the Laplace approximation, {wording.joined(off)}. For these, use MCMC."
        yield Check("Laplace", "warn", message)


def _off(name: str, errors: Errors) -> str:
    shift, spread = float(errors.shift[0]), float(errors.spread[0])
    if abs(shift) / _PARAMETER_SHIFT > abs(math.log(spread)) / math.log(_PARAMETER_SPREAD):
        return f"{name} is {abs(shift):.1f} sd too {'low' if shift > 0 else 'high'}"
    return f"the sd of {name} is {1 / spread:.0%} of what it should be"
