"""A study with some of its settings changed or taken away."""

import datetime as dt
from collections.abc import Collection
from typing import Any

from bayesepi.model.choices import Key
from bayesepi.presets.study.schema import Study
from bayesepi.processes.given_measures import known_between


def with_infections(study: Study, **settings: Any) -> Study:
    """Return the study with other settings of its infections, be it standard or made of parts."""
    if study.parts:
        infections = study.parts.infections.replace(**settings)
        return study.model_copy(update={"model": study.parts.replace(infections)})
    within = {key: settings.pop(key) for key in settings.keys() & dict(study.transmission)}
    transmission = {"transmission": study.transmission.model_copy(update=within)} if within else {}
    return study.model_copy(update=settings | transmission)


def without_parameters(study: Study, names: Collection[str]) -> Study:
    """Return the study with no prior, fixed value or formula for these parameters."""
    kept = {
        table: {
            key: one for key, one in getattr(study, table).items() if Key.of(key).name not in names
        }
        for table in ("priors", "fixed", "derived")
    }
    return study.model_copy(update=kept)


def without_hindsight(study: Study, last: dt.date, *, first: dt.date = dt.date.min) -> Study:
    """Return the study for a fit from `first` to `last`, without knowledge of other days.

    Change points and interventions outside them are dropped. So is `completeness`: it describes the
    newest reports, and older ones are complete. Sudden changes are looked for afresh, as their
    dates may have been found from later counts.
    """
    if study.parts:
        return study.model_copy(
            update={"model": study.parts.mapped(lambda p: p.between(first, last))}
        )
    complete = {"completeness": ()}
    earlier = {
        "interventions": known_between(study.interventions, first, last),
        "observation": study.observation.model_copy(update=complete),
        "streams": {name: old.model_copy(update=complete) for name, old in study.streams.items()},
    }
    return with_infections(
        study.model_copy(update=earlier),
        change_points=tuple(day for day in study.transmission.change_points if first < day <= last),
        sudden_changes=study.transmission.sudden_changes and "auto",
    )
