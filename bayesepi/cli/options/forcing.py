"""The options that make parameters change over time: seasons, steps and series."""

import datetime as dt
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import Parameter

from bayesepi.cli.options.common import Several
from bayesepi.cli.options.model import Setup, number
from bayesepi.core.errors import InputError, listing, unknown

if TYPE_CHECKING:
    import pandas as pd

_STEP = re.compile(r"\s*(?P<name>\w+)\s*@(?P<time>[^=]+)=(?P<value>.+)")


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Changes:
    start: dt.date | None = None
    """The date of day 1, as YYYY-MM-DD; by default the first date of a series, if there is one."""
    step: Several = ()
    """A new value from a time on: beta@30=0.1 after 30 days, or kappa@2021-03-01=0.5."""
    series: Several = ()
    """A parameter's values by date, as doses=FILE. Each holds until the next."""
    seasonal: float = 0.0
    """Let beta swing by this share of its value over the year, such as 0.2."""
    seasonal_peak: float = 0.0
    """The days from the start to the top of that swing."""

    def resolve(self, setup: Setup, days: int) -> tuple[dict[str, Any], dt.date | None]:
        """The parameters that change, with a row a day, and the date of day 1 if there is one."""
        from bayesepi.dynamics.compartmental.bounds import check_inputs
        from bayesepi.dynamics.compartmental.compartments import SHARED_INPUTS
        from bayesepi.dynamics.compartmental.forcing import seasonal, steps
        from bayesepi.dynamics.compartmental.rates import complete_parameters

        tables = dict(_read_series(text, setup) for text in self.series)
        start = self.start or min(
            (table.index[0].date() for table in tables.values()), default=None
        )
        changes: dict[str, dict[int, Any]] = {"beta": {}} if self.seasonal else {}
        for name, table in tables.items():
            times = [(day.date() - start).days for day in table.index]
            if times[0] >= days:
                raise InputError(f"The series of {name} begins after the run. Change --start.")
            if times[0] > 0 and name not in setup.parameters:
                raise InputError(
                    f"The series of {name} begins on {table.index[0]:%Y-%m-%d}, after the start. "
                    f"Give its value until then, as in --set {name}=0."
                )
            values = table.to_numpy() if setup.regions else table.to_numpy()[:, 0]
            changes[name] = dict(zip(times, values, strict=True))
        for text in self.step:
            name, time, value = _read_step(text, start, days)
            changes.setdefault(name, {})[time] = value

        constant = SHARED_INPUTS | complete_parameters(
            setup.model, setup.parameters, setup.population
        )
        for name in changes.keys() - constant.keys():
            raise unknown(f"parameter of {setup.model.name!r},", name, constant)
        daily = {name: steps(constant[name], changes[name], days=days) for name in changes}
        if self.seasonal:
            if not (0 < self.seasonal <= 1 and abs(self.seasonal_peak) < float("inf")):
                raise InputError("Give --seasonal a share from 0 to 1, and its peak in days.")
            wave = seasonal(1.0, self.seasonal, days=days, peak=self.seasonal_peak)
            daily["beta"] = (daily["beta"].T * wave).T
        rows = {name: values.reshape(days, -1) for name, values in daily.items()}
        check_inputs(setup.model, setup.parameters | rows, setup.network)
        return daily, start


def _read_step(text: str, start: dt.date | None, days: int) -> tuple[str, int, float]:
    remedy = "Write it as beta@30=0.1, or with --start as beta@2021-03-01=0.1."
    if not (match := _STEP.fullmatch(text)):
        raise InputError(f"Cannot read --step {text!r}. {remedy}")
    when = match["time"].strip()
    try:
        time = (
            int(when)
            if when.isdecimal() or not start
            else (dt.date.fromisoformat(when) - start).days
        )
    except ValueError:
        raise InputError(f"Cannot read the time in --step {text!r}. {remedy}") from None
    if not 0 <= time < days:
        raise InputError(f"--step {text!r} lies outside the run of {days} days. Change either.")
    return match["name"], time, number(match["value"], f"--step {match['name']}")


def _read_series(text: str, setup: Setup) -> tuple[str, "pd.DataFrame"]:
    """The parameter's name, and its values by date: one column, or one for each region."""
    from bayesepi.readers.cells.region_names import Directory
    from bayesepi.readers.layout.panel import read_series

    name, _, file = text.partition("=")
    if not file:
        raise InputError(f"Cannot read --series {text!r}. Write it as name=FILE.")
    table = read_series(Path(file))
    if table.shape[1] > 1:
        wanted = list(zip(setup.places.ids, setup.regions, strict=True))
        found = Directory([(label,) for label in table.columns]).match(wanted)
        if not found or None in found:
            absent = [region for region, at in zip(setup.regions, found, strict=True) if at is None]
            raise InputError(
                f"{file} has series for {listing(table.columns)}, but none for "
                f"{listing(absent) or 'a single population'}. Give one a region, or one only."
            )
        table = table.iloc[:, found]
    table = table.ffill().dropna()
    if table.empty:
        raise InputError(f"{file} has a series without any value. Fill it in.")
    return name.strip(), table
