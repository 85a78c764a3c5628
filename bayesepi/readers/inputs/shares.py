"""Shares and rates, which are read as counts are, and then checked and given their unit."""

from dataclasses import replace

import numpy as np

from bayesepi.data.measures import PERCENT
from bayesepi.data.stream import Stream
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.inputs.counts import Counts
from bayesepi.readers.layout.panel import Panel

_USUAL_PEOPLE = 100_000.0


def as_per_head(counts: Counts, totals: Counts | None, panel: Panel, reading: Reading) -> Counts:
    """Return the numbers as a share or a rate. With `totals`, whole numbers are the positives."""
    _refuse(panel, panel.published < 0, f"and no {reading.kind} is negative. Correct it")
    if reading.kind == "rate":
        panel.table.note("", per=reading.per)
        per = reading.per or _USUAL_PEOPLE
        return counts._replace(stream=replace(counts.stream, kind="rate", per=per))
    per, stream = PERCENT if reading.kind == "percent" else 1.0, counts.stream
    tested = None if totals is None else totals.on(counts.dates)
    if tested is not None and per == 1 and not (np.nan_to_num(panel.published) % 1).any():
        for day, age, region in np.argwhere(stream.values > tested.values)[:1]:
            raise panel.table.error(
                f"On {counts.dates[day]:%Y-%m-%d}, {stream.values[day, age, region]:,.0f} are "
                f"positive of only {tested.values[day, age, region]:,.0f}. Correct that, or check "
                "--value-column and --denominator-column."
            )
        shares = stream.values / np.where(tested.values > 0, tested.values, np.nan)
        releases = stream.releases
        if releases is not None and tested.releases is not None:
            releases = releases.divided_by(tested.releases)
        stream = Stream(shares, stream.spans, releases=releases)
    else:
        advice = "Correct it" if per > 1 else "If these are percentages, use --kind percent"
        _refuse(panel, panel.published > per, f"and no share is above {per:g}. {advice}")
    if per > 1 and np.nanmax(panel.published) <= 1:
        panel.table.note("No value is above 1%. If they are fractions, use --kind proportion.")
    stream = replace(stream, kind="proportion", per=per, bounds=None)
    if tested is not None:
        values = np.where(tested.values > 0, stream.values, np.nan)
        stream = replace(stream, values=values, tested=tested)
    return counts._replace(stream=stream)


def _refuse(panel: Panel, faulty: np.ndarray, reason: str) -> None:
    for day, age, place in np.argwhere(faulty)[:1]:
        where = f" of {panel.places.ids[place]!r}" * (len(panel.places) > 1)
        raise panel.table.error(
            f"The value{where} on {panel.days[day]} is {panel.values[day, age, place]:g}, {reason}."
        )
