"""A fit's R0, and its Rt, growth rates and doubling times by day, for each region and overall."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesepi.analysis.theory.reproduction import reproduction_number
from bayesepi.core.batches import over_draws
from bayesepi.core.types import Floats, Values
from bayesepi.core.verdict import OVERALL
from bayesepi.data.data import with_curves
from bayesepi.inference.runs.run import Run
from bayesepi.model.joint import JointModel

_QUANTILES = {"q2.5": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q97.5": 0.975}


def r0_qualifier(run: Run) -> str | None:
    """Return a sentence on what R0 means if transmission varies, or None if it is constant."""
    infections = run.model.infections
    transmission = infections.transmission
    if transmission.sets_level:
        return "R0 is that of the first day, by the model's own process. Rt follows."
    if infections.compartments.timed_flows and not infections.drifts:
        return "R0 is that of the first day, as rates are functions of time. Rt follows."
    steps_alone = all(term.turns for term in transmission.terms)
    if steps_alone:
        if transmission.log_R.measures and not transmission.from_first_day:
            return "R0 is that without interventions, and before any change point."
        first = "intervention or change point" if transmission.log_R.measures else "change point"
        return f"R0 is that of the days before the first {first}." if infections.turns else None
    if transmission.from_first_day:
        return "R0 is that of the first day, as it was given a prior or a value. Rt follows."
    cause = "over time" if infections.drifts else "with the covariates"
    return (
        f"R0 is an average over the fitted period, as transmission varies {cause}. It is not the "
        "basic reproduction number at the start of the outbreak: for that, see Rt early on."
    )


def rt_milestones(run: Run) -> pd.DataFrame:
    """Return the overall Rt on the first day, the day of its highest median, and the last day."""
    dates = run.data.dates
    rows = run.summary.loc[[f"Rt[{date}]" for date in dates.astype(str)], ["q50", "q2.5", "q97.5"]]
    days = {"start": 0, "peak": int(rows["q50"].fillna(0).to_numpy().argmax()), "end": -1}
    table = rows.iloc[list(days.values())].rename(columns={"q50": "Rt"})
    table.insert(0, "date", dates[list(days.values())].strftime("%Y-%m-%d"))
    return table.set_axis(pd.Index(list(days), name="when"))


def growth_table(run: Run) -> pd.DataFrame:
    """Return quantiles of Rt and the daily growth rate by region and date, the total first.

    `doubling_days` belongs to the median growth rate, and is negative for a halving time.
    """
    with_curves(run.data, "Rt")
    paths = run.results["trajectories"].dataset
    dates, regions = run.data.dates, (OVERALL, *run.data.regions)

    def draws(name: str) -> np.ndarray:
        overall = paths[f"{name}_overall"].to_numpy()[..., None]
        joined = np.concatenate([overall, paths[name].to_numpy()], axis=-1, dtype=float)
        return joined.reshape(-1, len(dates), len(regions)).T.reshape(len(dates) * len(regions), -1)

    table = {
        "region": np.repeat(regions, len(dates)),
        "name": np.repeat((OVERALL, *run.data.names), len(dates)),
        "date": np.tile(dates, len(regions)),
    }
    levels, growth = list(_QUANTILES.values()), draws("growth_rate")
    reproduction = np.quantile(draws("Rt"), levels, axis=1).reshape(-1, len(regions), len(dates))
    # The trajectories are thinned, so use all draws where the summary does, to agree with it.
    posterior = run.results["posterior"].dataset
    for name, part in (("Rt", np.s_[:, 0]), ("Rt_latest", np.s_[:, 1:, -1])):
        if name in posterior:
            reproduction[part] = np.quantile(posterior[name], levels, axis=(0, 1))
    for name, rows in (("Rt", reproduction), ("growth", np.quantile(growth, levels, axis=1))):
        table |= {f"{name}_{q}": row.ravel() for q, row in zip(_QUANTILES, rows, strict=True)}
    table["p_growing"] = (growth > 0).mean(axis=1)
    with np.errstate(divide="ignore"):
        table["doubling_days"] = np.log(2) / table["growth_q50"]
    return pd.DataFrame(table)


def coupled_reproduction(model: JointModel, draws: Values, *, day: int | None = None) -> Floats:
    """Return each draw's R0 for the regions and age groups taken together.

    It has the transmission and the mobility of one fitted day, or by default their means.
    """
    weights = np.zeros(model.days)
    weights[slice(None) if day is None else day] = 1
    return over_draws(_weighted, model, draws, weights / weights.sum())


def _weighted(model: JointModel, sampled: Values, by_day: Array) -> Array:
    values = model.complete(sampled)
    inputs, infections = model.inputs(values), model.infections
    means = {name: jnp.tensordot(by_day, series, 1) for name, series in inputs.daily.items()}
    number = reproduction_number(
        inputs.compartments,
        inputs.parameters | means,
        infections.population,
        network=inputs.network,
    )
    return infections.as_stated(values, number)
