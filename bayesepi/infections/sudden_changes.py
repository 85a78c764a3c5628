"""Changes in transmission within days, as at a lockdown, which a weekly trend cannot follow."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from jax import Array

from bayesepi.core import wording
from bayesepi.core.parameters import effect
from bayesepi.core.types import Floats, Values
from bayesepi.core.verdict import Check
from bayesepi.model.part import Context, Part, bound, setting

SUDDEN_SD = 0.3
_NEAR_DAYS = np.arange(-3, 4)
_TERMS = ("growth", *(f"day {offset:+d}" for offset in _NEAR_DAYS))


def sudden_basis(days: int, changes: Sequence[int]) -> Floats:
    """Return the step functions of sudden changes at these days, as (day, change, term).

    Term 0 is a step in the growth rate. It frees the later growth, which would otherwise be
    evidence on the generation time. The rest are steps in log transmission on each of the seven
    nearest days, so that they can describe a change whatever its exact day and length.
    """
    since = np.arange(days)[:, None, None] - np.array(changes, dtype=int)[:, None]
    return (since >= np.append(0, _NEAR_DAYS)).astype(float)


class SuddenChanges(Part):
    dates: tuple[dt.date, ...] = setting()
    from_first_day: bool = setting()
    basis: Any = bound()
    """The `sudden_basis` with the same origin as the trend, held after the fitted days."""

    def bind(self, context: Context) -> Self:
        calendar, first = context.calendar, context.data.dates[0].date()
        basis = sudden_basis(calendar.fitted, [(day - first).days for day in self.dates])
        basis -= basis[0].copy() if self.from_first_day else basis.mean(axis=0)
        steps = effect(
            "sudden",
            "A sudden change: in the daily growth rate, and in log transmission from each near day",
            {"sudden_change": [str(day) for day in self.dates], "term": _TERMS},
            SUDDEN_SD,
        )
        later = ((0, calendar.days - calendar.fitted), (0, 0), (0, 0))
        return self._with(basis=np.pad(basis, later, "edge"), declared=(steps,))

    def __call__(self, values: Values) -> tuple[Array, Array]:
        """Return what they add to the growth rate and to log transmission, each as (day, 1)."""
        terms = (self.basis * values["sudden"]).sum(axis=1)
        return terms[:, :1], terms[:, 1:].sum(axis=1, keepdims=True)

    def describe(self) -> list[str]:
        return [
            "A lasting step in the growth rate, with a further factor on transmission from each "
            f"day within three of it, at {wording.joined(list(map(str, self.dates)), 100)}."
        ]

    def checks(self, model: Any, posterior: Any) -> Iterator[Check]:
        message = (
            f"Transmission may change within days around {', '.join(map(str, self.dates))}. If "
            "only testing or reporting changed then, give the day with --reporting-change."
        )
        yield Check("Sudden changes", "pass", message)
