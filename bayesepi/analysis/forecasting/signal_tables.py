"""Each signal's expected value and ascertainment on every day, and its weight in the trend."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.analysis.forecasting.projection import (
    Projection,
    check_options,
    solved_draws,
    unchanged,
)
from bayesepi.analysis.posterior.by_region import (
    by_place,
    labelled,
    quantile_columns,
    tidy,
    with_total,
)
from bayesepi.core import wording
from bayesepi.core.batches import over_draws
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.data.data import with_curves
from bayesepi.data.places import Places
from bayesepi.inference.runs.run import Run
from bayesepi.model.joint import JointModel
from bayesepi.model.protocols import Signal
from bayesepi.sampling.methods import require_draws

_RECENT_DAYS, _DRAWS = 28, 400
# A straight line through n steps of a random walk has a slope with this variance, times sd² / n.
_WALK_SLOPE = 1.2
_SAID = ("ascertainment", "conflict")


def expected(run: Run, *, noise: bool = False) -> pd.DataFrame:
    """Return each stream's expected value by region and date. See `Fit.expected`."""
    with_curves(run.data, "expected reports")
    check_options(run.study.method, draws=None, damping=0, seed=None)
    projection = Projection.of(run, horizon=0, first=0, draws=None, seed=None)
    paths, present = projection.follow(unchanged, projection.continued(unchanged, damping=0))
    solved, tables = solved_draws(run, projection, paths)[0], []
    for signal, mean in zip(projection.model.curves, paths.means, strict=True):
        places = Places.of(run.data, signal.name)
        if noise and signal.takes_counts:
            counts: Any = signal
            values = {name: rows[solved] for name, rows in present.values.items()}
            daily = counts.around(values, mean[solved].clip(0), 1).draw(projection.future.rng)
        elif noise:
            due = np.zeros(mean.shape[1:], bool)
            due[signal.rows.cells] = True  # type: ignore[attr-defined]
            daily = np.where(due, paths.drawn[signal.name].counts[solved], np.nan)
        else:
            daily = mean[solved]
        tables.append(
            _table(by_place(places.over_ages(daily), run.data.dates, places), signal.name)
        )
    return pd.concat(tables, ignore_index=True)


def ascertainment_draws(run: Run) -> dict[str, xr.DataArray]:
    """Return each stream's ascertainment as (draw, date, region), weighted by the infections."""
    require_draws(run.study.method, "the ascertainment by day")
    shares, data = over_draws(_daily_shares, run.model, run.draws(_DRAWS), often=False), run.data
    infections = run.results["trajectories"].dataset["infections"].median(("chain", "draw"))
    weights = infections.to_numpy().reshape(-1, *data.population.shape) + 1e-12
    found = {}
    for name in filter(shares.__contains__, data.streams):
        seen, every = (shares[name] * weights).sum(axis=2), weights.sum(axis=1)
        found[name] = labelled(seen, data.dates, data) / with_total(every)
    return found


def ascertainment(run: Run) -> pd.DataFrame:
    """Return each stream's ascertainment by region and date. See `Fit.ascertainment`."""
    tables = [_table(draws, name) for name, draws in ascertainment_draws(run).items()]
    return pd.concat(tables or [pd.DataFrame(columns=["stream"])], ignore_index=True)


@dataclass(frozen=True, eq=False, repr=False)
class SignalWeights(Displayed):
    """Which signal drives the latest trend, and where the signals part."""

    table: pd.DataFrame
    """For each stream: the `sd` with which it alone would give the daily growth rate of infections
    over the last four weeks, and its `weight`, which is its share of the precision."""
    sentences: tuple[str, ...]
    """What drives the trend, and then how each stream's ascertainment has changed."""
    conflicts: tuple[str, ...]
    """A warning for each stream that has lately parted from the others."""

    def _parts(self) -> Parts:
        return [*self.sentences, *(f"Warning: {conflict}" for conflict in self.conflicts)]


def signal_weights(run: Run) -> SignalWeights:
    """Weigh the streams by how precisely each alone would give the trend of the last four weeks."""
    require_draws(run.study.method, "the weight of a signal")
    with_curves(run.data, "trend")
    values = run.model.fixed | {n: np.median(rows, axis=0) for n, rows in run.draws().items()}
    rows = [(one.name, _trend_sd(run, one, values)) for one in run.model.curves]
    table = pd.DataFrame(rows, columns=["stream", "sd"])
    precision = table["sd"] ** -2
    table["weight"] = precision / (precision.sum() or 1.0)
    ranked = table.sort_values("weight", ascending=False)
    shares = [f"{row.stream} ({row.weight:.0%})" for row in ranked.itertuples()]
    lead = "No signal has enough recent reports to show the trend of the last four weeks."
    if precision.any():
        lead = f"The trend of the last four weeks rests most on {shares[0]}"
        lead += f", and then on {wording.joined(shares[1:], 100)}." if shares[1:] else "."
    said = [check for check in run.verdict.checks if check.code in _SAID]
    sentences, conflicts = (
        tuple(check.message for check in said if check.level == level) for level in ("pass", "warn")
    )
    return SignalWeights(table, (lead, *sentences), conflicts)


def _trend_sd(run: Run, signal: Signal, values: Values) -> float:
    """Return the sd of the weighted least-squares slope of the log of a stream's recent totals.

    The noise of each total is the fit's. Its drift adds to the sd, and reports count only from the
    day on which they reflect the infections of the last four weeks.
    """
    places, shape = Places.of(run.data, signal.name), (-1, *signal.observed.shape)
    recent = np.arange(shape[1]) - signal.mean_delay >= shape[1] - _RECENT_DAYS
    days = np.flatnonzero(recent & signal.reported.any(axis=(1, 2)))
    if len(days) < 2:
        return np.inf

    def totals(cells: Floats) -> Floats:
        cells = np.where(signal.reported, cells.reshape(shape), np.nan)[:, days]
        cells = np.nan_to_num(cells) if signal.measure.is_count else cells
        return places.with_total(places.over_ages(cells))[..., 0].astype(float)

    fitted = run.results["trajectories"].dataset[f"expected_{signal.name}"]
    drawn = run.results["posterior_predictive"].dataset[signal.name].sel(draw=fitted["draw"])
    mean, again = totals(fitted.to_numpy()), totals(drawn.to_numpy())
    floor = 0.01 * mean.mean()
    weights = 1 / (np.log((again + floor) / (mean + floor)).var(axis=0) + 1e-6)
    centred = days - np.average(days, weights=weights)
    variance = 1 / (weights @ centred**2)
    if (drift := signal.drift_process) is not None:
        variance += _WALK_SLOPE * float(drift.weekly_sd(values)) ** 2 / WEEK / np.ptp(days)
    return float(variance**0.5)


def _daily_shares(model: JointModel, draw: Values) -> dict[str, Any]:
    values, shape = model.complete(draw), (model.days, *model.infections.population.shape)
    shares = {signal.name: signal.daily_share(values) for signal in model.signals}
    return {name: jnp.broadcast_to(x, shape) for name, x in shares.items() if x is not None}


def _table(draws: xr.DataArray, stream: str) -> pd.DataFrame:
    return tidy({"mean": draws.mean("draw")} | quantile_columns(draws), stream=stream)
