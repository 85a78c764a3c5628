"""Travel: people who move to another region and stay there.

With T[j, i] a day's travellers from j to i, M the people who may travel and θ a scale, each
compartment X that travels changes at the rate

    θ (Σ_j T[j, i] X[j] / M[j] - X[i] / M[i] Σ_j T[i, j])

as in Li et al. (2020). Whoever leaves one region enters another, so the total never changes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.rates import State

# No one leaves at a higher daily rate. So a region that runs out of people stays above zero.
_FASTEST_LEAVING = 2.0
# A listed route costs about as much as this many entries of a dense product.
_ROUTE_COST = 32


class Routes(NamedTuple):
    """The non-zero entries of a travel matrix, or of several along a first axis.

    They are sorted by destination, and padded with routes that no one takes.
    """

    origin: Any
    destination: Any
    people: Any
    leaving: Any
    """The total who leave each region."""
    dense: Any = None
    """One day's whole matrix, if a product with that is faster."""

    @classmethod
    def of(cls, matrices: Sequence[Any]) -> Self:
        """Store (from, to) matrices, dense or sparse."""
        tables = [sparse.csc_array(matrix, dtype=float).tocoo() for matrix in matrices]
        width, last = max(1, *(table.nnz for table in tables)), tables[0].shape[0] - 1

        def padded(column: str, fill: int) -> Any:
            rows = [getattr(table, column) for table in tables]
            return np.stack([np.pad(x, (0, width - len(x)), constant_values=fill) for x in rows])

        origin, destination = (padded(end, last).astype(np.int32) for end in ("row", "col"))
        leaving = np.stack([table.sum(axis=1) for table in tables])
        return cls(origin, destination, padded("data", 0), leaving)

    def on_day(self, matrix: Any) -> Self:
        """Return the routes of the matrix at this position."""
        day = jax.tree.map(lambda tables: jnp.asarray(tables)[matrix], self)
        if len(day.people) * _ROUTE_COST < (size := len(day.leaving)) ** 2:
            return day
        whole = jnp.zeros((size, size)).at[day.origin, day.destination].add(day.people)
        return day._replace(dense=whole)

    def net_arrivals(self, per_traveller: Array) -> Array:
        """Return arrivals less departures, given what a traveller from each region carries."""
        if self.dense is not None:
            return per_traveller @ self.dense - per_traveller * self.leaving
        # With regions first, each route moves one contiguous row.
        rows = jnp.moveaxis(per_traveller, -1, 0).at[self.origin].get(mode="promise_in_bounds")
        arriving = jax.ops.segment_sum(
            rows * self.people.reshape(-1, *[1] * (rows.ndim - 1)),
            self.destination,
            len(self.leaving),
            indices_are_sorted=True,
            mode="promise_in_bounds",
        )
        return jnp.moveaxis(arriving, 0, -1) - per_traveller * self.leaving


class Schedule(NamedTuple):
    """The travel of one day, or of all days along a first axis."""

    matrix: Any
    """The position of the day's matrix among the `Routes`."""
    scale: Any
    """The factor θ on the travellers. It broadcasts to the regions that they leave."""


class TravelDay(NamedTuple):
    model: CompartmentModel
    routes: Routes
    scale: Any
    by_age: bool
    """Whether the axis before the regions holds age groups, which travel by their numbers."""

    @property
    def travelling(self) -> tuple[str, ...]:
        return tuple(name for name in self.model.living if name not in self.model.staying)

    def rates(self, state: State) -> dict[str, Array]:
        """Return the net arrivals a day in each compartment that travels."""
        people = jnp.stack([state[name] for name in self.travelling])
        arrivals = self.routes.net_arrivals(people * self._per_person(state))
        return dict(zip(self.travelling, arrivals, strict=True))

    def carried(self, amounts: Array, state: State) -> Array:
        """Return amounts that people take with them, such as past infections, a day later."""
        per_person = self._per_person(state)
        rate = jnp.maximum(per_person * self.routes.leaving, 1e-12)
        return amounts + self.routes.net_arrivals(amounts * per_person * -jnp.expm1(-rate) / rate)

    def _per_person(self, state: State) -> Array:
        """Return θ / M: the share of a region's people that one listed traveller stands for."""
        able = sum(state[name] for name in self.travelling)
        able = jnp.sum(able, axis=-2, keepdims=True) if self.by_age else able
        fewest = self.scale * self.routes.leaving / _FASTEST_LEAVING
        return self.scale / jnp.maximum(able, jnp.maximum(fewest, 1e-12))
