"""What was known on a past day, and the forecast that would have been made from it."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesepi.analysis.backtesting.baseline import (
    HISTORY_WEEKS,
    baseline_quantiles,
    share_quantiles,
)
from bayesepi.analysis.backtesting.rounds import Rules
from bayesepi.analysis.forecasting.count_mixture import CountMixture
from bayesepi.analysis.forecasting.forecast import forecast, mixture_of
from bayesepi.analysis.forecasting.hub.streams import kinds_of
from bayesepi.analysis.forecasting.scores import (
    HUB_LEVELS,
    ranked_probability_score,
    whole_quantiles,
)
from bayesepi.core.errors import InputError, unknown
from bayesepi.core.runtime import on_cpu
from bayesepi.core.types import WEEK, Floats
from bayesepi.core.verdict import Verdict
from bayesepi.data.cadence import (
    Periods,
    as_day,
    cadence,
    latest_report,
    report_days,
    weekday_number,
)
from bayesepi.data.data import Data, with_streams
from bayesepi.data.places import Places
from bayesepi.data.stream import Stream
from bayesepi.inference.fitting import fit_study
from bayesepi.inference.mcmc.warm_start import Record
from bayesepi.model.choices import Key
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.variants import without_hindsight, without_parameters
from bayesepi.readers.core.sources import PER_HEAD, SAMPLED, Sources
from bayesepi.readers.inputs.read import read_sources
from bayesepi.readers.inputs.streams import with_main
from bayesepi.signals.truncation.of_stream import last_settled_day

Origins = str | Sequence[dt.date | str]

LEAST_WINDOW = 2 * WEEK
_KINDS: dict[Any, str] = {kind: kind for kind in (*PER_HEAD, *SAMPLED, "prevalence")}
_KINDS["percent"] = "proportion"
_WEEKS_END = "Saturday"
_INTERVAL_ENDS = (0.025, 0.25, 0.75, 0.975)
_DAY = pd.Timedelta(days=1)


class Refit(NamedTuple):
    """Everything that the forecast from one origin may depend on."""

    study: Study
    data: Data
    weeks: int
    damping: float
    origin: pd.Timestamp
    """The last day of the data, or the day of a release whose counts end earlier."""
    rules: Rules | None = None
    """The rules of the hub's round, if any, with only the horizons that lie beyond the data."""
    stream: str | None = None
    """The stream that is scored, if it is not the main one."""
    start: Record | None = None
    """The warm start: an earlier fit's position, hyperparameter covariance and step size."""

    @property
    def scored(self) -> Stream:
        return self.data.streams[self.stream] if self.stream else self.data.main_stream

    @property
    def date(self) -> pd.Timestamp:
        """The date that labels the forecast: that of its round, or else its origin."""
        return self.rules.date if self.rules else self.origin

    @property
    def horizons(self) -> list[int]:
        return list(self.rules.ends if self.rules else range(1, self.weeks + 1))

    @property
    def scored_levels(self) -> tuple[float, ...]:
        return self.rules.levels if self.rules else HUB_LEVELS

    @property
    def levels(self) -> tuple[float, ...]:
        """The scored quantile levels, together with the ends of the 50% and 95% intervals."""
        return tuple(sorted({*self.scored_levels, *_INTERVAL_ENDS}))

    @property
    def targets(self) -> pd.DatetimeIndex:
        """The last day of each week to forecast."""
        if self.rules:
            return pd.DatetimeIndex(list(self.rules.ends.values()))
        due, _ = report_days(self.scored, self.data.dates, 1, weekday_number(_WEEKS_END))
        first = self.data.dates[0] + int(due.ends[0]) * _DAY
        return pd.date_range(first, periods=self.weeks, freq=f"{WEEK}D")


class Prediction(NamedTuple):
    """The forecast from one origin, with the verdict of its fit."""

    quantiles: Floats
    """The scored stream's quantiles, as (week, region, level). The first region is the total."""
    verdict: Verdict
    draws: NDArray[Any] | None
    """The drawn counts and the three fields of their `CountMixture`, as (4, draw, week, region).

    It is None for a saved forecast that has no draws.
    """
    learnt: Record | None = None
    """This fit's warm start for a later origin, as `Refit.start` takes it."""

    def log_score(self, truth: Floats) -> Floats:
        if self.draws is None:
            return np.full_like(truth, np.nan)
        return -CountMixture(*self.draws[1:]).log_probability(truth)

    def rps(self, truth: Floats) -> Floats:
        if self.draws is None:
            return np.full_like(truth, np.nan)
        return ranked_probability_score(self.draws[0], truth)


