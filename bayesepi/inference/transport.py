"""A change of variables under which the posterior is close to a standard normal.

Given the hyperparameters, the latent values are nearly normal, but their centre and spread move
with the hyperparameters. The map follows that movement, and so removes the funnels and curved
ridges that slow samplers down. It is invertible and its Jacobian is counted, so a poor map costs
time but never changes the posterior.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.inference.layout import Layout, constrain, log_density
from bayesepi.model.joint import EpidemicModel


class Whitening(NamedTuple):
    """A matrix R with R Rᵀ near the latent covariance: blocks, times a low-rank correction.

    Its methods take NumPy or JAX arrays, with the latent values along the last axis.
    """

    shared: Any
    regional: Any
    """(region, size, size)"""
    directions: Any
    """(rank, latent): orthonormal directions in which the blocks alone are wrong."""
    stretch: Any
    """For each direction, the factor that puts it right, less one."""

    @classmethod
    def identity(cls, layout: Layout) -> Self:
        (regions, block), size = layout.blocks, layout.latent_size
        # A direction costs as much as a few regions' equations, so larger problems get more.
        rank = min(size, 48 + size // 20, 320)
        blocks = np.tile(np.eye(block), (regions, 1, 1))
        return cls(np.eye(layout.shared_size), blocks, np.zeros((rank, size)), np.zeros(rank))

    def times(self, white: Any) -> Any:
        return self.blocks_times(self.corrected(white))

    def transposed_times(self, gradient: Any) -> Any:
        return self.corrected(self.transposed_blocks().blocks_times(gradient))

    def corrected(self, white: Any) -> Any:
        return white + (white @ self.directions.T * self.stretch) @ self.directions

    def blocks_times(self, white: Any) -> Any:
        xp = jnp if isinstance(white, Array) else np
        count, batch = len(self.shared), white.shape[:-1]
        by_region = white[..., count:].reshape(*batch, *self.regional.shape[:2], 1)
        regional = (self.regional @ by_region).reshape(white[..., count:].shape)
        return xp.concatenate([white[..., :count] @ self.shared.T, regional], axis=-1)

    def transposed_blocks(self) -> Self:
        return self._replace(shared=self.shared.T, regional=self.regional.swapaxes(1, 2))

    def uncorrected(self) -> Self:
        return self._replace(directions=self.directions[:0], stretch=self.stretch[:0])


class Response(NamedTuple):
    """How the whitened latent values follow each hyperparameter: all (hyperparameter, latent).

    A scale acts through the normal prior that it sets, which has a closed form. The others act
    through the likelihood, and their effect is measured on either side of the anchor.
    """

    prior_share: Any
    """The share of the precision that comes from the prior with this scale."""
    prior_pull: Any
    """That prior's gradient at the mode."""
    linear_shift: Any
    quadratic_shift: Any
    precision_slope: Any


class Transport(NamedTuple):
    centre: Any
    """The hyperparameters where the sampler's coordinates are zero."""
    spread: Any
    """A square root of their covariance."""
    anchor: Any
    """The hyperparameters at which `mode`, `whitening` and `response` were measured."""
    bounded: Any
    """Which hyperparameters lie in an interval."""
    mode: Any
    whitening: Whitening
    response: Response

    @classmethod
    def identity(cls, model: EpidemicModel) -> Self:
        layout = Layout(model.sites)
        count, size = len(layout.hyper), layout.latent_size
        priors = [model.priors.get(site.name) for site in layout.hyper]
        bounded = [p is not None and p.low is not None and p.high is not None for p in priors]
        return cls(
            np.zeros(count),
            np.eye(count),
            np.zeros(count),
            np.array(bounded, dtype=bool),
            np.zeros(size),
            Whitening.identity(layout),
            Response(*np.zeros((len(Response._fields), count, size))),
        )

    def distance(self, hyper: Any) -> Any:
        """How far each hyperparameter is from the anchor, on the scale on which it acts.

        Kappa's effect is linear in kappa, and vanishes along the endless tail of its logit.
        """
        xp = jnp if isinstance(hyper, Array) else np
        share, anchored = (0.5 + 0.5 * xp.tanh(logit / 2) for logit in (hyper, self.anchor))
        within = (share - anchored) / (anchored * (1 - anchored) + 1e-9)
        return xp.where(self.bounded, within, hyper - self.anchor)

    def distance_slope(self, hyper: Any) -> Any:
        return np.where(self.bounded, (np.cosh(self.anchor / 2) / np.cosh(hyper / 2)) ** 2, 1.0)

    def forward(self, position: Array) -> tuple[Array, Array]:
        """The model's unconstrained vector, and the log Jacobian up to a constant."""
        count, response = len(self.centre), self.response
        hyper = self.centre + self.spread @ position[:count]
        distance = self.distance(hyper)
        tightening = jnp.expm1(jnp.clip(-2 * (hyper - self.anchor), -20, 40))
        precision = 1 + tightening @ response.prior_share
        shift = (
            tightening @ response.prior_pull / precision
            + distance @ response.linear_shift
            + distance**2 @ response.quadratic_shift
        )
        # Measured slopes are trusted only so far.
        log_sd = -0.5 * jnp.log(precision) - jnp.tanh(distance @ response.precision_slope / 2)
        latent = self.mode + self.whitening.times(shift + jnp.exp(log_sd) * position[count:])
        return jnp.concatenate([hyper, latent]), log_sd.sum()


def values_at(model: EpidemicModel, position: Array, transport: Transport) -> dict[str, Array]:
    """The parameters at a position of the sampler."""
    return constrain(model, transport.forward(position)[0])


def _log_density(model: EpidemicModel, transport: Transport, position: Array) -> Array:
    vector, log_jacobian = transport.forward(position)
    return log_density(model, vector) + log_jacobian


# One compiled function serves the search for the map, and every sampler.
density_and_gradient = jax.jit(jax.value_and_grad(_log_density, argnums=2))
