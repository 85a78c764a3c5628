"""The screening of a study's data, which comes before every fit."""

from bayesepi.data.data import Data
from bayesepi.prefit.screening import screened_by, sudden_changes_of
from bayesepi.presets.standard import build_model, model_of
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.variants import with_infections


def screened_for(study: Study, data: Data) -> Data:
    """Return the data with their suspect reports treated, given what the study knows of them."""
    return screened_by(model_of(study, data), data)


def with_sudden_changes(study: Study, data: Data) -> Study:
    """Return the study with the sudden changes that the counts show, if it has them as "auto"."""
    if model_of(study, data).infections.sudden_changes != "auto":
        return study
    dates = sudden_changes_of(build_model(study, data))
    return with_infections(study, sudden_changes=dates) if dates else study
