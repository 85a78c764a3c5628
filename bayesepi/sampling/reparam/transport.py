"""The transport map: a reparameterisation under which the posterior is nearly a standard normal.

It maps the sampler's *position* to the model's unconstrained *vector* (see `coordinates`). Given
the hyperparameters, the latent values are nearly normal, but their mean and scale depend on the
hyperparameters. The map models that dependence, and so removes the funnels and curved ridges that
slow samplers down. It is invertible and its Jacobian is counted, so a poor map costs NUTS time but
never changes the posterior. It does bias unadjusted Langevin dynamics.
"""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from bayesepi.sampling.reparam.ar1_rotation import Ar1Rotation
from bayesepi.sampling.reparam.arrays import by_block, namespace, transposed_product
from bayesepi.sampling.reparam.coordinates import ParameterPacking, log_density_and_gradient
from bayesepi.sampling.reparam.preconditioner import LowRankPreconditioner
from bayesepi.sampling.reparam.seeding_shear import SeedingShear
from bayesepi.sampling.reparam.softplus_bijection import SoftplusBijection
from bayesepi.sampling.reparam.whitening import Whitening

_LEARNT_RANK = 48
_FARTHEST_RISE = 30.0


class ConditionalMoments(NamedTuple):
    """The mean and scale of the whitened latent values, as functions of the hyperparameters.

    A prior scale and the persistence act through the normal prior that they set, and an
    overdispersion through the weight of the likelihood. Both have a closed form. The remainder, and
    the effect of the other hyperparameters, is measured on either side of the expansion point. The
    fields from `prior_share` to `precision_slope` are (hyperparameter, latent).
    """

    origin: Any
    """(latent,): the whitened offset of the mode from zero, which a smaller prior scale shrinks."""
    prior_share: Any
    """The share of the conditional precision that comes from the prior with this scale."""
    noise_share: Any
    """The share of the counts' variance that comes from this overdispersion."""
    linear_shift: Any
    quadratic_shift: Any
    """With `linear_shift`, the coefficients of the mean's shift in `Transport.distance`."""
    precision_slope: Any
    """The slope of the log precision in `Transport.distance`, beyond the closed forms."""
    rotation: Ar1Rotation | None

    @classmethod
    def none(cls, layout: ParameterPacking) -> Self:
        size, count = layout.latent_size, len(layout.hyper)
        return cls._make([np.zeros(size), *np.zeros((5, count, size)), Ar1Rotation.none(layout)])

    def weights(self, displacement: Any) -> tuple[Any, Any, Any]:
        """Return how the precisions change when the hyperparameters leave the expansion point.

        For a displacement d, the first result is exp(-2d) - 1 by hyperparameter: the relative rise
        in the precision of a prior with that scale. The others are by latent value: the
        likelihood's precision and the total precision, each as a ratio to its value at d = 0.
        """
        xp = namespace(displacement)
        tightening = xp.expm1(xp.clip(-2 * displacement, -20, 40))
        trust = 1 / (1 + (1 / (1 + tightening) - 1) @ self.noise_share)
        scaled = self.prior_share.sum(axis=0)
        return tightening, trust, trust * (1 - scaled) + scaled + tightening @ self.prior_share

    def rotated(self, white: Any, *, back: bool = False) -> Any:
        """Rotate NumPy rows of whitened latent values onto the AR(1) eigenbasis, or `back`."""
        if self.rotation is None:
            return white
        core, regional = np.split(white, [-len(self.rotation.share)], axis=-1)
        return np.hstack(
            [core, self.rotation.back(regional) if back else self.rotation.onto(regional)]
        )


