"""Formulas that changed between releases. A saved run keeps those that it was fitted under.

An edition becomes settings of the standard model's parts, so no part knows of editions.
"""

from typing import Any, NamedTuple

from bayesepi.infections.transmission import LEVEL_DAYS
from bayesepi.model.composition import Model
from bayesepi.model.protocols import Process, Sum
from bayesepi.presets.study.schema import Study
from bayesepi.processes.random_walk import RandomWalk


class Edition(NamedTuple):
    number: int

    @property
    def refuses_unsound_models(self) -> bool:
        """Whether a model is refused if a parameter has no gradient."""
        return self.number >= 3

    @property
    def forecasts_are_nested(self) -> bool:
        """Whether a longer forecast begins with the very draws of a shorter one."""
        return self.number >= 3

    def applied_to(self, model: Model, study: Study) -> Model:
        """Return today's standard model of a study with this edition's formulas."""
        if self.number < 3:
            model = _edition_2(model, study)
        return _edition_1(model) if self.number < 2 else model


def _edition_2(model: Model, study: Study) -> Model:
    """A given R0 is the period's average, and growth rates always use a level shift of 4 days.

    Many regions inform the generation time. Weekly counts have the prior on their overdispersion
    that daily ones have, and one stream's `weekday = "none"` does not reach the others. No
    ascertainment drifts, and only a seasonal disease has a season by default. Of several declared
    strains, an inferred start and the renewal equation keep only the fittest. All ages share one
    trend.
    """
    infections = model.infections.replace(
        _given_r0_is_initial=False,
        _reported_level_days=LEVEL_DAYS,
        _cuts_feedback=False,
        _detects_season=False,
        _finds_strains=False,
        age_trends=False,
    )
    signals: dict[str, Any] = dict(model.signals)
    for at, (name, signal) in enumerate(signals.items()):
        if at:
            signal = signal.replace(weekday=getattr(study.streams.get(name), "weekday", "auto"))
        if signal.family.parameters and (at or not infections.stochastic):
            signal = signal.replace(overdispersion="HalfNormal(0.5)")
        signals[name] = signal.replace(drift="none")
    return model.replace(infections, **signals)


def _edition_1(model: Model) -> Model:
    """The weekly terms are growth rates of prevalence, and are linear within weeks.

    The logarithms of weekday and age factors sum to zero, in place of the factors preserving the
    total. An epidemic is always under way before the data.
    """
    infections = model.infections.replace(_scales_susceptibility=False)
    if isinstance(weekly := infections.growth, Process):
        effects = Sum((RandomWalk(smooth=False), *weekly.terms[1:])) + (infections.effects or Sum())
        infections = infections.replace(growth="constant", effects=effects)
    older = {"_preserves_total": False, "_infers_earlier": False}
    return model.replace(infections, **{n: s.replace(**older) for n, s in model.signals.items()})


EDITIONS = {number: Edition(number) for number in (1, 2, 3)}
CURRENT = EDITIONS[3]
