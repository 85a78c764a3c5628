"""The jumps in a model's rates, which automatic differentiation cannot see.

The derivative of ``step(t - t_lock)`` is zero wherever it exists, though the solution does depend
on ``t_lock``. The same holds for a jump written another way, such as ``abs(x) / x``.
"""

import ast
import copy
import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesepi.core.errors import InputError
from bayesepi.core.expression import Expression, of_tree, parse
from bayesepi.dynamics.compartmental.compartments import POPULATION, TIME, CompartmentModel

# The functions that change from one formula to another at some value of their arguments.
_PIECEWISE = ("step", "abs", "min", "max")
_POINTS, _BISECTIONS = 64, 60
_SEARCHED = np.geomspace(1e-6, 1e12, 145)
_LONGEST_RUN = 1000.0
# The width of a smooth threshold on a compartment, as a share of the threshold.
_RELATIVE_WIDTH = 0.05


class Switch(NamedTuple):
    """A call of ``step``, ``abs``, ``min`` or ``max`` in one of a model's expressions."""

    place: str
    """Where the expression is declared, as in "the flow S->I"."""
    expression: Expression
    call: ast.Call

    @property
    def condition(self) -> Expression:
        """The quantity whose sign decides which formula holds."""
        first, *second = self.call.args
        return of_tree(ast.BinOp(first, ast.Sub(), second[0]) if second else first)


def check_differentiable(
    model: CompartmentModel, unknowns: Collection[str], fixed: Collection[str] = ()
) -> None:
    """Raise `InputError` if an unknown parameter decides where one of the model's rates jumps.

    A default that is a formula of an unknown counts as unknown too, unless it is among the `fixed`
    names. A step that leaves the rate continuous, as in ``step(t - a) * (t - a)``, is accepted.
    """
    sources = _unknowns_behind(model, unknowns, fixed)
    for switch in _switches(model, overridden={*unknowns, *fixed}):
        inside = sorted({name for used in switch.condition.names for name in sources.get(used, ())})
        if not inside or not _jumps(model, switch):
            continue
        names = " and ".join(inside)
        if _is_step(switch.call):
            remedy = f'Write "{_smoothed(model, switch.expression, sources)}" instead'
        else:
            smooth = _smooth_step(model, switch.condition.tree)
            remedy = f'Write the jump with "{smooth}", a smooth step from 0 to 1'
        raise InputError(
            f"Cannot estimate {names}: {ast.unparse(switch.call)} makes {switch.place} jump, and a "
            f"jump has no gradient for the fit to follow. {remedy}, where the divisor inside tanh "
            f"sets how gradual the change is. Or give {names} a value under `fixed`."
        )


def may_jump(model: CompartmentModel) -> bool:
    """Return whether a flow uses ``step``, or is found to jump at another piecewise function."""
    switches = _switches(model, overridden=model.parameters)
    return any(_is_step(switch.call) or _jumps(model, switch) for switch in switches)


def names_inside_functions(model: CompartmentModel) -> frozenset[str]:
    """Return the names that some flow uses in the argument of a function."""
    calls = (call for flow in model.flows for call in _calls(flow.expression))
    return frozenset(name for call in calls for name in of_tree(call).names)


def _calls(expression: Expression) -> Iterator[ast.Call]:
    return (node for node in ast.walk(expression.tree) if isinstance(node, ast.Call))


def _is_step(call: ast.Call) -> bool:
    return ast.unparse(call.func) == "step"


def _switches(model: CompartmentModel, *, overridden: Collection[str]) -> list[Switch]:
    """List the switches in the flows and in the defaults that are not overridden, steps first."""
    places = [(f"the flow {flow.label}", flow.expression) for flow in model.flows]
    places += [
        (f"the default of {name}", parse(default))
        for name, default in model.parameters.items()
        if isinstance(default, str) and name not in overridden
    ]
    found = [
        Switch(place, expression, call)
        for place, expression in places
        for call in _calls(expression)
        if ast.unparse(call.func) in _PIECEWISE
    ]
    return sorted(found, key=lambda switch: not _is_step(switch.call))


