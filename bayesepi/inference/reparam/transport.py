"""A change of variables under which the posterior is close to a standard normal.

Given the hyperparameters, the latent values are nearly normal, but their centre and spread move
with the hyperparameters. The map follows that movement, and so removes the funnels and curved
ridges that slow samplers down. It is invertible and its Jacobian is counted, so a poor map costs
NUTS time but never changes the posterior. It does bias unadjusted Langevin dynamics.
"""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from bayesepi.inference.reparam.ar1_rotation import Ar1Rotation
from bayesepi.inference.reparam.arrays import by_block, namespace, transposed_product
from bayesepi.inference.reparam.coordinates import ParameterPacking, log_density_and_gradient
from bayesepi.inference.reparam.preconditioner import LowRankPreconditioner
from bayesepi.inference.reparam.seeding_shear import SeedingShear
from bayesepi.inference.reparam.softplus_bijection import SoftplusBijection
from bayesepi.inference.reparam.whitening import Whitening
from bayesepi.model.joint import EpidemicModel

_LEARNT_RANK = 48


class ConditionalMoments(NamedTuple):
    """How the whitened latent values follow the hyperparameters.

    A scale and the persistence act through the normal prior that they set, and an overdispersion
    through the weight of the counts. Both have a closed form. What those leave, and the effect of
    the other hyperparameters, is measured on either side of the anchor. From `prior_share` to
    `precision_slope` they are (hyperparameter, latent).
    """

    origin: Any
    """The mode's distance from zero, towards which a smaller scale shrinks it."""
    prior_share: Any
    """The share of the precision that comes from the prior with this scale."""
    noise_share: Any
    """The share of the counts' variance that comes from this overdispersion."""
    linear_shift: Any
    quadratic_shift: Any
    precision_slope: Any
    rotation: Ar1Rotation | None

    @classmethod
    def none(cls, layout: ParameterPacking) -> Self:
        size, count = layout.latent_size, len(layout.hyper)
        return cls._make([np.zeros(size), *np.zeros((5, count, size)), Ar1Rotation.none(layout)])

    def weights(self, displacement: Any) -> tuple[Any, Any, Any]:
        """How much tighter each scale's prior is, the counts' weight, and the precision.

        All are relative to the expansion point, from which `displacement` is measured.
        """
        xp = namespace(displacement)
        tightening = xp.expm1(xp.clip(-2 * displacement, -20, 40))
        trust = 1 / (1 + (1 / (1 + tightening) - 1) @ self.noise_share)
        scaled = self.prior_share.sum(axis=0)
        return tightening, trust, trust * (1 - scaled) + scaled + tightening @ self.prior_share

    def rotated(self, white: Any, *, back: bool = False) -> Any:
        """NumPy rows of whitened latent values along the sampler's axes, or `back` from those."""
        if self.rotation is None:
            return white
        core, regional = np.split(white, [-len(self.rotation.share)], axis=-1)
        return np.hstack(
            [core, self.rotation.back(regional) if back else self.rotation.onto(regional)]
        )


