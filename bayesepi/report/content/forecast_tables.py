"""The report's tables on what lies ahead, and on the evidence for commuting."""

import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.forecast import Forecast, writer_of
from bayesepi.analysis.forecasting.scenario import INFECTIONS, ScenarioResult
from bayesepi.analysis.forecasting.weeks import periods
from bayesepi.core import wording
from bayesepi.report.content.analyses import Material

_INTERVAL = (0.5, 0.025, 0.975)
# A forecast departs from the present growth if it keeps less than half of a change that shows.
_KEPT_PACE, _SLIGHT_CHANGE, _FEW_COUNTS = 0.5, 0.05, 10


def forecast_table(material: Material, forecast: Forecast) -> pd.DataFrame:
    """Return the main stream's forecast by place and period, noting where it leaves the trend."""
    table = {"Region": material.places}
    for period in periods(forecast):
        table[period.name[0].upper() + period.name[1:]] = [
            wording.estimate(found, write=writer_of(forecast))
            for found in np.quantile(period.paths, _INTERVAL, axis=0).T
        ]
    if any(turns := _turns(material, forecast)):
        table["Note"] = [
            f"Now {trend}, but that pace is not expected to last." if trend else ""
            for trend in turns
        ]
    return pd.DataFrame(table).head(len(material.places) if material.several_regions else 1)


def forecast_sentence(material: Material, forecast: Forecast) -> str | None:
    """Describe the forecast for all regions, and whether it departs from the present trend."""
    ahead = list(periods(forecast))[:2]
    if not ahead:
        return None
    parts = [
        f"{wording.estimate(np.quantile(period.paths[:, 0], _INTERVAL), writer_of(forecast))} "
        f"{period.name}"
        for period in ahead
    ]
    sentence = f"The forecast of {forecast.stream()}, with 95% prediction intervals, is "
    sentence += f"{', and '.join(parts)}."
    overall, *by_region = _turns(material, forecast)
    if overall:
        sentence += " So the model does not expect the present pace to last."
    turning = [name for name, turn in zip(material.places[1:], by_region, strict=True) if turn]
    if turning and material.several_regions and not overall:
        sentence += f" In {wording.joined(turning)}, the present pace is not expected to last."
    return sentence


def _turns(material: Material, forecast: Forecast) -> list[str]:
    """Return each place's present trend if the forecast departs from it, and otherwise ""."""
    ahead, latest = list(periods(forecast))[:2], material.latest
    if len(ahead) < 2:
        return [""] * len(latest)
    first, second = (np.median(period.paths, axis=0) for period in ahead)
    implied = latest["growth_q50"].to_numpy() * (ahead[1].end - ahead[0].end).days
    counted = forecast.data.main_stream.measure.is_count
    least = 1 if counted else 1e-12
    change = np.log(np.maximum(second, least) / np.maximum(first, least))
    departs = (np.abs(implied) > _SLIGHT_CHANGE) & (change * implied < _KEPT_PACE * implied**2)
    stated = ~latest["trend"].isin(["unclear", "cannot tell"])
    shown = departs & stated & (np.minimum(first, second) >= _FEW_COUNTS * counted)
    return list(latest["trend"].where(shown, ""))


def scenario_sentence(result: ScenarioResult) -> str:
    """Describe the scenario's change in total infections over all regions."""
    before, after = (
        paths[INFECTIONS].to_numpy()[..., 0].sum(axis=1)
        for paths in (result.baseline, result.changed)
    )
    middle, low, high = np.quantile((after - before) / np.where(before > 0, before, 1), _INTERVAL)
    last = result.baseline[INFECTIONS].indexes["date"][-1]
    interval = wording.between(low, high, wording.change)
    size = f"{wording.change(middle)} (95% credible interval {interval})"
    if max(abs(low), abs(high)) < 0.001:
        size = "less than 0.1%"
    return f"In the model, infections up to {wording.day(last)} would change by {size}."


def mixing_table(patterns: list[dict]) -> pd.DataFrame:
    """Return the table of a run's recorded mixing patterns, with kappa if they were fitted."""
    rows = pd.DataFrame(patterns).set_index("pattern").astype(float)
    table = {
        "Mixing": rows.index,
        "Log Bayes factor": [wording.fixed(value, 1) for value in rows["log_bayes_factor"]],
    }
    if "kappa" in rows:
        table["kappa (95% credible interval)"] = [
            wording.NOTHING if np.isnan(row[0]) else wording.estimate(row)
            for row in rows[["kappa", "kappa_q2.5", "kappa_q97.5"]].to_numpy()
        ]
        table["Fit passed"] = np.where(rows["passed"], "yes", "no")
    return pd.DataFrame(table)
