"""A compiled function applied to many rows, a few in each call and on all cores.

A call from Python costs as much as a small model's gradient, and holds the interpreter's lock.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesepi.core.batches import concatenated
from bayesepi.core.compiling import compiled
from bayesepi.core.runtime import Runtime, usable_cores
from bayesepi.core.types import Floats

_ROWS_A_CALL = 8


@dataclass(frozen=True)
class ByRow:
    """Calls ``function(shared, *rows)`` for each row of the tables, and stacks the results."""

    function: Callable[..., Any]
    """The function of one row. Define it at module level, so that its compiled code is reused."""
    runtime: Runtime
    optimised: bool

    def __call__(self, shared: Any, *tables: Floats) -> Any:
        count = len(tables[0])
        calls = max(-(-count // _ROWS_A_CALL), min(count, usable_cores()))

        def call(rows: tuple[Floats, ...]) -> Any:
            found = self._compiled(self.function, shared, tuple(map(_filled, rows)), len(rows[0]))
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(rows[0])], found)

        if calls == 1:
            return call(tables)
        shares = zip(*(np.array_split(table, calls) for table in tables), strict=True)
        return concatenated(self.runtime.map(call, shares))

    def trace(self, shared: Any, *tables: Floats) -> None:
        self._compiled.trace(self.function, shared, tuple(map(_filled, tables)), 0)

    @property
    def _compiled(self) -> Any:
        return compiled(_first_rows, optimised=self.optimised, static=1)


def _first_rows(function: Callable[..., Any], shared: Any, tables: Any, count: Any) -> Any:
    of_row = jax.jit(partial(function, shared))

    def add(row: Any, found: Any) -> Any:
        results = of_row(*(table[row] for table in tables))
        return jax.tree.map(lambda rows, result: rows.at[row].set(result), found, results)

    shapes = of_row.eval_shape(*(table[0] for table in tables))
    empty = jax.tree.map(lambda one: jnp.zeros((_ROWS_A_CALL, *one.shape), one.dtype), shapes)
    return jax.lax.fori_loop(0, count, add, empty)


def _filled(rows: Floats) -> Floats:
    """Return the rows padded with zeros to a fixed number, so that one compilation serves all."""
    filled = np.zeros((_ROWS_A_CALL, *rows.shape[1:]))
    filled[: len(rows)] = rows
    return filled
