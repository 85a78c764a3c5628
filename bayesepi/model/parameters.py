"""The model's sample sites and fixed values, from the defaults and a study's overrides."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesepi.core.errors import InputError, listing, unknown
from bayesepi.core.priors import Prior, parse_prior
from bayesepi.core.types import Floats
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.settings import Value

Coordinates = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Site:
    """A NumPyro sample site. Its prior is a `Prior`, or else normal around zero with a `scale`."""

    name: str
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    scale: str | float | None = None
    """The normal prior's sd: a number, or the name of the parameter that holds it."""
    zero_sum: bool = False


@dataclass(frozen=True)
class Parameter:
    """A quantity that the user may fix or give a prior, with its default and its range."""

    name: str
    default: Prior | float | None
    """A prior or a fixed value. None means a normal prior with `scale`, or the declared value."""
    dims: tuple[str, ...] = ()
    low: float = 0.0
    high: float = math.inf
    scale: str | float | None = None
    zero_sum: bool = False
    stand_in: str | None = None
    """Another name under which the user may set the same thing, as beta for R0."""


class Resolved(NamedTuple):
    sites: tuple[Site, ...]
    priors: dict[str, Prior]
    fixed: dict[str, Floats]


def effect(name: str, dims: tuple[str, ...], scale: str | float, **options: Any) -> Parameter:
    """Return a parameter whose default prior is normal around zero, with the sd `scale`."""
    return Parameter(name, None, dims, low=-math.inf, scale=scale, **options)


def resolve(parameters: Sequence[Parameter], study: Study, coords: Coordinates) -> Resolved:
    """Apply the study's priors and fixed values to the defaults."""
    _check_overrides(parameters, study)
    resolved = Resolved((), {}, {})
    sites = []
    for parameter in _as_named(parameters, study):
        name, default = parameter.name, parameter.default
        shape = tuple(len(coords[dim]) for dim in parameter.dims)
        if name in study.fixed:
            resolved.fixed[name] = _fixed(parameter, study.fixed[name], coords)
        elif name in study.priors or isinstance(default, Prior):
            prior: Any = parse_prior(study.priors[name]) if name in study.priors else default
            try:
                resolved.priors[name] = prior.cut(parameter.low, parameter.high)
            except InputError as error:
                raise InputError(
                    f"The prior of {name}, which lies between {parameter.low:.4g} and "
                    f"{parameter.high:.4g}: {error.message}"
                ) from None
            sites.append(Site(name, parameter.dims, shape))
        elif parameter.scale is not None:
            if np.any(resolved.fixed.get(str(parameter.scale)) == 0):
                resolved.fixed[name] = np.zeros(shape)
            else:
                sites.append(Site(name, parameter.dims, shape, parameter.scale, parameter.zero_sum))
        elif default is not None:
            resolved.fixed[name] = np.full(shape, default, dtype=float)
    return resolved._replace(sites=tuple(sites))


def by_label(name: str, value: Value, dims: tuple[str, ...], coords: Coordinates) -> Floats:
    """Return a study's value as an array over `dims`. Lists and labels run along the last."""
    shape = tuple(len(coords[dim]) for dim in dims)
    if isinstance(value, int | float):
        return np.full(shape, float(value))
    if not dims:
        raise InputError(f"{name} takes a single number.")
    labels = [str(label) for label in coords[dims[-1]]]
    if isinstance(value, dict):
        for label in value.keys() - set(labels):
            raise InputError(f"In the values of {name}: {unknown(dims[-1], label, labels)}")
        if absent := [label for label in labels if label not in value]:
            raise InputError(f"{name} lacks a value for the {dims[-1]} {listing(absent)}.")
        value = tuple(value[label] for label in labels)
    if len(value) != len(labels):
        raise InputError(
            f"{name} has {len(value)} values, but needs one for each {dims[-1]}: {listing(labels)}."
        )
    return np.broadcast_to(np.array(value, dtype=float), shape).copy()


def _check_overrides(parameters: Sequence[Parameter], study: Study) -> None:
    given = [*study.priors, *study.fixed]
    known = []
    for parameter in parameters:
        names = [name for name in (parameter.name, parameter.stand_in) if name]
        if parameter.name in known:
            raise InputError(
                f"The name {parameter.name!r} is also that of a parameter of the fit. "
                "Rename it in the model."
            )
        if sum(given.count(name) for name in names) > 1:
            raise InputError(
                f"{' or '.join(names)} is set twice. Give it one prior or one fixed value."
            )
        known += names
    for name in given:
        if name not in known:
            raise unknown("parameter of this study,", name, known)


def _as_named(parameters: Sequence[Parameter], study: Study) -> Iterator[Parameter]:
    for parameter in parameters:
        stand_in = parameter.stand_in
        if stand_in and (stand_in in study.priors or stand_in in study.fixed):
            yield replace(parameter, name=stand_in)
        else:
            yield parameter


def _fixed(parameter: Parameter, value: Value, coords: Coordinates) -> Floats:
    values = by_label(parameter.name, value, parameter.dims, coords)
    if values.min() < parameter.low or values.max() > parameter.high:
        raise InputError(
            f"{parameter.name} is fixed outside its range, which is {parameter.low:.4g} to "
            f"{parameter.high:.4g}."
        )
    return values
