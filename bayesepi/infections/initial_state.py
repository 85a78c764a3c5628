"""The people whom a user puts in each compartment at the start: as numbers, or with priors."""

import re
from typing import Annotated, Any, Self

import jax.numpy as jnp
import numpy as np
from pydantic import BeforeValidator

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.parameters import Parameter, by_label
from bayesepi.core.priors import parse_prior, prior_text
from bayesepi.core.types import Floats, InitialValue, Values, as_mapping
from bayesepi.data.data import by_region_id
from bayesepi.model.part import Context, Part, bound


def as_text(given: Any) -> Any:
    """Return a prior, or each in a mapping by region, as its text."""
    if isinstance(given := as_mapping(given), dict):
        return {region: prior_text(one) for region, one in given.items()}
    return prior_text(given)


Initial = Annotated[InitialValue, BeforeValidator(as_text)]


def placed_compartments(context: Context) -> list[str]:
    """Return the compartments named in `initial`, or as initial_NAME among the parameters."""
    settings, model = context.infections, context.infections.compartments
    known = [name for name in model.compartments if name != model.susceptible]
    for name in settings.initial or {}:
        if name not in known:
            lead = f"In `initial` ({model.susceptible} is always everyone else): "
            raise unknown("compartment", name, known, lead)
    named = [name for name in known if f"initial_{name}" in context.choices.given]
    return list(dict.fromkeys([*(settings.initial or {}), *named]))


class InitialState(Part):
    """A region's people are split among its ages by their numbers, unless they vary by age."""

    known: dict[str, Any] = bound()
    """The people who are given as numbers, by compartment, as (age, region)."""
    unknown: tuple[tuple[str, str], ...] = bound("static")
    """Each parameter's name and its compartment."""
    weights: dict[str, Any] = bound()
    """For each parameter, the (age, region) people that one unit of it stands for."""

    def bind(self, context: Context) -> Self:
        data, model = context.data, context.infections.compartments
        by_age, regions = data.population / data.population.sum(axis=0), {"region": data.regions}
        known, declared, unknown, weights = {}, [], [], {}

        def add(name: str, compartment: str, text: Any, region: str | None = None) -> None:
            dims = {} if region else context.dims(name)
            if text and not region and len(data.regions) > 1:
                dims = {**dims, **regions}
            what = "Amount" if compartment in model.environment else "People"
            meaning = f"{what} in {compartment} at the start"
            if region:
                meaning += f", in {data.names[data.regions.index(region)]}"
            declared.append(Parameter(name, meaning, text and parse_prior(text), dims))
            unknown.append((name, compartment))
            share = np.ones_like(by_age) if "age" in dims else by_age
            weights[name] = share * (np.array(data.regions) == region if region else 1)

        for compartment in placed_compartments(context):
            name = f"initial_{compartment}"
            given: Any = (context.infections.initial or {}).get(compartment)
            if isinstance(given, str | None) or name in context.choices.given:
                add(name, compartment, given if isinstance(given, str) else None)
                continue
            if isinstance(given, dict):
                given = _in_all_regions(by_region_id(given, data), compartment, context)
                for region, text in given.items():
                    if isinstance(text, str):
                        add(re.sub(r"\W", "_", f"{name}_{region}"), compartment, text, region)
                given = {r: 0.0 if isinstance(x, str) else x for r, x in given.items()}
            known[compartment] = by_label(f"initial {compartment}", given, regions) * by_age
        _check_amounts(known, context)
        return self._with(
            known=known, unknown=tuple(unknown), weights=weights, declared=tuple(declared)
        )

    def __call__(self, values: Values) -> dict[str, Any]:
        """Return the people in each compartment that was named, as (age, region)."""
        state = dict(self.known)
        for name, compartment in self.unknown:
            people = jnp.asarray(self.by_cell(values, name)) * self.weights[name]
            state[compartment] = state.get(compartment, 0.0) + people
        return state

    @property
    def named(self) -> set[str]:
        return {*self.known, *(compartment for _, compartment in self.unknown)}


def _in_all_regions(given: dict[str, Any], compartment: str, context: Context) -> dict[str, Any]:
    """Return the values for every region. One that is left out has no one."""
    regions = context.data.regions
    if not given.keys() >= {*regions}:
        for label in sorted(given.keys() - {*regions}):
            raise unknown("region", label, regions, f"In the values of initial {compartment}: ")
    return {region: given.get(region, 0.0) for region in regions}


def _check_amounts(known: dict[str, Floats], context: Context) -> None:
    model, population = context.infections.compartments, context.data.population
    total = sum((x for name, x in known.items() if name not in model.environment), 0 * population)
    if any((amount < 0).any() for amount in known.values()) or (total > population).any():
        raise InputError("The numbers under `initial` must lie between zero and the population.")
