"""What moved from one run to the next, why, and how the earlier forecast fared."""

from dataclasses import dataclass
from io import StringIO
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.forecast import forecast, writer_for
from bayesepi.analysis.forecasting.weeks import past, periods
from bayesepi.analysis.posterior.by_region import LEVELS
from bayesepi.analysis.posterior.reproduction import growth_table
from bayesepi.analysis.posterior.trend import in_a_sentence, latest_trend
from bayesepi.core import wording
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError, listing
from bayesepi.core.types import WEEK
from bayesepi.core.verdict import OVERALL
from bayesepi.data.data import Data, as_read, with_curves
from bayesepi.inference.fitting import as_asked, fit_study
from bayesepi.inference.runs.run import Run
from bayesepi.sampling.methods import require_draws

# Revisions are looked for in these last days of the old run, and matter from this share up.
_RECENT_DAYS, _SLIGHT_REVISION = 4 * WEEK, 0.005
_SLIGHT_MOVE, _OTHER_PLACE = 0.02, 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Changes(Displayed):
    """What moved between two runs. Each table has the total first, as the region "overall"."""

    sentences: tuple[str, ...]
    table: pd.DataFrame
    """For each region of both: its trend, Rt and chance of growth on each run's last day. The
    change in Rt is split into `by_revisions` of earlier counts and `by_new_days`."""
    forecast: pd.DataFrame
    """The old run's forecast by region and week, beside what has been `reported` and what the new
    run takes to have `come` once late reports are in. It is `inside` the 95% interval or not."""
    warnings: tuple[str, ...] = ()

    def record(self) -> dict[str, Any]:
        """Return it in JSON's types, for a run's record."""
        tables = {
            name: getattr(self, name).to_json(orient="table") for name in ("table", "forecast")
        }
        return {"sentences": list(self.sentences), "warnings": list(self.warnings), **tables}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Return what `record` described."""
        table, scored = (
            pd.read_json(StringIO(record[n]), orient="table") for n in ("table", "forecast")
        )
        return cls(tuple(record["sentences"]), table, scored, tuple(record["warnings"]))

    def _parts(self) -> Parts:
        return [*self.sentences, *(f"Warning: {warning}" for warning in self.warnings)]


def changes(old: Run, new: Run) -> Changes:
    """Compare two runs of one study. See the public `changes`."""
    check_comparable(old, new)
    before, now = _latest(old), _latest(new)
    shared = [region for region in now.index if region in before.index]
    table = now.loc[shared, ["name"]]
    for column in ("trend", "Rt", "p_growing"):
        table[f"{column}_before"], table[f"{column}_now"] = before[column], now[column]
    revised = _revised_share(old.data, new.data)
    moved = table["Rt_now"] - table["Rt_before"]
    if new.data.dates[-1] == old.data.dates[-1]:
        table["by_revisions"] = moved
    elif revised is None or abs(revised[1]) < _SLIGHT_REVISION:
        table["by_revisions"] = 0.0
    else:
        table["by_revisions"] = _without_new_days(old, new) - table["Rt_before"]
    table["by_new_days"] = moved - table["by_revisions"]
    scored = _beside_what_came(old, new)
    sentences = (
        _on_the_trend(table.loc[OVERALL], old),
        *_on_the_cause(table.loc[OVERALL], revised, new),
        *_on_the_regions(table.drop(OVERALL), list(before.index), now["name"].drop(shared)),
        *_on_the_forecast(scored, new),
    )
    warnings = [
        f"The {which} run failed its checks, so do not rely on this comparison."
        for which, run in (("earlier", old), ("later", new))
        if not run.verdict.passed
    ]
    return Changes(sentences, table.reset_index(), scored, tuple(warnings))


def check_comparable(old: Run, new: Run) -> None:
    """Raise `InputError` unless both runs are of one disease and place, and in order."""
    for run in (old, new):
        require_draws(run.study.method, "a comparison of two runs")
        with_curves(run.data, "trend to compare")
    # Variants of one disease, such as covid19-delta, follow each other in one series of runs.
    diseases = [(run.study.epidemic.disease or "").partition("-")[0] for run in (old, new)]
    counted = [f"{run.model.main.name} ({run.model.main.kind})" for run in (old, new)]
    remedy = "Compare two runs of the same study, or see `bayesepi overview`."
    if all(diseases) and diseases[0] != diseases[1]:
        raise InputError(f"The runs are of different diseases: {listing(diseases)}. {remedy}")
    if counted[0] != counted[1]:
        raise InputError(f"The runs are of different things: {listing(counted)}. {remedy}")
    people = [pd.Series(run.data.population.sum(axis=0), run.data.regions) for run in (old, new)]
    alike = (people[1] / people[0] - 1).abs() < _OTHER_PLACE
    if 2 * alike.sum() <= min(map(len, people)):
        places = [
            f"{listing(run.data.names)} ({x.sum():,.0f} people)"
            for run, x in zip((old, new), people, strict=True)
        ]
        raise InputError(f"The runs are of different places: {' and '.join(places)}. {remedy}")
    if new.data.dates[-1] < old.data.dates[-1]:
        raise InputError(
            f"The second run ends on {new.data.dates[-1]:%Y-%m-%d}, before the first. Swap them."
        )
    if (revised := _revised_share(old.data, new.data)) and revised[2] > 0.5:
        raise InputError(
            f"On the days that both runs have, their earlier counts differ by {revised[2]:.0%}, so "
            f"they are of different diseases or sources. {remedy}"
        )


def _latest(run: Run) -> pd.DataFrame:
    table = growth_table(run).groupby("region", sort=False).last()
    trends = [
        latest_trend(chance, str(at), run.verdict) for at, chance in table["p_growing"].items()
    ]
    return table.assign(trend=trends, Rt=table["Rt_q50"])


def _revised_share(old: Data, new: Data) -> tuple[float, float, float] | None:
    """Return how the main counts that both have were revised, or None if they share none.

    That is the net and the gross change of the recent ones, and the gross change of those that are
    three weeks old or more, each as a share.
    """
    regions, dates = [r for r in old.regions if r in new.regions], old.dates.intersection(new.dates)
    before, now = (
        pd.DataFrame(as_read(one).main_stream.daily_rates().sum(axis=1), one.dates, one.regions)
        .loc[dates, regions]
        .to_numpy()
        for one in (old, new)
    )
    if not (both := np.isfinite(before) & np.isfinite(now)).any():
        return None
    change, size = np.where(both, now - before, 0), np.where(both, np.abs(before), 0)
    larger = np.maximum(size, np.where(both, np.abs(now), 0))
    recent, settled = slice(-_RECENT_DAYS, None), slice(-3 * WEEK)
    return (
        change[recent].sum() / (size[recent].sum() or 1),
        np.abs(change[recent]).sum() / (size[recent].sum() or 1),
        np.abs(change[settled]).sum() / (larger[settled].sum() or 1),
    )


def _without_new_days(old: Run, new: Run) -> pd.Series:
    """Return the last Rt of a quick fit to the revised counts of the old run's days."""
    quick = {"method": "laplace", "chains": None, "draws": None, "time_limit": None}
    data = as_read(new.data).window(end=old.data.dates[-1])
    try:
        run = fit_study(as_asked(new).model_copy(update=quick), data)
    except InputError:
        return pd.Series(dtype=float)
    return _latest(run)["Rt"] if run.verdict.passed else pd.Series(dtype=float)


