"""The kinds of observation: what a stream's numbers measure, and what follows from that."""

from typing import Literal, NamedTuple

MONTH = 30
"""The nominal length of a calendar month in days, where one length must serve for all months."""


class ObservationType(NamedTuple):
    """The properties of one kind of observation."""

    counts_flow: bool
    """Whether it counts people who move between compartments, and not those who are in one."""
    adds_up: bool
    """Whether a report over several days is the sum of those days, and not the last of them."""
    weekday_effects: bool
    """Whether day-of-week effects on reporting are to be expected."""
    hub_abbreviation: str
    label: str
    """The template of an axis label, with fields for the stream's `name` and report `period`."""
    signal: str = "Counts"
    """The part of `bayesepi.signals` that the standard model gives it."""

    def unit(self, name: str, days: int, monthly: bool = False) -> str:
        """Return a unit such as "cases per week", for reports that each span `days` days."""
        period = "month" if monthly else {1: "day", 7: "week"}.get(days, f"{days} days")
        return self.label.format(name=name, period=period)

    def span(self, days: int) -> int:
        """Return the number of days that a report covers, if one is made every `days` days."""
        return days if self.adds_up else 1


MeasureName = Literal["incidence", "prevalence", "survey", "concentration"]
MEASURES: dict[str, ObservationType] = {
    "incidence": ObservationType(True, True, True, "inc", "{name} per {period}"),
    "prevalence": ObservationType(False, False, False, "prev", "{name}, people"),
    "survey": ObservationType(False, False, False, "prev", "{name}, positive samples", "Survey"),
    "concentration": ObservationType(False, False, False, "conc", "{name}", "Concentration"),
}
