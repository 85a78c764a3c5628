"""A softplus bijection for hyperparameters whose posterior may lie against a bound.

The logarithm or logit of such a parameter has a long tail towards the bound, which chains cross
slowly, and a steep fall on the other side: low overdispersions can lie 17 sds
from the centre. Such parameters mostly act linearly, so the sampler moves
them linearly instead, and a softplus at each bound keeps them in range.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.arrays import namespace

_THICKNESS = 0.7  # The width over which the softplus bends, in posterior standard deviations.
_UNBOUNDED = 1e5  # Stands for the distance to an upper bound where there is none.


class SoftplusBijection(NamedTuple):
    """A smooth clamp of x to (0, `apart`), in units of the width over which the softplus bends.

    The clamped value is linear in the parameter itself. Each field is (hyperparameter,).
    """

    used: Any
    """A mask of the hyperparameters that it applies to. The others pass through unchanged."""
    centre: Any
    """The x of the transport's centre."""
    apart: Any
    pace: Any
    """The change in x per unit of the hyperparameter's logarithm or logit, at the centre."""

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count, dtype=bool), np.zeros(count), np.ones(count), np.ones(count))

    @classmethod
    def around(
        cls,
        centre: Floats,
        sds: Floats,
        *,
        used: NDArray[np.bool_],
        bounded: NDArray[np.bool_],
        scales: NDArray[np.bool_],
    ) -> Self:
        """Return the bijection for this centre and sds of logarithms or, where `bounded`, logits.

        The posterior of a scale is skewed to the right, so its softplus bends over a wide range.
        """
        share = expit(centre).clip(1e-4, 1 - 1e-4)
        above = np.where(scales, np.log(2), 1 / (_THICKNESS * sds * (1 - bounded * share)))
        apart = np.where(bounded, above / share, _UNBOUNDED + above)
        start = _log_expm1(above) - np.log(-np.expm1(above - apart))
        softplus = cls(used, start, apart, np.ones_like(start))
        return softplus._replace(pace=np.exp(-softplus._logit(start)[1]))

    def forward(self, displacement: Any) -> tuple[Any, Any]:
        """Map a linear displacement to one of the logarithm or logit, with the log Jacobian."""
        xp = namespace(displacement)
        logit, log_slope = self._logit(
            self.centre + xp.outer(np.arange(2), self.used * self.pace * displacement)
        )
        return xp.where(self.used, logit[1] - logit[0], displacement), log_slope[1].sum()

    def _logit(self, place: Any) -> tuple[Any, Any]:
        """Return logit(clamp(x) / apart) at x = `place`, and the logarithm of its derivative."""
        xp = namespace(place)
        past = xp.logaddexp(0, xp.stack([self.apart - place, place]))
        lower, upper = xp.log(xp.logaddexp(0, _log_expm1(self.apart) - past))
        log_slope = _log_expm1(self.apart) + xp.log(self.apart) - past.sum(axis=0) - lower - upper
        return lower - upper, log_slope


def _log_expm1(x: Any) -> Any:
    xp = namespace(x)
    return x + xp.log(-xp.expm1(-x))
