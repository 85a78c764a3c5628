"""The kinds of observation: what a stream's numbers measure, and what follows from that."""

from typing import Literal, NamedTuple

MONTH = 30
"""The nominal length of a calendar month in days, where one length must serve for all months."""
PERCENT = 100.0


class ObservationType(NamedTuple):
    """The properties of one kind of observation."""

    counts_flow: bool
    """Whether it follows people who move between compartments, and not those who are in one."""
    over_days: Literal["sum", "mean", "last"]
    """What a report over several days is of those days."""
    weekday_effects: bool
    """Whether day-of-week effects on reporting are to be expected."""
    hub_abbreviation: str
    label: str
    """The template of an axis label, with fields for the stream's `name` and report `period`."""
    signal: str = "Counts"
    """The part of `bayesepi.signals` that the standard model gives it."""

    @property
    def adds_up(self) -> bool:
        return self.over_days == "sum"

    @property
    def is_count(self) -> bool:
        """Whether regions and ages add up. If not, their total is a mean, weighted by people."""
        return self.signal == "Counts"

    def unit(self, name: str, days: int, monthly: bool = False, per: float = 1.0) -> str:
        """Return a unit such as "cases per week", for reports that each span `days` days."""
        period = "month" if monthly else {1: "day", 7: "week"}.get(days, f"{days} days")
        return self.label.format(
            name=name, period=period, per=per, share="%" if per == PERCENT else "share"
        )

    def span(self, days: int) -> int:
        """Return the number of days that a report covers, if one is made every `days` days."""
        return 1 if self.over_days == "last" else days


MeasureName = Literal[
    "incidence",
    "prevalence",
    "proportion",
    "rate",
    "survey",
    "concentration",
    "wastewater",
    "sequences",
]
MEASURES: dict[str, ObservationType] = {
    "incidence": ObservationType(True, "sum", True, "inc", "{name} per {period}"),
    "prevalence": ObservationType(False, "last", False, "prev", "{name}, people"),
    "proportion": ObservationType(True, "mean", True, "prop", "{name}, {share}", "Proportion"),
    "rate": ObservationType(
        True, "sum", True, "rate", "{name} per {per:,.0f} and {period}", "Rate"
    ),
    "survey": ObservationType(False, "last", False, "prev", "{name}, {share} positive", "Survey"),
    "concentration": ObservationType(False, "last", False, "conc", "{name}", "Concentration"),
    "wastewater": ObservationType(True, "last", False, "conc", "{name}", "Wastewater"),
    "sequences": ObservationType(True, "sum", False, "seq", "{name} per {period}", "Variants"),
}
