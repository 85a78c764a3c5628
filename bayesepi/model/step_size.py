"""Shortening a solver's step until its error is small enough."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bayesepi.dynamics.compartmental.network import holds_commuting, with_held_commuting
from bayesepi.dynamics.solving.solvers import ADAPTIVE, Solver
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.quantities import step_error
from bayesepi.model.study.schema import Study

# Held commuting errs most where one region swings, so several times more in draws than amid them.
_HELD_MARGIN = 2


class StepRule(NamedTuple):
    """The defaults are a fit's, whose error is a share of the expected counts."""

    wanted_error: float = 0.003
    most_steps: int = 64
    factor: float | None = None
    """By how much to multiply the steps; by default, as the solver's order predicts."""

    def shorter(self, solver: Solver, error: float) -> Solver | None:
        """The solver with more steps a day, if this error calls for them and it may take more."""
        steps = solver.steps_per_day
        if solver.name in ADAPTIVE or error <= self.wanted_error or steps >= self.most_steps:
            return None
        order = {"euler": 1, "taylor": solver.order}.get(solver.name, 4)
        predicted = (2 * error / self.wanted_error) ** (1 / order) if math.isfinite(error) else 4
        more = math.ceil(steps * (self.factor or predicted))
        return replace(solver, steps_per_day=min(more, self.most_steps))

    def refine(self, solver: Solver, error_of: Callable[[Solver], float]) -> tuple[Solver, float]:
        """The first solver that is good enough, or else the last that is allowed, and its error."""
        while shorter := self.shorter(solver, error := error_of(solver)):
            solver = shorter
        return solver, error


def finer(study: Study, model: EpidemicModel, error: float) -> EpidemicModel | None:
    """The model with a shorter step, if it needs one and the user has left that open."""
    held = holds_commuting(model.network)
    solver = _rule(study).shorter(model.solver, error * (_HELD_MARGIN if held else 1))
    if solver is not None and held:
        return with_steps(model, model.solver.steps_per_day)
    return None if solver is None else replace(model, solver=solver)


def coarsest(study: Study, model: EpidemicModel) -> EpidemicModel:
    """Where a fit begins: with commuting held for the day, if `finer` may undo that."""
    open_to_choice = model.solver.name == "rk4" and study.solver.steps_per_day is None
    stepwise = model.generation_time is None and model.stochastic is None
    return with_steps(model, model.solver.steps_per_day, held=open_to_choice and stepwise)


def with_steps(model: EpidemicModel, steps_per_day: int, *, held: bool = False) -> EpidemicModel:
    solver = replace(model.solver, steps_per_day=steps_per_day)
    return replace(model, solver=solver, network=with_held_commuting(model.network, held=held))


def settled(
    study: Study, model: EpidemicModel, draws: Mapping[str, Any], factor: float | None = None
) -> tuple[Solver, float]:
    """The solver with as short a step as these draws need, and its error there."""
    rule = _rule(study)._replace(factor=factor)
    return rule.refine(model.solver, lambda each: step_error(replace(model, solver=each), draws))


def _rule(study: Study) -> StepRule:
    return StepRule() if study.solver.steps_per_day is None else StepRule(most_steps=0)
