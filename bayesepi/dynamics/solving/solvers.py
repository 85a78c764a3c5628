"""Ways to integrate y' = f(t, y) over one day, for any pytree y."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from bayesepi.core.errors import InputError, unknown
from bayesepi.dynamics.solving.power_series import solution_series

Field = Callable[[ArrayLike, Any], Any]

# The method in diffrax behind each name. Kvaerno5, for stiff models, takes its step in implicit.py.
ADAPTIVE = {"tsit5": "Tsit5", "dopri5": "Dopri5", "dopri8": "Dopri8", "kvaerno5": "Kvaerno5"}
_MAX_STEPS_A_DAY = 256
_MAX_ORDER = 1000


@dataclass(frozen=True)
class Solver:
    """A method of integration with its settings.

    Args:
        name: "rk4", "euler" or "taylor", with a fixed step; or "tsit5", "dopri5", "dopri8" or, for
            stiff models, "kvaerno5", which adapt it.
        steps_per_day: For the methods with a fixed step.
        tolerance: For the adaptive methods: relative, and absolute in people.
        order: For taylor: the highest power that each step's series keeps.

    Raises:
        InputError: If the name is unknown, or a setting is out of range.

    Examples:
        >>> be.Solver("rk4", steps_per_day=4).steps_per_day
        4
    """

    name: str = "rk4"
    steps_per_day: int = 1
    tolerance: float = 1e-7
    order: int = 4

    def __post_init__(self) -> None:
        if self.name not in (*_FIXED_STEP, *ADAPTIVE):
            raise unknown("solver", self.name, (*_FIXED_STEP, *ADAPTIVE))
        if self.steps_per_day < 1 or not self.tolerance > 0:
            raise InputError("A solver needs at least one step a day, and a tolerance above zero.")
        if not 1 <= self.order <= _MAX_ORDER:
            raise InputError(f"The solver's order is {self.order}. Give 1 to {_MAX_ORDER}.")

    def refined(self) -> Self:
        """Return a reference solver with about a hundredth of this one's error, or less."""
        # Four times the steps gain that much only from order 4 upwards.
        low_order = self.name == "euler" or (self.name == "taylor" and self.order < 4)
        return replace(
            self,
            name="rk4" if low_order else self.name,
            steps_per_day=4 * self.steps_per_day,
            tolerance=self.tolerance / 100,
        )

    def advance(self, field: Field, t: ArrayLike, y: Any) -> Any:
        """Return y one day after `t`. A solve that fails gives NaN, never an exception."""
        if self.name in ADAPTIVE:
            return _adaptive_day(self, field, t, y)
        step, size = _FIXED_STEP[self.name], 1 / self.steps_per_day
        if self.name == "taylor":
            step = partial(step, order=self.order)
        if self.steps_per_day == 1:
            return step(field, t, y, size)
        return jax.lax.fori_loop(
            0, self.steps_per_day, lambda index, y: step(field, t + index * size, y, size), y
        )


def _moved(y: Any, size: float, slope: Any) -> Any:
    return jax.tree.map(lambda value, rate: value + size * rate, y, slope)


def _euler_step(field: Field, t: ArrayLike, y: Any, size: float) -> Any:
    return _moved(y, size, field(t, y))


def _rk4_step(field: Field, t: ArrayLike, y: Any, size: float) -> Any:
    k1 = field(t, y)
    k2 = field(t + size / 2, _moved(y, size / 2, k1))
    k3 = field(t + size / 2, _moved(y, size / 2, k2))
    k4 = field(t + size, _moved(y, size, k3))
    slope = jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4)
    return _moved(y, size / 6, slope)


def _taylor_step(field: Field, t: ArrayLike, y: Any, size: float, *, order: int) -> Any:
    powers = size ** jnp.arange(order + 1)
    series = solution_series(field, t, y, order)
    return jax.tree.map(lambda terms: jax.vmap(jnp.multiply)(powers, terms).sum(axis=0), series)


_FIXED_STEP: dict[str, Callable[..., Any]] = {
    "rk4": _rk4_step,
    "euler": _euler_step,
    "taylor": _taylor_step,
}


def _adaptive_day(solver: Solver, field: Field, t: ArrayLike, y: Any) -> Any:
    import diffrax  # It takes half a second to import, and the default solver does not need it.

    from bayesepi.dynamics.solving.implicit import Kvaerno5

    implicit = solver.name == "kvaerno5"
    method = Kvaerno5(solver.tolerance) if implicit else getattr(diffrax, ADAPTIVE[solver.name])()
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda since, y, _: field(t + since, y)),
        method,
        t0=0.0,
        t1=1.0,
        dt0=1.0,
        y0=y,
        stepsize_controller=diffrax.PIDController(rtol=solver.tolerance, atol=solver.tolerance),
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=4),
        max_steps=_MAX_STEPS_A_DAY,
        throw=False,
    )
    solved = solution.result == diffrax.RESULTS.successful
    return jax.tree.map(lambda path: jnp.where(solved, path[-1], jnp.nan), solution.ys)
