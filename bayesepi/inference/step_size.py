"""Shortening a solver's step until its error is small enough."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bayesepi.dynamics.compartmental.network import holds_commuting, with_held_commuting
from bayesepi.dynamics.solving.solvers import ADAPTIVE, Solver
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.quantities import step_error
from bayesepi.presets.study.schema import Study

# Held commuting (computed once a day) errs most where one region swings, so its error is several
# times larger in single draws than at the posterior's centre, where it is measured.
_HELD_MARGIN = 2


class StepRule(NamedTuple):
    """A rule for shortening the step. The defaults suit a fit's relative error in mean counts."""

    wanted_error: float = 0.003
    most_steps: int = 64
    factor: float | None = None
    """The factor on the steps a day. By default it follows from the error and solver's order."""

    def shorter(self, solver: Solver, error: float) -> Solver | None:
        """Return the solver with more steps a day; None if it needs or may take no more."""
        steps = solver.steps_per_day
        if solver.name in ADAPTIVE or error <= self.wanted_error or steps >= self.most_steps:
            return None
        order = {"euler": 1, "taylor": solver.order}.get(solver.name, 4)
        predicted = (2 * error / self.wanted_error) ** (1 / order) if math.isfinite(error) else 4
        more = math.ceil(steps * (self.factor or predicted))
        return replace(solver, steps_per_day=min(more, self.most_steps))

    def refine(self, solver: Solver, error_of: Callable[[Solver], float]) -> tuple[Solver, float]:
        """Return the first solver that is accurate enough, or the last allowed, and its error."""
        while shorter := self.shorter(solver, error := error_of(solver)):
            solver = shorter
        return solver, error


def finer(study: Study, model: EpidemicModel, error: float) -> EpidemicModel | None:
    """Return a more accurate model if `error` calls for one and the study allows it, or None.

    Held commuting is switched off first, and only then is the step shortened.
    """
    held = holds_commuting(model.network)
    solver = _rule(study).shorter(model.solver, error * (_HELD_MARGIN if held else 1))
    if solver is not None and held:
        return with_steps(model, model.solver.steps_per_day)
    return None if solver is None else replace(model, solver=solver)


def coarsest(study: Study, model: EpidemicModel) -> EpidemicModel:
    """Return the model that a fit starts with: with held commuting, if `finer` may undo that."""
    open_to_choice = model.solver.name == "rk4" and study.solver.steps_per_day is None
    stepwise = model.generation_time is None and model.stochastic is None
    return with_steps(model, model.solver.steps_per_day, held=open_to_choice and stepwise)


def with_steps(model: EpidemicModel, steps_per_day: int, *, held: bool = False) -> EpidemicModel:
    """Return the model with this many solver steps a day, and held commuting on or off."""
    solver = replace(model.solver, steps_per_day=steps_per_day)
    return replace(model, solver=solver, network=with_held_commuting(model.network, held=held))


def settled(
    study: Study, model: EpidemicModel, draws: Mapping[str, Any], factor: float | None = None
) -> tuple[Solver, float]:
    """Return the solver with as short a step as these draws need, and its error on them."""
    rule = _rule(study)._replace(factor=factor)
    return rule.refine(model.solver, lambda each: step_error(replace(model, solver=each), draws))


def _rule(study: Study) -> StepRule:
    return StepRule() if study.solver.steps_per_day is None else StepRule(most_steps=0)
