"""A study with some of its settings changed or taken away."""

import datetime as dt
from collections.abc import Collection
from typing import Any

from bayesepi.presets.study.schema import Study


def with_infections(study: Study, **settings: Any) -> Study:
    """Return the study with other settings of its infections, be it standard or made of parts."""
    if study.parts:
        infections = study.parts.infections.replace(**settings)
        return study.model_copy(update={"model": study.parts.replace(infections)})
    within = {key: settings.pop(key) for key in settings.keys() & dict(study.transmission)}
    transmission = {"transmission": study.transmission.model_copy(update=within)} if within else {}
    return study.model_copy(update=settings | transmission)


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
    if study.parts:
        return study.model_copy(
            update={"model": study.parts.mapped(lambda p: p.between(first, last))}
        )
    complete = {"completeness": ()}
    earlier = {
        "observation": study.observation.model_copy(update=complete),
        "streams": {name: old.model_copy(update=complete) for name, old in study.streams.items()},
    }
    return with_infections(
        study.model_copy(update=earlier),
        change_points=tuple(day for day in study.transmission.change_points if first < day <= last),
        sudden_changes=study.transmission.sudden_changes and "auto",
    )
