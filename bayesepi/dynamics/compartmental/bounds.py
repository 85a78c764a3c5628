"""Checks for impossible inputs: negative rates or counts, and more commuters than residents.

Concrete values raise an error. Traced values (under jit, vmap or grad) make the result NaN.
"""

import functools
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.errors import InputError
from bayesepi.core.types import Values
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE
from bayesepi.dynamics.compartmental.compartments import SHARED_INPUTS, CompartmentModel
from bayesepi.dynamics.compartmental.network import Network

_ROUNDING = 1e-9
# A solver can leave an emptied compartment just below zero, and a run may go on from there.
_OVERSHOOT_SHARE, _OVERSHOOT_PEOPLE = 1e-6, 1e-3

_TOO_MANY_AWAY = (
    "kappa and mobility send {:.5g}% of a region's residents away to work. "
    "Lower them until that is 100% at most."
)


class _Bound(NamedTuple):
    broken: Any
    extreme: Any
    message: str
    """The error message, with a format field for the extreme value."""


def check_bounds(
    model: CompartmentModel,
    parameters: Values,
    people: Values,
    network: Network,
    daily: Values | None = None,
    *,
    unsigned: Collection[str] = (),
) -> None:
    """Raise `InputError` if a concrete value is out of bounds. Traced values are skipped.

    `unsigned` names further parameters that must not be negative, besides the model's rates.
    """
    names = {*_rates(model), *unsigned}
    for bound in _bounds(names, parameters, people, network, daily or {}, known_only=True):
        if bound.broken:
            raise InputError(bound.message.format(bound.extreme))


def check_inputs(model: CompartmentModel, values: Values, network: Network) -> None:
    """Raise `InputError` for negative rates or more commuters than residents, unless traced."""
    # A parameter whose default is zero or less may be an effect, which can have either sign.
    signed = {name for name, x in model.parameters.items() if not isinstance(x, str) and x <= 0}
    check_bounds(model, values, {}, network, unsigned=values.keys() - signed)


@functools.partial(jax.jit, static_argnames="model")
def nan_out_of_bounds(
    model: CompartmentModel,
    parameters: Values,
    people: Values,
    network: Network,
    daily: Values | None = None,
) -> dict[str, Array]:
    """Return `people` unchanged, or as NaN (with NaN derivatives) if an input is out of bounds.

    Compartments that are neither infected nor at risk are not checked, as a negative count there
    cannot make infections negative.
    """
    removed = {*model.compartments} - {*model.infected, *(flow.source for flow in model.infections)}
    at_stake = {name: count for name, count in people.items() if name not in removed}
    bounds = _bounds(_rates(model), parameters, at_stake, network, daily or {}, known_only=False)
    factor = jnp.where(jnp.array([bound.broken for bound in bounds]).any(), jnp.nan, 1.0)
    return {name: factor * count for name, count in people.items()}


def _bounds(
    rates: Collection[str],
    parameters: Values,
    people: Values,
    network: Network,
    daily: Values,
    *,
    known_only: bool,
) -> Iterator[_Bound]:
    xp: Any = np if known_only else jnp

    def usable(*values: Any) -> bool:
        traced = (isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
        return not (known_only and any(traced))

    def not_negative(name: str, value: Any, slack: Any = 0.0) -> _Bound:
        lowest = xp.min(xp.asarray(value, dtype=float), initial=0.0)
        return _Bound(lowest < -slack, lowest, f"{name} is {{:g}}, but it cannot be below zero.")

    for name, value in {**parameters, **daily}.items():
        if name in rates and usable(value):
            yield not_negative(name, value)

    counts = {name: xp.asarray(count) for name, count in people.items() if usable(count)}
    largest = sum(xp.max(count, initial=0.0) for count in counts.values())
    for name, count in counts.items():
        yield not_negative(name, count, xp.minimum(_OVERSHOOT_SHARE * largest, _OVERSHOOT_PEOPLE))

    travel = {name: daily.get(name, parameters.get(name, 1.0)) for name in ("kappa", "mobility")}
    if network.outflow is not None and usable(network.outflow, travel):
        away = xp.asarray(network.outflow)
        for name, value in travel.items():
            scale = xp.asarray(value, dtype=float)
            if name in daily:  # As (day, age, region), whichever of the last two it has.
                scale = xp.expand_dims(scale, tuple(range(1, 4 - scale.ndim)))
            away = away * scale
        most = xp.max(away, initial=0.0)
        yield _Bound(most > 1 + _ROUNDING, 100 * most, _TOO_MANY_AWAY)


@functools.lru_cache(maxsize=128)
def _rates(model: CompartmentModel) -> frozenset[str]:
    """Return the names of the parameters that cannot be negative.

    A user's model may also have signed parameters, such as effects or temperatures. There, one
    counts as a rate if its default is positive or a formula, and negating it negates some flow.
    """
    if model in CATALOGUE.values():
        return frozenset({*SHARED_INPUTS, *model.parameters})
    positive = {name for name, x in model.parameters.items() if isinstance(x, str) or x > 0}
    rates = set(SHARED_INPUTS)
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        for flow in model.flows:
            names = sorted(flow.expression.names)
            point = dict(zip(names, np.linspace(0.3, 0.7, len(names)), strict=True))
            for name in positive.intersection(names):
                size, mirrored = flow.expression(point | {name: point[name] * np.array([1, -1])})
                if size != 0 and mirrored == -size:
                    rates.add(name)
    return frozenset(rates)
