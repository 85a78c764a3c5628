"""A study with some of its settings taken away."""

import datetime as dt
from collections.abc import Collection

from bayesepi.presets.study.schema import Study


def without_parameters(study: Study, names: Collection[str]) -> Study:
    """Return the study with neither a prior nor a fixed value for these parameters."""
    priors = {name: prior for name, prior in study.priors.items() if name not in names}
    fixed = {name: value for name, value in study.fixed.items() if name not in names}
    return study.model_copy(update={"priors": priors, "fixed": fixed})


def without_hindsight(study: Study, last: dt.date, *, first: dt.date = dt.date.min) -> Study:
    """Return the study for a fit from `first` to `last`, without knowledge of other days.

    Change points outside them are dropped. So is `completeness`: it describes the newest reports,
    and older ones are complete. Sudden changes are looked for afresh, as their dates may have been
    found from later counts.
    """
    changes = {
        "change_points": tuple(d for d in study.transmission.change_points if first < d <= last),
        "sudden_changes": study.transmission.sudden_changes and "auto",
    }
    complete = {"completeness": ()}
    earlier = {
        "transmission": study.transmission.model_copy(update=changes),
        "observation": study.observation.model_copy(update=complete),
        "streams": {name: old.model_copy(update=complete) for name, old in study.streams.items()},
    }
    return study.model_copy(update=earlier)
