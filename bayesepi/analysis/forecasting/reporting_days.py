"""Counts as they are published, undoing the changes that screening made for the fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.stream import Stream


def as_published(stream: Stream) -> Stream:
    """Return the counts as read, but unknown wherever a region has stopped reporting."""
    values = stream.as_read.values.copy()
    for finding in stream.findings:
        days, region = slice(finding.first, None), finding.region
        if finding.problem == "silence" and not stream.reported[days, :, region].any():
            values[days, :, region] = np.nan
    return replace(stream.as_read, values=values)


def days_off(stream: Stream, calendar: pd.DatetimeIndex) -> Any:
    """Return a (day, region) mask of the days, since its last report, when a region makes none.

    These are the silent days of the week in a schedule that has held for the last two weeks.
    """
    off, days = np.zeros((len(calendar), stream.values.shape[-1]), bool), len(stream.values)
    for finding in stream.findings:
        if finding.problem == "schedule" and finding.treatment == "pool":
            used: Any = np.nan_to_num(stream.as_read.values[..., finding.region]).any(axis=1)
            recent = calendar.day_of_week[:days][-2 * WEEK :][used[-2 * WEEK :]]
            silent = calendar.day_of_week.isin(set(finding.weekdays) - set(recent))
            after_last_report = np.arange(len(calendar)) > np.flatnonzero(~silent[:days])[-1]
            off[:, finding.region] = silent & after_last_report
    return off


def on_reporting_days(daily: Floats, off: Any) -> Floats:
    """Return (draw, day, age, region) with each day's count moved to the next day with a report."""
    if not off.any():
        return daily
    moved, waiting = np.empty_like(daily), np.zeros_like(daily[:, 0])
    for day, silent in enumerate(off):
        due = waiting + daily[:, day]
        moved[:, day], waiting = due * ~silent, due * silent
    return moved