class Transport(NamedTuple):
    """A map from the sampler's position to the model's vector. `fit_transport` fits it.

    The hyperparameters have an affine map, and then `softplus`. Given them, the latent values are
    shifted and scaled by `moments`, correlated by `whitening` and sheared, and are added to `mode`.
    """

    centre: Any
    """The unconstrained hyperparameters at the position zero."""
    spread: Any
    """A square root of the hyperparameters' posterior covariance."""
    softplus: SoftplusBijection
    bounded: Any
    """A mask of the hyperparameters whose prior has both a lower and an upper bound."""
    vanishing: Any
    """A mask of the hyperparameters whose prior begins at zero with a positive density."""
    sparse: Any
    """A mask of those among them whose density there is infinite."""
    expansion_point: Any
    """The hyperparameters at which `mode`, `whitening`, `moments` and `shear` were measured."""
    mode: Any
    """The latent values' centre at the expansion point: their mode, adjusted to typical draws."""
    whitening: Whitening
    moments: ConditionalMoments
    shear: SeedingShear
    learnt: LowRankPreconditioner
    """Applied first, to the position. Warm-up learns it, to correct what the other parts miss."""

    @classmethod
    def identity(cls, density: Any) -> Self:
        layout = ParameterPacking(density.sites)
        count = len(layout.hyper)
        priors = [density.priors.get(site.name) for site in layout.hyper]
        bounded = [p is not None and p.low is not None and p.high is not None for p in priors]
        vanishing = [p is not None and p.low == 0 and p.density(0.0) > 0 for p in priors]
        return cls(
            centre=np.zeros(count),
            spread=np.eye(count),
            softplus=SoftplusBijection.none(count),
            bounded=np.array(bounded, dtype=bool),
            vanishing=np.array(vanishing, dtype=bool),
            sparse=layout.sparse,
            expansion_point=np.zeros(count),
            mode=np.zeros(layout.latent_size),
            whitening=Whitening.identity(layout),
            moments=ConditionalMoments.none(layout),
            shear=SeedingShear.none(layout),
            learnt=LowRankPreconditioner.none(min(_LEARNT_RANK, layout.size), layout.size),
        )

    @property
    def sds(self) -> Any:
        """The approximate posterior standard deviations of the unconstrained hyperparameters."""
        return np.linalg.norm(self.spread, axis=1)

    def distance(self, hyper: Any) -> Any:
        """Return each hyperparameter's offset from the expansion point, on the scale of its effect.

        A bounded parameter's effect is taken to be linear in it, and so levels off along the
        infinite tail of its logit. So does that of a dispersion, along the lower tail of its
        logarithm. Far above the expansion point, both act as logarithms do. A sparse one is
        an effect that is mostly near zero, and acts linearly throughout.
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
        below = xp.where(self.sparse, xp.expm1(xp.minimum(displacement, _FARTHEST_RISE)), below)
        return xp.where(self.bounded, within, below)

    def distance_slope(self, hyper: Any) -> Any:
        """Return the derivative of `distance` in each hyperparameter."""
        within = (np.cosh(self.expansion_point / 2) / np.cosh(hyper / 2)) ** 2
        within /= np.hypot(1, self.vanishing * self._within(hyper))
        below = np.exp(self.vanishing * np.minimum(hyper - self.expansion_point, 0))
        below = np.where(self.sparse, np.exp(hyper - self.expansion_point), below)
        return np.where(self.bounded, within, below)

    def _within(self, logits: Any) -> Any:
        """Return (p - p₀) / (p₀ (1 - p₀)), for p = expit(logits) and p₀ at the expansion point."""
        xp = namespace(logits)
        p, p0 = (0.5 + 0.5 * xp.tanh(logit / 2) for logit in (logits, self.expansion_point))
        return (p - p0) / (p0 * (1 - p0) + 1e-9)

    def around_mode(self, white: Any) -> Any:
        """Map NumPy rows of standard normal noise to latent values, at the expansion point."""
        return self.mode + self._coloured(
            *self.whitening.uncoloured(white), self.expansion_point, 1.0
        )

    def forward(self, position: Any) -> tuple[Any, Any]:
        """Return the model's vector at this position, and the log Jacobian up to a constant."""
        xp, position = namespace(position), self.learnt.times(position)
        displacement, log_jacobian = self.softplus.forward(
            self.spread @ position[: len(self.centre)]
        )
        hyper, white = self.centre + displacement, position[len(displacement) :]
        whitening, moments, distance = self.whitening, self.moments, self.distance(hyper)

        # As a scale goes to zero, its effects become non-centred (scale times noise): no funnel.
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
        # The tanh bounds the extrapolation of slopes that were measured only locally.
        log_sd = -xp.tanh(distance @ moments.precision_slope / 2)
        noise = sd * whitening.corrected(xp.exp(log_sd) * white)

        core, regional = whitening.parts(centre - moments.origin + noise)
        core += transposed_product(regional, whitening.following) * whitening.parts(counted)[0]
        vector = xp.concatenate([hyper, self.mode + self._coloured(core, regional, hyper, counted)])
        return vector, log_jacobian + (log_sd + xp.log(sd)).sum()

    def _coloured(self, core: Any, regional: Any, hyper: Any, counted: Any) -> Any:
        """Map whitened latent values to displacements from the mode, with the seeding shear."""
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
        parts = [
            shear.straightened(displacement),
            by_block(whitening.blocks, regional + of_regional),
        ]
        return namespace(displacement).concatenate(parts, axis=-1)


def density_and_gradient(target: Any, transport: Transport, position: Array) -> tuple[Array, Array]:
    """Return the log density at a position of the sampler, up to a constant, and its gradient."""
    (vector, log_jacobian), pull_back = jax.vjp(transport.forward, position)
    density, gradient = log_density_and_gradient(target, vector)
    return density + log_jacobian, pull_back((gradient, np.ones(())))[0]
