"""The posterior's location and spread in the draws, and whether the transport map suits them."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.preconditioner import power
from bayesepi.sampling.reparam.transport import Transport

SMALL_MOVE = 0.2
"""A change in an unconstrained hyperparameter that is too small to refit the map for."""
# In the transport's standard deviations:
_OFF_CENTRE, _FAR, _REACH = 1.2, 2.5, 4.5
_TAIL = 0.01


class PosteriorSpread(NamedTuple):
    """A summary of the chains' draws, to which `refit` fits the transport map."""

    centre: Floats
    """The model's vector at the mean of the sampler's positions."""
    ridge: Floats
    """The regression of the hyperparameters on one sd of the one that the map most understates."""

    @classmethod
    def of(cls, transport: Transport, positions: Floats) -> Self:
        displacements = _hyper(transport, positions) @ transport.spread.T
        displacements -= displacements.mean(axis=0)
        excess = _extrapolated(transport) * displacements.std(axis=0) / transport.sds
        leading = displacements[:, excess.argmax()]
        ridge = (
            leading @ displacements / (len(displacements) * leading.std())
            if excess.any()
            else 0 * excess
        )
        centre = transport.forward(positions.mean(axis=0))[0]
        sparse = np.flatnonzero(transport.sparse)
        centre[sparse] = np.maximum(centre[sparse], transport.centre[sparse])
        return cls(centre, ridge)

    def widened(self, spread: Floats) -> Floats:
        """Return this root of a covariance, widened if need be so that `ridge` is within one sd."""
        length = np.sum(np.linalg.solve(spread, self.ridge) ** 2)
        added = (1 - 1 / max(length, 1)) * np.outer(self.ridge, self.ridge)
        return power(spread @ spread.T + added, 0.5)


def covers(transport: Transport, positions: Floats, *, strict: bool) -> bool:
    """Return whether the map suits these rows of positions, in their mean and in their tails.

    The search for the map can stall on a long slope.
    Nor does it see a second mode of the overdispersion, as where the data's variation may
    be noise or changes in a trend. A map of one mode suits the other badly. `strict` tolerates a
    smaller offset of the mean.
    """
    hyper, centre = _hyper(transport, positions), transport.centre
    limit = _OFF_CENTRE if strict else _FAR * np.maximum(hyper.std(axis=0), 1)
    moved = transport.forward(positions.mean(axis=0))[0][: len(centre)] - centre
    off_centre = (np.abs(hyper.mean(axis=0)) > limit) & (np.abs(moved) > SMALL_MOVE)
    # The draws of a sparse parameter lie mostly in its long tail towards zero, where it is idle.
    off_centre &= ~transport.sparse | (moved > 0)

    tails = np.quantile(hyper @ transport.spread.T, [_TAIL, 1 - _TAIL], axis=0)
    reached = np.abs(transport._replace(expansion_point=centre).distance(centre + tails)).max(
        axis=0
    )
    beyond = (reached > _REACH * transport.sds) & transport.vanishing & _extrapolated(transport)
    return not (off_centre | beyond).any()


def _hyper(transport: Transport, positions: Floats) -> Floats:
    return transport.learnt.times(positions)[:, : len(transport.centre)]


def _extrapolated(transport: Transport) -> NDArray[np.bool_]:
    """Return a mask of the hyperparameters whose tails can call for a wider map.

    A scale's effect has a closed form, and a bounded parameter's levels off. Fitted to the tails of
    all hyperparameters, the map runs away.
    """
    return ~transport.moments.prior_share.any(axis=1) & ~transport.bounded & ~transport.sparse
