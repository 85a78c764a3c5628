"""Estimating the bias of draws made without a Metropolis test, from the log density's gradient.

With g that gradient, the exact posterior has E[g] = 0 and E[-(x - E[x]) g] = 1 in each coordinate x
(Stein's identity). For a normal posterior, -E[g] times the sd is the draws' shift in standard
deviations, and the second expectation is their variance over the true one.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.core.verdict import Check
from bayesepi.sampling.diagnostics.convergence import convergence
from bayesepi.sampling.reparam.coordinates import ParameterPacking

_TOLERATED = {"mean": 0.5, "variance": 0.2}
_CLEAR_ERRORS = 3


class Bias(NamedTuple):
    """The estimated bias in the mean or the variance of a parameter's draws."""

    parameter: str | None
    """The parameter's name, or None for all parameters together."""
    moment: Literal["mean", "variance"]
    size: float
    """The bias: in standard deviations for a mean, and as a relative error for a variance."""
    error: float
    """The Monte Carlo error of the size."""

    @property
    def excess(self) -> float:
        """The size as a multiple of what is tolerated."""
        return abs(self.size) / _TOLERATED[self.moment]

    @property
    def narrow(self) -> bool:
        return self.moment == "variance" and self.size < 0

    @property
    def clear(self) -> bool:
        """Whether the bias is more than is tolerated, and more than Monte Carlo error explains."""
        return self.excess > 1 and abs(self.size) > _CLEAR_ERRORS * self.error


def measure_bias(
    positions: Floats, gradients: Floats, layout: ParameterPacking
) -> tuple[Bias, ...]:
    """Return the biases, from positions and log density gradients as (chain, draw, coordinate).

    A parameter's shift is that of its worst element, and its variance the mean over its elements.
    """
    shifts = -gradients * positions.std(axis=(0, 1))
    variances = (positions.mean(axis=(0, 1)) - positions) * gradients - 1
    mean_shifts = np.abs(shifts.mean(axis=(0, 1)))
    found = [_bias(None, "variance", variances.mean(axis=-1))]
    for name, part in layout.split(np.arange(layout.size)).items():
        if (at := np.ravel(part)).size:
            found.append(_bias(name, "mean", shifts[..., at[mean_shifts[at].argmax()]]))
            found.append(_bias(name, "variance", variances[..., at].mean(axis=-1)))
    return tuple(found)


def approximation_check(biases: Sequence[Bias]) -> Check:
    large = [bias for bias in biases if bias.excess > 1]
    if not large:
        message = "The approximate draws show no bias against the posterior's own gradient."
        return Check("Approximation", "pass", message)
    clear = [bias for bias in large if bias.clear]
    worst = max(clear or large, key=lambda bias: bias.excess)
    amount = (
        f"off by {abs(worst.size):.1f} sd"
        if worst.moment == "mean"
        else f"{abs(worst.size):.0%} too {'large' if worst.size > 0 else 'small'}"
    )
    found = f"the {worst.moment} of {worst.parameter or 'the draws as a whole'} is {amount}"
    if clear:
        message = f"Do not trust the approximation: {found}. Use --method nuts."
    else:
        message = (
            f"By the posterior's gradient, {found}, which may be chance in so few draws. "
            "Raise --draws, or use --method nuts."
        )
    return Check("Approximation", "fail" if clear else "warn", message, subject=worst.parameter)


def _bias(name: str | None, moment: Literal["mean", "variance"], series: Floats) -> Bias:
    size = float(series.mean())
    error = np.nan_to_num(series.std() / np.sqrt(convergence(series[..., None]).ess_bulk[0]))
    # Draws that are too wide also have a larger Monte Carlo error, which must not hide their bias.
    spread = max(1 + size, 1) if moment == "variance" else 1
    return Bias(name, moment, size, float(error / spread))
