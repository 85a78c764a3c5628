"""Whitening from products with the Hessian, in a number of gradients that barely grows with size.

Regions are only loosely coupled, so the Hessian is nearly one block for each. All blocks are
probed at once, with random signs to cancel what leaks between regions. A Krylov space then finds
the directions in which the blocks are wrong, such as neighbours that rise and fall together.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import hadamard

from bayesepi.inference.transport import Whitening
from bayesepi.io.data import Floats

Curvature = Callable[[Whitening, Floats], Floats]
"""Rᵀ H R times each row."""

_KRYLOV_WIDTH = 16
# Far from the mode the Hessian may be flat or indefinite, so each round may only go this far.
_FLATTEST = 0.02


def signs(rng: np.random.Generator, patterns: int, size: int) -> Floats:
    """(pattern, size) of ±1. Columns less than `patterns` apart are orthogonal."""
    patterns = min(patterns, 1 << max(size - 1, 0).bit_length())
    return hadamard(patterns)[:, np.arange(size) % patterns] * rng.choice([-1.0, 1.0], size)


def whiten_blocks(
    curvature: Curvature,
    previous: Whitening,
    prior: Floats,
    rng: np.random.Generator,
    patterns: int,
) -> Whitening:
    """New blocks, measured in the basis of the previous ones.

    Each is turned so that the diagonal matrix `prior` stays diagonal. A change in a prior's scale
    then only stretches the axes.
    """
    previous = previous.uncorrected()
    count, (regions, block, _) = len(previous.shared), previous.regional.shape
    pattern = signs(rng, patterns, regions)
    probes = np.einsum("pr,ij->pirj", pattern, np.eye(block))
    rows = np.zeros((count + len(pattern) * block, len(prior)))
    rows[:count, :count] = np.eye(count)
    rows[count:, count:] = probes.reshape(len(rows) - count, regions * block)
    products = curvature(previous, rows)
    by_region = products[count:, count:].reshape(probes.shape)
    regional = np.einsum("pr,pirj->rij", pattern, by_region) / len(pattern)
    return previous._replace(
        shared=_root(previous.shared, products[:count, :count], prior[:count]),
        regional=_root(previous.regional, regional, prior[count:].reshape(regions, block)),
    )


def correct_blocks(
    curvature: Curvature, blocks: Whitening, rank: int, rng: np.random.Generator
) -> Whitening:
    """Add the `rank` directions whose curvature is furthest from one."""
    count = len(blocks.shared)
    size = count + blocks.regional[..., 0].size if blocks.regional.size else count
    basis, products = np.zeros((0, size)), np.zeros((0, size))
    # What the regions share is coupled to all of them, so those axes start the search.
    fresh = np.vstack([np.eye(count, size), rng.standard_normal((_KRYLOV_WIDTH, size))])
    while (room := min(size, 3 * rank + count) - len(basis)) > 0:
        fresh = fresh[:room] + 1e-8 * rng.standard_normal(fresh[:room].shape)
        for _ in range(2):
            fresh = np.linalg.qr((fresh - fresh @ basis.T @ basis).T)[0].T
        basis = np.vstack([basis, fresh])
        fresh = curvature(blocks, fresh)
        products = np.vstack([products, fresh])
    projected = basis @ products.T
    values, vectors = np.linalg.eigh((projected + projected.T) / 2)
    values = np.maximum(np.abs(values), _FLATTEST**2)
    worst = np.argsort(-np.abs(np.log(values)))[:rank]
    return blocks._replace(
        directions=vectors[:, worst].T @ basis, stretch=values[worst] ** -0.5 - 1
    )


def whitened_diagonal(whitening: Whitening, diagonal: Floats) -> Floats:
    """The diagonal of Rᵀ D R, for a diagonal matrix D."""
    transposed = whitening.transposed_blocks()
    squares = transposed._replace(shared=transposed.shared**2, regional=transposed.regional**2)
    directions = whitening.directions
    stretched = whitening.stretch[:, None] * directions
    products = transposed.blocks_times(diagonal * whitening.blocks_times(directions))
    mixed = 2 * products + (products @ directions.T) @ stretched
    return squares.blocks_times(diagonal) + (stretched * mixed).sum(axis=0)


def _root(previous: Floats, curvature: Floats, prior: Floats) -> Floats:
    values, vectors = np.linalg.eigh((curvature + curvature.swapaxes(-1, -2)) / 2)
    root = previous @ (vectors * np.maximum(np.abs(values), _FLATTEST)[..., None, :] ** -0.5)
    return root @ np.linalg.eigh(root.swapaxes(-1, -2) @ (prior[..., None] * root))[1]
