"""Leaving out the "regions" of the cases that are totals, or hold cases assigned to no region."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from bayesepi.core.errors import listing
from bayesepi.core.types import Floats
from bayesepi.readers.cells.numbers import is_no_report
from bayesepi.readers.cells.region_names import Labels
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import PER_HEAD, SAMPLED, Kind
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.sums import exact_sums, near_sum

_MOST_ELSEWHERE, _LEAST_DATES = 0.1, 6


def true_regions(panel: Panel, kind: Kind, peopled: Sequence[bool] | None) -> list[int]:
    """Return the real regions' positions. `peopled` marks those with a population, if known."""

    def is_region(region: int) -> bool:
        labels = panel.places.labels[region]
        # ALL is also a code, of Allier for one.
        words = [label for label in labels if label != "ALL" or len(labels) == 1]
        if any(word in vocabulary.TOTAL or word in vocabulary.UNASSIGNED for word in words):
            return False
        known = peopled is not None and peopled[region]
        # Among codes of two letters, NA is Namibia or Navarre.
        missing = is_no_report(labels[0]) and not (coded and len(labels[0]) == 2)
        return known or not (missing or any(word in vocabulary.PLACEHOLDER for word in words))

    everything = range(len(panel.places))
    coded = sum(len(one) <= 2 and one.isalpha() for one in panel.places.ids) > 1
    chosen = list(filter(is_region, everything)) or list(everything)
    if peopled is not None:
        chosen = sorted(set(chosen) - _incomplete(panel, chosen, peopled))
    named = [r for r in chosen if not panel.places.labels[r][0].isdecimal()]
    # Beside the states' codes, the nation is their total even if it also counts territories.
    if len(chosen) > 1 and [panel.places.labels[r][0] for r in named] == ["US"]:
        chosen.remove(named[0])
    elif not panel.counted:
        chosen = _without_totals(panel, kind, chosen, peopled)
    if left := [_title(panel.places.labels[r]) for r in sorted(set(everything) - set(chosen))]:
        panel.table.note(
            f"Left out as a total or as of no region: {listing(left)}. --regions can name it."
        )
    _warn_of_levels(panel, chosen)
    return chosen


def _title(labels: Labels) -> str:
    return repr(labels[0]) + (f" ({labels[1]})" if labels[0].isdecimal() and labels[1:] else "")


def _cells_by_region(panel: Panel, column: int) -> np.ndarray:
    """Return the code of the column's cell in each region's first row."""
    cells = np.zeros(len(panel.places), np.int32)
    if panel.row_slots is not None:
        cells[panel.row_slots[::-1] % len(panel.places)] = panel.table.codes[::-1, column]
    return cells


def _incomplete(panel: Panel, among: list[int], peopled: Sequence[bool]) -> set[int]:
    """Return small places with no population that lack a code or coordinate which the rest have."""
    real = [region for region in among if peopled[region]]
    others = [region for region in among if not peopled[region]]
    if not real or not others or panel.counted:
        return set()
    sizes = np.nansum(np.abs(panel.published), axis=(0, 1))
    found = set()
    for column, name in enumerate(panel.table.header):
        if name != panel.measure and column not in panel.timeline.columns:
            cells = _cells_by_region(panel, column)
            if cells[real].all() and len(set(cells[real])) == len(real):
                found |= {region for region in others if not cells[region]}
    return found if sizes[list(found)].sum() <= _MOST_ELSEWHERE * sizes[real].sum() else set()


def _warn_of_levels(panel: Panel, chosen: list[int]) -> None:
    table = panel.table
    for column in table.called(vocabulary.LEVEL):
        cells = _cells_by_region(panel, column)[chosen]
        if len(levels := list(dict.fromkeys(table.texts[cells[cells > 0]]))) > 1:
            condition = f"{table.header[column]}={levels[-1]}"
            table.warn(
                f"The regions are of several levels ({listing(levels)}), so cases may count twice. "
                f"Choose one, as with --where {condition!r}, or name the --regions."
            )


def _without_totals(
    panel: Panel, kind: Kind, among: list[int], peopled: Sequence[bool] | None
) -> list[int]:
    """Return the regions without those whose numbers are a total of others, such as a state."""
    # A total may count the cases of no region too.
    everywhere = np.nan_to_num(panel.published.sum(axis=1))
    if kind in ("incidence7", *PER_HEAD, *SAMPLED) and kind != "sequences":
        mean = _mean_of(everywhere[:, among]) if len(among) > 3 else None
        return [region for at, region in enumerate(among) if at != mean]
    if not (sums := exact_sums(everywhere)).keys() & set(among):
        total = _near_total(panel, kind, among, everywhere[:, among])
        among = [region for region in among if region != total]
    apart = []
    if sums and panel.row_slots is None and not panel.timeline.across:
        # Beside a total and its parts, further columns are other measures.
        parts = {part for own in sums.values() for part in own}
        apart = [r for r in among if r not in parts and r not in sums and everywhere[:, r].any()]
        apart = [region for region in apart if peopled is None or not peopled[region]]
    if apart:
        panel.table.warn(
            f"{listing([repr(panel.places.ids[r]) for r in apart])} are no part of "
            f"{panel.places.ids[[*sums][-1]]!r}, and so were not taken for regions. Name the "
            "--regions to say which are meant."
        )
    return [region for region in among if region not in sums and region not in apart] or among


def _near_total(panel: Panel, kind: Kind, among: list[int], series: Floats) -> int | None:
    if (largest := near_sum(series, _MOST_ELSEWHERE)) is None:
        return None
    if len(among) > 3 and near_sum(series, 0.002) is not None:
        return among[largest]
    own = series[:, largest]
    excess = 2 * own - series.sum(axis=1)
    # A total may include cases from elsewhere, but unlike a city is hardly ever below the sum.
    if (excess < 0).mean() > 0.02:
        return None
    if len(among) > 3 and (own > 0).sum() >= _LEAST_DATES and kind != "cumulative":
        name = panel.places.ids[among[largest]]
        panel.table.warn(
            f"{name!r} was taken for a total, as it is always a little above the sum of the other "
            "regions. Name the --regions to say which are meant."
        )
        return among[largest]
    day = int(own.argmax())
    panel.table.warn(
        f"{panel.places.ids[among[largest]]!r} was kept as a region, but may be a total: on "
        f"{panel.days[day]} it has {own[day]:,.0f}, and the others {own[day] - excess[day]:,.0f} "
        "together. Name the --regions to say which are meant."
    )
    return None


def _mean_of(series: Floats) -> int | None:
    """Return the first or last column if it is a weighted mean of the others, or else None.

    That is what a total of rates is. The weights are fitted, as populations may not be known here.
    """
    for edge in (series.shape[1] - 1, 0):
        own, others = series[:, edge], np.delete(series, edge, axis=1)
        if len(np.unique(own)) > 2 * series.shape[1]:
            weights, residual = nnls(others, own)
            all_count = (weights > 0).mean() > 0.75 and abs(weights.sum() - 1) < 0.02
            if all_count and residual < 0.01 * np.linalg.norm(own):
                return edge
    return None
