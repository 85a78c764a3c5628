"""Mixing in a metapopulation: commuting between regions, and contact between age groups.

P[i, j], the share of region i's residents who spend the day in j, is P = Id + scale * L. Off its
diagonal, L holds the commuters as shares of their home population, and its rows sum to zero. P
changes with the scale (kappa times mobility), so it is never built.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray
from scipy import sparse

from bayesepi.core.errors import InputError, unknown
from bayesepi.dynamics.compartmental.labels import Aligner, Axis, Labels, square

COUPLINGS = ("commute", "visitors", "net-flow", "none")

# A gathered entry costs about as much as this many entries of a dense product.
_GATHER_COST = 16
# Up to here a plain sum is as fast as a matrix product, and under vmap it keeps the loop fused.
_FEW_REGIONS = 8
_MANY_REGIONS = 64
_HELD_REGIONS = 150


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _DenseMatrix:
    transposed: Array

    def times(self, x: Array) -> Array:
        if len(self.transposed) <= _FEW_REGIONS:
            return (x[..., None] * self.transposed).sum(axis=-2)
        # A GPU would otherwise round float32 to TensorFloat-32, which keeps three digits.
        rows = x.astype(self.transposed.dtype)
        return jnp.matmul(rows, self.transposed, precision="highest").astype(float)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _SparseMatrix:
    """A sparse matrix as each row's non-zero entries, padded to the length of the longest row."""

    columns: Array
    entries: Array

    def times(self, x: Array) -> Array:
        return (x.at[..., self.columns].get(mode="promise_in_bounds") * self.entries).sum(axis=-1)


_Matrix = _DenseMatrix | _SparseMatrix


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Network:
    """How the regions of a metapopulation, and its age groups, mix. Build it with `Network.of`.

    Examples:
        >>> network = be.Network.of([[0, 100], [50, 0]], [1000, 500])
        >>> network.outflow.round(2).tolist()
        [0.1, 0.1]
    """

    coupling: str = field(default="none", metadata={"static": True})
    shares: tuple[_Matrix, _Matrix] | None = None
    """The matrix L of commuter shares (see the module's docstring), and its transpose."""
    outflow: Array | None = None
    """The share of each region's residents who commute."""
    contacts: Array | None = None
    """The (age, age) contact matrix, scaled to spectral radius 1 so that R0 keeps its meaning."""
    regions: Labels | None = field(default=None, metadata={"static": True})
    """The order of the regions in all inputs and results, if pandas labels gave one."""
    ages: Labels | None = field(default=None, metadata={"static": True})
    """The order of the age groups, if pandas labels gave one."""
    _held: bool = field(default=False, repr=False, metadata={"static": True})
    residents: Array | None = field(default=None, repr=False)
    """The population of each region, from which the commuters' shares were worked out."""

    @classmethod
    def of(
        cls,
        commuters: Any = None,
        population: ArrayLike | None = None,
        *,
        coupling: str = "commute",
        contacts: ArrayLike | None = None,
    ) -> Self:
        """Build a network from a commuting (origin–destination) matrix, contacts by age, or both.

        Labelled inputs are matched by label. Regions take the order of `population` if that is a
        Series, or else that of the matrix's rows.

        Args:
            commuters: People by (home, work), dense or sparse. The diagonal is ignored.
            population: The residents of each region.
            coupling: How commuting carries infection: "commute", "visitors", "net-flow" or "none".
            contacts: Daily contacts by (age, age).

        Returns:
            The `network` that `simulate` and the analyses take.

        Raises:
            InputError: If a matrix is not square, labels do not match, or a region has more
                commuters than residents.

        Examples:
            >>> network = be.Network.of([[0, 100], [50, 0]], [1000, 500])
            >>> network.outflow.round(2).tolist()
            [0.1, 0.1]
        """
        if coupling not in COUPLINGS:
            raise unknown("coupling", coupling, COUPLINGS)
        by_region, by_group = Axis(), Axis()
        if isinstance(population, pd.Series):
            by_region.positions(population.index, "the population")
        commuters = square(commuters, by_region, "the commuting matrix")
        contacts = square(contacts, by_group, "the contact matrix")
        regions, ages = by_region.order, by_group.order
        by_age = None if contacts is None else _scaled_contacts(contacts)
        if commuters is None or coupling == "none":
            return cls(contacts=by_age, regions=regions, ages=ages)
        away = commuter_shares(commuters, population)
        outflow = away.sum(axis=1)
        shares = (away - sparse.diags_array(outflow)).tocsr()
        stored = (_store(shares), _store(shares.T.tocsr()))
        residents = jnp.asarray(np.asarray(population, dtype=float))
        return cls(
            coupling, stored, jnp.asarray(outflow), by_age, regions, ages, residents=residents
        )

    def aligner(self) -> Aligner:
        """Return an `Aligner` that puts one run's labelled inputs in this network's order."""
        return Aligner(
            Axis(self.regions, taken_by=None if self.shares is None else "the commuting matrix"),
            Axis(self.ages, taken_by=None if self.contacts is None else "the contact matrix"),
        )

    def present(self, residents: Array, scale: ArrayLike) -> Array:
        """Return Pᵀx: how many of these residents spend the day in each region (the last axis)."""
        if self.shares is None:
            return residents
        if jnp.shape(scale)[-1:] in ((), (1,)):
            # For a population that never changes, the product is then taken once for a whole run.
            return residents + scale * self.shares[1].times(residents)
        return residents + self.shares[1].times(residents * scale)

    def experienced(self, by_place: Array, scale: ArrayLike) -> Array:
        """Return Px: for each home region, the mean of x over where residents spend the day."""
        if self.shares is None:
            return by_place
        return by_place + scale * self.shares[0].times(by_place)

    def met(self, people: Array, everyone: Array) -> Array:
        """Return `people` as weighted by each age group's contacts. Arrays end in (age, region).

        For age a that is N[a] Σ_b C[a, b] people[b] / N[b], with N = `everyone` and C = `contacts`.
        """
        if self.contacts is None:
            return people
        share = people / jnp.maximum(everyone, 1e-12)
        return everyone * (self.contacts[:, :, None] * share[..., None, :, :]).sum(axis=-2)


