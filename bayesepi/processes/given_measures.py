"""Interventions and their dates, as a user gives them. Nothing here imports JAX or pandas."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


class Period(BaseModel):
    """The days on which one measure was in force."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, coerce_numbers_to_str=True
    )

    measure: str = Field(min_length=1)
    """Its name. Rows with the same name share one effect."""
    start: dt.date | None = None
    """The first day. Left out, the row only says that the region never had the measure."""
    end: dt.date | None = None
    """The last day. Left out, the measure stays."""
    region: str | None = None
    """An id or a name. Left out, all regions."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.end is not None and not (self.start and self.start <= self.end):
            raise ValueError(f"{self.measure} ends on {self.end}, so give it a start by then")
        return self


def as_periods(given: Any) -> Any:
    """Return the rows of a `Period` for any of the forms that `processes.Interventions` takes."""
    if getattr(given, "ndim", None) == 2:
        return list(_rows_of_frame(given))
    if not isinstance(given, Mapping):
        return given
    return [
        {"measure": measure, "region": region, **period}
        for measure, when in given.items()
        for region, days in (when.items() if hasattr(when, "items") else [(None, when)])
        for period in _periods(days)
    ]


Measures = Annotated[tuple[Period, ...], BeforeValidator(as_periods)]


def known_between(periods: Sequence[Period], first: dt.date, last: dt.date) -> tuple[Period, ...]:
    """Return the periods as known on `last`, of the measures that begin or end from `first` on."""
    known = [
        one.model_copy(update={"end": None}) if one.end and one.end >= last else one
        for one in periods
    ]
    known = [
        one.model_copy(update={"start": None}) if one.start and one.start > last else one
        for one in known
    ]
    changing = {
        one.measure
        for one in known
        if (one.start and one.start > first) or (one.end and one.end >= first)
    }
    return tuple(one for one in known if one.measure in changing)


def _periods(days: Any) -> Iterator[dict[str, Any]]:
    """Yield the periods of a first day, a first and a last, or a list of such pairs."""
    if not isinstance(days, list | tuple):
        yield {"start": _day(days)}
    elif all(isinstance(one, list | tuple) for one in days):
        yield from (period for one in days for period in _periods(one))
    elif len(days) <= 2:
        yield dict(zip(("start", "end"), map(_day, days), strict=False))
    else:
        raise ValueError("give a first day, [first, last], or a list of such pairs")


def _day(cell: Any) -> Any:
    """Return None for a blank, be it NaN, NaT or empty text."""
    return None if cell != cell or cell == "" else cell


def _rows_of_frame(frame: Any) -> Iterator[dict[str, Any]]:
    if "measure" in frame.columns:
        for row in frame.to_dict("records"):
            yield {key: _day(cell) for key, cell in row.items()}
        return
    if frame.index.name is None and frame.index.dtype.kind == "i":
        frame = frame.set_index(frame.columns[0])
    yield from as_periods({str(measure): frame[measure] for measure in frame.columns})
