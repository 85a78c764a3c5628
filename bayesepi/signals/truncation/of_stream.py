"""The right truncation of a stream, from its releases."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.data.places import as_counts
from bayesepi.data.releases import Releases
from bayesepi.data.stream import Stream
from bayesepi.signals.truncation.revisions import revisions_of
from bayesepi.signals.truncation.shares import Changes, Truncation, estimate_truncation

_SETTLED_SHARE = 0.9


def truncation_of(data: Data, name: str, calendar: pd.DatetimeIndex) -> Truncation | None:
    """Return `truncation_on` for a stream. A share's releases are scaled to be like counts."""
    stream = data.streams[name]
    if stream.measure.is_count or stream.releases is None:
        return truncation_on(stream.releases, calendar)
    days = 1 if stream.measure.adds_up else np.median(stream.spans[stream.reported])
    return truncation_on(stream.releases, calendar, tuple(days * as_counts(data, name).ravel()))


def truncation_on(
    releases: Releases | None, calendar: pd.DatetimeIndex, scales: tuple[float, ...] = (1.0,)
) -> Truncation | None:
    """Return the truncation on these days. Nothing is missing on days that no release covers.

    The result is None if there are no releases, or none repeats a date of the one before it.
    """
    if releases is None or (whole := _estimated(releases, scales)) is None:
        return None
    rows = releases.dates.get_indexer(calendar)
    (late, withdrawn), shared, regional = whole.on(rows)
    known = (rows >= 0)[:, None]
    return Truncation(Changes(late * known, withdrawn * known), shared * known, regional * known)


def share_so_far(
    stream: Stream, dates: pd.DatetimeIndex, completeness: Sequence[float] = ()
) -> Floats:
    """Return (day, region): the share of each count that has probably been reported.

    A given `completeness` of the last days takes the place of what the releases show.
    """
    shares = np.ones(stream.values.shape)
    if completeness:
        shares[-len(completeness) :] = np.reshape(completeness, (-1, 1, 1))[-len(shares) :]
    elif (truncation := truncation_on(stream.releases, dates)) is not None:
        shares = truncation.median.share.reshape(shares.shape)
    return shares.mean(axis=1)


def last_settled_day(data: Data) -> pd.Timestamp:
    """Return the day up to which the main stream is complete enough to score a forecast on."""
    if (truncation := truncation_of(data, next(iter(data.streams)), data.dates)) is None:
        return data.dates[-1]
    unsettled = np.flatnonzero(np.median(truncation.median.share, axis=1) < _SETTLED_SHARE)
    return data.dates[unsettled[0]] - pd.Timedelta(days=1) if len(unsettled) else data.dates[-1]


# A model is built several times over for one fit.
@functools.lru_cache(maxsize=4)
def _estimated(releases: Releases, scales: tuple[float, ...]) -> Truncation | None:
    as_of = (releases.as_of - releases.dates[0]).days.to_numpy()
    values = releases.values.reshape(len(as_of), len(releases.dates), -1) * np.array(scales)
    return estimate_truncation(as_of, values) if revisions_of(np.asarray(as_of), values) else None
