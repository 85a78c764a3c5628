"""Works out which parameters a user's formulas and priors add or change, and in what order."""

import graphlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesepi.core.dependent_priors import DependentPrior
from bayesepi.core.errors import InputError, listing, unknown
from bayesepi.core.expression import Expression
from bayesepi.core.parameters import CELL_AXES, Conditional, Dims, Parameter, resolve
from bayesepi.model.choices import POOLED
from bayesepi.model.hierarchy import Hierarchy, Statement
from bayesepi.model.part import Context
from bayesepi.model.pooling import pooled

# The table of estimates shows each element of an array up to this size.
_MOST_SHOWN = 24


def hierarchy_around(parameters: Sequence[Parameter], context: Context) -> Hierarchy:
    """Return the `Hierarchy` of the user's choices, for a model with these parameters."""
    return _Builder(parameters, context).built()


class _Builder:
    """Works out a `Hierarchy`. `known` holds each parameter under the name that the user sets."""

    def __init__(self, parameters: Sequence[Parameter], context: Context) -> None:
        self.context, choices = context, context.choices
        self.original = {_as_set(one, choices.given).name: one for one in parameters}
        self.known = {name: _as_set(one, choices.given) for name, one in self.original.items()}
        self.from_parts = {name for name, one in self.known.items() if one.derived}
        self.others = {
            one.stand_in.name: one.stand_in for one in self.known.values() if one.stand_in
        }
        self.from_parts |= self.others.keys()
        self.labels: dict[str, Sequence[Any]] = {
            "age": context.data.ages,
            "region": context.data.regions,
        }
        self.labels |= {dim: labels for one in parameters for dim, labels in one.dims.items()}
        self.priors = dict(choices.priors)
        self.rules: dict[str, Expression | DependentPrior] = dict(choices.formulas)
        self.changed: set[str] = set()

    def built(self) -> Hierarchy:
        self._check_axes()
        for name, text in self.context.choices.priors.items():
            if text.strip() == POOLED:
                self._pool(name)
            elif prior := DependentPrior.of(text):
                self.rules[name] = prior
                del self.priors[name]
        self._declare_new()
        statements: list[Statement] = []
        reported: list[Statement] = []
        for name in self._in_order():
            if statement := self._statement(name):
                (reported if name in self.from_parts else statements).append(statement)
        self._find_medians(statements)
        for name in self.changed | (self.context.choices.axes.keys() & self.known.keys()):
            one = self.known[name]
            if name in self.context.choices.axes and math.prod(one.shape) <= _MOST_SHOWN:
                self._change(name, headline=True)
        changed = {name: one for name, one in self.known.items() if name in self.changed}
        return Hierarchy()._with(
            statements=tuple(statements),
            reported=tuple(reported),
            priors=self.priors,
            replaced={
                self.original[n].name: one for n, one in changed.items() if n in self.original
            },
            declared=tuple(one for name, one in changed.items() if name not in self.original),
        )

    def _change(self, name: str, **fields: Any) -> None:
        self.known[name] = replace(self.known[name], **fields)
        self.changed.add(name)

    def _add(self, parameter: Parameter) -> None:
        self.known[parameter.name] = parameter
        self.changed.add(parameter.name)

    def _dims(self, name: str) -> Dims:
        """Return the labels along the axes that the user chose. One age group is no axis."""
        axes = self.context.choices.axes.get(name, ())
        for axis in {*axes} - self.labels.keys():
            raise unknown("axis", axis, self.labels, f"In {name}[{axis}]: ")
        return {a: self.labels[a] for a in axes if a != "age" or len(self.labels[a]) > 1}

    def _check_axes(self) -> None:
        for name in self.context.choices.indexed & self.known.keys():
            for axis in self._dims(name).keys() - self.known[name].dims.keys():
                raise InputError(f"{name} cannot vary by {axis}. Leave out [{axis}].")

    def _pool(self, name: str) -> None:
        if name in self.from_parts or name not in self.known:
            raise unknown("parameter to pool,", name, self.known.keys() - self.from_parts)
        parameter, dims = self.known[name], self._dims(name)
        if not dims:
            raise InputError(f"Say over what {name} is pooled, as {name}[region] or {name}[age].")
        default = parameter.default if parameter.default is not None else self._constant(name)
        new, self.rules[name] = pooled(replace(parameter, default=default), dims)
        for one in new:
            if one.name in self.known:
                raise InputError(f"Pooling {name} needs the name {one.name}, which is taken.")
            self._add(one)
        del self.priors[name]

    def _constant(self, name: str) -> float | None:
        """Return the value that the compartments declare for a parameter, if it is a number."""
        value = self.context.infections.compartments.parameters.get(name)
        return float(value) if isinstance(value, int | float) else None

    def _declare_new(self) -> None:
        choices = self.context.choices
        used = {name: rule for rule in self.rules for name in sorted(self.rules[rule].names)}
        for name in (*used, *choices.formulas):
            if name in self.known or name in self.from_parts:
                continue
            if name not in choices.given:
                lead = f"{used[name]} uses {name}, which needs a prior or a value. "
                raise unknown("parameter", name, [*self.known, *choices.given], lead)
            meaning = f"Used in the {'formula' if used.get(name) in choices.formulas else 'prior'}"
            meaning = f"{meaning} of {used[name]}" if name in used else ""
            if name in choices.formulas:
                meaning = f"Derived as {choices.formulas[name].text}"
            self._add(Parameter(name, meaning, None, self._dims(name), low=-math.inf))
        for name in self.rules:
            if name not in self.known and name not in self.from_parts:
                raise unknown("parameter of this study,", name, self.known)
            if name in self.from_parts:
                raise InputError(f"{name} follows from the other parameters, so it cannot be set.")
        for name in used.keys() & self.known.keys() - choices.given - self.from_parts:
            one = self.known[name]
            if one.default is None and one.scale is None and name not in self.rules:
                if (value := self._constant(name)) is None:
                    raise InputError(f"{used[name]} uses {name}. Give that a prior or a value.")
                self._change(name, default=value)

    def _in_order(self) -> list[str]:
        needs = {name: sorted(rule.names & self.rules.keys()) for name, rule in self.rules.items()}
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = listing(list(dict.fromkeys(error.args[1])))
            raise InputError(
                f"The formula or prior of {circle} depends on itself. Give its input a new name."
            ) from None

    def _statement(self, name: str) -> Statement | None:
        """Change the parameter to suit its rule. A plain normal prior then needs no statement."""
        rule, one = self.rules[name], self.known[name]
        inputs = {n: self.known.get(n) or self.others[n] for n in sorted(rule.names)}
        if any(name in (p.scale, p.correlation, p.multiplier) for p in self.known.values()):
            raise InputError(f"{name} sets the prior of others, so its own must be of numbers.")
        is_new = name not in self.original and isinstance(rule, Expression)
        if late := inputs.keys() & self.from_parts:
            if not is_new:
                raise InputError(
                    f"{name} cannot depend on {listing(sorted(late))}, which follows from the "
                    "other parameters. Use those instead."
                )
            self.from_parts.add(name)
        if is_new:
            dims = {dim: labels for p in inputs.values() for dim, labels in p.dims.items()}
            dims |= one.dims
            last = [axis for axis in CELL_AXES if axis in dims]
            self._change(
                name, dims={d: dims[d] for d in (*(d for d in dims if d not in last), *last)}
            )
            one = self.known[name]
        for other in inputs.values():
            if [dim for dim in one.dims if dim in other.dims] != list(other.dims):
                axes = ", ".join(other.dims)
                raise InputError(
                    f"{name} uses {other.name}, which varies by {axes}. Write {name}[{axes}]."
                )
        plain = {"scale": None, "zero_sum": False, "correlation": None, "multiplier": None}
        if isinstance(rule, Expression):
            self._change(name, derived=True, default=None, stated=rule.text, **plain)
        elif (rule := rule.cut(one.low, one.high)).scale and self._is_plain_scale(rule.scale):
            self._change(name, default=None, **plain | {"scale": rule.scale})
            return None
        else:
            self._change(name, stated=str(rule), **plain)
        shapes = {
            n: tuple(len(labels) if dim in p.dims else 1 for dim, labels in one.dims.items())
            for n, p in inputs.items()
        }
        return Statement(name, rule, one.shape, tuple(shapes.items()), (one.low, one.high))

    def _is_plain_scale(self, name: str) -> bool:
        if name in self.rules or self.known[name].dims:
            return False
        self._change(name, low=max(self.known[name].low, 0.0))
        return True

    def _find_medians(self, statements: Sequence[Statement]) -> None:
        """Give each dependent prior its median, with all that it uses at their own medians."""
        if not statements:
            return
        stated = {one.name for one in statements}
        free = [one for name, one in self.known.items() if name not in stated]
        found = resolve(free, self.priors, self.context.choices.fixed)
        medians: Mapping[str, Any] = {n: prior.quantile(0.5) for n, prior in found.priors.items()}
        medians = {**medians, **{n: prior.median for n, prior in found.conditional.items()}}
        values = {s.name: np.zeros(s.shape) + medians.get(s.name, 0.0) for s in found.sites}
        values |= found.fixed
        with jax.ensure_compile_time_eval():
            for one in statements:
                if isinstance(one.rule, Expression):
                    values[one.name] = np.asarray(one.value(values))
                    if np.isnan(values[one.name]).any():
                        raise InputError(
                            f"With its inputs at their priors' medians, {one.name} = "
                            f"{one.rule.text} is no number between {one.limits[0]:.4g} and "
                            f"{one.limits[1]:.4g}. Check the formula, and those priors."
                        )
                    continue
                try:
                    prior = one.rule.at(one.aligned(values))
                except InputError as error:
                    raise InputError(f"The prior of {one.name}: {error.message}") from None
                values[one.name] = median = np.zeros(one.shape) + prior.quantile(0.5)
                self._change(one.name, default=Conditional(median, prior.unconstrained(median)))


def _as_set(parameter: Parameter, given: set[str]) -> Parameter:
    """Return the parameter, or its stand-in with it as theirs if the user set that instead."""
    other = parameter.stand_in
    if other is None or other.name not in given or parameter.name in given:
        return parameter
    itself = replace(parameter, stand_in=None)
    return replace(
        parameter,
        name=other.name,
        meaning=other.meaning,
        dims=other.dims,
        acts_as=other.acts_as,
        label=other.label,
        default=other.default,
        stand_in=itself,
    )
