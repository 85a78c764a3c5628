"""A square root of the latent values' covariance, in a form that suits hundreds of regions."""

from typing import Any, NamedTuple, Self

import numpy as np

from bayesepi.inference.reparam.arrays import (
    by_block,
    namespace,
    transposed_by_block,
    transposed_product,
)
from bayesepi.inference.reparam.coordinates import ParameterPacking
from bayesepi.inference.reparam.preconditioner import LowRankPreconditioner


class Whitening(NamedTuple):
    """A matrix R with R Rᵀ near the latent covariance.

    The regional effects are drawn first, and the core given them. Methods take NumPy or JAX
    arrays, with the latent values along the last axis.
    """

    core: Any
    following: Any
    """(core, regional): how the whitened core follows the whitened regional effects."""
    blocks: Any
    """(block, size, size), with orthogonal columns."""
    correction: LowRankPreconditioner
    """Of the regional effects, in the directions in which the blocks alone are wrong."""

    @classmethod
    def identity(cls, layout: ParameterPacking) -> Self:
        (regions, block), core = layout.blocks, layout.core_size
        size = regions * block
        exact = regions == 1 and len(layout.regional) == 1
        rank = 0 if exact else min(size, 32 + size // 25, 256)
        blocks = np.tile(np.eye(block), (regions, 1, 1))
        return cls(
            np.eye(core), np.zeros((core, size)), blocks, LowRankPreconditioner.none(rank, size)
        )

    def times(self, white: Any) -> Any:
        return self.coloured(*self.uncoloured(white))

    def uncoloured(self, white: Any) -> tuple[Any, Any]:
        core, regional = self.parts(self.corrected(white))
        return core + transposed_product(regional, self.following), regional

    def transposed_times(self, gradient: Any) -> Any:
        core, regional = self.parts(gradient)
        core = core @ self.core
        regional = transposed_by_block(self.blocks, regional) + core @ self.following
        return self.corrected(namespace(core).concatenate([core, regional], axis=-1))

    def corrected(self, white: Any) -> Any:
        core, regional = self.parts(white)
        return namespace(white).concatenate([core, self.correction.times(regional)], axis=-1)

    def coloured(self, core: Any, regional: Any) -> Any:
        parts = [transposed_product(core, self.core), by_block(self.blocks, regional)]
        return namespace(core).concatenate(parts, axis=-1)

    def parts(self, latent: Any) -> tuple[Any, Any]:
        return latent[..., : len(self.core)], latent[..., len(self.core) :]

    def uncorrected(self) -> Self:
        return self._replace(correction=LowRankPreconditioner.none(0, self.following.shape[1]))
