"""A compartment model, declared once as flows. Everything else is derived from this."""

import keyword
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.expression import CONSTANTS, FUNCTIONS, Expression, parse, substituted

POPULATION = "N"
TIME = "t"
# Inputs that every model takes, with the values at which they change nothing.
SHARED_INPUTS = {"kappa": 1.0, "mobility": 1.0, "contact": 1.0, "importation": 0.0}
DEFAULT_POPULATION = 1_000_000.0
_RESERVED = {POPULATION, TIME, *SHARED_INPUTS, *CONSTANTS, *FUNCTIONS}


@dataclass(frozen=True)
class Flow:
    """People who move from one compartment to another, other than by infection.

    Args:
        source: The compartment that they leave; None for births.
        target: The compartment that they enter; None if they leave the model.
        rate: An expression for the people who move in a day.

    Examples:
        >>> be.Flow("I", "R", "gamma * I").label
        'I->R'
    """

    source: str | None
    target: str | None
    rate: str

    @property
    def expression(self) -> Expression:
        return parse(self.rate)

    @property
    def label(self) -> str:
        return f"{self.source or ''}->{self.target or ''}"


@dataclass(frozen=True)
class Infection:
    """New infections: each person in `source` moves to `target` at the rate `force`.

    The force is written for one closed region, as in ``beta * I / N``. Commuting and age mixing
    are applied to it afterwards.

    Args:
        source: The compartment of the people at risk.
        target: The compartment that they enter when infected.
        force: An expression for the force of infection: the daily rate for one person at risk.

    Examples:
        >>> be.Infection("S", "I", "beta * I / N").label
        'S->I'
    """

    source: str
    target: str
    force: str

    @property
    def expression(self) -> Expression:
        return parse(self.force)

    @property
    def label(self) -> str:
        return f"{self.source}->{self.target}"


