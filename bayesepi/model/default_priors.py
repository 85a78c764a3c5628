"""A study's parameters and their default priors. docs/model/definition.md gives the reasons."""

import math
from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from bayesepi.core.priors import Prior
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.data import LEAD_IN_DAYS, Data, daily_mean
from bayesepi.data.sparseness import left_to_chance
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.generation_time import generations
from bayesepi.dynamics.compartmental.rates import IMPORTATION_PER
from bayesepi.infections.diseases import get_disease
from bayesepi.infections.generation_time import MEAN, SD
from bayesepi.infections.given_generation_time import LEAST_MEAN
from bayesepi.infections.transmission import SUDDEN_SD
from bayesepi.model.parameters import Coordinates, Parameter, effect
from bayesepi.presets.editions import Edition
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.settings import Observation, Value
from bayesepi.signals.counts import CountSignal, stream_options

# Of a model's own parameters these are inferred; the rest keep their declared values.
INFERRED_RATES = ("gamma", "sigma")
_GENERATION_SD_DOUBT = 0.2
# Under stochastic dynamics, in reported cases for all regions together:
_INTRODUCTIONS_A_DAY, _UNSEEN_CASES = 1 / 30, 1 / 30
# A factor on the first week's count, for the days before the file.
_UNDER_WAY, _UNDER_WAY_SD = 0.15, 1.5
_INITIAL_CASES_SD, _SHARED_INITIAL_SD = 0.5, 1.0
FEW_REGIONS = 16
_WEEKLY_NOISE, _WEEKLY_NOISE_DOUBT = 0.25, 0.5
# What the typical region must offer before it gets day-of-week effects of its own.
_REGIONAL_WEEKDAY_COUNT, _REGIONAL_WEEKDAY_DAYS = 30, 28


def dynamics_parameters(
    study: Study, model: CompartmentModel, data: Data, largest_kappa: float | None, edition: Edition
) -> Iterator[Parameter]:
    """Yield the parameters of the compartments, commuting, importation and the initial state."""
    pace = _pace(study, model)
    seen = counts_later_stages(study, data)
    yield from _generation_parameters(study)
    for name, declared in model.parameters.items():
        if name in data.covariates:
            continue
        positive = isinstance(declared, float | int) and declared > 0
        if name == "beta" and _proportional_to_beta(model):
            yield Parameter("R0", Prior.of("LogNormal", 0.2, 0.7), stand_in="beta")
        elif positive and name in ("beta", *INFERRED_RATES):
            centre, spread = pace * float(declared), 1.0 if name == "beta" else 0.25
            # Given a generation time, only counts of later stages inform these rates.
            hidden = name != "beta" and study.generation is not None and not seen
            yield Parameter(
                name, centre if hidden else Prior.of("LogNormal", math.log(centre), spread)
            )
        else:
            signed = isinstance(declared, float | int) and declared < 0
            yield Parameter(name, None, low=-math.inf if signed else 0.0)
    if largest_kappa is not None and data.commuters is None:
        yield Parameter(
            "travel", Prior.of("LogNormal", math.log(0.01), 1.5), high=min(largest_kappa, 1)
        )
    elif largest_kappa is not None:
        yield Parameter("kappa", Prior.of("Normal", 1.0, 1.0), high=largest_kappa)
    yield Parameter("importation", _importation_prior(study, data))
    if model.immune is not None:
        by_region = not isinstance(study.fixed.get("immune", 0.0), float)
        yield Parameter("immune", None, ("region",) if by_region else (), high=1.0)
    if not study.initial.keys() & set(model.infected):
        by_age = len(data.ages) > 1
        arguments = _initial_cases_prior(study, data)
        prior = Prior.of("LogNormal", *(array if by_age else array[0] for array in arguments))
        if study.dynamics == "stochastic" and data.lead_in is None:
            prior = replace(prior, shared_sd=_UNDER_WAY_SD)
        elif study.transmission.kind == "weekly" and edition.trend_in_infections:
            # Growth puts the early counts of all regions off by the same factor. Taken as
            # independent errors, they would add up to false evidence on the generation time.
            prior = replace(prior, shared_sd=_shared_initial_sd(study, data))
        yield Parameter("initial_cases", prior, ("age", "region") if by_age else ("region",))


