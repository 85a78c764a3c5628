"""The days after the data, for which each part draws its random inputs."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayesepi.core.types import WEEK, Floats


@dataclass(frozen=True)
class Future:
    days: int
    draws: int
    regions: int
    rng: np.random.Generator
    lasting: Any = 1.0
    """The share of a random walk's step that is left a week later: a number, or (draw, 1)."""
    notes: list[str] = field(default_factory=list)
    """Warnings for the user, to which a part may add."""
    _drawn: list[Floats] = field(default_factory=list)

    def normals(self, steps: int, columns: int) -> Floats:
        """Return independent standard normal numbers, as (step, draw, column)."""
        shape = (steps, self.draws, columns)
        for at, drawn in enumerate(self._drawn):
            if drawn.shape == shape:
                return self._drawn.pop(at)
        return self.rng.standard_normal(shape)

    def damped(self, damping: float, regions: int) -> Self:
        """Return the future with a share `lasting` for each draw, whose mean is 1 - `damping`.

        No window of data tells how long a trend will last. At one half, any share is as likely as
        another.
        """
        lasting = np.full((self.draws, 1), 1 - damping)
        if 0 < damping < 1:
            lasting = self.rng.beta(2 * lasting, 2 * damping)
        # Drawn week by week, so that a seed gives a saved run the forecast that it has always had.
        weekly = self.rng.standard_normal((self.days // WEEK + 1, self.draws * (regions + 1)))
        regional, shared = np.split(weekly, [self.draws * regions], axis=1)
        drawn = [part.reshape(len(weekly), self.draws, -1) for part in (shared, regional)]
        return replace(self, lasting=lasting, _drawn=drawn)
