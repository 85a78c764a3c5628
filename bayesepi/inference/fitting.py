"""The one way in to every method of fitting."""

from bayesepi.inference.bayesian import fit_bayesian
from bayesepi.inference.checkpoint import Checkpoint
from bayesepi.inference.point import fit_point
from bayesepi.inference.point_plan import POINT_METHODS
from bayesepi.inference.progress import Progress
from bayesepi.inference.run import Run
from bayesepi.io.data import Data
from bayesepi.model.study import Study


def fit_study(
    study: Study, data: Data, progress: Progress | None = None, checkpoint: Checkpoint | None = None
) -> Run:
    """A point estimate is too quick to need the `checkpoint`."""
    if study.method in POINT_METHODS:
        return fit_point(study, data, progress)
    return fit_bayesian(study, data, progress, checkpoint)
