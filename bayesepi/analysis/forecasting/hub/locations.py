"""Matching of a hub's locations to the regions of a fit."""

from collections.abc import Sequence

from bayesepi.core.errors import InputError, listing, unknown
from bayesepi.data.data import Data
from bayesepi.readers.cells.region_names import Directory
from bayesepi.readers.core import vocabulary


def positions(data: Data, labels: Sequence[tuple[str, ...]]) -> list[int | None]:
    """Return the index of the region that each tuple of labels names, or None if none matches."""
    return Directory(list(zip(data.regions, data.names, strict=True))).match(labels)


def locate(
    data: Data, codes: Sequence[str], total: str | None
) -> tuple[dict[str, list[int]], list[str]]:
    """Return the indices of the regions that sum to each location, and notes on those unmatched.

    `total` is the code of the location that is the sum of all regions.
    """
    if total is not None and total not in codes:
        raise unknown("location of the hub", total, codes)
    found = zip(codes, positions(data, [(code,) for code in codes]), strict=True)
    parts = {code: [region] for code, region in found if region is not None}
    matched = [region for (region,) in parts.values()]
    nation, notes = total or _nation(codes), []
    absent = [code for code in codes if code not in parts and code != nation]
    if total is not None:
        parts[total] = list(range(len(data.regions)))
    elif not parts:
        raise InputError(
            f"None of the regions ({listing(data.regions)}) is a location of the hub "
            f"({listing(codes)}). Use the hub's codes in the data, or name the location that the "
            "regions add up to with --total."
        )
    elif nation is not None and nation not in parts:
        if absent:
            notes.append(f"{nation} is left out, as the fit does not cover all the hub's regions.")
        else:
            parts[nation] = matched
    if absent:
        hint = " If it is the regions' sum, name it with --total." * (not nation and not absent[1:])
        notes.append(f"The fit has no region for the hub's {listing(absent)}.{hint}")
    extra = [region for at, region in enumerate(data.regions) if at not in matched]
    if extra and total is None:
        notes.append(f"The hub has no location for {listing(extra)}.")
    return {code: parts[code] for code in codes if code in parts}, notes


def _nation(codes: Sequence[str]) -> str | None:
    """Return a code that must be the total: "all", "00", "US" among numbers, "DE" among "DE-BY"."""
    for code in codes if len(codes) > 2 else ():
        others = [other for other in codes if other != code]
        if (
            (code in vocabulary.TOTAL and code != "ALL")
            or not code.strip("0")
            or (code.isalpha() and all(other.isdecimal() for other in others))
            or all(other.startswith(code) for other in others)
        ):
            return code
    return None
