"""A target's unknowns packed into one unconstrained vector, and its log density.

First come the *hyperparameters*: the few scalars, such as the prior scales, on which the
distribution of the rest depends. The *latent values* follow, and are close to normal given the
hyperparameters: first the global block (`core`), such as a trend, and then the random effects of
each group. Groups lie along a last dimension called "region".
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from bayesepi.core.parameters import Site, ar1_innovations
from bayesepi.core.types import Floats

_LARGE = 2000
_ONE_BLOCK, _ONE_TIED_BLOCK, _FEW_REGIONS = 360, 1500, 16
_MOST_SPARSE = 24


@dataclass(frozen=True)
class ParameterPacking:
    """Where each sample site lies in the unconstrained vector."""

    sites: tuple[Site, ...]

    @cached_property
    def hyper(self) -> tuple[Site, ...]:
        """The site of each hyperparameter. A small, sparse array is listed for each element."""
        chosen = (
            site
            for site in self.sites
            if (not site.dims and not site.latent)
            or (site.sparse and _free_size(site) <= _MOST_SPARSE)
        )
        return tuple(site for site in chosen for _ in range(_free_size(site)))

    @property
    def sparse(self) -> NDArray[np.bool_]:
        """A mask of the hyperparameters whose prior has a pole at zero."""
        return np.array([site.sparse for site in self.hyper], dtype=bool)

    @cached_property
    def core(self) -> tuple[Site, ...]:
        """The sites of the global latent block. Those whose scale is a parameter come first."""
        sites = [s for s in self.sites if s not in self.hyper and s not in self.regional]
        return tuple(
            sorted(sites, key=lambda s: (0, s.spread) if type(s.spread) is str else (1, ""))
        )

    @cached_property
    def regional(self) -> tuple[Site, ...]:
        return tuple(s for s in self.sites if s.dims[-1:] == ("region",) and s.scale is not None)

    @cached_property
    def series(self) -> Site | None:
        """The site of the regions' AR(1) series, if their coefficient is a hyperparameter."""
        return next((site for site in self.regional if site.correlation), None)

    @cached_property
    def persistence(self) -> int | None:
        """The hyperparameter index of the coefficient of the `series`."""
        names = [site.name for site in self.hyper]
        return names.index(str(self.series.correlation)) if self.series else None

    @property
    def seeds(self) -> NDArray[np.intp]:
        """The indices, among the latent values, of those that act as seeds."""
        marked = self.join({site.name: 1.0 for site in self.sites if site.acts_as == "seed"})
        return np.flatnonzero(marked[len(self.hyper) :])

    @property
    def summands(self) -> int:
        """The number of regional effects that are confounded with others of their region."""
        return sum(_free_size(site) for site in self.regional if site.acts_as == "summand")

    @property
    def hierarchical(self) -> bool:
        """Whether the prior of some site depends on another."""
        return bool(self.scales.any()) or any(site.conditional is not None for site in self.sites)

    @property
    def core_size(self) -> int:
        return sum(map(_free_size, self.core))

    @property
    def scaled_parts(self) -> list[slice]:
        """The leading runs of the global block, each of which has one parameter as its scale."""
        scaled = [site for site in self.core if isinstance(site.spread, str)]
        runs = itertools.groupby(scaled, key=lambda site: site.spread)
        ends = np.cumsum([0, *(sum(map(_free_size, run)) for _, run in runs)]).tolist()
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    @property
    def blocks(self) -> tuple[int, int]:
        """The number of blocks in which the regional effects are whitened, and the size of each.

        Each region has its own, unless one for all is affordable. That also captures what ties the
        regions together: their mixing, and that only their differences reach the data. With a
        block for each, their common part has the wrong spread wherever a scale moves.
        """
        regions, size = self._by_region
        # Several signals' effects tie regions more tightly, so a larger block pays.
        tied = regions <= _FEW_REGIONS and sum(type(s.spread) is not str for s in self.regional) > 1
        most = _ONE_TIED_BLOCK if tied else _ONE_BLOCK
        return (1, regions * size) if 0 < regions * size <= most else (regions, size)

    @property
    def block_parts(self) -> list[NDArray[np.intp]]:
        """For each regional site, its indices within a block."""
        places = np.arange(self.blocks[1]).reshape(-1, self._by_region[1] or 1)
        return [places[:, part].ravel() for part in self._region_parts]

    @property
    def block_groups(self) -> list[NDArray[np.intp]]:
        """The `block_parts` whose scale is a parameter, and last all the others as one."""
        pairs = list(zip(self.regional, self.block_parts, strict=True))
        fixed = [places for site, places in pairs if not isinstance(site.spread, str)]
        scaled = [places for site, places in pairs if isinstance(site.spread, str)]
        return [*scaled, np.concatenate([np.zeros(0, np.intp), *fixed])]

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
        """Return each site's part of the vector, shaped as its unconstrained value."""
        parts, first = {}, 0
        for site in (*dict.fromkeys(self.hyper), *self.core):
            part = vector[first : first + _free_size(site)]
            parts[site.name] = part.reshape(site.free_shape)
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
            if site is self.series:
                root[part, part] = ar1_innovations(persistence, site.shape[0])
        regions = self.blocks[1] // max(len(root), 1)
        return np.kron(np.eye(regions), root).astype(float)

    @property
    def scales(self) -> NDArray[np.bool_]:
        """A mask of the hyperparameters that are the prior scale of another site."""
        scales = {site.spread for site in self.sites}
        return np.array([site.name in scales for site in self.hyper], dtype=bool)

    def scaled_by(self) -> NDArray[np.bool_]:
        """Return a (hyperparameter, latent) mask: whether the one is the other's prior scale."""
        masks = [
            self.join({s.name: 1.0 for s in self.sites if s.spread == hyper.name})
            for hyper in self.hyper
        ]
        return np.reshape(masks, (len(self.hyper), self.size))[:, len(self.hyper) :] > 0


def log_density(density: Any, vector: Array) -> Array:
    """Return the log density of the unconstrained vector, up to a constant."""
    return density.log_density(ParameterPacking(density.sites).split(vector))


# Traced once, for the search and for every sampler.
log_density_and_gradient = jax.jit(jax.value_and_grad(log_density, argnums=1))


def _free_size(site: Site) -> int:
    return math.prod(site.free_shape)
