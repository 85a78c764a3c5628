"""The design of a calibration, fixed so that simulation and fitting use the same prior."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesepi.core.bundled import bundled_file
from bayesepi.data.data import Data
from bayesepi.data.stream import Stream
from bayesepi.inference.step_size import settled
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.prior_draws import prior_medians
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.readers.core.sources import Sources
from bayesepi.readers.inputs.commuters import read_commuters
from bayesepi.signals.counts import stream_options

# Daily cases at the start. They differ, or commuting would have nothing to carry.
_DISTRICTS = {"Koblenz": 40.0, "Mayen-Koblenz": 4.0, "Neuwied": 10.0}
_FIRST_DAY, _DAYS = "2021-03-01", 28


def bundled_design(study: Study) -> Data:
    """Return a design of three districts around Koblenz, with daily reports for four weeks."""
    commuters = read_commuters(bundled_file("koblenz_commuters_2020.csv"), Sources())
    rows = [list(commuters.places.ids).index(name) for name in _DISTRICTS]
    everyone = commuters.flows.toarray().astype(float)[rows]
    counts = np.tile(list(_DISTRICTS.values()), (_DAYS, 1, 1))
    streams = {}
    for name, options in ({"cases": study.observation} | study.streams).items():
        is_flow = options.of is None or "->" in options.of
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
    lead_in = data.lead_in
    if "initial_cases" in model.priors and "initial_cases" not in study.priors:
        centre = np.broadcast_to(model.priors["initial_cases"].quantile(0.5), data.population.shape)
        lead_in = centre if lead_in is None else np.where(np.isnan(lead_in), centre, lead_in)
    # Negative corrections are pooled with earlier reports, which changes what each one spans.
    streams = {
        r.name: Stream(
            np.where(r.reported, r.counts, np.nan),
            r.spans.astype(int),
            r.kind,
            reporting=data.streams[r.name].reporting,
        )
        for r in model.streams
    }
    pairs = zip(model.streams, stream_options(study, data).items(), strict=True)
    (_, main), *others = (
        (name, options.model_copy(update={"weekday": _weekday(model, reports.prefix)}))
        for reports, (name, options) in pairs
    )
    solver = study.solver.model_copy(update={"steps_per_day": _steps(study, model)})
    settled = {"observation": main, "streams": dict(others), "solver": solver, "data": None}
    design = replace(data, streams=streams, lead_in=lead_in, simulated=True)
    return study.model_copy(update=settled), design


def _weekday(model: EpidemicModel, prefix: str) -> str:
    names = {site.name for site in model.sites} | model.fixed.keys()
    if f"{prefix}regional_weekday" in names:
        return "regional"
    return "shared" if f"{prefix}weekday" in names else "none"


def _steps(study: Study, model: EpidemicModel) -> int:
    """Return the study's solver steps a day, or else as many as the prior medians need."""
    if not model.sites:
        return model.solver.steps_per_day
    medians = {name: value[None] for name, value in prior_medians(model).items()}
    return settled(study, model, medians, factor=2)[0].steps_per_day
