"""The commuting matrix and its rivals. Each moves as many people, but not to the same places."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.network import commuter_shares

NONE, TABLE, POPULATION, NEIGHBOURS = "none", "commuter table", "population", "neighbours"
SHUFFLED, SHUFFLES = "shuffled", 3
_LEAST_REGIONS, _MOST_SHUFFLES = 3, 99
_TRIES_FOR_EACH = 20  # To find a shuffle that is new.
_GUESSES, _GUESS_SD = 12, 0.5

Table: TypeAlias = sparse.csr_array
"""Numbers of commuters, as a sparse (home, work) matrix."""


def is_testable(data: Data) -> bool:
    """Return whether the data have the commuters and regions that the test of commuting needs."""
    enough = len(data.regions) >= _LEAST_REGIONS
    return enough and data.commuters is not None and bool(data.commuters.sum())


def mixing_patterns(data: Data, shuffles: int) -> dict[str, list[Table]]:
    """Return each pattern's commuter tables. Several tables are equally likely variants of it."""
    if not is_testable(data):
        raise InputError(
            f"Mixing patterns can only be told apart with commuters among {_LEAST_REGIONS} regions "
            "or more. Fit with --mobility, and with more --regions."
        )
    if not 1 <= shuffles <= _MOST_SHUFFLES:
        raise InputError(f"The number of shuffles is {shuffles}. Give 1 to {_MOST_SHUFFLES}.")
    # The finding must depend neither on a seed nor on the order in which regions were listed.
    order, rng = np.argsort(data.regions), np.random.default_rng(0)
    ordered = data.select([data.regions[index] for index in order])
    commuters, residents = sparse.csr_array(ordered.commuters), ordered.population.sum(axis=0)
    shuffled = shuffled_tables(commuters, residents, shuffles, rng)
    borders = known_borders(ordered)
    maps = guessed_borders(commuters, residents) if borders is None else [borders]
    patterns = {
        TABLE: [commuters],
        POPULATION: [population_table(commuters, residents)],
        NEIGHBOURS: [
            neighbour_table(commuters, residents, touching * pull)
            for touching in maps
            for pull in (1.0, residents)
        ],
    } | {f"{SHUFFLED} {number}": [table] for number, table in enumerate(shuffled, 1)}
    back = np.argsort(order)
    return {name: [table[back][:, back] for table in tables] for name, tables in patterns.items()}


def known_borders(data: Data) -> Any:
    """Return the adjacency matrix, or None unless all regions have outlines and most touch one."""
    borders = None if data.geography is None else data.geography.borders()
    return borders if borders is not None and borders.any(axis=1).mean() > 0.5 else None


def guessed_borders(commuters: Table, residents: Floats) -> list[Any]:
    """Return adjacency matrices guessed from two-way commuting: the likeliest, then noisy copies.

    Among German districts, the first has about four in five of the real borders.
    """
    flows, count = commuters.toarray(), len(residents)
    ties = (np.minimum(flows, flows.T) + 0.01 * (flows + flows.T)) / np.sqrt(
        np.outer(residents, residents)
    )
    # The number of borders on a typical map: nearly three a region, less those lost at its edge.
    borders = min(round(2.7 * count - 2.8 * count**0.5), count * (count - 1) // 2)
    noise = np.triu(np.random.default_rng(0).normal(0, _GUESS_SD, (_GUESSES, count, count)))
    noise[0] = 0
    maps = []
    for guess in ties * np.exp(noise + noise.mT):
        weakest = np.minimum(np.sort(guess, axis=None)[-2 * borders], guess.max(axis=1))
        touching = (guess >= weakest[:, None]) & (guess > 0)
        maps.append(touching | touching.T)
    return maps


def neighbour_table(commuters: Table, residents: Floats, pull: Floats) -> Table:
    """Return a table in which all regions send one share of their people, split as in `pull`."""
    away = commuter_shares(commuters, residents).sum(axis=1) @ residents / residents.sum()
    totals = pull.sum(axis=1, keepdims=True)
    return sparse.csr_array(away * residents[:, None] * pull / np.where(totals > 0, totals, 1))


def shuffled_tables(
    commuters: Table, residents: Floats, count: int, rng: np.random.Generator
) -> list[Table]:
    """Return up to `count` distinct tables, each with the regions permuted so that none stays put.

    Shares of the population are shuffled, and not people, so no region sends more than it has.
    """
    shares, orders = commuter_shares(commuters, residents), dict[tuple[int, ...], None]()
    for _ in range(_TRIES_FOR_EACH * count):
        ring = rng.permutation(len(residents))
        orders[tuple(np.roll(ring, 1)[np.argsort(ring)])] = None
    return [
        (sparse.diags_array(residents) @ shares[list(order)][:, list(order)]).tocsr()
        for order in list(orders)[:count]
    ]


def population_table(commuters: Table, residents: Floats) -> Table:
    """Return flows in proportion to the product of the two populations, with the table's total.

    The total is smaller if a region would otherwise send a larger share than any really does.
    """
    outflow = commuter_shares(commuters, residents).sum(axis=1)
    flows = np.outer(residents, residents) * (1 - np.eye(len(residents)))
    same_total = outflow @ residents / flows.sum()
    same_largest_share = outflow.max() / (flows.sum(axis=1) / residents).max()
    return sparse.csr_array(flows * min(same_total, same_largest_share))