@on_cpu()
def predict(refit: Refit) -> Prediction:
    """Fit the data known at one origin, and forecast the scored stream's weeks."""
    run = fit_study(refit.study, refit.data, start=refit.start)
    days = (refit.targets[-1] - refit.data.dates[-1]).days
    result = forecast(run, days=days, weeks_end=refit.targets[0].day_name(), damping=refit.damping)
    main = result.paths[name := result.stream(refit.stream)]
    weeks = [main.indexes["date"].get_loc(target) for target in refit.targets]
    paths, *mixture = (x[:, weeks] for x in (main.to_numpy(), *mixture_of(result, name)))
    levels = refit.levels
    quantiles = (
        whole_quantiles(paths, levels) if refit.rules else np.quantile(paths, levels, axis=0)
    )
    draws = np.array([paths, *mixture], dtype=np.float32, order="C")
    # Use the memory layout that a resumed backtest reads, so that sums agree to the last digit.
    quantiles = np.ascontiguousarray(np.moveaxis(quantiles, 0, -1))
    return Prediction(quantiles, run.verdict, draws, run.record["learnt"])


@dataclass(frozen=True)
class History:
    """The data as known at each origin, cut from a `Data` or read afresh from its files.

    Reading afresh also ends rolling 7-day sums on the origin, as a fit on that day would have.
    Where there are releases, an origin sees its own, and the truth is the newest.
    """

    source: Data | Sources
    final: Data | None = None
    """Final counts to score against, in place of those in `source`."""

    @cached_property
    def whole(self) -> Data:
        return self._counts(None)

    @property
    def streams(self) -> dict[str, str]:
        """The result of `kinds_of` for all fitted streams, even those that `whole` omits."""
        if isinstance(self.source, Data):
            return kinds_of(self.source)
        further = {
            one.label or name: _KINDS.get(one.kind, "incidence")
            for name, one in self.source.streams.items()
        }
        return kinds_of(self.whole) | further

    def of_stream(self, name: str | None) -> "History":
        """Return the history with this stream as its only one, to score it."""
        if name in (None, next(iter(self.whole.streams))):
            return self
        if name not in self.streams:
            raise unknown("stream to score,", name, self.streams)
        if isinstance(self.source, Data):
            return History(with_streams(self.source, [name]))
        key = next(key for key, one in self.source.streams.items() if (one.label or key) == name)
        return History(with_main(self.source, key))

    def reaches(self, origin: pd.Timestamp) -> bool:
        """Return whether there are enough days to fit up to the origin, and some to score after."""
        first, last = self._span
        return first + (LEAST_WINDOW - 1) * _DAY <= origin < last

    def refit(
        self,
        study: Study,
        origin: pd.Timestamp,
        *,
        window: int,
        weeks: int,
        damping: float,
        rules: Rules | None = None,
        stream: str | None = None,
    ) -> Refit:
        """Set up the fit to the last `window` days, or all if the study sets its initial state."""
        first, last = self._span
        if not self.reaches(origin):
            raise InputError(
                f"The origin {origin:%Y-%m-%d} needs {LEAST_WINDOW} days of data up to it and some "
                f"after it, but the data run from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Choose "
                "other --origins, or widen --start and --end."
            )
        # A round's window ends with its newest count, as that of a fit for a submission does.
        newest = self._newest_count(origin) if rules else origin
        if not _sets_its_start(study):
            # Another stream may reach further back than the main one.
            start = self.source.start if isinstance(self.source, Sources) else None
            first = max(pd.Timestamp(start or pd.Timestamp.min), newest - (window - 1) * _DAY)
        try:
            data = _with_varying_covariates(self._between(first, newest, origin), study)
            study = _within(study, data)
            if build_model(study, data).main.name != (main := next(iter(data.streams))):
                raise InputError(f"A backtest scores {main}, so the model needs a signal for it.")
            scored = data.streams.get(stream or main, data.main_stream)
            if (days := cadence(scored, data.dates).days) not in (1, WEEK):
                raise InputError(f"Reports come every {days} days. Give daily or weekly counts.")
        except InputError as error:
            raise InputError(f"At the origin {origin:%Y-%m-%d}: {error.message}") from None
        if rules:
            ahead = [(horizon, end) for horizon, end in rules.ends.items() if end > newest]
            rules = rules._replace(ends=dict(ahead[:weeks]))
        return Refit(study, data, weeks, damping, origin, rules, stream)

    def truth(self, refit: Refit) -> Floats:
        """Return the (week, region) counts to score against, with NaN for incomplete weeks."""
        targets = refit.targets
        if self.final is not None:
            final, dates = self.final.main_stream, self.final.dates
            last = dates[latest_report(final)]
            if cadence(final, dates).days > 1 and (targets[0] - last).days % WEEK:
                raise InputError(
                    f"The weeks to forecast end on {targets[0].day_name()}, but the last count of "
                    f"the --truth on {last.day_name()}. Give counts of the same weeks, or of days."
                )
            return _weekly(self.final, targets)
        reached = targets[targets <= self.whole.dates[-1]]
        counts = _weekly(self._through(reached[-1] if len(reached) else refit.origin), targets)
        return np.where((targets <= last_settled_day(self.whole))[:, None], counts, np.nan)

    def baseline(self, refit: Refit) -> Floats:
        """Return the baseline's (region, level) quantiles, from five weeks whatever the window."""
        past = pd.date_range(end=refit.targets[0], periods=HISTORY_WEEKS + 1, freq=f"{WEEK}D")[:-1]
        weeks = _weekly(self._known(refit.origin), past)
        quantiles = baseline_quantiles if refit.scored.measure.is_count else share_quantiles
        return np.array([quantiles(counts, refit.levels) for counts in weeks.T])

    @property
    def _span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first day to fit, and the last to score."""
        first, last = self.whole.dates[0], (self.final or self.whole).dates[-1]
        if isinstance(self.source, Sources) and self.source.start:
            first = max(first, pd.Timestamp(self.source.start))
        return first, last

    def _known(self, origin: pd.Timestamp) -> Data:
        return self.whole.as_of(origin) if self._released else self._through(origin)

    def _newest_count(self, origin: pd.Timestamp) -> pd.Timestamp:
        known = self._known(origin).window(end=origin)
        return known.dates[latest_report(known.main_stream)]

    @property
    def _released(self) -> bool:
        return self.whole.main_stream.releases is not None

    def _between(self, first: pd.Timestamp, last: pd.Timestamp, as_of: pd.Timestamp) -> Data:
        if isinstance(self.source, Data):
            return (self.source.as_of(as_of) if self._released else self.source).window(first, last)
        period: dict[str, object] = {"start": first.date(), "end": last.date(), "last_days": None}
        if self._released:
            period["as_of"] = as_of.date()
        return read_sources(self.source.model_copy(update=period))

    def _through(self, last: pd.Timestamp) -> Data:
        daily = cadence(self.whole.main_stream, self.whole.dates).days == 1
        return (self.whole if daily else self._counts(last.date())).window(end=last)

    def _counts(self, end: dt.date | None) -> Data:
        if isinstance(self.source, Data):
            return self.source
        # Other series need only cover the days that are fitted.
        others: dict[str, object] = {"mobility_index": None, "covariates": {}, "streams": {}}
        others |= {"travel": None}
        period = {"start": None, "end": end or self.source.end, "last_days": None}
        return read_sources(self.source.model_copy(update=others | period))


def origin_dates(origins: Origins) -> pd.DatetimeIndex:
    """Return the origins, given a list of days or "FIRST:LAST" for every seventh day."""
    if isinstance(origins, str):
        first, _, last = origins.partition(":")
        ends = as_day(first, "first origin"), as_day(last or first, "last origin")
        dates = pd.date_range(*ends, freq=f"{WEEK}D")
    else:
        dates = pd.DatetimeIndex(sorted({as_day(day, "origin") for day in origins}))
    if dates.empty:
        raise InputError(f"{origins!r} holds no origin. Give FIRST:LAST, the earlier day first.")
    return dates


def _weekly(data: Data, ends: pd.DatetimeIndex) -> Floats:
    """Return (week, region) counts with the total first. It is NaN if any region's count is."""
    weeks = Periods.ending(ends, WEEK, False, data.dates[0])
    return Places.of(data, next(iter(data.streams))).observed(weeks)