def with_fast_products(network: Network) -> Network:
    """Return the network with large dense matrices in float32, which is accurate to about 1e-7.

    Their products are bound by how fast the matrix can be read from memory.
    """
    if network.shares is None:
        return network
    there, back = (
        _DenseMatrix(matrix.transposed.astype(jnp.float32))
        if isinstance(matrix, _DenseMatrix) and len(matrix.transposed) > _MANY_REGIONS
        else matrix
        for matrix in network.shares
    )
    return replace(network, shares=(there, back))


def with_held_commuting(network: Network, *, held: bool = True) -> Network:
    """Return the network set to compute commuting's effect once a day, if it is large enough.

    That spares three of RK4's four matrix products, which are most of its work for many regions.
    See `solving/held_commuting.py`.
    """
    regions = 0 if network.outflow is None else len(network.outflow)
    suits = network.coupling in ("commute", "visitors") and regions > _HELD_REGIONS
    return replace(network, _held=held and suits)


def holds_commuting(network: Network) -> bool:
    """Return whether commuting's effect is computed once a day, not at every solver stage."""
    return network._held


def commuter_shares(commuters: Any, population: ArrayLike | None) -> sparse.csr_array:
    """Return the share of each region's residents who work in each other one, as (home, work)."""
    table = commuters if sparse.issparse(commuters) else _numbers(commuters, "commuter table")
    residents = _numbers(population, "population")
    if residents.ndim != 1 or not residents.size or table.shape != residents.shape * 2:
        raise InputError(
            f"The commuter table has shape {table.shape} and the population {residents.shape}. "
            "Give a square table, and one population for each of its rows."
        )
    flows = sparse.csr_array(table, dtype=float)
    flows = flows - sparse.diags_array(flows.diagonal())
    if not (residents > 0).all() or not (flows.data >= 0).all():
        raise InputError("Populations must be above zero, and commuter counts at least zero.")
    shares = (sparse.diags_array(1 / residents) @ flows).tocsr()
    if (outflow := shares.sum(axis=1)).max() > 1:
        raise InputError(
            f"More people commute out of the region at index {outflow.argmax()} than live there. "
            "Check that rows are homes and columns are workplaces."
        )
    return shares


def _scaled_contacts(contacts: Any) -> Array:
    """Return the contact matrix over its spectral radius."""
    matrix = _numbers(contacts, "contact matrix")
    if matrix.ndim != 2 or not matrix.size or len(matrix) != matrix.shape[1]:
        raise InputError(
            f"The contact matrix has shape {matrix.shape}. Give a square one, by (age, age)."
        )
    usable = np.isfinite(matrix).all() and (matrix >= 0).all()
    if not (usable and (radius := np.abs(np.linalg.eigvals(matrix)).max()) > 0):
        raise InputError(
            "Contacts must be finite and at least zero, and some age groups must meet each other "
            "or themselves."
        )
    return jnp.asarray(matrix / radius)


def _numbers(values: Any, what: str) -> NDArray[np.float64]:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The {what} must hold only numbers, in rows of one length.") from None


def _store(matrix: sparse.csr_array) -> _Matrix:
    """Return the matrix in dense or in sparse form, whichever is faster to multiply by."""
    size = matrix.shape[0]
    lengths = np.diff(matrix.indptr)
    width = max(int(lengths.max()), 1)
    if width * _GATHER_COST >= size:
        return _DenseMatrix(jnp.asarray(matrix.T.toarray()))
    filled = np.arange(width) < lengths[:, None]
    columns, entries = np.zeros((size, width), dtype=np.int32), np.zeros((size, width))
    columns[filled], entries[filled] = matrix.indices, matrix.data
    return _SparseMatrix(jnp.asarray(columns), jnp.asarray(entries))
