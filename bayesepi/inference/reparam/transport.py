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

from bayesepi.inference.reparam.coordinates import Layout, constrain, log_density
from bayesepi.inference.reparam.stretch import Stretch
from bayesepi.model.joint import EpidemicModel

_SOFTENING = 2 * np.log(2)
_LEARNT_RANK = 48


def _namespace(array: Any) -> Any:
    return jnp if isinstance(array, Array) else np


class Whitening(NamedTuple):
    """A matrix R with R Rᵀ near the latent covariance.

    The regional effects are drawn first, and the core given them. Methods take NumPy or JAX
    arrays, with the latent values along the last axis.
    """

    core: Any
    following: Any
    """(core, regional): how the whitened core follows the whitened regional effects."""
    blocks: Any
    """(region, size, size), with orthogonal columns."""
    correction: Stretch
    """Of the regional effects, in the directions in which the blocks alone are wrong."""

    @classmethod
    def identity(cls, layout: Layout) -> Self:
        (regions, block), core = layout.blocks, layout.core_size
        size = regions * block
        rank = min(size, 32 + size // 25, 256)
        blocks = np.tile(np.eye(block), (regions, 1, 1))
        return cls(np.eye(core), np.zeros((core, size)), blocks, Stretch.none(rank, size))

    def times(self, white: Any) -> Any:
        core, regional = self.parts(self.corrected(white))
        return self.coloured(core + regional @ self.following.T, regional)

    def transposed_times(self, gradient: Any) -> Any:
        core, regional = self.parts(gradient)
        core = core @ self.core
        regional = by_block(self.blocks.swapaxes(1, 2), regional) + core @ self.following
        return self.corrected(_namespace(core).concatenate([core, regional], axis=-1))

    def corrected(self, white: Any) -> Any:
        core, regional = self.parts(white)
        return _namespace(white).concatenate([core, self.correction.times(regional)], axis=-1)

    def coloured(self, core: Any, regional: Any) -> Any:
        parts = [core @ self.core.T, by_block(self.blocks, regional)]
        return _namespace(core).concatenate(parts, axis=-1)

    def parts(self, latent: Any) -> tuple[Any, Any]:
        return latent[..., : len(self.core)], latent[..., len(self.core) :]

    def core_sds(self) -> Any:
        """Roughly, as it leaves out the `correction`."""
        return np.linalg.norm(np.hstack([self.core, self.core @ self.following]), axis=1)

    def uncorrected(self) -> Self:
        return self._replace(correction=Stretch.none(0, self.following.shape[1]))


def by_block(blocks: Any, regional: Any) -> Any:
    """A block-diagonal matrix times each vector."""
    rows = regional.reshape(*regional.shape[:-1], *blocks.shape[:2], 1)
    return (blocks @ rows).reshape(regional.shape)


class Response(NamedTuple):
    """How the whitened latent values follow the hyperparameters.

    A scale and the persistence act through the normal prior that they set, which has a closed
    form. The others act through the likelihood, and their effect is measured on either side of the
    anchor. From `prior_share` to `precision_slope` they are (hyperparameter, latent).
    """

    origin: Any
    """The mode's distance from zero, towards which a smaller scale shrinks it."""
    prior_share: Any
    """The share of the precision that comes from the prior with this scale."""
    prior_slope: Any
    prior_bend: Any
    """The relative change in that prior's precision with the persistence, and with its square."""
    linear_shift: Any
    quadratic_shift: Any
    precision_slope: Any
    turn: Any
    """(region, size, size): how the persistence correlates a block's values. It is strictly
    triangular, so it leaves the Jacobian alone."""
    turned_by: Any
    """(hyperparameter,): 1 for the persistence."""

    @classmethod
    def none(cls, layout: Layout) -> Self:
        size, count, (regions, block) = layout.latent_size, len(layout.hyper), layout.blocks
        turn = np.zeros((regions, block, block))
        return cls._make([np.zeros(size), *np.zeros((6, count, size)), turn, np.zeros(count)])


class Transport(NamedTuple):
    centre: Any
    """The hyperparameters where the sampler's coordinates are zero."""
    spread: Any
    """A square root of their covariance."""
    softened: Any
    """Which of them may well be near zero. Their logarithm has a long tail below and a wall
    above, so above the centre they move linearly instead."""
    bounded: Any
    """Which of them lie in an interval."""
    vanishing: Any
    """Which of them have a prior that begins at zero, and does not vanish there."""
    anchor: Any
    """Their values when `mode`, `whitening` and `response` were measured."""
    mode: Any
    bend: Any
    """For each value of the core: 0 to move it as it is, and up to 1 to soften it likewise."""
    shares: Any
    """For each value of the core that is the logarithm of a count, its share of their total."""
    whitening: Whitening
    response: Response
    learnt: Stretch
    """Of the sampler's coordinates, by what warm-up shows the rest of the map to have missed."""

    @classmethod
    def identity(cls, model: EpidemicModel) -> Self:
        layout = Layout(model.sites)
        count = len(layout.hyper)
        priors = [model.priors.get(site.name) for site in layout.hyper]
        bounded = [p is not None and p.low is not None and p.high is not None for p in priors]
        vanishing = [p is not None and p.low == 0 and p.density(0.0) > 0 for p in priors]
        return cls(
            centre=np.zeros(count),
            spread=np.eye(count),
            softened=np.zeros(count, dtype=bool),
            bounded=np.array(bounded, dtype=bool),
            vanishing=np.array(vanishing, dtype=bool),
            anchor=np.zeros(count),
            mode=np.zeros(layout.latent_size),
            bend=np.zeros(layout.core_size),
            shares=np.zeros(layout.core_size),
            whitening=Whitening.identity(layout),
            response=Response.none(layout),
            learnt=Stretch.none(min(_LEARNT_RANK, layout.size), layout.size),
        )

    def distance(self, hyper: Any) -> Any:
        """How far each hyperparameter is from the anchor, on the scale on which it acts.

        Kappa's effect is linear in kappa, and vanishes along the endless tail of its logit. So does
        that of the overdispersion, along the tail of its logarithm. Far above the anchor, both act
        as logarithms do.
        """
        xp, way, within = _namespace(hyper), hyper - self.anchor, self._within(hyper)
        within = xp.where(self.vanishing, xp.arcsinh(within), within)
        below = xp.where(self.vanishing, xp.expm1(xp.minimum(way, 0)) + xp.maximum(way, 0), way)
        return xp.where(self.bounded, within, below)

    def distance_slope(self, hyper: Any) -> Any:
        within = (np.cosh(self.anchor / 2) / np.cosh(hyper / 2)) ** 2
        within /= np.hypot(1, self.vanishing * self._within(hyper))
        below = np.exp(self.vanishing * np.minimum(hyper - self.anchor, 0))
        return np.where(self.bounded, within, below)

    def _within(self, logits: Any) -> Any:
        xp = _namespace(logits)
        share, anchored = (0.5 + 0.5 * xp.tanh(logit / 2) for logit in (logits, self.anchor))
        return (share - anchored) / (anchored * (1 - anchored) + 1e-9)

    def around_mode(self, white: Any) -> Any:
        """The latent values at the anchor, for NumPy rows of whitened noise."""
        core, regional = self.whitening.parts(self.whitening.times(white))
        return self.mode + np.hstack([self._curved(core)[0], regional])

    def forward(self, position: Any) -> tuple[Any, Any]:
        """The model's vector, and the log Jacobian up to a constant."""
        xp, position = _namespace(position), self.learnt.times(position)
        way, hyper_jacobian = _softened(self.spread @ position[: len(self.centre)], self.softened)
        hyper = self.centre + way
        whitening, response, distance = self.whitening, self.response, self.distance(hyper)
        # Measured slopes are trusted only so far.
        log_sd = -xp.tanh(distance @ response.precision_slope / 2)
        core, regional = whitening.parts(
            whitening.corrected(xp.exp(log_sd) * position[len(hyper) :])
        )
        regional += distance @ response.turned_by * by_block(response.turn, regional)
        noise = xp.concatenate([core, regional])
        shift = distance @ response.linear_shift + distance**2 @ response.quadratic_shift

        # As a scale goes to zero its effects go to exactly that scale times noise: no funnel.
        tightening = xp.expm1(xp.clip(-2 * (hyper - self.anchor), -20, 40))
        reshaping = distance @ response.prior_slope + distance**2 @ response.prior_bend
        precision = 1 + tightening @ response.prior_share
        precision += (1 + tightening) @ response.prior_share * reshaping
        shrunk = (response.origin + shift) / precision - response.origin
        core, regional = whitening.parts(shrunk + noise / xp.sqrt(precision))
        core += whitening.following @ regional / whitening.parts(precision)[0]

        core, regional = whitening.parts(whitening.coloured(core, regional))
        core, core_jacobian = self._curved(core)
        vector = xp.concatenate([hyper, self.mode + xp.concatenate([core, regional])])
        return vector, hyper_jacobian + core_jacobian + (log_sd - xp.log(precision) / 2).sum()

    def _curved(self, way: Any) -> tuple[Any, Any]:
        """The core's way from the mode, and its Jacobian.

        The data fix the counts' total better than each, so a shear makes its logarithm linear.
        """
        xp = _namespace(way)
        way, log_jacobian = _softened(way, self.bend)
        logs = xp.where(self.shares > 0, way, 0)
        total = xp.log1p(xp.expm1(logs) @ self.shares)
        return way - (self.shares > 0) * (total - logs @ self.shares)[..., None], log_jacobian


def _softened(way: Any, bend: Any) -> tuple[Any, Any]:
    """A way along logarithms that, where `bend` is 1, turns linear above zero; and its Jacobian."""
    xp = _namespace(way)
    bent = _SOFTENING * bend * way
    soft = xp.log(xp.logaddexp(0, bent) / np.log(2))
    log_slope = -xp.logaddexp(0, -bent) - soft
    return xp.where(bend > 0, soft / xp.where(bend > 0, bend, 1), way), log_slope.sum()


def values_at(model: EpidemicModel, position: Array, transport: Transport) -> dict[str, Array]:
    """The parameters at a position of the sampler."""
    return constrain(model, transport.forward(position)[0])


def _log_density(model: EpidemicModel, transport: Transport, position: Array) -> Array:
    vector, log_jacobian = transport.forward(position)
    return log_density(model, vector) + log_jacobian


# One compiled function serves the search for the map, and every sampler.
density_and_gradient = jax.jit(jax.value_and_grad(_log_density, argnums=2))
