"""The verdict's checks on suspect reports, and on the trends that they leave in doubt."""

from collections.abc import Iterator

import numpy as np

from bayesepi.core.verdict import OVERALL, Check
from bayesepi.data.data import Data, daily_mean
from bayesepi.data.quality.remarks import Remark, remarks_on

# The total's trend is in doubt once regions with this share of the recent counts are. The model
# fills in for a silent region from the others, whereas a step in one misleads it.
_DOUBTFUL_SHARE, _SILENT_SHARE = 1 / 4, 2 / 3
_RECENT_DAYS = 28


def reporting_checks(
    data: Data, name: str, *, intervals: bool = True, backed: bool = False
) -> Iterator[Check]:
    """Yield a check for each remark on a screened stream. `intervals` is as for `remarks_on`.

    If it is `backed` by other signals and may drift from them, its faults leave no trend in doubt.
    """
    remarks = remarks_on(data, name, intervals=intervals)
    decides = data.streams[name] is data.main_stream and not backed
    shares = _recent_shares(data)

    def share(*, silent: bool) -> float:
        doubted = {one.region for one in remarks if one.doubt and one.silent == silent}
        return 1.0 if None in doubted else float(sum(shares[at] for at in doubted))

    in_total = {
        True: share(silent=True) >= _SILENT_SHARE,
        False: share(silent=False) >= _DOUBTFUL_SHARE,
    }

    def obscured(remark: Remark) -> tuple[str, ...]:
        if not (decides and remark.doubt):
            return ()
        regions = data.regions if remark.region is None else [data.regions[remark.region]]
        return (*[OVERALL] * in_total[remark.silent], *regions)

    for remark in remarks:
        one_region = remark.region is not None and len(data.regions) > 1
        yield Check(
            "Reporting",
            "warn" if remark.warns else "pass",
            remark.text,
            subject=data.regions[remark.region or 0] if one_region else name,
            obscures=obscured(remark),
            doubt=remark.doubt + f" in {data.names[remark.region or 0]}" * one_region
            if obscured(remark)
            else "",
        )


def _recent_shares(data: Data) -> np.ndarray:
    """Return each region's share of the counts, by its own last four weeks of reports."""
    rates = data.main_stream.with_midpoints().daily_rates().clip(0)
    later = np.isfinite(rates)[::-1].cumsum(axis=0)[::-1]
    recent = np.nansum(daily_mean(np.where(later <= _RECENT_DAYS, rates, np.nan)), axis=0) + 1e-9
    return recent / recent.sum()