def _beside_what_came(old: Run, new: Run) -> pd.DataFrame:
    quantiles = [f"q{100 * level:g}" for level in LEVELS]
    columns = ["region", "name", "date", "days", "mean", *quantiles, "reported", "come", "inside"]
    try:
        ahead = forecast(old)
    except InputError:
        return pd.DataFrame(columns=columns)
    labels, tables = ahead.paths[ahead.stream()], []
    for period in periods(ahead):
        if (came := past(new, period.days, period.end)) is None:
            continue
        table = pd.DataFrame(np.quantile(period.paths, LEVELS, axis=0).T, columns=quantiles)
        table = table.assign(region=labels["region"].values, name=labels["name"].values)
        known = {"reported": came.reported, "come": np.median(came.period.paths, axis=0)}
        facts = pd.DataFrame(known, [OVERALL, *new.data.regions])
        if set(new.data.regions) != set(old.data.regions):
            own = facts.reindex(old.data.regions)
            facts.loc[OVERALL] = (
                own.sum(skipna=False) if new.model.main.measure.is_count else np.nan
            )
        table = table.join(facts, on="region").dropna(subset="come")
        table["inside"] = table["come"].between(table["q2.5"], table["q97.5"])
        means = period.paths.mean(axis=0)[table.index]
        tables.append(table.assign(date=period.end, days=period.days, mean=means)[columns])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)


