"""The part of the transport that follows the persistence of the regional deviations.

Their prior's precision is a parabola in the persistence. It changes along axes of its own, which
are not those along which a scale acts, so the sampler's coordinates are turned to them.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from bayesepi.inference.reparam.arrays import by_block, namespace, transposed_by_block
from bayesepi.inference.reparam.coordinates import ParameterPacking
from bayesepi.io.core.data import Floats


class Ar1Rotation(NamedTuple):
    axes: Any
    """(block, size, size), orthogonal."""
    share: Any
    """Along each axis, the share of the precision that comes from the prior."""
    slope: Any
    bend: Any
    """The relative change in that prior's precision with the persistence, and with its square."""
    persistence: Any
    scale: Any
    """(hyperparameter,): 1 for the persistence, and for the scale of the deviations."""

    @classmethod
    def none(cls, layout: ParameterPacking) -> Self | None:
        if layout.persistence is None:
            return None
        (count, size), names = layout.blocks, np.array([site.name for site in layout.hyper])
        return cls._make(
            [
                np.tile(np.eye(size), (count, 1, 1)),
                *np.zeros((3, count * size)),
                *(1.0 * (names == name) for name in ("persistence", "regional_sd")),
            ]
        )

    def fitted(self, precisions: Floats, distances: Floats) -> Self:
        """From the whitened prior's blocks at the anchor, and at two distances from it."""
        here, changes = precisions[0], (precisions[1:] - precisions[0]).reshape(2, -1)
        slope, bend = parabola(distances, changes).reshape(2, *here.shape)
        axes = np.linalg.eigh(slope)[1]
        share, slope, bend = ((axes * (m @ axes)).sum(axis=1).ravel() for m in (here, slope, bend))
        whole = np.maximum(share, 1e-12)
        return self._replace(
            axes=axes, share=np.minimum(share, 1), slope=slope / whole, bend=bend / whole
        )

    def precision(self, distance: Any, tightening: Any, trust: Any) -> Any:
        """Along each axis, relative to that with the anchor's persistence."""
        displacement, prior = (
            distance @ self.persistence,
            (1 + tightening @ self.scale) * self.share,
        )
        # The parabola stays above -1, unless the persistence's prior bends its distance.
        change = namespace(displacement).maximum(
            displacement * (self.slope + displacement * self.bend), -0.999
        )
        return 1 + change * prior / (prior + trust * (1 - self.share))

    def onto(self, regional: Any) -> Any:
        return transposed_by_block(self.axes, regional)

    def back(self, rotated: Any) -> Any:
        return by_block(self.axes, rotated)


def parabola(distances: Floats, changes: Floats) -> Floats:
    """The linear and quadratic coefficients of a parabola through zero and two more points."""
    return np.linalg.lstsq(np.stack([distances, distances**2], axis=1), changes)[0]
