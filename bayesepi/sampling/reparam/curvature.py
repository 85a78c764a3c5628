"""Fitting a `Whitening` from Hessian-vector products, in far fewer gradients than unknowns.

The global block is small, and is measured axis by axis. Regions are only loosely coupled, so the
rest of the Hessian is nearly block-diagonal. All blocks are measured at once, with random signs to
cancel the terms between regions. A Krylov subspace then gives the directions in which the blocks
are wrong, such as neighbours that rise and fall together.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.arrays import transposed_by_block
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.preconditioner import LowRankPreconditioner
from bayesepi.sampling.reparam.whitening import Whitening

Curvature = Callable[[Whitening, Floats], Floats]
"""Given a whitening R and rows v, returns the rows Rᵀ H R v, with H the latent values' Hessian."""

_BLOCK_PATTERNS = 4
_KRYLOV_WIDTH = 16
_KRYLOV_SURPLUS = 2
# A floor on eigenvalues, as far from the mode the Hessian may be flat or indefinite.
_FLATTEST = 0.02
# Confounded effects are each far tighter than the ridge along which they trade off.
_FLATTEST_RIDGE = 1e-4


def signs(rng: np.random.Generator, patterns: int, size: int) -> Floats:
    """Return ±1 as (pattern, size). Columns fewer than `patterns` apart are orthogonal."""
    patterns = min(patterns, 1 << max(size - 1, 0).bit_length())
    return hadamard(patterns)[:, np.arange(size) % patterns] * rng.choice([-1.0, 1.0], size)


def whiten(
    curvature: Curvature,
    previous: Whitening,
    layout: ParameterPacking,
    prior_root: Floats,
    rng: np.random.Generator,
) -> Whitening:
    """Return a new whitening, with no low-rank correction, measured in the basis of `previous`."""
    whitening = _whiten_core(curvature, previous.uncorrected(), layout)
    if not layout.regional:
        return whitening
    return _whiten_blocks(curvature, whitening, layout, prior_root, rng)


def correct_blocks(
    curvature: Curvature,
    whitening: Whitening,
    rank: int,
    rng: np.random.Generator,
    *,
    confounded: bool,
) -> Whitening:
    """Return the whitening corrected in the `rank` directions with curvature furthest from one."""
    size = whitening.following.shape[1]
    basis, products = np.zeros((0, size)), np.zeros((0, size))
    fresh = rng.standard_normal((_KRYLOV_WIDTH, size))
    while (room := min(size, _KRYLOV_SURPLUS * rank) - len(basis)) > 0:
        fresh = fresh[:room] + 1e-8 * rng.standard_normal(fresh[:room].shape)
        for _ in range(2):
            fresh = np.linalg.qr((fresh - fresh @ basis.T @ basis).T)[0].T
        basis = np.vstack([basis, fresh])
        fresh = _regional_products(curvature, whitening, fresh)
        products = np.vstack([products, fresh])
    values, vectors = _eigen(basis @ products.T, _FLATTEST_RIDGE if confounded else _FLATTEST)
    worst = np.argsort(-np.abs(np.log(values)))[:rank]
    return whitening._replace(
        correction=LowRankPreconditioner(vectors[:, worst].T @ basis, values[worst] ** -0.5 - 1)
    )


def _whiten_core(curvature: Curvature, previous: Whitening, layout: ParameterPacking) -> Whitening:
    if not layout.core_size:
        return previous
    own, across = previous.parts(curvature(previous, np.eye(layout.core_size, layout.latent_size)))
    values, vectors = _eigen(own)
    inverse_root = vectors / np.sqrt(values)
    # With a triangular root, a scale's sites depend only on the leading axes, on which it acts.
    rotation = np.linalg.qr((previous.core @ inverse_root).T)[0]
    for part in layout.scaled_parts:
        own_axes = rotation[:, part]
        rotation[:, part] = own_axes @ _axes(previous.core[part] @ inverse_root @ own_axes)
    following = (vectors * np.sqrt(values)).T @ previous.following - inverse_root.T @ across
    return previous._replace(
        core=previous.core @ inverse_root @ rotation, following=rotation.T @ following
    )


def _whiten_blocks(
    curvature: Curvature,
    previous: Whitening,
    layout: ParameterPacking,
    prior_root: Floats,
    rng: np.random.Generator,
) -> Whitening:
    regions, block = layout.blocks
    pattern = signs(rng, _BLOCK_PATTERNS, regions)
    probes = np.einsum("pr,ij->pirj", pattern, np.eye(block))
    products = _regional_products(curvature, previous, probes.reshape(-1, regions * block))
    measured = np.einsum("pr,pirj->rij", pattern, products.reshape(probes.shape)) / len(pattern)
    change, (*scaled, fixed) = np.zeros_like(measured), layout.block_groups

    def whiten_part(places: Any, hessian: Floats) -> None:
        part = (..., places[:, None], places)
        values, vectors = _eigen(hessian[part])
        root = vectors / np.sqrt(values)[:, None, :]
        change[part] = root @ _axes(prior_root[part] @ previous.blocks[part] @ root)

    # Effects whose scale is a constant follow the others, which so get their marginal spread.
    whiten_part(fixed, measured)
    root, across = change[:, :, fixed], (measured + measured.swapaxes(-1, -2)) / 2
    follow = -root @ (root.swapaxes(-1, -2) @ across)
    for places in scaled:
        whiten_part(places, across + across @ follow)
        change[:, :, places] += follow @ change[:, :, places]
    following = transposed_by_block(change, previous.following)
    return previous._replace(blocks=previous.blocks @ change, following=following)


def _regional_products(curvature: Curvature, whitening: Whitening, rows: Floats) -> Floats:
    return whitening.parts(curvature(whitening, np.pad(rows, ((0, 0), (len(whitening.core), 0)))))[
        1
    ]


def _eigen(curvature: Floats, flattest: float = _FLATTEST) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh((curvature + curvature.swapaxes(-1, -2)) / 2)
    return np.maximum(np.abs(values), flattest), vectors


def _axes(root: Floats) -> Floats:
    """Return the rotation that makes a root's columns orthogonal, so the prior stays diagonal."""
    return np.linalg.eigh(root.swapaxes(-1, -2) @ root)[1]
