"""The total of several regions' reports, where some of them are missing or span other days."""

from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.types import Floats
from bayesepi.data.stream import Stream

_LEAST_SHARE = 0.3
_HALF_LIFE_DAYS = 5
_ROUNDS = 6


def total_of(counts: Floats, spans: Any) -> tuple[Floats, Any]:
    """Return the total count on each day and the days that it spans, from (day, cell) arrays.

    Cells without a report of the day's usual span are made up for by their share of the nearby
    days' counts. The total is NaN where those cells would be most of it.
    """
    reporting = np.isfinite(counts).any(axis=0)
    if not reporting.any():
        return np.full(len(counts), np.nan), np.ones(len(counts), int)
    counts, spans = counts[:, reporting], spans[:, reporting].astype(int)
    weights = _shares(Stream(counts[:, None], spans[:, None]).daily_rates()[:, 0])
    present = np.where(np.isfinite(counts), weights, 0.0)
    distinct = np.unique(spans)
    by_span = np.array([(present * (spans == span)).sum(axis=1) for span in distinct])
    usual = distinct[by_span.argmax(axis=0)]
    used = np.isfinite(counts) & (spans == usual[:, None])
    share = np.where(used.all(axis=1), 1.0, by_span.max(axis=0))
    total = np.where(used, counts, 0.0).sum(axis=1) / np.maximum(share, _LEAST_SHARE)
    return np.where(share >= _LEAST_SHARE, total, np.nan), usual


def _shares(rates: Floats) -> Floats:
    """Return (day, cell): each cell's share of nearby days, by iterative proportional fitting."""
    seen, rates = np.isfinite(rates), np.nan_to_num(rates).clip(0) + 1e-6
    shares = np.ones_like(rates) * (rates * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    for _ in range(_ROUNDS if not seen.all() else 1):
        scale = (rates * seen).sum(axis=1) / np.maximum((shares * seen).sum(axis=1), 1e-300)
        shares = _smoothed(rates * seen) / np.maximum(_smoothed(scale[:, None] * seen), 1e-300)
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)


def _smoothed(by_day: Floats) -> Floats:
    forward, backward = (
        pd.DataFrame(by_day[::way]).ewm(halflife=_HALF_LIFE_DAYS).sum().to_numpy()
        for way in (1, -1)
    )
    return forward + backward[::-1]
