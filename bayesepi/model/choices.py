"""A user's priors, fixed values and formulas, sorted by the parameter that each concerns.

A key is a parameter's name. ``gamma[region]`` gives it a value for each region, and ``beta(t)``
makes it a function of time.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self

from bayesepi.core.dependent_priors import DependentPrior
from bayesepi.core.errors import InputError
from bayesepi.core.expression import Expression, parse
from bayesepi.core.parameters import CELL_AXES, Dims
from bayesepi.core.priors import parse_prior
from bayesepi.core.types import Value
from bayesepi.data.data import Data, by_region_id

POOLED = "pooled"
_KEY = re.compile(r"\s*(?P<name>.*?)\s*(?:\[(?P<axes>[^\[\]]*)\]|(?P<time>\(\s*t\s*\)))?\s*", re.S)


class Key(NamedTuple):
    name: str
    axes: tuple[str, ...]
    of_time: bool

    @classmethod
    def of(cls, text: str) -> Self:
        found = _KEY.fullmatch(text)
        assert found is not None
        axes = {axis.strip() for axis in (found["axes"] or "").split(",")} - {""}
        return cls(found["name"], _ordered(axes), bool(found["time"]))


class Choices(NamedTuple):
    priors: Mapping[str, str]
    fixed: Mapping[str, Value]
    formulas: Mapping[str, Expression]
    of_time: Mapping[str, Expression]
    """The formulas that take the place of a parameter in the compartments' rates."""
    axes: Mapping[str, tuple[str, ...]]
    """The axes that a key names, or that follow from a value's labels or a formula's inputs."""
    indexed: frozenset[str]
    """The parameters whose key names axes."""

    @classmethod
    def of(
        cls,
        data: Data,
        priors: Mapping[str, str],
        fixed: Mapping[str, Value],
        derived: Mapping[str, str],
    ) -> Self:
        keys = [Key.of(text) for text in (*priors, *fixed, *derived)]
        for text in (*priors, *fixed):
            if Key.of(text).of_time:
                raise InputError(f"{text} is a function of time, so give its formula in `derived`.")
        for key in keys:
            if [(other.name, other.of_time) for other in keys].count((key.name, key.of_time)) > 1:
                raise InputError(
                    f"{key.name} is set twice. Give it one prior, one fixed value or one formula."
                )
        named = {key.name: key.axes for key in keys if key.axes}
        values, axes = {}, dict(named)
        for text, value in fixed.items():
            name, own, _ = Key.of(text)
            if own := own or _axes_of(value, data):
                axes[name] = own
            by_region = isinstance(value, dict) and own[-1:] == ("region",)
            values[name] = by_region_id(value, data) if by_region else value  # type: ignore[arg-type]
        parsed = {Key.of(text): parse(formula) for text, formula in derived.items()}
        formulas = {key.name: formula for key, formula in parsed.items() if not key.of_time}
        for _ in formulas:  # Each pass carries the axes one formula further.
            for name in formulas.keys() - named.keys():
                if inputs := {axis for one in formulas[name].names for axis in axes.get(one, ())}:
                    axes[name] = _ordered(inputs)
        return cls(
            {Key.of(text).name: prior for text, prior in priors.items()},
            values,
            formulas,
            {key.name: formula for key, formula in parsed.items() if key.of_time},
            axes,
            frozenset(named),
        )

    @property
    def given(self) -> set[str]:
        """The parameters that have a prior, a value or a formula from the user."""
        return {*self.priors, *self.fixed, *self.formulas}

    def dims(self, data: Data, *names: str) -> Dims:
        """Return the age groups and regions, as far as any of these parameters varies by them."""
        wanted = {axis for name in names for axis in self.axes.get(name, ())}
        labels = dict(zip(CELL_AXES, (data.ages, data.regions), strict=True))
        if len(data.ages) == 1:
            del labels["age"]
        return {axis: labels[axis] for axis in labels if axis in wanted}


def check_prior(text: str) -> None:
    """Raise `InputError` unless the text is "pooled" or a prior, which may hold formulas."""
    if text.strip() != POOLED and DependentPrior.of(text) is None:
        parse_prior(text)


def _ordered(axes: set[str]) -> tuple[str, ...]:
    """Return the axes with age and region last, as in every array of the model."""
    return (*sorted(axes - {*CELL_AXES}), *(axis for axis in CELL_AXES if axis in axes))


def _axes_of(value: Value, data: Data) -> tuple[str, ...]:
    """Return the axis that a list's length or a mapping's labels point to, if any."""
    if isinstance(value, dict):
        if value.keys() & set(data.ages):
            return ("age",)
        return ("region",) * bool(by_region_id(value, data).keys() & set(data.regions))
    if isinstance(value, tuple) and len(value) == len(data.ages) > 1:
        return ("age",)
    return ("region",) * (isinstance(value, tuple) and len(value) == len(data.regions))
