"""The analyses behind a report, each done when it is first needed and then kept."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.analysis.comparison.changes import Changes
from bayesepi.analysis.comparison.commuting.finding import with_commuting_test
from bayesepi.analysis.forecasting.forecast import Forecast, forecast
from bayesepi.analysis.forecasting.nowcast import Nowcast, nowcast
from bayesepi.analysis.forecasting.scenario import ScenarioResult, scenario
from bayesepi.analysis.forecasting.signal_tables import SignalWeights, signal_weights
from bayesepi.analysis.forecasting.variants import Variants, variants
from bayesepi.analysis.forecasting.weeks import Past, Period, past, periods
from bayesepi.analysis.posterior.attribution import Attribution, attribution
from bayesepi.analysis.posterior.growth_by_age import growth_by_age
from bayesepi.analysis.posterior.incidence import Incidence, weekly_incidence
from bayesepi.analysis.posterior.measure_effects import (
    InterventionEffects,
    has_interventions,
    intervention_effects,
)
from bayesepi.analysis.posterior.reproduction import growth_table
from bayesepi.analysis.posterior.trend import latest_trend
from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.core.verdict import OVERALL
from bayesepi.data.data import curves_in
from bayesepi.inference.diagnostics.checks import prior_influence
from bayesepi.inference.runs.run import Run
from bayesepi.report.content.predictive_intervals import Bands, predictive_bands

ALL_REGIONS, ALL_AGES = "All regions", "All ages"
MOST_PANELS, MOST_ROUTES = 12, 60
QUANTILE_NAMES = ("q2.5", "q25", "q50", "q75", "q97.5")
FORECAST_DAYS, VARIANT_DAYS = 14, 28
SCENARIO_TITLES = {"commuting": "If commuting were halved", "contact": "If contact fell by a fifth"}
_SCENARIO_FACTORS: dict[str, Any] = {"commuting": 0.5, "contact": 0.8}
# A scenario shares its draws with its baseline, so few of them settle the difference.
_SCENARIO_OPTIONS: dict[str, Any] = {"days": FORECAST_DAYS, "draws": 200}


@dataclass(frozen=True)
class Material:
    """A run and the analyses that its report shows, each computed on first use.

    Places are numbered as in `Bands`: 0 for all regions together, and then each region.
    """

    run: Run
    refusals: dict[str, str] = field(default_factory=dict)
    """The error message of each analysis that was tried and could not be done."""

    @property
    def several_regions(self) -> bool:
        return len(self.run.data.regions) > 1

    @property
    def commuting(self) -> bool:
        """Whether the model lets anyone commute."""
        return self.run.model.infections.mixing.commuting is not None

    @cached_property
    def mixing(self) -> dict[str, Any] | None:
        """The record of the test of commuting, unless there can be none or it is turned off."""
        return with_commuting_test(self.run).record.get("mixing")

    @property
    def commuting_shown(self) -> bool:
        """Whether the test of commuting found that the data support it."""
        mixing = self.mixing
        return mixing is not None and mixing["passed"] and mixing["finding"] == "supported"

    @property
    def constant(self) -> bool:
        """Whether transmission is the same on all days and in all regions."""
        infections = self.run.model.infections
        return not (infections.transmission.terms or infections.compartments.timed_flows)

    @cached_property
    def interventions(self) -> InterventionEffects | None:
        return intervention_effects(self.run) if has_interventions(self.run) else None

    @property
    def shows_total(self) -> bool:
        """Whether the data show the epidemic's course, as sequences alone do not."""
        return bool(self.run.model.curves)

    @cached_property
    def variants(self) -> Variants | None:
        wanted = self.run.model.infections.strains is not None and self.runnable
        return variants(self.run, days=VARIANT_DAYS) if wanted else None

    @property
    def runnable(self) -> bool:
        """Whether the model can be run again, as it has every function that its user wrote."""
        return not self.run.model.missing_functions()

    @property
    def truth(self) -> dict[str, float]:
        """The true values of the scalars behind simulated data, named as in the summary."""
        known = self.run.record.get("truth") or {}
        return {name: float(value) for name, value in known.items() if np.ndim(value) == 0}

    @cached_property
    def places(self) -> list[str]:
        """The places' names, each followed by its id if several regions share the name."""
        data = self.run.data
        shared = pd.Index(data.names).duplicated(keep=False)
        names = [
            f"{name} ({region})" if is_shared else name
            for name, region, is_shared in zip(data.names, data.regions, shared, strict=True)
        ]
        return [ALL_REGIONS if self.several_regions else names[0], *names]

    def busiest(self) -> list[int]:
        """Return the places that get a panel: the total, and the regions with the most counts."""
        totals = np.nansum(self.run.data.main_stream.values, axis=(0, 1))
        regions = np.sort(np.argsort(-totals, kind="stable")[: MOST_PANELS - 1]) + 1
        return [0, *regions.tolist()] if self.several_regions else [0]

    def panels(self, name: str) -> dict[str, int]:
        """Return the places that get a panel for a stream, by their titles."""
        stream = self.run.data.streams[name]
        if stream.measure.is_count and stream.groups is None:
            return {self.places[place]: place for place in self.busiest()}
        titles = stream.groups or self.places[1:]
        people = (self.run.data.population @ stream.members).sum(axis=0)
        reporting = [r for r in np.argsort(-people, kind="stable") if stream.reported[..., r].any()]
        own = {titles[region]: int(region) + 1 for region in sorted(reporting[: MOST_PANELS - 1])}
        if len(own) > 1:
            return {ALL_REGIONS: 0} | own
        return {ALL_REGIONS: 0} if OVERALL in own else own

    @cached_property
    def signals(self) -> SignalWeights | None:
        """Which signal drives the trend, if there are several."""
        several = len(self.run.model.curves) > 1 and self.run.model.infections.drifts
        return signal_weights(self.run) if several else None

    @property
    def drifting(self) -> list[str]:
        """The streams whose ascertainment changes over time."""
        return [one.name for one in self.run.model.signals if one.drift_process and self.runnable]

    @cached_property
    def bands(self) -> dict[str, Bands]:
        return {name: predictive_bands(self.run, name) for name in curves_in(self.run.data)}

    @cached_property
    def growth(self) -> pd.DataFrame:
        return growth_table(self.run)

    def quantiles(self, name: str) -> Floats:
        """Return the `QUANTILE_NAMES` quantiles of "Rt" or "growth", as (quantile, place, day)."""
        columns = self.growth[[f"{name}_{quantile}" for quantile in QUANTILE_NAMES]]
        return columns.to_numpy().T.reshape(len(QUANTILE_NAMES), len(self.places), -1)

    @property
    def chance_of_growth(self) -> Floats:
        """The posterior probability of a positive growth rate, with shape (place, day)."""
        return self.growth["p_growing"].to_numpy().reshape(len(self.places), -1)

    @cached_property
    def latest(self) -> pd.DataFrame:
        """`growth_table` on the last day, with each place's `trend` and median `incidence`."""
        days = len(self.run.data.dates)
        rows = self.growth.iloc[days - 1 :: days].reset_index(drop=True)
        pairs = zip(rows["p_growing"], rows["region"], strict=True)
        trends = [latest_trend(chance, region, self.run.verdict) for chance, region in pairs]
        return rows.assign(
            name=self.places, trend=trends, incidence=self.incidence.values[0, :, -1]
        )

    @cached_property
    def by_age(self) -> pd.DataFrame | None:
        """Rt and growth by age and date, if there are age groups."""
        wanted = len(self.run.data.ages) > 1 and self.runnable and not self.run.verdict.lacks_cases
        return growth_by_age(self.run) if wanted else None

    @cached_property
    def latest_by_age(self) -> pd.DataFrame:
        assert self.by_age is not None
        rows = self.by_age.groupby("age", sort=False).tail(1)
        trends = [latest_trend(chance, OVERALL, self.run.verdict) for chance in rows["p_growing"]]
        return rows.assign(trend=trends)

    @cached_property
    def next_week(self) -> Period | None:
        """The main stream's forecast for its first week, or first report if that is longer."""
        return None if self.forecast is None else next(periods(self.forecast), None)

    @cached_property
    def last_week(self) -> Past | None:
        """The main stream over as many of its last days."""
        return self.next_week and past(self.run, self.next_week.days)

    @cached_property
    def changes(self) -> Changes | None:
        """What moved since the run that this one is an update of."""
        record = self.run.record.get("changes")
        return record and Changes.from_record(record)

    @cached_property
    def incidence(self) -> Incidence:
        return weekly_incidence(self.run)

    @cached_property
    def mostly_prior(self) -> set[str]:
        influence = prior_influence(self.run.model, self.run.results["posterior"].to_dataset())
        return set(influence.index[influence["mostly_prior"].astype(bool)])

    @cached_property
    def attribution(self) -> Attribution:
        return attribution(self.run, routes=MOST_ROUTES)

    @cached_property
    def forecast(self) -> Forecast | None:
        try:
            return forecast(self.run, days=FORECAST_DAYS)
        except InputError as refusal:
            self.refusals["forecast"] = refusal.message
            return None

    @cached_property
    def nowcast(self) -> Nowcast:
        return nowcast(self.run)

    @property
    def scenario_names(self) -> list[str]:
        """The names of the scenarios that apply. None does if the fit cannot be forecast."""
        names = [name for name in SCENARIO_TITLES if name != "commuting" or self.commuting]
        return names if self.forecast else []

    @cached_property
    def scenarios(self) -> dict[str, ScenarioResult]:
        return {
            name: scenario(self.run, **_SCENARIO_OPTIONS, **{name: _SCENARIO_FACTORS[name]})
            for name in self.scenario_names
        }
