"""A change of variables under which the posterior is close to a standard normal.

Given the hyperparameters, the latent values are nearly normal, but their centre and spread move
with the hyperparameters. The map follows that movement, and so removes the funnels and curved
ridges that slow samplers down. It is invertible and its Jacobian is counted, so a poor map costs
time but never changes the posterior.
"""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from bayesepi.inference.reparam.arrays import by_block, namespace, transposed_product
from bayesepi.inference.reparam.coordinates import Layout, constrain, log_density
from bayesepi.inference.reparam.spill import Spill
from bayesepi.inference.reparam.stretch import Stretch
from bayesepi.inference.reparam.whitening import Whitening
from bayesepi.model.joint import EpidemicModel

_SOFTENING = 2 * np.log(2)
_LEARNT_RANK = 48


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
    """Their values when the parts from `mode` to `spill` were measured."""
    mode: Any
    whitening: Whitening
    response: Response
    spill: Spill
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
            whitening=Whitening.identity(layout),
            response=Response.none(layout),
            spill=Spill.none(layout),
            learnt=Stretch.none(min(_LEARNT_RANK, layout.size), layout.size),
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
        xp, way, within = namespace(hyper), hyper - self.anchor, self._within(hyper)
        within = xp.where(self.vanishing, xp.arcsinh(within), within)
        below = xp.where(self.vanishing, xp.expm1(xp.minimum(way, 0)) + xp.maximum(way, 0), way)
        return xp.where(self.bounded, within, below)

    def distance_slope(self, hyper: Any) -> Any:
        within = (np.cosh(self.anchor / 2) / np.cosh(hyper / 2)) ** 2
        within /= np.hypot(1, self.vanishing * self._within(hyper))
        below = np.exp(self.vanishing * np.minimum(hyper - self.anchor, 0))
        return np.where(self.bounded, within, below)

    def _within(self, logits: Any) -> Any:
        xp = namespace(logits)
        share, anchored = (0.5 + 0.5 * xp.tanh(logit / 2) for logit in (logits, self.anchor))
        return (share - anchored) / (anchored * (1 - anchored) + 1e-9)

    def around_mode(self, white: Any) -> Any:
        """The latent values at the anchor, for NumPy rows of whitened noise."""
        return self.mode + self._sheared(self.whitening.times(white), self.anchor, 1.0)

    def forward(self, position: Any) -> tuple[Any, Any]:
        """The model's vector, and the log Jacobian up to a constant."""
        xp, position = namespace(position), self.learnt.times(position)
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
        core += transposed_product(regional, whitening.following) / whitening.parts(precision)[0]

        way = self._sheared(whitening.coloured(core, regional), hyper, precision)
        vector = xp.concatenate([hyper, self.mode + way])
        return vector, hyper_jacobian + (log_sd - xp.log(precision) / 2).sum()

    def _sheared(self, way: Any, hyper: Any, precision: Any) -> Any:
        shear = self.spill.shear(way, hyper, self.anchor) / precision
        return way + self.spill.others * self.whitening.coloured(*self.whitening.parts(shear))


def _softened(way: Any, softened: Any) -> tuple[Any, Any]:
    """A way along logarithms that, where `softened`, turns linear above zero; and its Jacobian."""
    xp, bent = namespace(way), _SOFTENING * softened * way
    soft = xp.log(xp.logaddexp(0, bent) / np.log(2))
    return xp.where(softened, soft, way), (-xp.logaddexp(0, -bent) - soft).sum()


def values_at(model: EpidemicModel, position: Array, transport: Transport) -> dict[str, Array]:
    """The parameters at a position of the sampler."""
    return constrain(model, transport.forward(position)[0])


def _log_density(model: EpidemicModel, transport: Transport, position: Array) -> Array:
    vector, log_jacobian = transport.forward(position)
    return log_density(model, vector) + log_jacobian


# One compiled function serves the search for the map, and every sampler.
density_and_gradient = jax.jit(jax.value_and_grad(_log_density, argnums=2))
