"""A low-rank preconditioner, like a dense mass matrix in a few directions, and its adaptation."""

from typing import Any, NamedTuple, Self

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.arrays import product, transposed_product

_DRAWS_A_DIRECTION = 4
# Shrinks the covariances towards the identity, so that chains that have not moved do no harm.
_PRIOR_DRAWS = 1
# At 1/2, draws and gradients would spread equally. Less favours the slow directions over the stiff
# ones, as in many dimensions a few stiff directions hardly shorten the step.
_GRADIENT_WEIGHT = 0.25


class LowRankPreconditioner(NamedTuple):
    """The symmetric matrix I + Dᵀ diag(excess) D, for NumPy or JAX vectors, or rows of them."""

    directions: Any
    """D, as (rank, size). Its rows are orthonormal, or zero where unused."""
    excess: Any
    """(rank,): the factor by which each direction is scaled, minus one."""

    @classmethod
    def none(cls, rank: int, size: int) -> Self:
        return cls(np.zeros((rank, size)), np.zeros(rank))

    def times(self, x: Any) -> Any:
        return x + product(transposed_product(x, self.directions) * self.excess, self.directions)

    def inverse(self) -> Self:
        return self._replace(excess=1 / (1 + self.excess) - 1)


def learn_preconditioner(
    positions: Floats, gradients: Floats, leading: int, rank: int
) -> LowRankPreconditioner:
    """Return the preconditioner that best maps a standard normal to these rows of draws.

    Under a standard normal, each gradient of the log density is minus its position, so their sum
    shows the mismatch even in a few draws. nutpie adapts in a like way (Seyboldt et al. 2024).
    The `leading` axes are always among the directions.
    """
    positions, gradients = (rows - rows.mean(axis=0) for rows in (positions, gradients))
    (count, size), leading = positions.shape, min(leading, rank)
    others = max(min(rank, count // _DRAWS_A_DIRECTION) - leading, 0)
    mismatch = np.linalg.svd((positions + gradients)[:, leading:], full_matrices=False)[2][:others]
    basis = np.vstack([np.eye(leading, size), np.pad(mismatch, ((0, 0), (leading, 0)))])

    def covariance(rows: Floats) -> Floats:
        within = rows @ basis.T
        return (within.T @ within + _PRIOR_DRAWS * np.eye(len(basis))) / (count + _PRIOR_DRAWS)

    root = power(covariance(positions), 0.5)
    between = root @ power(root @ covariance(gradients) @ root, -_GRADIENT_WEIGHT) @ root
    variances, axes = np.linalg.eigh(between)
    preconditioner = LowRankPreconditioner.none(rank, size)
    preconditioner.directions[: len(basis)] = axes.T @ basis
    preconditioner.excess[: len(basis)] = np.sqrt(variances) - 1
    return preconditioner


def power(matrix: Floats, exponent: float) -> Floats:
    """Return a power of a symmetric matrix, whose eigenvalues are first raised to 1e-12 or more."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T
