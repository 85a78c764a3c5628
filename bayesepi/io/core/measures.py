"""The kinds of observation: what a stream's numbers measure, and what follows from that."""

from typing import Literal, NamedTuple

MONTH = 30
"""The days that stand for a calendar month, where one number must serve for all."""


class ObservationType(NamedTuple):
    counts_flow: bool
    """Whether it counts people who move between compartments, and not those who are in one."""
    adds_up: bool
    """Whether a report over several days is the sum of those days, and not the last of them."""
    weekday_effects: bool
    """Whether day-of-week effects on reporting are to be expected."""
    hub_abbreviation: str
    label: str
    """For an axis, given the stream's `name` and the `period` of a report."""

    def unit(self, name: str, days: int, monthly: bool = False) -> str:
        """Such as "cases per week", for reports that span these `days`."""
        period = "month" if monthly else {1: "day", 7: "week"}.get(days, f"{days} days")
        return self.label.format(name=name, period=period)

    def span(self, days: int) -> int:
        """The days that a report covers, if one is made every so many `days`."""
        return days if self.adds_up else 1


MeasureName = Literal["incidence", "prevalence"]
MEASURES: dict[str, ObservationType] = {
    "incidence": ObservationType(True, True, True, "inc", "{name} per {period}"),
    "prevalence": ObservationType(False, False, False, "prev", "{name}, people"),
}
