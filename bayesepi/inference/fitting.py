"""The one way in to every method of fitting."""

from bayesepi.inference.bayesian import fit_bayesian
from bayesepi.inference.checkpoint import Checkpoint
from bayesepi.inference.progress import Progress
from bayesepi.inference.run import Run
from bayesepi.io.data import Data
from bayesepi.model.study import Study


def fit_study(
    study: Study, data: Data, progress: Progress | None = None, checkpoint: Checkpoint | None = None
) -> Run:
    return fit_bayesian(study, data, progress, checkpoint)
