"""The single entry point to every method of fitting."""

from dataclasses import replace

from bayesepi.core.checkpoint import Checkpoint
from bayesepi.core.garbage import collected_rarely
from bayesepi.core.progress import Progress
from bayesepi.data.data import Data
from bayesepi.inference.diagnostics.count_checks import sparseness_of
from bayesepi.inference.mcmc.fit import fit_bayesian
from bayesepi.inference.mcmc.warm_start import Record
from bayesepi.inference.point.fit import fit_point
from bayesepi.inference.runs.run import Run
from bayesepi.presets.screening import screened_for, with_sudden_changes
from bayesepi.presets.standard import build_model, model_of
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.variants import with_infections
from bayesepi.sampling.methods import POINT_METHODS

_COMPUTATION = {
    "r-hat",
    "ess-bulk",
    "ess-tail",
    "divergences",
    "energy",
    "approximation",
    "laplace",
}


@collected_rarely()
def fit_study(
    study: Study,
    data: Data,
    progress: Progress | None = None,
    checkpoint: Checkpoint | None = None,
    start: Record | None = None,
) -> Run:
    """Screen the data and fit by the study's method. Quick point methods ignore `checkpoint`.

    `start` is what an earlier fit has learnt. If it leads to a failed computation, the fit is
    done again without it.
    """
    data = screened_for(study, data)
    if study.method in POINT_METHODS:
        return fit_point(study, data, progress)
    if progress is not None:
        progress.tell(sparseness_of(build_model(study, data)))
    asked = {
        "steps_per_day": study.solver.steps_per_day,
        "seeks_changes": model_of(study, data).infections.sudden_changes == "auto",
    }
    run = _from(start, with_sudden_changes(study, data), data, progress, checkpoint)
    return replace(run, record=run.record | {"asked": asked})


def as_asked(run: Run) -> Study:
    """Return the run's study with what its fit settled, such as the solver's step, open again."""
    infections = model_of(run.study, run.data, run.edition).infections
    asked = run.record.get("asked", {"steps_per_day": None, "seeks_changes": infections.drifts})
    solver = run.study.solver.model_copy(update={"steps_per_day": asked["steps_per_day"]})
    study = run.study.model_copy(update={"solver": solver})
    return with_infections(study, sudden_changes="auto") if asked["seeks_changes"] else study


def _from(
    start: Record | None,
    study: Study,
    data: Data,
    progress: Progress | None,
    checkpoint: Checkpoint | None,
) -> Run:
    if start is not None:
        run = fit_bayesian(study, data, progress, start=start)
        failed = {check.code for check in run.verdict.checks if check.level == "fail"}
        if not (run.record["warm_start"] and failed & _COMPUTATION) or run.record["cut_short"]:
            return run
    return fit_bayesian(study, data, progress, checkpoint)
