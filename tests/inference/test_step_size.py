import math

import pytest

from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.inference.step_size import StepRule


@pytest.mark.parametrize(
    ("rule", "steps"),
    [(StepRule(), 6), (StepRule(factor=2), 8), (StepRule(most_steps=3), 3)],
)
def test_steps_grow_until_a_fourth_order_error_is_small_or_the_limit_is_met(rule, steps):
    solver, error = rule.refine(Solver(steps_per_day=1), lambda each: each.steps_per_day**-4.0)
    assert (solver.steps_per_day, error) == (steps, steps**-4.0)


def test_a_solve_that_blew_up_gets_more_steps_unless_the_solver_chooses_its_own():
    assert StepRule().shorter(Solver(steps_per_day=2), math.nan).steps_per_day == 8
    assert StepRule().shorter(Solver("tsit5"), math.nan) is None
