"""Forecasts from past days, each from a fit that sees nothing later, scored against a baseline."""

import importlib.metadata
import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.analysis.backtesting.folder import BacktestFolder
from bayesepi.analysis.backtesting.forecast_origins import (
    LEAST_WINDOW,
    History,
    Origins,
    Prediction,
    Refit,
    origin_dates,
    predict,
)
from bayesepi.analysis.backtesting.peers import KEYS, comparison, paired, read_peers
from bayesepi.analysis.backtesting.rounds import Rules, answering, open_rounds, rules_of, thinned
from bayesepi.analysis.backtesting.truth import Truth, final_counts
from bayesepi.analysis.forecasting.hub.tasks import Hub, read_hub
from bayesepi.analysis.forecasting.projection import DAMPING, check_options
from bayesepi.analysis.forecasting.scores import covered, weighted_interval_score
from bayesepi.analysis.parallel import Cluster, run_tasks
from bayesepi.core.display import Displayed, Formatted, Parts
from bayesepi.core.errors import InputError, listing
from bayesepi.core.progress import Progress
from bayesepi.core.setting_names import Message
from bayesepi.core.tables import write_csv
from bayesepi.core.types import Floats
from bayesepi.core.verdict import OVERALL
from bayesepi.data.cadence import as_day
from bayesepi.data.data import Data
from bayesepi.presets.study.schema import Study
from bayesepi.readers.core.sources import Sources

