"""Finding a starting point with a finite posterior density, in the basin of the right mode."""

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.mode_search import PotentialEnergy, descend

_DESCENTS = 4


class NoStartError(ArithmeticError):
    """The density is finite at none of the points that were tried."""


def find_start(potential: PotentialEnergy, rng: np.random.Generator) -> Floats:
    """Return the best of the target's starting points, optimised if there is no hierarchy.

    A hierarchy has no useful joint mode: its scales would shrink to zero, and take others along.
    """
    candidates = potential.target.starts(rng)
    energies, _ = potential.energies(candidates)
    if not np.isfinite(energies).any():
        raise NoStartError
    if not potential.layout.hierarchical:
        best = candidates[np.argsort(energies)[: min(_DESCENTS, np.isfinite(energies).sum())]]
        candidates = np.array([descend(potential.energy, point, steps=100)[0] for point in best])
        energies, _ = potential.energies(candidates)
    return candidates[np.argmin(energies)]