def _with_varying_covariates(data: Data, study: Study) -> Data:
    own = study.compartments.parameters
    kept = {name: x for name, x in data.covariates.items() if name in own or np.ptp(x) > 0}
    return replace(data, covariates=kept)


def _sets_its_start(study: Study) -> bool:
    """Return whether the study describes the data's first day, so that a fit must begin there."""
    keys = [Key.of(text) for text in (*study.priors, *study.fixed, *study.derived)]
    starts = {f"initial_{name}" for name in study.compartments.compartments}
    dated = study.parts is not None and study.parts.infections.seed_dates is not None
    named = any(key.of_time or key.name in starts for key in keys)
    return bool(study.epidemic.initial) or "initial_cases" in study.fixed or dated or named


def _within(study: Study, data: Data) -> Study:
    """Return the study without the change points and covariate effects that these data lack."""
    study = without_hindsight(study, data.dates[-1].date(), first=data.dates[0].date())
    own = study.compartments.parameters.keys()
    turns = study.parts.infections.turns if study.parts else study.transmission.change_points
    needs: dict[str, Any] = {"change": turns, "effect": data.covariates.keys() - own}
    if not study.parts:
        needs |= dict.fromkeys(("intervention_effect", "intervention_sd"), study.interventions)
    absent = {name for name, there in needs.items() if not there} - own
    return without_parameters(study, absent).model_copy(update={"data": None})
