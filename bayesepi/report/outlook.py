"""The report's tables on what lies ahead, and on the evidence for commuting."""

import numpy as np
import pandas as pd

from bayesepi.analysis.forecast import Forecast
from bayesepi.analysis.scenario import INFECTIONS, ScenarioResult
from bayesepi.report import wording
from bayesepi.report.material import Material

_INTERVAL = (0.5, 0.025, 0.975)
_WEEK = 7


def forecast_table(material: Material, forecast: Forecast) -> pd.DataFrame:
    """The main stream for each place: totals by week or by report, or a prevalence each week."""
    stream = forecast.stream()
    paths = forecast.paths[stream]
    reports = max(_WEEK // forecast.cadence[stream], 1)
    counted = reports if forecast.data.streams[stream].kind == "incidence" else 1
    days = counted * forecast.span(stream)
    table = {"Region": material.places}
    for last in range(paths.sizes["date"] - 1, -1, -reports)[::-1]:
        if last + 1 >= counted:
            totals = paths.to_numpy()[:, last + 1 - counted : last + 1].sum(axis=1)
            period = "On" if days == 1 else f"In the {days} days to"
            table[f"{period} {wording.day(paths.indexes['date'][last])}"] = [
                wording.estimate(found, write=wording.whole)
                for found in np.quantile(totals, _INTERVAL, axis=0).T
            ]
    return pd.DataFrame(table).head(len(material.places) if material.several_regions else 1)


def scenario_sentence(result: ScenarioResult) -> str:
    """The change in all infections, over all regions."""
    before, after = (
        paths[INFECTIONS].to_numpy()[..., 0].sum(axis=1)
        for paths in (result.baseline, result.changed)
    )
    middle, low, high = np.quantile((after - before) / np.where(before > 0, before, 1), _INTERVAL)
    last = result.baseline[INFECTIONS].indexes["date"][-1]
    size = f"{wording.change(middle)} (95% interval {wording.between(low, high, wording.change)})"
    if max(abs(low), abs(high)) < 0.001:
        size = "less than 0.1%"
    return f"In the model, all infections up to {wording.day(last)} would change by {size}."


def mixing_table(patterns: list[dict]) -> pd.DataFrame:
    """From the patterns that `MixingComparison.record` lists."""
    rows = pd.DataFrame(patterns).set_index("pattern").astype(float)
    kappa = rows[["kappa", "kappa_q2.5", "kappa_q97.5"]].to_numpy()
    return pd.DataFrame(
        {
            "Mixing": rows.index,
            "Log Bayes factor": [wording.fixed(value, 1) for value in rows["log_bayes_factor"]],
            "kappa (95% interval)": [
                wording.NOTHING if np.isnan(row[0]) else wording.estimate(row) for row in kappa
            ],
            "Fit passed": np.where(rows["passed"], "yes", "no"),
        }
    )
