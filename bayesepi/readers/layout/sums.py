"""Columns or categories that are the sum of others, as their numbers show in any language."""

import numpy as np

from bayesepi.core.types import Floats

_CANDIDATES, _LEAST_VALUES = 200, 4


def exact_sums(series: Floats) -> dict[int, list[int]]:
    """Return each column that is the sum of several that stand side by side, with those parts.

    Small sums go first, so a nation is found among states that are followed by their districts.
    """
    values = np.nan_to_num(series)
    # A random weighting turns each column into one number, and each run of them into a difference.
    keys = np.random.default_rng(0).uniform(1, 2, len(values)) @ values
    found: dict[int, list[int]] = {}
    for total in np.argsort(keys)[-_CANDIDATES:].tolist():
        rest = np.delete(np.arange(len(keys)), [*found, total])
        ends = np.append(0, keys[rest].cumsum())
        stops = np.searchsorted(ends, ends + keys[total] * (1 - 1e-9)).clip(max=len(rest))
        for start in np.flatnonzero(np.abs(ends[stops] - ends - keys[total]) < 1e-9 * keys[total]):
            parts, own = rest[start : stops[start]], values[:, total]
            enough = np.count_nonzero(keys[parts]) > 1 and len(set(own)) >= _LEAST_VALUES
            if enough and np.allclose(values[:, parts].sum(axis=1), own, rtol=1e-9):
                found[total] = parts.tolist()
    return found


def near_sum(series: Floats, tolerance: float) -> int | None:
    """Return the column that is the sum of all the others, to within this share of it, or None."""
    largest = int(series.sum(axis=0).argmax())
    own = series[:, largest]
    close = np.abs(2 * own - series.sum(axis=1)).sum() <= tolerance * own.sum()
    return largest if close and series.shape[1] > 2 and len(np.unique(own)) > 2 else None
