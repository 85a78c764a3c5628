"""The part of the transport map that straightens the posterior's ridge in the seeds.

A site that acts as a seed holds the log size of each group at the start. Where the groups mix, a
group's *level* is the logarithm of a weighted sum of many seeds, and its early growth compensates
for that level. So the other latent values depend on the seeds along a curve, which would hold NUTS
to a short step. A shear adds the nonlinear part of that dependence.

A region's own seeds, such as those of its age groups, mix at once. The data then fix their sum and
little else. Shifting all of them alike makes that sum log-linear, which straightens this ridge.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.arrays import namespace, product, transposed_product
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.whitening import Whitening

# Where regions have mixed thoroughly, their levels no longer tell their seeds apart.
_RIDGE = 1e-3


class SeedingShear(NamedTuple):
    """A shift of the other latent values, as a function of the seeds."""

    seeds: Any
    """The indices of the seeds among the latent values."""
    others: Any
    """(latent,): 0 at the seeds, 1 elsewhere. Only the latter shift, so the Jacobian is one."""
    local: Any
    foreign: Any
    """(seed, seed): `Target.seed_shares` between regions. `local` holds those within one."""
    offsets: Any
    """(seed, latent): the latent change per unit rise in a level, before `Whitening.coloured`."""
    mixed_by: Any
    """(hyperparameter,): 1 for the one that scales the mixing between regions."""
    within: Any
    """(seed of a region, region): its share in the sum of that region's seeds."""

    @classmethod
    def none(cls, layout: ParameterPacking) -> Self:
        seeds, size = layout.seeds, layout.latent_size
        regions = next((site.shape[-1] for site in layout.sites if site.acts_as == "seed"), 1)
        within = np.ones((len(seeds) // regions, regions))
        return cls(
            seeds,
            1.0 - np.isin(np.arange(size), seeds),
            np.zeros((len(seeds), len(seeds))),
            np.zeros((len(seeds), len(seeds))),
            np.zeros((len(seeds), size)),
            np.array([site.acts_as == "mixing" for site in layout.hyper], dtype=float),
            within / max(len(within), 1),
        )

    def fitted(self, shares: Floats, whitening: Whitening) -> Self:
        """Return the shear with `offsets` from regressing the latent values on the levels."""
        seeds = whitening.transposed_times(
            np.eye(len(whitening.core), len(self.others))[self.seeds]
        )
        by_seed = np.linalg.solve(seeds @ seeds.T, seeds)
        overlaps = shares @ shares.T + _RIDGE * np.eye(len(shares))
        offsets = np.hstack(whitening.uncoloured(np.linalg.solve(overlaps, shares) @ by_seed))
        region = np.arange(len(shares)) % self.within.shape[1]
        local = shares * (region[:, None] == region)
        within = local.sum(axis=0).reshape(self.within.shape) + _RIDGE
        within /= within.sum(axis=0)
        return self._replace(local=local, foreign=shares - local, offsets=offsets, within=within)

    def straightened(self, displacement: Any) -> Any:
        """Return the global block's displacement, with each region's seeds shifted alike.

        The shift depends only on their differences, so the Jacobian is one.
        """
        if len(self.within) < 2:
            return displacement
        xp, rows = namespace(displacement), displacement.shape[:-1]
        logs = displacement[..., self.seeds].reshape(*rows, *self.within.shape)
        centred = logs - (self.within * logs).sum(axis=-2, keepdims=True)
        bend = xp.log((self.within * xp.exp(centred)).sum(axis=-2))
        by_seed = xp.concatenate([xp.tile(bend, len(self.within)), xp.zeros((*rows, 1))], axis=-1)
        # Each value's position among the seeds, or that of the zero after them.
        others = self.others[: displacement.shape[-1]]
        return displacement - by_seed[..., xp.where(others, -1, xp.cumsum(others == 0) - 1)]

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

        seeds = self.straightened(displacement)[..., self.seeds]
        rise = mixed(xp.expm1(seeds), mixing) / (1 + (mixing - 1) * self.foreign.sum(axis=1))
        return product(xp.log1p(rise) - mixed(logs, 1.0), self.offsets)
