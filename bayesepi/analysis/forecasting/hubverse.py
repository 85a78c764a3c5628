"""Forecasts in the model-output format of the hubverse.

See https://docs.hubverse.io/en/latest/user-guide/model-output.html. Each hub chooses its own task
ids; those here are the hubverse's usual ones.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayesepi.core.errors import InputError
from bayesepi.data.measures import ObservationType

_TASK_IDS = ["origin_date", "target", "horizon", "location", "target_end_date"]
_MODEL_ID = re.compile(r"\w+-\w+", re.ASCII)
_ROUND_ID = re.compile(r"[\w-]+", re.ASCII)


def target_name(stream: str, measure: ObservationType, days: int, monthly: bool = False) -> str:
    """Return the hubverse name of a stream's target, such as "wk inc cases"."""
    unit = "month" if monthly else {1: "day", 7: "wk"}.get(days, f"{days}day")
    return f"{unit} {measure.hub_abbreviation} {stream}"


def model_output(
    quantiles: pd.DataFrame,
    samples: pd.DataFrame | None,
    *,
    origin: pd.Timestamp,
    targets: Mapping[str, str],
) -> pd.DataFrame:
    """Convert a `Forecast`'s tables to hubverse rows. Each target's first report is horizon 1."""
    task = ["stream", "region", "date"]
    levels = {name: f"{float(name[1:]) / 100:g}" for name in quantiles.filter(regex=r"^q\d")}
    by_level = quantiles.rename(columns=levels).melt(task, [*levels.values()], "output_type_id")
    parts = [
        quantiles.assign(output_type="mean", output_type_id="NA", value=quantiles["mean"]),
        by_level.assign(output_type="quantile"),
    ]
    if samples is not None:
        index = samples["draw"].rank(method="dense").astype(int).astype(str)
        parts.append(samples.assign(output_type="sample", output_type_id=index))
    rows = pd.concat(parts, ignore_index=True)
    rows = rows.assign(
        origin_date=origin,
        target=rows["stream"].map(targets),
        horizon=rows.groupby("stream")["date"].rank(method="dense").astype(int),
        location=rows["region"],
        target_end_date=rows["date"],
    )
    return rows[[*_TASK_IDS, "output_type", "output_type_id", "value"]]


def submission_path(model_id: str, origin: pd.Timestamp | str) -> Path:
    """Return the file's path within model-output. `origin` is the round's date or its name."""
    if not _MODEL_ID.fullmatch(model_id):
        raise InputError(
            f"{model_id!r} cannot be a hubverse model id. Give TEAM-MODEL, each made of letters, "
            "digits and underscores."
        )
    name = origin if isinstance(origin, str) else f"{origin:%Y-%m-%d}"
    if not _ROUND_ID.fullmatch(name):
        raise InputError(f"The hub's round {name!r} cannot begin the name of a file.")
    return Path(model_id) / f"{name}-{model_id}.csv"
