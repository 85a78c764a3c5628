"""The transport's arithmetic, which is the same for NumPy and JAX arrays."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")

_LARGE_MATRIX = 100_000


def namespace(array: Any) -> Any:
    return jnp if isinstance(array, jax.Array) else np


def on_device(tree: Tree) -> Tree:
    """With large matrices in float32, as reading them from memory bounds their `product`."""

    def compact(leaf: Any) -> Any:
        return leaf.astype(np.float32) if leaf.ndim == 2 and leaf.size > _LARGE_MATRIX else leaf

    return jax.device_put(jax.tree.map(compact, tree))


def product(rows: Any, matrix: Any) -> Any:
    """``rows @ matrix``, in the matrix's precision."""
    return (rows.astype(matrix.dtype) @ matrix).astype(float)


def transposed_product(rows: Any, matrix: Any) -> Any:
    """``rows @ matrix.T``, in a form for which XLA does not copy the matrix."""
    return (matrix @ rows.astype(matrix.dtype).T).T.astype(float)


def by_block(blocks: Any, regional: Any) -> Any:
    """A block-diagonal matrix times each vector."""
    if len(blocks) == 1:
        return transposed_product(regional, blocks[0])
    rows = regional.reshape(*regional.shape[:-1], *blocks.shape[:2], 1)
    return (blocks @ rows).reshape(regional.shape)


def transposed_by_block(blocks: Any, regional: Any) -> Any:
    """The same for its transpose, in a form for which XLA does not copy it."""
    if len(blocks) == 1:
        return product(regional, blocks[0])
    rows = regional.reshape(*regional.shape[:-1], len(blocks), 1, blocks.shape[1])
    return (rows @ blocks).reshape(regional.shape)
