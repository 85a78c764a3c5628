"""The Taylor series of the solution of y' = f(t, y), by the differential transformation method.

f is traced into its elementary operations. Each has a recurrence that gives the k-th coefficient
of its result from the coefficients so far, so the work grows with the square of the order, and
the compiled code does not grow at all. Nested derivatives would double with every order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Literal
from jax.typing import ArrayLike

# Operations that are linear in whatever varies, once their conditions are settled.
_LINEAR = frozenset(
    {"add", "add_any", "sub", "neg", "reduce_sum", "select_n", "convert_element_type", "copy"}
    | {"broadcast_in_dim", "reshape", "squeeze", "transpose", "concatenate", "stack", "pad"}
    | {"slice", "dynamic_slice", "gather", "scatter-add", "split", "unstack", "linear_call"}
)
_CALLS = frozenset({"jit", "closed_call", "checkpoint", "custom_jvp_call", "custom_vjp_call"})


@dataclass(frozen=True, eq=False)
class _Term:
    """A quantity that varies in time: its place on the tape, and its coefficient of order 0."""

    index: int
    value: Array


@dataclass
class _Order:
    """The coefficients known while those of order k are being worked out."""

    k: Array
    newest: list[Array]
    history: dict[int, Array]
    """The coefficients of the terms that need all orders (first axis); zero if not yet known."""

    def convolve(self, a: Array, b: Array, times: Callable[..., Array] = jnp.multiply) -> Array:
        """Return the sum over j of a[j] * b[k - j]."""
        backwards = b[(self.k - jnp.arange(len(b))) % len(b)]
        return jax.vmap(times)(a, backwards).sum(axis=0)


def solution_series(field: Callable[[Any, Any], Any], t: ArrayLike, y: Any, order: int) -> Any:
    """Return coefficients 0 to `order` of y(t + h) in h, along a new first axis of each leaf."""
    start, shape = jax.tree.flatten((jnp.asarray(t, dtype=float), y))

    def autonomous(*leaves: Array) -> list[Array]:
        slopes = jax.tree.leaves((1.0, field(*jax.tree.unflatten(shape, leaves))))
        return [jnp.broadcast_to(s, jnp.shape(x)) for s, x in zip(slopes, leaves, strict=True)]

    tape = _Tape(start)
    slopes = tape.record(jax.make_jaxpr(autonomous)(*start), list(tape.terms))
    first = [jnp.asarray(_value(slope), dtype=float) for slope in slopes]

    def next_order(known: tuple[list, dict], k: Array) -> tuple[tuple[list, dict], list[Array]]:
        now = tape.play(k, *known)
        following = [
            now.newest[slope.index] / (k + 1) if isinstance(slope, _Term) else jnp.zeros_like(x)
            for slope, x in zip(slopes, first, strict=True)
        ]
        return (following, now.history), following

    _, higher = jax.lax.scan(next_order, (first, tape.blank_history(order)), jnp.arange(1, order))
    series = [
        jnp.concatenate([jnp.stack([x, slope]), rest])
        for x, slope, rest in zip(start, first, higher, strict=True)
    ]
    return jax.tree.unflatten(shape, series)[1]


def _value(operand: Any) -> Any:
    return operand.value if isinstance(operand, _Term) else operand


class _Tape:
    """The terms of a computation in order, each with the recurrence for its coefficients."""

    def __init__(self, inputs: Sequence[Array]) -> None:
        self.terms = [_Term(index, jnp.asarray(x)) for index, x in enumerate(inputs)]
        self._recurrences: list[Callable[[_Order], Array]] = []
        self._remembered: set[int] = set()

    def record(self, traced: Any, operands: Sequence[Any]) -> list[Any]:
        """Run a jaxpr on terms and constants."""
        jaxpr = getattr(traced, "jaxpr", traced)
        known = dict(zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=True))
        known |= zip(jaxpr.invars, operands, strict=True)

        def read(variables: Sequence[Any]) -> list[Any]:
            return [v.val if isinstance(v, Literal) else known[v] for v in variables]

        for step in jaxpr.eqns:
            known |= zip(step.outvars, self._apply(step, read(step.invars)), strict=True)
        return read(jaxpr.outvars)

    def blank_history(self, order: int) -> dict[int, Array]:
        firsts = {index: self.terms[index].value for index in self._remembered}
        return {index: jnp.zeros((order, *x.shape)).at[0].set(x) for index, x in firsts.items()}

    def play(self, k: Array, inputs: list[Array], history: dict[int, Array]) -> _Order:
        """Return every term's coefficient of order k, given those of the inputs."""
        now = _Order(k, [], dict(history))
        for index in range(len(self.terms)):
            computed = index - len(inputs)
            now.newest.append(inputs[index] if computed < 0 else self._recurrences[computed](now))
            if index in history:
                now.history[index] = history[index].at[k].set(now.newest[index])
        return now

    def _apply(self, step: Any, operands: list[Any]) -> list[Any]:
        name, settings = step.primitive.name, step.params
        if name in _CALLS:
            return self.record(settings.get("jaxpr") or settings["call_jaxpr"], operands)
        operation = partial(step.primitive.bind, **settings)
        varying = any(isinstance(operand, _Term) for operand in operands)
        if not (varying and jnp.issubdtype(step.outvars[0].aval.dtype, jnp.floating)):
            result = operation(*map(_value, operands))
            return result if step.primitive.multiple_results else [result]
        if name not in _LINEAR:
            return [self._nonlinear(name, operation, operands, settings)]
        if not step.primitive.multiple_results:
            return [self._linear(operation, *operands)]
        return [
            self._linear(lambda *x, at=at: operation(*x)[at], *operands)
            for at in range(len(step.outvars))
        ]

    def _nonlinear(
        self, name: str, operation: Callable[..., Array], operands: list[Any], settings: Any
    ) -> Any:
        x, other = operands[0], operands[-1]
        match name:
            case "mul" | "dot_general":
                return self._product(x, other, operation)
            case "div":
                return self._quotient(x, other)
            case "integer_pow" | "square":
                power = settings.get("y", 2)
                whole = reduce(self._product, [x] * abs(power) or [jnp.ones_like(x.value)])
                return whole if power >= 0 else self._quotient(1.0, whole)
            case "pow" if isinstance(other, _Term):
                logarithm = self._log(x) if isinstance(x, _Term) else jnp.log(x)
                return self._exp(self._product(other, logarithm))
            case "pow" | "sqrt":
                return self._power(x, other if name == "pow" else 0.5)
            case "exp":
                return self._exp(x)
            case "log":
                return self._log(x)
            case "tanh":
                return self._chain(
                    jnp.tanh, x, lambda y: self._linear(jnp.subtract, 1.0, self._product(y, y))
                )
            case "sin":
                return self._chain(jnp.sin, x, partial(self._wave, jnp.cos, x))
            case "cos":
                return self._chain(jnp.cos, x, partial(self._wave, lambda x: -jnp.sin(x), x))
            case "max" | "min":
                return self._extreme(x, other, larger=name == "max")
            case "abs":
                return self._extreme(x, self._linear(jnp.negative, x), larger=True)
        raise NotImplementedError(f"The Taylor solver has no recurrence for {name!r}.")

    def _add(self, value: Array, recurrence: Callable[[_Order], Array]) -> _Term:
        self.terms.append(_Term(len(self.terms), value))
        self._recurrences.append(lambda now: jnp.broadcast_to(recurrence(now), value.shape))
        return self.terms[-1]

    def _remember(self, *terms: _Term) -> None:
        self._remembered.update(term.index for term in terms)

    def _linear(self, operation: Callable[..., Array], *operands: Any) -> _Term:
        terms = [operand for operand in operands if isinstance(operand, _Term)]

        def of_terms(*values: Array) -> Array:
            given = iter(values)
            return operation(*(next(given) if isinstance(x, _Term) else x for x in operands))

        value, slope = jax.linearize(of_terms, *(term.value for term in terms))
        return self._add(value, lambda now: slope(*(now.newest[term.index] for term in terms)))

    def _product(self, a: Any, b: Any, times: Callable[..., Array] = jnp.multiply) -> _Term:
        if not (isinstance(a, _Term) and isinstance(b, _Term)):
            return self._linear(times, a, b)
        self._remember(a, b)
        return self._add(
            times(a.value, b.value),
            lambda now: now.convolve(now.history[a.index], now.history[b.index], times),
        )

    def _quotient(self, a: Any, b: Any) -> _Term:
        if not isinstance(b, _Term):
            return self._linear(jnp.divide, a, b)

        def recurrence(now: _Order) -> Array:
            above = now.newest[a.index] if isinstance(a, _Term) else 0.0
            return (above - now.convolve(now.history[q.index], now.history[b.index])) / b.value

        q = self._add(_value(a) / b.value, recurrence)
        self._remember(q, b)
        return q

    def _chain(
        self, function: Callable[[Array], Array], x: _Term, derivative: Callable[[_Term], _Term]
    ) -> _Term:
        """Record y = function(x) by y' = derivative(y) x', which needs only lower orders of y."""

        def recurrence(now: _Order) -> Array:
            series = now.history[x.index]
            rate = jax.vmap(jnp.multiply)(jnp.arange(len(series)), series)
            return now.convolve(rate, now.history[slope.index]) / now.k

        y = self._add(function(x.value), recurrence)
        slope = derivative(y)
        self._remember(x, slope)
        return y

    def _exp(self, x: _Term) -> _Term:
        return self._chain(jnp.exp, x, lambda y: y)

    def _log(self, x: _Term) -> _Term:
        return self._chain(jnp.log, x, lambda _: self._quotient(1.0, x))

    def _wave(self, function: Callable[[Array], Array], x: _Term, integral: _Term) -> _Term:
        """Record the derivative of the sine or cosine `integral`. Its own is -`integral`."""
        return self._chain(function, x, lambda _: self._linear(jnp.negative, integral))

    def _power(self, x: _Term, power: Any) -> _Term:
        # A power of an empty compartment stays at zero for this step, rather than turning NaN.
        divisor = self._linear(jnp.add, x, jnp.where(x.value == 0, 1.0, 0.0))
        return self._chain(
            lambda x: x**power, x, lambda y: self._product(power, self._quotient(y, divisor))
        )

    def _extreme(self, a: Any, b: Any, *, larger: bool) -> _Term:
        """Record max(a, b) or min(a, b) just after t. The first unequal coefficient decides."""
        lead = self._linear(jnp.subtract, *((a, b) if larger else (b, a)))
        self._remember(lead)

        def recurrence(now: _Order) -> Array:
            series = now.history[lead.index]
            first = jnp.take_along_axis(series, (series != 0).argmax(0, keepdims=True), 0)[0]
            sides = [now.newest[x.index] if isinstance(x, _Term) else 0.0 for x in (a, b)]
            return jnp.where(first > 0, sides[0], sides[1])

        return self._add((jnp.maximum if larger else jnp.minimum)(_value(a), _value(b)), recurrence)
