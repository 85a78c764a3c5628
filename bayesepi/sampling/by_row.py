"""A compiled function applied to many rows, a few in each call and on all cores.

A call from Python costs as much as a small model's gradient, and holds the interpreter's lock.
A CPU takes a call's rows in turn, and a GPU takes them all at once.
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

_ROWS_IN_TURN, _ROWS_AT_ONCE = 8, 32


@dataclass(frozen=True)
class ByRow:
    """Calls ``function(shared, *rows)`` for each row of the tables, and stacks the results."""

    function: Callable[..., Any]
    """The function of one row. Define it at module level, so that its compiled code is reused."""
    runtime: Runtime
    optimised: bool

    def __call__(self, shared: Any, *tables: Floats) -> Any:
        count = len(tables[0])
        cores = 1 if self.runtime.has_accelerator else usable_cores()
        calls = max(-(-count // self._rows_a_call), min(count, cores))

        def call(rows: tuple[Floats, ...]) -> Any:
            found = self._compiled(self.function, shared, self._filled(rows), len(rows[0]))
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(rows[0])], found)

        if calls == 1:
            return call(tables)
        shares = zip(*(np.array_split(table, calls) for table in tables), strict=True)
        return concatenated(self.runtime.map(call, shares))

    def trace(self, shared: Any, *tables: Floats) -> None:
        self._compiled.trace(self.function, shared, self._filled(tables), 0)

    @property
    def _compiled(self) -> Any:
        over_rows = _all_rows if self.runtime.has_accelerator else _first_rows
        return compiled(over_rows, optimised=self.optimised, static=1)

    @property
    def _rows_a_call(self) -> int:
        return _ROWS_AT_ONCE if self.runtime.has_accelerator else _ROWS_IN_TURN

    def _filled(self, tables: tuple[Floats, ...]) -> tuple[Floats, ...]:
        """Repeat the last row up to a fixed number, so that one compilation serves all."""
        return tuple(table.take(range(self._rows_a_call), axis=0, mode="clip") for table in tables)


def _all_rows(function: Callable[..., Any], shared: Any, tables: Any, _: Any) -> Any:
    return jax.vmap(partial(function, shared))(*tables)


def _first_rows(function: Callable[..., Any], shared: Any, tables: Any, count: Any) -> Any:
    of_row = jax.jit(partial(function, shared))

    def add(row: Any, found: Any) -> Any:
        results = of_row(*(table[row] for table in tables))
        return jax.tree.map(lambda rows, result: rows.at[row].set(result), found, results)

    shapes = of_row.eval_shape(*(table[0] for table in tables))
    empty = jax.tree.map(lambda one: jnp.zeros((_ROWS_IN_TURN, *one.shape), one.dtype), shapes)
    return jax.lax.fori_loop(0, count, add, empty)
