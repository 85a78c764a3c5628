"""Forecasts from past days, each from a fit that sees nothing later, scored against a baseline."""

import importlib.metadata
import os
from dataclasses import dataclass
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
from bayesepi.analysis.forecasting.projection import DAMPING, check_options
from bayesepi.analysis.forecasting.scores import HUB_LEVELS, covered, weighted_interval_score
from bayesepi.analysis.parallel import Cluster, run_tasks
from bayesepi.analysis.posterior.reproduction import OVERALL
from bayesepi.errors import InputError
from bayesepi.inference.core.progress import Progress
from bayesepi.io.core.data import Data, Floats
from bayesepi.io.core.display import Displayed, Formatted, Parts
from bayesepi.io.core.sources import Sources
from bayesepi.io.core.tables import write_csv
from bayesepi.model.study.schema import Study

WINDOW = 57
_MOST_WEEKS, _LONGEST_WINDOW = 12, 3650
_KEYS = ["origin", "region", "horizon"]
_OF_QUANTILES = ["wis", "baseline_wis", "covered50", "covered95"]
_SCORES = [*_OF_QUANTILES, "log_score", "rps"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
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

    @property
    def passed(self) -> bool:
        """Whether every fit passed its checks."""
        return bool(self.fits["passed"].all())

    def summary(self) -> pd.DataFrame:
        """By horizon: the regions' mean scores, their ratio, and the intervals' coverage."""
        return _by_horizon(self.scores)

    def total_summary(self) -> pd.DataFrame:
        """The same for the total over regions."""
        return _by_horizon(self.totals.dropna(subset=_OF_QUANTILES))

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
        if self.scores["rps"].isna().any():
            lines.append(
                "An earlier version kept no draws of some origins, so they have no log score or "
                "RPS. Delete their files in origins/ to fit them again."
            )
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
    forms = {"wis": "{:.1f}", "baseline_wis": "{:.1f}", "relative_wis": "{:.2f}"}
    forms |= {"covered50": "{:.0%}", "covered95": "{:.0%}", "log_score": "{:.3f}", "rps": "{:.3f}"}
    return Formatted(summary, index=False, formatters={n: form.format for n, form in forms.items()})


def backtest(
    study: Study,
    data: Data | None = None,
    *,
    origins: Origins,
    horizons: int = 2,
    window: int = WINDOW,
    damping: float = DAMPING,
    out: str | os.PathLike[str] | None = None,
    client: Cluster = None,
    progress: Progress | None = None,
) -> Backtest:
    """Refit at each origin, forecast the main stream's weekly counts, and score them.

    Weeks run from Sunday to Saturday, or as the data's own weeks do. The first is the one that
    ends next after the origin.

    Args:
        study: The model and how to fit it. Unless it names a method, fits are approximate.
        data: By default, the study's files are read afresh for each origin.
        origins: The last days that the fits see: a list, or "FIRST:LAST" for every seventh day.
        horizons: How many weeks to forecast.
        window: The days that each fit sees. Fits of one length share their compiled code.
        damping: As for `forecast`.
        out: A folder for the tables. It keeps each finished origin, so that a rerun resumes.
        client: A dask.distributed client to run the fits on.
        progress: Where to show how far it has got.
    """
    if "method" not in study.model_fields_set:
        study = study.model_copy(update={"method": "approximate"})
    check_options(study.method, draws=None, damping=damping, seed=None)
    if not 1 <= horizons <= _MOST_WEEKS:
        raise InputError(f"The number of weeks is {horizons}. Give 1 to {_MOST_WEEKS}.")
    if not LEAST_WINDOW <= window <= _LONGEST_WINDOW:
        raise InputError(f"The window is {window} days. Give {LEAST_WINDOW} to {_LONGEST_WINDOW}.")
    history = History(data or study.data or Sources())
    refits = [
        history.refit(study, origin, window=window, weeks=horizons, damping=damping)
        for origin in origin_dates(origins)
    ]
    references = [(history.truth(refit), history.baseline(refit)) for refit in refits]
    if all(np.isnan(truth + baseline[:, 0]).all() for truth, baseline in references):
        raise InputError(
            "Nothing can be scored: an origin needs two whole weeks of counts before it, for the "
            "baseline, and the count of the week that ends next. Choose other --origins."
        )

    folder = None
    if out is not None:
        settings = study.model_dump(mode="json", exclude={"data", "title", "chain_layout"})
        settings |= {"horizons": horizons, "window": window, "damping": damping}
        settings["version"] = importlib.metadata.version("bayesepi")
        folder = BacktestFolder(Path(out).expanduser(), settings)
        folder.claim()
    predictions = _predictions(refits, folder, client, progress or Progress())

    pairs = zip(refits, references, strict=True)
    by_origin = [_rows(refit, predictions[refit.origin], *known) for refit, known in pairs]
    rows = pd.concat(by_origin, ignore_index=True)
    is_total = rows.pop("is_total")
    totals, rows = (rows[part].reset_index(drop=True) for part in (is_total, ~is_total))
    totals[_SCORES] = totals[_SCORES].where(totals[_OF_QUANTILES].notna().all(axis=1), axis=0)
    result = Backtest(
        rows.dropna(subset=_OF_QUANTILES)[_KEYS + _SCORES].reset_index(drop=True),
        rows.drop(columns=_SCORES),
        pd.DataFrame([_fit_row(refit, predictions[refit.origin]) for refit in refits]),
        totals,
    )
    if folder is not None:
        for name, table in vars(result).items():
            write_csv(table, folder.path / f"{name}.csv")
    return result


def _predictions(
    refits: list[Refit], folder: BacktestFolder | None, client: Cluster, progress: Progress
) -> dict[pd.Timestamp, Prediction]:
    done = {refit.origin: saved for refit in refits if folder and (saved := folder.load(refit))}
    remaining = [refit for refit in refits if refit.origin not in done]
    if remaining:
        stage = f"Fitting {len(remaining)} of {len(refits)} origins"
        progress.stage(stage, total=len(refits), completed=len(done))
    for refit, prediction in run_tasks(predict, remaining, client=client):
        if folder is not None:
            folder.save(refit, prediction)
        done[refit.origin] = prediction
        progress.advance()
    return done


def _rows(refit: Refit, prediction: Prediction, truth: Floats, baseline: Floats) -> pd.DataFrame:
    quantiles, regions = prediction.quantiles, (OVERALL, *refit.data.regions)
    by_week_and_region = {
        "region": np.array(regions),
        "is_total": np.arange(len(regions)) == 0,
        "horizon": np.arange(1, refit.weeks + 1)[:, None],
        "target_end_date": refit.targets.to_numpy()[:, None],
        "truth": truth,
        **{f"q{100 * level:g}": quantiles[..., at] for at, level in enumerate(HUB_LEVELS)},
        "wis": weighted_interval_score(quantiles, truth),
        "baseline_wis": weighted_interval_score(baseline, truth),
        "covered50": covered(quantiles, truth, 0.5).astype(int),
        "covered95": covered(quantiles, truth, 0.95).astype(int),
        "log_score": prediction.log_score(truth),
        "rps": prediction.rps(truth),
    }
    columns = {n: np.broadcast_to(x, truth.shape).T.ravel() for n, x in by_week_and_region.items()}
    return pd.DataFrame({"origin": refit.origin} | columns)


def _fit_row(refit: Refit, prediction: Prediction) -> dict[str, object]:
    def messages(level: str) -> str:
        return " ".join(c.message for c in prediction.verdict.checks if c.level == level)

    return {
        "origin": refit.origin,
        "first_day": refit.data.dates[0],
        "passed": prediction.verdict.passed,
        "failures": messages("fail"),
        "warnings": messages("warn"),
    }