@dataclass(frozen=True, kw_only=True)
class CompartmentModel:
    """A compartmental model: compartments, and the flows between them.

    Expressions may use compartments, parameters, ``N`` (the living population) and ``t`` (days).

    Args:
        name: What to call it.
        compartments: Their names.
        flows: Each a `Flow` or an `Infection`.
        parameters: Default values. One may be an expression of earlier parameters and N, like ``mu
            * N``.
        infected: The compartments whose people infect others, now or later.
        dead: The compartments that do not count towards N.
        staying: The compartments whose people neither commute nor travel, such as the isolated.
        environment: The compartments that are not people, such as bacteria in water. They do not
            count towards N, and stay in their region. Flows into and out of them have one end only.
        population: The size that the default values suit. It serves where no population is given.
        description: A sentence about it.

    Raises:
        InputError: If an expression cannot be read, or uses a name that is not declared.

    Examples:
        >>> flows = [be.Infection("S", "I", "beta * I / N"), be.Flow("I", "S", "gamma * I")]
        >>> model = be.CompartmentModel(
        ...     name="my-sis", compartments=["S", "I"], flows=flows, infected=["I"],
        ...     parameters={"beta": 0.5, "gamma": 0.25},
        ... )
        >>> float(be.reproduction_number(model, {}, 1000))
        2.0
    """

    name: str
    compartments: Sequence[str]
    flows: Sequence[Flow | Infection]
    parameters: Mapping[str, float | str] = field(hash=False)
    infected: Sequence[str]
    dead: Sequence[str] = ()
    staying: Sequence[str] = ()
    environment: Sequence[str] = ()
    population: float = DEFAULT_POPULATION
    description: str = ""

    def __post_init__(self) -> None:
        # Tuples make the model hashable, so that JAX can key compiled code on it.
        for attribute in ("compartments", "flows", "infected", "dead", "staying", "environment"):
            object.__setattr__(self, attribute, tuple(getattr(self, attribute)))
        object.__setattr__(self, "parameters", dict(self.parameters))
        try:
            self._check_names()
            self._check_defaults()
            self._check_flows()
        except InputError as error:
            raise InputError(f"Model {self.name!r}: {error.message}") from None

    @cached_property
    def infections(self) -> tuple[Infection, ...]:
        return tuple(flow for flow in self.flows if isinstance(flow, Infection))

    @property
    def susceptible(self) -> str:
        """The compartment that holds everyone before the epidemic."""
        return self.infections[0].source

    @cached_property
    def infectious(self) -> tuple[str, ...]:
        """The infected compartments that appear in a force of infection."""
        used = frozenset().union(*(flow.expression.names for flow in self.infections))
        return tuple(name for name in self.infected if name in used)

    @cached_property
    def living(self) -> tuple[str, ...]:
        return tuple(name for name in self.active if name not in self.environment)

    @cached_property
    def active(self) -> tuple[str, ...]:
        """The living people and the environment: all but the dead."""
        return tuple(name for name in self.compartments if name not in self.dead)

    @cached_property
    def infected_people(self) -> tuple[str, ...]:
        return tuple(name for name in self.infected if name not in self.environment)

    @cached_property
    def stationary(self) -> tuple[str, ...]:
        """The compartments that commuting and travel leave in their own region."""
        return (*self.staying, *self.environment)

    @cached_property
    def has_births(self) -> bool:
        return any(flow.source is None and flow.target in self.living for flow in self.flows)

    @cached_property
    def timed_flows(self) -> tuple[Flow | Infection, ...]:
        """The flows whose rate is a function of the time."""
        return tuple(flow for flow in self.flows if TIME in flow.expression.names)

    @cached_property
    def immune(self) -> str | None:
        """The compartment for immune people: the last living one neither infected nor at risk."""
        in_chain = {*self.infected, *(flow.source for flow in self.infections)}
        return next((name for name in reversed(self.living) if name not in in_chain), None)

    @cached_property
    def closed(self) -> bool:
        """Whether N is constant: no one is born and no one dies."""
        return all(
            (flow.source in self.living) == (flow.target in self.living) for flow in self.flows
        )

    @cached_property
    def stoichiometry(self) -> NDArray[np.float64]:
        """The (compartment, flow) matrix with +1 where a flow enters and -1 where it leaves."""
        return np.array(
            [
                [(flow.target == name) - (flow.source == name) for flow in self.flows]
                for name in self.compartments
            ],
            dtype=float,
        )

    def with_formulas(self, formulas: Mapping[str, Expression]) -> Self:
        """Return the model with a formula in place of each of these parameters in its rates.

        New names become parameters, with the default 0. One that is left unused is dropped.
        """

        def changed(flow: Flow | Infection) -> Flow | Infection:
            if not flow.expression.names & formulas.keys():
                return flow
            text = substituted(flow.expression, formulas).text
            return replace(flow, rate=text) if isinstance(flow, Flow) else replace(flow, force=text)

        used = {name for formula in formulas.values() for name in formula.names}
        used |= {n for x in self.parameters.values() if isinstance(x, str) for n in parse(x).names}
        kept = {n: x for n, x in self.parameters.items() if n in used or n not in formulas}
        new = sorted(used - {*self.parameters, *self.compartments, POPULATION, TIME})
        flows = tuple(map(changed, self.flows))
        return replace(self, flows=flows, parameters=kept | dict.fromkeys(new, 0.0))

    def _check_names(self) -> None:
        names = [*self.compartments, *self.parameters]
        for name in names:
            if not (name.isidentifier() and name.isascii()):
                raise InputError(f"{name!r} cannot be a name. Use letters a-z, digits and _.")
            if name in _RESERVED or keyword.iskeyword(name):
                raise InputError(f"the name {name!r} is reserved. Choose another.")
            if names.count(name) > 1:
                raise InputError(f"the name {name!r} is used twice.")
        ends = [end for flow in self.flows for end in (flow.source, flow.target) if end is not None]
        for name in (*self.infected, *self.dead, *self.stationary, *ends):
            if name not in self.compartments:
                raise unknown("compartment", name, self.compartments)
        listed = [*self.infected, *self.dead]
        for name in listed:
            if listed.count(name) > 1:
                raise InputError(f"list {name!r} only once under `infected` and `dead`.")
        listed = [*self.dead, *self.stationary]
        for name in listed:
            if listed.count(name) > 1:
                raise InputError(f"list {name!r} once under `dead`, `staying` and `environment`.")

    def _check_defaults(self) -> None:
        if not 0 < self.population < math.inf:
            raise InputError("the population must be a number above zero.")
        known = [POPULATION]
        for name, default in self.parameters.items():
            if isinstance(default, str):
                _check_uses(parse(default), known, f"the default of {name}")
            elif not math.isfinite(default):
                raise InputError(f"the default of {name} must be a finite number.")
            known.append(name)

    def _check_flows(self) -> None:
        known = [*self.compartments, *self.parameters, POPULATION, TIME]
        for flow in self.flows:
            if flow.source == flow.target:
                raise InputError(f"the flow {flow.label} needs two different ends.")
            _check_uses(flow.expression, known, f"the flow {flow.label}")
            outside = [end in self.environment for end in (flow.source, flow.target) if end]
            if any(outside) and (not all(outside) or isinstance(flow, Infection)):
                raise InputError(
                    f"the flow {flow.label} joins people and the environment. Shedding and decay "
                    "move no one, so leave out the end of the flow that would be people."
                )
        if not self.infections:
            raise InputError("no flow is an infection. Declare one with its force of infection.")
        for flow in self.infections:
            if flow.target not in self.infected:
                raise InputError(f"infections enter {flow.target!r}, so list it under `infected`.")
            for name in sorted(flow.expression.names & {*self.environment} - {*self.infected}):
                raise InputError(f"{name!r} infects people, so list it under `infected` too.")
            if flow.source in flow.expression.names:
                raise InputError(
                    f"the force of {flow.label} is per person in {flow.source}, so leave "
                    f"{flow.source} out of it: 'beta * I / N', not 'beta * S * I / N'."
                )


def _check_uses(expression: Expression, known: Sequence[str], place: str) -> None:
    for name in sorted(expression.names - set(known)):
        raise unknown("name", name, known, f"in {place}: ")
