"""The potential energy (negative log posterior density) for NumPy code, and its minimisation."""

import copy
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.optimize import minimize

from bayesepi.core.runtime import Runtime
from bayesepi.core.types import Floats
from bayesepi.sampling.by_row import ByRow
from bayesepi.sampling.reparam.coordinates import log_density_and_gradient
from bayesepi.sampling.reparam.curvature import Curvature
from bayesepi.sampling.reparam.transport import Transport
from bayesepi.sampling.reparam.whitening import Whitening
from bayesepi.sampling.target import Density, Target

Energy = Callable[[Floats], tuple[float, Floats]]

_DIFFERENCE = 1e-3
_FEW_UNKNOWNS = 1000


class PotentialEnergy:
    """Evaluates the negative log density of a target's vector, or infinity where it has none."""

    def __init__(self, target: Target, runtime: Runtime) -> None:
        self.target, self.layout, self.runtime = target, target.layout, runtime
        self.identity = Transport.identity(target.density)
        self._priors = target.density.priors
        self._density = jax.device_put(target.density)
        self._densities = ByRow(_density, runtime, optimised=not target.density.is_small)
        # Traced before the sampler is, as the search needs it sooner.
        self._densities.trace(self._density, np.zeros((1, self.layout.size)))

    def energy(self, vector: Floats) -> tuple[float, Floats]:
        """Return the potential energy of one vector, and its gradient."""
        energies, slopes = self.energies(vector[None])
        return float(energies[0]), slopes[0]

    def energies(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Return the potential energy of each row, and its gradient."""
        densities, gradients = self._densities(self._density, vectors)
        return _finite(-densities, -gradients)

    def energies_through(self, transport: Transport, positions: Floats) -> tuple[Floats, Floats]:
        """Return the energy and gradient at each of the sampler's positions, with the Jacobian."""
        through = _transporting(self.runtime, self.layout.size)
        vectors, log_jacobians, _ = through(transport, positions, 0 * positions)
        energies, slopes = self.energies(vectors)
        return _finite(energies - log_jacobians, through(transport, positions, slopes)[2])

    def energies_given(self, hyper: Floats, latents: Floats) -> tuple[Floats, Floats]:
        """Return the energy of each row of latent values given `hyper`, and its latent gradient."""
        energies, slopes = self.energies(np.hstack([np.tile(hyper, (len(latents), 1)), latents]))
        return energies, slopes[:, len(hyper) :]

    def fisher(self, hyper: Floats, latent: Floats) -> Curvature:
        """Return the product with the latent values' Fisher information plus prior precision."""
        potential = copy.copy(self)
        if (ideal := self.target.without_residuals(np.append(hyper, latent))) is not None:
            potential._density = jax.device_put(ideal)
        return partial(potential._curvature_times, hyper, latent)

    @property
    def reach_limits(self) -> NDArray[np.bool_]:
        """A mask of the hyperparameters whose prior density is positive at its lower bound."""
        priors = [self._priors.get(site.name) for site in self.layout.hyper]
        return np.array([bool(p and p.low is not None and p.density(p.low)) for p in priors], bool)

    def scales(self, hyper: Floats) -> Floats:
        """Return the constrained value of each hyperparameter that is a scale; 1 for the rest."""
        return np.array(
            [
                self._priors[site.name].constrained(value) if is_scale else 1.0
                for site, value, is_scale in zip(
                    self.layout.hyper, hyper, self.layout.scales, strict=True
                )
            ]
        )

    def step_scale(self, hyper: Floats) -> float:
        """Return the prior sd of the innovations of the regions' AR(1) series."""
        assert self.layout.series is not None
        names, scale = [site.name for site in self.layout.hyper], self.layout.series.scale
        values = {**dict(zip(names, self.scales(hyper), strict=True)), **self.target.density.fixed}
        return float(values[scale] if isinstance(scale, str) else scale or 1)

    def prior_root(self, hyper: Floats) -> Floats:
        """Return `ParameterPacking.prior_root` at these hyperparameters."""
        if (index := self.layout.persistence) is None:
            return self.layout.prior_root(0.0)
        prior = self._priors[self.layout.hyper[index].name]
        return self.layout.prior_root(float(prior.constrained(hyper[index])))

    def _curvature_times(
        self, hyper: Floats, latent: Floats, whitening: Whitening, white: Floats
    ) -> Floats:
        """Return Rᵀ H R times each row of `white`, with H the Hessian in the latent values.

        Finite differences of gradients need no further compilation, and work with every solver.
        """
        moved = latent + _DIFFERENCE * whitening.times(np.vstack([0 * latent, white]))
        energies, slopes = self.energies_given(hyper, moved)
        change = (slopes[1:] - slopes[0]) / _DIFFERENCE
        return np.where(np.isfinite(energies[1:, None]), whitening.transposed_times(change), white)

    def latent_mode(
        self, hyper: Floats, start: Floats, whitening: Whitening, *, steps: int
    ) -> tuple[Floats, bool]:
        """Return the whitened displacement from `start` to the mode, and whether it converged."""

        def energy(white: Floats) -> tuple[float, Floats]:
            value, slope = self.energy(np.concatenate([hyper, start + whitening.times(white)]))
            return value, whitening.transposed_times(slope[len(hyper) :])

        return descend(energy, np.zeros_like(start), steps=steps)


def vectors_at(runtime: Runtime, transport: Transport, positions: Floats) -> Floats:
    """Return the model's vector at each of the sampler's positions."""
    return _transporting(runtime, positions.shape[1])(transport, positions, 0 * positions)[0]


def _transporting(runtime: Runtime, size: int) -> ByRow:
    # For a small map, optimising the compiled code would take longer than it saves.
    return ByRow(_through, runtime, optimised=size > _FEW_UNKNOWNS)


def _through(transport: Transport, position: Array, slope: Array) -> tuple[Array, Array, Array]:
    """Return the vector, the log Jacobian, and the energy's gradient in the position.

    `slope` is the energy's gradient in the vector.
    """
    found, pull_back = jax.vjp(transport.forward, position)
    return *found, pull_back((slope, -np.ones(())))[0]


def _density(density: Density, vector: Array) -> tuple[Array, Array]:
    """Wrap `log_density_and_gradient` under a name by which its trace is cached on disk."""
    return log_density_and_gradient(density, vector)


def _finite(energies: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    solved = np.isfinite(energies) & np.isfinite(slopes).all(axis=1)
    return np.where(solved, energies, np.inf), np.where(solved[:, None], slopes, 0.0)


def descend(
    energy: Energy,
    start: Floats,
    *,
    steps: int,
    tolerance: float = 0.03,
    reach: Floats | None = None,
) -> tuple[Floats, bool]:
    """Minimise by L-BFGS within `reach` of `start`. Return the point, and whether it converged."""
    if not len(start):
        return start, True
    highest = -np.inf

    def finite(point: Floats) -> tuple[float, Floats]:
        nonlocal highest
        value, slope = energy(point)
        if np.isfinite(value):
            highest = max(highest, value)
            return value, slope
        return max(highest, -1e300) + 1e3, slope  # If finite, the line search can back off.

    result = minimize(
        finite,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=None if reach is None else np.stack([start - reach, start + reach], axis=1),
        options={"maxiter": steps, "maxfun": 2 * steps + 10, "gtol": tolerance, "ftol": 1e-13},
    )
    return result.x, bool(result.success)