def counts_later_stages(study: Study, data: Data) -> bool:
    """Return whether some stream counts anything but new infections, and so shows the rates."""
    return any(
        options.of or not data.streams[name].measure.counts_flow
        for name, options in stream_options(study, data).items()
    )


def chance_parameters(study: Study, main: CountSignal) -> Iterator[Parameter]:
    """Yield the offspring dispersion parameters, if the dynamics are stochastic."""
    if study.dynamics == "stochastic":
        yield Parameter("superspreading", Prior.of("LogNormal", 0.3, 0.5))
        yield Parameter("clustering", Prior.of("LogNormal", math.log(0.3), 1.5))
        if "overdispersion" in main.family.parameters:
            yield Parameter("volatility", Prior.of("Beta", 2.0, 2.0), high=1.0)


def _importation_prior(study: Study, data: Data) -> Prior | None:
    if study.dynamics == "stochastic":
        share = study.fixed.get("ascertainment")
        seen = share if isinstance(share, float) and share > 0 else 1.0
        centre = _INTRODUCTIONS_A_DAY / seen * IMPORTATION_PER / data.population.sum()
        return Prior.of("LogNormal", math.log(centre), 2.0)
    return Prior.of("HalfNormal", 1.0) if study.importation else None


def _generation_parameters(study: Study) -> Iterator[Parameter]:
    if (given := study.generation) is None:
        return
    mean, sd = given.moments
    if given.probabilities is not None:
        yield Parameter(MEAN, None, low=1.0, high=len(given.by_day))
    elif study.generation_time is None and study.disease is not None:
        doubt = get_disease(study.disease).doubt
        yield Parameter(MEAN, Prior.of("LogNormal", math.log(mean), doubt), low=LEAST_MEAN)
        yield Parameter(SD, Prior.of("LogNormal", math.log(sd), _GENERATION_SD_DOUBT))
    else:
        yield Parameter(MEAN, mean, low=LEAST_MEAN)
        yield Parameter(SD, sd)


def _pace(study: Study, model: CompartmentModel) -> float:
    """Return the factor on the declared rates that gives the study's mean generation time."""
    if study.generation is None:
        return 1.0
    return _declared_generation_time(model) / study.generation.moments[0]


def _declared_generation_time(model: CompartmentModel) -> float:
    with jax.ensure_compile_time_eval():
        return float(generations(model, {}, model.population).generation_time)


def transmission_parameters(
    study: Study, coords: Coordinates, main: CountSignal, data: Data
) -> Iterator[Parameter]:
    """Yield the parameters by which transmission varies over time, regions and ages."""
    if study.transmission.kind == "weekly":
        yield Parameter("trend_sd", Prior.of("HalfNormal", 0.05))
        yield effect("trend_steps", ("step",), "trend_sd")
        pooled = left_to_chance(study, data)
        if len(coords["region"]) > 1 and not pooled:
            yield Parameter("regional_sd", Prior.of("HalfNormal", 0.05))
            known = study.transmission.persistence
            persistence = Prior.of("Normal", 0.2, 0.3) if known is None else known
            yield Parameter("persistence", persistence, low=-0.9, high=0.95)
            yield effect("regional_steps", ("week", "region"), "regional_sd")
        elif main.edition.trend_in_infections and _is_daily(main) and not pooled:
            # With several regions, noise that they share would pass for such detail.
            yield effect("trend_within", ("step", "wave"), "trend_sd")
    if len(coords["sudden_change"]):
        yield effect("sudden", ("sudden_change", "term"), SUDDEN_SD)
    if len(coords["change_point"]):
        yield effect("change", ("change_point",), 0.1)
    if len(coords["covariate"]):
        yield effect("effect", ("covariate",), 0.04)
    if len(coords["age"]) > 1:
        yield effect("susceptibility", ("age",), 0.5, zero_sum=True)