def _unknowns_behind(
    model: CompartmentModel, unknowns: Collection[str], fixed: Collection[str]
) -> dict[str, set[str]]:
    """Map each of the model's parameters to the unknowns that its value depends on."""
    sources: dict[str, set[str]] = {}
    for name, default in model.parameters.items():
        if name in unknowns:
            sources[name] = {name}
        elif isinstance(default, str) and name not in fixed:
            sources[name] = {
                each for used in parse(default).names for each in sources.get(used, ())
            }
    return sources


def _jumps(model: CompartmentModel, switch: Switch) -> bool:
    """Return whether the expression is discontinuous where the switch's condition changes sign.

    That place is found by bisection from each of several trial points. A step whose place is not
    found is taken to jump.
    """
    condition = switch.condition
    # Where possible, move the time or a compartment, so that the parameters stay plausible.
    movable = sorted(
        condition.names, key=lambda name: (name != TIME, name in model.parameters, name)
    )
    if not movable:
        return False
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        points = _trial_points(model)

        def at(expression: Expression, value: Any) -> Any:
            return np.asarray(expression(points | {movable[0]: value}))

        above = at(condition, np.tile(_SEARCHED[:, None], _POINTS)) >= 0
        crossings = above[1:] != above[:-1]
        found, first = crossings.any(axis=0), crossings.argmax(axis=0)
        if not found.any():
            return _is_step(switch.call)
        low, high = _SEARCHED[first], _SEARCHED[first + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            before = (at(condition, middle) >= 0) == above[0]
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        rate = functools.partial(at, switch.expression)
        narrow, wide = (
            np.abs(rate(low * (1 + gap)) - rate(low * (1 - gap))) for gap in (1e-9, 1e-6)
        )
        # The change in a continuous rate shrinks with the interval, and a jump does not.
        return bool((found & (narrow > wide / 2) & (narrow > 1e-9 * np.abs(rate(low / 2)))).any())


def _trial_points(model: CompartmentModel) -> dict[str, Any]:
    """Draw values for every name: any time and state, and parameters near their defaults."""
    random = np.random.default_rng(0)
    points: dict[str, Any] = {POPULATION: np.full(_POINTS, model.population)}
    points[TIME] = _LONGEST_RUN ** random.uniform(size=_POINTS)
    for name in model.compartments:
        points[name] = model.population ** random.uniform(size=_POINTS)
    for name, default in model.parameters.items():
        if isinstance(default, str):
            points[name] = parse(default)(points)
        else:
            # An effect whose default is zero would hide the jump that it multiplies.
            points[name] = (default or 0.5) * random.uniform(0.9, 1.1, _POINTS)
    return points


def _smoothed(
    model: CompartmentModel, expression: Expression, sources: Mapping[str, set[str]]
) -> str:
    """Return the expression with tanh in place of each step that holds an unknown."""

    class Smoother(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.expr:
            self.generic_visit(node)
            if _is_step(node) and any(sources.get(name) for name in of_tree(node).names):
                return ast.parse(_smooth_step(model, node.args[0]), mode="eval").body
            return node

    return ast.unparse(Smoother().visit(copy.deepcopy(expression.tree)))


def _smooth_step(model: CompartmentModel, condition: ast.expr) -> str:
    """Return the text of a tanh step, of width 1 or a share of the condition's threshold."""
    width = "1"
    sides = (
        [condition.right, condition.left]
        if isinstance(condition, ast.BinOp) and isinstance(condition.op, ast.Sub)
        else []
    )
    thresholds = [side for side in sides if of_tree(side).names.isdisjoint(model.compartments)]
    if thresholds and TIME not in of_tree(condition).names:
        width = f"{_RELATIVE_WIDTH} * abs({ast.unparse(thresholds[0])})"
    text = f"(1 + tanh(({ast.unparse(condition)}) / ({width}))) / 2"
    return ast.unparse(ast.parse(text, mode="eval"))
