"""The part of the transport map that straightens the posterior's ridge in the initial cases.

In a first wave, a region's first reports stem from the initial cases of many regions. Its *level*
is the logarithm of their weighted sum, with weights set by kappa, and its early growth compensates
for that level. So the other latent values depend on the log initial cases along a curve, which
would hold NUTS to a short step. A shear adds the nonlinear part of that dependence.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.arrays import namespace, product, transposed_product
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.whitening import Whitening

_MIXING = ("kappa", "travel")
# Where regions have mixed thoroughly, their levels no longer tell their initial cases apart.
_RIDGE = 1e-3


class SeedingShear(NamedTuple):
    """A shift of the other latent values, as a function of the log initial cases (the seeds)."""

    seeds: Any
    """The indices of the initial cases among the latent values."""
    others: Any
    """(latent,): 0 at the seeds, 1 elsewhere. Only the latter shift, so the Jacobian is one."""
    local: Any
    foreign: Any
    """(seed, seed): `PotentialEnergy.origins` between regions. `local` holds those within one."""
    offsets: Any
    """(seed, latent): the latent change per unit rise in a level, before `Whitening.coloured`."""
    mixed_by: Any
    """(hyperparameter,): 1 for kappa or travel, which scales the mixing between regions."""

    @classmethod
    def none(cls, layout: ParameterPacking) -> Self:
        seeds, size = layout.seeds, layout.latent_size
        return cls(
            seeds,
            1.0 - np.isin(np.arange(size), seeds),
            np.zeros((len(seeds), len(seeds))),
            np.zeros((len(seeds), len(seeds))),
            np.zeros((len(seeds), size)),
            np.array([site.name in _MIXING for site in layout.hyper], dtype=float),
        )

    def fitted(self, origins: Floats, regions: int, whitening: Whitening) -> Self:
        """Return the shear with `offsets` from regressing the latent values on the levels."""
        seeds = whitening.transposed_times(
            np.eye(len(whitening.core), len(self.others))[self.seeds]
        )
        by_seed = np.linalg.solve(seeds @ seeds.T, seeds)
        overlaps = origins @ origins.T + _RIDGE * np.eye(len(origins))
        offsets = np.hstack(whitening.uncoloured(np.linalg.solve(overlaps, origins) @ by_seed))
        region = np.arange(len(origins)) % regions
        local = origins * (region[:, None] == region)
        return self._replace(local=local, foreign=origins - local, offsets=offsets)

    def correction(self, displacement: Any, hyper: Any, expansion_point: Any) -> Any:
        """Return the shift of the latent values for the nonlinear part of the levels' change.

        `displacement` is that of the global block from its mode: one vector, or rows of them.
        """
        xp, logs = namespace(displacement), displacement[..., self.seeds]
        # The mixing has an upper limit, so its hyperparameter is a logit.
        mixing = xp.exp(
            self.mixed_by @ (xp.logaddexp(0, -expansion_point) - xp.logaddexp(0, -hyper))
        )

        def mixed(values: Any, factor: Any) -> Any:
            local, foreign = (transposed_product(values, m) for m in (self.local, self.foreign))
            return local + factor * foreign

        rise = mixed(xp.expm1(logs), mixing) / (1 + (mixing - 1) * self.foreign.sum(axis=1))
        return product(xp.log1p(rise) - mixed(logs, 1.0), self.offsets)
