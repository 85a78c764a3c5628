"""The numbers that a report shows, as tidy tables for a run's folder."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.signal_tables import ascertainment
from bayesepi.analysis.forecasting.weeks import periods
from bayesepi.analysis.posterior.by_region import LEVELS, by_place, quantile_columns, tidy
from bayesepi.core.tables import write_csv
from bayesepi.core.verdict import OVERALL
from bayesepi.data.data import curves_in
from bayesepi.data.places import Places
from bayesepi.inference.runs.folder import TABLE_INDEX
from bayesepi.inference.runs.run import Run
from bayesepi.report.content.analyses import Material
from bayesepi.sampling.methods import gives_draws

_MOST_DRAWS = 500


def write_tables(material: Material, folder: Path) -> None:
    """Write each table as NAME.csv, and an index of them."""
    index = []
    for name, holds, table in _tables(material):
        write_csv(table, folder / f"{name}.csv")
        index.append(
            (f"{name}.csv", holds, material.run.data.simulated, material.run.verdict.passed)
        )
    columns = ["file", "holds", "simulated", "passed"]
    write_csv(pd.DataFrame(index, columns=columns), folder / TABLE_INDEX)


def fitted_table(run: Run) -> pd.DataFrame:
    """Return each report beside its posterior predictive quantiles, or a point estimate's curve."""
    tables = []
    for name in curves_in(run.data):
        places, shape = Places.of(run.data, name), run.data.streams[name].values.shape
        seen = run.results["observed_data"].dataset[name].to_numpy().reshape(1, *shape)
        group, key = "posterior_predictive", name
        if not gives_draws(run.study.method):
            group, key = "trajectories", f"expected_{name}"
        draws = run.results[group].dataset[key].to_numpy().reshape(-1, *shape)
        draws = np.where(np.isnan(seen), np.nan, draws[:: -(-len(draws) // _MOST_DRAWS)])
        reported, again = (
            by_place(places.over_ages(x), run.data.dates, places) for x in (seen, draws)
        )
        columns = {"mean": again.mean("draw")} | quantile_columns(again, LEVELS)
        table = tidy(columns | {"reported": reported.isel(draw=0, drop=True)}, stream=name)
        tables.append(table.dropna(subset="reported"))
    return pd.concat(tables, ignore_index=True)


def _tables(material: Material) -> Iterator[tuple[str, str, pd.DataFrame]]:
    run = material.run
    yield "estimates", "The parameters", run.summary.reset_index(names="parameter")
    checks = pd.DataFrame([vars(check) for check in run.verdict.checks])
    yield "checks", "The verdict", checks.reindex(columns=["code", "level", "subject", "message"])
    if curves_in(run.data):
        yield "fitted", "Each report, and what the fit expects of it", fitted_table(run)
    if not gives_draws(run.study.method) or run.verdict.lacks_cases:
        return
    if material.shows_total:
        yield from _of_the_total(material)
    if (variants := material.variants) is not None:
        yield "variant_shares", "The variants' shares", variants.shares()
        yield "variant_advantages", "Their advantages per day", variants.advantages()
        yield "variant_passing", "When each passes half", variants.passing()
        if material.shows_total:
            yield "variant_rt", "Rt by variant", variants.rt()
    if material.changes is not None:
        yield "changes", "What moved since the last run", material.changes.table
        yield "changes_forecast", "Its forecast, and what came", material.changes.forecast


def _of_the_total(material: Material) -> Iterator[tuple[str, str, pd.DataFrame]]:
    run, aged = material.run, len(material.run.data.ages) > 1
    yield "rt", "Rt and growth by region and date", material.growth
    ends = dict(
        zip(("q50", "q2.5", "q97.5"), material.incidence.values.reshape(3, -1), strict=True)
    )
    incidence = material.growth[["region", "name", "date"]].assign(**ends)
    yield "incidence", f"Fitted {material.incidence.what} in 7 days per 100,000", incidence
    if material.by_age is not None:
        yield "rt_by_age", "Rt and growth by age and date", material.by_age
    if material.drifting:
        yield "ascertainment", "The share that each stream catches", ascertainment(run)
    if material.interventions is not None:
        yield "interventions", "The share that each measure cut", material.interventions.table
    if material.commuting and material.runnable:
        yield "routes", "Infections along the largest routes", material.attribution.routes
        yield "origins", "Where each region's infections were caught", material.attribution.shares
    if (forecast := material.forecast) is None:
        return
    yield "forecast", "The reports to come", forecast.quantiles()
    yield "forecast_weeks", "The main stream's, by week", weekly_forecast(material)
    if aged:
        yield "forecast_by_age", "The reports to come, by age", forecast.quantiles(by_age=True)
    if any(signal.truncated for signal in run.model.signals):
        yield "nowcast", "The last reports once complete", material.nowcast.quantiles()
        if aged:
            yield "nowcast_by_age", "The same by age", material.nowcast.quantiles(by_age=True)
    scenarios = {name: result.summary() for name, result in material.scenarios.items()}
    stacked = pd.concat(scenarios, names=["change", None]).reset_index("change")
    yield "scenarios", "The report's scenarios", stacked


def weekly_forecast(material: Material, *, by_age: bool = False) -> pd.DataFrame:
    """Return the main stream's forecast by period: for each region, or for each age over them."""
    forecast, data, tables = material.forecast, material.run.data, []
    assert forecast is not None
    for age in data.ages if by_age else [None]:
        for period in periods(forecast, age):
            labels = {"region": [OVERALL, *data.regions], "name": [OVERALL, *data.names]}
            table = pd.DataFrame(labels | ({"age": age} if by_age else {}))
            table = table.assign(date=period.end, days=period.days, mean=period.paths.mean(axis=0))
            table[[f"q{100 * q:g}" for q in LEVELS]] = np.quantile(period.paths, LEVELS, axis=0).T
            tables.append(table.head(1) if by_age else table)
    return pd.concat(tables or [pd.DataFrame()], ignore_index=True)
