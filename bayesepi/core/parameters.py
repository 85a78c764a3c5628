"""Parameters as a part declares them, and the sample sites that are left after a user's choices."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesepi.core.errors import InputError, listing, unknown
from bayesepi.core.priors import Prior, parse_prior
from bayesepi.core.types import Floats, Value

Dims = Mapping[str, Sequence[Any]]
"""The labels along each of an array's dimensions, by the dimension's name."""
CELL_AXES = ("age", "region")
Action = Literal["dispersion", "mixing", "seed", "summand"]


class Conditional(NamedTuple):
    """A prior that depends on other parameters, and that the part's `sample` therefore states."""

    median: Any
    unconstrained: Any
    """The `median` on NumPyro's unconstrained scale."""


@dataclass(frozen=True)
class Parameter:
    """A quantity that the user may fix or give a prior, with its default and its range.

    The fields from `latent` to `multiplier` are hints. They speed up the sampler, and never change
    the posterior.
    """

    name: str
    meaning: str
    default: Prior | Conditional | float | None = None
    """A prior or a fixed value. None means a normal prior with `scale`, or else no value at all."""
    dims: Dims = field(default_factory=dict)
    low: float = 0.0
    high: float = math.inf
    scale: str | float | None = None
    """The sd of a normal prior around zero: a number, or the name of a parameter."""
    zero_sum: bool = False
    stand_in: "Parameter | None" = None
    """A derived parameter that the user may set instead, as beta for R0."""
    derived: bool = False
    """Whether it follows from the others, so that it is only named and described here."""
    latent: bool = False
    """Whether a scalar is nearly normal given the hyperparameters, as arrays are taken to be."""
    acts_as: Action | None = None
    """A "dispersion" is the coefficient of variation of the data. A "seed" holds the log size of
    each group at the start, and "mixing" scales how fast the groups then reach each other. Of a
    "summand", the data fix only its sum with other random effects of the same group."""
    correlation: str | None = None
    """If these are the innovations of AR(1) series by region, the name of their coefficient."""
    multiplier: str | None = None
    """If these are standard normal and act only when multiplied by a scale, that scale's name."""
    stated: str = ""
    """Its formula, or its prior in terms of other parameters, if the user gave one."""
    label: str = ""
    """What a message calls it, if its name alone could mislead."""
    headline: bool = False
    """Whether the table of estimates shows each element of this array."""
    if_weak: str | None = "Check that the prior says what you know."
    """What to say if the posterior is mostly prior. None if the prior is meant to carry it."""
    consequence: str = ""
    """What a briefing adds in that case, if other results then rest on the prior."""
    governs: tuple[str, ...] = ()
    """The parameters among those results."""
    if_conflict: str = "Check the prior, its units, and the population."

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))


@dataclass(frozen=True)
class Site:
    """A NumPyro sample site, with the hints of its `Parameter` that still apply."""

    name: str
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    scale: str | float | None = None
    zero_sum: bool = False
    latent: bool = False
    acts_as: Action | None = None
    correlation: str | None = None
    multiplier: str | None = None
    conditional: tuple[int, ...] | None = None
    """If its prior is `Conditional`, the shape of its unconstrained value."""
    sparse: bool = False
    """Whether its prior has a pole at zero. It is then far from normal, whatever else is given."""

    @property
    def free_shape(self) -> tuple[int, ...]:
        """The shape of its unconstrained value."""
        if self.conditional is not None:
            return self.conditional
        return (self.shape[0] - 1,) if self.zero_sum else self.shape

    @property
    def spread(self) -> str | float | None:
        """The prior sd in the sampler's coordinates, which hold the product with a `multiplier`."""
        return self.multiplier or self.scale


class Resolved(NamedTuple):
    sites: tuple[Site, ...]
    priors: dict[str, Prior]
    conditional: dict[str, Conditional]
    fixed: dict[str, Floats]


def effect(name: str, meaning: str, dims: Dims, scale: str | float, **options: Any) -> Parameter:
    """Return a parameter whose default prior is normal around zero, with the sd `scale`."""
    return Parameter(name, meaning, None, dims, low=-math.inf, scale=scale, **options)


def ar1_innovations(coefficient: Any, length: int) -> Any:
    """Return the matrix that maps a stationary AR(1) series to its independent innovations."""
    first = np.diag(np.arange(length) == 0)
    stationary = ((1 - coefficient**2) ** 0.5 - 1) * first
    return np.eye(length) - coefficient * np.eye(length, k=-1) + stationary


