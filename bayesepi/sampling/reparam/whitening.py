"""A square root of the latent values' covariance, in a form that suits hundreds of regions."""

from typing import Any, NamedTuple, Self

import numpy as np

from bayesepi.sampling.reparam.arrays import (
    by_block,
    namespace,
    transposed_by_block,
    transposed_product,
)
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.preconditioner import LowRankPreconditioner


class Whitening(NamedTuple):
    """A matrix R with R Rᵀ near the latent values' covariance given the hyperparameters.

    R = diag(core, blocks) [[I, following], [0, I]] diag(I, correction), so the regional effects are
    drawn first, and the global block given them. Methods take NumPy or JAX arrays, with the latent
    values along the last axis.
    """

    core: Any
    """A square root of the global block's covariance, given the regional effects."""
    following: Any
    """(core, regional): the global block's regression on the regional effects, both whitened."""
    blocks: Any
    """(block, size, size): roots of the regional covariances, chosen to diagonalise the prior."""
    correction: LowRankPreconditioner
    """A low-rank factor on the regional effects, for correlations that the blocks leave out."""

    @classmethod
    def identity(cls, layout: ParameterPacking) -> Self:
        (regions, block), core = layout.blocks, layout.core_size
        size = regions * block
        exact = regions == 1 and len(layout.regional) == 1
        rank = 0 if exact else min(size, 32 + size // 25 + layout.summands, 256)
        blocks = np.tile(np.eye(block), (regions, 1, 1))
        return cls(
            np.eye(core), np.zeros((core, size)), blocks, LowRankPreconditioner.none(rank, size)
        )

    def times(self, white: Any) -> Any:
        return self.coloured(*self.uncoloured(white))

    def uncoloured(self, white: Any) -> tuple[Any, Any]:
        """Apply all of R but diag(core, blocks), and return the global and regional parts."""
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
        """Apply diag(core, blocks) to the global and regional parts, and join them."""
        parts = [transposed_product(core, self.core), by_block(self.blocks, regional)]
        return namespace(core).concatenate(parts, axis=-1)

    def parts(self, latent: Any) -> tuple[Any, Any]:
        """Split latent values into the global block and the regional effects."""
        return latent[..., : len(self.core)], latent[..., len(self.core) :]

    def uncorrected(self) -> Self:
        return self._replace(correction=LowRankPreconditioner.none(0, self.following.shape[1]))
