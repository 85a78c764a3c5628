"""Where the chains have found the posterior, and whether the transport covers that."""

from typing import NamedTuple, Self

import numpy as np

from bayesepi.inference.reparam.stretch import power
from bayesepi.inference.reparam.transport import Transport
from bayesepi.io.core.data import Floats

SMALL_MOVE = 0.2
"""On the hyperparameters' logarithmic scale."""
# In the transport's standard deviations:
_OFF_CENTRE, _FAR, _REACH = 1.2, 3.0, 4.5
_TAIL = 0.01


class Extent(NamedTuple):
    middle: Floats
    """The model's vector, halfway between the hyperparameters' tails."""
    covariance: Floats
    """Of the hyperparameters."""

    @classmethod
    def of(cls, transport: Transport, positions: Floats) -> Self:
        count, plain = len(transport.centre), transport.learnt.times(positions)
        ways, middle = plain[:, :count] @ transport.spread.T, plain.mean(axis=0)
        middle[:count] = np.linalg.solve(transport.spread, _tails(ways).mean(axis=0))
        vector = transport.forward(transport.learnt.inverse().times(middle))[0]
        return cls(vector, np.atleast_2d(np.cov(ways.T)))

    def widened(self, spread: Floats) -> Floats:
        """This root of a covariance, but in no direction narrower than the draws."""
        inverse = np.linalg.inv(spread)
        variances, axes = np.linalg.eigh(inverse @ self.covariance @ inverse.T)
        root = spread @ axes * np.maximum(variances, 1) ** 0.5
        return power(root @ root.T, 0.5)


def covers(transport: Transport, positions: Floats, *, strict: bool) -> bool:
    """Whether it suits these rows of draws.

    The search can stall on a long slope, and puts kappa too low where cases are few. Nor does it
    see a second mode, as where the scatter of weekly counts may be noise or changes in growth.
    """
    hyper = transport.learnt.times(positions)[:, : len(transport.centre)]
    ways = hyper @ transport.spread.T
    # The root mean square counts both a shift and a spread that the transport did not expect.
    missed = (_root_mean_square(hyper) > _FAR) & (_root_mean_square(ways) > SMALL_MOVE / 2)
    if strict:
        moved = np.abs(ways.mean(axis=0)) > SMALL_MOVE
        missed |= moved & (np.abs(hyper.mean(axis=0)) > _OFF_CENTRE)
    reached = transport._replace(anchor=transport.centre).distance(transport.centre + _tails(ways))
    beyond = np.abs(reached).max(axis=0) > _REACH * np.linalg.norm(transport.spread, axis=1)
    # Of those that can approach zero, a scale's effect has a closed form, and kappa's levels off.
    beyond &= transport.vanishing & ~transport.response.prior_share.any(axis=1) & ~transport.bounded
    return not (missed | beyond).any()


def _tails(rows: Floats) -> Floats:
    return np.quantile(rows, [_TAIL, 1 - _TAIL], axis=0)


def _root_mean_square(rows: Floats) -> Floats:
    return np.sqrt((rows**2).mean(axis=0))