def resolve(
    parameters: Sequence[Parameter], priors: Mapping[str, str], fixed: Mapping[str, Value]
) -> Resolved:
    """Apply the user's priors and fixed values to the defaults."""
    parameters, given = [each for each in parameters if not each.derived], [*priors, *fixed]
    _check_given(parameters, given)
    found, sites = Resolved((), {}, {}, {}), []
    for parameter in parameters:
        if (other := parameter.stand_in) and other.name in given:
            parameter = replace(parameter, name=other.name, dims=other.dims, acts_as=other.acts_as)
        name, shape = parameter.name, parameter.shape
        default = parse_prior(priors[name]) if name in priors else parameter.default
        site = Site(
            name, tuple(parameter.dims), shape, latent=parameter.latent, acts_as=parameter.acts_as
        )
        if name in fixed:
            found.fixed[name] = _in_range(parameter, by_label(name, fixed[name], parameter.dims))
        elif isinstance(default, Prior):
            found.priors[name] = _cut(parameter, default)
            sites.append(replace(site, sparse=found.priors[name].has_pole))
        elif isinstance(default, Conditional):
            found.conditional[name] = default
            sites.append(replace(site, conditional=np.shape(default.unconstrained)))
        elif default is not None:
            found.fixed[name] = _in_range(parameter, np.full(shape, default, dtype=float))
        elif np.any(found.fixed.get(str(parameter.scale)) == 0):
            found.fixed[name] = np.zeros(shape)
        elif parameter.scale is not None:
            # The sampler has a closed form for one AR(1) coefficient only.
            correlated = not any(earlier.correlation for earlier in sites)
            correlated &= parameter.correlation in found.priors
            site = replace(site, scale=parameter.scale, zero_sum=parameter.zero_sum)
            sites.append(replace(site, correlation=parameter.correlation if correlated else None))
    # A multiplier may be declared after the values that it multiplies.
    multipliers = {p.name: p.multiplier for p in parameters if p.multiplier in found.priors}
    return found._replace(
        sites=tuple(replace(s, multiplier=multipliers.get(s.name)) if s.scale else s for s in sites)
    )


def by_label(name: str, value: Value, dims: Dims) -> Floats:
    """Return a user's value as an array over `dims`. Lists and labels run along the last."""
    shape = tuple(map(len, dims.values()))
    if isinstance(value, int | float):
        return np.full(shape, float(value))
    if not dims:
        raise InputError(f"{name} takes a single number.")
    dim = list(dims)[-1]
    labels = [str(label) for label in dims[dim]]
    if isinstance(value, dict):
        # A table may list more than is fitted, so a strange label matters only if one is absent.
        if absent := [label for label in labels if label not in value]:
            for label in sorted(value.keys() - set(labels)):
                raise InputError(f"In the values of {name}: {unknown(dim, label, labels)}")
            raise InputError(f"{name} lacks a value for the {dim} {listing(absent)}.")
        value = tuple(value[label] for label in labels)
    if len(value) != len(labels):
        raise InputError(
            f"{name} has {len(value)} values, but needs one for each {dim}: {listing(labels)}."
        )
    return np.broadcast_to(np.array(value, dtype=float), shape).copy()


def _check_given(parameters: Sequence[Parameter], given: list[str]) -> None:
    known = []
    for parameter in parameters:
        names = [each.name for each in (parameter, parameter.stand_in) if each]
        if sum(given.count(name) for name in names) > 1:
            raise InputError(
                f"{' or '.join(names)} is set twice. Give it one prior or one fixed value."
            )
        known += names
    for name in given:
        if name not in known:
            raise unknown("parameter of this study,", name, known)


def _cut(parameter: Parameter, prior: Prior) -> Prior:
    if not prior.suits(parameter.shape):
        raise InputError(
            f"The prior of {parameter.name}, {prior}, does not suit its shape {parameter.shape}. "
            "Give one distribution for all its elements, or one for each."
        )
    try:
        return prior.cut(parameter.low, parameter.high)
    except InputError as error:
        raise InputError(
            f"The prior of {parameter.name}, which lies between {parameter.low:.4g} and "
            f"{parameter.high:.4g}: {error.message}"
        ) from None


def _in_range(parameter: Parameter, values: Floats) -> Floats:
    if values.min() < parameter.low or values.max() > parameter.high:
        raise InputError(
            f"{parameter.name} is fixed outside its range, which is {parameter.low:.4g} to "
            f"{parameter.high:.4g}."
        )
    return values
