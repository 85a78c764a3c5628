"""Partial pooling: a parameter as a shared centre and a normal deviation for each group."""

import ast
import math
from dataclasses import replace

from bayesepi.core.errors import InputError
from bayesepi.core.expression import Expression, of_tree, parse, substituted
from bayesepi.core.parameters import Dims, Parameter, effect
from bayesepi.core.priors import Prior

POOLING_SD = 0.3
"""The scale of the half-normal prior on the deviations' sd."""


def pooled(parameter: Parameter, dims: Dims) -> tuple[list[Parameter], Expression]:
    """Return NAME_centre, NAME_sd and NAME_deviation, and the formula that joins them.

    The deviations add to the logarithm of a positive parameter, and to the logit of a bounded one.
    The centre has the prior or the value that the parameter would have had.
    """
    name, low, high, default = parameter.name, parameter.low, parameter.high, parameter.default
    if isinstance(default, Prior) and not default.suits(()):
        raise InputError(f"{name} has a prior of its own for each element, so it cannot be pooled.")
    groups, centre, sd = " and ".join(dims), f"{name}_centre", f"{name}_sd"
    if math.isinf(low):
        scale, formula = "", "centre + deviation"
    elif math.isinf(high):
        scale, formula = "log ", f"{low} + (centre - {low}) * exp(deviation)"
    else:
        odds = f"({high} - centre) / (centre - {low}) * exp(-deviation)"
        scale, formula = "logit ", f"{low} + {high - low} / (1 + {odds})"
    formula = formula.replace("0.0 + ", "").replace("(centre - 0.0)", "centre")
    shared = replace(
        parameter,
        name=centre,
        meaning=f"Median of {name} over each {groups}",
        # At an end of its range, no deviation could move it.
        default=None if default in (low, high) else default,
        dims={},
        stand_in=None,
        acts_as=None,
        label="",
    )
    new = [
        shared,
        Parameter(sd, f"Sd of {scale}{name} by {groups}", Prior.of("HalfNormal", POOLING_SD)),
        effect(f"{name}_deviation", f"Deviation of {scale}{name} by {groups}", dims, sd),
    ]
    names = {"centre": centre, "deviation": new[-1].name}
    return new, substituted(parse(formula), {k: of_tree(ast.Name(v)) for k, v in names.items()})
