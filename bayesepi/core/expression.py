"""Arithmetic such as ``beta * I / N``, parsed into a tree and evaluated with JAX.

The text is never executed: only numbers, names, five operators and a few functions are accepted.
"""

import ast
import copy
import functools
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp

from bayesepi.core.errors import InputError, unknown

MAX_LENGTH = 2_000
MAX_DEPTH = 100

CONSTANTS = {"pi": math.pi}
# Each with the number of arguments that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "exp": (jnp.exp, 1),
    "log": (jnp.log, 1),
    "sqrt": (jnp.sqrt, 1),
    "sin": (jnp.sin, 1),
    "cos": (jnp.cos, 1),
    "tanh": (jnp.tanh, 1),
    "abs": (jnp.abs, 1),
    "step": (lambda x: jnp.where(x >= 0, 1.0, 0.0), 1),
    "min": (jnp.minimum, 2),
    "max": (jnp.maximum, 2),
}
# Division and powers go through JAX, where 1/0 and 9**9**9 give infinity rather than an exception.
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: jnp.divide,
    ast.Pow: jnp.power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


@dataclass(frozen=True)
class Expression:
    """A checked formula. Call it with a value for each of its `names`."""

    text: str
    tree: ast.expr = field(compare=False, repr=False)
    names: frozenset[str] = field(compare=False, repr=False)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return _evaluate(self.tree, values)


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Expression:
    """Check `text` and return it as an expression. ``^`` is a power, as in a spreadsheet."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"An expression has {len(text)} characters; the limit is {MAX_LENGTH}.")
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else "it is malformed or too nested"
        raise InputError(
            f"Cannot read the expression {text!r}: {cause}. Write it like 'beta * I / N'; "
            "words that Python reserves, such as lambda, cannot be names."
        ) from None
    try:
        return Expression(text, tree, _checked_names(tree, depth=0))
    except InputError as error:
        raise InputError(f"In the expression {text!r}: {error.message}") from None


def of_tree(tree: ast.expr) -> Expression:
    """Return a part of a parsed expression as an expression of its own."""
    return Expression(ast.unparse(tree), tree, _checked_names(tree, depth=0))


def substituted(expression: Expression, others: Mapping[str, Expression]) -> Expression:
    """Return the expression with each of these names replaced, once, by another expression."""

    class Substitution(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return others[node.id].tree if node.id in others else node

    return of_tree(Substitution().visit(copy.deepcopy(expression.tree)))


def _checked_names(node: ast.expr, depth: int) -> frozenset[str]:
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if number > 1e300:
                raise InputError("a number is too large.")
            return frozenset()
        case ast.Name(id=name):
            return frozenset({name} - CONSTANTS.keys())
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            children = [left, right]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            children = [operand]
        case ast.Call(func=ast.Name(id=name), args=children, keywords=[]):
            if name not in FUNCTIONS:
                raise unknown("function", name, FUNCTIONS)
            if len(children) != FUNCTIONS[name][1]:
                raise InputError(f"{name} takes {FUNCTIONS[name][1]} argument(s).")
        case _:
            raise InputError(
                f"only numbers, names, + - * / ^ and the functions {', '.join(FUNCTIONS)} "
                "are allowed."
            )
    return frozenset().union(*(_checked_names(child, depth + 1) for child in children))


def _evaluate(node: ast.expr, values: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return CONSTANTS[name] if name in CONSTANTS else values[name]
        case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=int() as power)) if (
            power < 100
        ):
            # A whole power keeps finite derivatives of every order at zero.
            return jnp.asarray(_evaluate(left, values)) ** power
        case ast.BinOp(left=left, op=sign, right=right):
            return _OPERATORS[type(sign)](_evaluate(left, values), _evaluate(right, values))
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_evaluate(operand, values))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return FUNCTIONS[name][0](*(_evaluate(argument, values) for argument in arguments))
    raise AssertionError(f"parse() let {ast.dump(node)} through")
