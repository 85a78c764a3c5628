"""Processes that are linear in known terms: steps on given dates, and covariates."""

import datetime as dt
from typing import Any, Self

import numpy as np
import pandas as pd
from jax import Array

from bayesepi.core import wording
from bayesepi.core.errors import InputError, unknown
from bayesepi.core.parameters import effect
from bayesepi.core.types import Values
from bayesepi.model.part import Context, Name, bound, setting
from bayesepi.model.protocols import Process, Sum


class ChangePoints(Process):
    """A lasting step of unknown size from each of some dates on, in all regions.

    Each step's prior is normal around zero, with an sd of 0.1 for a growth rate and 0.5 for log R.

    Args:
        dates: The first day of each new level.
        name: The name of its parameter.
    """

    dates: tuple[dt.date, ...] = setting()
    name: Name = "change"

    since: Any = bound()
    """Indicators, (day, change point), that are 1 from the change on."""
    quantity: str = bound("host")

    def bind(self, context: Context) -> Any:
        if not self.dates:
            return Sum()
        first, last = context.data.dates[[0, -1]].date
        for day in self.dates:
            if not first < day <= last or self.dates.count(day) > 1:
                raise InputError(
                    f"The change point {day} must be given once, and lie after {first} and no "
                    f"later than {last}, where the data end."
                )
        since = context.calendar.dates.to_numpy()[:, None] >= pd.to_datetime(self.dates).to_numpy()
        meaning = f"Change in the {context.quantity} from that day on"
        dims = {"change_point": [str(day) for day in self.dates]}
        steps = effect(self.name, meaning, dims, 0.1 * context.unit, headline=True)
        return self._with(since=since.astype(float), quantity=context.quantity, declared=(steps,))

    def __call__(self, values: Values) -> Array:
        return (self.since @ values[self.name])[:, None]

    @property
    def turns(self) -> tuple[dt.date, ...]:
        return self.dates

    def between(self, first: dt.date, last: dt.date) -> Self:
        return self.replace(dates=[day for day in self.dates if first < day <= last])

    def describe(self) -> list[str]:
        dates = wording.joined([wording.day(day) for day in self.dates], 100)
        return [f"A lasting step in the {self.quantity} from {dates}."]


class Covariates(Process):
    """A linear effect of the data's covariates, each standardised over the fitted days.

    After those days a covariate keeps the mean of its last week. Each effect's prior is normal
    around zero, with an sd of 0.04 for a growth rate and 0.2 for log R.

    Args:
        columns: The covariates to use. By default, all that are no parameter of the compartments.
        name: The name of its parameter.
    """

    columns: tuple[str, ...] | None = setting(default=None)
    name: Name = "effect"

    standardised: Any = bound()
    """The covariates, as (day, region, covariate)."""
    quantity: str = bound("host")

    def bind(self, context: Context) -> Any:
        known, own = context.data.covariates, context.infections.compartments.parameters
        if not (columns := self.columns or [name for name in known if name not in own]):
            return Sum()
        standardised = []
        for name in columns:
            if name not in known:
                raise unknown("covariate", name, known)
            if np.ptp(series := known[name]) == 0:
                raise InputError(f"The covariate {name!r} never changes here. Leave it out.")
            standardised.append((context.calendar.held(series) - series.mean()) / series.std())
        meaning = f"Change in the {context.quantity} for one standard deviation of the covariate"
        dims = {"covariate": list(columns)}
        return self._with(
            standardised=np.stack(standardised, axis=-1),
            quantity=context.quantity,
            declared=(effect(self.name, meaning, dims, 0.04 * context.unit, headline=True),),
        )

    def __call__(self, values: Values) -> Array:
        return self.standardised @ values[self.name]

    def describe(self) -> list[str]:
        return [
            f"A linear effect on the {self.quantity} of each covariate, standardised over the "
            "fitted days."
        ]
