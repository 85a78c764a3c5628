"""A model's unknowns packed into one unconstrained vector, and its log posterior density.

First come the *hyperparameters*: the few scalars, such as gamma, kappa and the prior scales, on
which the distribution of the rest depends. The *latent values* follow, and are close to normal
given the hyperparameters: first the global block (`core`), such as the trend and the initial state,
and then the random effects of each region.
"""

import itertools
import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpy.typing import NDArray
from numpyro.distributions import biject_to
from numpyro.infer.util import potential_energy

from bayesepi.core.types import Floats
from bayesepi.infections.transmission import steps_matrix
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.parameters import Site

# The data pin these down jointly with the initial state, so they belong with the latent values.
_LATENT_SCALARS = ("R0", "beta")
_USUAL_GENERATION_DAYS = 5.0
_LARGE = 2000
_ONE_BLOCK = 360
# NumPyro keeps its handlers in global state, so only one thread may trace a model at a time.
_NUMPYRO = threading.RLock()


@dataclass(frozen=True)
class ParameterPacking:
    """Where each of the model's sample sites lies in the unconstrained vector."""

    sites: tuple[Site, ...]

    @cached_property
    def hyper(self) -> tuple[Site, ...]:
        return tuple(s for s in self.sites if not s.dims and s.name not in _LATENT_SCALARS)

    @cached_property
    def core(self) -> tuple[Site, ...]:
        """The sites of the global latent block. Those whose scale is a parameter come first."""
        sites = (s for s in self.sites if s not in self.hyper and s not in self.regional)
        return tuple(sorted(sites, key=lambda site: not isinstance(site.scale, str)))

    @cached_property
    def regional(self) -> tuple[Site, ...]:
        return tuple(s for s in self.sites if s.dims[-1:] == ("region",) and s.scale is not None)

    @cached_property
    def persistence(self) -> int | None:
        """The hyperparameter index of the regional AR(1) coefficient, if that is inferred.

        The vector then holds the regional deviations, and not their innovations (`regional_steps`).
        With innovations the coefficient acts through the likelihood, and mixes up to twenty times
        more slowly.
        """
        names = [site.name for site in self.hyper]
        stepping = any(site.name == "regional_steps" for site in self.regional)
        return names.index("persistence") if stepping and "persistence" in names else None

    @property
    def seeds(self) -> NDArray[np.intp]:
        """The indices of the initial cases among the latent values."""
        return np.flatnonzero(self.join({"initial_cases": 1.0})[len(self.hyper) :])

    @property
    def core_size(self) -> int:
        return sum(_free_size(site) for site in self.core)

    @property
    def walk_size(self) -> int:
        """The number of leading values in the global block that belong to the trend."""
        return sum(_free_size(site) for site in self.core if isinstance(site.scale, str))

    @property
    def blocks(self) -> tuple[int, int]:
        """The number of blocks in which the regional effects are whitened, and the size of each.

        Each region has its own, unless one for all is affordable. That also captures what ties the
        regions together: their commuters, and that only their differences reach the counts. With a
        block for each, their common part has the wrong spread wherever a scale moves.
        """
        regions, size = self._by_region
        return (1, regions * size) if 0 < regions * size <= _ONE_BLOCK else (regions, size)

    @property
    def block_parts(self) -> list[NDArray[np.intp]]:
        """For each regional site, its indices within a block."""
        places = np.arange(self.blocks[1]).reshape(-1, self._by_region[1])
        return [places[:, part].ravel() for part in self._region_parts]

    @property
    def _by_region(self) -> tuple[int, int]:
        regions = self.regional[0].shape[-1] if self.regional else 0
        return regions, sum(math.prod(site.shape[:-1]) for site in self.regional)

    @property
    def _region_parts(self) -> list[slice]:
        ends = np.cumsum([0, *(math.prod(site.shape[:-1]) for site in self.regional)])
        return [slice(int(first), int(stop)) for first, stop in itertools.pairwise(ends)]

    @property
    def latent_size(self) -> int:
        return self.core_size + math.prod(self.blocks)

    @property
    def size(self) -> int:
        return len(self.hyper) + self.latent_size

    @property
    def is_large(self) -> bool:
        return self.size >= _LARGE

    def split(self, vector: Any) -> dict[str, Any]:
        """Return each site's part of the vector, shaped as the site (a zero-sum one stays flat)."""
        parts, first = {}, 0
        for site in (*self.hyper, *self.core):
            part = vector[first : first + _free_size(site)]
            parts[site.name] = part if site.zero_sum else part.reshape(site.shape)
            first += len(part)
        rows = vector[first:].reshape(self._by_region).T
        for site, within in zip(self.regional, self._region_parts, strict=True):
            parts[site.name] = rows[within].reshape(site.shape)
        return parts

    def join(self, parts: Mapping[str, Any]) -> Floats:
        """Return the vector with these parts, inverting `split`. Sites left out are zero."""
        vector = np.zeros(self.size)
        for name, indices in self.split(np.arange(self.size)).items():
            vector[indices] = parts.get(name, 0.0)
        return vector

    def prior_root(self, persistence: float) -> Floats:
        """Return the matrix that maps a regional block to values independent under the prior."""
        root = np.eye(self._by_region[1])
        for site, part in zip(self.regional, self._region_parts, strict=True):
            if site.name == "regional_steps":
                root[part, part] = steps_matrix(persistence, site.shape[0])
        regions = self.blocks[1] // max(len(root), 1)
        return np.kron(np.eye(regions), root).astype(float)

    @property
    def scales(self) -> NDArray[np.bool_]:
        """A mask of the hyperparameters that are the prior scale of another site."""
        scales = {site.scale for site in self.sites}
        return np.array([site.name in scales for site in self.hyper], dtype=bool)

    def scaled_by(self) -> NDArray[np.bool_]:
        """Return a (hyperparameter, latent) mask: whether the one is the other's prior scale."""
        masks = [
            self.join({s.name: 1.0 for s in self.sites if s.scale == hyper.name})
            for hyper in self.hyper
        ]
        return np.reshape(masks, (len(self.hyper), self.size))[:, len(self.hyper) :] > 0


