"""The standard model: the parts that a study's keywords choose."""

from typing import Any

from bayesepi.core.errors import InputError, unknown
from bayesepi.data.data import Data, curves_in
from bayesepi.data.stream import Stream
from bayesepi.infections.branching import Branching
from bayesepi.infections.compartments import Compartments
from bayesepi.infections.strains import Strains
from bayesepi.model.composition import Model
from bayesepi.model.joint import JointModel
from bayesepi.model.protocols import Signal
from bayesepi.model.registry import part_type
from bayesepi.prefit.season_choice import check_season
from bayesepi.presets.editions import CURRENT, Edition
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.settings import Observation
from bayesepi.processes.interventions import Interventions
from bayesepi.processes.regression import ChangePoints, Covariates
from bayesepi.sampling.methods import POINT_METHODS, gives_draws


def model_of(study: Study, data: Data, edition: Edition = CURRENT) -> Model:
    """Return the study's own model or else the standard one, with its priors and fixed values."""
    model = study.parts or edition.applied_to(_standard(study, data), study)
    return model.given(study.priors, study.fixed, study.derived)


def build_model(
    study: Study, data: Data, *, horizon: int | None = None, edition: Edition = CURRENT
) -> JointModel:
    """Return the study's model bound to these data, or to a projection `horizon` days on."""
    model = model_of(study, data, edition)
    if study.method in POINT_METHODS and model.infections.stochastic:
        raise InputError(
            f"The method {study.method} fits a curve, and stochastic dynamics have none. "
            "Use --method nuts or approximate."
        )
    joint = model.bind(data, study.solver.build(), ahead=horizon)
    if study.method in POINT_METHODS and (cause := _needs_draws(joint)):
        raise InputError(f"The method {study.method} cannot fit {cause}. Use --method nuts.")
    check_season(joint)
    if edition.refuses_unsound_models:
        by_gradient = gives_draws(study.method) or study.method == "least-squares"
        joint.infections.check_sound(joint, needs_gradient=by_gradient)
    return joint


def _needs_draws(model: JointModel) -> str | None:
    """Return what a sum of squares takes no notice of in this model, if there is anything."""
    if model.hierarchy.has_dependent_priors:
        return "priors that depend on other parameters"
    kinds: list[str] = [signal.kind for signal in model.signals if not signal.measure.is_count]
    kinds += ["stream of wider regions" for signal in model.signals if signal.members is not None]
    named = {"wastewater": "sample of wastewater", "sequences": "stream of sequences"}
    return f"a {named.get(kinds[0], kinds[0])}" if kinds else None


def stream_options(study: Study, data: Data) -> dict[str, Observation]:
    """Return each stream's options. The main one's may be under `observation` or `streams`."""
    # A stream of the study's files is left out of the data until it has been published.
    unpublished = {*(study.data.streams if study.data else ())} - data.streams.keys()
    for name in study.streams.keys() - unpublished:
        if name not in data.streams:
            raise unknown("stream", name, data.streams)
    main = next(iter(data.streams))
    if main in study.streams and study.observation != Observation():
        raise InputError(f"Describe {main!r} under `observation` or under `streams`, not both.")
    given = {main: study.observation} | study.streams
    return {name: given.get(name, Observation()) for name in data.streams}


def _standard(study: Study, data: Data) -> Model:
    kind = Branching if study.dynamics == "stochastic" else Compartments
    options, weekly = (
        study.transmission,
        study.transmission.kind == "weekly" and bool(curves_in(data)),
    )
    effects: Any = ChangePoints(options.change_points) if options.change_points else None
    if data.covariates.keys() - study.compartments.parameters.keys():
        effects = effects + Covariates() if effects else Covariates()
    infections = kind(
        study.model,
        generation_time=study.generation_time,
        disease=study.disease,
        growth=kind().weekly(data, options.persistence) if weekly else "constant",
        effects=effects,
        log_R=Interventions(study.interventions, pool=gives_draws(study.method))
        if study.interventions
        else None,
        sudden_changes=options.sudden_changes if weekly else (),
        season=options.season,
        age_trends=options.by_age,
        coupling=study.coupling,
        commuting_ages=study.commuting_ages,
        initial=study.initial or None,
        importation=study.importation,
        strains=Strains(**given)
        if (given := study.strains.model_dump(exclude_none=True))
        else None,
    )
    signals = {}
    for name, own in stream_options(study, data).items():
        if study.observation.weekday == "none" and own.weekday == "auto":
            own = own.model_copy(update={"weekday": "none"})
        signals[name] = _signal(name, data.streams[name], own)
    return Model(infections, **signals)


def _signal(name: str, stream: Stream, options: Observation) -> Signal:
    """Return the signal for this kind of stream, with those of the options that it has."""
    part = part_type(f"signals.{stream.measure.signal}")
    own = {key: value for key, value in options if key in part.__dataclass_fields__}
    for key in options.model_dump(exclude_defaults=True).keys() - own.keys() - {"weekday"}:
        raise InputError(f"{name} is read as {stream.kind}, which has no `{key}`. Leave that out.")
    return part(**own)
