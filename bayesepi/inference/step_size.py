"""Shortening a solver's step until its error is small enough."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesepi.core.batches import over_draws
from bayesepi.core.types import Values
from bayesepi.dynamics.compartmental.network import holds_commuting
from bayesepi.dynamics.solving.solvers import ADAPTIVE, Solver
from bayesepi.model.joint import JointModel
from bayesepi.model.quantities import evaluations, quantities_of
from bayesepi.presets.study.schema import Study

# Held commuting (computed once a day) errs most where one region swings, so its error is several
# times larger in single draws than at the posterior's centre, where it is measured.
_HELD_MARGIN = 2
# Below this expected count, an error is measured in cases rather than as a share.
_SMALL_COUNT = 10.0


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


def finer(study: Study, model: JointModel, error: float) -> JointModel | None:
    """Return a more accurate model if `error` calls for one and the study allows it, or None.

    Held commuting is switched off first, and only then is the step shortened.
    """
    held, solver = holds_commuting(model.infections.network), model.infections.solver
    if (shorter := _rule(study).shorter(solver, error * (_HELD_MARGIN if held else 1))) is None:
        return None
    return with_steps(model, (solver if held else shorter).steps_per_day)


def coarsest(study: Study, model: JointModel) -> JointModel:
    """Return the model that a fit starts with: with held commuting, if `finer` may undo that."""
    infections = model.infections
    open_to_choice = infections.solver.name == "rk4" and study.solver.steps_per_day is None
    stepwise = infections.generation is None and not infections.stochastic
    return with_steps(model, infections.solver.steps_per_day, held=open_to_choice and stepwise)


def with_steps(model: JointModel, steps_per_day: int, *, held: bool = False) -> JointModel:
    """Return the model with this many solver steps a day, and held commuting on or off."""
    solver = replace(model.infections.solver, steps_per_day=steps_per_day)
    return model.with_infections(model.infections.solved_by(solver, held=held))


def settled(
    study: Study, model: JointModel, draws: Values, factor: float | None = None
) -> tuple[Solver, float]:
    """Return the solver with as short a step as these draws need, and its error on them."""

    def error_of(solver: Solver) -> float:
        return step_error(with_steps(model, solver.steps_per_day), draws)

    return _rule(study)._replace(factor=factor).refine(model.infections.solver, error_of)


def step_error(model: JointModel, sampled: Values) -> float:
    """Return the largest relative change in any expected report under a much finer solve."""
    model = model.padded
    finer = model.with_infections(model.infections.solved_by(model.infections.solver.refined()))
    sampled = model.resized(sampled)
    coarse, fine = quantities_of(model, sampled), over_draws(_expected, finer, sampled, often=False)
    errors = []
    for signal, rough, exact in zip(model.signals, coarse.expected, fine, strict=True):
        floor = _SMALL_COUNT if signal.counts_people else np.abs(signal.observed).mean() or 1.0
        errors.append((np.abs(rough - exact) / np.maximum(exact, floor))[:, signal.reported])
    return max(float(np.nan_to_num(error, nan=np.inf).max(initial=0)) for error in errors)


def _expected(model: JointModel, sampled: Values) -> list[Any]:
    return [found.expected for found in evaluations(model, sampled)]


def _rule(study: Study) -> StepRule:
    return StepRule() if study.solver.steps_per_day is None else StepRule(most_steps=0)
