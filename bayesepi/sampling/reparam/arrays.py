"""Array operations for the transport map, which work on both NumPy and JAX arrays."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")

_LARGE_MATRIX = 100_000


def namespace(array: Any) -> Any:
    """Return `jax.numpy` for a JAX array, and otherwise `numpy`."""
    return jnp if isinstance(array, jax.Array) else np


def on_device(tree: Tree) -> Tree:
    """Return the pytree on the device, with its large matrices in float32.

    Memory bandwidth limits their products, and an error of about 1e-7 is far below the solver's.
    """

    def compact(leaf: Any) -> Any:
        return leaf.astype(np.float32) if leaf.ndim == 2 and leaf.size > _LARGE_MATRIX else leaf

    return jax.device_put(jax.tree.map(compact, tree))


def product(rows: Any, matrix: Any) -> Any:
    """Return ``rows @ matrix``, computed in the matrix's precision."""
    return _matmul(rows.astype(matrix.dtype), matrix).astype(float)


def transposed_product(rows: Any, matrix: Any) -> Any:
    """Return ``rows @ matrix.T``, written so that XLA does not copy the matrix."""
    return _matmul(matrix, rows.astype(matrix.dtype).T).T.astype(float)


def _matmul(left: Any, right: Any) -> Any:
    if isinstance(left, jax.Array) or isinstance(right, jax.Array):
        # A GPU would otherwise round float32 to TensorFloat-32, which keeps three digits.
        return jnp.matmul(left, right, precision="highest")
    return left @ right


def by_block(blocks: Any, regional: Any) -> Any:
    """Multiply each vector by the block-diagonal matrix with `blocks` (block, size, size)."""
    if len(blocks) == 1:
        return transposed_product(regional, blocks[0])
    rows = regional.reshape(*regional.shape[:-1], *blocks.shape[:2], 1)
    return (blocks @ rows).reshape(regional.shape)


def transposed_by_block(blocks: Any, regional: Any) -> Any:
    """Multiply each vector by the block-diagonal matrix's transpose, without XLA copying it."""
    if len(blocks) == 1:
        return product(regional, blocks[0])
    rows = regional.reshape(*regional.shape[:-1], len(blocks), 1, blocks.shape[1])
    return (rows @ blocks).reshape(regional.shape)
