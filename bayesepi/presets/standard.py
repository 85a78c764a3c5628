"""A study and its data, checked against each other and put together as an `EpidemicModel`."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.data import Data
from bayesepi.data.holidays import public_holidays
from bayesepi.data.quality.screening import reporting_changes
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.discontinuities import check_differentiable
from bayesepi.dynamics.compartmental.network import Network, with_fast_products
from bayesepi.dynamics.compartmental.strains import strains
from bayesepi.infections.filter_periods import Stochastic
from bayesepi.infections.generation_time import MEAN, SD, GenerationTimeFamily, longest_generation
from bayesepi.infections.transmission import (
    SUDDEN_TERMS,
    WAVES,
    TransmissionProcess,
    knot_dates,
    level_days,
    r0_is_initial,
    sudden_dates,
)
from bayesepi.model import default_priors as defaults
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.names import check_names
from bayesepi.model.parameters import by_label, resolve
from bayesepi.prefit.season import check_season
from bayesepi.prefit.truncation.shares import FACTORS
from bayesepi.presets.editions import CURRENT, Edition
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.settings import Observation
from bayesepi.signals.counts import CountSignal, stream_options

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DAY = pd.Timedelta(days=1)
_RECENT_IMPORT_DAYS = 28


def build_model(
    study: Study, data: Data, *, horizon: int = 0, edition: Edition = CURRENT
) -> EpidemicModel:
    """Return the model of these data, with `horizon` further days that have no reports.

    On those days, the mobility index and the covariates keep the mean of their last week.
    """
    _check_data(data)
    check_season(study, data)
    model, coords = study.compartments, coordinates(study, data)
    dates = pd.date_range(data.dates[0], periods=len(data.dates) + horizon)
    options = stream_options(study, data)
    holidays = data.holidays and public_holidays(data.holidays, dates.insert(0, dates[0] - _DAY))
    streams = tuple(
        CountSignal.of(
            name,
            stream,
            options[name],
            main=not index,
            model=model,
            calendar=dates,
            holidays=holidays,
            changes=reporting_changes(data, stream).values(),
            edition=edition,
        )
        for index, (name, stream) in enumerate(data.streams.items())
    )
    series = {name: _held(values, horizon) for name, values in data.covariates.items()}
    # A covariate named after a parameter is that parameter's own daily value, as for doses.
    daily = {name: series.pop(name)[:, None, :] for name in model.parameters if name in series}

    network = _network(study, data)
    largest_kappa = None
    if network.outflow is not None:
        travel = _travel(study, data, horizon)
        if travel is not None:
            daily["mobility"] = travel
        away = np.asarray(network.outflow) * (1.0 if travel is None else travel)
        largest_kappa = 1 / float(away.max()) if away.max() > 0 else None

    parameters = [
        *defaults.dynamics_parameters(study, model, data, largest_kappa, edition),
        *defaults.transmission_parameters(study, coords, streams[0], data),
        *defaults.chance_parameters(study, streams[0]),
    ]
    for reports in streams:
        parameters += defaults.stream_parameters(study, reports, options[reports.name], data)
    taken = {name for parameter in parameters for name in (parameter.name, *parameter.dims)}
    for name in data.streams.keys() & taken:
        raise InputError(f"A stream cannot be called {name!r}, as a parameter is. Rename it.")
    sites, priors, fixed = resolve(parameters, study, coords)
    check_names(data, [each.name for each in parameters], [site.name for site in sites])
    if edition.refuses_unsound_models:
        _check_strains(study, model)
        if study.method not in ("bisection", "swarm"):  # These use no gradient.
            check_differentiable(model, [site.name for site in sites], [*fixed, *daily])
    built = EpidemicModel(
        compartments=model,
        solver=study.solver.build(),
        edition=edition,
        sites=sites,
        priors=priors,
        fixed=fixed,
        population=data.population,
        initial=_initial(study, model, data),
        network=network,
        daily=daily,
        variation=TransmissionProcess.of(
            study.transmission,
            series,
            dates,
            len(data.dates),
            from_first_day=r0_is_initial(study, edition),
        ),
        level_days=level_days(study.generation),
        generation_time=None
        if study.generation is None
        else GenerationTimeFamily.of(study.generation),
        imported=_imported(data, options[streams[0].name], horizon),
        streams=streams,
    )
    if study.dynamics == "stochastic":
        if study.method not in ("nuts", "approximate"):
            raise InputError(
                f"The method {study.method} fits a curve, and stochastic dynamics have none. "
                "Use --method nuts or approximate."
            )
        return replace(built, stochastic=_stochastic(built, data))
    return replace(built, reference=_reference(built, study, data))


def _reference(model: EpidemicModel, study: Study, data: Data) -> dict[str, Any]:
    """Return the prior medians of the generation time's parameters, if counts cannot tell it.

    Under weekly transmission, counts of infections bear on it only through how alike neighbours are
    in their swings and in their levels. Any slight misfit in that adds up over many regions.
    """
    many = len(data.regions) > defaults.FEW_REGIONS and study.transmission.kind == "weekly"
    free = "R0" in model.priors and not defaults.counts_later_stages(study, data)
    if not (many and free and model.edition.many_regions_leave_timing_alone):
        return {}
    names = [name for name in (*defaults.INFERRED_RATES, MEAN, SD) if name in model.priors]
    return {name: np.float64(model.priors[name].quantile(0.5)) for name in names}


def _stochastic(model: EpidemicModel, data: Data) -> Stochastic:
    """Return the filter's layout. Its shapes are static, so they use the rates' prior medians."""
    main = model.streams[0]
    if not main.measure.counts_flow:
        raise InputError(
            f"Stochastic dynamics follow counts of new cases, but {main.name} is a prevalence. "
            "Give new cases as the main stream, or use --dynamics deterministic."
        )
    for name in sorted({"delay_mean", "delay_sd"} & model.priors.keys()):
        raise InputError(
            f"Stochastic dynamics date each case back by the mean delay, so {name} cannot have a "
            "prior. Give --delay alone."
        )
    medians = {name: prior.quantile(0.5) for name, prior in model.priors.items()}
    with jax.ensure_compile_time_eval():
        steady = model.generations({"beta": 1.0} | model.fixed | medians)
        moments = float(steady.generation_time), float(steady.generation_sd)
    weights = np.isin([flow.label for flow in model.compartments.flows], main.counted)
    weights = weights * np.asarray(steady.throughput)
    if not weights.sum() > 0 or not np.isfinite(moments).all():
        raise InputError(
            f"Stochastic dynamics need {main.name} to count something that follows from infection, "
            "and every infected compartment to have a way out. Check `of`, and the rates."
        )
    lag = round(np.average(steady.days_to, weights=weights) + model.fixed.get("delay_mean", 0.0))
    placed = bool(model.initial.keys() & set(model.compartments.infected))
    if placed and lag:
        raise InputError(
            f"Stochastic dynamics date each case back by {lag} days, so the first reports are of "
            "infections before the first day. Leave the infected out of `initial`."
        )
    known_past = data.lead_in is not None or "initial_cases" in model.fixed
    longest = longest_generation(*moments)
    return Stochastic.of(main, lag, longest, placed=placed, known_past=known_past)


def coordinates(study: Study, data: Data) -> dict[str, Any]:
    """Return the labels along every dimension that a parameter or a result may have."""
    knots = knot_dates(data.dates)
    own = study.compartments.parameters
    changes = {
        f"{name}_" * bool(index) + "reporting_date": list(reporting_changes(data, stream))
        for index, (name, stream) in enumerate(data.streams.items())
    }
    return changes | {
        "date": data.dates,
        "region": list(data.regions),
        "age": list(data.ages),
        "week": knots,
        "step": knots[1:],
        "day_of_week": list(WEEKDAYS),
        "change_point": [str(day) for day in study.transmission.change_points],
        "sudden_change": [str(day) for day in sudden_dates(study.transmission, data.dates)],
        "wave": list(WAVES),
        "term": list(SUDDEN_TERMS),
        "factor": list(range(FACTORS)),
        "covariate": [name for name in data.covariates if name not in own],
    }


def travellers(study: Study, data: Data) -> Any:
    """Return the (home, destination) matrix of commuters, or None if there is no travel.

    Without any, a stochastic outbreak still has to reach new regions. People then visit each in
    proportion to its population, for a share `travel` of their time.
    """
    if len(data.regions) < 2:
        return None
    if data.commuters is not None or study.dynamics == "deterministic":
        return data.commuters
    residents = data.population.sum(axis=0)
    return np.outer(residents, residents) / residents.sum()


def _check_data(data: Data) -> None:
    if not (data.population > 0).all():
        raise InputError("A fit needs a population above zero for every region. Give --population.")
    if len(data.dates) < 2 or not data.main_stream.reported.any():
        raise InputError(
            "A fit needs at least two days, and a report among them. Widen --start and --end."
        )
    for name, stream in data.streams.items():
        for day, age, region in np.argwhere(stream.values > data.population)[:1]:
            raise InputError(
                f"{data.names[region]} has {stream.values[day, age, region]:.0f} {name} on "
                f"{data.dates[day]:%Y-%m-%d}, but only {data.population[age, region]:.0f} people. "
                "Check the population, and --kind."
            )


def _check_strains(study: Study, model: CompartmentModel) -> None:
    """Refuse several strains where the dominant eigenvector would leave only the fittest."""
    if len(found := strains(model)) < 2:
        return
    named = " and ".join("+".join(strain) for strain in found)
    lost = f"The model has {len(found)} strains ({named}), and all but the fittest would be lost"
    if study.generation is not None or study.dynamics == "stochastic":
        raise InputError(
            f"{lost}: the renewal equation follows one strain only. Leave out --disease, "
            "--generation-time and --dynamics stochastic, so that the rates set the timing."
        )
    if not study.initial.keys() & set(model.infected):
        example = ", ".join(f"{strain[0]} = 10" for strain in found)
        raise InputError(
            f"{lost} from an inferred start. Give the people who are infected with each on the "
            f"first day with --initial, such as {example}."
        )


def _network(study: Study, data: Data) -> Network:
    contacts = data.contacts
    if contacts is None and len(data.ages) > 1:
        # Without a contact matrix, people meet each age in proportion to its numbers.
        contacts = np.tile(data.population.sum(axis=1), (len(data.ages), 1))
    residents = data.population.sum(axis=0)
    network = Network.of(
        travellers(study, data), residents, coupling=study.coupling, contacts=contacts
    )
    # The other solvers are chosen for their precision.
    return with_fast_products(network) if study.solver.name == "rk4" else network


def _travel(study: Study, data: Data, horizon: int) -> Floats | None:
    """Return the (day, age, region) factor on the commuting matrix; None if there is none."""
    if data.mobility_index is None and study.commuting_ages is None:
        return None
    travel = np.ones((len(data.dates) + horizon, 1, 1))
    if data.mobility_index is not None:
        travel = _held(data.mobility_index, horizon)[:, None, :]
    if study.commuting_ages is not None:
        for age in study.commuting_ages or ("",):
            if age not in data.ages:
                raise unknown("age group", age, data.ages)
        commutes = np.isin(data.ages, study.commuting_ages)[:, None]
        travel = travel * commutes * data.population.sum(0) / (commutes * data.population).sum(0)
    return travel


def _imported(data: Data, options: Observation, horizon: int) -> Floats | None:
    """Return the imported cases by day of infection, extended at their recent mean."""
    if data.imported is None:
        return None
    lag = round(options.delay.mean) if options.delay else 0
    return _held(data.imported, horizon + lag, over=_RECENT_IMPORT_DAYS)[lag:]


def _held(series: Floats, horizon: int, *, over: int = WEEK) -> Floats:
    """Return the series extended by `horizon` days, at the mean of its last `over` days."""
    recent = series[-over:].mean(axis=0, keepdims=True)
    return np.concatenate([series, recent.repeat(horizon, axis=0)])


def _initial(study: Study, model: CompartmentModel, data: Data) -> dict[str, Floats]:
    """Return the study's `initial` as (age, region), split among ages by their population."""
    known = [name for name in model.compartments if name != model.susceptible]
    by_age = data.population / data.population.sum(axis=0)
    initial = {}
    for name, value in study.initial.items():
        if name not in known:
            lead = f"In `initial` ({model.susceptible} is always everyone else): "
            raise unknown("compartment", name, known, lead)
        people = by_label(f"initial {name}", value, ("region",), {"region": data.regions})
        initial[name] = people * by_age
    placed = sum(initial.values(), np.zeros_like(by_age))
    if any((people < 0).any() for people in initial.values()) or (placed > data.population).any():
        raise InputError("The numbers under `initial` must lie between zero and the population.")
    return initial
