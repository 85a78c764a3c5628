"""From the options of a model to its values and starting state. This loads JAX, unlike them."""

import re
import sys
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bayesepi.api.models import beta_for, starting_state
from bayesepi.cli.options.model import ModelOptions, Setup, number
from bayesepi.cli.options.regions import Places, read_places
from bayesepi.core.errors import InputError, listing, unknown
from bayesepi.dynamics.compartmental.bounds import check_inputs
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import SHARED_INPUTS, CompartmentModel
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import complete_parameters
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.toml import read_study

_ASSIGNMENT = re.compile(r"\s*(?P<name>\w+)\s*(?:\[(?P<region>.+)\])?\s*=(?P<value>.+)")


def set_up(options: ModelOptions) -> Setup:
    """Read the files, and check every name and value."""
    study = _study(options.model)
    model = study.compartments
    places = read_places(study.data, options.population, options.mobility, options.regions)
    people = _values(study.initial, options.initial, "--initial", places)
    initial = starting_state(model, people, places.population, places.commuters is not None)
    population = sum(initial[name] for name in model.living)
    given = _values(_dynamic(study.fixed, model), options.settings, "--set", places)
    network = Network.of(places.commuters, population, coupling=options.coupling or study.coupling)
    parameters = _parameters(model, given, population, network)
    return Setup(model, parameters, initial, population, places, network, study.solver.build())


def _study(model: str) -> Study:
    return (
        read_study(model) if model.lower().endswith(".toml") else Study(model=get_model(model).name)
    )


def _settable(model: CompartmentModel) -> Collection[str]:
    return [*model.parameters, "R0", *SHARED_INPUTS]


def _dynamic(fixed: Mapping[str, Any], model: CompartmentModel) -> dict[str, Any]:
    """A study's fixed values, less those that concern only a fit, such as the overdispersion."""
    if unused := [name for name in fixed if name not in _settable(model)]:
        print(f"Note: the model's equations do not use {listing(unused)}.", file=sys.stderr)
    return {name: value for name, value in fixed.items() if name not in unused}


def _values(
    from_file: Mapping[str, Any], assignments: tuple[str, ...], option: str, places: Places
) -> dict[str, Any]:
    """A study's table with the option laid over it. Regions that neither names hold NaN."""
    values = {name: places.by_region(name, value) for name, value in from_file.items()}
    for text in assignments:
        if not (match := _ASSIGNMENT.fullmatch(text)):
            raise InputError(f"Cannot read {option} {text!r}. Write it as name=value.")
        name, region = match["name"], match["region"]
        value = number(match["value"], f"{option} {name}")
        if region is None:
            values[name] = value
        else:
            here = places.by_region(name, {region: value})
            values[name] = np.where(np.isnan(here), values.get(name, np.nan), here)
    return values


def _parameters(
    model: CompartmentModel, given: dict[str, Any], population: Any, network: Network
) -> dict[str, Any]:
    for name in given:
        if name in model.compartments or name == "N":
            option = "--population" if name == "N" else "--initial"
            raise InputError(f"{name} is a number of people, not a parameter. Use {option}.")
        if name not in _settable(model):
            raise unknown(f"parameter of {model.name!r},", name, _settable(model))
    target = None if "R0" in model.parameters else given.pop("R0", None)
    whole = {name: value for name, value in given.items() if not np.isnan(value).any()}
    defaults = SHARED_INPUTS | complete_parameters(model, whole, population)
    parameters = {
        name: whole[name] if name in whole else np.where(np.isnan(value), defaults[name], value)
        for name, value in given.items()
    }
    if target is not None:
        parameters["beta"] = beta_for(target, model, parameters, population)
    check_inputs(model, parameters, network)
    return parameters