def log_density(model: EpidemicModel, vector: Array) -> Array:
    """Return the log posterior density of the unconstrained vector, up to a constant."""
    parts, log_jacobian = _unconstrained_parts(model, vector)
    with _NUMPYRO, numpyro.validation_enabled(False):
        return log_jacobian - potential_energy(model, (), {}, parts)


# Traced once, for the search and for every sampler.
log_density_and_gradient = jax.jit(jax.value_and_grad(log_density, argnums=1))


def constrain(model: EpidemicModel, vector: Array) -> dict[str, Array]:
    """Return each parameter's value on its natural scale, from the unconstrained vector."""
    return _constrain(model, model.sites, _unconstrained_parts(model, vector)[0])


def vector_of(model: EpidemicModel, values: Mapping[str, Any], growth: float) -> Floats:
    """Return an unconstrained vector near these values, with all zero-mean effects at zero.

    Where the vector holds a growth rate in place of R0 or beta, that is set to `growth`.
    """
    parts = {name: prior.unconstrained(values[name]) for name, prior in model.priors.items()}
    if name := _sampled_as_growth(model):
        parts[name] = growth
    return ParameterPacking(model.sites).join(parts)


def _sampled_as_growth(model: EpidemicModel) -> str | None:
    """Return "R0" or "beta" if it is sampled as a growth rate, which an upper bound rules out."""
    for name in _LATENT_SCALARS:
        if (prior := model.priors.get(name)) and prior.low is not None and prior.high is None:
            return name
    return None


def counts_in_logs(model: EpidemicModel) -> bool:
    """Return whether the vector holds the initial cases as the logarithm of a count."""
    prior = model.priors.get("initial_cases")
    return prior is not None and prior.low is not None and prior.high is None


def _unconstrained_parts(model: EpidemicModel, vector: Array) -> tuple[dict[str, Array], Any]:
    """Return NumPyro's unconstrained values, and the log Jacobian that keeps the priors exact.

    The vector holds what counts identify: the growth rate in place of R0, mixing per day in place
    of kappa's mixing per generation, the regions' deviations in place of their innovations, and the
    first day's count in place of the initial cases.
    """
    layout = ParameterPacking(model.sites)
    parts = layout.split(vector)
    log_jacobian = jnp.zeros(())
    hyper = model.fixed | _constrain(model, layout.hyper, parts)
    steady = model.generations({"beta": 1.0} | hyper)
    timing = model.timing(hyper, steady)
    if name := _sampled_as_growth(model):
        per_unit = steady.reproduction_number if name == "beta" else 1.0
        parts[name], slope = jax.jvp(
            lambda growth: jnp.log(timing.reproduction_at(growth) / per_unit),
            (parts[name],),
            (jnp.ones_like(parts[name]),),
        )
        log_jacobian += jnp.log(slope)
        if "kappa" in parts and not model.reference:
            parts["kappa"] += jnp.log(timing.generation_time / _USUAL_GENERATION_DAYS)
    if layout.persistence is not None:
        persistence = hyper["persistence"]
        knots, regions = parts["regional_steps"].shape
        parts["regional_steps"] = steps_matrix(persistence, knots) @ parts["regional_steps"]
        log_jacobian += regions / 2 * jnp.log1p(-(persistence**2))
    if counts_in_logs(model):
        values = hyper | _constrain(model, (*layout.core, *layout.regional), parts, hyper)
        if model.reference:
            values = model.complete(values)
            timing = model.timing(values)
        values = values if "R0" in values else model.complete(values)
        if (weekly := model.weekly_rates(values, timing)) is not None:
            # A shear, whose Jacobian is one.
            parts["initial_cases"] -= jnp.log(timing.opening_reproduction(weekly[0]))
    return parts, log_jacobian


def _constrain(
    model: EpidemicModel,
    sites: tuple[Site, ...],
    parts: Mapping[str, Array],
    scales: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    values: dict[str, Array] = {}
    with _NUMPYRO, numpyro.validation_enabled(False):
        for site in sites:
            prior = model.prior(site, {**(scales or {}), **values})
            values[site.name] = biject_to(prior.support)(parts[site.name])
    return values


def _free_size(site: Site) -> int:
    return math.prod(site.shape) - site.zero_sum
