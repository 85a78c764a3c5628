"""The design of a calibration, fixed so that simulation and fitting use the same prior."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesepi.core.bundled import bundled_file
from bayesepi.core.errors import InputError
from bayesepi.data.data import Data
from bayesepi.data.stream import Stream
from bayesepi.infections.seeding import INITIAL
from bayesepi.inference.step_size import settled
from bayesepi.model.joint import JointModel
from bayesepi.model.predictive import prior_medians
from bayesepi.presets.standard import build_model, stream_options
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.settings import STRUCTURAL
from bayesepi.readers.core.sources import Sources
from bayesepi.readers.inputs.commuters import read_commuters

# Daily cases at the start. They differ, or commuting would have nothing to carry.
_DISTRICTS = {"Koblenz": 40.0, "Mayen-Koblenz": 4.0, "Neuwied": 10.0}
_FIRST_DAY, _DAYS = "2021-03-01", 28


def bundled_design(study: Study) -> Data:
    """Return a design of three districts around Koblenz, with daily reports for four weeks."""
    commuters = read_commuters(bundled_file("koblenz_commuters_2020.csv"), Sources())
    rows = [list(commuters.places.ids).index(name) for name in _DISTRICTS]
    everyone = commuters.flows.toarray().astype(float)[rows]
    counts = np.tile(list(_DISTRICTS.values()), (_DAYS, 1, 1))
    streams, standard = {}, {"cases": study.observation} | study.streams
    for name, options in (study.parts.signals if study.parts else standard).items():
        if type(options).__name__ not in ("Observation", "Counts", "Custom"):
            raise InputError(f"The bundled design has counts alone. Give the data for {name}.")
        is_flow = "->" in (getattr(options, "of", None) or "->")
        spans = np.ones(counts.shape, dtype=int)
        streams[name] = Stream(counts, spans, "incidence" if is_flow else "prevalence")
    return Data(
        dates=pd.date_range(_FIRST_DAY, periods=_DAYS),
        regions=tuple(_DISTRICTS),
        names=tuple(_DISTRICTS),
        population=everyone.sum(axis=1)[None],
        streams=streams,
        commuters=csr_array(everyone[:, rows] * (1 - np.eye(len(rows)))),
        simulated=True,
    )


def pinned(study: Study, data: Data) -> tuple[Study, Data]:
    """Return the study and design with every data-dependent default fixed from these counts.

    Those defaults are the weekday effects, the solver's step, and the prior of initial_cases, which
    no longer depends on the fitted counts once `lead_in` gives those of the week before.
    """
    model = build_model(study, data)
    data, lead_in, priors = model.context.data, data.lead_in, study.priors
    if INITIAL in model.priors and INITIAL not in priors:
        centre = np.broadcast_to(model.priors[INITIAL].quantile(0.5), data.population.shape)
        lead_in = centre if lead_in is None else np.where(np.isnan(lead_in), centre, lead_in)
        if not model.sizing.takes_counts or model.sizing.prefix:  # The week before is not its own.
            logs = np.log(centre).reshape(model.described[INITIAL].shape).tolist()
            lead_in, priors = data.lead_in, priors | {INITIAL: f"LogNormal({logs}, 1)"}
    # Negative corrections are pooled with earlier reports, which changes what each one spans.
    streams = {
        signal.name: replace(
            data.streams[signal.name].as_read,
            values=np.where(signal.reported, signal.observed, np.nan),
            spans=signal.spans.astype(int),
            releases=None,
            bounds=None,
        )
        for signal in model.signals
    }
    solver = study.solver.model_copy(update={"steps_per_day": _steps(study, model)})
    settled: dict[str, Any] = {"priors": priors, "solver": solver, "data": None}
    # A bound signal's settings hold the choices that it made from the counts.
    if study.parts or not all(signal.measure.is_count for signal in model.signals):
        parts = model.source.given({}, {})
        settled["model"] = parts.replace(**{s.name: s.replace() for s in model.signals})
        settled |= {
            key: Study.model_fields[key].get_default(call_default_factory=True)
            for key in STRUCTURAL
        }
    else:
        (_, main), *others = (
            (name, options.model_copy(update={"weekday": model.signal(name).settings()["weekday"]}))
            for name, options in stream_options(study, data).items()
        )
        settled |= {"observation": main, "streams": dict(others)}
    design = replace(data, streams=streams, lead_in=lead_in, simulated=True)
    return study.model_copy(update=settled), design


def _steps(study: Study, model: JointModel) -> int:
    """Return the study's solver steps a day, or else as many as the prior medians need."""
    if not model.sites:
        return model.infections.solver.steps_per_day
    medians = {name: value[None] for name, value in prior_medians(model).items()}
    return settled(study, model, medians, factor=2)[0].steps_per_day
