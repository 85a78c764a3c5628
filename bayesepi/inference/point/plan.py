"""Which parameters a point method estimates, within which bounds, and which it holds constant.

Without priors to lean on, it can estimate only what the counts themselves identify.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesepi.core.errors import InputError, listing
from bayesepi.core.parameters import Site
from bayesepi.core.priors import parse_prior
from bayesepi.core.types import Floats
from bayesepi.dynamics.compartmental.compartments import SHARED_INPUTS
from bayesepi.model.joint import JointModel
from bayesepi.model.predictive import prior_medians
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.variants import without_parameters

TRANSMISSION = ("R0", "beta")
INITIAL = "initial_cases"

_WEEKLY = ("trend_sd", "trend_steps", "regional_sd", "persistence", "regional_steps")
# With more regions, each step of a descent would cost too many solves.
_MOST_INITIAL_VALUES = 64
_LEAST_DAYS_FOR_WEEKDAYS = 21
# An outbreak that is seen to reach this share of the population runs short of people to infect.
_LARGE_OUTBREAK = 0.1
_PRIOR_TAIL = 0.005
_EFFECT_SCALES = 5
_RANGES = {
    "R0": (0.02, 40.0),
    "kappa": (0.0, 5.0),
    "travel_scale": (0.0, 5.0),
    "importation": (0.0, 100.0),
}
_RATE_FACTOR, _INITIAL_FACTOR, _LEAST_ASCERTAINMENT = 30, 100, 1e-6


def point_study(study: Study) -> Study:
    """Return the study with constant transmission. Raise `InputError` if it asks for weekly."""
    if study.parts:
        raise InputError(
            "Point estimates are for the standard model alone. Describe it by keywords, or fit the "
            "model of parts with --method approximate, which is quick."
        )
    if study.transmission.kind == "weekly" and "kind" in study.transmission.model_fields_set:
        raise InputError(
            f"--method {study.method} cannot fit weekly transmission: with a value for every week "
            "and no prior to smooth them, it would follow the noise. Use --transmission constant, "
            "with change_points where it changed, or --method approximate for a quick weekly fit."
        )
    constant = study.transmission.model_copy(update={"kind": "constant"})
    return without_parameters(study, _WEEKLY).model_copy(update={"transmission": constant})


def searched_sites(study: Study, model: JointModel, transmission_only: bool) -> tuple[Site, ...]:
    """Return the sites to estimate, with R0 or beta first."""
    sites = [site for site in model.sites if site.name not in noise_names(model)]
    sites.sort(key=lambda site: site.name not in TRANSMISSION)
    if transmission_only:
        searched = [site for site in sites if site.name in TRANSMISSION]
    elif study.method == "bisection":
        searched = [site for site in sites if _asked_for(site, study, model)]
    else:
        searched = [s for s in sites if _asked_for(s, study, model) or _identified(s, model)]
    if not searched:
        raise InputError(
            f"--method {study.method} has nothing to estimate. Leave beta and R0 out of `fixed`, "
            "or give the parameter to estimate a prior, such as 'Uniform(0, 1)'."
        )
    if study.method == "bisection" and sum(map(free_size, searched)) > 1:
        raise InputError(
            f"Bisection searches one number, but this study leaves {sum(map(free_size, searched))} "
            f"open, in {listing(names_of(searched))}. Give all but one a value under `fixed`, "
            "instead of a prior, or use --method least-squares."
        )
    return tuple(searched)


def held_values(study: Study, model: JointModel) -> dict[str, Floats]:
    """Return the value of each unknown if not searched: its prior's median, or a neutral value."""
    neutral = {name: value for name, value in SHARED_INPUTS.items() if name not in _priors(model)}
    neutral |= dict.fromkeys(noise_names(model), 0.0)
    medians = prior_medians(model)
    return {name: np.asarray(neutral.get(name, median)) for name, median in medians.items()}


def bounds(site: Site, study: Study, model: JointModel) -> tuple[Any, Any]:
    """Return a site's search range: from the user's prior, or else far wider than the default."""
    if site.scale is not None:
        return -_EFFECT_SCALES * float(site.scale), _EFFECT_SCALES * float(site.scale)
    prior = model.priors[site.name]
    if site.name in _priors(model):
        written = parse_prior(_priors(model)[site.name])
        if written.low is not None and written.high is not None:
            return prior.low, prior.high
        return prior.quantile(_PRIOR_TAIL), prior.quantile(1 - _PRIOR_TAIL)
    centre: Floats = prior.quantile(0.5)
    if site.name == INITIAL:
        return 0.0, np.minimum(
            _INITIAL_FACTOR * centre, model.infections.population.reshape(site.shape)
        )
    if site.name in model.infections.compartments.parameters:
        return centre / _RATE_FACTOR, centre * _RATE_FACTOR
    if prior.low is None or site.name in dict(model.infections.seeding.start.unknown):
        return prior.quantile(_PRIOR_TAIL), prior.quantile(1 - _PRIOR_TAIL)
    low, high = _RANGES.get(site.name, (_LEAST_ASCERTAINMENT, 1.0))
    return low, min(high, prior.high or np.inf)


def free_size(site: Site) -> int:
    """Return the number of a site's free values, which is one fewer if they sum to zero."""
    return int(np.prod(site.shape)) - site.zero_sum


def names_of(sites: Iterable[Site]) -> list[str]:
    return [site.name for site in sites]


def noise_names(model: JointModel) -> list[str]:
    """Return the names of the observation noise parameters, which a sum of squares ignores."""
    noise = [each for signal in model.signals for each in signal.declared]
    noise = [each for each in noise if each.name not in {s.share_name for s in model.signals}]
    return [one.name for each in noise for one in (each, each.stand_in) if one]


def weekday_names(model: JointModel) -> list[str]:
    return [f"{reports.prefix}weekday" for reports in model.signals]


def _asked_for(site: Site, study: Study, model: JointModel) -> bool:
    """Return whether the site is R0 or beta, has a user's prior, or was turned on by the study."""
    own = ("ascertainment", "holiday", "reporting_change")
    by_stream = [reports.prefix + name for reports in model.signals for name in own]
    switched_on = ("importation", "change", "effect", "intervention_effect", *by_stream)
    if site.name in dict(model.infections.seeding.start.unknown):
        return True
    return site.name in (*TRANSMISSION, *_priors(model), *switched_on)


def _priors(model: JointModel) -> dict[str, str]:
    """Return the user's priors by parameter."""
    return model.hierarchy.priors


def _identified(site: Site, model: JointModel) -> bool:
    """Return whether the counts can be expected to identify the site, at an affordable cost."""
    if site.name == INITIAL:
        return free_size(site) <= _MOST_INITIAL_VALUES
    if site.name in weekday_names(model):
        return model.days >= _LEAST_DAYS_FOR_WEEKDAYS
    if site.name == "gamma":
        main = model.main
        daily = main.observed.sum(axis=(1, 2))
        reached = daily.sum() if main.measure.adds_up else daily.max()
        return bool(reached >= _LARGE_OUTBREAK * model.infections.population.sum())
    return site.name in ("kappa", "travel_scale", "susceptibility")
