"""Whether counts are so small that chance in the epidemic itself shapes them."""

import numpy as np

from bayesepi.data.data import Data, daily_mean
from bayesepi.presets.study.schema import Study

# Weekly counts in the median region.
_SPARSE, _ENOUGH_FOR_DETAIL = 10, 30


def typical_week(data: Data) -> float:
    """Return the main stream's mean weekly count in the median region."""
    by_region = daily_mean(data.main_stream.with_midpoints().daily_rates().clip(0))
    return 7 * float(np.median(np.nansum(by_region, axis=0)[~np.isnan(by_region).all(axis=0)]))


def left_to_chance(study: Study, data: Data) -> bool:
    """Return whether a stochastic fit has too few cases for regional effects or sudden changes."""
    return study.dynamics == "stochastic" and typical_week(data) < _ENOUGH_FOR_DETAIL


def sparse_counts_notice(study: Study, data: Data) -> str | None:
    """Return advice to use stochastic dynamics if a deterministic fit has few cases, or None."""
    if study.dynamics == "stochastic" or not data.main_stream.measure.counts_flow:
        return None
    if (cases := typical_week(data)) >= _SPARSE:
        return None
    place = " in the median region" * (len(data.regions) > 1)
    return (
        f"The counts are sparse: {cases:.2g} a week{place}. Chance shapes so small an outbreak, "
        "and a deterministic epidemic fits it slowly and with too much confidence. If most "
        "infections are counted, use --dynamics stochastic."
    )