def stream_parameters(
    study: Study, reports: CountSignal, options: Observation, data: Data
) -> Iterator[Parameter]:
    """Yield the parameters of one stream's observation model."""
    prefix = reports.prefix
    main = not prefix
    by_age = ("age",) if reports.counts.shape[1] > 1 else ()
    for name, noise in reports.family.parameters.items():
        stand_in = noise.stand_in and prefix + noise.stand_in
        prior = _overdispersion_prior(study, reports) if name == "overdispersion" else noise.prior
        yield Parameter(prefix + name, prior, high=noise.high, stand_in=stand_in)
    share = 1.0 if main else Prior.of("LogNormal", math.log(0.1), 2.0)
    by_region = _is_by_region(study.fixed.get(f"{prefix}ascertainment"), data)
    dims = ("age", "region") if by_region else by_age
    yield Parameter(f"{prefix}ascertainment", share, dims, high=1.0)
    if reports.changes is not None:
        yield effect(f"{prefix}reporting_change", (f"{prefix}reporting_date",), 1.0)
    if options.delay:
        yield Parameter(f"{prefix}delay_mean", options.delay.mean, high=reports.longest_delay)
        yield Parameter(f"{prefix}delay_sd", options.delay.sd)
        dated_back = main and study.dynamics == "stochastic"
        if data.lead_in is None and reports.edition.trend_in_infections and not dated_back:
            # The outbreak, or its surveillance, may have begun with the file.
            yield effect(f"{prefix}earlier", (), 1.5)
    weekday: str = options.weekday
    if weekday == "auto" and reports.edition.weekday_reaches_all_streams:
        weekday = "none" if study.observation.weekday == "none" else weekday
    if weekday == "auto":
        weekday = _weekday_effects(study, reports)
    if weekday != "none":
        yield effect(f"{prefix}weekday", ("day_of_week",), 0.5, zero_sum=True)
    if weekday == "regional":
        yield Parameter(f"{prefix}weekday_sd", Prior.of("HalfNormal", 0.3))
        yield effect(f"{prefix}regional_weekday", ("day_of_week", "region"), f"{prefix}weekday_sd")
    if options.holidays:
        yield effect(f"{prefix}holiday", (), 1.0)
    if reports.public_holidays is not None:
        yield Parameter(f"{prefix}public_holiday", Prior.of("Normal", -0.4, 0.5), low=-math.inf)
        yield effect(f"{prefix}after_holiday", (), 0.3)
    if reports.truncation is not None:
        yield effect(f"{prefix}truncation", ("factor",), 1.0)
        yield effect(f"{prefix}regional_truncation", ("factor", *by_age, "region"), 1.0)


def _overdispersion_prior(study: Study, reports: CountSignal) -> Prior:
    if study.dynamics == "stochastic" and not reports.prefix:
        return Prior.of("HalfNormal", 1.0)  # The epidemic's volatility is part of it.
    trend_takes_noise = study.transmission.kind == "weekly" and _is_weekly(reports)
    if trend_takes_noise and reports.edition.weekly_noise_is_positive:
        # A weekly trend can pass through every weekly count, so counts never rule out zero noise.
        return Prior.of("LogNormal", math.log(_WEEKLY_NOISE), _WEEKLY_NOISE_DOUBT)
    return reports.family.parameters["overdispersion"].prior


def _is_by_region(value: Value | None, data: Data) -> bool:
    """Return whether a fixed value is given for each region, and not for each age or for all."""
    if isinstance(value, dict):
        return not value.keys() & set(data.ages)
    return isinstance(value, tuple) and len(value) != len(data.ages)


def _is_daily(reports: CountSignal) -> bool:
    return 2 * (reports.informative & (reports.spans == 1)).sum() > reports.informative.sum()


def _is_weekly(reports: CountSignal) -> bool:
    """Return whether most reports span a week or more."""
    return 2 * (reports.informative & (reports.spans >= WEEK)).sum() > reports.informative.sum()