class Transport(NamedTuple):
    centre: Any
    """The hyperparameters where the sampler's coordinates are zero."""
    spread: Any
    """A square root of their covariance."""
    softplus: SoftplusBijection
    bounded: Any
    """Which of them lie in an interval."""
    vanishing: Any
    """Which of them have a prior that begins at zero, and does not vanish there."""
    expansion_point: Any
    """Their values when the parts from `mode` to `shear` were measured."""
    mode: Any
    whitening: Whitening
    moments: ConditionalMoments
    shear: SeedingShear
    learnt: LowRankPreconditioner
    """Of the sampler's coordinates, by what warm-up shows the rest of the map to have missed."""

    @classmethod
    def identity(cls, model: EpidemicModel) -> Self:
        layout = ParameterPacking(model.sites)
        count = len(layout.hyper)
        priors = [model.priors.get(site.name) for site in layout.hyper]
        bounded = [p is not None and p.low is not None and p.high is not None for p in priors]
        vanishing = [p is not None and p.low == 0 and p.density(0.0) > 0 for p in priors]
        return cls(
            centre=np.zeros(count),
            spread=np.eye(count),
            softplus=SoftplusBijection.none(count),
            bounded=np.array(bounded, dtype=bool),
            vanishing=np.array(vanishing, dtype=bool),
            expansion_point=np.zeros(count),
            mode=np.zeros(layout.latent_size),
            whitening=Whitening.identity(layout),
            moments=ConditionalMoments.none(layout),
            shear=SeedingShear.none(layout),
            learnt=LowRankPreconditioner.none(min(_LEARNT_RANK, layout.size), layout.size),
        )

    @property
    def sds(self) -> Any:
        """Of the hyperparameters."""
        return np.linalg.norm(self.spread, axis=1)

    def distance(self, hyper: Any) -> Any:
        """How far each hyperparameter is from the anchor, on the scale on which it acts.

        Kappa's effect is linear in kappa, and vanishes along the endless tail of its logit. So does
        that of the overdispersion, along the tail of its logarithm. Far above the anchor, both act
        as logarithms do.
        """
        xp, displacement, within = (
            namespace(hyper),
            hyper - self.expansion_point,
            self._within(hyper),
        )
        within = xp.where(self.vanishing, xp.arcsinh(within), within)
        below = xp.where(
            self.vanishing,
            xp.expm1(xp.minimum(displacement, 0)) + xp.maximum(displacement, 0),
            displacement,
        )
        return xp.where(self.bounded, within, below)

    def distance_slope(self, hyper: Any) -> Any:
        within = (np.cosh(self.expansion_point / 2) / np.cosh(hyper / 2)) ** 2
        within /= np.hypot(1, self.vanishing * self._within(hyper))
        below = np.exp(self.vanishing * np.minimum(hyper - self.expansion_point, 0))
        return np.where(self.bounded, within, below)

    def _within(self, logits: Any) -> Any:
        xp = namespace(logits)
        share, anchored = (
            0.5 + 0.5 * xp.tanh(logit / 2) for logit in (logits, self.expansion_point)
        )
        return (share - anchored) / (anchored * (1 - anchored) + 1e-9)

    def around_mode(self, white: Any) -> Any:
        """The latent values at the anchor, for NumPy rows of whitened noise."""
        return self.mode + self._coloured(
            *self.whitening.uncoloured(white), self.expansion_point, 1.0
        )

    def forward(self, position: Any) -> tuple[Any, Any]:
        """The model's vector, and the log Jacobian up to a constant."""
        xp, position = namespace(position), self.learnt.times(position)
        displacement, log_jacobian = self.softplus.forward(
            self.spread @ position[: len(self.centre)]
        )
        hyper, white = self.centre + displacement, position[len(displacement) :]
        whitening, moments, distance = self.whitening, self.moments, self.distance(hyper)

        # As a scale goes to zero its effects go to exactly that scale times noise: no funnel.
        tightening, trust, precision = moments.weights(hyper - self.expansion_point)
        shift = distance @ moments.linear_shift + distance**2 @ moments.quadratic_shift
        sd, counted = 1 / xp.sqrt(precision), trust / precision
        centre = counted * (moments.origin + shift)
        if (rotation := moments.rotation) is not None:
            core, regional = whitening.parts(white)
            rotated = rotation.precision(distance, tightening, whitening.parts(trust)[1].mean())
            pulled = (1 / rotated - 1) * rotation.onto(whitening.parts(centre / sd)[1])
            white = xp.concatenate([core, rotation.back(regional / xp.sqrt(rotated) + pulled)])
            log_jacobian -= xp.log(rotated).sum() / 2
        # Measured slopes are trusted only so far.
        log_sd = -xp.tanh(distance @ moments.precision_slope / 2)
        noise = sd * whitening.corrected(xp.exp(log_sd) * white)

        core, regional = whitening.parts(centre - moments.origin + noise)
        core += transposed_product(regional, whitening.following) * whitening.parts(counted)[0]
        vector = xp.concatenate([hyper, self.mode + self._coloured(core, regional, hyper, counted)])
        return vector, log_jacobian + (log_sd + xp.log(sd)).sum()

    def _coloured(self, core: Any, regional: Any, hyper: Any, counted: Any) -> Any:
        """As the whitening has it, and sheared."""
        whitening, shear = self.whitening, self.shear
        if len(shear.seeds) < 2:
            return whitening.coloured(core, regional)
        displacement = transposed_product(core, whitening.core)
        of_core, of_regional = whitening.parts(
            shear.correction(displacement, hyper, self.expansion_point) * counted
        )
        displacement += whitening.parts(shear.others)[0] * transposed_product(
            of_core, whitening.core
        )
        parts = [displacement, by_block(whitening.blocks, regional + of_regional)]
        return namespace(displacement).concatenate(parts, axis=-1)


def density_and_gradient(
    model: EpidemicModel, transport: Transport, position: Array
) -> tuple[Array, Array]:
    """The log density at a position of the sampler, up to a constant."""
    (vector, log_jacobian), pull_back = jax.vjp(transport.forward, position)
    density, gradient = log_density_and_gradient(model, vector)
    return density + log_jacobian, pull_back((gradient, np.ones(())))[0]
