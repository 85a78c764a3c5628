"""Coordinates for hyperparameters that may well lie next to a limit.

The logarithm or logit of such a one has a long tail towards the limit, which chains cross slowly,
and a cliff on the other side. So it moves linearly instead, between soft walls.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bayesepi.inference.reparam.arrays import namespace
from bayesepi.io.core.data import Floats

_THICKNESS = 0.7  # In posterior standard deviations.
_NO_WALL = 1e5


class SoftplusBijection(NamedTuple):
    """Each is (hyperparameter,). Lengths are in units of the walls' thickness."""

    used: Any
    centre: Any
    """Above the lower wall."""
    apart: Any
    pace: Any
    """How far a unit of the hyperparameter moves at the centre."""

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
        """For logarithms or, where `bounded`, logits. Scales lean upwards, so get thick walls."""
        share = expit(centre).clip(1e-4, 1 - 1e-4)
        above = np.where(scales, np.log(2), 1 / (_THICKNESS * sds * (1 - bounded * share)))
        apart = np.where(bounded, above / share, _NO_WALL + above)
        start = _log_expm1(above) - np.log(-np.expm1(above - apart))
        softplus = cls(used, start, apart, np.ones_like(start))
        return softplus._replace(pace=np.exp(-softplus._logit(start)[1]))

    def forward(self, displacement: Any) -> tuple[Any, Any]:
        """The hyperparameters' way from the centre, and the log Jacobian up to a constant."""
        xp = namespace(displacement)
        logit, log_slope = self._logit(
            self.centre + xp.outer(np.arange(2), self.used * self.pace * displacement)
        )
        return xp.where(self.used, logit[1] - logit[0], displacement), log_slope[1].sum()

    def _logit(self, place: Any) -> tuple[Any, Any]:
        """Of the share of the range that a place stands for; and the logarithm of its slope."""
        xp = namespace(place)
        past = xp.logaddexp(0, xp.stack([self.apart - place, place]))
        lower, upper = xp.log(xp.logaddexp(0, _log_expm1(self.apart) - past))
        log_slope = _log_expm1(self.apart) + xp.log(self.apart) - past.sum(axis=0) - lower - upper
        return lower - upper, log_slope


def _log_expm1(x: Any) -> Any:
    xp = namespace(x)
    return x + xp.log(-xp.expm1(-x))
