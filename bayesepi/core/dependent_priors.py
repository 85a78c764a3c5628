"""Priors whose arguments are formulas of other parameters, such as ``Normal(3, spread)``."""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from bayesepi.core.errors import InputError
from bayesepi.core.expression import Expression, of_tree
from bayesepi.core.priors import FAMILIES, Prior, call_in

_SUPPORTS = {"Normal": (-math.inf, math.inf), "Beta": (0.0, 1.0)}


@dataclass(frozen=True)
class DependentPrior:
    """One of `FAMILIES`, truncated to the range from `low` to `high`."""

    family: str
    arguments: tuple[Expression, ...]
    low: float
    high: float

    @classmethod
    def of(cls, text: str) -> Self | None:
        """Read a prior whose arguments name parameters. Return None for any other prior."""
        call = call_in(text)
        family, nodes = call.func.id, [*call.args, *(keyword.value for keyword in call.keywords)]
        if family not in FAMILIES or any(isinstance(node, ast.List) for node in nodes):
            return None
        names = FAMILIES[family].arguments
        given = dict(zip(names, map(of_tree, call.args), strict=False))
        given |= {str(keyword.arg): of_tree(keyword.value) for keyword in call.keywords}
        if not any(argument.names for argument in given.values()):
            return None
        if len(given) != len(nodes) or not {*names} <= given.keys() <= {*names, "low", "high"}:
            raise InputError(f"Write the prior {text!r} as {family}({', '.join(names)}).")
        if any(given[end].names for end in given.keys() & {"low", "high"}):
            raise InputError(f"The limits of the prior {text!r} must be numbers.")
        limits = {end: float(given[end]({})) for end in given.keys() & {"low", "high"}}
        prior = cls(family, tuple(given[name] for name in names), *_support(family))
        return prior.cut(**limits)

    def cut(self, low: float = -math.inf, high: float = math.inf) -> Self:
        return type(self)(self.family, self.arguments, max(low, self.low), min(high, self.high))

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(argument.names for argument in self.arguments))

    @property
    def scale(self) -> str | None:
        """The name of its sd, if it is simply normal around zero."""
        if self.family != "Normal" or (self.low, self.high) != _support("Normal"):
            return None
        centre, sd = self.arguments
        is_plain = not centre.names and centre({}) == 0 and isinstance(sd.tree, ast.Name)
        return sd.text if is_plain else None

    def at(self, values: Mapping[str, Any]) -> Prior:
        """Return the prior at these known values."""
        arguments = (np.asarray(argument(values), float) for argument in self.arguments)
        return Prior.of(self.family, *arguments).cut(self.low, self.high)

    def distribution(self, values: Mapping[str, Any], shape: tuple[int, ...]) -> dist.Distribution:
        """Return it as NumPyro's, normalised over its range. The values may be traced."""
        arguments = tuple(jnp.asarray(argument(values), float) for argument in self.arguments)
        uncut, (least, most) = getattr(dist, self.family)(*arguments), _support(self.family)
        below = uncut.cdf(jnp.asarray(self.low)) if self.low > least else 0.0
        up_to = uncut.cdf(jnp.asarray(self.high)) if self.high < most else 1.0
        low, high = (end if math.isfinite(end) else None for end in (self.low, self.high))
        return Prior(self.family, arguments, low, high, up_to - below).distribution(shape)

    def __str__(self) -> str:
        is_cut = (self.low, self.high) != _support(self.family)
        limits = f" cut to [{self.low:.4g}, {self.high:.4g}]" * is_cut
        return f"{self.family}({', '.join(argument.text for argument in self.arguments)}){limits}"


def _support(family: str) -> tuple[float, float]:
    return _SUPPORTS.get(family, (0.0, math.inf))
