"""Whether counts are so small that chance in the epidemic itself shapes them."""

import numpy as np

from bayesepi.data.data import daily_mean
from bayesepi.data.stream import Stream

# Weekly counts in the median region.
_SPARSE, _ENOUGH_FOR_DETAIL = 10, 30


def typical_week(stream: Stream) -> float:
    """Return the stream's mean weekly count in the median region."""
    by_region = daily_mean(stream.with_midpoints().daily_rates().clip(0))
    return 7 * float(np.median(np.nansum(by_region, axis=0)[~np.isnan(by_region).all(axis=0)]))


def too_few_for_detail(stream: Stream) -> bool:
    """Return whether a stochastic fit has too few cases for regional effects or sudden changes."""
    return typical_week(stream) < _ENOUGH_FOR_DETAIL


def sparse_counts_notice(stream: Stream) -> str | None:
    """Return advice to use stochastic dynamics if there are few new cases, or None."""
    if not stream.measure.counts_flow or (cases := typical_week(stream)) >= _SPARSE:
        return None
    place = " in the median region" * (stream.values.shape[-1] > 1)
    return (
        f"The counts are sparse: {cases:.2g} a week{place}. Chance shapes so small an outbreak, "
        "and a deterministic epidemic fits it slowly and with too much confidence. If most "
        "infections are counted, use --dynamics stochastic."
    )