def _weekday_effects(study: Study, reports: CountSignal) -> str:
    daily = reports.reported & (reports.spans == 1)
    if not reports.measure.weekday_effects or not _is_daily(reports):
        return "none"
    days = daily.any(axis=1).sum(axis=0)
    counts = (reports.counts * daily).sum(axis=(0, 1)) / np.maximum(days, 1)
    supported = (
        study.transmission.kind == "weekly"
        and len(counts) > 1
        and np.median(days) >= _REGIONAL_WEEKDAY_DAYS
        and np.median(counts) >= _REGIONAL_WEEKDAY_COUNT
    )
    return "regional" if supported else "shared"


def _initial_cases_prior(study: Study, data: Data) -> tuple[Floats, Floats]:
    """Return the prior mean and sd of log `initial_cases`, each as (age, region)."""
    counts = _first_counts(data)
    if study.dynamics == "stochastic":
        # A region without cases is most likely free of infection. And if the file begins here, so
        # may the outbreak.
        share = 1.0 if data.lead_in is not None else _UNDER_WAY
        return np.log(share * counts + _UNSEEN_CASES / counts.size), np.ones_like(counts)
    loose = np.stack([np.log(counts + 0.5), np.ones_like(counts)])
    if data.lead_in is None or not _rests_on_lead_in(study, data):
        return loose[0], loose[1]
    # Weekly transmission can explain any start, so the week before must tell how regions compare.
    variance = _INITIAL_CASES_SD**2 + 1 / (LEAD_IN_DAYS * counts + 1)
    close = np.stack([np.log(counts + 1 / LEAD_IN_DAYS) - variance / 2, np.sqrt(variance)])
    centre, sd = np.where(np.isnan(data.lead_in), loose, close)
    return centre, sd


def _rests_on_lead_in(study: Study, data: Data) -> bool:
    """Return whether counts from the week before the fit may set a narrow `initial_cases` prior."""
    delayed = stream_options(study, data)[next(iter(data.streams))].delay is not None
    return study.transmission.kind != "constant" and not delayed


def _shared_initial_sd(study: Study, data: Data) -> float:
    """Return the log-sd of the factor that all regions' initial cases share.

    It is smaller for many regions, whose slight misfits would otherwise add up and overrule it.
    """
    if data.lead_in is None or not _rests_on_lead_in(study, data):
        return _SHARED_INITIAL_SD
    known = data.lead_in[data.lead_in >= 0]
    typical = LEAD_IN_DAYS * known.sum() / max(known.size, 1)
    return min(_SHARED_INITIAL_SD, math.sqrt(FEW_REGIONS / max(known.size, 1) + 1 / (typical + 1)))


def _first_counts(data: Data) -> Floats:
    """Return mean daily counts in the week before the fit or else in the first week with any."""
    rates = data.main_stream.with_midpoints().daily_rates()
    first_week = np.cumsum(~np.isnan(rates), axis=0) <= LEAD_IN_DAYS
    counts = daily_mean(np.where(first_week, rates, np.nan))
    if data.lead_in is not None:
        counts = np.where(np.isnan(data.lead_in), counts, data.lead_in)
    per_person = np.nansum(counts) / data.population[~np.isnan(counts)].sum()
    return np.maximum(np.where(np.isnan(counts), per_person * data.population, counts), 0.0)


def _proportional_to_beta(model: CompartmentModel) -> bool:
    """Return whether doubling beta doubles every force of infection, and so R0."""
    if any("beta" in flow.expression.names for flow in model.flows if flow not in model.infections):
        return False
    for flow in model.infections:
        names = sorted(flow.expression.names)
        point = dict(zip(names, np.linspace(0.3, 0.7, len(names)), strict=True))
        once, twice = np.broadcast_to(flow.expression(point | {"beta": np.array([1.0, 2.0])}), 2)
        if not math.isclose(twice, 2 * once):
            return False
    return True