WINDOW, HORIZONS = 57, 2
_MOST_WEEKS, _LONGEST_WINDOW = 12, 3650
# A few weeks of a small outbreak hold too few cases to show how it spreads.
_STOCHASTIC_WINDOW = 364
_ORIGINS_A_GROUP = 4
_OF_QUANTILES = ["wis", "baseline_wis", "covered50", "covered95"]
_SCORES = [*_OF_QUANTILES, "log_score", "rps"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """The forecasts of a backtest, their scores, and the verdicts of its fits."""

    scores: pd.DataFrame
    """A row for each origin, region and horizon in weeks whose count is known."""
    forecasts: pd.DataFrame
    """The quantiles that were scored, and the truth."""
    fits: pd.DataFrame
    """For each origin, the days that were fitted and the verdict."""
    totals: pd.DataFrame
    """The sum over regions, from joint sample paths: its quantiles, truth and scores.

    It is kept apart because its scores would outweigh the regions' in any mean.
    """
    peers: pd.DataFrame | None = None
    """Other models' scores on the same forecasts, beside this one's as own_wis and so on."""
    notes: tuple[str, ...] = ()
    """A note on which stream answered a hub's target, if it was picked from several."""

    @property
    def passed(self) -> bool:
        """Whether every fit passed its checks."""
        return bool(self.fits["passed"].all())

    def summary(self) -> pd.DataFrame:
        """Return the regions' mean scores, relative WIS and interval coverage by horizon."""
        return _by_horizon(self.scores)

    def total_summary(self) -> pd.DataFrame:
        """Return the table of `summary` for the total over regions."""
        return _by_horizon(self.totals.dropna(subset=_OF_QUANTILES))

    def peer_summary(self) -> pd.DataFrame:
        """Return each peer's scores and this model's relative WIS, on the forecasts both made."""
        if self.peers is None:
            raise InputError("This backtest has no peers. Give their scores with --peers.")
        return comparison(self.peers, ["model"])

    def _parts(self) -> Parts:
        origins = self.fits["origin"]
        failed = [f"{day:%Y-%m-%d}" for day in origins[~self.fits["passed"]]]
        lines: list[str | Formatted] = [
            f"Backtest from {origins.min():%Y-%m-%d} to {origins.max():%Y-%m-%d}. "
            "A relative WIS below 1 beats the baseline.",
            _shown(self.summary()),
        ]
        if self.forecasts["region"].nunique() > 1:
            total = self.total_summary()
            unscored = "It cannot be scored, as some region lacks a count."
            lines += ["The total over regions:", unscored if total.empty else _shown(total)]
        if self.peers is not None and self.peers.empty:
            lines.append("The peers made none of these forecasts.")
        elif self.peers is not None:
            lines.append(
                "Each peer, on the forecasts that both made. Below 1, this model beats it:"
            )
            lines.append(_shown(self.peer_summary()))
        if self.scores["rps"].isna().any():
            lines.append(
                "An earlier version kept no draws of some origins, so they have no log score or "
                "RPS. Delete their files in origins/ to fit them again."
            )
        lines += [str(note) for note in self.notes]
        lines.append(f"{len(origins) - len(failed)} of {len(origins)} fits passed their checks.")
        if failed:
            lines.append(f"The scores include those that failed: {', '.join(failed)}.")
        return lines


def _by_horizon(scores: pd.DataFrame) -> pd.DataFrame:
    by_horizon = scores.groupby("horizon")
    means = by_horizon[_SCORES].mean(skipna=False)
    means.insert(0, "forecasts", by_horizon.size())
    means.insert(3, "relative_wis", means["wis"] / means["baseline_wis"])
    return means.reset_index()


def _shown(summary: pd.DataFrame) -> Formatted:
    forms = {
        "wis": "{:.1f}",
        "baseline_wis": "{:.1f}",
        "own_wis": "{:.1f}",
        "relative_wis": "{:.2f}",
    }
    if summary["wis"].max() < 1:  # Those of shares.
        forms |= dict.fromkeys(("wis", "baseline_wis", "own_wis", "rps"), "{:.3g}")
    forms = {
        "covered50": "{:.0%}",
        "covered95": "{:.0%}",
        "log_score": "{:.3f}",
        "rps": "{:.3f}",
    } | forms
    return Formatted(summary, index=False, formatters={n: form.format for n, form in forms.items()})


def backtest(
    study: Study,
    data: Data | None = None,
    *,
    origins: Origins | None = None,
    every: int = 1,
    horizons: int = HORIZONS,
    window: int = WINDOW,
    damping: float = DAMPING,
    truth: Truth | None = None,
    hub: str | os.PathLike[str] | None = None,
    target: str | None = None,
    stream: str | None = None,
    peers: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    client: Cluster = None,
    progress: Progress | None = None,
) -> Backtest:
    """Refit at each origin, forecast a stream's weeks, and score them.

    Weeks run from Sunday to Saturday, or as the data's own weeks do. The first is the one that
    ends next after the origin.

    See the public `backtest` for the arguments. Unless the study names a method, fits are
    approximate.
    """
    if "method" not in study.model_fields_set:
        study = study.model_copy(update={"method": "approximate"})
    check_options(study.method, draws=None, damping=damping, seed=None)
    source = data or study.data or Sources()
    if hub is None and target is not None:
        raise InputError("--target names a target of a hub. Give --hub too.")
    if hub is not None:
        if horizons != HORIZONS:
            raise InputError("The hub sets the horizons. Leave out --horizons.")
        horizons = _MOST_WEEKS
        if window == WINDOW and isinstance(source, Sources):
            window = source.last_days or WINDOW
    if window == WINDOW and study.stochastic:
        window = _STOCHASTIC_WINDOW
    if not 1 <= horizons <= _MOST_WEEKS:
        raise InputError(f"The number of weeks is {horizons}. Give 1 to {_MOST_WEEKS}.")
    if not LEAST_WINDOW <= window <= _LONGEST_WINDOW:
        raise InputError(f"The window is {window} days. Give {LEAST_WINDOW} to {_LONGEST_WINDOW}.")
    history, tasks, named = History(source), None if hub is None else read_hub(hub), stream
    if tasks is not None:
        stream = answering(tasks, target, history.streams, stream)
    scoring = history.of_stream(stream)
    stream = None if scoring is history else next(iter(scoring.whole.streams))
    if truth is not None:
        final = final_counts(truth, scoring.source, scoring.whole)
        history, scoring = (replace(one, final=final) for one in (history, scoring))
    others = None if peers is None else read_peers(Path(peers).expanduser(), history.whole)
    refit_at = partial(
        history.refit, study, window=window, weeks=horizons, damping=damping, stream=stream
    )
    if tasks is not None:
        rounds = _rounds(tasks, target, history, scoring, origins, every, named)
        refits = [refit_at(rules.known, rules=rules) for rules in rounds]
        refits = [refit for refit in refits if refit.horizons]
    elif origins is not None:
        refits = [refit_at(origin) for origin in thinned(origin_dates(origins), every)]
    else:
        raise InputError("Give the days to forecast from with --origins, or a --hub.")
    refits = [refit for refit in refits if stream in (None, *refit.data.streams)]
    references = [(scoring.truth(refit), scoring.baseline(refit)) for refit in refits]
    if all(np.isnan(final + baseline[:, 0]).all() for final, baseline in references):
        raise InputError(
            "Nothing can be scored: an origin needs two whole weeks of counts before it, for the "
            "baseline, and the count of the week that ends next. Choose other --origins."
        )

    folder = None
    if out is not None:
        settings = study.model_dump(mode="json", exclude={"data", "title", "chain_layout"})
        settings |= {"horizons": horizons, "window": window, "damping": damping}
        if rules := refits[0].rules:
            settings |= {"target": rules.target, "levels": list(rules.levels)}
        settings |= {"stream": stream} if stream else {}
        settings["version"] = importlib.metadata.version("bayesepi")
        folder = BacktestFolder(Path(out).expanduser(), settings)
        folder.claim()
    predictions = _predictions(refits, folder, client, progress or Progress())

    pairs = zip(refits, references, strict=True)
    by_origin = [_rows(refit, predictions[refit.date], *known) for refit, known in pairs]
    rows = pd.concat(by_origin, ignore_index=True)
    is_total = rows.pop("is_total")
    totals, rows = (rows[part].reset_index(drop=True) for part in (is_total, ~is_total))
    totals[_SCORES] = totals[_SCORES].where(totals[_OF_QUANTILES].notna().all(axis=1), axis=0)
    scores = rows.dropna(subset=_OF_QUANTILES)[KEYS + _SCORES].reset_index(drop=True)
    result = Backtest(
        scores,
        rows.drop(columns=_SCORES),
        pd.DataFrame([_fit_row(refit, predictions[refit.date]) for refit in refits]),
        totals,
        None if others is None else paired(others, scores),
        tuple(map(Message, refits[0].rules.notes)) if refits[0].rules else (),
    )
    if folder is not None:
        for name, table in vars(result).items():
            if isinstance(table, pd.DataFrame):
                write_csv(table, folder.path / f"{name}.csv")
    return result


def _rounds(
    hub: Hub,
    target: str | None,
    history: History,
    scoring: History,
    origins: Origins | None,
    every: int,
    stream: str | None = None,
) -> list[Rules]:
    """Return the rules of the rounds that the data reach: all, those listed, or FIRST:LAST."""
    rounds = open_rounds(hub, target, scoring.whole)
    dates = list(rounds)
    if isinstance(origins, str) and ":" in origins:
        first, last = (as_day(day, "origin") for day in origins.split(":", 1))
        dates = [date for date in dates if first <= date <= last]
    elif origins is not None:
        dates = list(origin_dates(origins))
    lacking = "that has fresh counts before it, and some to score after it"
    if absent := [f"{date:%Y-%m-%d}" for date in dates if date not in rounds]:
        raise InputError(f"{hub.path} has no round on {listing(absent)} {lacking}.")
    rules = {
        date: rules_of(hub, rounds[date], target, scoring.whole, history.streams, stream)
        for date in dates
    }
    if not (dates := [date for date in dates if history.reaches(rules[date].known)]):
        raise InputError(
            f"{hub.path} has no round {lacking}. Its rounds run from {hub.rounds[0].date:%Y-%m-%d} "
            f"to {hub.rounds[-1].date:%Y-%m-%d}. Check --origins, or give the --truth."
        )
    return [rules[date] for date in thinned(dates, every)]


def _predictions(
    refits: list[Refit], folder: BacktestFolder | None, client: Cluster, progress: Progress
) -> dict[pd.Timestamp, Prediction]:
    """Return each origin's forecast. A fit starts from the one before it in its group.

    The groups are independent, and so can share a cluster. They depend only on the list of origins,
    so the results are the same wherever the fits run, and wherever they were interrupted.
    """
    done = {refit.date: saved for refit in refits if folder and (saved := folder.load(refit))}
    if remaining := len(refits) - len(done):
        stage = f"Fitting {remaining} of {len(refits)} origins"
        progress.stage(stage, total=len(refits), completed=len(done))

    def with_warm_start(at: int) -> Refit:
        start = done[refits[at - 1].date].learnt if at % _ORIGINS_A_GROUP else None
        return refits[at]._replace(start=start)

    # A cluster takes one origin of every group at once. This process takes them in their order.
    stride = len(refits) if client is None else _ORIGINS_A_GROUP
    for first in range(stride):
        tasks = [
            with_warm_start(at)
            for at in range(first, len(refits), stride)
            if refits[at].date not in done
        ]
        for refit, prediction in run_tasks(predict, tasks, client=client):
            if folder is not None:
                folder.save(refit, prediction)
            done[refit.date] = prediction
            progress.advance()
    return done


def _rows(refit: Refit, prediction: Prediction, truth: Floats, baseline: Floats) -> pd.DataFrame:
    quantiles, regions = prediction.quantiles, (OVERALL, *refit.data.regions)
    levels, scored = refit.levels, refit.scored_levels
    own = [levels.index(level) for level in scored]
    by_week_and_region = {
        "region": np.array(regions),
        "is_total": np.arange(len(regions)) == 0,
        "horizon": np.array(refit.horizons)[:, None],
        "target_end_date": refit.targets.to_numpy()[:, None],
        "truth": truth,
        **{f"q{100 * level:g}": quantiles[..., at] for at, level in enumerate(levels)},
        "wis": weighted_interval_score(quantiles[..., own], truth, scored),
        "baseline_wis": weighted_interval_score(baseline[..., own], truth, scored),
        "covered50": covered(quantiles, truth, 0.5, levels).astype(int),
        "covered95": covered(quantiles, truth, 0.95, levels).astype(int),
        "log_score": prediction.log_score(truth) if refit.scored.measure.is_count else np.nan,
        "rps": prediction.rps(truth),
    }
    columns = {n: np.broadcast_to(x, truth.shape).T.ravel() for n, x in by_week_and_region.items()}
    return pd.DataFrame({"origin": refit.date} | columns)


def _fit_row(refit: Refit, prediction: Prediction) -> dict[str, object]:
    def messages(level: str) -> str:
        return " ".join(c.message for c in prediction.verdict.checks if c.level == level)

    return {
        "origin": refit.date,
        "first_day": refit.data.dates[0],
        "passed": prediction.verdict.passed,
        "failures": messages("fail"),
        "warnings": messages("warn"),
    }
