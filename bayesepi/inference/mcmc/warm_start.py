"""A fit's `WarmStart`, kept in its record by label, and laid out for other days and regions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.joint import JointModel
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.transport import Transport
from bayesepi.sampling.warm_start import WarmStart

Record = Mapping[str, Any]
_NEAR = pd.Timedelta(days=3)


def recorded(model: JointModel, transport: Transport, step_size: float) -> dict[str, Any]:
    """Return the centre and spread of the padded model's map, in JSON's types."""
    padded = model.padded
    layout = ParameterPacking(padded.sites)
    parts = layout.split(np.asarray(transport.forward(np.zeros(layout.size))[0]))
    dims = {dim for site in padded.sites for dim in site.dims}
    return {
        "position": {name: np.nan_to_num(part).round(5).tolist() for name, part in parts.items()},
        "labels": {dim: list(map(str, padded.coordinates[dim])) for dim in sorted(dims)},
        "hyper": [site.name for site in layout.hyper],
        "spread": np.asarray(transport.spread).tolist(),
        "step_size": float(step_size),
    }


def laid_out(record: Record, model: JointModel) -> WarmStart | None:
    """Return the start for this model, or None if its hyperparameters are other ones."""
    padded, position = model.padded, {}
    for site in padded.sites:
        old = np.asarray(record["position"].get(site.name, np.nan), float)
        if site.free_shape != site.shape or old.ndim != len(site.dims):
            if old.shape == site.free_shape:
                position[site.name] = old
        elif all(dim in record["labels"] for dim in site.dims):
            for axis, dim in enumerate(site.dims):
                rows = _positions(padded.coordinates[dim], record["labels"][dim])
                gap = np.full_like(old.take([0], axis), np.nan)
                old = np.concatenate([old, gap], axis).take(rows, axis)
            position[site.name] = old
    hyper = tuple(record["hyper"])
    spread = np.reshape(record["spread"], (len(hyper), len(hyper)))
    start = WarmStart(position, hyper, spread, record["step_size"])
    return start if start.suits(ParameterPacking(padded.sites)) else None


def _positions(new: Any, old: list[str]) -> Any:
    """Return the old position of each new label, or -1. A date takes one that is a few days off."""
    if isinstance(new, pd.DatetimeIndex):
        return pd.DatetimeIndex(old).get_indexer(new, method="nearest", tolerance=_NEAR)
    return pd.Index(old).get_indexer(list(map(str, new)))
