"""The report's tables of late reports, of age groups, of routes, and of what has changed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.forecast import writer_for
from bayesepi.core import wording
from bayesepi.core.verdict import OVERALL
from bayesepi.report.content.analyses import ALL_REGIONS, Material
from bayesepi.report.content.shown import Shown
from bayesepi.report.content.tidy_tables import weekly_forecast

_ENDS = ["q50", "q2.5", "q97.5"]


def still_to_come(material: Material) -> Shown | None:
    """Return the main stream's last week by place: reported, still to come, and in all."""
    if (last := material.last_week) is None or not material.run.model.main.truncated:
        return None
    data, write = material.run.data, writer_for(material.run.data.main_stream)
    numbers = pd.DataFrame({"region": [OVERALL, *data.regions], "name": [OVERALL, *data.names]})
    numbers = numbers.assign(date=last.period.end, days=last.period.days, reported=last.reported)
    numbers[_ENDS] = np.quantile(last.period.paths, (0.5, 0.025, 0.975), axis=0).T
    text = {
        "Region": material.places,
        "Reported so far": numbers["reported"].map(write),
        "Still to come": _estimates(numbers[_ENDS].sub(numbers["reported"], axis=0), write),
        "In all": _estimates(numbers, write),
    }
    return Shown(pd.DataFrame(text).head(None if material.several_regions else 1), numbers)


def forecast_by_age(material: Material) -> Shown | None:
    if material.by_age is None or material.next_week is None:
        return None
    numbers, write = (
        weekly_forecast(material, by_age=True),
        writer_for(material.run.data.main_stream),
    )
    text = {"Age": material.run.data.ages} | {
        f"{'On' if rows['days'].iloc[0] == 1 else 'To'} {wording.day(date)}": _estimates(
            rows, write
        )
        for date, rows in numbers.groupby("date")
    }
    return Shown(pd.DataFrame(text), numbers)


def routes(material: Material) -> Shown:
    numbers = material.attribution.routes
    text = {
        "From": numbers["source_name"],
        "To": numbers["destination_name"],
        "Infections": _estimates(numbers, wording.whole),
        "Share of all there": numbers["share"].map("{:.1%}".format),
    }
    return Shown(pd.DataFrame(text), numbers)


def what_changed(material: Material) -> tuple[Shown, Shown] | None:
    """Return each region's trend then and now, and the old forecast beside what came."""
    if (changes := material.changes) is None:
        return None
    table, scored, write = (
        changes.table,
        changes.forecast,
        writer_for(material.run.data.main_stream),
    )
    if not material.several_regions:
        table, scored = table.tail(1), scored[scored["region"] != OVERALL]
    moved = {
        "Region": table["name"].replace(OVERALL, ALL_REGIONS),
        "Trend then": table["trend_before"],
        "Trend now": table["trend_now"],
        "Rt then": table["Rt_before"].map(wording.fixed),
        "Moved by revisions": table["by_revisions"].astype(float).map(wording.fixed),
        "Moved by new days": table["by_new_days"].astype(float).map(wording.fixed),
        "Rt now": table["Rt_now"].map(wording.fixed),
    }
    fared = {
        "Region": scored["name"].replace(OVERALL, ALL_REGIONS),
        "Up to": scored["date"].map(wording.day),
        "Forecast": _estimates(scored, write),
        "Reported": scored["reported"].map(write),
        "In the end": scored["come"].map(write),
        "Inside": np.where(scored["inside"], "yes", "no"),
    }
    return Shown(pd.DataFrame(moved), table), Shown(pd.DataFrame(fared), scored)


def _estimates(numbers: pd.DataFrame, write: Callable[[float], str]) -> list[str]:
    return [wording.estimate(row, write) for row in numbers[_ENDS].to_numpy()]
