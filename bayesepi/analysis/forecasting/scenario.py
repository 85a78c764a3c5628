"""What would change if people commuted, met or were vaccinated differently."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesepi.analysis.forecasting.forecast import writer_for
from bayesepi.analysis.forecasting.interventions import (
    ByRegion,
    ByRoute,
    Interventions,
    saturated_share,
    under_measures,
)
from bayesepi.analysis.forecasting.projection import (
    DAMPING,
    Paths,
    Projection,
    check_days,
    check_options,
    solved_draws,
)
from bayesepi.analysis.posterior.by_region import (
    LEVELS,
    NO_AGES,
    ByAge,
    by_age,
    by_place,
    quantile_columns,
    tidy,
)
from bayesepi.core import wording
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError
from bayesepi.core.verdict import OVERALL
from bayesepi.data.cadence import as_day
from bayesepi.data.data import Data, with_curves
from bayesepi.data.places import Places
from bayesepi.data.stream import Stream
from bayesepi.inference.diagnostics.checks import prior_influence
from bayesepi.inference.runs.run import Run

INFECTIONS = "infections"
_INTERVAL = (0.025, 0.5, 0.975)
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioResult(Displayed):
    """Two courses of the epidemic, which share every draw and differ only in interventions.

    The quantities are "infections" and each stream's expected count, free of noise and weekday
    effects. Every table has the total first, as the region "overall".
    """

    data: Data
    """The data that were fitted."""
    description: str
    baseline: Mapping[str, xr.DataArray]
    """Each quantity without interventions, as (draw, date, region), from their start on."""
    changed: Mapping[str, xr.DataArray]
    warnings: tuple[str, ...] = ()
    _reported_only: bool = False
    """Whether the model knows only the infections that the main stream counts."""
    _by_age: Mapping[str, tuple[ByAge, ByAge]] = field(default_factory=dict)

    def summary(self, *, by_age: bool = False) -> pd.DataFrame:
        """Return a row for each quantity, region and statistic (the total over days, or the peak).

        `baseline` and `scenario` are medians. The difference is scenario less baseline, draw by
        draw, in people and in percent, so what is averted is negative. `p_lower` is the chance that
        it is below zero. With `by_age`, each age group has rows of its own.
        """
        tables = []
        for labels, baseline, changed in self._pairs(by_age):
            statistics = {"total": xr.DataArray.sum, "peak": xr.DataArray.max}
            stream = self.data.streams.get(labels["quantity"])
            if stream is not None and not stream.measure.adds_up:
                del statistics["total"]
            for statistic, over in statistics.items():
                before, after = over(baseline, "date"), over(changed, "date")
                percent = (100 * (after - before) / before.where(before > 0)).where(
                    after != before, 0
                )
                columns = {"baseline": before.median("draw"), "scenario": after.median("draw")}
                columns |= quantile_columns(after - before, _INTERVAL, "difference_")
                columns |= quantile_columns(percent, _INTERVAL, "percent_")
                columns["p_lower"] = (after < before).mean("draw")
                tables.append(tidy(columns, **labels, statistic=statistic))
        return pd.concat(tables, ignore_index=True)

    def quantiles(self, levels: Sequence[float] = LEVELS, *, by_age: bool = False) -> pd.DataFrame:
        """Return quantiles by quantity, series (baseline, scenario, difference), region, date."""
        tables = []
        for labels, before, after in self._pairs(by_age):
            both = {"baseline": before, "scenario": after, "difference": after - before}
            tables += [
                tidy(quantile_columns(draws, levels), **labels, series=series)
                for series, draws in both.items()
            ]
        return pd.concat(tables, ignore_index=True)

    def _pairs(self, by_age: bool) -> Iterator[tuple[dict[str, str], xr.DataArray, xr.DataArray]]:
        if by_age and len(self.data.ages) == 1:
            raise InputError(NO_AGES)
        for quantity, before in self.baseline.items():
            if not by_age:
                yield {"quantity": quantity}, before, self.changed[quantity]
                continue
            befores, afters = self._by_age[quantity]
            for age in befores:
                yield {"quantity": quantity, "age": age}, befores[age], afters[age]

    def _parts(self) -> Parts:
        last = self.baseline[INFECTIONS].indexes["date"][-1]
        simulated = " on simulated data" * self.data.simulated
        lines = [f"Scenario{simulated}: {self.description}.", f"All regions, to {last:%Y-%m-%d}:"]
        overall = self.summary().query(f"region == '{OVERALL}'").drop_duplicates("quantity")
        main = next(iter(self.data.streams))
        if self._reported_only:
            overall = overall.replace({"quantity": {INFECTIONS: f"infections that become {main}"}})
        for _, row in overall.iterrows():
            stream = self.data.streams.get(row["quantity"])
            write = writer_for(stream) if stream else wording.whole
            lines.append(
                f"  {row['statistic']} {row['quantity']}: {write(row['scenario'])} against "
                f"{write(row['baseline'])}, a change of {row['percent_q50']:+.1f}% (95% credible "
                f"interval {row['percent_q2.5']:+.1f}% to {row['percent_q97.5']:+.1f}%)"
            )
            if row["statistic"] == "total" and row["difference_q97.5"] < 0:
                averted = -row[["difference_q50", "difference_q97.5", "difference_q2.5"]]
                lines[-1] += f"; {wording.estimate(averted, write)} averted"
        if self._reported_only:
            lines.append("Other infections are not counted. To count them, fix the ascertainment.")
        return [*lines, *(f"Warning: {warning}" for warning in self.warnings)]


def scenario(
    run: Run,
    *,
    start: dt.date | str | None = None,
    days: int = 28,
    commuting: ByRoute | None = None,
    contact: ByRegion | None = None,
    vaccinate: ByRegion | None = None,
    travel: float | None = None,
    without: str | Sequence[str] | None = None,
    ages: str | Sequence[str] | None = None,
    within_ages: bool = False,
    effectiveness: float = 1.0,
    lag: int = 0,
    end: dt.date | str | None = None,
    damping: float = DAMPING,
    draws: int | None = None,
    seed: int | None = None,
) -> ScenarioResult:
    """Compare the epidemic under some interventions with the epidemic without them.

    Args:
        run: A Bayesian fit.
        start: The first day of the interventions; by default the day after the data. A day
            within the data gives a counterfactual: what would have happened.
        days: How far to look beyond the last day of the data; 0 stops there.
        commuting: A factor on all commuting; or factors by region, for travel into and out of it,
            and by route, as ``{"Koblenz": 0.5, ("Neuwied", "Koblenz"): 0}`` with the home first.
        contact: A factor on transmission, for all regions or by region.
        vaccinate: Susceptible people made immune each day: in all, shared by population, or by
            region.
        travel: A factor on the people who travel and stay.
        without: Fitted interventions to take away: their names, or "all".
        ages: The age groups that `contact` and `vaccinate` apply to, or a range such as "60+".
            `contact` then scales all the contacts that they have.
        within_ages: Whether it scales only their contacts with each other, as at school.
        effectiveness: The share of the vaccinated who become immune.
        lag: The days from a dose until they do.
        end: The last day of the interventions; by default they stay.
        damping: As for `forecast`.
        draws: As for `forecast`.
        seed: By default, that of the fit.
    """
    check_options(run.study.method, draws=draws, damping=damping, seed=seed)
    check_days(days, least=0)
    data = with_curves(run.data, "scenario")
    begins, ends = _period(data, start, end, days)
    first = (begins - data.dates[0]).days
    projection = Projection.of(run, horizon=days, first=first, draws=draws, seed=seed)
    active = (projection.calendar >= begins) & (projection.calendar <= ends)
    given: dict[str, Any] = {"commuting": commuting, "contact": contact, "vaccinate": vaccinate}
    given |= {"travel": travel, "without": [without] if isinstance(without, str) else without}
    named = [ages] if isinstance(ages, str) else ages
    how: dict[str, Any] = {"within_ages": within_ages, "effectiveness": effectiveness, "lag": lag}
    measures = Interventions.of(projection.model, data, active, **given, **how, ages=named)
    nothing = Interventions.of(projection.model, data, active)

    future = projection.continued(under_measures, nothing, damping=damping)
    future = projection.model.infections.replayed(
        projection.model, future, first, projection.future
    )
    baseline, present = projection.follow(under_measures, future, nothing)
    changed, _ = projection.follow(under_measures, future, measures)
    solved, warnings = solved_draws(run, projection, baseline, changed)
    warnings += _assumptions(run, {name for name, value in given.items() if value is not None})
    if share := saturated_share(projection.model, measures, present.values):
        warnings.append(
            f"In {share:.1%} of draws, more people would commute than live in some region. There, "
            "travel is capped at everyone."
        )

    def quantities(paths: Paths) -> tuple[dict[str, xr.DataArray], dict[str, ByAge]]:
        people = Stream(data.main_stream.values, data.main_stream.spans)
        every = {INFECTIONS: (paths.infections, Places.of(replace(data, streams={"": people}), ""))}
        for name, daily in zip(data.streams, paths.levels, strict=True):
            every[f"reported {name}" if name == INFECTIONS else name] = daily, Places.of(data, name)
        dates = projection.dates
        return (
            {n: by_place(at.over_ages(x[solved]), dates, at) for n, (x, at) in every.items()},
            {n: by_age(x[solved], dates, at, data) for n, (x, at) in every.items()},
        )

    until = "" if end is None else f" to {ends:%Y-%m-%d}"
    whom = (
        f" {'among' if within_ages else 'for'} ages {wording.joined(list(named))}" if named else ""
    )
    description = f"{_describe(given)}{whom} from {begins:%Y-%m-%d}{until}"
    (before, befores), (after, afters) = quantities(baseline), quantities(changed)
    return ScenarioResult(
        data,
        description,
        before,
        after,
        tuple(warnings),
        run.model.main.counts_all_infections(run.model.fixed),
        {name: (befores[name], afters[name]) for name in befores},
    )


def _period(
    data: Data, start: dt.date | str | None, end: dt.date | str | None, days: int
) -> tuple[pd.Timestamp, pd.Timestamp]:
    first, last = data.dates[0], data.dates[-1] + days * _DAY
    begins = data.dates[-1] + _DAY if start is None else as_day(start, "start")
    ends = last if end is None else as_day(end, "end")
    if not first <= begins <= last:
        raise InputError(
            f"The interventions start on {begins:%Y-%m-%d}, but the scenario runs from "
            f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. Choose a start within that, or more days."
        )
    if ends < begins:
        raise InputError(
            f"The interventions end on {ends:%Y-%m-%d}, before they start. Swap the dates."
        )
    return begins, ends


def _assumptions(run: Run, changed: set[str]) -> Iterator[str]:
    """Yield warnings about parameters that drive the result but that the data hardly inform."""
    infections = run.model.infections
    carrying = {name for one in changed for name in infections.governing(one, run.model.sizing)}
    influence = prior_influence(run.model, run.results["posterior"].to_dataset())
    for name, row in influence.iterrows():
        if name in carrying and row["mostly_prior"]:
            yield (
                f"This result rests on {name}, which is mostly prior: the data left "
                f"{row['width']:.0%} of its prior's width. Check that the prior says what you know."
            )
    if scaled := [check for check in run.verdict.checks if check.code == "level"]:
        yield f"Only the percentages hold, as infections are on the scale of {scaled[0].subject}."
    if "commuting" in changed and (scale := infections.mixing.commuting) in run.model.fixed:
        yield (
            f"This result rests on {scale}, which was fixed, so its intervals leave that doubt out."
        )
    if "vaccinate" in changed and infections.assumes_no_immunity(run.model):
        yield (
            "The fit takes no one to be immune at its start. If many were, each protected person "
            "counts for more than here: set `immune` in the study."
        )


def _describe(given: Mapping[str, Any]) -> str:
    forms = {
        "commuting": "commuting × {:g}",
        "contact": "contact × {:g}",
        "vaccinate": "{:,g} people vaccinated a day",
        "travel": "travel × {:g}",
    }
    parts = []
    for name, value in given.items():
        if name == "without" and value:
            every = list(value) == ["all"]
            parts.append(f"without {'any intervention' if every else wording.joined(list(value))}")
        elif isinstance(value, Mapping):
            for key, amount in value.items():
                place = f"from {key[0]} to {key[1]}" if isinstance(key, tuple) else f"in {key}"
                parts.append(f"{forms[name].format(amount)} {place}")
        elif name in forms and value is not None:
            parts.append(forms[name].format(value))
    return ", ".join(parts) or "no change"
