"""Parameters that depend on others: formulas, hierarchical priors and partial pooling.

A formula is Stan's transformed parameter. It may set one of the parts' parameters, or only be
reported. A name that a formula or a prior uses, and that no part has, is a new parameter.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro

from bayesepi.core.dependent_priors import DependentPrior
from bayesepi.core.expression import Expression
from bayesepi.core.parameters import CELL_AXES, Conditional, Parameter
from bayesepi.core.types import Values
from bayesepi.model.part import Part, bound


class Statement(NamedTuple):
    """The formula or the prior of one parameter."""

    name: str
    rule: Expression | DependentPrior
    shape: tuple[int, ...]
    inputs: tuple[tuple[str, tuple[int, ...]], ...]
    """Each name that the rule uses, with the shape in which its value broadcasts to `shape`."""
    limits: tuple[float, float]

    def aligned(self, values: Values) -> dict[str, Any]:
        return {name: jnp.reshape(values[name], shape) for name, shape in self.inputs}

    def value(self, values: Values) -> Any:
        """Return the formula's value. Out of range it is NaN, which the sampler rejects."""
        assert isinstance(self.rule, Expression)
        value = jnp.broadcast_to(jnp.asarray(self.rule(self.aligned(values)), float), self.shape)
        return jnp.where((value < self.limits[0]) | (value > self.limits[1]), jnp.nan, value)


class Hierarchy(Part):
    statements: tuple[Statement, ...] = bound("static")
    """Those that the parts need, each after all that it uses."""
    reported: tuple[Statement, ...] = bound("static")
    """The formulas that use what the parts derive, such as R0."""
    priors: dict[str, str] = bound("host")
    """The user's priors that name no parameter."""
    replaced: dict[str, Parameter] = bound("host")
    """The parts' parameters that it changes, by their own names."""

    def applied_to(self, parameters: Iterable[Parameter]) -> list[Parameter]:
        """Return the parts' parameters as the user changed them, and the new ones."""
        every = [*self.declared, *(self.replaced.get(one.name, one) for one in parameters)]
        own = {one.name for one in (*self.declared, *self.replaced.values())}
        # A scale is sampled before the effects that have it as their sd.
        return sorted(every, key=lambda one: one.name in own and isinstance(one.scale, str))

    def parameters(self) -> Iterator[Parameter]:
        return iter(())

    def sample(self, given: Values) -> dict[str, Any]:
        values, sampled = dict(given), {}
        for one in self.statements:
            if isinstance(one.rule, Expression):
                values[one.name] = one.value(values)
            else:
                prior = one.rule.distribution(one.aligned(values), one.shape)
                values[one.name] = sampled[one.name] = numpyro.sample(one.name, prior)
        return sampled

    def before_parts(self, values: Values) -> dict[str, Any]:
        """Return the values with those of the formulas that the parts may need."""
        return _with_formulas(self.statements, values)

    def after_parts(self, values: Values) -> dict[str, Any]:
        return _with_formulas(self.reported, values)

    def uses(self, name: str) -> bool:
        """Return whether another parameter of the parts may depend on this one."""
        return any(name in one.rule.names for one in self.statements)

    @property
    def has_dependent_priors(self) -> bool:
        changed = (*self.declared, *self.replaced.values())
        return any(
            isinstance(one.default, Conditional) or isinstance(one.scale, str) for one in changed
        )

    @property
    def paddable(self) -> bool:  # type: ignore[override]
        """Whether all its arrays keep their size on a longer calendar."""
        changed = (*self.declared, *self.replaced.values())
        return all({*one.dims} <= {*CELL_AXES} for one in changed)


def _with_formulas(statements: Iterable[Statement], values: Values) -> dict[str, Any]:
    values = dict(values)
    for one in statements:
        if isinstance(one.rule, Expression):
            values[one.name] = one.value(values)
    return values
