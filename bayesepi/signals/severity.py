"""Strains that are more or less likely than the rest to be counted in a signal."""

from typing import Any, Self

import jax.numpy as jnp

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter
from bayesepi.core.types import Values
from bayesepi.infections.strains import named_for, position_of
from bayesepi.model.part import Context, Part, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Latent

Severities = dict[str, PriorOrValue]
_CANNOT_TELL = (
    "These data cannot tell the severity of {} from a change in transmission or in ascertainment, "
    "so that rests on the prior."
)


class Severity(Part):
    """A factor on a signal's events: the mean severity of a day's infections."""

    prefix: str
    given: Severities = setting()
    own: tuple[tuple[int, str], ...] = bound("static")
    """The position of each strain that has a severity of its own, and that parameter's name."""

    def bind(self, context: Context) -> Self:
        strains = context.infections.strains
        typed = strains and strains.typed(context)
        if not (labels := typed.names if typed else strains and strains.names_in(context)):
            raise InputError(f"The `severity` of {context.place} needs strains. Add sequences.")
        own, declared = [], []
        for label, given in self.given.items():
            at = position_of(label, labels)
            name, doubt = (
                named_for(f"{self.prefix}severity", labels[at]),
                _CANNOT_TELL.format(label),
            )
            meaning = f"Chance that an infection with {label} is in {context.place}, against others"
            own.append((at, name))
            declared.append(
                Parameter(name, meaning, chosen(given, 1.0), if_weak=doubt, consequence=doubt)
            )
        return self._with(own=tuple(own), declared=tuple(declared))

    def __call__(self, values: Values, latent: Latent) -> Any:
        assert latent.by_strain is not None
        infections = latent.by_strain.infections
        extra = sum((values[name] - 1) * infections[:, at] for at, name in self.own)
        return 1 + extra / jnp.maximum(infections.sum(axis=1), 1e-100)

    def describe(self) -> list[str]:
        return [
            "Events were weighted by the severity of the strains among the infections of their day."
        ]
