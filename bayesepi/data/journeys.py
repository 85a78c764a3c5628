"""People who travel to another region and stay there, by day or the same every day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from bayesepi.core.types import WEEK, Floats

_MOST_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class Journeys:
    matrices: tuple[csr_array, ...]
    """The travellers as (from, to), on each day from the first of the data. They may end sooner."""
    constant: bool = False
    """Whether there is one matrix, for every day of the data."""

    def on(self, days: int) -> tuple[csr_array, ...]:
        """Return the matrices of the first days, as far as they are known."""
        return self.matrices * days if self.constant else self.matrices[:days]

    @property
    def later(self) -> csr_array:
        """The travellers on a day after the known ones.

        Each route keeps the mean of its last week, the same in both directions. Flows that are out
        of balance, as before a holiday, would in time empty a region.
        """
        week = self.matrices[-WEEK:]
        mean = sum(week[1:], week[0]) / len(week)
        return csr_array((mean + mean.T) / 2)

    def window(self, days: slice) -> Self:
        if self.constant:
            return self
        kept = self.matrices[days]
        return type(self)(kept) if kept else type(self)((self.later,), constant=True)

    def select(self, regions: NDArray[np.intp]) -> Self:
        return type(self)(tuple(one[regions][:, regions] for one in self.matrices), self.constant)

    def shares_lost(self, residents: Floats, days: int) -> Floats:
        """Return the share of its people that each region has lost by the end of each known day."""
        losses = net_losses(self.matrices[:days])
        return (np.repeat(losses, days, axis=0) if self.constant else losses).cumsum(0) / residents

    def keeping(self, floor: float, residents: Floats, days: int) -> Self:
        """Return the journeys, with departures cut back to keep a share `floor` of each region."""
        spare, matrices = (1 - floor) * residents, []
        for matrix in self.on(days):
            leaving, share = matrix.sum(axis=1), np.ones(len(residents))
            # Fewer departures from one region are fewer arrivals in others.
            for _ in range(_MOST_ROUNDS):
                allowed = np.maximum(spare + share @ matrix, 0) / np.maximum(leaving, 1e-9)
                if (share <= allowed + 1e-12).all():
                    break
                share = np.minimum(share, allowed)
            matrices.append(csr_array(diags_array(share) @ matrix))
            spare = spare - net_losses(matrices[-1:])[0]
        return type(self)(tuple(matrices))


def net_losses(matrices: Sequence[Any]) -> Floats:
    """Return departures less arrivals, as (matrix, region)."""
    return np.array([one.sum(axis=1) - one.sum(axis=0) for one in matrices])
