"""The single entry point to every method of fitting."""

from bayesepi.core.checkpoint import Checkpoint
from bayesepi.core.garbage import collected_rarely
from bayesepi.core.progress import Progress
from bayesepi.data.data import Data
from bayesepi.inference.diagnostics.count_checks import sparseness_of
from bayesepi.inference.mcmc.fit import fit_bayesian
from bayesepi.inference.point.fit import fit_point
from bayesepi.inference.runs.run import Run
from bayesepi.presets.screening import screened_for, with_sudden_changes
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.methods import POINT_METHODS


@collected_rarely()
def fit_study(
    study: Study, data: Data, progress: Progress | None = None, checkpoint: Checkpoint | None = None
) -> Run:
    """Screen the data and fit by the study's method. Quick point methods ignore `checkpoint`."""
    data = screened_for(study, data)
    if study.method in POINT_METHODS:
        return fit_point(study, data, progress)
    if progress is not None:
        progress.tell(sparseness_of(build_model(study, data)))
    return fit_bayesian(with_sudden_changes(study, data), data, progress, checkpoint)
