"""What the options say about a stream's reporting, checked against its regions and days."""

import datetime as dt

import pandas as pd

from bayesepi.core.errors import InputError, unknown
from bayesepi.data.reporting import Reporting, ReportingChange
from bayesepi.readers.cells.region_names import Directory
from bayesepi.readers.core.sources import Kind, Reading
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.layout.table import Table


def read_reporting(
    reading: Reading, kind: Kind, regions: Regions, dates: pd.DatetimeIndex, table: Table
) -> Reporting:
    """Return what is stated of the stream. The `table` gets a note on each change without effect.

    A change outside the days or regions in use is no error, so that one study serves any window.
    """
    directory, changes = Directory(regions.labels, regions.aliases), []
    for text in reading.reporting_change:
        name, _, day = (part.strip() for part in text.rpartition("="))
        try:
            date = dt.date.fromisoformat(day)
        except ValueError:
            raise InputError(
                f"The reporting change {text!r} does not end in a date. Write it as in "
                "--reporting-change 2023-03-01, or as REGION=2023-03-01 for one region."
            ) from None
        region = directory.match([(name,)])[0] if name else None
        if name and region is None:
            raise unknown("region", name, regions.names, "In --reporting-change: ")
        change = ReportingChange(date, None if region is None else regions.labels[region][0])
        if not dates[0].date() < date <= dates[-1].date() or region not in (None, *regions.chosen):
            table.note(f"The reporting change {text} lies outside the days or regions in use.")
        changes.append(change)
    return Reporting(reading.trust_reports, tuple(dict.fromkeys(changes)), kind == "incidence7")
