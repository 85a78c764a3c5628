"""The effects of weekdays, holidays and changes in reporting on the share that is reported."""

import datetime as dt
import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesepi.core import wording
from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import Floats, Values, Weekday
from bayesepi.data.holidays import public_holidays
from bayesepi.data.quality.screening import reporting_changes
from bayesepi.model.part import Context, Part, bound, setting

_WEEKDAYS = {"day_of_week": ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")}


class CalendarEffects(Part):
    """A factor on each day's reports, for its weekday and for holidays."""

    prefix: str
    weekday: Weekday
    preserves_total: bool
    """Whether the weekday factors average one. If not, their logarithms sum to zero."""
    holiday_dates: tuple[dt.date, ...] = setting()

    weekdays: Any = bound()
    holidays: Any = bound()
    public_holidays: Any = bound()
    """Indicators of a public holiday and of the day after one, as (day, region, 2)."""

    def bind(self, context: Context) -> Self:
        dates, data, prefix = context.calendar.dates, context.data, self.prefix
        on, declared = f"on reported {context.place}, as a logarithm", []
        if self.weekday != "none":
            meaning = f"Day-of-week effect {on}"
            declared.append(effect(f"{prefix}weekday", meaning, _WEEKDAYS, 0.5, zero_sum=True))
        if self.weekday == "regional":
            sd, dims = f"{prefix}weekday_sd", _WEEKDAYS | {"region": data.regions}
            meaning = f"How much the day-of-week effects on {context.place} differ between regions"
            declared += [
                Parameter(sd, meaning, Prior.of("HalfNormal", 0.3)),
                effect(
                    f"{prefix}regional_weekday", f"A region's own weekday effect {on}", dims, sd
                ),
            ]
        holidays = public = None
        if self.holiday_dates:
            holidays = dates.isin(pd.to_datetime(list(self.holiday_dates))).astype(float)
            declared.append(effect(f"{prefix}holiday", f"Effect of a holiday {on}", {}, 1.0))
        if data.holidays:
            off = public_holidays(data.holidays, dates.insert(0, dates[0] - pd.Timedelta(days=1)))
            public = np.stack([off[1:], off[:-1] & ~off[1:]], axis=-1) * 1.0
            meaning, prior = f"Effect of a public holiday {on}", Prior.of("Normal", -0.4, 0.5)
            after = f"Effect of the day after a public holiday {on}"
            declared += [
                Parameter(f"{prefix}public_holiday", meaning, prior, low=-math.inf),
                effect(f"{prefix}after_holiday", after, {}, 0.3),
            ]
        return self._with(
            weekdays=np.eye(7)[dates.day_of_week],
            holidays=holidays,
            public_holidays=public,
            declared=tuple(declared),
        )

    def __call__(self, values: Values, *, ordinary: bool = False) -> Array:
        """Return the factor, which broadcasts to (day, age, region), or its mean on usual days."""
        by_weekday = jnp.zeros((7, 1))
        if self.weekday != "none":
            by_weekday += values[f"{self.prefix}weekday"][:, None]
        if self.weekday == "regional":
            regional = values[f"{self.prefix}regional_weekday"]
            by_weekday += regional - regional.mean(axis=0)
        factors = jnp.exp(by_weekday)
        if self.preserves_total:
            factors /= factors.mean(axis=0)
        if ordinary:
            return factors.mean(axis=0)
        factor = self.weekdays @ factors
        if self.holidays is not None:
            factor *= jnp.exp(self.holidays * values[f"{self.prefix}holiday"])[:, None]
        if self.public_holidays is not None:
            logs = [values[self.prefix + name] for name in ("public_holiday", "after_holiday")]
            factor *= jnp.exp((self.public_holidays * jnp.stack(logs)).sum(axis=-1))
        return factor[:, None, :]

    def terms(self) -> list[Floats]:
        public = None if self.public_holidays is None else self.public_holidays.mean(axis=1)
        return [term for term in (self.holidays, public) if term is not None]

    def describe(self) -> list[str]:
        regional = ", from which regions could deviate" * (self.weekday == "regional")
        holidays = wording.counted(len(self.holiday_dates), "holiday")
        sentences = {
            f"Day-of-week effects gave each day a factor of its own{regional}.": self.weekday
            != "none",
            f"One further factor applied on {holidays}.": self.holiday_dates,
            "Public holidays had a factor, as did the days after them.": self.public_holidays
            is not None,
        }
        return [sentence for sentence, applies in sentences.items() if applies]


class ReportingChanges(Part):
    """A lasting factor on the share reported, from each stated change in reporting on."""

    prefix: str
    since: Any = bound()
    """Indicators, (day, region, change), that are 1 from the change on."""

    def bind(self, context: Context) -> Any:
        """Return the bound part, or None if no change is stated within the data."""
        if not (changes := reporting_changes(context.data, context.data.streams[context.place])):
            return None
        days = np.arange(context.calendar.days)[:, None]
        since = np.stack([(days >= day) & regions for day, regions in changes.values()], axis=-1)
        steps = effect(
            f"{self.prefix}reporting_change",
            f"Change in the reported share of {context.place} from that day, as a logarithm",
            {f"{self.prefix}reporting_date": list(changes)},
            1.0,
            headline=True,
        )
        return self._with(since=since.astype(float), declared=(steps,))

    def __call__(self, values: Values) -> Array:
        return jnp.exp(self.since @ values[f"{self.prefix}reporting_change"])[:, None, :]

    def describe(self) -> list[str]:
        return ["The ascertainment took an unknown step at each stated change in reporting."]
