"""A compiled function applied to many draws, a batch of one size at a time.

Its first argument, the `model`, is a pytree. Its `cells` say how large a draw's results are, and
`is_small` that optimising the compiled code would take longer than it saves.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from bayesepi.core.compiling import compiled
from bayesepi.core.runtime import on_all_cores

_CELLS_A_BATCH, _DRAWS_A_BATCH = 200_000, (8, 25)


def over_draws(
    function: Callable[..., Any], model: Any, draws: Any, *shared: Any, often: bool = True
) -> Any:
    """Return ``function(model, draw, *shared)`` for each draw (first axis), as NumPy arrays.

    Define `function` at module level: its compiled code is kept, and serves any number of draws.
    That code is optimised only if it is to run `often`.
    """
    return concatenated(in_batches(function, model, draws, *shared, often=often))


def in_batches(
    function: Callable[..., Any], model: Any, draws: Any, *shared: Any, often: bool = True
) -> Iterator[Any]:
    """Yield `over_draws` a few draws at a time, for results too large to hold at once."""
    count = len(jax.tree.leaves(draws)[0])
    mapped = compiled(_map, optimised=often and not model.is_small, static=1)
    model = jax.device_put(model)
    size = int(np.clip(_CELLS_A_BATCH // model.cells, *_DRAWS_A_BATCH))

    def batch_from(first: int) -> Any:
        # The last batch is filled up, so that one compiled shape serves all.
        rows = np.minimum(np.arange(first, first + size), count - 1)
        batch = jax.tree.map(lambda leaf: np.asarray(leaf)[rows], draws)
        result = mapped(function, model, batch, shared)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: count - first], result)

    return on_all_cores(batch_from, range(0, count, size))


def concatenated(batches: Iterable[Any], axis: int = 0) -> Any:
    """Return pytrees of the same structure, concatenated leaf by leaf."""
    return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=axis), *batches)


def _map(function: Callable[..., Any], model: Any, batch: Any, shared: Any) -> Any:
    return jax.vmap(lambda draw: function(model, draw, *shared))(batch)