def _on_the_trend(total: pd.Series, old: Run) -> str:
    since, was, now = wording.day(old.data.dates[-1]), total["trend_before"], total["trend_now"]
    was, now = in_a_sentence(was), in_a_sentence(now)
    state = f"is still {now}" if was == now else f"has gone from {was} to {now}"
    return (
        f"Since {since}, the trend {state}. Rt was {total['Rt_before']:.2f}, and is now "
        f"{total['Rt_now']:.2f}."
    )


def _on_the_cause(total: pd.Series, revised: tuple[float, ...] | None, new: Run) -> list[str]:
    moves = abs(total["Rt_now"] - total["Rt_before"]) >= _SLIGHT_MOVE
    if revised is None:
        return []
    if revised[1] < _SLIGHT_REVISION:
        cause = ", so the new days moved it" * bool(moves and total["by_new_days"])
        return [f"The earlier {new.model.main.name} were hardly revised, if at all{cause}."]
    name, size = new.model.main.name, wording.change(revised[0])
    found = f"The last four weeks' {name} were since revised by {size}."
    if np.isnan(total["by_revisions"]):
        return [f"{found} How far that moved Rt could not be told."]
    parts = [f"{total[name]:+z.2f}".replace("-", "−") for name in ("by_revisions", "by_new_days")]
    return [f"{found} That moved Rt by {parts[0]}, and the new days by {parts[1]}."]


def _on_the_regions(regions: pd.DataFrame, earlier: list[str], added: pd.Series) -> list[str]:
    found = []
    if len(regions) > 1:
        moved = regions[regions["trend_before"] != regions["trend_now"]]
        moved = moved.sort_values("p_growing_now", ascending=False)
        found = [
            f"Now {in_a_sentence(str(trend))}: {wording.joined(list(rows['name']))}."
            for trend, rows in moved.groupby("trend_now", sort=False)
        ] or ["No region has changed its trend."]
    if len(added) or len(earlier) > len(regions) + 1:
        news = f" New: {wording.joined(list(added))}." * bool(len(added))
        found.append(f"The regions are not all the same, and so neither is their total.{news}")
    return found


def _on_the_forecast(scored: pd.DataFrame, new: Run) -> list[str]:
    if not (totals := scored[scored["region"] == OVERALL]).size:
        return []
    row, write = totals.iloc[0], writer_for(new.data.main_stream)
    when = "for" if row["days"] == 1 else f"for the {row['days']} days to"
    came = f"{write(row['come'])} came"
    if row["come"] != row["reported"]:
        came = f"{write(row['reported'])} are reported, of about {write(row['come'])} in the end"
    expected = wording.estimate(row[["q50", "q2.5", "q97.5"]], write)
    side = "inside" if row["inside"] else "above" if row["come"] > row["q50"] else "below"
    found = (
        f"The forecast {when} {wording.day(row['date'])} was "
        f"{expected}, and {came}: {side} its interval."
    )
    regions = scored[(scored["date"] == row["date"]) & (scored["region"] != OVERALL)]
    held = f" The intervals held in {regions['inside'].sum()} of {len(regions)} regions."
    return [found + held * (len(regions) > 1)]
