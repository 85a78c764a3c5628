"""The part of the transport map for the persistence: the coefficient of regional AR(1) series.

Their prior precision matrix is quadratic in the persistence. The axes along which it changes differ
from those along which a scale acts, so the sampler's coordinates are rotated onto them.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.arrays import by_block, namespace, transposed_by_block
from bayesepi.sampling.reparam.coordinates import ParameterPacking


class Ar1Rotation(NamedTuple):
    axes: Any
    """(block, size, size): the eigenvectors of the prior precision's slope in the persistence."""
    share: Any
    """Along each axis, the share of the precision that comes from the prior."""
    slope: Any
    bend: Any
    """The prior precision's relative change is `slope` d + `bend` d², at a distance d."""
    persistence: Any
    scale: Any
    """(hyperparameter,): 1 for the innovations' scale. `persistence` marks the persistence."""

    @classmethod
    def none(cls, layout: ParameterPacking) -> Self | None:
        if (series := layout.series) is None:
            return None
        (count, size), names = layout.blocks, np.array([site.name for site in layout.hyper])
        return cls._make(
            [
                np.tile(np.eye(size), (count, 1, 1)),
                *np.zeros((3, count * size)),
                *(1.0 * (names == name) for name in (series.correlation, series.scale)),
            ]
        )

    def fitted(self, precisions: Floats, distances: Floats) -> Self:
        """Return the rotation fitted to whitened prior precisions, (3, block, size, size).

        They are those at the expansion point, and at two `distances` of the persistence from it.
        """
        here, changes = precisions[0], (precisions[1:] - precisions[0]).reshape(2, -1)
        slope, bend = parabola(distances, changes).reshape(2, *here.shape)
        axes = np.linalg.eigh(slope)[1]
        share, slope, bend = ((axes * (m @ axes)).sum(axis=1).ravel() for m in (here, slope, bend))
        whole = np.maximum(share, 1e-12)
        return self._replace(
            axes=axes, share=np.minimum(share, 1), slope=slope / whole, bend=bend / whole
        )

    def precision(self, distance: Any, tightening: Any, trust: Any) -> Any:
        """Return the factor by which the persistence changes the precision along each axis.

        `tightening` is the first result of `ConditionalMoments.weights`, and `trust` is the mean of
        the second over the regional effects.
        """
        displacement, prior = (
            distance @ self.persistence,
            (1 + tightening @ self.scale) * self.share,
        )
        # The quadratic stays above -1, unless `distance` is not linear in the persistence.
        change = namespace(displacement).maximum(
            displacement * (self.slope + displacement * self.bend), -0.999
        )
        return 1 + change * prior / (prior + trust * (1 - self.share))

    def onto(self, regional: Any) -> Any:
        return transposed_by_block(self.axes, regional)

    def back(self, rotated: Any) -> Any:
        return by_block(self.axes, rotated)


def parabola(distances: Floats, changes: Floats) -> Floats:
    """Return (a, b) of the curve a x + b x² through the two points (distances, changes)."""
    return np.linalg.lstsq(np.stack([distances, distances**2], axis=1), changes)[0]
